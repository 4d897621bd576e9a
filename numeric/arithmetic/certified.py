"""Evaluates formulas in ball arithmetic, raising the precision until the digits asked for are proved.

Where the everyday extra bits are not enough, the expression is first cancelled exactly. That recognises exact zeros,
and gives values as small as exp(-1e30) to full relative accuracy.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import (
    ARITHMETIC,
    TIME,
    Ball,
    Formula,
    Normaliser,
    Polytope,
    Region,
    Repeated,
    UndefinedError,
    balls,
    bits_for,
    compile_formulas,
    limit,
    precision,
    rational,
    resolved,
    substitute,
    tighten,
)
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.language import Number, input_limits, integer

Enclosed = tuple[Any, Any]  # an mpf, and an mpf that bounds its error


# Tried on top of the bits asked for, in turn. The first covers everyday cancellation.
_EXTRA_BITS = (24, 160, 640, 2560)
_REMEMBERED = 16
_MPF, _MPZ = mpmath.mpf, mpmath.libmp.MPZ


def checked_digits(digits: Number) -> int:
    with located("digits"):
        count = integer(digits, least=1)
    input_limits.at_most(input_limits.DIGITS, count, "the number of digits")
    return count


def as_ball(number: Fraction) -> Ball:
    return rational(number.numerator, number.denominator)


def to_mpf(point: Ball) -> Any:
    """A ball of radius 0 as an mpf, whatever mpmath's precision."""
    mantissa, exponent = point.man_exp()
    whole = _MPZ(int(mantissa))
    number = object.__new__(_MPF)
    number._mpf_ = (1 if whole < 0 else 0, abs(whole), int(exponent), whole.bit_length())
    return number


def enclosed(ball: Ball) -> Enclosed:
    return to_mpf(ball.mid()), to_mpf(ball.rad())


def as_result(ball: Ball) -> Enclosed:
    """A ball that holds zero has no digit, so it is reported as 0 with a bound."""
    return (mpmath.mpf(0), to_mpf(ball.abs_upper())) if ball.contains(0) else enclosed(ball)


def in_floats(ball: Ball) -> tuple[float, float]:
    """The same in float64, with the value's rounding in its bound. Past that range they are not finite."""
    value = 0.0 if ball.contains(0) else float(ball.mid())
    return value, above(ball - value)


def above(ball: Ball) -> float:
    """A float that the size of a ball does not exceed."""
    return 0.0 if ball == 0 else math.nextafter(float(ball.abs_upper()), math.inf)


def _through_erf(formula: Formula) -> Formula:
    """The same with 1 - erf for erfc. z and -z then share one call, and a far tail costs nothing but is lost."""

    def rewritten(expression: sp.Expr) -> sp.Expr:
        return substitute(expression, {call: 1 - sp.erf(call.args[0]) for call in expression.atoms(sp.erfc)})

    return Formula(
        rewritten(formula.expression), tuple((name, rewritten(value)) for name, value in formula.definitions)
    )


class CertifiedEvaluator:
    """One formula in t, and in `inputs` if it has any."""

    def __init__(self, formula: Formula, inputs: Sequence[sp.Symbol] = ()) -> None:
        self.formula, self.inputs = formula, tuple(inputs)
        self._programs: dict[bool, Callable[..., Any]] = {}
        self._prepared: dict[tuple[Any, ...], Callable[[Ball], tuple[Ball, ...]]] = {}

    def _runner(self, bits: int, quick: bool, values: Sequence[sp.Expr]) -> Callable[[Ball], tuple[Ball, ...]]:
        """The formula with all that does not depend on time worked out, at the current precision `bits`."""
        if (run := self._prepared.get(key := (bits, quick, *values))) is None:
            if len(self._prepared) > _REMEMBERED:
                self._prepared.clear()
            if quick not in self._programs:
                formula = _through_erf(self.formula) if quick else self.formula
                self._programs[quick] = compile_formulas([formula], self.inputs, [TIME]).bind(ARITHMETIC)
            run = self._prepared[key] = self._programs[quick](*map(balls.enclose, values))
        return run

    def __call__(
        self, times: Sequence[Fraction | float], digits: int, values: Sequence[sp.Expr] = ()
    ) -> list[Enclosed]:
        """The values at `times`, each to `digits` significant digits. At 0 and at infinity they are limits."""
        bits = bits_for(digits)
        results: list[Enclosed | None] = [None] * len(times)
        waiting = [(i, t) for i, t in enumerate(times) if t and not isinstance(t, float)]
        for extra in _EXTRA_BITS:
            if not waiting:
                break
            with precision(bits + extra):
                run = self._runner(bits + extra, extra == _EXTRA_BITS[0], values)
                for index, t in waiting:
                    (ball,) = run(arb(t.numerator) / t.denominator)
                    # An exact ball reports the greatest accuracy; one that is not finite, the least.
                    if ball.rel_accuracy_bits() >= bits and ball.is_finite():
                        results[index] = enclosed(ball)
            waiting = [(index, t) for index, t in waiting if results[index] is None]
        formula = self.formula.at(dict(zip(self.inputs, values, strict=True))) if None in results else self.formula
        return [result or certify(exact_value(formula, t), bits) for result, t in zip(results, times, strict=True)]


def exact_value(formula: Formula, t: Fraction | float) -> sp.Expr:
    """The value as a constant in normal form, where all that cancels exactly has gone."""
    try:
        if t == 0 and (whole := formula.expanded()).has(Repeated):  # a law in time, which has its value there
            formula = Formula(resolved(substitute(whole, {TIME: sp.S.Zero}), Polytope()))
        elif t in (0, math.inf):
            formula = Formula(limit(formula.expanded(), Region(), sp.oo if t else sp.S.Zero))
            if formula.expression.is_infinite:
                return formula.expression
        else:
            formula = formula.at({TIME: sp.Rational(*t.as_integer_ratio())})
        normaliser = Normaliser(meanings=dict(formula.definitions))
        return normaliser.expression(normaliser.form(formula.expression))
    except UndefinedError as error:
        raise NoAnswerError(f"the value is undefined: {error}") from None


def certify(constant: sp.Expr, bits: int) -> Enclosed:
    """A constant to `bits` significant bits."""
    if constant.is_infinite:
        return (mpmath.inf if constant > 0 else -mpmath.inf), mpmath.mpf(0)
    return enclosed(tighten(lambda: balls.enclose(constant), bits))
