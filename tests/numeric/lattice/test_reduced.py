import random
from collections import defaultdict
from fractions import Fraction

import mpmath
import pytest

from hopdrift._derive.errors import InputError
from hopdrift._derive.model import Model, parse_quantities
from hopdrift._numeric.lattice.chain import Request
from hopdrift._numeric.lattice.reduced import evolve, solve_reduced
from hopdrift._numeric.times import read_times

TEXTS = ["mean(x)", "var(y)", "cov(x, y)", "moment(x + y, 3)", "velocity(x*y)", "diffusivity(y)", "std(x)"]


def reduced(model, texts, t, tol=None):
    return solve_reduced(Request(model, parse_quantities(texts, model), read_times(t), tol, None))


def plane(jumps, constraints=(), clock="continuous"):
    entries = [{"step": {"x": dx, "y": dy}, "rate": rate, "when": guards} for dx, dy, rate, *guards in jumps]
    return Model(variables=["x", "y"], start={"x": 1, "y": 2}, jumps=entries, constraints=constraints, clock=clock)


def raw_moments(model, ticks):
    """Moments after each tick of the full two-dimensional chain, whose rates sum to 1 at most."""
    law, rates, history = {model.start_state: mpmath.mpf(1)}, {}, []
    for _ in range(ticks):
        terms = [[p * v for v in (x, y, x * x, y * y, x * y, (x + y) ** 3)] for (x, y), p in law.items()]
        history.append(mpmath.matrix([sum(column) for column in zip(*terms, strict=True)]))
        following = defaultdict(int, law)
        for (x, y), p in law.items():
            if y - x not in rates:
                rates[y - x] = [(j.step, mpmath.mpf(r.evalf(50))) for j, r in model.rates_at((x, y)) if r != 0]
            for (dx, dy), rate in rates[y - x]:
                following[x + dx, y + dy] += p * rate
                following[x, y] -= p * rate
        law = following
    return history


@pytest.mark.parametrize("seed", range(8))
def test_bounds_hold_on_random_models(seed):
    rng, discrete = random.Random(seed), seed % 2
    jumps = [(dx, dy, f"{rng.randint(1, 9)}/41") for dx, dy in [(1, 0), (0, 1), (rng.choice([-1, 1]), -1)]]
    jumps.append((1, 1, "sqrt(2)*min(y - x, 3)/20", "y - x != 2") if seed & 4 else (-1, -1, "1/7"))
    model = plane(jumps, ["y > x", "y - x < 6"][: rng.randint(1, 2)], "discrete" if discrete else "continuous")
    history = raw_moments(model, 27)
    for t in [12, 1] if discrete else [Fraction(3, 4), Fraction(1, 8)]:
        mean = mpmath.mpf(t.numerator) / t.denominator
        weights = [int(k == t) if discrete else mpmath.exp(-mean) * mean**k / mpmath.fac(k) for k in range(26)]
        now, then = (sum((w * m for w, m in zip(weights, history[k:], strict=False)), 0 * history[0]) for k in (0, 1))
        (x, y, xx, yy, xy, cube), change = now, then - now
        spreading = change[3] / 2 - y * change[1] - discrete * change[1] ** 2 / 2
        truths = [x, yy - y * y, xy - x * y, cube, change[4], spreading, mpmath.sqrt(xx - x * x)]
        for row, truth in zip(reduced(model, TEXTS, [t]), truths, strict=True):
            assert abs(row.value - truth) <= row.error + 1e-25 <= 1e-10 * max(abs(truth), 1), row


@pytest.mark.parametrize("clock", ["continuous", "discrete"])
def test_a_settled_gap_is_extrapolated_within_its_bound(clock, assert_covers):
    # The gap flips between two values, and x counts the flips one way.
    model = plane([(0, 1, "1/4"), (1, 0, "1/4")], ["y > x", "y - x < 3"], clock)
    flips = mpmath.mpf(10**7) / 4
    spread = flips * (mpmath.mpf(3) / 4 if clock == "discrete" else 1)
    truths = [1 + flips / 2 - 0.25, spread / 4 + mpmath.mpf(1) / 16]
    assert_covers(reduced(model, ["mean(x)", "var(x)"], "1e7"), truths)


def test_extrapolation_agrees_with_ticking_all_the_way(ratchet, monkeypatch):
    request = ratchet.with_values({"w_F": "1/2"}), ["var(n_M)", "moment(n_F, 3)", "cov(n_F, n_M)"], "3e4,2e4"
    extrapolated = reduced(*request)
    monkeypatch.setattr(evolve.Pass, "_extrapolated", lambda *_: [])
    for first, second in zip(extrapolated, reduced(*request), strict=True):
        assert abs(first.value - second.value) <= first.error + second.error <= 1e-12 * abs(first.value)


def test_bounds_hold_when_much_mass_is_lost(ratchet, monkeypatch):
    request = ratchet.with_values({"w_F": "1/2"}), ["var(n_M)", "moment(n_M - n_F, 3)", "diffusivity(n_F)"], "300,1e5"
    accurate = reduced(*request)
    monkeypatch.setattr("hopdrift._numeric.lattice.reduced.solve._LEAST_LOSS", 1e-9)
    for rough, fine in zip(reduced(*request), accurate, strict=True):
        assert fine.error < abs(rough.value - fine.value) <= rough.error


def test_a_free_walk_at_any_time_in_any_order(assert_covers):
    table = reduced(plane([(1, 0, 3), (-1, 2, 1)]), ["mean(x)", "cov(x, y)"], "1e9,0,2")
    assert_covers(table, [1 + 2 * 10**9, -2 * 10**9, 1, 0, 5, -4])
    assert table.rows[2].error == 0


def test_rates_that_grow_with_the_gap(assert_covers):
    model = Model(
        variables=["n", "born"],
        start={"n": 0, "born": 0},
        jumps=[{"step": {"n": 1, "born": 1}, "rate": 5}, {"step": {"n": -1}, "rate": "n"}],
    )
    alive = 5 * (1 - mpmath.exp(-20))
    assert_covers(reduced(model, ["var(born)", "cov(n, born)", "var(n)"], "20"), [100, alive, alive])


def test_the_ratchet_against_reference_figures(ratchet):
    # From ratchet-lattice.json (SciPy on a box, good to 1e-10) and ratchet-long-time.json (30 digits).
    table = reduced(ratchet, ["mean(n_M)", "var(n_M)"], "3398", 1e-12)
    assert [row.value for row in table] == pytest.approx([166.58041610087233, 261.7362457773698], rel=1e-10)
    assert all(row.error <= 1e-12 * row.value for row in table)
    (row,) = reduced(ratchet.with_values(clock="discrete"), ["var(n_M)"], "133")
    assert row.value == pytest.approx(35.71476851207066, rel=1e-10)
    late = reduced(ratchet, ["mean(n_M - n_F)", "velocity(n_M)", "diffusivity(n_M)"], "1e6")
    limits = [
        "10.9980075727324286292909910642",
        "0.0457344698219214261814590647399",
        "0.022793319719776233650538118691",
    ]
    for row, limit in zip(late, limits, strict=True):
        assert abs(row.value - mpmath.mpf(limit)) <= row.error <= 1e-10 * row.value


def test_quantities_of_the_gap_agree_with_the_general_path(ratchet, solve):
    texts = ["prob(n_M - n_F > 3)", "var(n_F)", "hit(n_M >= n_F + 5)", "mean(exp(n_F - n_M))"]
    for mine, theirs in zip(reduced(ratchet, texts, "20,0,3"), solve(ratchet, texts, "20,0,3"), strict=True):
        assert (mine.t, mine.quantity) == (theirs.t, theirs.quantity)
        assert abs(mine.value - theirs.value) <= mine.error + theirs.error


def test_what_does_not_reduce_is_declined(ratchet):
    assert reduced(ratchet.with_values({"p_F": "9/10"}), ["mean(n_M)"], "5") is None
    assert reduced(ratchet, ["prob(n_M > 4)"], "5") is None
    assert reduced(ratchet, ["mean(n_M)"], "inf") is None
    assert reduced(ratchet, ["mean(n_M)"], "5", 1e-20) is None


def test_a_negative_rate_at_a_reachable_state_is_refused():
    with pytest.raises(InputError, match="negative"):
        reduced(plane([(0, 1, "601/2 - (y - x)"), (1, 1, 1)]), ["mean(x)"], "8")
