"""One integer for each state, so that states can be sorted and looked up in bulk."""

import numpy as np
from flint import fmpz_mat

from ..functions import SAFE_IN_INT64, Integers
from .chain import Chain

_FEW_SLOTS = 2**15  # a box of this size costs next to nothing, and spares many new ones as a window starts to grow


class Keys:
    """Numbers the reachable states in a box round some given ones, row by row. States are given as columns.

    A variable that conservation laws fix is left out. The rows run along a step if they can, and are long.
    """

    def __init__(self, chain: Chain, states: Integers) -> None:
        lows, highs = states.min(axis=1).tolist(), states.max(axis=1).tolist()
        widths, moves = [high - low for low, high in zip(lows, highs, strict=True)], chain.fixed_moves.tolist()
        along = max(moves, key=lambda move: _line_length(move, widths), default=widths)
        axes = free_axes(chain, sorted(range(len(widths)), key=lambda axis: (along[axis] != 0, widths[axis])))
        axes = [*axes[-2::-1], *axes[-1:]]  # the next widest is outermost, so that a step stays near in the order
        least = int(_FEW_SLOTS ** (1 / max(len(axes), 1))) // 2
        self._ranges: dict[int, range] = {}
        self._strides: dict[int, int] = {}
        self.slots, self._corner = 1, 0
        for axis in reversed(axes):
            margin, reach = max(widths[axis] // 2 + 1, least), max(abs(move[axis]) for move in moves)
            self._ranges[axis], self._strides[axis] = range(lows[axis] - margin, highs[axis] + margin + 1), self.slots
            self.slots *= len(self._ranges[axis]) + 2 * reach
            self._corner += self._strides[axis] * reach
        self.type = np.int64 if self.slots < SAFE_IN_INT64 else object
        # What each jump's step adds to a key. From any state in the box, that is the key of no other state.
        self.offsets = [sum(move[axis] * stride for axis, stride in self._strides.items()) for move in moves]

    def __call__(self, states: Integers) -> Integers | None:
        """None if a state lies outside the box."""
        keys = np.full(states.shape[1], self._corner, self.type)
        for axis, values in self._ranges.items():
            column = states[axis] - values.start
            if column.view(np.uint64).max(initial=0) >= len(values):
                return None
            keys += column.astype(self.type, copy=False) * self._strides[axis]
        return keys


def _line_length(move: list[int], widths: list[int]) -> int:
    """Roughly how many states lie on a line along a step that can join neighbours."""
    if not {1, -1} & set(move):
        return -1
    return min(width // abs(part) for part, width in zip(move, widths, strict=True) if part)


def free_axes(chain: Chain, preferred: list[int]) -> list[int]:
    """The first variables, in this order, whose values fix a reachable state."""
    varying = {place for moves in chain.varying_moves for place, *_ in moves}
    moves = [*chain.fixed_moves.tolist(), *([int(k == place) for k in range(len(preferred))] for place in varying)]
    if not moves:
        return []
    echelon, _, rank = fmpz_mat([[move[axis] for axis in preferred] for move in moves]).rref()
    return [preferred[next(k for k, entry in enumerate(row) if entry)] for row in echelon.tolist()[:rank]]
