"""Machine code that numbers a window's cells and fills their slices. It is the same for every model."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..functions import LANES
from .builder import FLAG, NUMBER, SHORT, WORD, Array, Builder

UNSET = -(2**31)


class Numbering(NamedTuple):
    """Lists the states that are inside or one jump from there. Arrays are given by their addresses."""

    order: Any
    inside: Any
    rates: Any  # for each jump and place
    targets: Any
    cells: Any  # zeros; receives the cell of each place that has one
    places: Any  # receives the place of each cell
    count: Any  # a zero; receives the number of cells
    size: Any
    jumps: Any
    pitch: Any  # from one jump's entries to the next


class Filling(NamedTuple):
    """Enters one group of jumps that share their targets, as one regular term of each slice."""

    places: Any
    cells: Any
    inside: Any
    rates: Any
    targets: Any
    clock: Any  # an array that holds its rate
    left_sources: Any  # these three receive the moves that do not fit the regular terms
    left_targets: Any
    left_chances: Any
    count: Any  # of those so far
    size: Any
    pitch: Any
    terms: Any  # the regular terms of a slice
    chances: Any  # as in the ticks' job
    sources: Any  # as there, and UNSET where any would do
    group: Any  # an array of the jumps' numbers
    members: Any
    term: Any  # past the regular terms, every move is left


@cache
def numbering_kernel() -> Callable[..., None]:
    build = Builder(len(Numbering._fields))
    job = Numbering(*build.arguments)
    inside, cells, count = Array(job.inside, FLAG), Array(job.cells, SHORT), Array(job.count, WORD)
    with build.count(0, job.size) as (place,), build.when(inside[place] > 0):
        cells[place] = 1
        with build.count(0, job.jumps) as (jump,):
            entry = jump * job.pitch + place
            with build.when(Array(job.rates, NUMBER)[entry] > 0.0):
                cells[Array(job.targets, SHORT)[entry]] = 1
    with build.count(0, job.size) as (rank,):
        place = Array(job.order, WORD)[rank]
        with build.when(cells[place] > 0):
            cell = count[0]
            cells[place], Array(job.places, WORD)[cell], count[0] = cell, place, cell + 1
    return build.compiled()


@cache
def filling_kernel() -> Callable[..., None]:
    build = Builder(len(Filling._fields))
    job = Filling(*build.arguments)
    rates, group, sources = Array(job.rates, NUMBER), Array(job.group, WORD), Array(job.sources, SHORT)
    count, clock, first = Array(job.count, WORD), Array(job.clock, NUMBER)[0], group[0] * job.pitch
    with build.count(0, job.size) as (source,):
        place = Array(job.places, WORD)[source]
        with build.when(Array(job.inside, FLAG)[place] > 0):
            total, possible = build.variable(rates[first + place]), build.variable(first + place)
            with build.count(1, job.members) as (member,):  # the first jump need not be the one that is possible
                entry = group[member] * job.pitch + place
                total[0], possible[0] = total[0] + rates[entry], entry.where(rates[entry] > 0.0, possible[0])
            with build.when(total[0] > 0.0):
                target, chance = Array(job.cells, SHORT)[Array(job.targets, SHORT)[possible[0]]], total[0] / clock
                piece, lane, is_left = target // LANES, target & (LANES - 1), build.variable(build.word(1))
                with build.when(job.term < job.terms):
                    slot = piece * job.terms + job.term
                    with build.when(sources[slot].equals(UNSET)):
                        sources[slot] = source - lane
                    with build.when(sources[slot].equals(source - lane)):
                        Array(job.chances, NUMBER)[(slot + piece + 1) * LANES + lane], is_left[0] = chance, 0
                with build.when(is_left[0] > 0):
                    end = count[0]
                    Array(job.left_sources, WORD)[end], Array(job.left_targets, WORD)[end] = source, target
                    Array(job.left_chances, NUMBER)[end], count[0] = chance, end + 1
    return build.compiled()
