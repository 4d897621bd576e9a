"""Tables of the continuum's closed forms."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import Literal

from hopdrift._derive.closedform import Theory
from hopdrift._derive.continuum import Walls
from hopdrift._derive.errors import InputError, NoAnswerError, located
from hopdrift._derive.formula import Formula, substitute
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import BULK_KINDS, Quantity
from hopdrift._derive.relaxation import NoRadicalsError
from hopdrift._derive.symbols import TIME
from hopdrift._derive.text import to_text
from hopdrift._numeric.certified import CertifiedEvaluator, Enclosed
from hopdrift._numeric.convolution import Convolution
from hopdrift._numeric.exponential import ExponentialEvaluator
from hopdrift._numeric.raised import MpmathEvaluator
from hopdrift._numeric.table import Row, Table
from hopdrift._numeric.times import Time

METHODS = ("certified", "mpmath", "numpy")
_FLOAT64_ERROR = 1e-12

theory_at_values = lru_cache(maxsize=32)(Theory.at_values)


def formula_in_time(theory: Theory, quantity: Quantity) -> Formula:
    formula = theory.formula(quantity)
    if formula.inputs - {TIME}:
        raise NoAnswerError(
            f"{quantity.text} is {to_text(formula.expanded())}, which depends on the state, so it has no single value. "
            "`hopdrift derive` prints the coefficients"
        )
    return formula


@lru_cache(maxsize=256)
def _evaluator(
    theory: Theory, quantity: Quantity, method: str
) -> Callable[[Sequence[Fraction | float], int], list[Enclosed]]:
    if (integral := Convolution.of(theory, quantity)) is not None:
        if method != "certified":
            raise NoAnswerError(f"{quantity.text} is an integral, which only the certified method evaluates")
        return integral
    try:
        formula = formula_in_time(theory, quantity)
    except NoRadicalsError:
        if theory.linear is None or method != "certified":
            raise
        first, second, *_ = (*(substitute(argument, theory.known) for argument in quantity.arguments), None)
        return ExponentialEvaluator(
            *theory.linear.in_means(quantity.kind, first, second), theory.model.clock == "discrete"
        )
    if method == "numpy":
        return partial(_in_float64, theory, quantity)
    return (CertifiedEvaluator if method == "certified" else MpmathEvaluator)(formula)


def _in_float64(theory: Theory, quantity: Quantity, times: Sequence[Fraction | float], digits: int) -> list[Enclosed]:
    from hopdrift._numeric.floats.functions import numpy_function

    if digits > 15 or any(t and t != math.inf and not 1e-300 < t < 1e300 for t in times):
        raise NoAnswerError("float64 cannot hold these digits or times. Use the certified method")
    values = numpy_function(theory.model, quantity, theory.walls)(list(map(float, times)))
    return [(float(value), _FLOAT64_ERROR * abs(float(value)) if math.isfinite(value) else 0.0) for value in values]


def _require_ticks(times: Sequence[Time]) -> None:
    for time in times:
        if time.finite and time.value % 1:
            raise InputError(f"this model's moments exist at whole ticks only, and {time.text} is none")


def evaluate_closed_forms(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    digits: int,
    walls: Walls,
    method: str = "certified",
) -> Table:
    theory = theory_at_values(model, walls)
    columns = []
    for quantity in quantities:
        evaluator = _evaluator(theory, quantity, method)
        with located(quantity.text):
            if model.clock == "discrete" and quantity.kind not in BULK_KINDS and theory.linear:
                _require_ticks(times)
            columns.append(evaluator([time.value for time in times], digits))
    kind: Literal["bound", "estimate"] = "bound" if method == "certified" else "estimate"
    rows = [
        Row(time.value, quantity.text, value, error, kind, time.text)
        for time, found in zip(times, zip(*columns, strict=True), strict=True)
        for quantity, (value, error) in zip(quantities, found, strict=True)
    ]
    notes = () if all(quantity.kind in BULK_KINDS for quantity in quantities) else theory.notes
    details = {"origin wall": walls.origin, "wall shift": walls.shift}
    return Table(model, method, tuple(rows), None if method == "numpy" else digits, notes, details)
