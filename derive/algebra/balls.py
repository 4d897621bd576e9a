"""Rigorous enclosures of exact expressions, in Arb's ball arithmetic."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeAlias

import sympy as sp
from flint import arb, ctx, fmpq

from ..errors import NoAnswerError
from .site_weights import site_weight_ball

Ball: TypeAlias = Any

_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at `bits`, and give the caller's precision back. Arb keeps one precision for all threads."""
    with _PRECISION_LOCK:
        before = ctx.prec
        ctx.prec = bits
        try:
            yield
        finally:
            ctx.prec = before


def erfc(z: Ball) -> Ball:
    """erfc with a small relative error also far out, where Arb's own keeps no correct bit of an inexact argument."""
    if not z > 1000:
        return z.erfc()
    centre = z.mid()
    half = arb(0.5)
    square = centre * centre
    # The asymptotic series behind U reaches full precision only past this point.
    value = (-square).exp() * square.hypgeom_u(half, half) / arb.pi().sqrt() if square > ctx.prec else centre.erfc()
    # For z > 0, |d log erfc / dz| < 2z + 2.
    return value * arb(0, (z.rad() * (2 * z.upper() + 2)).upper()).exp()


def rational(top: Any, bottom: Any = 1) -> Ball:
    return arb(fmpq(int(top), int(bottom)))


def _floor(top: Ball, bottom: Ball = 1) -> Ball:
    """Of a quotient, so that a whole one stays exact."""
    return (top / bottom).floor()


def _factorial(count: Ball) -> Ball:
    return (count + 1).gamma() if count.contains_integer() else arb("nan")


def _binomial(top: Ball, count: Ball) -> Ball:
    if (whole := count.unique_fmpz()) is None:
        return arb("nan")
    return top.bin(int(whole)) if whole >= 0 else arb(0)


FUNCTIONS: dict[str, Callable[..., Ball]] = {
    "sqrt": arb.sqrt,
    "exp": arb.exp,
    "log": arb.log,
    "erf": arb.erf,
    "erfc": erfc,
    "sin": arb.sin,
    "cos": arb.cos,
    "sinh": arb.sinh,
    "cosh": arb.cosh,
    "tanh": arb.tanh,
    "site_weight": site_weight_ball,
    "Abs": abs,
    "floor": _floor,
    "Mod": lambda value, period: value - abs(period) * _floor(value, abs(period)),
    "factorial": _factorial,
    "binomial": _binomial,
    "Min": lambda *balls: reduce(arb.min, balls),
    "Max": lambda *balls: reduce(arb.max, balls),
}


def nonnegative_root(ball: Ball) -> Ball:
    """The square root of a number that is known not to be negative."""
    return ball.nonnegative_part().sqrt()


def integer_power(base: Ball, exponent: int) -> Ball:
    """base**exponent. Arb's own power is undefined on a ball that holds zero."""
    if exponent < 0:
        return 1 / integer_power(base, -exponent)
    if exponent == 0:
        return arb(1)
    half = integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def enclose(
    expression: sp.Expr,
    meanings: Mapping[sp.Symbol, sp.Expr] | None = None,
    balls: Mapping[sp.Symbol, Ball] | None = None,
) -> Ball:
    """A ball that holds the value, at the current precision. It is not finite where the value is not real."""
    known: dict[sp.Expr, Ball] = dict(balls or {})

    def ball(node: sp.Expr) -> Ball:
        if node not in known:
            known[node] = compute(node)
        return known[node]

    def compute(node: sp.Expr) -> Ball:
        if node.is_Rational:
            return rational(node.p, node.q)
        if meanings and node in meanings:
            return ball(meanings[node])
        if node in (sp.pi, sp.E):
            return arb.pi() if node is sp.pi else arb(1).exp()
        if node.is_Add or node.is_Mul:
            return reduce(arb.__add__ if node.is_Add else arb.__mul__, map(ball, node.args))
        if node.is_Pow and node.exp.is_Integer:
            return integer_power(ball(node.base), int(node.exp))
        if node.is_Pow and (2 * node.exp).is_Integer:
            return integer_power(ball(node.base).sqrt(), int(2 * node.exp))
        if node.is_Pow:
            return ball(node.base) ** ball(node.exp)
        if type(node).__name__ == "root":
            return node.ball()
        if type(node).__name__ in FUNCTIONS:
            return FUNCTIONS[type(node).__name__](*map(ball, node.args))
        if node in (sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
            return arb("nan")
        raise NoAnswerError(f"{node} has no numerical value")

    return ball(expression)


def sign_of(constant: sp.Expr, most_bits: int = 1 << 14) -> int | None:
    """1, -1 or 0 where the sign of a constant can be proved, else None."""
    if constant.is_Rational:
        return int(sp.sign(constant))
    bits = 64
    while bits <= most_bits:
        with precision(bits):
            value = enclose(constant)
            if value > 0 or value < 0:
                return 1 if value > 0 else -1
        bits *= 4
    return None
