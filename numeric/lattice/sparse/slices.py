"""The matrix of one tick, laid out for vector instructions.

The cells are states in the order of the lattice's rows, and a slice is a vector of neighbouring cells. A step takes
neighbours to neighbours, so a slice gets what a jump brings it as one term: a vector of chances times a vector of
cells. Each slice has one such regular term for each of the first steps. Extra terms hold the rest, such as where a row
ends or a `to` scatters the cells, and may have a single chance that is not zero. So any matrix has this form.
"""

import math
import time
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...watch import require_memory
from ..chain import LANES, Flags, Floats, Integers, SecondCore, Window
from .kernel import tick_kernel

_MOST_REGULAR = 8
_DEPTH, _TILE = 16, 48  # of a wave in ticks, and of a tile in slices
_SHARED_TERMS = 150_000  # a smaller wave does not repay waking a thread
_LANE_BITS = LANES.bit_length() - 1

_Cells: TypeAlias = NDArray[np.int32]


class _Move(NamedTuple):
    sources: Integers
    targets: Integers
    chances: Floats


class Slices:
    """Mass that moves among the `inside` states of a window. What steps out stays where it lands, on the edge."""

    def __init__(self, window: Window, inside: Flags, rate: float, stops: int) -> None:
        chain, order = window.chain, window.order
        sources = order[inside[order]]
        groups = [*chain.equal_steps, *([number] for number, varies in enumerate(chain.varying_moves) if varies)]
        rates, targets = window.rates.take(sources, axis=0).T, window.targets.take(sources, axis=0).T
        flows, used = [], inside.copy()
        for first, *others in groups:
            total, ends = rates[first], targets[first]
            for number in others:  # the first jump need not be the one that is possible
                total, ends = total + rates[number], np.where(rates[number] > 0, targets[number], ends)
            possible = total > 0
            flows.append((possible, ends := ends[possible], total[possible] / rate))
            used[ends] = True
        self.places: Integers = order[used[order]]  # of each cell, in the window
        self.edge = np.flatnonzero(~inside[self.places])
        size, slices = len(self.places), -(-len(self.places) // LANES)
        cells = np.zeros(len(inside), np.intp)
        cells[self.places] = np.arange(size)
        origins, steps = cells[sources], len(chain.equal_steps)
        moves = [_Move(origins[possible], cells[ends], chances) for possible, ends, chances in flows]
        # The most products that are summed for one state. A step has one source, and merged jumps count singly.
        arrivals = sum(np.bincount(move.targets, minlength=size) for move in moves[steps:])
        self.most_terms = 1 + sum(map(len, chain.equal_steps)) + int(np.max(arrivals))

        stay = np.zeros(slices * LANES)
        stay[:size] = window.diagonal[self.places] if chain.discrete else (rate - window.diagonal[self.places]) / rate
        stay[self.edge] = 1
        regular = min(steps, _MOST_REGULAR)
        chances, firsts, left = _regular_terms(stay, moves[:regular])
        starts, extra_chances, extra_firsts, extra_targets = _extra_terms([*left, *moves[regular:]], slices)
        self.work = (regular + 1) * slices + len(extra_firsts)  # vector products in a tick
        own = np.arange(0, size, LANES)
        spans = firsts - own[:, None], extra_firsts - extra_targets
        self._reach = -(-max(int(np.abs(span).max(initial=0)) for span in spans) // LANES)
        # The two cores leave a wedge between them, which must stay narrow.
        self._depth = min(max(slices // (8 * self._reach + 1), 1), _DEPTH)
        self._slices, self._kernel = slices, tick_kernel(regular)
        # A term may start before the first cell, or end after the last.
        self._mass, self._spare = (_aligned((slices + 2) * LANES)[LANES:] for _ in range(2))
        self._sums = _aligned(stops, slices * LANES)
        self._arrays = chances, firsts, starts, extra_chances, extra_firsts, extra_targets, self._sums
        tile = max(_TILE, self._reach) if slices > 4 * _TILE else slices + _DEPTH * self._reach
        self._fixed = [*(array.ctypes.data for array in self._arrays), slices, stops, self._reach, tile, self._depth]

    @property
    def mass(self) -> Floats:
        return self._mass[: len(self.places)]

    @property
    def sums(self) -> Floats:
        """For each stop, the mass at the ticks so far, each times its weight."""
        return self._sums[:, : len(self.places)]

    def tick(self, weights: Floats, second_core: SecondCore) -> None:
        """One tick for each row of weights. The number of cores changes no bit."""
        if self.work * self._depth < _SHARED_TERMS:
            self._wave(weights, None)
            return
        shared, began = second_core.is_ready, time.perf_counter()
        for done in range(0, len(weights), self._depth):
            self._wave(weights[done : done + self._depth], second_core if shared else None)
        second_core.learn(shared, self.work * len(weights) / max(time.perf_counter() - began, 1e-9))

    def _wave(self, weights: Floats, second_core: SecondCore | None) -> None:
        """Two cores each take a half, and back away from the other by one reach a tick. The wedge between is last."""
        addresses = (array.ctypes.data for array in (self._mass, self._spare, weights))
        part, middle, reach = (
            partial(self._kernel, *self._fixed, *addresses, len(weights)),
            self._slices // 2,
            self._reach,
        )
        if second_core is None:
            part(0, 0, self._slices, 0)
        else:
            second_core.share(partial(part, 0, 0, middle, -reach), partial(part, middle, reach, self._slices, 0))
            part(middle, -reach, middle, reach)
        if len(weights) % 2:
            self._mass, self._spare = self._spare, self._mass


def _regular_terms(stay: Floats, moves: list[_Move]) -> tuple[Floats, _Cells, list[_Move]]:
    """The chances and first cells of one term for each slice and move, and what is left of the moves."""
    slices, left = len(stay) // LANES, []
    table = _aligned(slices, len(moves) + 1, LANES)
    table[:, 0] = stay.reshape(slices, LANES)
    firsts = np.empty((slices, len(moves)), np.int32)
    for number, (sources, targets, chances) in enumerate(moves):
        owners, shifts, chosen = targets >> _LANE_BITS, sources - targets, np.zeros(slices, np.intp)
        chosen[owners] = shifts
        firsts[:, number] = chosen + np.arange(0, len(stay), LANES)
        others = np.flatnonzero(chosen[owners] != shifts)
        left.append(_Move(sources[others], targets[others], chances[others]))
        arriving = np.zeros(len(stay))
        arriving[targets] = chances
        arriving[targets[others]] = 0
        table[:, number + 1] = arriving.reshape(slices, LANES)
    return table, firsts, left


def _extra_terms(moves: list[_Move], slices: int) -> tuple[_Cells, Floats, _Cells, _Cells]:
    """Each slice's first term, and each term's chances and the first of its sources and of its targets."""
    empty = _Move(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    sources, targets, chances = map(np.concatenate, zip(empty, *moves, strict=True))
    owners, shifts, begins = targets >> _LANE_BITS, sources - targets, np.ones(len(sources), bool)
    # A term is a run of rising targets in one slice, at one shift.
    begins[1:] = (owners[1:] != owners[:-1]) | (shifts[1:] != shifts[:-1]) | (targets[1:] <= targets[:-1])
    owners, shifts = owners[begins], shifts[begins]
    require_memory(8 * (LANES + 4) * len(owners), "the window of the lattice")
    order = np.argsort(owners, kind="stable")
    offsets, table = np.empty_like(order), _aligned(len(order) * LANES)
    offsets[order] = np.arange(0, len(table), LANES)
    table[offsets[np.cumsum(begins) - 1] + (targets & (LANES - 1))] = chances
    starts = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=slices))])
    cells = owners[order] * LANES
    return starts.astype(np.int32), table, (cells + shifts[order]).astype(np.int32), cells.astype(np.int32)


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    spare = np.zeros(math.prod(shape) + LANES)
    return spare[-spare.ctypes.data // spare.itemsize % LANES :][: math.prod(shape)].reshape(shape)
