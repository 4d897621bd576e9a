"""One stretch of time at one clock rate, by sparse products on a window that grows ahead of the mass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..chain import FLUSHED, STEP_OVERHEAD, Budget, Floats, Integers, Window, padded
from ..snapshot import Outcome
from ..ticks import Ticks, path_roundings, weight_table

# When the window grows, it grows wherever the leak is within this factor of mattering.
_FORESIGHT = 1e-6
_WORK_PER_CALL = 20_000_000  # some milliseconds, after which Python can see a Ctrl-C
_COMPILED_STEP_OVERHEAD = 50


class SlowClockError(Exception):
    """Mass that matters has reached states whose total rate is above the clock's."""

    def __init__(self, needed: float) -> None:
        self.needed = needed


def advance(
    window: Window, mass: Floats, rate: float, stops: Sequence[Ticks], leak: float, budget: Budget, later_ticks: float
) -> list[Outcome]:
    """The outcome at each stop, the latest last. At most `leak` is lost over the window's edge.

    `later_ticks` is how many ticks the run will need after this stretch.
    """
    ticks = max(stop.last for stop in stops)
    survival = padded(stops[-1].survival, ticks + 1)
    allowed = leak / (ticks + 1)
    weights = weight_table(stops)
    # A leak at a late tick matters only as far as the clock is likely to get there.
    limits = allowed / np.maximum(survival, allowed)
    matrix, edge = window.transition(rate)
    terms = _most_terms(matrix)
    mass = padded(mass, len(window))
    sums = np.zeros((len(stops), len(window)))
    leaks = np.zeros(ticks + 1)
    tick = 0
    while tick <= ticks:
        if tick:
            mass = matrix @ mass
            budget.spend(1, matrix.nnz + STEP_OVERHEAD)
        leaks[tick] = mass[edge].sum()
        if leaks[tick] > limits[tick]:
            leaking = edge[mass[edge] > limits[tick] * _FORESIGHT / len(edge)]
            window.grow(leaking, ticks - tick)
            matrix, edge = window.transition(rate)
            terms = max(terms, _most_terms(matrix))
            mass, sums = padded(mass, len(window)), np.pad(sums, ((0, 0), (0, len(window) - len(mass))))
            leaks[tick] = mass[edge].sum()
            if leaks[tick] > limits[tick]:
                raise SlowClockError(float(window.diagonal[leaking].max()))
        mass[edge] = 0
        for stop in weights[tick].nonzero()[0]:
            sums[stop] += weights[tick, stop] * mass
        left = ticks - tick + later_ticks
        budget.foresee(left, matrix.nnz + _COMPILED_STEP_OVERHEAD, len(window))
        if budget.repays_compiling(left * (matrix.nnz + STEP_OVERHEAD)):
            tick = _compiled_ticks(matrix, edge, mass, (sums, weights), leaks, limits, tick, budget)
        tick += 1

    flushed = FLUSHED * len(window) * ticks
    return [
        Outcome(
            total,
            stop.tail + float(leaks[: stop.last + 1] @ stop.survival) + flushed,
            path_roundings(stop, terms, window.chain.discrete),
        )
        for stop, total in zip(stops, sums, strict=True)
    ]


def _most_terms(matrix: Any) -> int:
    return int(np.diff(matrix.indptr).max())


def _compiled_ticks(
    matrix: Any, edge: Integers, mass: Floats, stops: Any, leaks: Floats, limits: Floats, done: int, budget: Budget
) -> int:
    """Go on from tick `done`, in place, for a short while or until the window must grow. Returns the tick reached."""
    from .kernel import sparse_ticks

    cost = matrix.nnz + _COMPILED_STEP_OVERHEAD
    last = min(len(leaks) - 1, done + 1 + _WORK_PER_CALL // cost)
    entries = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data
    reached: int = sparse_ticks(entries, edge, mass, stops, leaks, limits, done, last)
    budget.spend(reached - done, (reached - done) * cost)
    return reached
