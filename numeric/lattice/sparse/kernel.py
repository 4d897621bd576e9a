"""Machine code for ticks by a matrix in slices. It depends on a model only through one number.

LLVM builds it in some milliseconds, which is less than importing Numba takes, so there is no cache on disk.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir

from ...machine_code import machine_code
from ..chain import FLUSHED, LANES

_INDEX, _SHORT, _NUMBER = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, LANES)


class Job(NamedTuple):
    """The kernel's arguments: addresses of arrays, then counts.

    Ticks pass down the slices in waves, a tile at a time, so that each tile is still in the cache for the next tick.
    Each tick of a wave lags `reach` slices behind the one before, and its ends move by their slopes.
    """

    chances: Any  # for each slice, vectors: of the chance to stay, and of each regular term
    sources: Any  # for each slice, the first cell of each regular term
    starts: Any  # each slice's first extra term
    extra_chances: Any
    extra_sources: Any
    extra_targets: Any
    sums: Any  # for each stop and cell
    slices: Any
    stops: Any
    reach: Any
    tile: Any
    depth: Any  # the ticks in a wave
    mass: Any  # before the first tick and every second one after it
    spare: Any  # the mass at the other ticks
    weights: Any  # for each tick and stop
    ticks: Any
    first: Any
    first_slope: Any
    end: Any
    end_slope: Any


@cache
def tick_kernel(regular: int) -> Callable[..., None]:
    """Takes a `Job` whose slices each have this many regular terms. It releases Python's lock."""
    address = machine_code(_module(regular), "ticks")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(Job._fields))(address)


class _Builder(ir.IRBuilder):  # type: ignore[misc]
    def at(self, address: Any, index: Any, kind: Any) -> Any:
        return self.gep(self.inttoptr(address, kind.as_pointer()), [index])

    def vector_at(self, address: Any, cell: Any) -> Any:
        return self.bitcast(self.at(address, cell, _NUMBER), _VECTOR.as_pointer())

    def vector(self, address: Any, cell: Any) -> Any:
        return self.load(self.vector_at(address, cell), align=8)

    def index(self, address: Any, place: Any) -> Any:
        return self.sext(self.load(self.at(address, place, _SHORT)), _INDEX)

    def least(self, a: Any, b: Any) -> Any:
        return self.select(self.icmp_signed("<", a, b), a, b)

    def most(self, a: Any, b: Any) -> Any:
        return self.select(self.icmp_signed("<", a, b), b, a)

    def covering(self, length: Any, size: Any) -> Any:
        """How many pieces of a size cover a length."""
        return self.sdiv(self.add(length, self.sub(size, _INDEX(1))), size)

    def multiply_add(self, *vectors: Any) -> Any:
        name = f"llvm.fmuladd.v{LANES}f64"
        known = self.module.globals.get(name)
        return self.call(known or ir.Function(self.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), name), vectors)

    def put(self, mass: Any, address: Any, cell: Any) -> None:
        """Store a vector of mass, without what would soon be denormal."""
        kept = self.select(self.fcmp_ordered(">", mass, _VECTOR([FLUSHED] * LANES)), mass, _VECTOR(None))
        self.store(kept, self.vector_at(address, cell), align=8)

    @contextmanager
    def loop(self, first: Any, end: Any) -> Iterator[Any]:
        """Counts from `first` up to `end`."""
        before, body, after = self.block, self.append_basic_block(), self.append_basic_block()
        self.cbranch(self.icmp_signed("<", first, end), body, after)
        self.position_at_end(body)
        count = self.phi(_INDEX)
        count.add_incoming(first, before)
        yield count
        following = self.add(count, _INDEX(1))
        count.add_incoming(following, self.block)
        self.cbranch(self.icmp_signed("<", following, end), body, after)
        self.position_at_end(after)


def _module(regular: int) -> Any:
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INDEX] * len(Job._fields)), "ticks")
    build, job, zero = _Builder(function.append_basic_block()), Job(*function.args), _INDEX(0)
    span = build.add(build.sub(job.end, job.first), build.mul(job.depth, build.add(job.reach, job.end_slope)))
    tiles = build.covering(span, job.tile)
    with build.loop(zero, build.covering(job.ticks, job.depth)) as wave:
        done = build.mul(wave, job.depth)
        with build.loop(zero, tiles) as tile, build.loop(zero, build.least(job.depth, build.sub(job.ticks, done))) as k:
            front = build.sub(build.add(job.first, build.mul(tile, job.tile)), build.mul(k, job.reach))
            first = build.most(build.add(job.first, build.mul(k, job.first_slope)), build.most(front, zero))
            end = build.least(build.add(front, job.tile), job.slices)
            end = build.least(build.add(job.end, build.mul(k, job.end_slope)), end)
            with build.if_then(build.icmp_signed("<", first, end)):
                _tick(build, job, regular, build.add(done, k), first, end)
    build.ret_void()
    return module


def _tick(build: _Builder, job: Job, regular: int, tick: Any, first: Any, end: Any) -> None:
    """One tick of the slices from `first` up to `end`, and their share of each stop's sum."""
    lanes, odd = _INDEX(LANES), build.trunc(tick, ir.IntType(1))
    old, new = build.select(odd, job.spare, job.mass), build.select(odd, job.mass, job.spare)
    with build.loop(first, end) as piece:
        cell, own = build.mul(piece, lanes), build.mul(piece, _INDEX((regular + 1) * LANES))
        total = build.fmul(build.vector(job.chances, own), build.vector(old, cell))
        for number in range(regular):
            source = build.index(job.sources, build.add(build.mul(piece, _INDEX(regular)), _INDEX(number)))
            chances = build.vector(job.chances, build.add(own, _INDEX((number + 1) * LANES)))
            total = build.multiply_add(chances, build.vector(old, source), total)
        build.put(total, new, cell)
    with build.loop(build.index(job.starts, first), build.index(job.starts, end)) as term:
        cell, arriving = build.index(job.extra_targets, term), build.vector(old, build.index(job.extra_sources, term))
        chances = build.vector(job.extra_chances, build.mul(term, lanes))
        build.put(build.multiply_add(chances, arriving, build.vector(new, cell)), new, cell)
    with build.loop(_INDEX(0), job.stops) as stop:
        weight = build.load(build.at(job.weights, build.add(build.mul(tick, job.stops), stop), _NUMBER))
        with build.if_then(build.fcmp_ordered(">", weight, _NUMBER(0))):
            single = build.insert_element(_VECTOR(None), weight, _SHORT(0))
            weights = build.shuffle_vector(single, single, ir.VectorType(_SHORT, LANES)(None))
            with build.loop(first, end) as piece:
                place = build.vector_at(job.sums, build.mul(build.add(build.mul(stop, job.slices), piece), lanes))
                mass = build.vector(new, build.mul(piece, lanes))
                build.store(build.multiply_add(weights, mass, build.load(place, align=8)), place, align=8)
