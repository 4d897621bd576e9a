"""Machine code for ticks by a matrix in slices. One loop serves every model.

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
# The counters that the cores share, each on a cache line of its own: the parts finished, and each part's next tick.
COUNTERS = 3 * LANES


class Job(NamedTuple):
    """The kernel's arguments: addresses of arrays, then counts."""

    stay: int  # for each cell
    starts: int  # each slice's first term
    sources: int  # each term's first cell
    chances: int  # a vector for each term
    mass: int  # before the first tick and every second one after it
    spare: int  # the mass at the other ticks
    sums: int  # for each stop and cell
    weights: int  # for each tick and stop
    borders: int  # each part's first slice, and the number of slices
    counters: int
    parts: int
    stops: int
    ticks: int
    core: int


@cache
def tick_kernel() -> Callable[..., None]:
    """Takes a `Job`. Each core does its own part of a tick, and then the other's unless that has been begun."""
    address = machine_code(_module(), "ticks")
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

    def multiply_add(self, *vectors: Any) -> Any:
        name = f"llvm.fmuladd.v{LANES}f64"
        known = self.module.globals.get(name)
        return self.call(known or ir.Function(self.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), name), vectors)

    @contextmanager
    def loop(self, first: Any, end: Any, carried: list[Any] | None = None) -> Iterator[Any]:
        """Counts from `first` up to `end`. The body may replace the values in `carried`."""
        carried, before = carried or [], self.block
        body, after = self.append_basic_block(), self.append_basic_block()
        self.cbranch(self.icmp_signed("<", first, end), body, after)
        self.position_at_end(body)
        initial = [first, *carried]
        count, *carried[:] = inner = [self.phi(value.type) for value in initial]
        yield count
        final, last = [self.add(count, _INDEX(1)), *carried], self.block
        self.cbranch(self.icmp_signed("<", final[0], end), body, after)
        self.position_at_end(after)
        _, *carried[:] = outer = [self.phi(value.type) for value in initial]
        for joins in (inner, outer):
            for join, old, new in zip(joins, initial, final, strict=True):
                join.add_incoming(old, before)
                join.add_incoming(new, last)


def _module() -> Any:
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INDEX] * len(Job._fields)), "ticks")
    build, job = _Builder(function.append_basic_block()), Job(*function.args)
    zero, one = _INDEX(0), _INDEX(1)
    finished = build.at(job.counters, zero, _INDEX)
    with build.loop(zero, job.ticks) as tick:
        following = build.add(tick, one)
        with build.loop(zero, job.parts) as turn:
            part = build.xor(turn, job.core)
            claim = build.at(job.counters, build.mul(build.add(part, one), _INDEX(LANES)), _INDEX)
            with build.if_then(build.extract_value(build.cmpxchg(claim, tick, following, "seq_cst"), 1)):
                _tick(build, job, tick, build.index(job.borders, part), build.index(job.borders, build.add(part, one)))
                build.atomic_rmw("add", finished, one, "seq_cst")
        # It spins, since waking a thread would take as long as a tick.
        waiting, onward = build.append_basic_block(), build.append_basic_block()
        build.branch(waiting)
        build.position_at_end(waiting)
        early = build.icmp_signed("<", build.load_atomic(finished, "seq_cst", 8), build.mul(following, job.parts))
        build.cbranch(early, waiting, onward)
        build.position_at_end(onward)
    build.ret_void()
    return module


def _tick(build: _Builder, job: Job, tick: Any, first: Any, end: Any) -> None:
    """One tick of the slices from `first` up to `end`, and their share of each stop's sum."""
    lanes, odd = _INDEX(LANES), build.trunc(tick, ir.IntType(1))
    old, new = build.select(odd, job.spare, job.mass), build.select(odd, job.mass, job.spare)
    with build.loop(first, end) as piece:
        cell = build.mul(piece, lanes)
        total = [build.fmul(build.vector(job.stay, cell), build.vector(old, cell))]
        terms = build.index(job.starts, piece), build.index(job.starts, build.add(piece, _INDEX(1)))
        with build.loop(*terms, total) as term:
            arriving = build.vector(old, build.index(job.sources, term))
            total[0] = build.multiply_add(build.vector(job.chances, build.mul(term, lanes)), arriving, total[0])
        kept = build.select(build.fcmp_ordered(">", total[0], _VECTOR([FLUSHED] * LANES)), total[0], _VECTOR(None))
        build.store(kept, build.vector_at(new, cell), align=8)
    slices = build.index(job.borders, job.parts)
    with build.loop(_INDEX(0), job.stops) as stop:
        weight = build.load(build.at(job.weights, build.add(build.mul(tick, job.stops), stop), _NUMBER))
        with build.if_then(build.fcmp_ordered(">", weight, _NUMBER(0))):
            single = build.insert_element(_VECTOR(None), weight, _SHORT(0))
            weights = build.shuffle_vector(single, single, ir.VectorType(_SHORT, LANES)(None))
            with build.loop(first, end) as piece:
                place = build.vector_at(job.sums, build.mul(build.add(build.mul(stop, slices), piece), lanes))
                mass = build.vector(new, build.mul(piece, lanes))
                build.store(build.multiply_add(weights, mass, build.load(place, align=8)), place, align=8)
