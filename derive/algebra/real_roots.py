"""Algebraic numbers that have no short form in radicals."""

from typing import Any

import mpmath
import sympy as sp
from flint import fmpz_poly

from .balls import enclose, precision

MOST_DEGREE = 130


def real_roots(polynomial: Any) -> list[Any]:
    """Balls around the distinct real roots, in rising order, at the current precision."""
    return sorted((z.real for z, _ in polynomial.complex_roots() if z.imag.is_zero()), key=lambda ball: ball.mid())


def as_float(ball: Any, bits: int) -> sp.Float:
    mantissa, exponent = ball.mid().man_exp()
    return sp.Float._new(mpmath.libmp.from_man_exp(int(mantissa), int(exponent), bits), bits)


class root(sp.Function):  # type: ignore[misc]
    """`root(k, c_n, ..., c_0)` is the k-th real root, from the left, of an irreducible whole-number polynomial."""

    is_real = True

    @property
    def polynomial(self) -> Any:
        return fmpz_poly([int(coefficient) for coefficient in reversed(self.args[1:])])

    def ball(self) -> Any:
        return real_roots(self.polynomial)[int(self.args[0]) - 1]

    def _eval_evalf(self, bits: int) -> sp.Float:
        with precision(bits + 32):
            return as_float(self.ball(), bits)


def root_in(polynomial: Any, ball: Any) -> sp.Expr | None:
    """The real root in a ball: in radicals up to degree 2, else as `root`. None if the ball holds several."""
    found = [
        (factor, index)
        for factor, _ in polynomial.factor()[1]
        for index, candidate in enumerate(real_roots(factor))
        if candidate.overlaps(ball)
    ]
    if len(found) != 1:
        return None
    factor, index = found[0]
    coefficients = [sp.Integer(int(coefficient)) for coefficient in reversed(factor.coeffs())]
    if len(coefficients) > 3:
        return root(index + 1, *coefficients)
    a, b, *c = coefficients
    return (-b + (2 * index - 1) * sp.sqrt(b * b - 4 * a * c[0])) / (2 * a) if c else -b / a


class site_weight(sp.Function):  # type: ignore[misc]
    """`site_weight(s, f, q_-f, ..., q_-1, q_1, q_2, ...)` is the weight of site s over that of site 0."""

    is_real = True

    def _eval_evalf(self, bits: int) -> sp.Float | None:
        with precision(2 * bits + 128):
            return None if self.free_symbols or not (ball := enclose(self)).is_finite() else as_float(ball, bits)
