"""The kinds of number in which a chain is solved: fractions, formulas, balls and floats."""

import operator
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import Any, Protocol, Self

import sympy as sp
from flint import fmpq

from ..algebra import FlatNormaliser, Region, enclose, nonnegative_root, to_rational, to_text
from ..errors import NoAnswerError

MOST_TERMS = 20_000


class Scalar(Protocol):
    """A member of a field. An exact one is false if it is zero."""

    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...
    def __truediv__(self, other: Self | int, /) -> Self: ...
    def __neg__(self) -> Self: ...


class Scalars:
    """A field, with the ways in and out of it."""

    is_exact = True
    most_work = 10**8  # states times operations, in an elimination. Exact numbers grow with the states

    def __init__(self) -> None:
        self.of = cache(lambda value: self._of(sp.S(value)))
        self.zero: Scalar = self.of(0)
        self.one: Scalar = self.of(1)

    def _of(self, value: sp.Expr) -> Any:
        return value

    def _result(self, scalar: Any) -> Any:
        return scalar

    def result(self, value: Scalar | sp.Expr) -> Any:
        """A SymPy expression if the field is exact, and otherwise the scalar itself."""
        return value if isinstance(value, sp.Expr) else self._result(value)

    def root(self, variance: Scalar) -> Any:
        return sp.sqrt(self.result(variance))

    def quality(self, scalar: Any) -> float:
        """0 unless it is provably not zero. A larger quality makes a better divisor."""
        return float(bool(scalar))

    def total(self, terms: Iterable[Scalar]) -> Scalar:
        return reduce(operator.add, terms, self.zero)

    def dot(self, a: Sequence[Scalar], b: Sequence[Scalar]) -> Scalar:
        return self.total(x * y for x, y in zip(a, b, strict=True) if not self.is_exact or (x and y))


class Fractions(Scalars):
    def _of(self, value: sp.Expr) -> Any:
        if not value.is_Rational:
            raise NoAnswerError("the lattice's exact values are found for rational numbers only")
        return fmpq(int(value.p), int(value.q))

    def _result(self, scalar: Any) -> sp.Expr:
        return to_rational(scalar)


class Formulas(Scalars):
    """Rational functions in FLINT, with square roots. Each exponential of the `expected` is a power of a new symbol."""

    def __init__(self, region: Region, expected: Iterable[sp.Expr], most_terms: int = MOST_TERMS) -> None:
        self._normaliser = FlatNormaliser(region, expected)
        self.region, self.field = region, self._normaliser.field
        self.field.most_terms = most_terms
        super().__init__()

    def _of(self, value: sp.Expr) -> Any:
        if (element := self._normaliser.element(self._normaliser.form(value))) is None:
            raise NoAnswerError(f"{to_text(value)} is a power whose exponent is a parameter. Give that a value")
        return element

    def _result(self, scalar: Any) -> sp.Expr:
        if len(scalar.top) + len(scalar.bottom) > self.field.most_terms:
            raise NoAnswerError(f"its formula has more than {self.field.most_terms:,} terms")
        return scalar.expression()

    def quality(self, scalar: Any) -> float:
        return 1 / (len(scalar.top) + len(scalar.bottom)) if scalar else 0


class Balls(Scalars):
    """At the current precision. FloatingPointError asks for more."""

    is_exact = False
    most_work = 10**11

    def _of(self, value: sp.Expr) -> Any:
        return enclose(value)

    def root(self, variance: Scalar) -> Any:
        return nonnegative_root(variance)


class Floats(Balls):
    def _of(self, value: sp.Expr) -> Any:
        return float(value)


class Expressions(Scalars):
    """SymPy's own, for a matrix that is only written down."""


def exact_scalars(values: Sequence[sp.Expr], region: Region) -> Scalars:
    """The quickest exact field that holds all these values."""
    return Fractions() if all(value.is_Rational for value in values) else Formulas(region, values)
