"""Squaring, the jump to a settled law and sparse solves, against dense matrices of balls and closed forms."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_mat, ctx

import hopdrift
from hopdrift._derive.algebra import precision
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Model
from hopdrift._numeric.lattice.chain import Chain, budget
from hopdrift._numeric.lattice.passage.squaring import by_squaring
from hopdrift._numeric.lattice.stationary import residual, settle, window_law
from hopdrift._numeric.lattice.stiff import limbs
from hopdrift._numeric.lattice.stiff import solve as stiff

QUANTITIES = ["mean(x - y/3)", "var(x)", "prob(x > y)", "velocity(x*y)"]
STEPS = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1), (-2, 1), (1, 1)]


def random_model(seed, clock, side=4, decades=9, mixing=False):
    rng = random.Random(seed)
    steps = STEPS[:4] * mixing + rng.choices(STEPS, k=6 - 3 * mixing)
    shapes = ["1", "1/(1 + x)", "(1 + y)/(2 + x + y)", "exp(-y/9)", *["min(x, 1)"] * (not mixing)]
    scales = [f"{rng.randint(1, 9)}/{80 * 10 ** rng.randint(0, decades)}" for _ in steps]
    jumps = [
        {"step": {"x": x, "y": y}, "rate": f"{scale}*{rng.choice(shapes)}"}
        for (x, y), scale in zip(steps, scales, strict=True)
    ]
    walls = ["x >= 0", "y >= 0", f"x + y <= {side}"]
    return Model(variables=["x", "y"], start={"x": 1, "y": 1}, constraints=walls, jumps=jumps, clock=clock)


def dense(model, stops=lambda state: False):
    """The reachable states, and the generator in balls."""
    states, entries = [(1, 1)], []
    for i, state in enumerate(states):
        for jump, rate in [] if stops(state) else model.rates_at(state):
            if rate != 0:
                target = state[0] + jump.step[0], state[1] + jump.step[1]
                states += [target] * (target not in states)
                entries.append((i, states.index(target), arb(str(rate.n(150)))))
    matrix = arb_mat(len(states), len(states))
    for i, j, rate in entries:
        matrix[i, j] += rate
        matrix[i, i] -= rate
    return states, matrix


def identity(size):
    return arb_mat(np.eye(size, dtype=int).tolist())


def propagator(matrix, t, clock):
    return (matrix * arb(str(t))).exp() if clock == "continuous" else (identity(matrix.nrows()) + matrix) ** int(t)


def truths(states, matrix, law):
    def mean(values):
        return sum(p * value for p, value in zip(law, values, strict=True))

    x, y = (np.array([arb(n) for n in column]) for column in zip(*states, strict=True))
    flows = (matrix * arb_mat([[value] for value in x * y])).entries()
    return [mean(x - y / 3), mean(x * x) - mean(x) ** 2, mean([int(a > b) for a, b in states]), mean(flows)]


def assert_within(table, balls, tightness):
    for row, ball in zip(table, balls, strict=True):
        assert ball.rad() < 1e-60
        assert not abs(ball - arb(row.value)) > arb(row.error), row
        assert row.error_kind == "bound"
        assert row.error <= tightness * max(abs(row.value), 1), row


@pytest.fixture(autouse=True)
def many_bits():
    before, ctx.prec = ctx.prec, 450
    yield
    ctx.prec = before


def check_squaring(seed, clock):
    model = random_model(seed, clock)
    states, matrix = dense(model)
    times = [0, 3, 1234567, 10**11 + 7, 10**18] if clock == "discrete" else [0, "0.003", "1234567.1", 10**11, 10**18]
    table = hopdrift.solve(model, QUANTITIES, times)
    assert "squaring" in table.method
    laws = (propagator(matrix, t, clock).tolist()[0] for t in times)
    assert_within(table, [ball for law in laws for ball in truths(states, matrix, law)], 1e-13)


def check_passage(seed, clock):
    model, t = random_model(seed, clock, decades=5), 10**7 + seed
    states, matrix = dense(model, lambda state: state[0] == 3)
    live = [i for i, state in enumerate(states) if state[0] != 3]
    # The last column of this matrix's exponential integrates the survival.
    wider = arb_mat([[matrix[i, j] for j in live] + [1] for i in live] + [[0] * (len(live) + 1)])
    stops = hopdrift._derive.model.parse_quantities(["passage(x == 3)"], model)[0].absorbing
    ball = by_squaring(Chain(model, stops), Fraction(t), 1, 60, t)
    assert ball.rel_accuracy_bits() >= 60
    assert ball.overlaps(propagator(wider, t, clock)[0, len(live)])


def check_settling(seed, clock):
    model, times = random_model(seed, clock, side=5, decades=0, mixing=True), [10**7, 10**15]
    states, matrix = dense(model)
    table = hopdrift.solve(model, QUANTITIES, times)
    assert "settled" in table.method
    laws = (propagator(matrix, t, clock).tolist()[0] for t in times)
    assert_within(table, [ball for law in laws for ball in truths(states, matrix, law)], 1e-8)


def check_sparse(seed, clock):
    model = random_model(seed, clock, side=7, decades=1, mixing=True)
    states, matrix = dense(model)
    system = matrix.transpose().tolist()
    law = arb_mat([[1] * len(states), *system[1:]]).solve(arb_mat([[int(i == 0)] for i in range(len(states))]))
    assert_within(hopdrift.solve(model, QUANTITIES, "inf"), truths(states, matrix, law.entries()), 1e-9)
    live = [i for i, state in enumerate(states) if state != (2, 2)]
    inner = -arb_mat([[matrix[i, j] for j in live] for i in live])
    first = inner.solve(arb_mat([[1]] * len(live)))
    second = inner.solve(2 * first - arb_mat([[int(clock == "discrete")]] * len(live)))
    table = hopdrift.solve(model, ["passage(x == 2 and y == 2)", "passage(x == 2 and y == 2, 2)"], "inf")
    assert_within(table, [first[0, 0], second[0, 0]], 1e-9)


def force_settling(monkeypatch):
    monkeypatch.setattr(stiff, "_QUICK_WORK", 0)


def force_sparse(monkeypatch, iterative):
    """Small chains take the paths of large ones. Returns the list of the solves."""
    for name in ("_SPARSE_WORK", "_QUICK_WORK", "_MOST_PRECISE_WORK"):
        monkeypatch.setattr(window_law, name, 0)
    for name, size in (("_FIRST_WINDOW", 20), ("_FEW_STATES", 0), ("_WIDE_LAYER", 1)):
        monkeypatch.setattr(settle, name, size)
    monkeypatch.setattr(residual, "is_flat", lambda rates: not iterative)
    solves, solve = [], residual.SparseSystem.solve
    monkeypatch.setattr(residual.SparseSystem, "solve", lambda *a, **k: solves.append(a) or solve(*a, **k))
    return solves


CASES = [(1, "continuous"), (2, "discrete")]


@pytest.mark.parametrize(("seed", "clock"), CASES)
def test_squaring_keeps_its_bounds(seed, clock):
    check_squaring(seed, clock)
    check_passage(seed, clock)


@pytest.mark.parametrize(("seed", "clock"), CASES)
def test_settling_keeps_its_bounds(seed, clock, monkeypatch):
    force_settling(monkeypatch)
    check_settling(seed, clock)


@pytest.mark.parametrize(("seed", "clock"), CASES)
def test_sparse_solves_keep_their_bounds(seed, clock, monkeypatch):
    solves = force_sparse(monkeypatch, iterative=seed == 1)
    check_sparse(seed, clock)
    assert len(solves) >= 3


def test_a_wrong_answer_of_the_library_widens_the_bound(monkeypatch):
    force_sparse(monkeypatch, iterative=False)
    model = random_model(3, "continuous", side=7, decades=0, mixing=True)
    (right,) = hopdrift.solve(model, "mean(x)", "inf")
    solve = residual.SparseSystem._substituted
    monkeypatch.setattr(residual.SparseSystem, "_substituted", lambda *given: 1.0001 * solve(*given))
    monkeypatch.setattr(residual, "_REFINEMENTS", 2)
    monkeypatch.setattr(window_law, "_LOOSEST_SPARSE", 1)
    monkeypatch.setattr(settle, "_is_loose", lambda *given: False)
    (wrong,) = hopdrift.solve(model, "mean(x)", "inf")
    assert right.error < abs(wrong.value - right.value) <= wrong.error


def test_quantities_share_one_solve(monkeypatch):
    solves = force_sparse(monkeypatch, iterative=False)
    model = random_model(3, "continuous", side=7, decades=0, mixing=True)
    assert len(hopdrift.solve(model, QUANTITIES[:3], "inf", partial=True)) == 3
    assert len(solves) == 1


def test_products_of_digits_round_down():
    rng = np.random.default_rng(0)
    left, right = rng.integers(0, 2**20, (2, 3, 160, 160)).astype(float)
    left[0], left[1] = left[0] // 160, left[1] * (rng.random((160, 160)) < 0.01)
    exact = limbs.as_wholes(left[:, :2]) @ limbs.as_wholes(right)
    lack = exact - (limbs.as_wholes(limbs.product(left, right)[:, :2]) << 60)
    assert 0 <= lack.min() <= lack.max() < 3 * 161 << 60


def test_rates_far_apart(line, assert_covers):
    model = line((1, 10**6, "n == 0"), (-1, 10**6, "n == 1"), (1, "1/1000", "n == 1"))
    k, e = mpmath.mpf(10**6), mpmath.mpf(1) / 1000
    with mpmath.workdps(80):
        truth = mpmath.expm(1000 * mpmath.matrix([[-k, k, 0], [k, -k - e, e], [0, 0, 0]]))[0, 2]
    assert_covers(hopdrift.solve(model, "prob(n == 2)", 1000), [truth], within=1e-15)
    assert abs(hopdrift.solve(model, "prob(n == 2)", 1000, digits=30).rows[0].value - truth) < 1e-30


def test_a_tiny_chance_keeps_its_digits(line, assert_covers):
    model = line((1, 10**6, "n == 0"), (-1, 10**6, "n == 1"), (1, "1e-60", "n == 1"))
    truth = mpmath.mpf(10) ** -60 * (mpmath.mpf(1000) - mpmath.mpf(1) / (2 * 10**6)) / 2
    assert_covers(hopdrift.solve(model, "prob(n == 2)", 1000, tol=1e-12), [truth], within=1e-12)


def test_fast_states_behind_a_slow_start(line, assert_covers, monkeypatch):
    monkeypatch.setattr(budget, "_GRACE", 1e6)
    model = line((1, "1 + 1e12*n", "n < 2"), (-1, "1e12*(n - 1)", "n == 2"))
    assert_covers(hopdrift.solve(model, "prob(n == 0)", 2), [mpmath.exp(-2)])


def test_an_infinite_chain_settles(line, assert_covers):
    table = hopdrift.solve(line((1, 20), (-1, "n"), constraints=["n >= 0"]), ["mean(n)", "var(n)"], [1, 10**20])
    assert_covers(table, [20 * -mpmath.expm1(-1)] * 2 + [20, 20], within=1e-8)


def test_a_stiff_chain_with_infinitely_many_states(assert_covers):
    """Molecules are made at rate 2 whatever the fast switch does, so their number is a Poisson count."""
    flips = [{"step": {"s": step}, "rate": "1e9"} for step in (1, -1)]
    jumps = [*flips, {"step": {"n": 1}, "rate": 2}, {"step": {"n": -1}, "rate": "n"}]
    model = Model(variables=["s", "n"], start={"s": 0, "n": 0}, constraints=["0 <= s <= 1"], jumps=jumps)
    table = hopdrift.solve(model, ["var(n)", "mean(s*n)", "prob(n == 0)"], [0, 3])
    mean = -2 * mpmath.expm1(-3)
    assert "squaring" in table.method
    assert_covers(table, [0, 0, 1, mean, mean / 2, mpmath.exp(-mean)])


def test_a_chain_that_has_not_settled_does_not_jump(line, assert_covers, monkeypatch):
    force_settling(monkeypatch)
    monkeypatch.setattr(stiff, "_SETTLING_WORK", 1e6)
    monkeypatch.setattr(stiff, "_SETTLING_TICKS", 0)
    model = line((1, 1, "n == 0"), (-1, 1, "n == 1"), (1, "1e-9", "n == 1"))
    (row,) = hopdrift.solve(model, "prob(n == 2)", 10**9)
    assert row.value == pytest.approx(-math.expm1(-0.5), rel=1e-8)


def test_the_chance_of_a_gap_settles_like_its_moments(assert_covers):
    jumps = [{"step": {"a": 1}, "rate": 3}, {"step": {"b": 1}, "rate": 1}]
    model = Model(variables=["a", "b"], start={"a": 0, "b": 0}, constraints=["b >= a"], jumps=jumps)
    assert_covers(hopdrift.solve(model, "prob(b - a == 1)", 10**9), [mpmath.mpf(2) / 9])


def test_a_hopeless_run_names_other_ways(line, monkeypatch):
    monkeypatch.setattr(budget, "_GRACE", 1e6)
    with precision(53), pytest.raises(NoAnswerError, match=r"`hopdrift eval` has the \w+ theory.*simulate"):
        hopdrift.solve(line((1, 1), (-1, 1)), "prob(n == 0)", 10**20)
