"""The kinds of number in which a gap's stationary law is worked out: balls, radicals, and algebraic numbers.

Each can split off the factor of the characteristic polynomial whose roots lie inside the unit circle.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Protocol

import sympy as sp
from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_mat, fmpq_poly

from ...algebra import MOST_DEGREE, FlatNormaliser, Region, collected, enclose, precision, root_in, to_rational
from ...errors import NoAnswerError


class Numbers(Protocol):
    """Elements have + - * and ** -1. Polynomials are lists, from the constant term up."""

    def inner_factor(self, coefficients: Sequence[sp.Expr], count: int) -> list[Any]:
        """The monic factor with the `count` roots inside the unit circle. Call it before `of`."""

    def of(self, value: sp.Expr) -> Any: ...

    def pivot_quality(self, element: Any) -> Any:
        """0 unless the element is provably not zero. A larger quality makes a better divisor."""


def _rational_polynomial(coefficients: Sequence[sp.Expr]) -> Any:
    return fmpq_poly([fmpq(int(c.p), int(c.q)) for c in coefficients]).numer()


def _roots_inside_first(coefficients: Sequence[sp.Expr], count: int) -> list[Any]:
    if all(coefficient.is_Rational for coefficient in coefficients):
        roots = [z for z, times in _rational_polynomial(coefficients).complex_roots() for _ in range(times)]
    else:
        try:
            roots = acb_poly(list(map(enclose, coefficients))).roots(
                tol=arb(2) ** (40 - ctx.prec), maxprec=4 * ctx.prec
            )
        except ValueError:
            raise FloatingPointError from None
    inside, outside = [z for z in roots if abs(z) < 1], [z for z in roots if abs(z) > 1]
    if len(inside) != count or len(inside + outside) != len(roots):
        raise FloatingPointError
    return inside + outside


class Balls:
    """At the current precision. FloatingPointError asks for more."""

    def inner_factor(self, coefficients: Sequence[sp.Expr], count: int) -> list[Any]:
        return [c.real for c in acb_poly.from_roots(_roots_inside_first(coefficients, count)[:count]).coeffs()]

    def of(self, value: sp.Expr) -> Any:
        return enclose(sp.sympify(value))

    def pivot_quality(self, element: Any) -> Any:
        return element.abs_lower() if element.is_finite() else 0


class Radicals:
    """Formulas in the parameters, where the factor is rational or needs one square root."""

    def __init__(self, region: Region, rates: Iterable[sp.Expr]) -> None:
        self._normaliser = FlatNormaliser(region, rates)

    def inner_factor(self, coefficients: Sequence[sp.Expr], count: int) -> list[Any]:
        if count == len(coefficients) - 1:
            return [self.of(coefficient / coefficients[-1]) for coefficient in coefficients]
        if len(coefficients) != 3:
            raise NoAnswerError("the lattice's exact values have no short form in radicals. Give the parameters values")
        c, b, a = coefficients  # c < 0 < a, so the inner root is the positive one
        return [self.of((b - sp.sqrt(collected(b * b - 4 * a * c))) / (2 * a)), self.of(sp.S.One)]

    def of(self, value: sp.Expr) -> Any:
        if (element := self._normaliser.element(self._normaliser.form(sp.sympify(value)))) is None:
            raise NoAnswerError("the lattice's exact values are not found for powers whose exponents are parameters")
        return element

    def pivot_quality(self, element: Any) -> Any:
        return 1 / len(element.top) if element else 0

    def expression(self, element: Any) -> sp.Expr:
        return element.expression()


@dataclass(frozen=True)
class Algebraic:
    """A polynomial in one algebraic number, whose minimal polynomial is `modulus`."""

    value: Any
    modulus: Any

    def __add__(self, other: "Algebraic") -> "Algebraic":
        return Algebraic(self.value + other.value, self.modulus)

    def __sub__(self, other: "Algebraic") -> "Algebraic":
        return Algebraic(self.value - other.value, self.modulus)

    def __mul__(self, other: "Algebraic") -> "Algebraic":
        return Algebraic(self.value * other.value % self.modulus, self.modulus)

    def __truediv__(self, whole: int) -> "Algebraic":
        return Algebraic(self.value / whole, self.modulus)

    def __pow__(self, exponent: int) -> "Algebraic":
        assert exponent == -1
        return Algebraic(self.value.xgcd(self.modulus)[1], self.modulus)

    def minimal_polynomial(self) -> list[int]:
        """Whole coefficients, from the constant term up."""
        size, x = self.modulus.degree(), fmpq_poly([0, 1])
        rows = [[(self.value * x**i % self.modulus)[j] for j in range(size)] for i in range(size)]
        return list(map(int, fmpq_mat(rows).charpoly().numer().factor()[1][0][0].coeffs()))


class NumberField:
    """The field that the inner factor's coefficients generate, for rational rates."""

    modulus: Any
    generator: sp.Expr

    def inner_factor(self, coefficients: Sequence[sp.Expr], count: int) -> list[Any]:
        if math.comb(len(coefficients) - 1, count) > MOST_DEGREE:
            raise NoAnswerError(f"the exact values may be algebraic numbers of a degree past {MOST_DEGREE}")
        for attempt in range(10):
            with precision(256 << attempt):
                try:
                    return self._from_resolvent(coefficients, count, attempt)
                except FloatingPointError:
                    continue
        raise NoAnswerError("the exact values need numbers that are too long. Use simpler fractions")

    def _from_resolvent(self, coefficients: Sequence[sp.Expr], count: int, point: int) -> list[Any]:
        """Every choice of `count` roots gives a factor. Sums over all choices are whole numbers, so balls find them."""
        scale = _rational_polynomial(coefficients).leading_coefficient()
        roots = [z * scale for z in _roots_inside_first(coefficients, count)]
        factors = [acb_poly.from_roots(list(chosen)) for chosen in combinations(roots, count)]
        values = [factor(acb(point)) for factor in factors]
        others = [acb_poly.from_roots(values[:i] + values[i + 1 :]) for i in range(len(values))]
        sums = [
            sum((other * f[j] for other, f in zip(others, factors, strict=True)), acb_poly()) for j in range(count + 1)
        ]
        resolvent, *tops = (polynomial.unique_fmpz_poly() for polynomial in (acb_poly.from_roots(values), *sums))
        if resolvent is None or None in tops or any(values[0].overlaps(value) for value in values[1:]):
            raise FloatingPointError
        generator = root_in(resolvent, values[0].real)
        moduli = [factor for factor, _ in resolvent.factor()[1] if factor(values[0]).contains(0)]
        if generator is None or len(moduli) != 1:
            raise FloatingPointError
        self.generator, self.modulus = generator, fmpq_poly(moduli[0])
        *lower, lead = (Algebraic(fmpq_poly(top) % self.modulus, self.modulus) for top in tops)
        return [c * lead**-1 * self.of(sp.Rational(1, int(scale) ** (count - j))) for j, c in enumerate([*lower, lead])]

    def of(self, value: sp.Expr) -> Any:
        if not (value := sp.sympify(value)).is_Rational:
            raise NoAnswerError("the lattice's exact values are found for rational numbers only")
        return Algebraic(fmpq_poly([fmpq(int(value.p), int(value.q))]), self.modulus)

    def pivot_quality(self, element: Any) -> Any:
        return int(not element.value.is_zero())

    def expression(self, element: Any) -> sp.Expr:
        total = sp.Add(*(to_rational(c) * self.generator**k for k, c in enumerate(element.value.coeffs())))
        return sp.factor_terms(sp.expand(total), clear=True) if self.modulus.degree() <= 2 else total
