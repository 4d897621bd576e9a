"""One integer for each state, so that states can be sorted and looked up in bulk."""

import math

import numpy as np
from flint import fmpz_mat

from .arrays import Integers
from .chain import Chain

_SAFE_IN_INT64 = 2**62


class Keys:
    """Numbers the reachable states in a box round some given ones, row by row.

    A variable that conservation laws fix is left out. The rows run along the widest of the others.
    """

    def __init__(self, chain: Chain, states: Integers) -> None:
        ends = [(int(column.min()), int(column.max())) for column in states.T]
        axes = free_axes(chain, sorted(range(len(ends)), key=lambda axis: ends[axis][1] - ends[axis][0]))
        axes = [*axes[-2::-1], *axes[-1:]]  # the next widest is outermost, so that a step stays near in the order
        margins = {axis: (ends[axis][1] - ends[axis][0]) // 2 + 1 for axis in axes}
        self._ranges = {axis: range(ends[axis][0] - more, ends[axis][1] + more + 1) for axis, more in margins.items()}
        self.slots = math.prod(map(len, self._ranges.values()))
        self._type = np.int64 if self.slots < _SAFE_IN_INT64 else object

    def __call__(self, states: Integers) -> Integers | None:
        """None if a state lies outside the box."""
        keys = np.zeros(len(states), self._type)
        for axis, values in self._ranges.items():
            column = states[:, axis] - values.start
            if column.view(np.uint64).max(initial=0) >= len(values):
                return None
            keys *= len(values)
            keys += column.astype(self._type, copy=False)
        return keys


def free_axes(chain: Chain, preferred: list[int]) -> list[int]:
    """The first variables, in this order, whose values fix a reachable state."""
    varying = sorted({place for moves in chain.varying_moves for place, *_ in moves})
    moves = np.concatenate([chain.fixed_moves, np.eye(len(preferred), dtype=np.int64)[varying]])[:, preferred]
    if not moves.size:
        return []
    echelon, _, rank = fmpz_mat(moves.tolist()).rref()
    return [preferred[next(k for k, entry in enumerate(row) if entry)] for row in echelon.tolist()[:rank]]
