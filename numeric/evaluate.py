"""Tables of the continuum's closed forms."""

from collections.abc import Sequence
from functools import lru_cache

from hopdrift._derive.closedform import Theory
from hopdrift._derive.continuum import Walls
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.formula import Formula
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import BULK_KINDS, Quantity
from hopdrift._derive.symbols import TIME
from hopdrift._derive.text import to_text
from hopdrift._numeric.certified import CertifiedEvaluator
from hopdrift._numeric.table import Row, Table
from hopdrift._numeric.times import Time

theory_at_values = lru_cache(maxsize=32)(Theory.at_values)


@lru_cache(maxsize=256)
def formula_in_time(theory: Theory, quantity: Quantity) -> Formula:
    formula = theory.formula(quantity)
    if formula.inputs - {TIME}:
        raise NoAnswerError(
            f"{quantity.text} is {to_text(formula.expanded())}, which depends on the state, so it has no single value. "
            "`hopdrift derive` prints the coefficients"
        )
    return formula


_evaluator = lru_cache(maxsize=256)(CertifiedEvaluator)


def evaluate_closed_forms(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], digits: int, walls: Walls
) -> Table:
    theory = theory_at_values(model, walls)
    columns = []
    for quantity in quantities:
        evaluator = _evaluator(formula_in_time(theory, quantity))
        with located(quantity.text):
            columns.append(evaluator([time.value for time in times], digits))
    rows = [
        Row(time.value, quantity.text, value, error, "bound", time.text)
        for time, found in zip(times, zip(*columns, strict=True), strict=True)
        for quantity, (value, error) in zip(quantities, found, strict=True)
    ]
    notes = () if all(quantity.kind in BULK_KINDS for quantity in quantities) else theory.solution.notes
    details = {"origin wall": walls.origin, "wall shift": walls.shift}
    return Table(model, "certified", tuple(rows), digits, notes, details)
