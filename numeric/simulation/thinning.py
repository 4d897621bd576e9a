"""Paths of a model whose rates or guards hold t, all advanced together.

On the continuous clock a path proposes jumps at a proved bound on its rates, which holds to the end of a piece of
their courses, and accepts each with the ratio of the rate to the bound (Lewis and Shedler's thinning).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hopdrift._derive.errors import LimitError
from hopdrift._derive.model import Model

from ..lattice.chain import Chain
from ..lattice.functions import SLACK, Floats, Integers, StateFunction
from ..lattice.timed import DEGREE, Interventions, Timetable, at_tick
from ..watch import Progress

_MOST_ROUNDS, _MOST_PROPOSALS = 3_000_000, 3e9
_ROUNDS_BEFORE_JUDGING = 20_000
_MOST_JUMPS_PER_ROUNDING = 1e-6  # the expected jumps between two neighbouring floats of time
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class _Streams:
    """A SplitMix64 stream for each path, so that no path depends on how many others there are."""

    def __init__(self, paths: int, seed: int) -> None:
        self._words = np.random.SeedSequence(seed).generate_state(paths, np.uint64)

    def uniform(self, paths: Integers) -> Floats:
        """Strictly between 0 and 1."""
        self._words[paths] += _GOLDEN
        z = self._words[paths]
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return np.asarray((((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


class _Thinning:
    def __init__(self, model: Model, horizon: float) -> None:
        self._timetable = Timetable(model, Fraction(horizon))
        self.chain = self._timetable.chain
        self._tables: dict[int, tuple[Floats, Floats, Floats]] = {}

    def _table(self, course: int) -> tuple[Floats, Floats, Floats]:
        """The edges of the pieces; the polynomial of each, on -1 to 1; and a bound on each."""
        if course not in self._tables:
            pieces = self._timetable.courses[course].pieces
            rows = np.array([p.coefficients((p.start + p.end) / 2, (p.end - p.start) / 2) for p in pieces])
            bounds = SLACK * (np.abs(rows).sum(axis=1) + [piece.error for piece in pieces])
            self._tables[course] = np.array([0.0, *(float(piece.end) for piece in pieces)]), rows, bounds
        return self._tables[course]

    def propose(self, states: Integers, now: Floats, waits: Floats) -> tuple[Floats, Floats]:
        """The time of each path's next proposal, and the chance that it is each jump."""
        factors, courses = self._timetable.rates(states, now)
        bounds, starts, ends = np.zeros((3, *factors.shape))
        rows = np.zeros((*factors.shape, DEGREE + 1))
        for course in np.flatnonzero(np.bincount(courses.ravel())):
            edges, polynomials, highs = self._table(int(course))
            own = courses == course
            piece = np.searchsorted(edges, now[np.nonzero(own)[0]], "right") - 1
            bounds[own], rows[own] = highs[piece], polynomials[piece]
            starts[own], ends[own] = edges[piece], edges[piece + 1]
            if (highs * np.spacing(edges[1:])).max() * factors[own].max() > _MOST_JUMPS_PER_ROUNDING:
                raise LimitError(
                    "a rate is too high for float64 to place its jumps in time, and the process may explode. "
                    "Bound the rates, or ask for an earlier time"
                )
        total, end = (factors * bounds).sum(axis=1), ends.min(axis=1, initial=math.inf)
        with np.errstate(divide="ignore", over="ignore"):
            then = now - np.log(waits) / total
        inside = then < end
        x = 2 * (then[inside, None] - starts[inside]) / (ends - starts)[inside] - 1
        values = np.polynomial.polynomial.polyval(x, np.moveaxis(rows[inside], -1, 0), tensor=False)
        chances = np.zeros(factors.shape)
        chances[inside] = factors[inside] * np.maximum(values, 0) / total[inside, None]
        return np.minimum(then, end), chances


class _Ticking:
    def __init__(self, model: Model) -> None:
        self.chain = Chain(model.with_time_as_variable())

    def propose(self, states: Integers, now: Floats, _: Floats) -> tuple[Floats, Floats]:
        return now + 1, self.chain.rows(at_tick(states, int(now[0])))[0]


def fill_timed(
    model: Model,
    schedule: Interventions,
    stops: Floats,
    seed: int,
    targets: Sequence[Any],
    integrands: Sequence[Any],
    record: tuple[Any, ...],
) -> int:
    """Write the states and integrals at the stops, and when and where each target first held. Counts the jumps."""
    recorded, hit_times, hit_states, totals, until_hit = record
    paths, width, horizon = len(recorded), len(model.state), float(stops[-1])
    source = _Ticking(model) if model.clock == "discrete" or not horizon else _Thinning(model, horizon)
    chain, streams, progress = source.chain, _Streams(paths, seed), Progress("Simulating")
    states, now, due = np.repeat(chain.start, paths, axis=0), np.zeros(paths), np.zeros(paths, np.int64)
    live = moved = np.arange(paths)
    if len(schedule.starts) > 1:
        edges = np.cumsum(schedule.weights)[:-1]
        states[:, :width] = schedule.starts[np.searchsorted(edges, streams.uniform(live), "right")]
    events = np.array([*map(float, schedule.times), math.inf])
    limits, jumps, rounds, proposals = np.append(stops, math.inf), 0, 0, 0
    functions = [StateFunction(integrand, model.state) for integrand in integrands]
    sums, gains = np.zeros((2, paths, len(functions)))

    @np.errstate(over="ignore", invalid="ignore")  # what has no value is refused where it is read
    def gathered(which: Integers, then: Floats) -> Floats:
        waits = (then - now[which])[:, None]
        return np.asarray(sums[which] + np.where(waits > 0, gains[which] * waits, 0))

    def record_before(which: Integers, then: Floats) -> None:
        while (late := limits[due[which]] < then).any():
            which, then = which[late], then[late]
            recorded[which, due[which]] = states[which, :width]
            if functions:
                totals[which, due[which]] = gathered(which, limits[due[which]])
            due[which] += 1

    def note_hits(which: Integers) -> None:
        for number, condition in enumerate(targets):
            waiting = which[np.isinf(hit_times[which, number])]
            hit = waiting[chain.decided(condition, states[waiting])]
            hit_times[hit, number], hit_states[hit, number] = now[hit], states[hit, :width]

    def meet_events(which: Integers, time: Fraction) -> None:
        note_hits(which)
        states[which] = schedule.moved(time, states[which])

    meet_events(live, Fraction(0))
    while True:
        states[live, width:] = now[live, None]
        for number, function in enumerate(functions):
            gains[moved, number] = function(states[moved, :width])
        note_hits(moved)
        done = (now[live] >= horizon) | (until_hit & np.isfinite(hit_times[live]).all(axis=1))
        record_before(live[done], np.full(done.sum(), math.inf))
        if not len(live := live[~done]):
            return jumps
        then, chances = source.propose(states[live, :width], now[live], streams.uniform(live))
        # A wait has no memory, so one that an event cuts short is simply drawn again. A tick comes before its event.
        upcoming = np.searchsorted(events, now[live], "right")
        is_stopped = (then >= events[upcoming]) & (events[upcoming] <= horizon)
        then[is_stopped], chances[is_stopped & (not chain.discrete)] = events[upcoming[is_stopped]], 0
        record_before(live, then)
        if functions:
            sums[live] = gathered(live, then)
        chosen = (np.cumsum(chances, axis=1) <= streams.uniform(live)[:, None]).sum(axis=1)
        for number in range(len(chain.jumps)):
            own = live[chosen == number]
            states[own] = chain.targets(number, states[own])
        now[live], moved = then, live[(has_jumped := chosen < len(chain.jumps)) | is_stopped]
        for number in np.unique(upcoming[is_stopped]):
            meet_events(live[is_stopped & (upcoming == number)], schedule.times[number])
        jumps, rounds, proposals = jumps + int(has_jumped.sum()), rounds + 1, proposals + len(live)
        progress(share := min(float(then.min()) / horizon, 1.0))
        work = max(rounds / _MOST_ROUNDS, proposals / _MOST_PROPOSALS)
        if rounds > _ROUNDS_BEFORE_JUDGING and work > (1.0 if until_hit else share):
            raise LimitError(
                f"at its pace so far this run is too long: after {rounds:,} proposals a path is at t = {then.min():.6g}"
                ". Ask for fewer paths or an earlier time, and check whether the rates grow without bound"
            )
