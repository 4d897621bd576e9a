"""Rates and guards that hold t, against quadrature, dense integration and products of matrices."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hopdrift
from hopdrift._derive.algebra import to_text
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide
from hopdrift._derive.errors import InputError, NoAnswerError


def births(rate, when=(), death="n", **more):
    jumps = [{"step": {"n": 1}, "rate": rate, "when": when}, {"step": {"n": -1}, "rate": death}]
    return hopdrift.Model(variables=["n"], start={"n": 0}, jumps=jumps, **more)


def assert_close(row, truth, most):
    assert abs(row.value - truth) <= row.error + 2e-15 * abs(truth)
    assert row.error < most


DAILY = births("5*(1 + sin(t)/2)")
SWITCHED = births("k", "t < 5", parameters={"k": 2})
# From 0, with deaths at rate n, the law is Poisson with the mean of this integral.
POISSON = {
    "wave": (DAILY, lambda s: 5 + 2.5 * mpmath.sin(s), [0, 5, 10]),
    "pulse": (
        births("1000*exp(-((t - 5)/0.001)^2)"),
        lambda s: 1000 * mpmath.exp(-(((s - 5) * 1000) ** 2)),
        [4.99, 4.997, 5, 5.003, 5.01],
    ),
    "blinks": (
        births("500", "mod(t, 5) >= 4.999"),
        lambda s: 500 * (not 5 < s < mpmath.mpf("9.999")),
        ["4.999", 5, "9.999", 10],
    ),
    "touches zero": (births("1 + sin(t)"), lambda s: 1 + mpmath.sin(s), [0, 5, 10]),
    "guarded": (births("5 - t", "t < 5"), lambda s: 5 - s, [0, 5]),
    "kink": (births("sqrt(max(t - 7, 0))"), lambda s: mpmath.sqrt(s - 7), [7, 10]),
}


@pytest.mark.parametrize("name", POISSON)
def test_no_pulse_or_switch_is_passed_over(name):
    model, rate, points = POISSON[name]
    with mpmath.workdps(25):
        mean = float(mpmath.quad(lambda s: rate(s) * mpmath.exp(s - 10), list(map(mpmath.mpf, points))))
    average, empty = hopdrift.solve(model, ["mean(n)", "prob(n == 0)"], t=10).rows
    assert_close(average, mean, 1e-7)
    assert_close(empty, math.exp(-mean), 1e-11)
    (drawn,) = hopdrift.simulate(model, "mean(n)", t=10, paths=4000, seed=1).rows
    assert abs(drawn.value - mean) < 4 * math.sqrt(mean / 4000)


def test_a_rate_that_ties_time_to_the_state():
    model, n = births("3*exp(-n*t/9)", "n < 4", "n^2*(1 + cos(3*t))/4"), np.arange(5)

    def change(t, p, stop=5):
        up, down = 3 * np.exp(-n * t / 9) * (n < 4) * p, n**2 * (1 + math.cos(3 * t)) / 4 * p * (n < stop)
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    law, stopped = (
        solve_ivp(change, (0, 2), 1.0 * (n == 0), "DOP853", rtol=1e-13, atol=1e-15, args=[stop]).y[:, -1]
        for stop in (5, 4)
    )
    asked, truths = ["mean(n)", "velocity(n)", "hit(n == 4)"], [n @ law, n @ change(2, law), stopped[4]]
    assert [row.value for row in hopdrift.solve(model, asked, t=2).rows] == pytest.approx(truths, abs=1e-11)
    assert hopdrift.distribution(model, 2)[0].probabilities == pytest.approx(law, abs=1e-11)
    for row, truth in zip(hopdrift.simulate(model, asked, t=2, paths=4000, seed=2).rows, truths, strict=True):
        assert abs(row.value - truth) < 4 * row.error < 0.2


def test_each_tick_has_its_own_chances():
    model = births("1/(t + 2)", "mod(t, 2) == 0", "0", clock="discrete")
    chances = np.array([1 / 2, 1 / 4, 1 / 6])
    asked, truths = ["mean(n)", "var(n)", "velocity(n)"], [chances.sum(), chances @ (1 - chances), 1 / 8]
    for row, truth in zip(hopdrift.solve(model, asked, t=6).rows, truths, strict=True):
        assert_close(row, truth, 1e-13)
    for row, truth in zip(hopdrift.simulate(model, asked, t=6, paths=4000, seed=3).rows, truths, strict=True):
        assert abs(row.value - truth) <= 4 * row.error < 0.1


@pytest.mark.parametrize("run", [hopdrift.solve, hopdrift.simulate])
def test_a_rate_that_turns_negative_is_refused(run):
    dip = births("1 - 2*exp(-((t - 3)/0.0001)^2)")
    with pytest.raises(InputError, match=r"jump 1 is negative at the state n = 0, just after t = 2\.99992"):
        run(dip, "mean(n)", t=4)
    assert run(dip, "mean(n)", t=2).rows[0].value > 0.5
    with pytest.raises(InputError, match=r"jump 1 is negative .* t = 3"):
        run(births("(2 - t)/4", death="0", clock="discrete"), "mean(n)", t=5)


GENE = hopdrift.Model(
    variables=["g", "m"],
    constraints=["0 <= g <= 1"],
    start={"g": 0, "m": 2},
    jumps=[
        {"step": {"g": 1}, "rate": "1 - g", "when": "1 < t <= 2"},
        {"step": {"g": -1}, "rate": "g/3"},
        {"step": {"m": 1}, "rate": "g*t + 1 - exp(-t)"},
        {"step": {"m": -1}, "rate": "2*m"},
    ],
)


@pytest.mark.parametrize("model", [DAILY, GENE, births("t", death="2*n/(1 + t)")], ids=["wave", "gene", "power"])
def test_closed_moments_agree_with_the_lattice(model):
    asked, times = [f"{kind}({model.variables[-1]})" for kind in ("mean", "var")], [0.5, 1.5, 3]
    closed, solved = (run(model, asked, t=times).rows for run in (hopdrift.evaluate, hopdrift.solve))
    for exact, row in zip(closed, solved, strict=True):
        assert_close(row, float(exact.value), 1e-6)


def test_a_proof_in_symbols_says_that_the_rate_must_stay_a_rate():
    model = births("k*(1 + a*sin(t))", death="0", parameters={"k": 1, "a": 0.5})

    def timed_range(**given):
        keys = {"quantity": "mean(n)", "equals": "n_0 + k*(t + a*(1 - cos(t)))", "given": given}
        verdict = next(decide(*read_claims({"claims": [keys]}, Path(), model)))
        assert verdict.verdict == "proved"
        return [text for text in map(to_text, verdict.range) if "sin" in text]

    assert timed_range() == timed_range(t=1) == ["k*(a*sin(t) + 1) >= 0 at all times"]
    assert timed_range(a=1) == []


def test_a_time_below_the_range_of_floats():
    (row,) = hopdrift.solve(DAILY, "prob(n == 0)", t="1e-400").rows
    assert_close(row, 1, 1e-13)


def test_claims():
    wave = "5 + 5*(sin(t) - cos(t))/4 - 15*exp(-t)/4"
    early = {"equals": "k*(1 - exp(-t))"}
    claims = [
        ("proved", DAILY, {"quantity": "var(n)", "equals": wave}),
        ("proved", DAILY, {"equals": "5.368642772997", "within": "1e-12", "given": {"n_0": 0, "t": 10}}),
        ("refuted", DAILY, {"equals": "5*(1 + sin(t)/2)*(1 - exp(-t))"}),
        ("proved", SWITCHED, {**early, "assume": ["t < 5"]}),
        ("refuted", SWITCHED, early),
        # What is assumed of t says nothing of the other times that these calls look at.
        ("refuted", SWITCHED, {"quantity": "lattice(mean(n))", "equals": "k", "assume": ["t < 5"]}),
        ("refuted", SWITCHED, {"quantity": "start(mean(n))", "equals": "k*(exp(5) - 1)", "assume": ["t > 5"]}),
    ]
    for expected, model, keys in claims:
        (claim,) = read_claims({"claims": [{"quantity": "mean(n)", "given": {"n_0": 0}, **keys}]}, Path(), model)
        assert next(decide(claim)).verdict == expected, keys


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: hopdrift.solve(model, "mean(n)", t="inf"),
        lambda model: hopdrift.solve(model, "mean(n)", t=1, digits=20),
        lambda model: hopdrift.solve(model, "passage(n >= 1)", t=1),
        lambda model: hopdrift.distribution(model, "inf"),
        lambda model: hopdrift.generator(model, "n <= 3"),
        lambda model: hopdrift.evaluate(model, "lattice(passage(n >= 1))", t=1),
        lambda model: hopdrift.evaluate(model, "mean(n)", t=1, theory="diffusion"),
    ],
)
def test_nothing_freezes_time(ask):
    with pytest.raises(NoAnswerError, match="jump 1 holds t"):
        ask(births("1 + t", death="3", constraints=["n >= 0"]))


def test_no_formula_for_a_rate_that_turns_negative():
    with pytest.raises(NoAnswerError, match="jump 1 may turn negative"):
        hopdrift.evaluate(births("1 + 2*sin(t)"), "mean(n)", t=10)


def test_constraints_hold_no_time():
    with pytest.raises(InputError, match="only rates and guards may hold t"):
        births("1", constraints=["n <= t"])
