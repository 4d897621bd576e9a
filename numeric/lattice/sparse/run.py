"""The law of any chain at a list of times, stretch by stretch."""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..chain import WINDOW_ENTRIES, Budget, Chain, SecondCore, Window, padded
from ..snapshot import Outcome, Snapshot, snapshot_of
from ..ticks import counted_ticks, poisson_ticks
from .advance import Run, advance
from .clock import Clock

_STOPS_PER_STRETCH = 32
_FALLBACKS = 2  # a stretch has this many stops at least, so that little is done again if the mass outruns the clock
_SHORT_REST = 800  # so few ticks join the stretch before: by themselves they would be much Poisson tail
_LEAST_SHARE = 1e-4  # of the loss, for one stretch: a very short one must not force a wider window
# The shares of a stretch's loss. The Poisson tail is the cheapest to shrink.
_TAIL, _EDGE, _DROPPED = 0.1, 0.6, 0.2
_NEGLIGIBLE = 0.1  # of what a tick may leak
_SHRINK_BELOW = 0.75  # the occupied share of the window
_SPARED_UPDATES = 2e6  # fewer do not repay shrinking, and growing again
_MARGIN = 1e-3  # of the mass that is dropped: a state with more stays in the window, which else must grow again at once


def evolve_sparse(chain: Chain, pending: list[Fraction], loss: float, budget: Budget) -> Iterator[Snapshot]:
    with SecondCore() as second_core:
        yield from _by_stretches(Run(Window(chain), budget, second_core), pending, loss)


def _by_stretches(run: Run, pending: list[Fraction], loss: float) -> Iterator[Snapshot]:
    window, chain = run.window, run.window.chain
    clock, now = Clock(chain, float(window.diagonal[0])), Fraction(0)
    past, poisson = Outcome(np.ones(1), 0.0, 0), lru_cache(_FALLBACKS)(poisson_ticks)  # steady stretches repeat
    if pending and pending[0] == 0:
        yield _snapshot(window, pending.pop(0), past)

    def allowance(t: Fraction) -> float:
        return loss * max(float((t - now) / horizon), _LEAST_SHARE)

    while pending:
        if not window.rates.take(np.flatnonzero(past.mass), axis=1).any():
            yield from (_snapshot(window, t, past) for t in pending)
            return
        rate, horizon = clock.rate, pending[-1]
        stops = _stops(clock, now, pending, len(window))
        means = [(t - now) * Fraction(rate) for t in stops]
        laws = [
            counted_ticks(int(mean)) if chain.discrete else poisson(float(mean), _TAIL * allowance(t))
            for t, mean in zip(stops, means, strict=True)
        ]
        leak, later_ticks = _EDGE * allowance(stops[-1]), float(horizon - stops[-1]) * rate
        outcomes, outrun = advance(run, past.mass, rate, laws, leak, later_ticks)
        outcomes = [Outcome(new.mass, past.lost + new.lost, past.roundings + new.roundings) for new in outcomes]
        for t, outcome in zip(stops, outcomes, strict=False):
            if t == pending[0]:
                yield _snapshot(window, pending.pop(0), outcome)
        if outcomes and pending:
            reached, mass = stops[len(outcomes) - 1], padded(outcomes[-1].mass, len(window))
            negligible = _NEGLIGIBLE * min(leak / (laws[-1].last + 1), 1 / len(mass))
            clock.fit(window.diagonal[: len(mass)], mass, negligible, float(means[len(outcomes) - 1]))
            ahead = min(clock.length(len(mass)), float(horizon - reached) * rate)
            now, past = (
                reached,
                _drop_behind(window, outcomes[-1]._replace(mass=mass), _DROPPED * allowance(reached), ahead),
            )
        if outrun:
            clock.outrun(outrun, at_once=not outcomes)


def _stops(clock: Clock, now: Fraction, pending: list[Fraction], states: int) -> list[Fraction]:
    """The times at which the next stretch gives the law."""
    most = min(_STOPS_PER_STRETCH, 1 + WINDOW_ENTRIES // (4 * states))
    end = now + Fraction(clock.length(states) / clock.rate)
    end = pending[-1] if (pending[-1] - end) * clock.rate < _SHORT_REST else end
    stops = pending[: min(bisect_right(pending, end), most)]
    if len(stops) < min(most, len(pending)) and end not in stops:
        stops.append(end)
    if clock.is_sure or len(stops) >= _FALLBACKS or most < 3 * _FALLBACKS:
        return stops
    earlier = (now + (end - now) * Fraction(part, _FALLBACKS) for part in range(1, _FALLBACKS))
    return sorted({*stops, *(t for t in earlier if t < stops[-1])})


def _drop_behind(window: Window, outcome: Outcome, allowance: float, ticks_ahead: float) -> Outcome:
    slight = outcome.mass < allowance / len(outcome.mass)
    mass = np.where(slight, 0.0, outcome.mass)
    held = outcome.mass > _MARGIN * allowance / len(outcome.mass)
    kept, explored = np.count_nonzero(held), np.count_nonzero(window.explored)
    if kept < _SHRINK_BELOW * explored and (explored - kept) * ticks_ahead > _SPARED_UPDATES:
        mass = mass[window.shrink(held)]
    return Outcome(mass, outcome.lost + float(outcome.mass[slight].sum()), outcome.roundings)


def _snapshot(window: Window, t: Fraction, outcome: Outcome) -> Snapshot:
    held = np.flatnonzero(outcome.mass)
    states, rates = window.columns.take(held, axis=1).T, window.rates.take(held, axis=1).T
    return snapshot_of(t, states, rates, outcome._replace(mass=outcome.mass[held]))
