"""The compiled paths against dense matrices at 40 digits, against the plain sparse path, and against themselves."""

import itertools
import math
import random
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Model
from hopdrift._numeric import watch
from hopdrift._numeric.lattice.chain import Budget, Chain, budget, second_core
from hopdrift._numeric.lattice.integrator import evolve
from hopdrift._numeric.lattice.stencil import as_stencil, cores

CLOCKS = ["continuous", "discrete"]


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(budget, "_COMPILING", -1)


def random_model(seed, clock, closed, rates=("0", "1/7", "0.1", "1/1000", "exp(-2)")):
    """One to three variables, with a wall that is no axis. A closed model has few states, and some absorb."""
    rng = random.Random(seed)
    names = list("xyz")[: 1 + seed % 3]
    sizes = [-11, -2, -1, 1, 3, 8, 9] if len(names) == 1 else [-2, -1, -1, 0, 0, 1, 1]
    steps = [step for step in itertools.product(sizes, repeat=len(names)) if any(step)]
    jumps = [
        {"step": dict(zip(names, step, strict=True)), "rate": rng.choice(rates) if number else "1/9"}
        for number, step in enumerate(rng.choices(steps, k=rng.randint(1, 7)))
    ]
    walls = [f"{name} >= 0" for name in names if closed or rng.random() < 0.5]
    walls += [f"{' + '.join(names)} <= {[25, 6, 4][len(names) - 1]}" if closed else f"3*x - 2*{names[-1]} > -5"]
    return Model(variables=names, start=dict.fromkeys(names, 1), constraints=walls, jumps=jumps, clock=clock)


def law_of(snapshot):
    return dict(zip(map(tuple, snapshot.states.tolist()), snapshot.probabilities.tolist(), strict=True))


def excess(law, truth, relative_error):
    """The largest probability of a set of states that rounding does not explain."""
    gaps = [(law.get(state, 0), truth.get(state, 0)) for state in law.keys() | truth.keys()]
    return sum(max(abs(p - q) - relative_error * p, 0) for p, q in gaps) / 2


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("seed", range(18))
def test_laws_against_dense_exponentials(dense_laws, seed, clock):
    model, times = random_model(seed, clock, closed=True), [0, 1, 7, 100, 101, 700]
    truths = dense_laws(model, times)
    for loss in (1e-3, 1e-25):
        snapshots = evolve(Chain(model), list(map(Fraction, times)), loss, Budget(), "stencil")
        for snapshot, truth in zip(snapshots, truths, strict=True):
            assert excess(law_of(snapshot), truth, 2 * snapshot.rounding + 1e-15) <= snapshot.lost + 1e-40
            assert snapshot.lost <= 1.1 * loss


@pytest.mark.usefixtures("always_compiled")
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rates", [("0", "1/7", "exp(-2)"), ("x/200", "1/(8 + x)")], ids=["stencil", "sparse"])
def test_quantities_against_dense_exponentials(solve, dense_laws, seed, clock, rates):
    model, times = random_model(seed, clock, True, rates), [101, 0, 100, 3]
    truths = []
    for law in dense_laws(model, times):
        mean, square = (mpmath.fsum(p * state[0] ** k for state, p in law.items()) for k in (1, 2))
        truths += [mean, square - mean**2, mpmath.fsum(p for state, p in law.items() if state[0] > 1)]
    for row, truth in zip(solve(model, ["mean(x)", "var(x)", "prob(x > 1)"], times), truths, strict=True):
        assert abs(row.value - truth) <= row.error + mpmath.mpf("1e-36"), row
        assert row.error < 1e-9


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("seed", range(9))
def test_stencil_against_sparse(seed, clock):
    chain = Chain(random_model(seed, clock, closed=False))
    assert as_stencil(chain)
    times = [Fraction(t) for t in [(5, 900), (5, 90), (5, 20)][seed % 3]]
    sparse_runs = evolve(chain, times, 1e-13, Budget(), "sparse")
    for ours, theirs in zip(evolve(chain, times, 1e-6, Budget(), "stencil"), sparse_runs, strict=True):
        assert excess(law_of(ours), law_of(theirs), 2 * (ours.rounding + theirs.rounding)) <= ours.lost + theirs.lost
        assert np.array_equal(ours.rates, chain.rows(ours.states)[0])


@pytest.mark.parametrize("seed", [1, 4, 5, 8])
def test_two_cores_change_no_bit(seed, monkeypatch):
    chain = Chain(random_model(seed, "continuous", closed=False))
    monkeypatch.setattr(second_core, "usable_cores", lambda: [0, 1])
    laws = []
    for threshold in (-1, math.inf):
        monkeypatch.setattr(cores, "_SHARED_UPDATES", threshold)
        laws.append([law_of(s) for s in evolve(chain, [Fraction(3), Fraction(150)], 1e-12, Budget(), "stencil")])
    assert laws[0] == laws[1]


def test_walls_become_axes_and_parity_costs_no_cells(ratchet, line):
    assert as_stencil(Chain(ratchet)).normals.tolist() == [[1, 0], [0, 1]]
    assert abs(as_stencil(Chain(line((6, 1), (-4, 1)))).basis).tolist() == [[2]]
    assert as_stencil(Chain(line((1, 1, "n < 5")))) is None


@pytest.mark.usefixtures("always_compiled")
def test_processes_that_stop(solve, line, assert_covers):
    assert_covers(solve(line((1, 0)), "mean(n + 2)", [0, 10**12]), [2, 2])
    assert_covers(solve(line((1, 1), constraints=["n <= 40"]), "mean(n)", [10**12, 10**13]), [40, 40])


def test_fast_jump_that_ends_does_not_set_the_clock(solve, assert_covers):
    jumps = [{"step": {"x": -1}, "rate": 10**12}, {"step": {"y": 1}, "rate": 1}]
    model = Model(variables=["x", "y"], start={"x": 1, "y": 0}, constraints=["x >= 0"], jumps=jumps)
    assert_covers(solve(model, "mean(y)", 100), [100])


def test_long_free_walk_meets_its_tolerance(solve, assert_covers):
    steps = [{"x": 1}, {"x": -1}, {"y": 1}, {"y": -1}, {"x": 1, "y": 1}]
    model = Model(variables=["x", "y"], start={"x": 0, "y": 0}, jumps=[{"step": step, "rate": 1} for step in steps])
    table = solve(model, ["mean(x)", "var(y)", "cov(x, y)"], [400, 2], 1e-6)
    assert_covers(table, [400, 1200, 400, 2, 6, 2], within=1e-6)


def test_ratchet_to_twelve_digits(solve, ratchet):
    (row,) = solve(ratchet.with_values({"p_F": "9/10"}), "mean(n_M)", 3398, 1e-12)
    assert abs(row.value - 139.02154442977) <= row.error <= 1e-12 * row.value


@pytest.mark.parametrize("path", ["stencil", "sparse"])
def test_memory_limit(ratchet, path):
    with watch.watched(None, "1MB"), pytest.raises(NoAnswerError, match="memory limit"):
        list(evolve(Chain(ratchet), [Fraction(3000)], 1e-15, Budget(), path))


def test_memory_is_refused_before_it_is_needed(ratchet):
    spent = Budget()
    with watch.watched(None, "20MB"), pytest.raises(NoAnswerError, match="by the end of the run"):
        list(evolve(Chain(ratchet), [Fraction(10**7)], 1e-15, spent))
    assert spent.steps < 5000


@pytest.mark.parametrize("path", ["stencil", "sparse"])
def test_progress_is_reported_and_can_interrupt(ratchet, path, monkeypatch):
    def interrupt(message):
        raise KeyboardInterrupt(message)

    monkeypatch.setattr(watch, "_QUIET_SECONDS", 0)
    with watch.watched(interrupt), pytest.raises(KeyboardInterrupt, match="so far"):
        list(evolve(Chain(ratchet), [Fraction(3000)], 1e-15, Budget(), path))


def test_small_run_does_not_import_numba():
    script = (
        "import hopdrift, sys; hopdrift.solve(hopdrift.load('ratchet'), ['cov(n_F, n_M)'], t=50); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "numba" not in modules.split()
