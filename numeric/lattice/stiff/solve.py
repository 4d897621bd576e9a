"""Tables for runs of very many ticks, by whichever way is cheaper than ticking."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
from flint import arb

from hopdrift._derive.algebra import Ball, precision
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.model import Field, Quantity, fields_of

from ...table import Results
from ..chain import WORK, Chain, Entries, Envelopes, Request, Space, from_means
from ..functions import SLACK, StateFunction
from ..integrator import DEFAULT_TOLERANCE, rounded_up, solve_lattice
from ..stationary import ball_rates, late_laws, settling_coordinates, values_on, with_residues
from .settled import Settling
from .squaring import laws_by_squaring, squaring_work

_MANY_TICKS, _MANY_TICKS_IN_FIXED_POINT = 2e5, 2e3
_TICKS_WORTH_SETTLING = 1e6
_TICK_OVERHEAD, _FIXED_POINT_COST = 500, 100
_QUICK_WORK, _MOST_WORK = 3e8, 3 * WORK
_SETTLING_WORK, _SETTLING_TICKS = 1.5e9, 6_000  # the wait for a law to settle: the longer of the two
_FIRST_WINDOW, _FEW_STATES, _MOST_STATES = 50, 200, 4_000
_FIRST_WINDOW_WORK, _WINDOW_WORK = 1e9, 3e10  # for a window of an infinite chain; and once little leaves the last
_SMALLEST_SIZE_BITS = 670  # as in the integrator, no size counts as less than about 1e-200
_SQUARING, _SETTLED = "lattice master equation, by squaring its matrix", "stationary law, once the lattice has settled"

Means = Mapping[Field, tuple[Ball, Ball]]  # each field's mean, and the mean of its size
Cells = dict[tuple[Fraction, Quantity], Ball]


def solve_stiff(request: Request, after_refusal: bool = False) -> Results | None:
    """None where ticking is as quick, or neither way applies. Faults of the model are left for the ticks to word.

    `after_refusal` is for a run that was too long although its start was slow, so that it was not tried at first.
    """
    with suppress(InputError, NoAnswerError):
        if _looks_long(request) != after_refusal:
            return _table(request)
    return None


def _looks_long(request: Request) -> bool:
    """From the rates at the start alone, blocked or not, since every request pays for this look."""
    model, rate, start = request.model, 1.0, np.array([request.model.start_state], np.int64)
    if model.clock != "discrete":
        rates = (StateFunction(jump.rate, model.state)(start)[0] for jump in Chain(model).jumps)
        rate = sum(float(own) for own in rates if 0 < own < math.inf)
    latest = max(request.stops, default=0)
    return rate * float(latest) >= (_MANY_TICKS_IN_FIXED_POINT if request.digits else _MANY_TICKS)


def _table(request: Request) -> Results | None:
    asked, entries = request.asked, Entries()
    processes = [_Process(request, absorbing) for absorbing in dict.fromkeys(one.absorbing for one in asked)]
    for process in processes:
        if not (found := process.solve()):
            return None
        entries |= {cell: request.entry(ball) for cell, ball in found.items()}
    methods, lost = [process.method for process in processes], max(process.lost for process in processes)
    if early := [time for time in request.times if any((time.value, one) not in entries for one in asked)]:
        ticked = solve_lattice(request._replace(times=early))
        entries |= {(row.t, one): (row.value, row.error, row.error_kind) for row, one in zip(ticked, cycle(asked))}
        methods, lost = [*methods, ticked.method], max(lost, float(ticked.details["lost mass"]))
    if not (request.digits or all(math.isfinite(value + error) for value, error, _ in entries.values())):
        return None  # past the range of float64
    states = max(process.states or len(process.space.states) for process in processes)
    details = {"lost mass": rounded_up(lost), "states": str(states)}
    return request.table("; ".join(dict.fromkeys(methods)), entries, ticked.notes if early else (), details)


class _Process:
    """The quantities of the process that stops where `absorbing` holds."""

    def __init__(self, request: Request, absorbing: Any) -> None:
        self._model, _, _, self._tol, self._digits = request
        self._quantities = [one for one in dict.fromkeys(request.asked) if one.absorbing == absorbing]
        self._times = sorted(set(request.stops))
        self._given = list(dict.fromkeys(field for one in self._quantities for field in fields_of(one)))
        chain, self._fields = with_residues(self._model, self._given, absorbing)
        self.space = Space(chain, settling_coordinates(chain, self._fields))
        self._bits = request.bits if self._digits else math.ceil(-math.log2(self._tol or DEFAULT_TOLERANCE)) + 1
        self.method, self.lost, self.states = _SQUARING, 0.0, 0

    def solve(self) -> Cells | None:
        """The values at all times, or at least at the last."""
        if self.space.spread(_FEW_STATES) and self._work(self._bits) < _QUICK_WORK:
            return self._squared()
        if not self._digits and self._ticks > _TICKS_WORTH_SETTLING:
            with suppress(NoAnswerError), precision(128):
                if found := self._settled():
                    self.method = _SETTLED
                    return found
        space, size, effort = self.space, _FEW_STATES, _FIRST_WINDOW_WORK
        while not (complete := space.spread(size)) and size < _MOST_STATES and self._repays(self._bits):
            size = min(2 * size, _MOST_STATES)
        if complete:
            return self._squared() if self._repays(self._bits) else None
        self.space, size = Space(space.chain, space.projection), _FIRST_WINDOW
        while not self.space.spread(size) and self._work(self._bits) < min(effort, self._ticking / 8):
            if found := self._squared_on_window():
                return found
            size, effort = 2 * size, _WINDOW_WORK if self.lost < 0.01 else _FIRST_WINDOW_WORK
        return None

    @property
    def _ticks(self) -> float:
        totals = (sum(rate for _, _, rate in moves) for moves in self.space.moves.values())
        return float(self._times[-1]) * (1 if self.space.chain.discrete else max(totals))

    def _work(self, bits: int) -> float:
        return squaring_work(len(self.space.states), self._ticks, bits)

    @property
    def _ticking(self) -> float:
        work = self._ticks * (sum(map(len, self.space.moves.values())) + _TICK_OVERHEAD)
        return work * (_FIXED_POINT_COST if self._digits else 1)

    def _repays(self, bits: int) -> bool:
        return self._work(bits) < min(max(self._ticking, _QUICK_WORK), _MOST_WORK)

    def _measured(self, quantity: Quantity, means: Means) -> tuple[Ball, bool]:
        """The value, and whether it meets the aim. Where terms cancel to 0, that is relative to their size."""
        own = {given: means[field] for given, field in zip(self._given, self._fields, strict=True)}
        ball = from_means(quantity, lambda field: own[field][0], self._model)
        size = ball.abs_lower()
        if ball.contains(0) and not self._digits:
            cancels = quantity.kind not in ("var", "std")
            size = min(own[field][1].abs_lower() for field in fields_of(quantity)) * int(cancels)
        least = arb(2) ** -(self._bits if self._digits else _SMALLEST_SIZE_BITS) * int(ball.contains(0))
        radius = ball.abs_upper() if ball.contains(0) else ball.rad() + size * (0 if self._digits else 2**-53)
        return ball, bool(radius <= max(size, least) * arb(2) ** -self._bits)

    def _squared(self) -> Cells | None:
        """A tiny value takes more bits, as long as they are cheap or were asked for."""
        chain, states, cells = self.space.chain, np.array(self.space.states, np.int64), Cells()
        waiting = self._times
        for bits in self._ever_more_bits():
            with precision(bits + int(self._ticks + 2).bit_length() + 128):
                columns = {field: values_on(field, chain, states) for field in self._fields}
                rates = list(ball_rates(self.space).values())
                missed = []
                for t, (chances, missing) in zip(
                    waiting, laws_by_squaring(rates, chain.discrete, waiting, bits), strict=True
                ):
                    means = {field: _mean(values, chances, missing) for field, values in columns.items()}
                    measured = {(t, one): self._measured(one, means) for one in self._quantities}
                    cells |= {cell: ball for cell, (ball, _) in measured.items()}
                    missed += [] if all(met for _, met in measured.values()) else [t]
                    self.lost = max(self.lost, float(missing.upper()), 1e-300 * (missing != 0))
            if not (waiting := missed):
                return cells
        return None if self._tol or self._digits else cells

    def _squared_on_window(self) -> Cells | None:
        """Paths that leave the explored states are lost, and their envelopes bound what they could add."""
        space, chain, cells, self.lost = self.space, self.space.chain, Cells(), 1.0
        if self._digits or any(field.power for field in self._fields):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            bounds = Envelopes(chain, self._times[-1])
            envelopes = [
                np.ones(1) if field.is_condition else bounds.envelope(StateFunction(field.factor, chain.variables))
                for field in self._fields
            ]
            reach = max(bounds.lost_part(own, self._times[-1], 1e-30) / 1e-30 for own in envelopes)
        if not all(np.isfinite(own).all() for own in envelopes) or not reach < 1e100:
            return None
        bits, inside = self._bits + 30 + int(reach).bit_length(), len(space.moves)
        with precision(bits + int(self._ticks + 2).bit_length() + 128):
            rates = [*ball_rates(space).values(), *[{}] * (len(space.states) - inside)]
            columns = [values_on(field, chain, np.array(space.states[:inside], np.int64)) for field in self._fields]
            laws = laws_by_squaring(rates, chain.discrete, self._times, bits)
            losses = [SLACK * float(arb(sum(chances[inside:], missing)).upper()) + 1e-300 for chances, missing in laws]
            self.lost = max(losses)
            for t, (chances, _), lost in zip(self._times, laws, losses, strict=True):
                means = {}
                for field, values, envelope in zip(self._fields, columns, envelopes, strict=True):
                    mean, scale = _mean(values, chances[:inside], arb(0))
                    means[field] = mean + arb(0, bounds.lost_part(envelope, t, lost)), scale
                for one in self._quantities:
                    cells[t, one], met = self._measured(one, means)
                    if t and not met:
                        return None
        return {(t, one): ball for (t, one), ball in cells.items() if t}

    def _ever_more_bits(self) -> Iterator[int]:
        first = self._bits + 12
        yield first if self._work(first) > _QUICK_WORK / 10 else max(first, 80)
        for bits in (first + 60, first + 250, 2 * first + _SMALLEST_SIZE_BITS + 60):
            if self._repays(bits) if self._tol or self._digits else self._work(bits) < 4 * _QUICK_WORK:
                yield bits

    def _settled(self) -> Cells | None:
        for law, sizes in late_laws(self.space, self._fields, False, patient=False):
            if law.outside < 1e-18 and (settling := Settling(law, self._fields, sizes)).has_small_tails:
                break
        else:
            return None
        work = max(_SETTLING_WORK, _SETTLING_TICKS * len(law.space.states) * (len(law.space.chain.jumps) + 1))
        for near in settling.approach(work, self._times[-1]):
            means = settling.means(near)
            measured = {one: self._measured(one, means) for one in self._quantities}
            # Without a tolerance, a law that is as near as rounding lets it be seen will do.
            if all(met for _, met in measured.values()) or (not self._tol and near.rest < 1e-3 * near.share):
                self.lost, self.states = near.rest, len(law.space.states)
                return {(t, one): ball for t in self._times if t >= near.since for one, (ball, _) in measured.items()}
        return None


def _mean(values: Sequence[Ball], chances: Sequence[Ball], missing: Ball) -> tuple[Ball, Ball]:
    """The missing mass may lie at any state."""
    terms = [chance * value for chance, value in zip(chances, values, strict=True)]
    span = min(value.lower() for value in values).union(max(value.upper() for value in values))
    return sum(terms, missing * span), sum(map(abs, terms), arb(0))
