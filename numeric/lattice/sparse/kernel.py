"""Machine code for ticks by a matrix in slices. It depends on a model only through the kinds of its terms.

LLVM builds it in some milliseconds, which is less than importing Numba takes, so there is no cache on disk.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..builder import NUMBER, SHORT, VECTOR, WORD, Array, Builder, Value
from ..functions import FLUSHED, LANES

# What threads share, each on a cache line: the waves begun, then the tiles done by the even and by the odd waves.
SHARED_WORDS = 3 * LANES


class Job(NamedTuple):
    """The kernel's arguments: addresses and counts.

    Ticks pass down the slices in waves, a tile at a time, so that each tile is still in the cache for the next tick.
    Each tick of a wave lags `reach` slices behind the one before. Two threads may run one job: each takes the next
    wave, and stays behind the wave before it.
    """

    chances: Any  # for each slice, vectors: of the chance to stay, and of each regular term
    shifts: Any  # for each slice and regular term, from its cells to their sources
    starts: Any  # each slice's first extra term
    extra_chances: Any
    extra_sources: Any
    extra_targets: Any
    sums: Any  # for each stop and cell
    shared: Any  # zeros
    give_way: Any  # a function that lets another thread run
    slices: Any
    stops: Any
    reach: Any
    tile: Any
    depth: Any  # the ticks in a wave
    mass: Any  # before the first tick and every second one after it
    spare: Any  # the mass at the other ticks
    weights: Any  # for each tick and stop
    ticks: Any


@cache
def tick_kernel(sides: tuple[int | None, ...]) -> Callable[..., None]:
    """Takes a `Job`. For each regular term, `sides` says if its source is always the cell before (-1) or after (1)."""
    build = Builder(len(Job._fields))
    job = Job(*build.arguments)
    shared, lag = Array(job.shared, WORD), (job.depth * job.reach).pieces(job.tile) + 1
    tiles = (job.slices + (job.depth - 1) * job.reach).pieces(job.tile)
    with build.until(lambda: build.add_atomically(shared, 0, 1), lambda wave: wave * job.depth > job.ticks - 1) as wave:
        done, own = wave * job.depth, ((wave & 1) + 1) * LANES
        with build.count(0, tiles) as (tile,):
            ahead, needed = build.word(3 * LANES) - own, (wave - 1) * tiles + (tile + lag).at_most(tiles)
            with build.until(lambda: build.load_atomically(shared, ahead), lambda seen: seen > needed - 1):
                build.call(job.give_way)
            with build.count(0, job.depth.at_most(job.ticks - done)) as (k,):
                front = tile * job.tile - k * job.reach
                first, end = front.at_least(0), (front + job.tile).at_most(job.slices)
                with build.when(first < end):
                    _tick(build, job, sides, done + k, first, end)
            build.store_atomically(shared, own, wave * tiles + tile + 1)
    return build.compiled()


def _tick(build: Builder, job: Job, sides: tuple[int | None, ...], tick: Value, first: Value, end: Value) -> None:
    """One tick of the slices from `first` up to `end`, and their share of each stop's sum."""
    odd = (tick & 1) > 0
    old, new = Array(job.spare.where(odd, job.mass), VECTOR), Array(job.mass.where(odd, job.spare), VECTOR)
    chances, sums = Array(job.chances, VECTOR), Array(job.sums, VECTOR)

    def put(cell: Value, mass: Value) -> None:
        new[cell] = mass.where(mass > FLUSHED, 0.0)  # without what would soon be denormal

    # A load that straddles cache lines is slow, so a neighbour comes from the vectors that are carried along.
    with build.count(first, end, old[(first - 1) * LANES], old[first * LANES]) as carried:
        piece, before, here = carried
        after, own = old[(piece + 1) * LANES], piece * ((len(sides) + 1) * LANES)
        total = chances[own] * here
        for number, side in enumerate(sides):
            if side is None:
                arriving = old[piece * LANES + Array(job.shifts, SHORT)[piece * len(sides) + number]]
            else:
                arriving = before.joined(here, LANES - 1) if side < 0 else here.joined(after, 1)
            total = total.plus_product(chances[own + (number + 1) * LANES], arriving)
        put(piece * LANES, total)
        carried[1:] = here, after
    starts = Array(job.starts, SHORT)
    with build.count(starts[first], starts[end]) as (term,):
        cell, arriving = Array(job.extra_targets, SHORT)[term], old[Array(job.extra_sources, SHORT)[term]]
        put(cell, new[cell].plus_product(Array(job.extra_chances, VECTOR)[term * LANES], arriving))
    with build.count(0, job.stops) as (stop,):
        weight = Array(job.weights, NUMBER)[tick * job.stops + stop]
        with build.when(weight > 0.0):
            weights, offset = weight.in_all_lanes(), stop * job.slices * LANES
            with build.count(first, end) as (piece,):
                cell = piece * LANES
                sums[offset + cell] = sums[offset + cell].plus_product(weights, new[cell])
