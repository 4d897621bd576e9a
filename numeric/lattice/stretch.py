"""One stretch of time at one clock rate, by sparse products on a window that grows ahead of the mass."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hopdrift._numeric.lattice.arrays import Floats, Integers
from hopdrift._numeric.lattice.budget import STEP_OVERHEAD, Budget
from hopdrift._numeric.lattice.ticks import Ticks
from hopdrift._numeric.lattice.window import Window, padded

# When the window grows, it grows wherever the leak is within this factor of mattering.
_FORESIGHT = 1e-6
# An entry of the matrix is a rounded rate, or a difference, and is then divided by the clock's rate.
_ENTRY_ROUNDINGS = 2


class Outcome(NamedTuple):
    """The mass on the window after a number of ticks, with what that cost."""

    mass: Floats
    lost: float
    roundings: int  # the most that the weight of one path has met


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

    def rebuild(tick: int) -> tuple[Any, Integers, int]:
        matrix, edge = window.transition(rate)
        budget.foresee(ticks - tick + later_ticks, matrix.nnz + STEP_OVERHEAD, len(window))
        return matrix, edge, int(np.diff(matrix.indptr).max())

    matrix, edge, terms = rebuild(0)
    mass = padded(mass, len(window))
    sums = [np.zeros(len(window)) for _ in stops]
    leaks = np.zeros(ticks + 1)
    for tick in range(ticks + 1):
        if tick:
            mass = matrix @ mass
            budget.spent += matrix.nnz + STEP_OVERHEAD
        leaks[tick] = mass[edge].sum()
        # A leak at a late tick matters only as far as the clock is likely to get there.
        if leaks[tick] * survival[tick] > allowed:
            leaking = edge[mass[edge] * survival[tick] > allowed * _FORESIGHT / len(edge)]
            window.grow(leaking, ticks - tick)
            matrix, edge, new_terms = rebuild(tick)
            terms = max(terms, new_terms)
            mass, sums = padded(mass, len(window)), [padded(total, len(window)) for total in sums]
            leaks[tick] = mass[edge].sum()
            if leaks[tick] * survival[tick] > allowed:
                raise SlowClockError(float(window.diagonal[leaking].max()))
        mass[edge] = 0
        for stop, total in zip(stops, sums, strict=True):
            if stop.first <= tick <= stop.last:
                total += stop.weights[tick - stop.first] * mass

    # The continuous clock's diagonal also holds a rounded total rate. That is an absolute error in the rate of
    # decay, which changes the weight of a path by at most one more rounding for each tick that is expected.
    per_tick = terms + _ENTRY_ROUNDINGS + (not window.chain.discrete)
    return [
        Outcome(
            total,
            stop.tail + float(leaks[: stop.last + 1] @ stop.survival),
            per_tick * (stop.last + 1) + stop.roundings + len(stop.weights),
        )
        for stop, total in zip(stops, sums, strict=True)
    ]
