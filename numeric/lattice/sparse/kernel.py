"""The compiled loop. Importing this module imports Numba, so do it only for a run that repays that."""

from typing import Any

import numpy as np

from ...compiling import compiled
from ..chain import FLUSHED


@compiled
def sparse_ticks(matrix: Any, edge: Any, mass: Any, stops: Any, leaks: Any, limits: Any, done: int, last: int) -> int:
    """Ticks by a CSR matrix, in place, up to `last`. Returns the tick reached.

    It stops short of a tick whose leak would pass its limit, since the window must then grow.
    """
    starts, sources, chances = matrix
    sums, weights = stops
    moved = np.empty_like(mass)
    for tick in range(done + 1, last + 1):
        for state in range(len(mass)):
            total = 0.0
            for entry in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                total += chances[entry] * mass[np.uint64(sources[entry])]
            moved[state] = total if total > FLUSHED else 0.0
        leak = 0.0
        for state in edge:
            leak += moved[state]
            moved[state] = 0.0
        if leak > limits[tick]:
            return tick - 1
        leaks[tick] = leak
        for state in range(len(mass)):
            mass[state] = moved[state]
        for stop in range(len(sums)):
            weight = weights[tick, stop]
            if weight > 0:
                for state in range(len(mass)):
                    sums[stop, state] += weight * moved[state]
    return last
