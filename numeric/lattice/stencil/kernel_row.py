"""Machine code for one tick of one row, made from the shape of a model's jumps.

LLVM builds it in some milliseconds, so only the loops around it, which serve every model, need a cache on disk.
Rows are too short for a compiler's own vector loops and their remainders, so the vectors are written out.
"""

from functools import cache

from ..builder import NUMBER, VECTOR, WORD, Array, Builder
from ..functions import FLUSHED, LANES

Shape = tuple[tuple[int, int], ...]


@cache
def row_kernel(shape: Shape) -> int:
    """For each jump, `shape` has the number of its row offset and its step along the row. Offset 0 is the row itself.

    The code, whose address is returned, sets each cell to the sum of its chance to stay and the jumps' chances,
    each times the mass at its source.
    """
    build = Builder(6)
    target, source, stay, offsets, chances, vectors = build.arguments  # five addresses and a count
    weights = [Array(chances, NUMBER)[jump].in_all_lanes() for jump in range(len(shape))]
    # A load that straddles cache lines is slow, so aligned vectors are carried along the row and shuffled. Only the
    # row's own neighbours are loaded as they lie, which shares the work between the load and the arithmetic units.
    near = _vectors_needed(shape)
    rows = {row: Array(source - Array(offsets, WORD)[row], VECTOR) for row in near}
    kept = [(row, k) for row in near for k in near[row][:-1]]
    with build.count(0, vectors, *(rows[row][k * LANES] for row, k in kept)) as carried:
        cell, held = carried[0] * LANES, dict(zip(kept, carried[1:], strict=True))
        held |= {(row, reach[-1]): rows[row][cell + reach[-1] * LANES] for row, reach in near.items()}
        total = Array(stay, VECTOR)[cell] * held[0, 0]
        for (row, step), weight in zip(shape, weights, strict=True):
            k, lane = divmod(-step, LANES)
            if not row:
                arriving = Array(source, VECTOR)[cell - step]
            else:
                arriving = held[row, k].joined(held[row, k + 1], lane) if lane else held[row, k]
            total = total.plus_product(weight, arriving)
        # One test clears both what would become denormal and the cells behind a wall, whose chance to stay is NaN.
        Array(target, VECTOR)[cell] = total.where(total > FLUSHED, 0.0)
        carried[1:] = (held[row, k + 1] for row, k in kept)
    return build.address()


def _vectors_needed(shape: Shape) -> dict[int, range]:
    """For each row offset, the aligned vectors that hold the sources, counted from the one that is being updated."""
    steps: dict[int, list[int]] = {0: [0]}
    for row, step in shape:
        steps.setdefault(row, []).append(step if row else 0)
    return {row: range(-max(along) // LANES, 1 - min(along) // LANES) for row, along in steps.items()}
