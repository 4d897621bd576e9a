"""What the guessers share."""

from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ...algebra import Region, collected, substitute
from ...errors import NoAnswerError
from ...laws import States
from ...telling import oriented

_MOST_OPERATIONS = 200


class Guess(NamedTuple):
    method: str
    formula: sp.Expr  # in the coordinates. A stationary one may lack its constant
    name: str = ""
    generating: sp.Lambda | None = None  # then this is what is proved, and the formula is its coefficient


def ends(states: States, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The bounds that one coordinate has on its own, in the first case."""
    (cell, *_), others = states.cells, set(states.process.state) - {x}
    margins = [m for row in sorted(cell.rows) if not (m := cell.written(cell.margin(row), states.base)).has(*others)]
    low, high = (
        next((x - m / m.coeff(x) for m in margins if side * m.coeff(x) > 0), -side * sp.oo) for side in (1, -1)
    )
    return sp.expand(low), sp.expand(high)


def lowest_site(states: States, x: sp.Symbol) -> sp.Expr:
    return next((sp.ceiling(end) if end.is_number else end for end in ends(states, x) if end.is_finite), sp.S.Zero)


def shortened(formula: sp.Expr, region: Region) -> sp.Expr:
    """The formula or its normal form, which is written with powers again, and with factors that are positive."""
    if not formula.free_symbols or sp.count_ops(formula) > _MOST_OPERATIONS:
        return formula

    def power(term: sp.Expr) -> sp.Expr:
        weight, rest = term.as_independent(sp.log, as_Add=False)
        return rest.args[0] ** weight if isinstance(rest, sp.log) else sp.exp(term)

    forms = [formula]
    with suppress(NoAnswerError):
        normal = collected(formula, region)
        logarithms = (call for call in normal.atoms(sp.exp) if call.has(sp.log))
        forms.append(
            substitute(normal, {c: sp.Mul(*map(power, sp.Add.make_args(sp.expand_mul(c.args[0])))) for c in logarithms})
        )
    return sp.Add(*(oriented(term, region) for term in sp.Add.make_args(min(forms, key=sp.count_ops))))
