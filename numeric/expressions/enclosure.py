"""A ball for an expression from balls for its symbols, also where some of them diverge."""

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, Repeated, enclose
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.language import evaluated
from hopdrift._derive.model import Values

_NO_LIMIT = "it has no limit that follows from the leading terms of its parts. Ask for a finite time above 0"


class UndecidedError(NoAnswerError):
    """The balls do not decide the value. Narrower ones might, or the whole formula."""


def at_values(expression: sp.Expr, values: Values) -> sp.Expr:
    """The expression with numbers put in, within the limits on their size."""
    try:
        found: sp.Expr = evaluated(expression, values)
    except InputError as error:
        raise NoAnswerError(str(error)) from None
    if found.has(sp.zoo, sp.nan, sp.I):
        raise NoAnswerError("it divides by zero, or has no real value")
    return found


def sensitive_bases(expression: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """From the inside out, each base that must keep clear of zero, with its exponent. A logarithm's is -1/2."""
    sums = {node: sp.Dummy(real=True) for node in expression.atoms(Repeated)}  # a sum's ball says if it has a value
    back = {name: node for node, name in sums.items()}
    for node in sp.postorder_traversal(expression.xreplace(sums)):
        if isinstance(node, sp.log):
            yield node.args[0].xreplace(back), -sp.S.Half
        elif node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            yield node.base.xreplace(back), node.exp.xreplace(back)


def ball_of(expression: sp.Expr, balls: Mapping[sp.Symbol, Ball]) -> Ball:
    """A finite ball. The expression is then continuous there, so the limits of its symbols give its own."""
    for base, exponent in sensitive_bases(expression):
        ball = enclose(base, balls=balls)
        if ball < 0 and not exponent.is_Integer:
            raise NoAnswerError("it takes a root, power or logarithm of a negative number")
        if ball.contains(0) and not (ball.is_zero() and exponent.is_number and exponent.is_positive):
            use = "divides by" if exponent.is_Integer else "takes a root, power or logarithm of"
            size = "zero" if ball.is_zero() else f"a value within {float(ball.abs_upper()):.1e} of zero"
            raise UndecidedError(f"it {use} {size}{'' if ball.is_zero() else ', which cannot be told from zero'}")
    if not (ball := enclose(expression, balls=balls)).is_finite():
        raise UndecidedError("the errors of its parts leave it without a finite bound")
    return ball


def limit_of(expression: sp.Expr, balls: Mapping[sp.Symbol, Ball], vanishing: Sequence[sp.Symbol]) -> Ball:
    """The limit as the symbols tend to their balls, and the positive `vanishing` ones to 0 at unrelated rates."""
    if not vanishing:
        return ball_of(expression, balls)
    factored = sp.factor(expression, deep=True)
    powers = {name: power for name in vanishing if (power := sp.S(factored.as_powers_dict().get(name, 0))).is_Rational}
    rest = factored / sp.Mul(*(name**power for name, power in powers.items()))
    try:
        ball = ball_of(rest, {**balls, **dict.fromkeys(vanishing, arb(0))})
    except UndecidedError:
        raise UndecidedError(_NO_LIMIT) from None
    if min(powers.values(), default=0) >= 0:
        return arb(0) if any(powers.values()) else ball
    if max(powers.values()) > 0 or ball.contains(0):
        raise UndecidedError(_NO_LIMIT)
    return arb("inf" if ball > 0 else "-inf")
