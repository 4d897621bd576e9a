"""Lattice quantities at t = inf."""

import math
from collections.abc import Sequence

from hopdrift._derive.balls import Ball, precision
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import Quantity
from hopdrift._numeric.certified import bits_for
from hopdrift._numeric.lattice.precise_means import as_result, recipe
from hopdrift._numeric.lattice.stationary import settle
from hopdrift._numeric.table import Row, Table

_WINDOW_NOTE = (
    "An estimate at t = inf comes from ever larger windows of states, once two agree. "
    "That the process does not escape from further out is not proved."
)


def _stationary_value(model: Model, quantity: Quantity, bits: int) -> tuple[Ball, bool]:
    own = recipe(quantity, model)
    for extra in (64, 64 + 4 * bits):
        law, means = settle(model, own, bits + extra, lambda law: list(map(law.mean, own.fields)))
        with precision(bits + extra):
            ball = own.combine(*means)
        if not law.proved or ball.rel_accuracy_bits() >= bits:
            break
    return ball, law.proved


def solve_at_infinity(model: Model, quantities: Sequence[Quantity], tol: float | None, digits: int | None) -> Table:
    """One row for each quantity."""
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
                    value, error = (
                        float(value),
                        math.nextafter(float(abs(ball - float(value)).upper()), math.inf)
                        * bool(error or ball != float(value)),
                    )
            if tol is not None and value and error > tol * abs(value):
                raise NoAnswerError(f"its error of {error:.1e} misses the tolerance {tol:g}. Use a larger --tol")
        rows.append(Row(math.inf, quantity.text, value, error, "bound" if proved else "estimate", "inf"))
    notes = (_WINDOW_NOTE,) if any(row.error_kind == "estimate" for row in rows) else ()
    return Table(model, "stationary law of the lattice", tuple(rows), digits, notes)
