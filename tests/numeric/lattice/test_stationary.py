"""`solve --t inf` against product laws and exact linear algebra. Every answer must lie within its bound."""

import random
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from flint import arb, fmpq_mpoly_ctx

import hopdrift
from hopdrift._derive.algebra import precision
from hopdrift._derive.model import Field
from hopdrift._numeric.lattice.chain import Brackets, Chain, Space
from hopdrift._numeric.lattice.stationary import Shape, projection_for, settle
from hopdrift._numeric.lattice.stationary.elimination import Elimination
from hopdrift._numeric.lattice.stationary.lyapunov import find_lyapunov
from hopdrift._numeric.lattice.stationary.window_law import WindowLaw

pytestmark = pytest.mark.filterwarnings("error")


def network(start, *jumps, **keys):
    entries = [
        {"step": dict(zip(start, step, strict=True)), "rate": rate, "when": guards} for step, rate, *guards in jumps
    ]
    return hopdrift.Model(variables=list(start), start=start, jumps=entries, **keys)


def one_step(birth, death, start=0, constraints=("n >= 0",), **keys):
    return network({"n": start}, ((1,), birth), ((-1,), death), constraints=list(constraints), **keys)


def product_mean(birth, death, last):
    up, down = (sp.lambdify(sp.Symbol("n"), sp.sympify(text, rational=True), "mpmath") for text in (birth, death))
    with mpmath.workdps(50):
        weights = [mpmath.mpf(1)]
        for n in map(mpmath.mpf, range(last)):
            weights.append(weights[-1] * up(n) / down(n + 1))
        return mpmath.fdot(weights, range(last + 1)) / mpmath.fsum(weights)


def assert_bounded(model, truths, width=1e-11):
    for row, truth in zip(hopdrift.solve(model, list(truths), "inf"), truths.values(), strict=True):
        with mpmath.workdps(50):
            assert abs(row.value - mpmath.mpmathify(truth)) <= row.error + 1e-40, row
        assert row.error <= width * (abs(truth) or 1) and row.error_kind == "bound", row


def microtubule(growth):
    jumps = ((1, 0), growth, "s == 1"), ((-1, 0), 5, "s == 0"), ((0, -1), "1/2"), ((0, 1), "1/4")
    return network({"L": 0, "s": 1}, *jumps, constraints=["L >= 0", "0 <= s <= 1"])


MICROTUBULE = microtubule(growth=2)
TWO_STAGE = network({"m": 0, "p": 0}, ((1, 0), 1), ((-1, 0), "2*m"), ((0, 1), "m"), ((0, -1), "p"))


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(settle, "MOST_STATES", 4_000)


@pytest.mark.parametrize("constraint", ["0 <= n <= 8000", "n >= 0"])
def test_schloegls_second_mode_is_seen(constraint):
    rates = "0.0015*n*(n-1) + 2000", "1e-6*n*(n-1)*(n-2)/6 + 3.5*n"
    truth = product_mean(*rates, 8000 if "8000" in constraint else 10_000)
    assert float(truth) == pytest.approx(5661.7555119553, rel=1e-13)
    assert_bounded(one_step(*rates, constraints=[constraint]), {"mean(n)": truth})


def test_a_mode_behind_a_far_guard_is_seen_or_refused(small_windows):
    def model(far):
        return network({"n": 0}, ((1,), 1), ((1,), 7, f"{far} <= n < {2 * far}"), ((-1,), 2, "n > 0"))

    truth = product_mean("Piecewise((8, (n >= 1100) & (n < 2200)), (1, True))", "2", 2600)
    assert truth > 2000
    assert_bounded(model(1100), {"mean(n)": truth})
    with pytest.raises(hopdrift.NoAnswerError, match="not found"):
        hopdrift.solve(model(10**6), "mean(n)", "inf")


def test_internal_states_networks_and_both_directions():
    assert_bounded(MICROTUBULE, {"mean(L)": Fraction(31, 12), "prob(L == 0)": Fraction(44, 75)})
    assert_bounded(TWO_STAGE, {"var(p)": Fraction(2, 3)})  # mean (1 + kp/(gm + gp))
    assert_bounded("tandem", {"mean(n_1 + n_2)": Fraction(3, 2)})
    spring = network({"n": 3}, ((1,), "1 + max(-n, 0)"), ((-1,), "1 + max(n, 0)"))
    with mpmath.workdps(50):  # the weight of n is 1/(|n| + 1)!
        assert_bounded(spring, {"mean(n)": 0, "prob(n == 0)": 1 / (2 * mpmath.e - 3)})


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        ("1 + 20*n**2/(90 + n**2)", "n"),
        ("1", "3*n/(2 + n)"),
        ("exp(1/2)", "sqrt(n)"),
        ("5/(1 + exp(n/10))", "1"),
        ("4", "exp(n/20)"),
    ],
)
def test_rates_that_are_not_polynomials(birth, death):
    assert_bounded(one_step(birth, death), {"mean(n)": product_mean(birth, death, 400)})


def test_quantities_that_grow_exponentially():
    with mpmath.workdps(50):
        assert_bounded(one_step(3, "n"), {"mean(2^n)": mpmath.exp(3), "mean(n*2^n)": 6 * mpmath.exp(3)})
        assert_bounded(one_step(3, "n"), {"velocity(n^2)": 0, "diffusivity(n)": 0})
        assert_bounded(one_step(1, 2), {"mean(exp(n/2))": 1 / (2 - mpmath.exp(0.5))})


def test_an_early_choice_between_infinite_classes():
    choices = ((0, 1), 1, "s == 0"), ((0, 2), 3, "s == 0")
    model = network({"n": 0, "s": 0}, *choices, ((1, 0), "1 + 2*s"), ((-1, 0), "n"))
    assert_bounded(model, {"mean(n)": Fraction(3 + 3 * 5, 4), "hit(s == 1)": Fraction(1, 4)})


def test_extinction_hits_and_digits():
    assert_bounded("birth-death", {"prob(X == 0)": 1, "mean(X)": 0})
    ratio = Fraction(11, 10)
    assert_bounded("birth-death", {"hit(X >= 150)": (ratio**100 - 1) / (ratio**150 - 1)})
    (row,) = hopdrift.solve(one_step("100/3", "n"), "var(n)", "inf", digits=40)
    with mpmath.workdps(120):
        assert abs(row.value - mpmath.mpf(100) / 3) <= row.error < 1e-38


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (one_step("n", "n", start=5), "mean(n)"),  # the law tends to n = 0, but the mean stays 5
        (one_step("1 + n^2/10^6", "n"), "prob(n == 0)"),  # it explodes, from beyond n = 10^6
        (one_step(1, 2), "mean(3^n*n)"),
    ],
)
def test_what_is_not_proved_is_not_found(small_windows, model, quantity):
    with pytest.raises(hopdrift.NoAnswerError) as refusal:
        hopdrift.solve(model, quantity, "inf")
    assert "not found" in str(refusal.value)
    assert "nan" not in str(refusal.value) and "no stationary law" not in str(refusal.value)


def test_a_growing_microtubule_provably_has_no_law():
    with pytest.raises(hopdrift.NoAnswerError, match="no stationary law"):
        hopdrift.solve(microtubule(growth=20), "mean(L)", "inf")


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_where_the_window_misses_much(seed):
    """Windows so small that the bound on the rest is all of the error. The truth is Poisson, or a geometric law."""
    rng = random.Random(seed)
    birth, death = rng.randint(1, 4), rng.randint(6, 9)
    model, truth = [
        (one_step(birth, death), Fraction(birth, death - birth)),
        (one_step(birth * 9, f"{death}*n"), Fraction(birth * 9, death)),
        (MICROTUBULE, Fraction(31, 12)),
        (TWO_STAGE, Fraction(1, 2)),
    ][seed % 4]
    chain, field, errors = Chain(model), Field(model.state[-1 if model is TWO_STAGE else 0]), []
    projection = projection_for(chain, [field], sp.false)[0]
    space = Space(chain, projection)
    with precision(200):
        for size in (rng.randint(10, 20), 30, 60, 120):
            space.spread(size)
            proof = find_lyapunov(chain, projection, Shape.of(space.states, projection), [field])
            window = WindowLaw(space, True)
            if law := window.law(proof, [(members, proof) for members in window.classes.likely_recurrent()]):
                mean, error = law.mean(field, arb(proof.sizes[0]))
                assert (mean + arb(0, error)).overlaps(arb(truth.numerator) / truth.denominator)
                errors.append(error)
    assert len(errors) > 1 and errors[-1] < errors[0]


@pytest.mark.parametrize("seed", range(6))
def test_random_finite_chains_against_rational_algebra(seed):
    rng, size = random.Random(seed), 9
    rates = {(n, m): sp.Rational(rng.randint(1, 9), 10 ** rng.randint(0, 9)) for n in range(size) for m in range(size)}
    rates = {(n, m): rate for (n, m), rate in rates.items() if m == (n + 1) % size or (m != n and rng.random() < 0.25)}
    generator = sp.Matrix(size, size, lambda n, m: rates.get((n, m), 0))
    generator -= sp.diag(*(generator * sp.ones(size, 1)))
    (weights,) = generator.T.to_DM().to_field().nullspace().to_Matrix().tolist()
    model = network({"n": 0}, *(((m - n,), str(rate), f"n == {n}") for (n, m), rate in rates.items()))
    mean = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert_bounded(model, {"mean(n)": Fraction(mean.p, mean.q)})
    green = (-generator[:-1, :-1]).to_DM().to_field().inv().to_Matrix()
    for precise, bits in ((False, 200), (True, 30)):
        with precision(bits):
            table = {n: {m: arb(r.p) / r.q for (k, m), r in rates.items() if k == n} for n in range(size)}
            solver = Elimination(table, range(size - 1), precise)
            found = [*solver.times({2: arb(1)}).values(), *solver.gathered({2: arb(1)}).values()]
        with precision(400):
            for ball, truth in zip(found, [*green[2, :], *green[:, 2]], strict=True):
                assert ball.contains(arb(truth.p) / truth.q) and ball.rel_accuracy_bits() > 15


def test_brackets_hold_at_random_points():
    rng, (x, y), ring = random.Random(1), sp.symbols("x y", real=True), fmpq_mpoly_ctx.get(("t", 2))
    texts = ["(x - 3*y)/(1 + x*y)", "-x**2/(4 + x**2)", "Min(x, 5, y)*Abs(x - y)", "sqrt(x + y)*sin(x) - log(1 + y)"]
    for text in [*texts, "(y - 4)*exp(-x/3)", "Max(x - 4, 2*y)**3/pi", "(x - 2)/(1 + 2**y)"]:
        expression, corner = sp.sympify(text, {"x": x, "y": y}), (rng.randint(0, 3), rng.randint(0, 3))
        bracket = Brackets((x, y), [c + t for c, t in zip(corner, ring.gens(), strict=True)]).of(expression)
        for t in [(0, 0), *((rng.randint(0, 12), rng.randint(0, 12)) for _ in range(12))]:
            low, high = (sp.Rational(str(side(*t))) for side in bracket)
            assert low <= expression.subs({x: corner[0] + t[0], y: corner[1] + t[1]}) <= high, (text, t)
