"""Tables that hold expressions, from a method that knows single quantities only."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import mpmath
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import TIME, Ball, bits_for, precision, substitute
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import GROWTH, LATE_GROWTH, LINEAR_NOISE, Model, Quantity, least_exact

from ..arithmetic import above, enclosed
from ..table import Results, Row, merged
from ..times import Time
from .enclosure import UndecidedError, at_values, limit_of

# A table of single quantities, with so many decimal digits more than the user asked for.
Compute = Callable[[Sequence[Quantity], Sequence[Time], int], Results]
# The last resort. It is told whether the expression is known to be continuous in its parts.
Exactly = Callable[[Quantity, Time, bool], Row]

# By l'Hopital's rule, a kind that diverges (or vanishes at t = 0) goes as (factor * rate * t)**power.
_GROWTH = {kind: (*rate, sp.S.One) for kind, rate in LATE_GROWTH.items()} | {"std": (*GROWTH["var"], sp.S.Half)}
_SMALL = sp.Symbol("<small>", positive=True)  # t is its square, or its inverse square
_SPARE_BITS_SPENT = 12  # of those that the parts have beyond their digits, so that one pass is usually enough


class Aim(NamedTuple):
    """The accuracy that the whole expression must have, and how often its parts may be computed."""

    digits: int | None = None
    tol: float | None = None
    attempts: int = 1

    def missing_digits(self, ball: Ball) -> float:
        if ball.is_exact() or not (self.digits or self.tol):
            return 0
        if ball.contains(0):
            return math.inf
        wanted = arb(self.tol) if self.tol else arb(2) ** (_SPARE_BITS_SPENT - bits_for(self.digits or 0))
        error = ball.rad() / ball.abs_lower() + (2.0**-52 if self.tol else 0)
        return 0 if error <= wanted else float((error / wanted).log() / math.log(10)) + 1


def with_expressions(
    compute: Compute,
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    aim: Aim,
    exactly: Exactly | None = None,
) -> Results:
    if not any(quantity.parts for quantity in quantities):
        return compute(quantities, times, 0)
    source = _Source(compute, model, aim, exactly)
    # One run serves all finite times. At t = inf a part may be refused, and its expression still have a limit.
    source.fetch([leaf for quantity in quantities for leaf in quantity.leaves], [t for t in times if t.finite], 0)
    columns = [source.column(one, times) if one.parts else source.fetch([one], times, 0) for one in quantities]
    tables = source.tables or [Results(model, "limit of the whole formula", (), aim.digits)]
    table = merged(tables, (row for rows in zip(*columns, strict=True) for row in rows))
    return replace(table, method="; ".join(dict.fromkeys(table.method.split("; "))), digits=table.digits and aim.digits)


class _Source:
    def __init__(self, compute: Compute, model: Model, aim: Aim, exactly: Exactly | None) -> None:
        self._compute, self._model, self._aim, self._exactly = compute, model, aim, exactly
        self._rows: dict[tuple[Quantity, Time, int], Row] = {}
        self.tables: list[Results] = []

    def fetch(self, quantities: Sequence[Quantity], times: Sequence[Time], more: int) -> list[Row]:
        """Rows of single quantities. None is computed twice."""
        distinct = list(dict.fromkeys(quantities))
        if new := [t for t in dict.fromkeys(times) if any((one, t, more) not in self._rows for one in distinct)]:
            self.tables.append(table := self._compute(distinct, new, more))
            self._rows.update(zip(((one, t, more) for t in new for one in distinct), table, strict=True))
        return [self._rows[one, t, more] for t in times for one in quantities]

    def column(self, quantity: Quantity, times: Sequence[Time]) -> list[Row]:
        """An expression at each time, with its parts tightened until it meets the aim."""
        found: dict[Time, Row] = {}
        misses: dict[Time, tuple[NoAnswerError, bool]] = {}
        waiting, more = list(dict.fromkeys(times)), 0
        for _ in range(self._aim.attempts):
            try:
                self.fetch(quantity.leaves, [time for time in waiting if time.finite], more)
            except NoAnswerError:
                break  # the parts can be no tighter
            lacking: dict[Time, float] = {}
            for time in waiting:
                try:
                    ball, rows = self._ball(quantity, time, more)
                except UndecidedError as error:
                    misses[time], lacking[time] = (error, False), math.inf
                except NoAnswerError as error:
                    misses.setdefault(time, (error, False))
                else:
                    # No precision tightens what the rate equations' integrator gives.
                    is_final = any(row.theory == LINEAR_NOISE and row.error_kind == "estimate" for row in rows)
                    if not is_final and (missing := self._aim.missing_digits(ball)):
                        misses[time], lacking[time] = (self._miss(ball), True), missing
                    else:
                        with located(f"{quantity.text} at t = {time.text}"):
                            found[time] = self._row(quantity, time, ball, rows)
            if not (waiting := list(lacking)):
                break
            unknown = 3 * more + (15 if self._aim.digits else 3)
            more += max(math.ceil(missing) if missing < math.inf else unknown for missing in lacking.values())
        return [found.get(time) or self._last_resort(quantity, time, *misses[time]) for time in times]

    def _miss(self, ball: Ball) -> NoAnswerError:
        aim = f"the tolerance {self._aim.tol:g}" if self._aim.tol else f"{self._aim.digits} digits"
        value, error = (mpmath.nstr(number, 3) for number in enclosed(ball))
        cause = "It may be 0, which has no relative accuracy" if ball.contains(0) else "Its parts can be no tighter"
        remedy = "`solve` without --tol or --digits gives it with its error"
        return NoAnswerError(f"it is {value} with an error of {error}, which misses {aim}. {cause}. {remedy}")

    def _last_resort(self, quantity: Quantity, time: Time, miss: NoAnswerError, continuous: bool) -> Row:
        if self._exactly is not None and (continuous or isinstance(miss, UndecidedError) or not time.finite):
            with suppress(NoAnswerError):
                return self._exactly(quantity, time, continuous)
        raise NoAnswerError(f"{quantity.text} at t = {time.text}: {miss}")

    def _ball(self, quantity: Quantity, time: Time, more: int) -> tuple[Ball, list[Row]]:
        whole = at_values(quantity.arguments[0], self._model.values)
        if time.finite and (time.value or self._exactly is None or self._model.clock == "discrete"):
            rows = {name: self.fetch([part], [time], more)[0] for name, part in quantity.parts}
            return self._enclosed(whole, rows, more, {TIME: sp.Rational(time.value)})
        clock = _SMALL**2 if time.finite else _SMALL**-2
        rows, meanings = {}, {TIME: clock}
        for name, part in quantity.parts:
            rows[name], is_rate = self._leading(part, time, more)
            if is_rate:
                _, factor, power = _GROWTH[part.kind]
                meanings[name] = (factor * name) ** power * clock**power
        return self._enclosed(substitute(whole, meanings), rows, more, {})

    def _leading(self, part: Quantity, time: Time, more: int) -> tuple[Row, bool]:
        """The part's limit; or its rate's, if it diverges at t = inf or vanishes at t = 0."""
        if part.late or part.kind not in _GROWTH or (time.finite and part.kind == "cumulant"):
            return self.fetch([part], [time], more)[0], False
        if part.along and (part.kind == "std" or TIME in part.along):  # its rate is not the derivative's
            return self.fetch([part], [time], more)[0], False
        kind = _GROWTH[part.kind][0]
        rate = replace(part, kind=kind, text=part.text.replace(part.kind, kind, 1))
        with suppress(NoAnswerError):  # the search for a limit that is not there would be long
            if part.kind == "cumulant" and abs((row := self.fetch([rate], [time], more)[0]).value) > row.error:
                return row, True
        try:
            (row,) = self.fetch([part], [time], more)
        except NoAnswerError:
            if not time.finite:
                with suppress(NoAnswerError):
                    return self.fetch([rate], [time], more)[0], True
            raise
        if (row.value == row.error == 0) if time.finite else mpmath.isinf(row.value):
            with suppress(NoAnswerError):
                return self.fetch([rate], [time], more)[0], True
        return row, False

    def _enclosed(
        self, whole: sp.Expr, rows: dict[sp.Symbol, Row], more: int, known: dict[sp.Symbol, sp.Expr]
    ) -> tuple[Ball, list[Row]]:
        infinite = {name: row for name, row in rows.items() if mpmath.isinf(row.value)}
        inverses = {name: sp.Symbol(f"1/{name}", positive=True) for name in infinite}
        whole = substitute(whole, {name: (1 if infinite[name].value > 0 else -1) / e for name, e in inverses.items()})
        vanishing = [name for name in (_SMALL, *inverses.values()) if whole.has(name)]
        with precision(bits_for((self._aim.digits or 17) + more) + 64):
            balls = {name: arb(row.value) + arb(0, row.error) for name, row in rows.items() if name not in infinite}
            balls |= {name: arb(value.p) / value.q for name, value in known.items()}
            return limit_of(whole, balls, vanishing), list(rows.values())

    def _row(self, quantity: Quantity, time: Time, ball: Ball, parts: Sequence[Row]) -> Row:
        value, error = enclosed(ball) if ball.is_finite() else (mpmath.mpf(float(ball)), mpmath.mpf(0))
        if not self._aim.digits:
            value = float(ball)
            if ball.is_finite() and (math.isinf(value) or not (abs(value) > 1e-300 or ball.contains(0))):
                raise NoAnswerError("it is past the range of float64. Use --digits")
            error = above(ball - value) if ball.is_finite() else 0.0
        proved = all(part.error_kind == "bound" for part in parts)
        row = Row(time.value, quantity.text, value, error, "bound" if proved else "estimate", time.text)
        return row.of_theory(least_exact(part.theory for part in parts))
