"""Lattice quantities at t = inf."""

import math
from collections.abc import Sequence

from hopdrift._derive.algebra import Ball, precision
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import Model, Quantity, fields_of
from hopdrift._derive.theories.gap import NoStationaryGapError, late_ball, without_passed_wall

from ..arithmetic import bits_for
from ..lattice.chain import as_result, from_means
from ..lattice.stationary import settle
from ..table import Row, Table
from ..times import Time

_WINDOW_NOTE = (
    "An estimate at t = inf comes from ever larger windows of states, once two agree. "
    "That the process does not escape from further out is not proved."
)


def _stationary_value(model: Model, quantity: Quantity, bits: int) -> tuple[Ball, bool]:
    own = quantity.at(model.values)
    fields = fields_of(own)
    if quantity.kind != "hit":
        try:
            return late_ball(model, quantity, bits), True
        except NoStationaryGapError:
            raise
        except NoAnswerError:
            model = without_passed_wall(model)
    for extra in (64, 64 + 4 * bits):
        law, means = settle(model, fields, own.absorbing, bits + extra, lambda law: list(map(law.mean, fields)))
        with precision(bits + extra):
            ball = from_means(own, dict(zip(fields, means, strict=True)).__getitem__, model)
        if not law.proved or ball.rel_accuracy_bits() >= bits:
            break
    return ball, law.proved


def solve_at_infinity(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], tol: float | None, digits: int | None
) -> Table | None:
    if any(time.finite for time in times):
        return None
    bits, rows = bits_for(digits or 17), []
    for quantity in quantities:
        with located(f"{quantity.text} at t = inf"):
            ball, proved = _stationary_value(model, quantity, bits)
            if digits is not None and not (proved and (ball.contains(0) or ball.rel_accuracy_bits() >= bits)):
                raise NoAnswerError(
                    "its digits cannot be proved, since the model has too many states. Leave out --digits"
                )
            with precision(bits + 64):
                value, error = as_result(ball)
                if digits is None:
                    if math.isinf(float(value)):
                        raise NoAnswerError("its value is finite, but too large for float64. Use --digits")
                    value = float(value)
                    error = math.nextafter(float(abs(ball - value).upper()), math.inf) * bool(error or ball != value)
            if tol is not None and value and error > tol * abs(value):
                raise NoAnswerError(f"its error of {error:.1e} misses the tolerance {tol:g}. Use a larger --tol")
        rows.append(Row(math.inf, quantity.text, value, error, "bound" if proved else "estimate", "inf"))
    notes = (_WINDOW_NOTE,) if any(row.error_kind == "estimate" for row in rows) else ()
    return Table(model, "stationary law of the lattice", tuple(rows) * len(times), digits, notes)
