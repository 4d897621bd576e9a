"""The kinds of number in which a chain of phases is solved: fractions, formulas and balls."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq

from ...algebra import FlatNormaliser, Region, enclose, to_rational, to_text
from ...errors import NoAnswerError


class Numbers(NamedTuple):
    of: Callable[[sp.Expr], Any]
    expression: Callable[[Any], Any]


BALLS = Numbers(lambda value: enclose(sp.sympify(value)), lambda ball: ball)
FLOATS = Numbers(float, float)


def exact_numbers(values: Sequence[sp.Expr], region: Region) -> Numbers:
    """Exact numbers that hold all these values. Each exponential is a power of a new symbol."""
    if all(value.is_Rational for value in values):
        return Numbers(lambda value: fmpq(int(sp.numer(value)), int(sp.denom(value))), to_rational)
    normaliser = FlatNormaliser(region, values)

    def of(value: sp.Expr) -> Any:
        if (element := normaliser.element(normaliser.form(sp.sympify(value)))) is None:
            raise NoAnswerError(f"{to_text(value)} is outside the functions in which the internal states are solved")
        return element

    return Numbers(of, lambda element: element.expression())
