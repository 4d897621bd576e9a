"""A line's ends and targets are read at the model's own values. In symbols, they must lie so at all values."""

from itertools import combinations

import sympy as sp

from ...algebra import is_zero, sign_of, to_text
from ...continuum import Landscape
from ...errors import NoAnswerError
from ...model import Quantity


def require_one_layout(line: Landscape, quantity: Quantity) -> None:
    """The order of the landmarks, and the kind of each end, are those of the model's own values."""
    region, marks = line.setting.region, line.landmarks(quantity)
    for mark in (mark for mark in marks if mark.free_symbols):
        if (terms := mark.as_poly(*mark.free_symbols)) is None or not all(c.is_Integer for c in terms.coeffs()):
            raise NoAnswerError(f"{to_text(mark)} may not be a whole number. Give its parameters values")
    is_there = line.holds(line.local(quantity.absorbing), line.start)
    stops = {end.place for end in (line if is_there else line.stopped(quantity)).ends.values() if end.stops}
    inwards = {frozenset({line.start, end.place}): end.place for end in line.ends.values()}
    for a, b in combinations(sp.ordered({line.start, *marks, *stops}), 2):
        if (gap := sp.expand(a - b)).free_symbols:
            own, sign = sign_of(line.number(gap)), region.strict_sign(gap)
            if not sign or (own != sign and (own != 0 or frozenset({a, b}) not in inwards)):
                raise NoAnswerError(
                    f"{to_text(a)} and {to_text(b)} are not known to keep the order that they have at the model's own "
                    "values. Give their names values"
                )
    for _, rate in (move for move in line.moves if move[1].free_symbols - {line.x}):
        near_ends = (
            rate.xreplace({line.x: end.site - side * back})
            for side, end in line.ends.items()
            for back in range(line.stride * (end.kind != "open"))
        )
        if line.inside.sign(rate) != 1 or not all(_keeps_sign(line, there) for there in near_ends):
            raise NoAnswerError(
                f"the rate {to_text(rate)} is not known to vanish just where it does at the model's own values. Give "
                "its parameters values"
            )


def _keeps_sign(line: Landscape, rate: sp.Expr) -> bool:
    return is_zero(rate) or (sign_of(line.number(rate)) == 1 and line.setting.region.strict_sign(rate) == 1)
