"""The matrix of one tick, laid out for vector instructions.

The cells are states in the order of the lattice's rows, and a slice is a vector of neighbouring cells. A step takes
neighbours to neighbours, so a slice gets what a jump brings it as one term: a vector of chances times a vector of
cells. Each slice has one such regular term for each of the first steps. Extra terms hold the rest, such as where a row
ends or a `to` scatters the cells, and may have a single chance that is not zero. So any matrix has this form.
"""

import time
from functools import partial

import numpy as np

from ...watch import require_memory
from ..chain import SecondCore, Window, way_giver
from ..functions import LANES, Flags, Floats, Integers, Places, address_of, aligned_zeros
from .kernel import SHARED_WORDS, tick_kernel
from .layout import Counts, layout_kernel

_MOST_REGULAR = 12
_DEPTH, _TILE = 16, 64  # of a wave in ticks, and of a tile in slices
_SHARED_TERMS = 250_000  # a smaller block does not repay waking a thread
_LANE_BITS = LANES.bit_length() - 1


class Slices:
    """Mass that moves among the `inside` states of a window. What steps out stays where it lands, on the edge."""

    def __init__(self, window: Window, inside: Flags, rate: float, stops: int) -> None:
        chain, size, (jumps, pitch) = window.chain, len(inside), window.rates.shape
        # Neighbouring keys are neighbouring cells. The terms are sorted by kind, so that few kernels are needed.
        sides = [-offset if abs(offset) == 1 else None for offset in window.offsets]
        steps = sorted(chain.equal_steps, key=lambda group: sides[group[0]] or 2)
        kinds = tuple(sides[group[0]] for group in steps[:_MOST_REGULAR])
        groups = [*steps, *([number] for number, varies in enumerate(chain.varying_moves) if varies)]
        members = np.array([entry for group in groups for entry in (len(group), *group)], np.int64)
        clock = np.array([1.0, 0.0, -1.0] if chain.discrete else [rate, rate, 1.0])
        room, (places, edge) = size // LANES + 1, np.empty((2, size), np.int64)
        chances, shifts = aligned_zeros(room, len(kinds) + 1, LANES), np.zeros((room, len(kinds)), np.int32)
        left, found = np.empty((size * len(groups), 3), np.int64), np.zeros(len(Counts._fields), np.int64)
        given = window.order, window.rates, window.targets, window.diagonal, inside, members, clock
        filled = np.zeros(size, np.int32), places, edge, chances, shifts, left, found
        layout_kernel()(*map(address_of, given + filled), size, jumps, pitch, len(kinds), len(steps), len(groups))
        counts = Counts(*found.tolist())

        self.places: Integers = places[: counts.cells]  # of each cell, in the window
        self.edge: Integers = edge[: counts.edge]
        slices = -(-counts.cells // LANES)
        extras = _extra_terms(left[: counts.left], slices)
        self.work = (len(kinds) + 1) * slices + len(extras[-1])  # vector products in a tick
        # The most products that are summed for one state. A step has one source, and merged jumps count singly.
        arrivals = np.bincount(left[counts.left_by_steps : counts.left, 1]).max(initial=0)
        self.most_terms = 1 + sum(map(len, steps)) + int(arrivals)

        reach = -(-max(counts.longest, 1) // LANES)
        depth = min(max(slices // (4 * reach), 1), _DEPTH)  # a wave must leave room for another behind it
        tile = max(_TILE, reach, min(slices // 24, 6 * _TILE)) if slices > 3 * _TILE else slices + depth * reach
        self._can_share = slices > 2 * (tile + depth * reach)
        self._kernel, self._shared = tick_kernel(kinds), aligned_zeros(SHARED_WORDS)
        self._sums = aligned_zeros(stops, slices * LANES)
        # A term may start before the first cell, or end after the last.
        masses = aligned_zeros(2, (slices + 2) * LANES)
        self._mass, self._spare = masses[0, LANES:], masses[1, LANES:]
        self._arrays = chances, shifts, *extras, self._sums, self._shared
        self._fixed = [*map(address_of, self._arrays), way_giver(), slices, stops, reach, tile, depth]

    @property
    def mass(self) -> Floats:
        return self._mass[: len(self.places)]

    @property
    def sums(self) -> Floats:
        """For each stop, the mass at the ticks so far, each times its weight."""
        return self._sums[:, : len(self.places)]

    def tick(self, weights: Floats, second_core: SecondCore) -> None:
        """One tick for each row of weights. The number of cores changes no bit."""
        self._shared[:] = 0
        waves = partial(self._kernel, *self._fixed, *map(address_of, (self._mass, self._spare, weights)), len(weights))
        if self._can_share and self.work * len(weights) >= _SHARED_TERMS:
            shared, began = second_core.is_ready, time.perf_counter()
            second_core.join(waves) if shared else waves()
            second_core.learn(shared, self.work * len(weights) / max(time.perf_counter() - began, 1e-9))
        else:
            waves()
        if len(weights) % 2:
            self._mass, self._spare = self._spare, self._mass


def _extra_terms(moves: Integers, slices: int) -> tuple[Places, Floats, Places, Places]:
    """Each slice's first term, and each term's chances and the first of its sources and of its targets."""
    if not len(moves):
        return np.zeros(slices + 1, np.int32), np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32)
    sources, targets, chances = moves[:, 0], moves[:, 1], moves[:, 2].view(float)
    owners, shifts, begins = targets >> _LANE_BITS, sources - targets, np.ones(len(sources), bool)
    # A term is a run of rising targets in one slice, at one shift.
    begins[1:] = (owners[1:] != owners[:-1]) | (shifts[1:] != shifts[:-1]) | (targets[1:] <= targets[:-1])
    owners, shifts = owners[begins], shifts[begins]
    require_memory(8 * (LANES + 4) * len(owners), "the window of the lattice")
    order = np.argsort(owners, kind="stable")
    offsets, table = np.empty_like(order), aligned_zeros(len(order) * LANES)
    offsets[order] = np.arange(0, len(table), LANES)
    table[offsets[np.cumsum(begins) - 1] + (targets & (LANES - 1))] = chances
    starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=slices))])
    cells = owners[order] * LANES
    return starts.astype(np.int32), table, (cells + shifts[order]).astype(np.int32), cells.astype(np.int32)
