"""Lattice quantities at t = inf."""

import math
from collections.abc import Sequence
from contextlib import suppress

from hopdrift._derive.balls import Ball, precision
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.formula import substitute
from hopdrift._derive.gap import Gap, NoStationaryGapError
from hopdrift._derive.gapfields import Balls
from hopdrift._derive.gaplaw import GapLaw
from hopdrift._derive.latevalues import escape_speed, held_back, late_element
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import Quantity
from hopdrift._derive.region import Region
from hopdrift._numeric.certified import bits_for
from hopdrift._numeric.lattice.precise_means import as_result, recipe
from hopdrift._numeric.lattice.stationary import settle
from hopdrift._numeric.table import Row, Table

_WINDOW_NOTE = (
    "An estimate at t = inf comes from ever larger windows of states, once two agree. "
    "That the process does not escape from further out is not proved."
)


def _from_the_gap(model: Model, quantity: Quantity, bits: int) -> Ball:
    """The value from the gap's exact law, in balls."""
    gap, ball = Gap.of(model, model.values, Region()), None
    arguments = tuple(substitute(argument, model.values) for argument in quantity.arguments)
    for extra in (64, 256 + 2 * bits, 2048 + 4 * bits, 32768 + 4 * bits):
        with precision(bits + extra), suppress(FloatingPointError):
            law = GapLaw(gap, Balls())
            if not (speed := escape_speed(law)) > 0:
                if speed <= 0:
                    break
                continue
            ball = late_element(law, quantity.kind, arguments)
            ball = ball.nonnegative_part().sqrt() if quantity.kind == "std" else ball
            if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or (extra > 2048 and ball.contains(0))):
                return ball
    raise held_back(gap) if gap.origin else NoAnswerError("the gap's roots could not be told apart")


def without_passed_wall(model: Model) -> Model:
    """The model without an origin wall that it provably leaves behind. Their late laws of the gap are the same."""
    with suppress(NoAnswerError):
        origin = Gap.of(model, model.values, Region()).origin
        if origin is not None and _from_the_gap(model, Quantity("velocity", (origin.height(model.state),)), 53) > 0:
            return model.altered(walls=tuple(wall for wall in model.walls if wall.normal != origin.normal))
    return model


def _stationary_value(model: Model, quantity: Quantity, bits: int) -> tuple[Ball, bool]:
    own = recipe(quantity, model)
    if quantity.kind != "hit":
        try:
            return _from_the_gap(model, quantity, bits), True
        except NoStationaryGapError:
            raise
        except NoAnswerError:
            model = without_passed_wall(model)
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
                    if math.isinf(float(value)):
                        raise NoAnswerError("its value is finite, but too large for float64. Use --digits")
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
