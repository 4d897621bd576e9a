"""Polynomials that lie below and above an expression, on a whole cell of states."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq

from hopdrift._derive.algebra import Indicator, Mod, Repeated, floor, is_bounded, to_rational

from .ball_means import ball_function

Polynomial = Any  # FLINT's, over the rationals, in variables that are all at least 0


class NoBracketError(Exception):
    """An expression has no polynomial bound that we can find."""


class Bracket(NamedTuple):
    low: Polynomial
    high: Polynomial

    def times(self, other: "Bracket") -> "Bracket":
        """Term by term, which is sound because no monomial is negative."""
        if self.high is None:
            if not never_negative(-other.high):
                raise NoBracketError
            return Bracket(None, self.low * other.high if never_negative(self.low) else other.high * 0)
        if self.low == self.high and other.low == other.high:
            return Bracket(*[self.low * other.low] * 2)
        lows, highs = dict[Any, Any](), dict[Any, Any]()
        for left, own in self.terms():
            for right, others in other.terms():
                key, ends = tuple(map(sum, zip(left, right, strict=True))), [a * b for a in own for b in others]
                lows[key], highs[key] = lows.get(key, 0) + min(ends), highs.get(key, 0) + max(ends)
        return Bracket(*map(self.low.context().from_dict, (lows, highs)))

    def terms(self) -> list[tuple[Any, tuple[Any, Any]]]:
        low, high = self.low.to_dict(), self.high.to_dict()
        return [(key, (low.get(key, fmpq(0)), high.get(key, fmpq(0)))) for key in low.keys() | high.keys()]

    def or_zero(self) -> "Bracket":
        return Bracket(-positive_part(-self.low), None if self.high is None else positive_part(self.high))


def positive_part(polynomial: Polynomial) -> Polynomial:
    return polynomial.context().from_dict({key: c for key, c in polynomial.to_dict().items() if c > 0})


def never_negative(polynomial: Polynomial) -> bool:
    return all(c >= 0 for c in polynomial.coeffs())


def at_corner(polynomial: Polynomial) -> Any:
    return polynomial(*[0] * polynomial.context().nvars())


def always_positive(polynomial: Polynomial) -> bool:
    return never_negative(polynomial) and at_corner(polynomial) > 0


@lru_cache(maxsize=1024)
def _ends(number: sp.Expr) -> tuple[Any, Any]:
    if number.is_Rational:
        return (fmpq(int(number.p), int(number.q)),) * 2
    if not (number.is_real and abs(number) < 1e300):
        raise NoBracketError
    ball = ball_function(number, ())(())
    if ball.abs_upper() < 1e-300:
        return fmpq(0 if ball >= 0 else -1, 2**990), fmpq(1, 2**990)
    return ball.lower().fmpq(), ball.upper().fmpq()


def _rational(polynomial: Polynomial) -> sp.Expr:
    return to_rational(at_corner(polynomial))


class Brackets:
    """Bounds where each variable is a given polynomial."""

    def __init__(self, variables: Sequence[sp.Symbol], values: Sequence[Polynomial]) -> None:
        self._values, self._zero = dict(zip(variables, values, strict=True)), values[0] * 0

    def of(self, node: sp.Expr) -> Bracket:
        if node.is_Symbol:
            return Bracket(self._values[node], self._values[node])
        if node.is_number:
            return Bracket(*(self._zero + end for end in _ends(node)))
        if isinstance(node, Indicator):
            return Bracket(self._zero, self._zero + 1)
        if isinstance(node, Repeated):
            raise NoBracketError
        if node.is_Mul or node.is_Pow:
            top, bottom = sp.fraction(node, exact=True)
            if bottom.free_symbols:
                return self._quotient(self.of(top), bottom)
        parts = [self.of(argument) for argument in node.args]
        if node.is_Add:
            return Bracket(*(sum(side) for side in zip(*parts, strict=True)))
        if node.is_Mul:
            return reduce(Bracket.times, parts)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return reduce(Bracket.times, parts[:1] * int(node.exp))
        if all(part.low == part.high and part.low.is_constant() for part in parts):
            return self.of(node.func(*(_rational(part.low) for part in parts)))
        if node.func is sp.Abs:
            return self._larger(parts[0], _negated(parts[0]))
        if node.func is sp.Max:
            return reduce(self._larger, parts)
        if node.func is sp.Min:
            return _negated(reduce(self._larger, map(_negated, parts)))
        return self._transcendental(node, parts)

    def open_above(self, node: sp.Expr) -> Bracket:
        """The same, but `high` is None for an expression that may outgrow every polynomial."""
        with suppress(NoBracketError):
            return self.of(node)
        base, exponent = node.as_base_exp()
        if base.is_number and base.is_positive:
            low = self.of(exponent * sp.log(base)).low
            if never_negative(rise := low - at_corner(low)):
                return Bracket(self.of(sp.exp(min(_rational(low), 40))).low * (1 + rise), None)
        elif node.is_Add or node.is_Mul:
            lows = [self.open_above(argument).low for argument in node.args]
            if node.is_Add or all(map(never_negative, lows)):
                return Bracket(sum(lows) if node.is_Add else math.prod(lows), None)
        raise NoBracketError

    def envelope(self, node: sp.Expr) -> tuple[Polynomial, Any]:
        """P with no negative coefficient, and z >= 1, such that the size is at most P z^(the sum of the cell's t)."""
        with suppress(NoBracketError):
            sizes = {key: max(map(abs, ends)) for key, ends in self.of(node).terms()}
            return self._zero.context().from_dict(sizes), fmpq(1)
        if node.is_Add or node.is_Mul:
            parts, bases = zip(*map(self.envelope, node.args), strict=True)
            return (sum(parts), max(bases)) if node.is_Add else (math.prod(parts), math.prod(bases))
        base, exponent = node.as_base_exp()
        if exponent.is_Integer and exponent > 1:
            part, growth = self.envelope(base)
            return part ** int(exponent), growth ** int(exponent)
        if base.is_number and base.is_positive:
            high = self.of(exponent * sp.log(base)).high
            if (rise := positive_part(high - at_corner(high))).total_degree() == 1:
                growth = _ends(sp.exp(_rational(self._zero + max(rise.coeffs()))))[1]
                return self.of(sp.exp(_rational(high))).high, fmpq((growth * 2**16).ceil(), 2**16)
        raise NoBracketError

    def holds(self, condition: Any) -> bool | None:
        """True or False if the whole cell agrees; None if that is not known."""
        if not condition.args:
            return bool(condition)
        if condition.func in (sp.And, sp.Or):
            verdicts, decisive = [self.holds(part) for part in condition.args], condition.func is sp.Or
            return decisive if decisive in verdicts else None if None in verdicts else not decisive
        try:
            low, high = self.of(condition.lhs - condition.rhs)
        except NoBracketError:
            return None
        signs = {-1, 0, 1} - ({-1, 0} if always_positive(low) else {-1} if never_negative(low) else set())
        signs -= {0, 1} if always_positive(-high) else {1} if never_negative(-high) else set()
        answers = {bool(condition.func(sign, 0)) for sign in signs}
        return answers.pop() if len(answers) == 1 else None

    def _transcendental(self, node: sp.Expr, parts: list[Bracket]) -> Bracket:
        low, high = parts[0]
        if is_bounded(node):
            return Bracket(self._zero - 1, self._zero + 1)
        if node.func is Mod and node.args[1].is_number:
            return Bracket(self._zero, self.of(abs(node.args[1])).high)
        if node.func is floor:
            is_rising = at_corner(low) < 1 and never_negative(low - at_corner(low))
            return Bracket(self._zero + at_corner(low).floor() if is_rising else low - 1, high)
        if node.func is sp.exp and never_negative(at_corner(high) - high):
            return Bracket(self._zero, self.of(sp.exp(_rational(high))).high)
        if node.func is sp.log and never_negative(low - 1):
            return Bracket(self.of(sp.log(_rational(low))).low, high)
        if node.is_Pow and node.base.is_number and node.base.is_positive:
            return self.of(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        if node.is_Pow and node.exp.is_number and node.exp.is_positive and never_negative(low):
            return Bracket(self.of(_rational(low) ** node.exp).low, (high + 1) ** int(sp.ceiling(node.exp)))
        raise NoBracketError

    def _larger(self, one: Bracket, other: Bracket) -> Bracket:
        low = one.low if at_corner(one.low) >= at_corner(other.low) else other.low
        return Bracket(low, one.high + positive_part(other.high - one.high))

    def _quotient(self, top: Bracket, bottom: sp.Expr) -> Bracket:
        least, most = self.open_above(bottom)
        if not always_positive(least):
            raise NoBracketError

        def above(numerator: Polynomial) -> Polynomial:
            negative = most is not None and never_negative(-numerator)
            below, terms = (most if negative else least).to_dict(), numerator.to_dict()
            ratio = max(terms.get(key, fmpq(0)) / c for key, c in below.items())
            if not negative:
                ratio = max(ratio, fmpq(0))
            rest = numerator.context().from_dict({key: c for key, c in terms.items() if key not in below and c > 0})
            return ratio + rest / at_corner(least)

        return Bracket(-above(-top.low), above(top.high))


def _negated(bracket: Bracket) -> Bracket:
    return Bracket(-bracket.high, -bracket.low)
