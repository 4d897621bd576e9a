"""The dense box of cells that holds a stencil's window, laid out for the kernel."""

import math
from typing import Any

import numpy as np

from ...watch import require_memory
from ..functions import LANES, NO_SPAN, Floats, Integers, aligned_zeros
from .kernel_row import row_kernel
from .shape import Stencil

# Ticks between two trims, by the number of axes. A longer block saves cache misses, and works on a wider rim.
_BLOCK_TICKS = {1: 32, 2: 8, 3: 2, 4: 1}
_LARGE_PLANE_CELLS, _LARGE_PLANE_TICKS = 200_000, 16
# The room on each side of the mass: this share of its extent, and some cells, by the number of axes.
_MARGIN = {1: 1.0, 2: 0.3, 3: 0.15, 4: 0.1}
_LEAST_MARGIN = {1: 512, 2: 24, 3: 4, 4: 1}
_TICKS_BEFORE_FORECAST, _LEAST_DEVIATIONS = 500, 8


class Box:
    """The mass at two successive ticks, and a sum over ticks for each stop, on cells from `corner` on.

    `layers` gives the mass and then the sums, on any box that starts at `corner`. The new box has room around them.
    """

    def __init__(self, stencil: Stencil, corner: Integers, layers: list[Floats], stops: int, tick: int = 0) -> None:
        self.stencil = stencil
        axes, reach = len(corner), stencil.reach
        low, high = _extent(layers)
        self._extent = high - low
        large = axes == 2 and math.prod((high - low).tolist()) > _LARGE_PLANE_CELLS
        block = _LARGE_PLANE_TICKS if large else _BLOCK_TICKS[axes]
        # The kernel reads this far around a span, in whole vectors.
        rim = np.append(reach[:-1], -(-reach[-1] // LANES) * LANES)
        margin = block * reach + _LEAST_MARGIN[axes] + (_MARGIN[axes] * (high - low)).astype(np.int64)
        first, end = _within_walls(stencil, corner + low - margin, corner + high + margin)
        self.corner: Integers = first - rim
        shape = (end - first + 2 * rim).tolist()
        shape[-1] = (-(-shape[-1] // LANES) | 1) * LANES  # an odd pitch spreads the rows over the cache's sets
        self.shape = tuple(shape)
        rows, width = math.prod(shape[:-1]), shape[-1]
        old_bytes = sum(layer.nbytes for layer in layers)
        require_memory(8 * rows * (width * (3 + stops) + 2 * block + 8) + old_bytes, "the window of the lattice")

        self.mass, self.sums = aligned_zeros(2, rows, width), aligned_zeros(stops, rows, width)
        shift = corner - self.corner
        for old, new in zip(layers, [self.mass[tick % 2], *self.sums], strict=False):
            new.reshape(shape)[tuple(map(slice, low + shift, high + shift))] = old[tuple(map(slice, low, high))]
        self.spans = np.zeros((block + 1, 2, rows), np.int64)
        self.spans[0] = _spans(self.mass[tick % 2] > 0)

        places = np.indices((*shape[:-1], 1)).reshape(axes, rows)
        self._stay, self._kinds = self._stay_table(places + self.corner[:, None])
        inner = ((places >= rim[:, None]) & (places < (shape - rim)[:, None]))[:-1].all(axis=0)
        roomy = np.where(inner, [[rim[-1]], [width - rim[-1]]], [[NO_SPAN], [-NO_SPAN]])
        strides = np.array([math.prod(shape[axis + 1 : -1]) for axis in range(axes - 1)], np.int64)
        downs, along = stencil.steps[:, :-1] @ strides, stencil.steps[:, -1]
        moves = [(down, along[downs == down].min(), along[downs == down].max()) for down in set(downs.tolist())]
        allowed = _spans(~np.isnan(self._stay))[:, self._kinds]
        self.bounds = tuple(np.ascontiguousarray(part, np.int64) for part in (allowed, roomy, moves))
        self.row_reach = int(np.abs(downs).max())
        offsets = list(dict.fromkeys([0, *downs.tolist()]))
        self._kernel = row_kernel(tuple(zip(map(offsets.index, downs.tolist()), along.tolist(), strict=True)))
        self._jumps = self.mass.strides[1] * np.array(offsets, np.int64), stencil.rates / stencil.clock_rate

    @property
    def block_updates(self) -> int:
        """About how many cell updates the next block takes."""
        return (len(self.spans) - 1) * int(np.maximum(self.spans[0, 1] - self.spans[0, 0], 0).sum())

    def work(self, weights: Floats) -> tuple[Any, ...]:
        """What the kernel's `sweep` needs. `weights` has a row for each tick and a column for each stop."""
        arrays = self.mass, self.spans, self._stay, self._kinds, self.sums, weights
        return *arrays, self._kernel, *self._jumps, self.row_reach, np.zeros(len(self._kinds))

    def moved(self, tick: int) -> "Box":
        """A box with the same contents and new room around them."""
        layers = [layer.reshape(self.shape) for layer in (self.mass[tick % 2], *self.sums)]
        return Box(self.stencil, self.corner, layers, len(self.sums), tick)

    def foresee_memory(self, ticks_done: int, ticks_left: float) -> None:
        """Refuse now if a low guess at the last box is past the limit. Mass that is free spreads as a square root."""
        if ticks_done >= _TICKS_BEFORE_FORECAST:
            ticks = ticks_done + ticks_left
            in_bulk = _LEAST_DEVIATIONS * np.sqrt(self.stencil.free_variances * ticks)
            extent = np.clip(in_bulk, self._extent, self._extent * math.sqrt(ticks / ticks_done))
            require_memory(3 * 8 * float(extent.prod()), "the window of the lattice, by the end of the run,")

    def _stay_table(self, row_starts: Integers) -> tuple[Floats, Integers]:
        """The chances to stay put along each kind of row, and the kind of each row. Few differ where walls are axes."""
        stencil, width = self.stencil, self.shape[-1]
        slopes = stencil.normals[:, -1:]
        out_of_reach = np.abs(stencil.steps @ stencil.normals.T).max(axis=0)[:, None]
        rise = slopes * (width - 1)
        heights = np.clip(stencil.heights(row_starts), -1 - np.maximum(rise, 0), out_of_reach - np.minimum(rise, 0))
        kinds = np.zeros(heights.shape[1], np.int64)
        examples = kinds[:1]
        for wall in heights:
            key = kinds * (np.ptp(wall) + 1) + wall - wall.min()
            _, examples, kinds = np.unique(key, return_index=True, return_inverse=True)
        cells = len(examples) * width
        require_memory(cells * (16 * len(slopes) + len(stencil.steps) + 40), "the window of the lattice")
        table = aligned_zeros(len(examples), width)
        along_rows = heights[:, examples, None] + slopes[:, None] * np.arange(width)
        table.ravel()[:] = stencil.stay(along_rows.reshape(len(slopes), cells))
        return table, kinds


def _extent(layers: list[Floats]) -> tuple[Integers, Integers]:
    """The first index that holds mass along each axis, and the end."""
    held = layers[0] > 0
    for layer in layers[1:]:
        held |= layer > 0
    others = (tuple(other for other in range(held.ndim) if other != axis) for axis in range(held.ndim))
    places = [np.flatnonzero(held.any(axis=rest)) for rest in others]
    return np.array([found[0] for found in places]), np.array([found[-1] + 1 for found in places])


def _within_walls(stencil: Stencil, first: Integers, end: Integers) -> tuple[Integers, Integers]:
    """The range of cells, less what lies behind the walls that are axes."""
    for normal, clearance in zip(stencil.normals, stencil.clearances, strict=True):
        if np.count_nonzero(normal) == 1:
            axis = np.flatnonzero(normal)[0]
            if normal[axis] > 0:
                first[axis] = max(first[axis], -(clearance // normal[axis]))
            else:
                end[axis] = min(end[axis], clearance // -normal[axis] + 1)
    return first, end


def _spans(flags: Any) -> Integers:
    """For each row, its first flag and the end of its last."""
    ends = flags.argmax(axis=1), flags.shape[1] - flags[:, ::-1].argmax(axis=1)
    return np.where(flags.any(axis=1), ends, [[NO_SPAN], [-NO_SPAN]])
