"""The matrix of one tick, laid out for vector instructions.

The cells are states in the order of the lattice's rows, and a slice is a vector of neighbouring cells. A step takes
neighbours to neighbours, so a slice gets what a jump brings it as one term: a vector of chances times a vector of
cells. Each slice has one such regular term for each of the first steps. Extra terms hold the rest, such as where a row
ends or a `to` scatters the cells, and may have a single chance that is not zero. So any matrix has this form.
"""

import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...watch import require_memory
from ..chain import SecondCore, Window, way_giver
from ..functions import LANES, Flags, Floats, Integers, Places
from .kernel import SHARED_WORDS, tick_kernel
from .layout import UNSET, filling_kernel, numbering_kernel

_MOST_REGULAR = 12
_DEPTH, _TILE = 16, 64  # of a wave in ticks, and of a tile in slices
_SHARED_TERMS = 500_000  # a smaller block does not repay waking a thread
_LANE_BITS = LANES.bit_length() - 1


class _Moves(NamedTuple):
    sources: Integers
    targets: Integers
    chances: Floats


class Slices:
    """Mass that moves among the `inside` states of a window. What steps out stays where it lands, on the edge."""

    def __init__(self, window: Window, inside: Flags, rate: float, stops: int) -> None:
        chain = window.chain
        self.places, cells = _numbered(window, inside)  # the place of each cell in the window, and the reverse
        self.edge = np.flatnonzero(~inside.take(self.places))
        size, slices = len(self.places), -(-len(self.places) // LANES)
        # Neighbouring keys are neighbouring cells. The terms are sorted by kind, so that few kernels are needed.
        shifts = [-offset if abs(offset) == 1 else None for offset in window.offsets]
        steps = sorted(chain.equal_steps, key=lambda group: shifts[group[0]] or 2)
        kinds = tuple(shifts[group[0]] for group in steps[:_MOST_REGULAR])
        scattering = [[number] for number, varies in enumerate(chain.varying_moves) if varies]

        stay, diagonal = np.zeros(slices * LANES), window.diagonal.take(self.places)
        stay[:size] = diagonal if chain.discrete else (rate - diagonal) / rate
        stay[self.edge] = 1
        chances, firsts = _aligned(slices, len(kinds) + 1, LANES), np.full((slices, len(kinds)), UNSET, np.int32)
        chances[:, 0] = stay.reshape(slices, LANES)
        left, ends = _filled(window, inside, self.places, cells, rate, [*steps, *scattering], chances, firsts)
        own = np.arange(0, size, LANES, dtype=np.int32)[:, None]
        np.copyto(firsts, own, where=firsts == UNSET)
        starts, extra_chances, extra_firsts, extra_targets = _extra_terms(left, slices)
        # The most products that are summed for one state. A step has one source, and merged jumps count singly.
        arrivals = np.bincount(left.targets[ends[len(steps)] :]).max(initial=0)
        self.most_terms = 1 + sum(map(len, steps)) + int(arrivals)
        self.work = (len(kinds) + 1) * slices + len(extra_firsts)  # vector products in a tick

        spans = firsts - own, extra_firsts - extra_targets
        reach = -(-max(int(np.abs(span).max(initial=1)) for span in spans) // LANES)
        depth = min(max(slices // (4 * reach), 1), _DEPTH)  # a wave must leave room for another behind it
        tile = max(_TILE, reach, min(slices // 24, 6 * _TILE)) if slices > 3 * _TILE else slices + depth * reach
        self._kernel, self._shared, self._sums = tick_kernel(kinds), _aligned(SHARED_WORDS), _aligned(stops, len(stay))
        # A term may start before the first cell, or end after the last.
        self._mass, self._spare = (_aligned((slices + 2) * LANES)[LANES:] for _ in range(2))
        self._arrays = chances, firsts, starts, extra_chances, extra_firsts, extra_targets, self._sums, self._shared
        self._fixed = [*_addresses(*self._arrays), way_giver(), slices, stops, reach, tile, depth]
        self._can_share = slices > 2 * (tile + depth * reach)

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
        waves = partial(self._kernel, *self._fixed, *_addresses(self._mass, self._spare, weights), len(weights))
        if self._can_share and self.work * len(weights) >= _SHARED_TERMS:
            shared, began = second_core.is_ready, time.perf_counter()
            second_core.join(waves) if shared else waves()
            second_core.learn(shared, self.work * len(weights) / max(time.perf_counter() - began, 1e-9))
        else:
            waves()
        if len(weights) % 2:
            self._mass, self._spare = self._spare, self._mass


def _numbered(window: Window, inside: Flags) -> tuple[Integers, Places]:
    size, order, (jumps, pitch) = len(inside), window.order, window.rates.shape
    cells, places, count = np.zeros(size, np.int32), np.empty(size, np.int64), np.zeros(1, np.int64)
    arrays = order, inside, window.rates, window.targets, cells, places, count
    numbering_kernel()(*_addresses(*arrays), size, jumps, pitch)
    return places[: count[0]], cells


def _filled(
    window: Window,
    inside: Flags,
    places: Integers,
    cells: Places,
    rate: float,
    groups: list[list[int]],
    chances: Floats,
    firsts: Places,
) -> tuple[_Moves, list[int]]:
    """Fills in the regular terms. Gives the moves that are left, and where those of each group start."""
    room, count, clock = len(places) * len(groups), np.zeros(1, np.int64), np.array([rate])
    left, ends = _Moves(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)), [0]
    members = np.array([number for group in groups for number in group], np.int64)
    *fixed, member = _addresses(places, cells, inside, window.rates, window.targets, clock, *left, count, members)
    fixed += [len(places), window.rates.shape[1], firsts.shape[1], *_addresses(chances, firsts)]
    for term, group in enumerate(groups):
        filling_kernel()(*fixed, member, len(group), term)
        member += members.itemsize * len(group)
        ends.append(int(count[0]))
    return _Moves._make(array[: ends[-1]] for array in left), ends


def _addresses(*arrays: NDArray[np.generic]) -> list[int]:
    return [array.ctypes.data for array in arrays]


def _extra_terms(moves: _Moves, slices: int) -> tuple[Places, Floats, Places, Places]:
    """Each slice's first term, and each term's chances and the first of its sources and of its targets."""
    sources, targets, chances = moves
    if not len(sources):
        return np.zeros(slices + 1, np.int32), chances, np.zeros(0, np.int32), np.zeros(0, np.int32)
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
