"""The law at a list of times of a model whose rates or guards hold t."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Model, written_out

from ..chain import STEP_OVERHEAD, Budget, Chain, check_window, padded
from ..functions import SLACK, UNIT_ROUNDOFF, Floats, Integers, tree_sum
from ..snapshot import Outcome, Snapshot, snapshot_of
from .course import DEGREE
from .schedule import Interventions, pooled
from .step import series_step
from .timetable import Timetable, at_tick

_MOST_TICKS = 32.0  # the fastest state's expected jumps in one step
_MOST_SWING = 1.0  # how many of those may be owed to the change of the rates. More would cancel in the series
_STEP_LOSS = 1e-19
_TICK_LOSS = 1e-30
_AN_INSTANT = Fraction(1, 2**40)  # a state that is reached at the last time still needs its rates


def evolve_timed(model: Model, times: Sequence[Fraction], absorbing: Any = sp.false) -> Iterator[Snapshot]:
    """A snapshot at each distinct time, earliest first. Its states end in a column for t, and it holds no rates."""
    schedule = Interventions(model, absorbing)
    for family in (plain := written_out(schedule.model)).families:
        cause = "timed events or mixed starts" if model.staging else "rates and guards that change in time"
        raise NoAnswerError(
            f"the infinite family of {family} is not solved with {cause}. Give its range an end, or use `simulate`"
        )
    stops = sorted({*times, *(time for time in (*schedule.times, Fraction(0)) if time <= max(times))})
    snapshots = (_by_ticks if model.clock == "discrete" else _by_steps)(plain, schedule, stops, absorbing, Budget())
    return (snapshot for snapshot in snapshots if snapshot.t in times)


def _by_ticks(
    model: Model, schedule: Interventions, times: list[Fraction], absorbing: Any, budget: Budget
) -> Iterator[Snapshot]:
    chain = Chain(model.with_time_as_variable(), absorbing)
    states, past, tick = at_tick(schedule.starts, 0), Outcome(schedule.weights, schedule.dropped, 2), 0
    for t in times:
        while tick < t:
            rates, stay = chain.rows(states)
            targets = [chain.targets(number, states[own > 0]) for number, own in enumerate(rates.T)]
            shares = [past.mass * stay, *((past.mass * own)[own > 0] for own in rates.T)]
            states, mass, roundings = pooled(places := np.concatenate([states, *targets]), np.concatenate(shares))
            kept = mass > _TICK_LOSS
            past = Outcome(mass[kept], past.lost + float(mass[~kept].sum()), past.roundings + roundings + 2)
            states, tick = at_tick(states[kept, :-1], tick + 1), tick + 1
            check_window(len(states), sum(chain.fixed_moves.shape))
            budget.spend(1, work := 30 * STEP_OVERHEAD + 300 * len(places))
            budget.foresee(float(times[-1] - tick), work, len(states))
        states, mass, roundings = pooled(schedule.moved(t, states), past.mass)
        past = Outcome(mass, past.lost, past.roundings + roundings - 1)
        # At t = 0 a mixture has its roundings and its loss too.
        yield replace(snapshot_of(t or Fraction(1), states, np.zeros((len(states), 0)), past), t=t)


class _Window:
    """The states found so far. One that is not explored has no rates: it keeps what reaches it, as lost mass."""

    def __init__(self, timetable: Timetable) -> None:
        self._timetable, chain = timetable, timetable.chain
        self._places: dict[tuple[int, ...], int] = {}
        self.states, self.explored = chain.start[:0], np.zeros(0, bool)
        self.factors = np.zeros((0, len(chain.jumps)))
        self.courses, self._targets = np.zeros((2, 0, len(chain.jumps)), np.int64)

    def holding(self, states: Integers, masses: Floats, now: Fraction) -> tuple[Floats, float]:
        """These masses on the window, which grows to explore their states, and a bound on the rounding."""
        self.explore(places := self._locate(states), now, 0)
        mass = np.bincount(places, masses, len(self.states)).astype(float)
        return mass, UNIT_ROUNDOFF * int(np.bincount(places).max() + 1) * (len(places) > 1)

    def explore(self, places: Integers, now: Fraction, layers: int) -> None:
        """Explore these states, and `layers` more along the jumps that can happen now."""
        timetable = self._timetable
        for _ in range(layers + 1):
            places = np.unique(places[~self.explored[places]])
            factors, courses = timetable.rates(self.states[places], np.full(len(places), float(now)))
            self.factors[places], self.courses[places], self.explored[places] = factors, courses, True
            active = [c for c in np.unique(courses) if timetable.courses[c].after(now).is_positive]
            found = [places[:0]]
            for number, own in enumerate(factors.T):
                targets = self._locate(timetable.chain.targets(number, self.states[places[own > 0]]))
                self._targets[places[own > 0], number] = targets
                found.append(targets[np.isin(courses[own > 0, number], active)])
            places = np.concatenate(found)
        jumps, sources = np.nonzero(self.factors.T)
        size, ones = len(self.states), np.ones(len(jumps))
        cells = np.concatenate([self._targets[sources, jumps], sources]), np.tile(jumps * size + sources, 2)
        self.flows = sparse.csr_array((np.concatenate([ones, -ones]), cells), shape=(size, self.factors.size))

    def _locate(self, states: Integers) -> Integers:
        known = self._places
        places = np.array([known.setdefault(key, len(known)) for key in map(tuple, states.tolist())], np.int64)
        check_window(len(known), 4 * self.factors.shape[1] + 40)
        for name in ("states", "explored", "factors", "courses", "_targets"):
            setattr(self, name, padded(getattr(self, name).T, len(known)).T)
        self.states[places] = states
        return places


def _by_steps(
    model: Model, schedule: Interventions, times: list[Fraction], absorbing: Any, budget: Budget
) -> Iterator[Snapshot]:
    timetable = Timetable(model, times[-1] + _AN_INSTANT * (times[-1] in (0, *schedule.times)), absorbing)
    window, now, length = _Window(timetable), Fraction(0), times[-1]
    (mass, error), lost, layers = window.holding(schedule.starts, schedule.weights, now), schedule.dropped, 1
    for t in times:
        while now < t:
            step, rates, errors, clock = _next_step(timetable, window, now, min(t - now, 2 * length))
            after, own, terms = series_step(mass, rates, errors, window.flows, clock)
            budget.spend(terms, work := terms * (3 * STEP_OVERHEAD + rates.size))
            steps_left = float(times[-1] - now) / float(step) if clock > _MOST_TICKS / 4 else 1
            budget.foresee(terms * min(steps_left, budget.steps), work / terms, len(mass))
            leaving = after * ~window.explored
            if leaving.sum() > _STEP_LOSS:
                window.explore(np.flatnonzero(leaving > _STEP_LOSS / (2 * len(mass))), now, layers)
                mass, layers = padded(mass, len(window.states)), min(2 * layers, 8)
                continue
            mass, lost, error = after * window.explored, lost + float(leaving.sum()), error + own
            now, length = now + step, max(step, length) if clock < _MOST_TICKS / 4 else step
        if t in schedule.times:
            mass, own = window.holding(schedule.moved(t, window.states[mass > 0]), mass[mass > 0], now)
            error += own
        yield _snapshot(t, window, mass, lost, error)


def _next_step(
    timetable: Timetable, window: _Window, now: Fraction, longest: Fraction
) -> tuple[Fraction, Floats, Floats, float]:
    """A step within one piece of every course, with the rates as `series_step` takes them."""
    used, places = np.unique(window.courses.T, return_inverse=True)
    places, factors = places.reshape(window.courses.T.shape), window.factors.T
    pieces = [timetable.courses[course].after(now) for course in used]
    step = min([longest, *(piece.end - now for piece in pieces)])
    while True:
        table = float(step) * np.array([piece.coefficients(now, step) for piece in pieces]).reshape(-1, DEGREE + 1)
        clock = float((factors * np.abs(table[:, 0])[places]).sum(axis=0).max())
        swing = float((factors * (np.abs(table[:, 1:]) @ (1 / np.arange(2, DEGREE + 2)))[places]).sum(axis=0).max())
        if clock <= _MOST_TICKS and swing <= _MOST_SWING:
            break
        step = Fraction(float(step) * 0.9 / max(clock / _MOST_TICKS, min(swing / _MOST_SWING, 16) ** 0.5))
    orders = 1 + int(np.flatnonzero(table.any(axis=0)).max(initial=0))
    errors = float(step) * np.array([piece.error for piece in pieces])
    return step, table.T[:orders, places] * factors, errors[places] * factors, clock


def _snapshot(t: Fraction, window: _Window, mass: Floats, lost: float, error: float) -> Snapshot:
    held = mass > 0
    total, states = tree_sum(mass[held]), at_tick(window.states[held], 0)
    # The error may hide lost mass. Normalising at most doubles it.
    lost = SLACK * (lost + error * (not window.explored.all())) + 1e-300
    misplaced = SLACK * 2 * error / total
    return Snapshot(t, states, np.zeros((len(states), 0)), mass[held] / total, lost, 2 * UNIT_ROUNDOFF, misplaced)
