"""Counts, totals, cumulants and conditions on sample paths, against closed formulas and dense matrices."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import hopdrift
from hopdrift import InputError, NoAnswerError

ON, OFF = 0.3, 0.45


def switch(clock="continuous", on="a", start=0):
    return hopdrift.Model(
        variables=["s"],
        parameters={"a": "3/10", "b": "9/20"},
        start={"s": start},
        constraints=["0 <= s <= 1"],
        jumps=[{"name": "on", "step": {"s": 1}, "rate": on}, {"name": "off", "step": {"s": -1}, "rate": "b"}],
        clock=clock,
    )


def births(rate="7/10", start=0, clock="continuous", **more):
    jump = {"name": "birth", "step": {"n": 1}, "rate": rate} | more
    return hopdrift.Model(variables=["n"], start={"n": start}, jumps=[jump], clock=clock)


def scores(model, truth, t, paths=4000, seed=5):
    table = hopdrift.simulate(model, list(truth), t, paths, seed)
    return np.array([(row.value - truth[row.quantity]) / row.error for row in table])


def occupation(t):
    """E[total(s)^k; s] for k = 0, 1, 2, and the rates of change of those moments."""
    generator = np.kron(np.eye(3), [[-ON, ON], [OFF, -OFF]]) + np.kron(np.diag([1, 2], 1), np.diag([0, 1]))
    row = linalg.expm(t * generator)[0]
    return row.reshape(3, 2), (row @ generator).reshape(3, 2).sum(axis=1)


def ticks(t, on=lambda tick: ON):
    """The law of s, total(s) and count(on), with those three as arrays of its shape."""
    law = np.zeros((2, t + 1, t + 1))
    law[0, 0, 0] = 1
    for tick in range(t):
        low, high = law[0], np.roll(law[1], 1, axis=0)
        law = np.array([(1 - on(tick)) * low + OFF * high, on(tick) * np.roll(low, 1, axis=1) + (1 - OFF) * high])
    return law, *np.indices(law.shape)


def test_totals_and_conditions_have_calibrated_errors():
    moments, rates = occupation(3.3)
    (_, mean, square), given = moments.sum(axis=1), moments[:, 1] / moments[0, 1]
    truth = {
        "var(total(s))": square - mean**2,
        "diffusivity(total(s))": rates[2] / 2 - mean * rates[1],
        "mean(total(s) | s == 1)": given[1],
        "mean(total(s) | s == 1) - mean(total(s))": given[1] - mean,
    }
    model = switch()
    z = np.array([scores(model, truth, 3.3, 400, seed) for seed in range(60)])
    assert np.abs(z.mean(axis=0)).max() < 0.5
    assert np.abs(z.std(axis=0) - 1).max() < 0.3


def test_functions_of_a_total():
    moments, rates = occupation(2.1)
    tilted = linalg.expm(2.1 * np.array([[-ON, ON], [OFF, -OFF - 0.8]]))[0].sum()
    truth = {
        "mean(total(a*s + 2))": ON * moments[1].sum() + 4.2,
        "cov(total(s == 1), s)": moments[1, 1] - moments[1].sum() * moments[0, 1],
        "mean(total(indicator(s > 0)/s))": moments[1].sum(),
        "velocity(total(s == 1)^2)": rates[2],
        "mean(count(on) - total(a*indicator(s == 0)))": 0,
        "log(mean(exp(-4/5*total(s))))/t": math.log(tilted) / 2.1,
        "prob(total(s == 1) == 0)": math.exp(-2.1 * ON),
        "prob(total(s == 0) >= 21/10)": math.exp(-2.1 * ON),
        "prob(count(off) == 0 | total(s) > 0)": 2 * (math.exp(-2.1 * ON) - math.exp(-2.1 * OFF)) / -math.expm1(-0.63),
    }
    assert np.abs(scores(switch(), truth, 2.1)).max() < 4


def test_the_law_of_a_total():
    """With one birth at most, total(n) is the time since it."""
    truth = {"prob(total(n == 1) > 1/2)": -math.expm1(-0.7 * 1.25), "mean(floor(total(n)))": -math.expm1(-0.7 * 0.75)}
    assert np.abs(scores(births(when="n == 0"), truth, 1.75)).max() < 4


@pytest.mark.parametrize(("on", "rate"), [("a", lambda tick: ON), ("1/(2 + t)", lambda tick: 1 / (2 + tick))])
def test_the_discrete_clock_sums_the_ticks_before_t(on, rate):
    def cumulants(t):
        law, s, total, count = ticks(t, rate)
        mean = (law * (mixed := total * s + count)).sum()
        return np.array([mean, (law * (mixed - mean) ** 2).sum() / 2])

    law, _, total, count = ticks(6, rate)
    velocity, diffusivity = cumulants(7) - cumulants(6)
    truth = {
        "mean(total(s))": (law * total).sum(),
        "prob(total(s/3) == 2/3)": law[total == 2].sum(),
        "mean(count(on) | total(s == 0) >= 4)": (law * count)[total <= 2].sum() / law[total <= 2].sum(),
        "cumulant(total(s), 3)": (law * (total - (law * total).sum()) ** 3).sum(),
        "velocity(total(s)*s + count(on))": velocity,
        "diffusivity(total(s)*s + count(on))": diffusivity,
        "hit(count(on) == 2)": law[count >= 2].sum(),
    }
    assert np.abs(scores(switch("discrete", on), truth, 6, 20_000)).max() < 4


def test_counts_of_a_poisson_process():
    truth = {
        "cumulant(count(birth), 1)": 2.8,
        "cumulant(count(birth), 2)": 2.8,
        "diffusivity(count(birth)^2)": 0.7 * (12 * 2.8**2 + 12 * 2.8 + 1) / 2,
        "hit(count(birth) >= 3)": stats.poisson.sf(2, 2.8),
        "passage(count(birth) >= 1)": -math.expm1(-2.8) / 0.7,
        "mean(count(birth) | n > 9)": 2.8 / -math.expm1(-2.8),
    }
    assert np.abs(scores(births(start=9), truth, 4)).max() < 4


def test_rates_that_hold_t():
    truth = {
        "var(count(birth))": 2.5**2,
        "velocity(count(birth)*n)": 5 * (2 * 2.5**2 + 1),
        "passage(count(birth) >= 1)": integrate.quad(lambda t: math.exp(-t * t), 0, 2.5)[0],
        "mean(total(n))": 2.5**3 / 3,
        "var(total(n))": 2.5**4 / 6,
        "diffusivity(total(n))": 2.5**3 / 3,
    }
    assert np.abs(scores(births("2*t"), truth, 2.5)).max() < 4


def test_cumulants_have_calibrated_errors():
    truth, model = {"cumulant(n, 3)": 2.8, "cumulant(n, 4)": 2.8}, births()
    z = np.array([scores(model, truth, 4, 10_000, seed) for seed in range(60)])
    assert np.abs(z.mean(axis=0)).max() < 0.5
    assert np.abs(z.std(axis=0) - 1).max() < 0.3


def test_a_cumulant_whose_first_order_error_vanishes():
    model = births("1/2", clock="discrete")
    assert max(abs(scores(model, {"cumulant(n, 4)": -1 / 8}, 1, 100, seed)[0]) for seed in range(30)) < 3


def test_large_offsets_cost_no_digits():
    wanted = ["cumulant(n, 4)", "var(total(n))", "cumulant(total(n + 1e30), 3)"]
    near, far = (hopdrift.simulate(births(start=start), wanted, 4, 300) for start in (0, 10**14))
    assert [row.value for row in far] == pytest.approx([row.value for row in near], rel=1e-6)


def test_a_stay_too_short_for_the_clock_still_counts():
    truth = {"mean(total(s))": 1.5e-20, "prob(total(s) > 0)": -math.expm1(-1.5)}
    assert np.abs(scores(switch().with_values({"b": "1e20"}), truth, 5)).max() < 4


def test_what_is_certain():
    wanted = ["mean(total(a))", "var(total(s))", "velocity(total(3*s))", "cumulant(s, 3)", "mean(s | s == 1)"]
    table = hopdrift.simulate(switch(start=1), wanted, [0, 2], 100)
    assert [row.value for row in table.rows[:6]] == [0, 0, 3, 0, 1, 0.6]
    assert max(row.error for row in table.rows[:6]) < 1e-14


def test_rounding_is_part_of_the_error():
    wanted = "total(n == 0) + total(n == 1) + total(n > 1)"
    assert np.abs(scores(births(), {f"mean({wanted})": 3.7, f"var({wanted})": 0}, 3.7)).max() < 1
    with pytest.raises(NoAnswerError, match="within their rounding"):
        hopdrift.simulate(births(), f"prob({wanted} >= 3.7)", 3.7, 100)


@pytest.mark.parametrize("model", [switch(), switch("discrete"), switch(on="1 + sin(t)")])
def test_tallies_change_neither_the_paths_nor_the_file(model, tmp_path):
    wanted = ["mean(count(on) - count(off))", "scgf(s, 1)", "mean(total(s))", "mean(s)", "mean(s | s > 1)"]
    table = hopdrift.simulate(model, wanted, [7, 3], 200, 11, save=tmp_path / "paths.npz", partial=True)
    states, saved = hopdrift.sample_paths(model, [7, 3], 200, 11), np.load(tmp_path / "paths.npz")
    assert np.array_equal(saved["states"], states)
    assert saved["names"].tolist() == ["s"]
    assert table.model is model
    assert table.column(wanted[0]) == table.column("mean(s)") == states[:, :, 0].mean(axis=0).tolist()
    assert {refusal.quantity for refusal in table.refused} == {wanted[1], wanted[4]}


def test_few_paths_that_meet_a_condition_get_a_note():
    assert "paths meet a condition" in hopdrift.simulate(births(), "mean(n | n > 5)", 4, 500).notes[-1]


@pytest.mark.parametrize(
    ("quantity", "error", "words"),
    [
        ("scgf(n, 1)", NoAnswerError, r"`solve`, or simulate log\(mean"),
        ("rate_function(n, 1)", NoAnswerError, "rarer paths.*`solve`"),
        ("decay_rate(n > 2)", NoAnswerError, "rarer paths.*`solve`"),
        ("cumulant_rate(n, 3)", NoAnswerError, "late limit.*`solve`"),
        ("entropy_production()", NoAnswerError, "every state.*`solve`"),
        ("correlation(n, n, 1)", NoAnswerError, "stationary.*`solve`"),
        ("1 + spectrum(n, 1)", NoAnswerError, "stationary.*`solve`"),
        ("diff(prob(n > 1), t)", NoAnswerError, "derivative.*`solve`"),
        ("cumulant(n, 100)", NoAnswerError, "more paths than its order"),
        ("hit(total(n) > 1)", NoAnswerError, "changes between jumps"),
        ("passage(total(n) > 1)", NoAnswerError, "changes between jumps"),
        ("velocity(indicator(total(n) > 1))", NoAnswerError, "step or a corner"),
        ("velocity(abs(total(n) - 1))", NoAnswerError, "step or a corner"),
        ("1 + mean(n | n < 0)", NoAnswerError, "0 of 100 paths.*probability may be zero"),
        ("mean(total(exp(900*n)))", NoAnswerError, "range of float64"),
        ("mean(total(1/n))", InputError, "no real, finite value at the state n = 0"),
        ("mean(total(1/(n - 2)))", InputError, "no real, finite value on some path"),
    ],
)
def test_refusals(quantity, error, words):
    with pytest.raises(error, match=words):
        hopdrift.simulate(births(), quantity, 4, 100)


def test_a_family_is_counted_unless_a_member_moves_nothing():
    def bursts(first):
        return births("1/2^j", step={"n": "j"}, **{"for": f"j = {first}..inf"})

    assert abs(scores(bursts(1), {"mean(count(birth))": 3}, 3)[0]) < 4
    with pytest.raises(NoAnswerError, match="moves no variable"):
        hopdrift.simulate(bursts(0), "mean(count(birth))", 3, 100)
