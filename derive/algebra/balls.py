"""Rigorous enclosures of exact expressions, in Arb's ball arithmetic."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq

from ..errors import NoAnswerError
from .functions import Ball, function_of

MOST_EXTRA_BITS = 1 << 19
# Proved beyond the digits asked for, so that rounding the midpoint rounds the true value, bar a near tie.
_SPARE_BITS = 32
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


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + _SPARE_BITS


def rational(top: Any, bottom: Any = 1) -> Ball:
    return arb(fmpq(int(top), int(bottom)))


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

    def along(term: sp.Expr, index: sp.Symbol) -> Callable[[Ball], Ball]:
        if (key := sp.Tuple(term, index)) not in known:
            outer = {part: ball(part) for part in parts_without(term, index)}
            # The terms of a sum share the factors of a product in them, so that it need not start again.
            inner = (
                sp.Tuple(*node.args[:2]) for node in term.atoms(sp.Function) if type(node).__name__ == "ProductOver"
            )
            outer |= {one: along(*one) for one in inner if one.free_symbols - {one[1]} <= term.free_symbols - {index}}
            known[key] = lambda value: enclose(term, balls=outer | {index: value})
        return known[key]  # type: ignore[no-any-return]

    def compute(node: sp.Expr) -> Ball:
        if node.is_Rational:
            return rational(node.p, node.q)
        if meanings and node in meanings:
            return ball(meanings[node])
        if node in (sp.pi, sp.E):
            return arb.pi() if node is sp.pi else arb(1).exp()
        if node.is_Mul and any(type(part).__name__ == "Indicator" and ball(part).is_zero() for part in node.args):
            return arb(0)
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
        if type(node).__name__ == "Indicator":
            return ball(node.in_steps())
        if (function := function_of(node)) and type(node).__name__ == "supremum":
            return function.ball(along(node.term, node.args[1]))
        if function and function.shape == "repeated":
            term, index, *ends = node.args
            last = ball(ends[1]) if ends[1:] else along(node.tail(), index)
            return function.ball(along(term, index), ball(ends[0]), last)
        if function:
            return function.ball(*map(ball, node.args))
        if node in (sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
            return arb("nan")
        raise NoAnswerError(f"{node} has no numerical value")

    return ball(expression)


def parts_without(term: sp.Basic, index: sp.Symbol) -> list[sp.Expr]:
    """The largest parts of a sum's term that stay the same, so that they are worked out once."""
    found = dict.fromkeys(sp.ordered(term.free_symbols - {index}))

    def visit(node: sp.Basic) -> None:
        if isinstance(node, sp.Expr) and index not in node.free_symbols and node.free_symbols <= term.free_symbols:
            found.update({} if node.is_Rational else {node: None})
        else:
            for part in node.args:
                visit(part)

    visit(term)
    return list(found)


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


def tighten(compute: Callable[[], Ball], bits: int, most: int = MOST_EXTRA_BITS, may_vanish: bool = False) -> Ball:
    """Run `compute` at growing precision until its ball has `bits` correct bits. FloatingPointError asks for more.

    If the value `may_vanish`, a ball round zero will do once it is tiny.
    """
    extra = 24
    while extra <= most:
        with precision(bits + extra), suppress(FloatingPointError):
            ball = compute()
            is_nothing = may_vanish and extra > 1024 and ball.contains(0) and ball.rad() * 2 ** (1024 + bits) < 1
            if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or is_nothing):
                return ball
        extra *= 4
    raise NoAnswerError(
        f"the digits could not be proved with {most:,} extra bits of working precision. "
        "The value may be a zero that is not recognised. Try other parameters or another time"
    )
