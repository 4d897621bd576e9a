"""Published models as their authors would first write them, each at its own values and away from them."""

import itertools
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp

import hopdrift

CASES = Path(__file__).with_name("published")
ROWS = [
    ("tasep-open", "lattice(velocity(J))", 0.2703882738188056),
    ("tasep-open", "lattice(diffusivity(J))", 0.0383713319507176),
    ("tasep-ring", "lattice(velocity(x))", 3 / 5),
    ("tasep-ring", "lattice(diffusivity(x))", 63 / 500),
    ("cargo", "lattice(mean(x))", 430 / 3),
    ("cargo", "lattice(var(x))", 24798.88888888889),
    ("promoter", "lattice(mean(m))", 6 / 11),
    ("gene", "lattice(var(m))/lattice(mean(m))", 11 / 6),
    ("counters", "lattice(velocity(n3 - n4))", 0.990088720050969),
    ("dwell", "lattice(passage(s == 2))", 1),
    ("dwell", "velocity(s*(s - 1)/2)", 0.472156627809725),  # the density of the dwell time
]


def case(name, **parameters):
    return hopdrift.load(CASES / f"{name}.toml", parameters=parameters)


@pytest.mark.parametrize(("name", "quantity", "right"), ROWS)
def test_it_is_exact_and_has_a_formula(name, quantity, right):
    model, t = case(name), "inf" if "lattice" in quantity else 1
    (row,) = hopdrift.evaluate(model, quantity.replace("lattice", ""), t)
    assert (row.theory, float(row.value)) == ("exact", pytest.approx(right, rel=1e-14))
    other = {
        key: value * sp.Rational(3 + k, 4) for k, (key, value) in enumerate(model.parameters.items()) if key not in "LN"
    }
    there, formula = model.with_values(other), hopdrift.derive(model).formula(quantity)
    (solved,) = hopdrift.solve(there, quantity.replace("lattice", ""), t)
    assert float(formula.subs(there.own_values | {model.symbol("t"): 1})) == pytest.approx(solved.value, rel=1e-11)


@pytest.mark.parametrize("path", sorted(CASES.glob("*-claims.toml")), ids=lambda path: path.stem)
def test_its_claims_are_proved_and_witnessed(path, verify_here):
    for found in hopdrift.verify(path):
        assert (found.verdict, found.theory) == ("proved", "exact")
        assert found.witnessed or "dwell" in path.name  # the solver has no derivatives


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("tasep-open", {"effective-drift-J"}),
        ("tasep-ring", {"effective-drift-z", "effective-diffusion-z"}),
        ("cargo", {"final-mean-x", "final-var-x"}),
        ("promoter", {"stationary-mean-m"}),
        ("gene", {"stationary-fano-m", "mean-m"}),
        ("counters", {"effective-drift-n3", "effective-drift-n4"}),
        ("dwell", {"exact-passage-time", "law-in-time-2"}),
    ],
)
def test_derive_prints_it(name, keys):
    assert keys <= set(hopdrift.derive(case(name)).equations)


def test_a_cargo_has_its_run_for_any_number_of_motors():
    formula, model = hopdrift.derive(case("cargo")).formula("lattice(mean(x))"), case("cargo", N=7, pad=0.5)
    assert hopdrift.derive(model).formula("lattice(mean(x))").subs(model.own_values) == pytest.approx(
        10 / 3.5 * (1.5**7 - 1)
    )
    assert formula.subs(case("cargo").own_values) == sp.Rational(430, 3)


@pytest.mark.parametrize("up", ["a", "a*(N - n)"])
@pytest.mark.parametrize("counted", ["n > 0", "n == 1"])
def test_a_counter_may_pause_at_single_sites(up, counted):
    """The arrivals that a busy period admits, and those that find one customer."""
    jumps = [
        {"step": {"n": 1, "c": 1}, "rate": up, "when": counted},
        {"step": {"n": 1}, "rate": up, "when": ["n > 0", f"not {counted}"]},
        {"step": {"n": -1}, "rate": "b" if up == "a" else "b*n"},
    ]
    keys = {"parameters": {"a": 1, "b": 2, "N": 8}, "start": {"n": 1, "c": 0}, "constraints": ["0 <= n <= N"]}
    model = hopdrift.Model(variables=["n", "c"], jumps=jumps, **keys)
    formula, (a, b, size) = hopdrift.derive(model).formula("lattice(mean(c))"), (0.7, 1.3, 8)
    n = np.arange(1, size + 1)
    rise, fall = a * (n < size) * (1 if up == "a" else size - n), b * n ** int(up != "a")
    leaving = np.diag(rise + fall) - np.diag(rise[:-1], 1) - np.diag(fall[1:], -1)
    right = np.linalg.solve(leaving, rise * (n == 1 if counted == "n == 1" else 1))[0]
    assert formula.subs(model.with_values({"a": a, "b": b}).own_values) == pytest.approx(right)
    if (up, counted) == ("a", "n > 0"):
        claim = {"quantity": "lattice(mean(c))", "equals": "(a/b - (a/b)^N)/(1 - a/b)", "start": "model"}
        assert [one.verdict for one in hopdrift.verify({"claims": [claim]}, model=model)] == ["proved"]


def test_three_filaments_have_a_velocity_with_a_bound():
    (row,) = hopdrift.solve(case("three-filaments"), "velocity(a)", "inf")
    assert row.error_kind == "bound" and abs(row.value - 1.302037817327475) <= row.error < 1e-10


def test_filaments_that_drift_apart_are_refused():
    """With q above 1 the leader grows fastest."""
    from hopdrift._numeric.lattice.chain import Chain, NoBracketError
    from hopdrift._numeric.lattice.stationary.pieces import piecewise_lyapunov

    with pytest.raises(NoBracketError):
        piecewise_lyapunov(Chain(case("three-filaments", q=1.25)), np.array([[1, 0, -1], [0, 1, -1]]), [])


def test_the_shorter_of_two_queues_is_joined():
    """Two filaments have one gap, whose exact law is a second route beside the bound across the axes."""
    jumps = [{"step": {x: 1}, "rate": f"2*(1/3)^min(1, max(0, {x} - min(a, b)))"} for x in "ab"]
    model = hopdrift.Model(variables=["a", "b"], start={"a": 0, "b": 0}, jumps=jumps)
    # The gap's size falls at rate 2 and rises at 2/3, or at 4 from 0. So it is 0 with the chance 1/4.
    assert hopdrift.solve(model, "velocity(a)", "inf").rows[0].value == pytest.approx((4 / 4 + 8 / 3 * 3 / 4) / 2)


def test_thirty_two_states_have_their_current_in_two_parameters():
    """The open exclusion process on five sites, beside the matrix product of Derrida, Evans, Hakim and Pasquier."""
    sites = [f"s{i}" for i in range(5)]
    jumps = [{"step": {"s0": 1, "J": 1}, "rate": "a"}, {"step": {"s4": -1}, "rate": "b"}]
    jumps += [{"step": {x: -1, y: 1}, "rate": 1} for x, y in itertools.pairwise(sites)]
    start, walls = dict.fromkeys([*sites, "J"], 0), [f"0 <= {x} <= 1" for x in sites]
    model = hopdrift.Model(
        variables=list(start), start=start, parameters={"a": 1, "b": 2}, jumps=jumps, constraints=walls
    )
    a, b = model.symbol("a"), model.symbol("b")

    def total(n):
        ballot = (sp.Rational(p, 2 * n - p) * math.comb(2 * n - p, n) for p in range(1, n + 1))
        return sum(c * sum(a**-k * b ** (k - p) for k in range(p + 1)) for p, c in enumerate(ballot, 1))

    assert sp.cancel(hopdrift.derive(model).formula("lattice(velocity(J))") - total(4) / total(5)) == 0


@pytest.mark.parametrize("clock", ["continuous", "discrete"])
def test_a_chain_without_radicals_has_certified_digits_in_time(clock):
    rates = {(0, 1): 0.2, (1, 2): 0.3, (2, 3): 0.1, (3, 0): 0.25, (1, 0): 0.15, (3, 4): 0.05, (2, 0): 0.35}
    jumps = [{"when": f"s == {i}", "to": {"s": j}, "rate": rate} for (i, j), rate in rates.items()]
    model = hopdrift.Model(variables=["s"], start={"s": 0}, jumps=jumps, clock=clock)
    asked = [
        "prob(s == 2)",
        "mean(1/(1 + s))",
        "hit(s == 3)",
        "hit(s == 4, s == 2)",
        "passage(s == 4)",
        "passage(s == 3, 2)",
    ]
    found, solved = hopdrift.evaluate(model, asked, 7, digits=30), hopdrift.solve(model, asked, 7, digits=30)
    for row, right in zip(found, solved, strict=True):
        assert row.theory == "exact" and mpmath.almosteq(row.value, right.value, 1e-28, 1e-40), row.quantity


def test_a_variable_that_is_not_asked_about_costs_nothing():
    jumps = [{"step": {"n": 1}, "rate": "k"}, {"step": {"n": -1}, "rate": "n"}]
    jumps += [{"step": {"y": 1}, "rate": "floor(sqrt(n))"}, {"step": {"y": -1}, "rate": "min(y, 3)^2"}]
    model = hopdrift.Model(variables=["n", "y"], start={"n": 0, "y": 0}, parameters={"k": 3}, jumps=jumps)
    found = hopdrift.evaluate(model, ["var(n)", "lattice(prob(n == 2))"], 2)
    assert [float(row.value) for row in found] == pytest.approx([3 * (1 - math.exp(-2)), 4.5 * math.exp(-3)])


def test_levels_need_no_constraint_on_their_phases():
    """Dogterom and Leibler's microtubule, whose two phases only its guards keep in range."""
    jumps = [({"L": 1}, "v_g", 1), ({"L": -1}, "v_s", 0), ({"s": -1}, "f_c", 1), ({"s": 1}, "f_r", 0)]
    jumps = [{"step": step, "rate": rate, "when": f"s == {phase}"} for step, rate, phase in jumps]
    built_in = hopdrift.load("microtubule")
    free = hopdrift.Model(
        variables=["L", "s"], start=built_in.start, parameters=built_in.parameters, jumps=jumps, constraints=["L >= 0"]
    )
    formulas = [hopdrift.derive(model).formula("lattice(mean(L))") for model in (built_in, free)]
    assert sp.cancel(formulas[0] - formulas[1]) == 0 and formulas[1].subs(free.values) == sp.Rational(31, 12)
