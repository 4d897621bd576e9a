"""What the guessers share."""

from typing import NamedTuple

import sympy as sp

from ...laws import States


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
