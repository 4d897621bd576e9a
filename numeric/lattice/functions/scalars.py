"""Any expression at one state, rounded once: by fractions, then balls, then SymPy."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import sympy as sp
from flint import arb, fmpq

from hopdrift._derive.algebra import Mod, Repeated, factorial, floor, function_of, precision, substitute, to_text
from hopdrift._derive.errors import NoAnswerError, quoted

from .arrays import SMALLEST_FLOAT

_WORKING_BITS, _MOST_BITS = 128, 2048
_CACHED_STATES = 500_000
GOOD_BITS = 64  # well past float64's 53, so that only the last rounding counts
_EXACT_EXPONENT = 1000

Point = tuple[int, ...]
Evaluator = Callable[[Point], Any]


class ScalarFunction:
    """An expression at lists of values of its variables. Each point is computed once."""

    def __init__(self, expression: sp.Expr, variables: Sequence[sp.Symbol]) -> None:
        self._expression, self._variables, self._evaluate = expression, variables, _compile(expression, variables)
        self._values: dict[Point, float] = {}
        self._pairs: dict[Point, tuple[float, float, float]] = {}

    def values(self, points: list[Point]) -> list[float]:
        """Floats with the exact sign, or NaN where there is no real value."""
        return _remembered(self._values, self._value, points)

    def pairs(self, points: list[Point]) -> list[tuple[float, float, float]]:
        """Two floats, and a bound on the relative error of their sum."""
        return _remembered(self._pairs, self._pair, points)

    def _ball(self, point: Point) -> Any:
        try:
            return arb(self._evaluate(point))
        except ZeroDivisionError:
            return arb.nan()

    def _value(self, point: Point) -> float:
        if not (is_sharp := _is_sharp(ball := self._ball(point))):
            with precision(_MOST_BITS):
                is_sharp = _is_sharp(ball := self._ball(point))
        if is_sharp:
            return float(ball) or (0.0 if ball.is_zero() else _signed(0.0, bool(ball > 0)))
        try:
            values = dict(zip(self._variables, map(sp.Integer, point), strict=True))
            return constant_value(substitute(self._expression, values))
        except ValueError:  # min or max of something that is not real
            return math.nan

    def _pair(self, point: Point) -> tuple[float, float, float]:
        high = float(ball := self._ball(point))
        if ball.is_zero():
            return 0.0, 0.0, 0.0
        if not (high and math.isfinite(high) and _is_sharp(ball)):
            return 0.0, 0.0, math.inf
        return high, float(ball - high), 2.0 ** (2 - min(ball.rel_accuracy_bits(), 102))


def _remembered(known: dict[Point, Any], compute: Callable[[Point], Any], points: list[Point]) -> list[Any]:
    if len(known) > _CACHED_STATES:
        known.clear()
    with precision(_WORKING_BITS):
        return [known[point] if point in known else known.setdefault(point, compute(point)) for point in points]


def _is_sharp(ball: Any) -> bool:
    return bool((ball.is_finite() and ball.rel_accuracy_bits() >= GOOD_BITS) or ball.is_zero())


def constant_value(number: sp.Expr) -> float:
    """A SymPy constant as a float with the exact sign, or NaN if it is not real and finite."""
    if number.is_Rational and max(abs(number.p), number.q).bit_length() < _EXACT_EXPONENT:
        return int(number.p) / int(number.q)
    if number.is_real is False or number.has(sp.nan, sp.zoo):
        return math.nan
    try:
        digits = number.evalf(30, strict=True, maxn=1000)
    except sp.PrecisionExhausted:
        if sp.simplify(number) == 0:
            return 0.0
        raise NoAnswerError(f"cannot decide whether {quoted(to_text(number))} is zero. Write it more simply") from None
    if digits.is_zero:
        return 0.0
    return _signed(float(digits), bool(digits > 0)) if digits.is_Float else math.nan


def _signed(rounded: float, positive: bool) -> float:
    """Keep the sign of a number that underflows."""
    return rounded or (SMALLEST_FLOAT if positive else -SMALLEST_FLOAT)


def _compile(node: sp.Expr, variables: Sequence[sp.Symbol]) -> Evaluator:
    if node.is_Symbol:
        place = variables.index(node)
        return lambda point: fmpq(point[place])
    if node.is_Rational:
        number = fmpq(int(node.p), int(node.q))
        return lambda _: number
    if isinstance(node, Repeated):  # its index is no variable, and NaN hands it to SymPy
        return lambda _: arb.nan()
    parts = [_compile(argument, variables) for argument in node.args if isinstance(argument, sp.Expr)]
    operation = _operation(node)
    if len(parts) == 2:  # the usual case, in half the time
        first, second = parts
        join = operator.add if node.is_Add else operator.mul if node.is_Mul else operation
        return lambda point: join(first(point), second(point))
    return lambda point: operation(*[part(point) for part in parts])


def _operation(node: sp.Expr) -> Callable[..., Any]:
    if node.is_Add or node.is_Mul:
        combine = operator.add if node.is_Add else operator.mul
        return lambda *terms: reduce(combine, terms)
    if node.func in (sp.Min, sp.Max):
        of_fractions, of_balls = (min, arb.min) if node.func is sp.Min else (max, arb.max)
        return lambda *terms: (
            of_fractions(terms) if all(isinstance(x, fmpq) for x in terms) else reduce(of_balls, map(arb, terms))
        )
    if (function := function_of(node)) and (function.shape in ("smooth", "special") or node.func is factorial):
        return lambda *arguments: function.ball(*map(arb, arguments))
    others: dict[Any, Callable[..., Any]] = {
        sp.Pow: _power,
        sp.Abs: abs,
        floor: _floor,
        Mod: lambda value, period: value - abs(period) * _floor(value / abs(period)),
        type(sp.pi): arb.pi,
        type(sp.E): arb.const_e,
    }
    return others.get(node.func, lambda *_: arb.nan())  # NaN hands the expression to SymPy


def _floor(value: Any) -> Any:
    if isinstance(value, fmpq):
        return fmpq(value.floor())
    whole = value.floor().unique_fmpz() if abs(value) < 2**100 else None
    return arb.nan() if whole is None else fmpq(whole)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, fmpq) and exponent.q == 1 and abs(exponent) <= _EXACT_EXPONENT:
        return base ** int(exponent.p)
    return arb(base) ** arb(exponent)
