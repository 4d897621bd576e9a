"""Finite chains and one-step processes at t = inf, against rational linear algebra and textbook formulas."""

import itertools
import random
from pathlib import Path

import mpmath
import pytest
import sympy as sp
from flint import fmpq, fmpq_mat

import hopdrift
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide
from hopdrift._derive.model import Model, Setting, parse_quantity
from hopdrift._derive.theories import late_value, theory_for

RUIN = "(1 - (q/p)^n_0)/(1 - (q/p)^N)"
GAMBLER = hopdrift.load("gambler")


def walk(up, down, parameters, start, constraints=("n >= 0",), when=(), **more):
    jumps = [{"step": {"n": step}, "rate": rate, "when": list(when)} for step, rate in ((1, up), (-1, down))]
    return Model(
        variables=["n"], parameters=parameters, start={"n": start}, constraints=constraints, jumps=jumps, **more
    )


BACKTRACK = walk("kb", "kf", {"kf": 2, "kb": 1}, 1, when=["n >= 1"])
BOX = walk("p", "q", {"p": "0.6", "q": "0.4", "N": 10}, 3, ["0 <= n <= N"])
QUEUES = walk("a", "d*n", {"a": 3, "d": 2}, 0)
SITES = walk("k*(N - n)", "d*n", {"k": 1, "d": 3, "N": 7}, 0, ())
CYCLE = Model(
    variables=["n"],
    parameters={"a": 1, "b": 2, "c": 3},
    start={"n": 0},
    jumps=[
        {"step": {"n": s}, "rate": r, "when": f"n == {n}"}
        for n, (s, r) in enumerate(zip((1, 1, -2), "abc", strict=True))
    ],
)


def exact(model, text):
    return late_value(Setting.at_values(model), parse_quantity(text, model))


def value(model, text, **options):
    return hopdrift.evaluate(model, text, t="inf", **options).column(text)[0]


def generator(model):
    """The states that the start leads to, and the matrix of rates."""
    states, rates = [model.start_state], []
    for i, state in enumerate(states):
        for jump, rate in model.rates_at(state):
            target = tuple(a + b for a, b in zip(state, jump.step, strict=True))
            states += [target] * (rate != 0 and target not in states)
            rates += [(i, states.index(target), fmpq(rate.p, rate.q))] if rate else []
    matrix = fmpq_mat(len(states), len(states))
    for i, j, rate in rates:
        matrix[i, j] += rate
        matrix[i, i] -= rate
    return states, matrix


def by_matrices(model, first, second):
    """hit(first, second), and two moments of the time to either, from the fundamental matrix."""
    states, q = generator(model)
    inner = [i for i, state in enumerate(states) if state not in (first, second)]
    fundamental = -fmpq_mat([[q[i, j] for j in inner] for i in inner]).inv()
    mean = fundamental * fmpq_mat([[1]] * len(inner))
    square = 2 * fundamental * mean - int(model.clock == "discrete") * mean
    chance = fundamental * fmpq_mat([[q[i, states.index(first)]] for i in inner])
    return [sp.Rational(str(column[0, 0])) for column in (chance, mean, square)]


def random_model(rng, steps, clock):
    shapes = ["{}/40", "{}*(1 + n)/200", "{}*(6 - n)/200"]
    jumps = [
        {"step": {"n": step}, "rate": rng.choice(shapes[: rng.choice([1, 3])]).format(rng.randint(1, 7))}
        for step in steps
    ]
    return Model(variables=["n"], constraints=["0 <= n <= 5"], start={"n": rng.randint(1, 3)}, jumps=jumps, clock=clock)


@pytest.mark.parametrize(
    ("steps", "clock"), list(itertools.product([(1, -1), (1, -1, 2, -3)], ["continuous", "discrete"]))
)
def test_random_chains_agree_with_rational_linear_algebra(steps, clock):
    rng = random.Random(f"{steps}{clock}")
    for _ in range(4):
        model = random_model(rng, steps, clock)
        texts = ["hit(n == 4, n == 0)", "passage(n == 4 or n == 0)", "passage(n == 4 or n == 0, 2)"]
        assert [exact(model, text) for text in texts] == by_matrices(model, (4,), (0,))
        assert [exact(model, f"passage(n == 5, {k})") for k in (1, 2)] == by_matrices(model, (5,), None)[1:]
        states, q = generator(model)
        law = fmpq_mat([[1] * 6, *q.transpose().tolist()[1:]]).solve(fmpq_mat([[1]] + [[0]] * 5))
        law = {n: sp.Rational(str(law[i, 0])) for i, (n,) in enumerate(states)}
        assert exact(model, "moment(n, 2)") == sum(n**2 * chance for n, chance in law.items())
        assert exact(model, "prob(n > 3/2 and n != 4)") == law[2] + law[3] + law[5]


def test_published_models():
    sis = walk("2*n*(N - n)/N", "n", {"N": 50}, 25, ["0 <= n <= N"])
    schloegl = walk("0.03*n*(n - 1)/2 + 200", "0.0001*n*(n - 1)*(n - 2)/6 + 3.5*n", {}, 250)
    assert value("gambler", "hit(n == N)") == pytest.approx(0.716122361051, abs=1e-12)
    assert value("moran", "hit(n == N)") == pytest.approx(0.106781477066, abs=1e-12)
    assert value(BOX, "mean(n)", theory="exact") == pytest.approx(8.128658644538, abs=1e-12)
    assert value(sis, "passage(n == 0)") == pytest.approx(12221.5234879689, abs=1e-9)
    assert value(schloegl, "mean(n)") == pytest.approx(454.861347898, abs=1e-9)


def test_a_half_line_follows_its_drift():
    found = [
        [value(BACKTRACK.with_values({"kb": kb}), f"{kind}(n == 0)") for kb in (1, 2, 4)] for kind in ("hit", "passage")
    ]
    assert found == [[1, 1, 0.5], [1, mpmath.inf, mpmath.inf]]


def test_sums_without_a_closed_form_agree_with_a_long_finite_chain():
    rates = ("3*n", "n + n^2/2", {}, 4)
    assert value(walk(*rates), "passage(n == 0)") == pytest.approx(
        float(by_matrices(walk(*rates, ["0 <= n <= 50"]), (0,), None)[1]), rel=1e-14
    )


def test_rates_that_are_no_fractions_are_enclosed():
    model = walk("exp(-n/7)", "1", {}, 0, ["0 <= n <= 40"])
    weights = [mpmath.exp(-mpmath.mpf(n * (n - 1)) / 14) for n in range(41)]
    assert value(model, "prob(n == 0)") == pytest.approx(1 / sum(weights), rel=1e-13)


def test_a_cycle_of_ticks_has_no_late_law():
    with pytest.raises(hopdrift.NoAnswerError, match="period 3"):
        exact(CYCLE.with_values({"b": 1, "c": 1}, clock="discrete"), "prob(n == 0)")


def test_an_export_keeps_the_rates_and_the_start_free():
    scope = {}
    exec(hopdrift.export("gambler", "lattice(hit(n == N))", name="ruin"), scope)
    assert scope["ruin"](1, p=1, q=2, n_0=4) == pytest.approx(15 / 1023)


CLAIMS = [
    (GAMBLER, "hit(n == N)", RUIN, {}, "proved"),
    (GAMBLER, "hit(n == N)", "n_0/N", {"given": {"q": "p"}}, "proved"),
    (GAMBLER, "hit(n == N)", RUIN.replace("^N", "^10"), {}, "refuted"),
    (GAMBLER, "hit(n == N)", RUIN.replace("n_0", "3"), {}, "refuted"),
    (GAMBLER, "hit(n == N)", RUIN, {"given": {"q": "p"}}, "undecided"),
    # Where N = 0, both targets hold at once and neither comes first.
    (GAMBLER, "hit(n == N, n == 0) + hit(n == 0, n == N)", "1", {}, "refuted"),
    (GAMBLER, "passage(n == 0)", "inf", {}, "refuted"),
    (hopdrift.load("moran"), "hit(n == N)", RUIN.replace("q/p", "1/(1 + s)"), {}, "proved"),
    (BACKTRACK, "passage(n == 0)", "n_0/(kf - kb)", {"assume": ["kf > kb"]}, "proved"),
    (BACKTRACK, "passage(n == 0)", "n_0/(kf - kb)", {}, "refuted"),
    (BACKTRACK, "passage(n == 0)", "inf", {"assume": ["kf <= kb"], "given": {"n_0": 2}}, "proved"),
    (BACKTRACK, "hit(n == 0)", "(kf/kb)^n_0", {"assume": ["kf < kb"]}, "proved"),
    (BOX, "lattice(prob(n == N))", "(p/q)^N*(1 - p/q)/(1 - (p/q)^(N + 1))", {}, "proved"),
    (QUEUES, "lattice(prob(n == 2))", "exp(-a/d)*(a/d)^2/2", {}, "proved"),
    (SITES, "lattice(prob(n == N - 1))", "N*(k/(k + d))^N*d/k", {}, "proved"),
    (SITES, "lattice(prob(n == 1))", "N*(d/(k + d))^N*k/d", {"given": {"N": 1}}, "proved"),
    (CYCLE, "passage(n == 2, 2)", "2/a^2 + 2/(a*b) + 2/b^2", {}, "proved"),
]


@pytest.mark.parametrize(("model", "quantity", "equals", "keys", "expected"), CLAIMS)
def test_claims(model, quantity, equals, keys, expected):
    limit = {} if quantity.startswith("lattice") else {"limit": {"t": "inf"}}
    claim = {"id": "claim", "quantity": quantity, "equals": equals, **limit, **keys}
    *_, verdict = decide(read_claims({"claims": [claim]}, Path(), model)[0], search=expected == "refuted")
    assert (verdict.verdict, verdict.theory) == (expected, "exact"), verdict.reason


def test_the_steps_end_in_the_formulas():
    (topic,) = theory_for(Setting(GAMBLER), late=True).topics()
    told = {statement.key: statement.sides[-1] for step in topic.steps for statement in step.statements}
    keys = ("backward-chance", "splitting-sum", "splitting", "splitting-even", "passage-time")
    assert {f"exact-{key}" for key in keys} <= set(told)
    assert told["exact-splitting-value"] == by_matrices(GAMBLER, (10,), (0,))[0]
