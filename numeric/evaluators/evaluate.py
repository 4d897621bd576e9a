"""Tables of the continuum's closed forms."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, Literal

from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import BULK_KINDS, Model, Quantity
from hopdrift._derive.theories import EXACT, Setting, Walls, formula_in_time, theory_for
from hopdrift._derive.theories.diffusion import SumOfParts
from hopdrift._derive.theories.moment_equations import MomentSystem

from ..arithmetic import CertifiedEvaluator, Enclosed, MpmathEvaluator
from ..table import Row, Table
from ..times import Time, require_whole_ticks
from .convolution import Convolution
from .exponential import ExponentialEvaluator

METHODS = ("certified", "mpmath", "numpy")
_FLOAT64_ERROR = 1e-12

_IMPLICIT: dict[type, Any] = {SumOfParts: Convolution, MomentSystem: ExponentialEvaluator}
setting_at_values = lru_cache(maxsize=32)(Setting.at_values)


@lru_cache(maxsize=256)
def _evaluator(
    setting: Setting, quantity: Quantity, method: str
) -> Callable[[Sequence[Fraction | float], int], list[Enclosed]]:
    try:
        formula = formula_in_time(setting, quantity)
    except NoAnswerError:
        problem = None
        with suppress(NoAnswerError):
            problem = theory_for(setting, quantity.kind).implicit(quantity.at(setting.known))
        if problem is None:
            raise
        if method != "certified":
            raise NoAnswerError(f"{quantity.text} has no formula, so only the certified method evaluates it") from None
        return _IMPLICIT[type(problem)](*problem)  # type: ignore[no-any-return]
    if method == "numpy":
        return partial(_in_float64, setting, quantity)
    return (CertifiedEvaluator if method == "certified" else MpmathEvaluator)(formula)


def _in_float64(setting: Setting, quantity: Quantity, times: Sequence[Fraction | float], digits: int) -> list[Enclosed]:
    from .floats import numpy_function

    if digits > 15 or any(t and t != math.inf and not 1e-300 < t < 1e300 for t in times):
        raise NoAnswerError("float64 cannot hold these digits or times. Use the certified method")
    values = numpy_function(setting.model, quantity, setting.walls)(list(map(float, times)))
    return [(float(value), _FLOAT64_ERROR * abs(float(value)) if math.isfinite(value) else 0.0) for value in values]


def evaluate_closed_forms(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    digits: int,
    walls: Walls,
    method: str = "certified",
) -> Table:
    setting = setting_at_values(model, walls)
    columns = []
    for quantity in quantities:
        evaluator = _evaluator(setting, quantity, method)
        with located(quantity.text):
            if model.clock == "discrete" and theory_for(setting, quantity.kind).name == EXACT:
                require_whole_ticks(times)
            columns.append(evaluator([time.value for time in times], digits))
    kind: Literal["bound", "estimate"] = "bound" if method == "certified" else "estimate"
    rows = [
        Row(time.value, quantity.text, value, error, kind, time.text)
        for time, found in zip(times, zip(*columns, strict=True), strict=True)
        for quantity, (value, error) in zip(quantities, found, strict=True)
    ]
    notes = () if all(quantity.kind in BULK_KINDS for quantity in quantities) else theory_for(setting).notes
    details = {"origin wall": walls.origin, "wall shift": walls.shift}
    return Table(model, method, tuple(rows), None if method == "numpy" else digits, notes, details)
