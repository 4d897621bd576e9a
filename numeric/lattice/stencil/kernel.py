"""The compiled loops. Importing this module imports Numba, so do it only for a run that repays that.

They stand in one file because Numba renews a cached function only when the function's own file changes.

A box of cells is stored as rows. Row r holds mass only in its span, from `spans[0, 0, r]` up to `spans[0, 1, r]`.
Ticks come in blocks: `plan` widens the spans by one jump for each tick, so that `sweep` loses nothing over an edge,
and `trim` then cuts them back and counts what it drops. Tick k is held in `mass[k % 2]`.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from ..functions import LANES, NO_SPAN

_BYTES = 8
# The states of an offer of work to the second core. It is an array: the state, then `done`, `ticks` and a row.
OPEN, _POSTED, _TAKEN, _FINISHED, CLOSED = range(5)
_MOST_DROPPED = 1e-6  # in a late tick: the window must not run empty
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_callable_from_kernels: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable


@_intrinsic
def _call(_: Any, _address: Any, numbers: Any) -> Any:
    """Call the machine code at an address with a tuple of integers."""

    def emit(_context: Any, builder: Any, _signature: Any, operands: Any) -> None:
        arguments = cgutils.unpack_tuple(builder, operands[1])
        signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(operands[0], signature.as_pointer()), arguments)

    return numba.void(numba.int64, numbers), emit


@_intrinsic
def _exchange(_: Any, _address: Any, _old: Any, _new: Any) -> Any:
    """Atomically put `new` at an address if it holds `old`. Returns what it held. Earlier writes become visible."""

    def emit(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        address, old, new = operands
        pointer = builder.inttoptr(address, old.type.as_pointer())
        return builder.extract_value(builder.cmpxchg(pointer, old, new, "seq_cst"), 0)

    return numba.int64(numba.int64, numba.int64, numba.int64), emit


@_callable_from_kernels
def plan(spans: Any, allowed: Any, roomy: Any, moves: Any, ticks: int) -> int:
    """Fill in the spans for a block. Returns the cells in the last, or -1 if the box is too small for them."""
    rows = spans.shape[2]
    for tick in range(ticks):
        old_low, old_high, low, high = spans[tick, 0], spans[tick, 1], spans[tick + 1, 0], spans[tick + 1, 1]
        for row in range(rows):
            low[row], high[row] = old_low[row], old_high[row]
        for move in range(len(moves)):
            down, left, right = moves[move, 0], moves[move, 1], moves[move, 2]
            to, origin = np.uint64(max(down, 0)), np.uint64(max(-down, 0))  # unsigned indices let the loop vectorise
            for row in range(np.uint64(max(rows - abs(down), 0))):
                place = np.uint64(row)
                low[to + place] = min(low[to + place], old_low[origin + place] + left)
                high[to + place] = max(high[to + place], old_high[origin + place] + right)
        for row in range(rows):
            start, end = max(low[row], allowed[0, row]), min(high[row], allowed[1, row])
            low[row], high[row] = (start if start < end else NO_SPAN), (end if start < end else -NO_SPAN)
    cells, cramped = 0, False
    for row in range(rows):
        start, end = spans[ticks, 0, row], spans[ticks, 1, row]
        cells += max(end - start, 0)
        cramped |= (start < roomy[0, row]) | (end > roomy[1, row])
    return -1 if cramped else cells


@_callable_from_kernels
def sweep(work: Any, done: int, ticks: int, part: Any) -> None:
    """Do a block of ticks as a wave that passes down the rows once, so that each row is still in cache for the next.

    `part` is the first row and the end row, and for each the reaches by which it moves with every tick.
    """
    mass, spans, stay, kinds, sums, weights, update_row, offsets, chances, reach, _ = work
    first, first_slope, end, end_slope = part
    rows = mass.shape[1]
    pitch = mass.shape[2] * _BYTES
    masses, stays = np.int64(mass.ctypes.data), np.int64(stay.ctypes.data)
    jumps = np.int64(offsets.ctypes.data), np.int64(chances.ctypes.data)
    for front in range(first, end + (ticks - 1) * reach * (1 + end_slope)):
        for tick in range(ticks):
            row = front - tick * reach
            if row < max(first + first_slope * tick * reach, 0) or row >= min(end + end_slope * tick * reach, rows):
                continue
            low, high = spans[tick + 1, 0, row], spans[tick + 1, 1, row]
            if low >= high:
                continue
            low -= low % LANES
            vectors, now = (high - low + LANES - 1) // LANES, done + tick + 1
            source = masses + ((~now & 1) * rows + row) * pitch + low * _BYTES
            target = masses + ((now & 1) * rows + row) * pitch + low * _BYTES
            staying = stays + kinds[row] * pitch + low * _BYTES
            _call(update_row, (target, source, staying, jumps[0], jumps[1], vectors))
            for stop in range(weights.shape[1]):
                weight = weights[now, stop]
                if weight > 0:
                    for cell in range(np.uint64(low), np.uint64(low + vectors * LANES)):
                        sums[stop, row, cell] += weight * mass[now & 1, row, cell]


@_callable_from_kernels
def trim(work: Any, done: int, ticks: int, first: int, end: int) -> None:
    """After a block that ends at tick `done`, cut these rows where their mass ends.

    `drops[row]` gives the mass that each end of a row may drop, and receives what the row dropped.
    """
    mass, spans, drops = work[0], work[1], work[-1]
    for row in range(first, end):
        share = drops[row]
        low, high = spans[ticks, 0, row], spans[ticks, 1, row]
        left = right = 0.0
        while low < high and left + mass[done & 1, row, low] <= share:
            left += mass[done & 1, row, low]
            mass[0, row, low] = mass[1, row, low] = 0.0
            low += 1
        while low < high and right + mass[done & 1, row, high - 1] <= share:
            high -= 1
            right += mass[done & 1, row, high]
            mass[0, row, high] = mass[1, row, high] = 0.0
        spans[0, 0, row], spans[0, 1, row] = (low, high) if low < high else (NO_SPAN, -NO_SPAN)
        drops[row] = left + right


@_callable_from_kernels
def _upper_half(work: Any, done: int, ticks: int, middle: int) -> None:
    """The second core's share. It trims the rows that the wedge does not read, while they are in its own cache."""
    rows, reach = work[1].shape[2], work[-2]
    sweep(work, done, ticks, _part(middle, 1, rows, 0))
    trim(work, done + ticks, ticks, min(middle + ticks * reach, rows), rows)


@_callable_from_kernels
def _shared_block(work: Any, done: int, ticks: int, cells: int, offer: Any) -> None:
    """`sweep` and `trim` on two cores, with the same result to the last bit.

    Each core takes half of the cells, and backs away from the other by one reach a tick. The wedge between comes last.
    """
    spans, state = work[1], np.int64(offer.ctypes.data)
    middle = below = np.int64(0)
    while 2 * below < cells:
        below += max(spans[ticks, 1, middle] - spans[ticks, 0, middle], 0)
        middle += 1
    offer[1], offer[2], offer[3] = done, ticks, middle
    _exchange(state, OPEN, _POSTED)
    sweep(work, done, ticks, _part(0, 0, middle, -1))
    wedge_first, wedge_end = max(middle - ticks * work[-2], 0), min(middle + ticks * work[-2], spans.shape[2])
    trim(work, done + ticks, ticks, np.int64(0), wedge_first)
    if _exchange(state, _POSTED, OPEN) == _POSTED:  # the other core is busy elsewhere
        _upper_half(work, done, ticks, middle)
    else:
        while _exchange(state, _FINISHED, OPEN) != _FINISHED:
            pass
    sweep(work, done, ticks, _part(middle, -1, middle, 1))
    trim(work, done + ticks, ticks, wedge_first, wedge_end)


@_callable_from_kernels
def _part(first: Any, first_slope: int, end: Any, end_slope: int) -> Any:
    """One type for all parts, or Numba would compile `sweep` for each set of constants."""
    return np.int64(first), np.int64(first_slope), np.int64(end), np.int64(end_slope)


def assist(work: Any, offer: Any) -> None:
    """The second core's loop, until the offer is closed. It spins, since waking it would take as long as a block."""
    state = np.int64(offer.ctypes.data)
    found = OPEN
    while found != CLOSED:
        found = _exchange(state, _POSTED, _TAKEN)
        if found == _POSTED:
            _upper_half(work, offer[1], offer[2], offer[3])
            _exchange(state, _TAKEN, _FINISHED)


def run_blocks(work: Any, bounds: Any, done: int, leak: float, survival: Any, most_updates: int, offer: Any) -> Any:
    """Blocks of ticks that each lose at most `leak` a tick, until the last in `survival` or `most_updates`.

    They are shared with `assist` if the offer is open.
    Returns the tick reached, the cell updates, the probability lost, and the cells in the window as `plan` does.
    """
    spans, drops, last = work[1], work[-1], len(survival) - 1
    allowed, roomy, moves = bounds
    updates, dropped, cells = 0, 0.0, 0
    while done < last and updates < most_updates:
        ticks = min(len(spans) - 1, last - done)
        cells = plan(spans, allowed, roomy, moves, ticks)
        if cells < 0:
            break
        # Dropped mass matters only as far as the clock is likely to get further, so late ticks may drop more.
        allowance = ticks * max(leak, leak / max(survival[done + ticks], leak / _MOST_DROPPED))
        held = 0
        for row in range(len(drops)):
            held += spans[ticks, 0, row] < spans[ticks, 1, row]
        drops.fill(allowance / (2 * max(held, 1)))
        if offer[0] == CLOSED:
            sweep(work, done, ticks, _part(0, 0, len(drops), 0))
            trim(work, done + ticks, ticks, np.int64(0), len(drops))
        else:
            _shared_block(work, done, ticks, cells, offer)
        done += ticks
        dropped += drops.sum() * survival[done]
        updates += ticks * max(cells, LANES)
    return done, updates, dropped, cells
