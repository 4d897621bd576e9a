"""The matrix of one tick, laid out for vector instructions.

The cells are states in the order of the lattice's rows, and a slice is a vector of neighbouring cells. A step takes
neighbours to neighbours, so a slice gets what a jump brings it as one term: a vector of chances times a vector of
cells. Any matrix has this form, since a term may have a single chance that is not zero.
"""

import math
import time
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...watch import require_memory
from ..chain import LANES, Flags, Floats, Integers, SecondCore, Window
from .kernel import COUNTERS, Job, tick_kernel

_SHARED_TERMS = 6_000  # a smaller tick does not repay passing cells between the cores' caches
_LANE_BITS = LANES.bit_length() - 1

_Cells: TypeAlias = NDArray[np.int32]


class Slices:
    """Mass that moves among the `inside` states of a window. What steps out stays where it lands, on the edge."""

    def __init__(self, window: Window, inside: Flags, rate: float, stops: int) -> None:
        chain, sources = window.chain, window.order[inside[window.order]]
        groups = [*chain.equal_steps, *([number] for number, varies in enumerate(chain.varying_moves) if varies)]
        moves, used = [], inside.copy()
        for numbers in groups:
            rates = sum((window.rates[:, number][sources] for number in numbers), np.zeros(len(sources)))
            origins = sources[possible := rates > 0]
            targets = window.targets[:, numbers[0]][origins]
            for number in numbers[1:]:  # the first jump need not be the one that is possible
                targets = np.where(window.rates[:, number][origins] > 0, window.targets[:, number][origins], targets)
            used[targets] = True
            moves.append((origins, targets, rates[possible] / rate))
        self.places: Integers = window.order[used[window.order]]  # of each cell, in the window
        self.edge = np.flatnonzero(~inside[self.places])
        size, slices = len(self.places), -(-len(self.places) // LANES)
        cells = np.zeros(len(inside), np.int32)
        cells[self.places] = np.arange(size)
        self._starts, self._sources, self._chances = _terms([(cells[a], cells[b], c) for a, b, c in moves], slices)
        self.work = int(self._starts[-1]) + slices  # vector products in a tick
        # The most products that are summed for one state. Jumps that were merged count singly.
        self.most_terms = 1 + sum(map(len, chain.equal_steps))
        self.most_terms += sum(int(np.bincount(b).max(initial=0)) for _, b, _ in moves[len(chain.equal_steps) :])

        diagonal, self._stay = window.diagonal[self.places], _aligned(slices * LANES)
        self._stay[:size] = diagonal if chain.discrete else (rate - diagonal) / rate
        self._stay[self.edge] = 1
        # A term may start before the first cell, or end after the last.
        self._mass, self._spare = (_aligned((slices + 2) * LANES)[LANES:] for _ in range(2))
        self._sums = _aligned(stops, slices * LANES)
        middle = np.searchsorted(self._starts + np.arange(slices + 1), self.work // 2)
        self._borders = np.array([0, middle, slices] if self.work > _SHARED_TERMS else [0, slices], np.int32)
        self._matrix = [array.ctypes.data for array in (self._stay, self._starts, self._sources, self._chances)]

    @property
    def mass(self) -> Floats:
        return self._mass[: len(self.places)]

    @property
    def sums(self) -> Floats:
        """For each stop, the mass at the ticks so far, each times its weight."""
        return self._sums[:, : len(self.places)]

    def tick(self, weights: Floats, second_core: SecondCore) -> None:
        """One tick for each row of weights. The number of cores changes no bit."""
        parts, counters, kernel = len(self._borders) - 1, np.zeros(COUNTERS, np.int64), tick_kernel()
        arrays = self._mass, self._spare, self._sums, weights, self._borders, counters
        addresses = [*self._matrix, *(array.ctypes.data for array in arrays)]
        job = Job._make([*addresses, parts, len(self._sums), len(weights), 0])
        if shared := parts > 1 and second_core.is_ready:
            # A thread that starts late finds every part taken, and reads only the counters. It keeps them alive.
            second_core.offer(lambda: (kernel(*job._replace(core=1)), self, arrays))
        began = time.perf_counter()
        kernel(*job)
        if parts > 1:
            second_core.learn(shared, self.work * len(weights) / max(time.perf_counter() - began, 1e-9))
        if len(weights) % 2:
            self._mass, self._spare = self._spare, self._mass


def _terms(moves: list[tuple[_Cells, _Cells, Floats]], slices: int) -> tuple[_Cells, _Cells, Floats]:
    """Each slice's first term, and each term's first cell and chances. A move has sources, targets and chances."""
    runs, owners, firsts = [], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for sources, targets, _ in moves:
        owner, lane = targets >> _LANE_BITS, targets & (LANES - 1)
        first = sources - lane
        begins = np.ones(len(sources) + 1, bool)
        begins[1:-1] = (owner[1:] != owner[:-1]) | (first[1:] != first[:-1])
        heads = np.flatnonzero(begins)
        runs.append((np.diff(heads), lane))
        owners.append(owner[heads[:-1]])
        firsts.append(first[heads[:-1]])
    owner = np.concatenate(owners)
    require_memory(8 * (LANES + 4) * len(owner), "the window of the lattice")
    order = np.argsort(owner, kind="stable")
    offsets, table, done = np.empty_like(order), _aligned(len(order) * LANES), 0
    offsets[order] = np.arange(0, len(table), LANES)
    for (lengths, lane), (_, _, chances) in zip(runs, moves, strict=True):
        table[np.repeat(offsets[done : done + len(lengths)], lengths) + lane] = chances
        done += len(lengths)
    starts = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=slices))])
    return starts.astype(np.int32), np.concatenate(firsts)[order].astype(np.int32), table


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    spare = np.zeros(math.prod(shape) + LANES)
    return spare[-spare.ctypes.data // spare.itemsize % LANES :][: math.prod(shape)].reshape(shape)
