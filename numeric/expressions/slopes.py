"""diff(Q, p) where no formula gives it: by finite differences, whose error is an estimate."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import mpmath
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import TIME, Ball, bits_for, precision, rational, to_text
from hopdrift._derive.errors import InputError, NoAnswerError, located
from hopdrift._derive.model import Model, Quantity, guard_symbols, level_symbols

from ..arithmetic import as_result, in_floats
from ..table import Results, Row, merged
from ..times import Time, fraction_text

# A table of single quantities of a model, with so many decimal digits more than the user asked for.
ComputeFor = Callable[[Model, Sequence[Quantity], Sequence[Time], int], Results]

_STENCILS = (range(-3, 4), range(7), range(-6, 1))  # the last two serve on the edge of a parameter's range
_STEP_BITS, _FINER_BITS, _TRIES = 6, 4, 3
_TRUSTED = 1e-4  # of the derivative's natural size
_NOTE = "A derivative whose error is an estimate comes from finite differences of values at nearby points."


def with_slopes(
    compute: ComputeFor, model: Model, digits: int | None, has_formulas: bool = False
) -> Callable[[Sequence[Quantity], Sequence[Time], int], Results]:
    """`compute`, also for derivatives. If it `has_formulas`, it is asked for those first."""

    def table(quantities: Sequence[Quantity], times: Sequence[Time], more: int) -> Results:
        if not any(quantity.along for quantity in quantities):
            return compute(model, quantities, times, more)
        tables = [column(quantity, times, more) for quantity in quantities]
        return merged(tables, (row for rows in zip(*tables, strict=True) for row in rows))

    def column(quantity: Quantity, times: Sequence[Time], more: int) -> Results:
        if not quantity.along:
            return compute(model, [quantity], times, more)
        with suppress(NoAnswerError):
            if has_formulas:
                return compute(model, [quantity], times, more)
        differences = _Differences(compute, quantity, digits and digits + more, more)
        rows = [differences.row(model, time) for time in times]
        found = merged(differences.tables, rows)
        return replace(found, model=model, digits=found.digits and digits, notes=(*found.notes, _NOTE))

    return table


class _Differences:
    def __init__(self, compute: ComputeFor, quantity: Quantity, digits: int | None, more: int) -> None:
        self._compute, self._quantity, self._digits, self._more = compute, quantity, digits, more
        self._theories: set[str] = set()
        self.tables: list[Results] = []

    def row(self, model: Model, time: Time) -> Row:
        orders, self._theories = list(Counter(self._quantity.along).items()), set()
        whole = {*level_symbols(model), *guard_symbols(model), *model.end_symbols, *model.pinned}
        whole |= set(map(model.symbol, model.whole))
        with located(self._quantity.text), precision(4 * bits_for(self._digits or 17) + 64):
            for name in (name for name, _ in orders if name in whole and name != TIME):
                raise NoAnswerError(f"{name} decides which states or jumps there are, so it cannot vary smoothly")
            ball = self._slope(model, time, orders)
            if len(self._theories) > 1:
                raise NoAnswerError("its theory changes close to these values. Choose one with --theory")
            value, error = as_result(ball) if self.tables[0].digits else in_floats(ball)
        return Row(time.value, self._quantity.text, value, error, "estimate", time.text).of_theory(*self._theories)

    def _value(self, model: Model, time: Time) -> Ball:
        lost = len(self._quantity.along) * (self._digits // 3 + 6) if self._digits else 0
        self.tables.append(self._compute(model, [replace(self._quantity, along=())], [time], self._more + lost))
        (row,) = self.tables[-1]
        if mpmath.isinf(row.value):
            raise NoAnswerError("the quantity is infinite here or nearby, and has no derivative")
        self._theories.add(row.theory)
        return arb(row.value) + arb(0, row.error)

    def _slope(self, model: Model, time: Time, orders: Sequence[tuple[sp.Symbol, int]]) -> Ball:
        """From seven points, against the same from six. At a kink these disagree."""
        if not orders:
            return self._value(model, time)
        (name, order), *rest = orders
        if name == TIME and not time.finite:
            return 0 * self._slope(model, time, rest)  # what has a finite limit stops changing
        centre = sp.Rational(time.value) if name == TIME else model.values[name]
        size = sp.Integer(2) ** round(math.log2(abs(float(centre)) or 1))
        step = size / 2 ** max(_STEP_BITS, bits_for(self._digits) // (7 - 1 - order) if self._digits else 0)
        for _ in range(_TRIES):
            points = next(filter(None, (_points(model, time, name, centre, step, own) for own in _STENCILS)), None)
            if points is None:
                raise NoAnswerError(f"the model has no values of {name} close to {to_text(centre)}")
            values = {k: self._slope(*point, rest) for k, point in points.items()}
            places, unit = list(values), rational(step.p, step.q) ** order
            best, *others = (_weighted(values, own, order) / unit for own in (places, places[1:], places[:-1]))
            doubt = max(abs(best.mid() - other.mid()).upper() for other in others)
            natural = abs(best.mid()) + abs(values[0].mid()) / rational(size.p, size.q) ** order
            aim = arb(10) ** -self._digits if self._digits else 1e-3 * _TRUSTED
            if doubt <= 4 * best.rad() + aim * natural:
                break
            step /= 2**_FINER_BITS
        if doubt > 4 * best.rad() + _TRUSTED * natural:
            raise NoAnswerError(f"its finite differences do not settle: it may have a kink or a jump in {name} here")
        return best + arb(0, 2 * doubt)


def _points(
    model: Model, time: Time, name: sp.Symbol, centre: sp.Expr, step: sp.Expr, stencil: range
) -> dict[int, tuple[Model, Time]] | None:
    values = {k: centre + k * step for k in stencil}
    if name == TIME:
        times = {k: Fraction(value.p, value.q) for k, value in values.items()}
        return None if min(times.values()) < 0 else {k: (model, Time(t, fraction_text(t))) for k, t in times.items()}
    with suppress(InputError):
        return {k: (model.with_values({name.name: to_text(value)}), time) for k, value in values.items()}
    return None


def _weighted(values: dict[int, Ball], places: Sequence[int], order: int) -> Ball:
    weights = sp.finite_diff_weights(order, places, 0)[order][-1]
    return sum((rational(w.p, w.q) * values[k] for k, w in zip(places, weights, strict=True)), arb(0))
