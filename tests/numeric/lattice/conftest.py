import mpmath
import pytest
import sympy as sp
from flint import arb, arb_mat, ctx

from hopdrift._derive.model import Model, find_model, parse_quantities, read_model
from hopdrift._numeric.lattice.chain import Request
from hopdrift._numeric.lattice.integrator import solve_lattice
from hopdrift._numeric.times import read_times


@pytest.fixture(autouse=True)
def forty_digits():
    with mpmath.workdps(40):
        yield


@pytest.fixture
def ratchet():
    return read_model(find_model("ratchet"), Model)


@pytest.fixture
def solve():
    def table(model, texts, t, tol=None):
        return solve_lattice(Request(model, parse_quantities(texts, model), read_times(t), tol, None))

    return table


@pytest.fixture
def line():
    """Builds a model of one variable n from jumps (step, rate, *guards)."""

    def build(*jumps, start=0, **keys):
        entries = [{"step": {"n": step}, "rate": rate, "when": guards} for step, rate, *guards in jumps]
        return Model(variables=["n"], start={"n": start}, jumps=entries, **keys)

    return build


@pytest.fixture
def assert_covers():
    """Checks that each row's error covers the true value, and is small."""

    def check(table, truths, kind="bound", within=1e-10):
        for row, truth in zip(table, truths, strict=True):
            assert abs(mpmath.mpf(row.value) - truth) <= row.error, row
            assert row.error <= within * (abs(truth) or 1), row
            assert row.error_kind == kind, row

    return check


@pytest.fixture
def dense_laws():
    """The law of a small chain at whole times, from a dense matrix in high precision."""

    def laws(model, times):
        states, entries = [model.start_state], []
        for source, state in enumerate(states):
            values = dict(zip(model.state, map(sp.Integer, state), strict=True))
            for jump, rate in model.rates_at(state):
                target = tuple(n + int(move.xreplace(values)) for n, move in zip(state, jump.moves, strict=True))
                states += [target] * (target not in states)
                entries.append((states.index(target), source, str(rate.n(70))))
        with ctx.workprec(400):
            generator = arb_mat(len(states), len(states))
            for target, source, rate in entries:
                generator[target, source] += arb(rate).mid()
                generator[source, source] -= arb(rate).mid()
            unit = generator + generator**0 if model.clock == "discrete" else generator.exp()
            powers = [unit**t for t in times]
            return [{s: mpmath.mpf(p[i, 0].mid().str(45, radius=False)) for i, s in enumerate(states)} for p in powers]

    return laws
