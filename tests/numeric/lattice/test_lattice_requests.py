"""The order of rows, exact decisions, and refusals."""

import math
from fractions import Fraction

import pytest

from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.model import Model
from hopdrift._numeric.lattice.chain import budget


def test_rows_keep_the_order_asked_for(solve, line):
    times = [5, 0, 2, 5, *range(100, 30, -1)]
    table = solve(line((1, 2)), ["var(n)", "mean(3*n)"], times)
    assert [(row.t, row.quantity) for row in table] == [(t, q) for t in times for q in ("var(n)", "mean(3*n)")]
    assert [row.value for row in table] == pytest.approx([factor * t for t in times for factor in (2, 6)], rel=1e-13)
    assert all(type(row.value) is type(row.error) is float for row in table)


def test_start_is_exact(solve, ratchet):
    table = solve(ratchet, ["mean(n_M)", "std(n_M)", "hit(n_M == 2)", "velocity(n_M)", "mean(n_M/3)"], 0, 1e-15)
    assert [(row.value, row.error) for row in table][:4] == [(2, 0), (0, 0), (1, 0), (0.5, 0)]
    assert 0 < abs(Fraction(table.rows[4].value) - Fraction(2, 3)) <= table.rows[4].error


@pytest.mark.parametrize("rate", ["0", "n"])
def test_process_that_never_moves(solve, line, assert_covers, rate):
    assert_covers(solve(line((1, rate)), ["mean(n + 2)", "std(n)", "diffusivity(n)"], 10**12, 1e-12), [2, 0, 0])


@pytest.mark.parametrize("guard", ["n < 0.1*30", "sqrt(3*n) < 3", "exp(n) < exp(3)", "n + 1e-40 <= 3", "n/49*49 != 3"])
def test_guards_are_exact(solve, line, guard):
    table = solve(line((1, 1, guard)), ["mean(n)", "prob(n >= 0.1*30)"], 200)
    assert [row.value for row in table] == pytest.approx([3, 1], rel=1e-13)


def test_large_integers_do_not_overflow(solve, line, assert_covers):
    table = solve(line((1, 1), start=10**15), "mean(n^2 - 1e30 - 2e15*(n - 1e15))", 3)
    assert_covers(table, [12])


def test_unreachable_states_may_have_any_rate(solve, line):
    assert solve(line((1, "0.1*(300 - n)")), "mean(n)", 500).rows[0].value == pytest.approx(300)
    assert solve(line((2, "1/(n - 301)^2 + 1")), "mean(n)", 400).rows[0].value > 800
    assert solve(line((1, "1/2 + n/1000"), clock="discrete"), "mean(n)", 400).rows[0].value > 200


@pytest.mark.parametrize(
    ("rate", "clock", "message"),
    [
        ("300.5 - n", "continuous", "jump 1 is negative.*n = 301"),
        ("1 + 1/(n - 300)^2", "continuous", "jump 1 has no real, finite value.*n = 300"),
        ("1/2 + n/600", "discrete", "jump 1 sum to 601/600.*n = 301"),
    ],
)
def test_bad_rate_at_a_reachable_state(solve, line, rate, clock, message):
    with pytest.raises(InputError, match=message):
        solve(line((1, rate), clock=clock), "mean(n)", 1000)


@pytest.mark.parametrize(
    ("quantity", "t", "tol", "error", "message"),
    [
        ("drift(n)", 1, None, InputError, "`eval`"),
        ("diffusion(n, n)", 1, None, InputError, "`eval`"),
        ("mean(1/n)", 1, None, InputError, "n = 0"),
        ("mean(log(n))", 0, None, InputError, "n = 0"),
        ("prob(sqrt(2 - n) > 1)", 5, None, InputError, "n = 3"),
        ("mean(n)", 0.5, None, InputError, "whole"),
        ("mean(n)", "inf", None, NoAnswerError, "inf"),
        ("mean(n)", 1, 1e-17, NoAnswerError, "--digits"),
        ("var(n)", 1000, 1e-14, NoAnswerError, "rounding.*--digits"),
        ("mean(exp(100*n))", 100, None, NoAnswerError, "float64"),
        *(("mean(n)", 1, tol, InputError, "tolerance") for tol in (0, -1e-3, math.nan, math.inf)),
    ],
)
def test_refusals(solve, line, quantity, t, tol, error, message):
    with pytest.raises(error, match=message):
        solve(line((1, "1/2"), clock="discrete"), quantity, t, tol)


def test_infinite_mean_is_refused(solve, line):
    with pytest.raises(NoAnswerError, match="may be infinite"):
        solve(line((1, "n"), start=1), "mean(exp(n))", 1)


def test_long_run_is_refused(solve, ratchet, monkeypatch):
    monkeypatch.setattr(budget, "_GRACE", 1e7)
    with pytest.raises(NoAnswerError, match="too long"):
        solve(ratchet, "mean(n_M)", 10**9)


def test_wide_run_is_refused(solve, monkeypatch):
    monkeypatch.setattr(budget, "WINDOW_ENTRIES", 200_000)
    names = list("abcdefgh")
    model = Model(variables=names, start=dict.fromkeys(names, 0), jumps=[{"step": {x: 1}, "rate": 1} for x in names])
    with pytest.raises(NoAnswerError, match="states"):
        solve(model, "mean(a)", 100)
