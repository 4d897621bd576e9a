"""Machine code for one tick of one row, made from the shape of a model's jumps.

LLVM builds it in some milliseconds, so only the loops around it, which serve every model, need a cache on disk.
Rows are too short for a compiler's own vector loops and their remainders, so the vectors are written out.
"""

from functools import cache
from typing import Any

from llvmlite import ir

from ...machine_code import machine_code
from ..functions import FLUSHED, LANES

_INDEX, _LANE, _NUMBER = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, LANES)
_VECTOR_BYTES = 8 * LANES
# Addresses of the target, the source, the chances to stay, the row offsets and the jumps' chances; then the vectors.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_INDEX] * 6)

Shape = tuple[tuple[int, int], ...]


@cache
def row_kernel(shape: Shape) -> int:
    """For each jump, `shape` has the number of its row offset and its step along the row. Offset 0 is the row itself.

    The code, whose address is returned, sets each cell to the sum of its chance to stay and the jumps' chances,
    each times the mass at its source.
    """
    return machine_code(_row_module(shape), "update_row")


def _row_module(shape: Shape) -> Any:
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, "update_row")
    multiply_add = ir.Function(module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64")
    entry, loop, end = (function.append_basic_block() for _ in range(3))
    build = ir.IRBuilder(entry)
    target, source, stay, offsets, chances, vectors = function.args

    def load(address: Any, shift: int, kind: Any = _VECTOR) -> Any:
        return build.load(build.inttoptr(build.add(address, _INDEX(shift)), kind.as_pointer()), align=8)

    def lanes(first: Any, second: Any, chosen: list[int]) -> Any:
        return build.shuffle_vector(first, second, ir.VectorType(_LANE, LANES)(chosen))

    weights = []
    for jump in range(len(shape)):
        single = build.insert_element(_VECTOR(None), load(chances, 8 * jump, _NUMBER), _LANE(0))
        weights.append(lanes(single, single, [0] * LANES))
    # A load that straddles cache lines is slow, so aligned vectors are carried along the row and shuffled. Only the
    # row's own neighbours are loaded as they lie, which shares the work between the load and the arithmetic units.
    near = _vectors_needed(shape)
    origins = {row: build.sub(source, load(offsets, 8 * row, _INDEX)) for row in near}
    carried = {(row, k): load(origins[row], k * _VECTOR_BYTES) for row in near for k in near[row][:-1]}
    length = build.mul(vectors, _INDEX(_VECTOR_BYTES))
    build.branch(loop)

    build.position_at_end(loop)
    place = build.phi(_INDEX)
    held = {key: build.phi(_VECTOR) for key in carried}
    for row, reach in near.items():
        held[row, reach[-1]] = load(build.add(origins[row], place), reach[-1] * _VECTOR_BYTES)
    total = build.fmul(load(build.add(stay, place), 0), held[0, 0])
    for (row, step), weight in zip(shape, weights, strict=True):
        k, lane = divmod(-step, LANES)
        if not row:
            arriving = load(build.add(source, place), -8 * step)
        elif lane:
            arriving = lanes(held[row, k], held[row, k + 1], [*range(lane, lane + LANES)])
        else:
            arriving = held[row, k]
        total = build.call(multiply_add, [weight, arriving, total])
    # One test clears both what would become denormal and the cells behind a wall, whose chance to stay is NaN.
    kept = build.select(build.fcmp_ordered(">", total, _VECTOR([FLUSHED] * LANES)), total, _VECTOR(None))
    build.store(kept, build.inttoptr(build.add(target, place), _VECTOR.as_pointer()), align=8)

    following = build.add(place, _INDEX(_VECTOR_BYTES))
    place.add_incoming(_INDEX(0), entry)
    place.add_incoming(following, loop)
    for (row, k), first in carried.items():
        held[row, k].add_incoming(first, entry)
        held[row, k].add_incoming(held[row, k + 1], loop)
    build.cbranch(build.icmp_signed("<", following, length), loop, end)
    build.position_at_end(end)
    build.ret_void()
    return module


def _vectors_needed(shape: Shape) -> dict[int, range]:
    """For each row offset, the aligned vectors that hold the sources, counted from the one that is being updated."""
    steps: dict[int, list[int]] = {0: [0]}
    for row, step in shape:
        steps.setdefault(row, []).append(step if row else 0)
    return {row: range(-max(along) // LANES, 1 - min(along) // LANES) for row, along in steps.items()}
