"""The law of a chain at a list of times, in one pass.

Both clocks apply a non-negative matrix once a tick. The continuous clock ticks a Poisson number of times
(uniformisation), at a rate that is chosen anew for each stretch of time. Nothing is ever subtracted, so the result
is the sum over the paths that were kept, each weight with a small relative error, and all other paths are lost mass.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Literal

import numpy as np

from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._numeric.lattice.arrays import Floats
from hopdrift._numeric.lattice.budget import LATEST_TIME, STEP_OVERHEAD, WINDOW_ENTRIES, Budget
from hopdrift._numeric.lattice.chain import Chain
from hopdrift._numeric.lattice.stencil import Stencil, as_stencil
from hopdrift._numeric.lattice.stretch import Outcome, SlowClockError, Snapshot, advance, snapshot_of
from hopdrift._numeric.lattice.ticks import counted_ticks, poisson_ticks
from hopdrift._numeric.lattice.window import Window
from hopdrift._numeric.times import Time

__all__ = ["LEAST_LOSS", "Snapshot", "evolve", "finite_times", "is_long_stencil_run"]

LEAST_LOSS = 1e-270

# A long stretch wastes fewer ticks on its Poisson tail; a short one follows the mass and its rates more closely.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 256, 2048
_STRETCH_UPDATES = 2**23
_STOPS_PER_STRETCH = 32
_LEAST_SHARE = 1e-4  # of the loss, for one stretch: a very short one must not force a wider window
_HEADROOM = 1.25  # of the clock's rate over the fastest occupied state
_SLOWEST_CLOCK = 1e-100
_SHRINK_BELOW = 0.65  # the occupied share of the window
_WIDTH_IN_DEVIATIONS = 16  # of a window, roughly
_LONG_RUN = 3e9
_STATE_COST = 5e3  # the work of adding a state to the sparse window


def finite_times(times: Sequence[Time], discrete: bool) -> list[Fraction]:
    """The values of times that the integrator can reach, in the order given."""
    for time in times:
        if time.value < 0:
            raise InputError(f"the time {time.text} is negative. Time starts at 0")
        if discrete and time.finite and time.value % 1:
            raise InputError(f"the discrete clock counts whole ticks, and t = {time.text} is not a whole number")
    for time in times:
        if not time.finite:
            raise NoAnswerError("the lattice integrator does not give the limit t = inf. Use a late, finite time")
        if time.value > LATEST_TIME:
            raise NoAnswerError(f"a time is past the limit of {LATEST_TIME:.0e}. Use an earlier one")
    return [Fraction(time.value) for time in times]


def evolve(
    chain: Chain,
    times: Sequence[Fraction],
    loss: float,
    budget: Budget,
    path: Literal["quickest", "stencil", "sparse"] = "quickest",
) -> Iterator[Snapshot]:
    """A snapshot at each distinct time, earliest first. The run aims to lose no more mass than `loss`.

    A chain that is no stencil takes the sparse path, whatever `path` says.
    """
    pending = sorted(set(times))
    stencil = as_stencil(chain) if pending and path != "sparse" else None
    if stencil and (path == "stencil" or budget.repays_compiling(_sparse_work(stencil, pending[-1]))):
        from hopdrift._numeric.lattice.stencil_run import evolve_stencil

        return evolve_stencil(stencil, pending, loss, budget)
    return _evolve_sparse(chain, pending, loss, budget)


def is_long_stencil_run(chain: Chain, horizon: Fraction) -> bool:
    """Whether the run's cost lies in the width of its window, so that a loss fitted to the tolerance pays."""
    stencil = as_stencil(chain)
    return stencil is not None and len(stencil.basis) > 1 and _sparse_work(stencil, horizon) > _LONG_RUN


def _sparse_work(stencil: Stencil, horizon: Fraction) -> float:
    """Roughly what the sparse path would spend, if no wall held the mass in."""
    t = float(horizon)
    states = float(np.prod(1 + _WIDTH_IN_DEVIATIONS * np.sqrt(t * stencil.rates @ stencil.steps**2)))
    return t * stencil.clock_rate * (states * (len(stencil.steps) + 1) + STEP_OVERHEAD) + _STATE_COST * states


def _evolve_sparse(chain: Chain, pending: list[Fraction], loss: float, budget: Budget) -> Iterator[Snapshot]:
    window = Window(chain)
    now, ticks_done = Fraction(0), 0
    past = Outcome(np.ones(1), 0.0, 0)
    if pending and pending[0] == 0:
        yield _snapshot(window, pending.pop(0), past)
    while pending:
        occupied = np.flatnonzero(past.mass)
        if not window.rates[occupied].any():
            yield from (_snapshot(window, t, past) for t in pending)
            return
        # A stretch has a cost of its own, which a small window repays only over many ticks.
        longest = max(_LONGEST_STRETCH, _STRETCH_UPDATES // max(len(window), _SHORTEST_STRETCH))
        length = min(max(ticks_done, _SHORTEST_STRETCH), longest)
        stops, outcomes, allowance = _next_stretch(window, past.mass, now, pending, length, loss, budget)
        outcomes = [Outcome(new.mass, past.lost + new.lost, past.roundings + new.roundings) for new in outcomes]
        for t, outcome in zip(stops, outcomes, strict=True):
            if t == pending[0]:
                yield _snapshot(window, pending.pop(0), outcome)
        now, ticks_done = stops[-1], ticks_done + length
        past = _drop_behind(window, outcomes[-1], allowance)


def _next_stretch(
    window: Window, mass: Floats, now: Fraction, pending: list[Fraction], length: int, loss: float, budget: Budget
) -> tuple[list[Fraction], list[Outcome], float]:
    """Advance by about `length` ticks. Returns the stopping times, their outcomes, and the mass that may be dropped."""
    chain = window.chain
    needed = float(window.diagonal[np.flatnonzero(mass)].max())
    most_stops = min(_STOPS_PER_STRETCH, 1 + WINDOW_ENTRIES // (4 * len(window)))
    while True:
        rate = 1.0 if chain.discrete else max(min(_HEADROOM * needed, chain.top_rate), needed, _SLOWEST_CLOCK)
        end = now + Fraction(length / rate)
        stops = pending[: min(bisect_right(pending, end), most_stops)]
        if len(stops) < min(most_stops, len(pending)) and end not in stops:
            stops.append(end)
        # The Poisson tail, the window's edge and the states dropped afterwards each get a third.
        allowance = loss * max(float((stops[-1] - now) / pending[-1]), _LEAST_SHARE) / 3
        means = [(t - now) * Fraction(rate) for t in stops]
        ticks = [counted_ticks(int(m)) if chain.discrete else poisson_ticks(float(m), allowance) for m in means]
        later_ticks = float(pending[-1] - stops[-1]) * rate
        try:
            return stops, advance(window, mass, rate, ticks, allowance, budget, later_ticks), allowance
        except SlowClockError as slow:
            needed = max(slow.needed, rate)


def _drop_behind(window: Window, outcome: Outcome, allowance: float) -> Outcome:
    slight = outcome.mass < allowance / len(outcome.mass)
    mass = np.where(slight, 0.0, outcome.mass)
    if np.count_nonzero(mass) < _SHRINK_BELOW * np.count_nonzero(window.explored):
        mass = window.shrink(mass)
    return Outcome(mass, outcome.lost + float(outcome.mass[slight].sum()), outcome.roundings)


def _snapshot(window: Window, t: Fraction, outcome: Outcome) -> Snapshot:
    held = np.flatnonzero(outcome.mass)
    return snapshot_of(t, window.states[held], window.rates[held], outcome._replace(mass=outcome.mass[held]))
