"""The law of any chain at a list of times, stretch by stretch."""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..chain import WINDOW_ENTRIES, Budget, Chain, Floats, Window
from ..snapshot import Outcome, Snapshot, snapshot_of
from ..ticks import counted_ticks, poisson_ticks

# A long stretch wastes fewer ticks on its Poisson tail; a short one follows the mass and its rates more closely.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 256, 2048
_STRETCH_UPDATES = 2**23
_STOPS_PER_STRETCH = 32
_LEAST_SHARE = 1e-4  # of the loss, for one stretch: a very short one must not force a wider window
_HEADROOM = 1.25  # of the clock's rate over the fastest occupied state
_SLOWEST_CLOCK = 1e-100
_SHRINK_BELOW = 0.65  # the occupied share of the window


def evolve_sparse(chain: Chain, pending: list[Fraction], loss: float, budget: Budget) -> Iterator[Snapshot]:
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
    from .advance import SlowClockError, advance  # loads LLVM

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
