"""The scale and speed integrals in balls: Taylor series cell by cell, each with Lagrange's remainder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from operator import add, mul
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, arb_poly, arb_series, ctx

from ...algebra import Ball, Region, bits_for, enclose, is_zero, nonnegative_root, precision, to_text
from ...continuum import Landscape
from ...errors import NoAnswerError
from ...model import Quantity
from .values import late_value

MOST_DIGITS = 200
_GUARD_BITS = 36  # between a cell's remainder and the rounding
_MOST_CELLS = 20_000
_MOST_DOUBLINGS = 40
_MOST_CANCELLED = 2**16  # in the series of one cell
_SMOOTH = {sp.exp: "exp", sp.log: "log", sp.sin: "sin", sp.cos: "cos"}


def integrated(line: Landscape, quantity: Quantity, digits: int) -> Ball:
    if digits > MOST_DIGITS:
        raise NoAnswerError(f"it is an integral, for which the limit is {MOST_DIGITS} digits. Ask for fewer")
    for extra in (2 * _GUARD_BITS, 256):
        with precision((bits := bits_for(digits)) + extra):
            if (ball := late_value(line, quantity, BallIntegrals)).rel_accuracy_bits() >= bits and ball.is_finite():
                return ball
    raise NoAnswerError("the integrals could not be proved to these digits. The value may be zero")


class _Totals(NamedTuple):
    """From the end, at which s is 1, to the anchor."""

    density: Ball
    scale: Ball
    wanted: Ball


class BallIntegrals:
    root = staticmethod(nonnegative_root)
    number = staticmethod(enclose)

    def __init__(self, line: Landscape) -> None:
        self.line, self.x = line, line.x
        self._march = cache(self._march_once)

    def density(self, end: sp.Expr, anchor: sp.Expr) -> Ball:
        return 1 / self._march(end, anchor, sp.S.Zero).density

    def scale(self, end: sp.Expr, anchor: sp.Expr) -> Ball:
        return self._integral(None, end, anchor)

    def speed(self, weight: sp.Expr, end: sp.Expr, anchor: sp.Expr) -> Ball:
        return self._integral(weight, end, anchor)

    def green(self, end: sp.Expr, anchor: sp.Expr) -> Ball:
        return self._march(end, anchor, None).wanted

    def _integral(self, weight: sp.Expr | None, end: sp.Expr, anchor: sp.Expr) -> Ball:
        """Of weight * m, or without a weight of s."""

        def up_to(edge: sp.Expr) -> tuple[Ball, Ball]:
            density, scale, wanted = self._march(edge, anchor, sp.S.Zero if weight is None else weight)
            return (scale / density, 1 / density) if weight is None else (wanted * density, density)

        if end.is_finite:
            return up_to(end)[0]
        # Past an edge from which the force provably keeps half its strength, the rest is below an exponential.
        line, v, side = self.line, sp.Dummy("v"), int(sp.sign(end))
        pull = side * line.force * (-1 if weight is None else 1)  # the slope, outwards, of the integrand's logarithm
        far, region = sp.limit(pull, self.x, side * sp.oo), Region((v,))
        for doubling in range(3, _MOST_DOUBLINGS):
            edge = sp.floor(anchor) + side * 2**doubling
            here, beyond = {self.x: edge}, {self.x: edge + side * v}
            decay, least = (
                _short(part / 2) for part in (-sp.Max(pull.xreplace(here), far), line.diffusion.xreplace(here))
            )
            margins = (-pull.xreplace(beyond) - decay, line.diffusion.xreplace(beyond) - least)
            if min(decay, least) <= 0 or any(region.sign(sp.together(margin)) != 1 for margin in margins):
                continue
            if (polynomial := (least if weight is None else weight).xreplace(beyond).as_poly(v)) is None:
                raise NoAnswerError("on a range without end, the quantity must be a polynomial in the variable")
            tail = sum(
                abs(enclose(c)) * enclose(sp.factorial(k) / decay ** (k + 1) / least) for (k,), c in polynomial.terms()
            )
            near, at_edge = up_to(edge)
            if (rest := tail * at_edge) < near.abs_upper() * _tolerance():
                return near + arb(0, rest.abs_upper())
        raise NoAnswerError("the integral's tail could not be bounded")

    def _march_once(self, end: sp.Expr, anchor: sp.Expr, weight: sp.Expr | None) -> _Totals:
        """`wanted` is the integral of weight * m, or without a weight that of m times the scale integral."""
        line, totals = self.line, _Totals(arb(1), arb(0), arb(0))
        if end == anchor:
            return totals
        side, length = (1 if anchor > end else -1), abs(anchor - end)
        is_exit = weight is None and is_zero(line.diffusion.xreplace({self.x: end}))
        done, width, order = sp.S.Zero, sp.Min(length, 4), ctx.prec // 3 + 4
        for _ in range(_MOST_CELLS):
            width, place = sp.Min(width, length - done), end + side * done
            with _series_of_length(order + 1):
                cell = _Cell(line, place, side, enclose(width), order, is_exit and not done)
                after = cell.crossed(totals, weight)
            if after is None and width < length * 2**-40:
                raise NoAnswerError(f"near {self.x} = {to_text(sp.N(place, 6))} the diffusion vanishes, or is negative")
            if after is None:
                width /= 2
                continue
            totals, done, width = after, done + width, _short(width * sp.Rational(3, 2))
            if done == length:
                return totals
        raise NoAnswerError("the range is too long for the quadrature")


class _Cell(NamedTuple):
    line: Landscape
    place: sp.Expr
    side: int
    width: Ball
    order: int
    is_exit: bool  # D has a simple zero at `place`, which the scale integral cancels

    def crossed(self, before: _Totals, weight: sp.Expr | None) -> _Totals | None:
        """The totals at the far side, or None where the cell is too wide."""
        span, x = self.width / 2 + arb(0, (self.width / 2).upper()), self.line.x
        diffusion = self.line.diffusion
        if self.is_exit:
            diffusion = sp.factor(diffusion / (self.side * (x - self.place)))
        try:
            # The series about any point of the cell hold the remainders.
            points = (arb_series([enclose(self.place) + self.side * at, self.side]) for at in (0, span))
            near, anywhere = ([_series(f, x, at) for f in (self.line.force, diffusion, weight or 0)] for at in points)
            if weight != 0 and not anywhere[1][0] > 0:
                return None
            # In units of s at the near side: a series would multiply the error of that many times over.
            density, scale = (-self.side * span * anywhere[0][0]).exp(), before.scale / before.density
            exact = self._integrands(arb(1), scale, near, weight)
            wide = self._integrands(density, scale + span * density, anywhere, weight)
        except (ValueError, ZeroDivisionError):
            return None
        polynomials, sizes = [], []
        for series, bound in zip(exact, wide, strict=True):
            terms = [series[k] for k in range(self.order)]
            sizes.append(arb_poly([abs(term) for term in terms])(self.width).abs_upper())
            if not (bound[self.order].abs_upper() * self.width**self.order <= sizes[-1] * _tolerance()):
                return None
            polynomials.append(arb_poly([*terms, bound[self.order]]))
        if not (rise := polynomials[0](self.width)) * _MOST_CANCELLED > sizes[0]:
            return None
        scale, wanted = (polynomial.integral()(self.width) for polynomial in polynomials)
        wanted = wanted if weight is None else wanted / before.density
        return _Totals(before.density * rise, before.scale + before.density * scale, before.wanted + wanted)

    def _integrands(self, first: Ball, scale: Ball, parts: Sequence[Any], weight: sp.Expr | None) -> list[Any]:
        force, diffusion, factor = parts
        density = first * (-self.side * force).integral().exp()
        if self.is_exit:  # the scale integral over the distance is a mean of s, term by term
            factor = arb_series([density[k] / (k + 1) for k in range(self.order + 1)])
        elif weight is None:
            factor = scale + density.integral()
        return [density, factor * (self.side * force).integral().exp() / (first * diffusion) if weight != 0 else factor]


def _series(expression: Any, x: sp.Symbol, point: Any) -> Any:
    node = sp.sympify(expression)
    if not node.has(x):
        return arb_series([enclose(node)])
    if node == x:
        return point
    if node.is_Pow:
        base = _series(node.base, x, point)
        if not node.exp.is_Integer:
            return (base.log() * _series(node.exp, x, point)).exp()
        return reduce(mul, [base if node.exp > 0 else 1 / base] * abs(int(node.exp)))
    parts = [_series(argument, x, point) for argument in node.args if isinstance(argument, sp.Expr)]
    if node.is_Add or node.is_Mul:
        return reduce(add if node.is_Add else mul, parts)
    if node.func in _SMOOTH:
        return getattr(parts[0], _SMOOTH[node.func])()
    if node.func in (sp.sinh, sp.cosh, sp.tanh):
        return _series(node.rewrite(sp.exp), x, point)
    raise NoAnswerError(f"the quadrature has no series for {to_text(node)}")


@contextmanager
def _series_of_length(terms: int) -> Iterator[None]:
    before, ctx.cap = ctx.cap, terms
    try:
        yield
    finally:
        ctx.cap = before


def _tolerance() -> Ball:
    return arb(2) ** (_GUARD_BITS - ctx.prec)


def _short(value: sp.Expr) -> sp.Rational:
    return sp.Rational(f"{float(value):.3g}")
