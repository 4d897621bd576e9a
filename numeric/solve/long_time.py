"""Lattice quantities at t = inf."""

import math
from collections.abc import Sequence

from hopdrift._derive.algebra import Ball, precision
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import Model, Quantity, fields_of
from hopdrift._derive.theories import Setting
from hopdrift._derive.theories.gap import NoStationaryGapError, late_ball, without_passed_wall
from hopdrift._derive.theories.internal_states import LateInternalStates, certified_phase_ball
from hopdrift._derive.theories.levels import level_ball

from ..arithmetic import bits_for
from ..lattice.chain import as_result, from_means
from ..lattice.stationary import late_means
from ..table import Row, Table
from ..times import Time


def _phase_ball(model: Model, quantity: Quantity, bits: int) -> Ball:
    """The spreading of a free position needs a Poisson equation, which no stationary law gives."""
    if quantity.kind != "diffusivity":
        raise NoAnswerError("the stationary law gives it")
    (theory := LateInternalStates(Setting.at_values(model))).check(quantity.kind)
    return certified_phase_ball(*theory.implicit(quantity.at(model.values)), bits)


def _stationary_value(model: Model, quantity: Quantity, bits: int, wants_digits: bool) -> Ball:
    own = quantity.at(model.values)
    fields = fields_of(own)
    for exact in (late_ball, level_ball, _phase_ball):
        try:
            return exact(model, quantity, bits)
        except NoStationaryGapError:
            raise
        except NoAnswerError:
            continue
    model = without_passed_wall(model)
    for extra in (64, 64 + 4 * bits):
        means, precise = late_means(model, fields, own.absorbing, bits + extra - 64, bits + extra, wants_digits)
        with precision(bits + extra):
            ball = from_means(own, dict(zip(fields, means, strict=True)).__getitem__, model)
        if not precise or ball.rel_accuracy_bits() >= (bits if wants_digits else 53):
            break
    return ball


def solve_at_infinity(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], tol: float | None, digits: int | None
) -> Table | None:
    if any(time.finite for time in times):
        return None
    bits, rows = bits_for(digits or 17), []
    for quantity in quantities:
        with located(f"{quantity.text} at t = inf"):
            ball = _stationary_value(model, quantity, bits, digits is not None)
            if digits is not None and not (ball.contains(0) or ball.rel_accuracy_bits() >= bits):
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
        rows.append(Row(math.inf, quantity.text, value, error, "bound", "inf"))
    return Table(model, "stationary law of the lattice", tuple(rows) * len(times), digits)
