"""Stationary laws and absorption chances by eliminating states (Grassmann, Taksar and Heyman).

Nothing is ever subtracted, so every result is non-negative and has a small relative error. The same code runs on
floats and on balls.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...watch import Progress, require_memory

Edge = tuple[int, int, Any]  # source, target, rate


def bandwidth(edges: Sequence[Edge]) -> int:
    return max((abs(source - target) for source, target, _ in edges), default=0)


def _eliminated(size: int, edges: Sequence[Edge], exits: Any) -> tuple[Any, Any]:
    """Remove the states from the last to the second, rerouting what passed through each. Changes `exits`."""
    band = bandwidth(edges)
    require_memory(size * (2 * band + 1) * (100 if exits.dtype == object else 8), "the stationary law")
    # Only the band is stored. Rows overlap in this view, but no two entries inside the band do.
    storage = np.zeros(size * (2 * band + 1), exits.dtype)
    rates = as_strided(storage[band:], (size, size), (2 * band * storage.itemsize, storage.itemsize))
    for source, target, rate in edges:
        rates[source, target] += rate
    totals, progress = np.zeros(size, exits.dtype), Progress("Stationary law")
    for k in range(size - 1, 0, -1):
        near = slice(max(k - band, 0), k)
        totals[k] = rates[k, near].sum() + exits[k].sum()
        shares = rates[near, k] / totals[k]
        rates[near, near] += np.multiply.outer(shares, rates[k, near])
        exits[near] += np.multiply.outer(shares, exits[k])
        progress(1 - k / size)
    return rates, totals


def stationary_law(size: int, edges: Sequence[Edge], one: Any) -> Any:
    """The law of an irreducible chain. `one` is 1.0 or a ball."""
    kind, band = float if isinstance(one, float) else object, bandwidth(edges)
    rates, totals = _eliminated(size, edges, np.zeros((size, 0), kind))
    law = np.full(size, one, kind)
    for k in range(1, size):
        near = slice(max(k - band, 0), k)
        law[k] = (law[near] * rates[near, k]).sum() / totals[k]
        if kind is float and law[k] > 1e150:
            law[: k + 1] /= law[k]
    return law / law.sum()


def exit_chances(size: int, edges: Sequence[Edge], exits: Any) -> Any:
    """From state 0, the chance to leave by each exit. `exits[i, j]` is the rate from state i to exit j."""
    _eliminated(size, edges, exits)
    return exits[0] / exits[0].sum()
