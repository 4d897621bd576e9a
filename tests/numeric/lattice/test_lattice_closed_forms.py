"""Unbounded models with known laws."""

import numpy as np
import pytest
from mpmath import besseli, binomial, exp, factorial, gammainc, mpf, sqrt

import hopdrift
from hopdrift._derive.model import Model


def test_biased_walk(solve, line, assert_covers):
    walk = line((3, "0.7"), (-2, "0.2"), start=10**12)
    table = solve(walk, ["mean(n)", "var(n)", "velocity(n)", "diffusivity(n)"], 500)
    assert_covers(table, [10**12 + 850, 3550, mpf("1.7"), mpf("3.55")])


def test_discrete_walk_has_the_covariance_of_one_step(solve, line, assert_covers):
    table = solve(line((1, "0.7"), (-1, "0.2"), clock="discrete"), ["var(n)", "diffusivity(n)"], [0, 1000])
    assert_covers(table, [0, mpf("0.325"), 650, mpf("0.325")])


def test_window_follows_the_mass(solve, line, assert_covers):
    table = solve(line((1, 1)), ["mean(n)", "std(n)"], 20_000)
    assert_covers(table, [20_000, sqrt(20_000)])
    assert int(table.details["states"]) < 10_000


def test_yule_process_has_a_proved_bound(solve, line, assert_covers):
    growth = exp(3)
    assert_covers(solve(line((1, "n"), start=1), ["mean(n)", "var(n)"], 3), [growth, growth * (growth - 1)])


def test_decayed_mean_keeps_its_relative_accuracy(solve, line, assert_covers):
    assert_covers(solve(line((-1, "n"), start=50), "mean(n)", 100, 1e-10), [50 * exp(-100)])


def test_absorption_ends_a_long_run(solve, line):
    row = solve(line((-1, "n"), start=50), "prob(n == 0)", 10**9).rows[0]
    assert abs(row.value - 1) <= row.error < 1e-14


@pytest.mark.parametrize(("t", "count"), [("1", 60), ("1e-30", 3)])
def test_tiny_probability_is_relatively_accurate(solve, line, assert_covers, t, count):
    table = solve(line((1, 1)), [f"prob(n == {count})", f"hit(n == {count})"], t, 1e-11)
    chances = [exp(-mpf(t)) * mpf(t) ** count / factorial(count), gammainc(count, 0, mpf(t), regularized=True)]
    assert_covers(table, chances, within=1e-11)


def test_mean_that_vanishes_by_symmetry(solve, line, assert_covers):
    assert_covers(solve(line((1, 1), (-1, 1)), ["mean(n)", "velocity(n)", "moment(n, 3)"], 2, 1e-12), [0, 0, 0])


def test_exponential_observable_is_an_estimate(solve, line, assert_covers):
    table = solve(line((1, 1)), "mean(exp(n))", 50)
    assert_covers(table, [exp(50 * (exp(1) - 1))], kind="estimate")
    assert table.notes


def test_bounded_observable_is_a_bound(solve, line, assert_covers):
    table = solve(line((1, 1)), ["mean(exp(-n))", "mean(1/(n + 1))"], 5)
    assert_covers(table, [exp(5 * (exp(-1) - 1)), (1 - exp(-5)) / 5])


def test_conserved_quantity_is_exact_and_costs_no_states(solve):
    jumps = [{"step": {"a": -1, "b": 1}, "rate": "a"}, {"step": {"a": 1, "b": -1}, "rate": "b"}]
    model = Model(variables=["a", "b"], start={"a": 30, "b": 0}, jumps=jumps)
    table = solve(model, ["mean(a + b)", "std(a + b)", "prob(a + b != 30)", "mean(a)"], 2, 1e-12)
    assert [(row.value, row.error) for row in table][:3] == [(30, 0), (0, 0), (0, 0)]
    assert abs(table.rows[3].value - 15 * (1 + exp(-4))) <= table.rows[3].error
    assert int(table.details["states"]) == 31


def test_three_variables(solve, assert_covers):
    jumps = [{"step": step, "rate": "1/2"} for step in ({"x": 1, "y": 1}, {"y": -1, "z": 2}, {"z": 1})]
    model = Model(variables=["x", "y", "z"], start=dict.fromkeys("xyz", 0), jumps=jumps)
    assert_covers(solve(model, ["cov(x, y)", "cov(y, z)", "cov(x, z)"], 2), [1, -2, 0])


def test_distribution_of_a_free_walk(line):
    late, start = hopdrift.distribution(line((1, "1/2"), (-1, "1/2")), [30, 0])
    assert (start.states.tolist(), start.probabilities.tolist(), start.lost) == ([[0]], [1.0], 0)
    assert late.states.dtype == np.int64
    assert (np.diff(late.states[:, 0]) == 1).all()
    truths = [exp(-30) * besseli(abs(n), 30) for n in late.states[:, 0].tolist()]
    for p, truth in zip(late.probabilities.tolist(), truths, strict=True):
        assert abs(p - truth) <= late.relative_error * p + late.lost
    assert 1 - sum(truths) <= late.lost <= 1.1e-15


def test_probabilities_that_sum_to_one_leave_nothing_behind(line):
    walk = line((1, "0.1"), (1, "0.2"), (-1, "0.7"), clock="discrete")
    (law,) = hopdrift.distribution(walk, 10)
    assert law.states[:, 0].tolist() == list(range(-10, 11, 2))
    expected = [float(binomial(10, k) * mpf("0.3") ** k * mpf("0.7") ** (10 - k)) for k in range(11)]
    assert law.probabilities == pytest.approx(expected, rel=1e-14)
