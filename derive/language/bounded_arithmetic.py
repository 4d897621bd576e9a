"""Arithmetic on users' expressions that refuses a huge result before SymPy starts to compute it."""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from ..algebra import Repeated, absolute, binomial, erfc, substitute
from . import input_limits

_LIMITED = (sp.erf, erfc, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh)  # in the size of a constant argument


def digits(value: sp.Expr) -> float:
    """How many decimal digits the largest number in `value` has."""
    numbers = [value] if value.is_Rational else value.atoms(sp.Rational)
    return max((math.log10(max(abs(int(n.p)), int(n.q))) for n in numbers), default=0.0)


def checked_sum(terms: Sequence[sp.Expr]) -> sp.Expr:
    denominators = {int(getattr(term.as_coeff_Mul()[0], "q", 1)) for term in terms}
    input_limits.at_most(
        input_limits.NUMBER_DIGITS, sum(map(math.log10, denominators)), "the number of digits in a sum"
    )
    return sp.Add(*terms)


def checked_product(factors: Sequence[sp.Expr]) -> sp.Expr:
    input_limits.at_most(input_limits.NUMBER_DIGITS, sum(map(digits, factors)), "the number of digits in a product")
    # SymPy gathers the roots of a product into one, and factorises what is under it.
    parts = [part for factor in factors for part in sp.Mul.make_args(factor)]
    radicands = [part.base for part in parts if part.is_Pow and part.base.is_Rational]
    input_limits.at_most(input_limits.ROOT_DIGITS, sum(map(digits, radicands)), "the number of digits under a root")
    return sp.Mul(*factors)


def checked_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and exponent.is_finite and not base.has(sp.nan, sp.zoo):
        size = float(min(_magnitude(exponent), 1e18))
        growth = digits(base)
        if not base.is_number:
            inner = max([abs(p.exp) for p in base.atoms(sp.Pow) if p.exp.is_Rational], default=1)
            input_limits.at_most(input_limits.SYMBOLIC_EXPONENT, size * inner, "an exponent")
        elif not base.is_Rational and base != 0:
            growth = max(growth, float(abs(sp.log(_magnitude(base) or 1))) / math.log(10))
        input_limits.at_most(input_limits.NUMBER_DIGITS, size * growth, "the number of digits in a power")
        if not exponent.is_Integer:
            input_limits.at_most(input_limits.ROOT_DIGITS, digits(base), "the number of digits under a root")
            input_limits.at_most(input_limits.EXPRESSION_DIGITS, _gathered(base, exponent), "the size of an exact root")
        elif base.is_Rational and base != 0:
            # SymPy's own power asks for the sign of the base, and may run a primality test to learn it.
            top, bottom = (base.p, base.q) if exponent.p >= 0 else (base.q, base.p)
            return sp.Rational(top ** abs(exponent.p), bottom ** abs(exponent.p))
    return base**exponent


def _gathered(base: sp.Expr, exponent: sp.Expr) -> float:
    """The digits that SymPy would gather under one root, which for 12^0.123456789 are millions."""
    number, size = base.as_coeff_Mul()[0], 0.0
    if exponent.is_Rational and exponent.q > 1000 and number.is_Rational and number:
        for whole, sign in ((abs(number.p), 1 if exponent > 0 else -1), (number.q, -1 if exponent > 0 else 1)):
            rests = {p: sign * n * abs(exponent.p) % exponent.q for p, n in sp.factorint(whole, 2**15).items()}
            rests = {p: rest for p, rest in rests.items() if math.gcd(rest, exponent.q) == 1}
            size += sum(rest / math.gcd(*rests.values()) * math.log10(p) for p, rest in rests.items())
    return size


def checked_call(function: Any, arguments: Sequence[sp.Expr]) -> Any:
    if function is sp.exp:
        # SymPy turns exp(n*log(b)) into b**n at once, and computes exp(exp(exp(9))) to find its sign.
        for term in sp.Add.make_args(arguments[0]):
            if term.has(sp.log):
                factor = abs(term.as_coeff_Mul()[0])
                if not term.is_number:
                    input_limits.at_most(input_limits.SYMBOLIC_EXPONENT, factor, "an exponent")
                growth = max(digits(logarithm) for logarithm in term.atoms(sp.log))
                input_limits.at_most(input_limits.NUMBER_DIGITS, factor * growth, "the number of digits in a power")
            if term.is_number and term.is_finite:
                input_limits.at_most(input_limits.FUNCTION_ARGUMENT, _magnitude(term), "a constant argument of exp")
    elif function in _LIMITED and arguments[0].is_number and arguments[0].is_finite:
        what = f"a constant argument of {'erf or erfc' if function in (sp.erf, erfc) else function.__name__}"
        input_limits.at_most(input_limits.FUNCTION_ARGUMENT, _magnitude(arguments[0]), what)
    elif function is binomial and all(number.is_Rational for number in arguments):
        top, count = arguments
        factors = min(count, top - count) if top.is_Integer and top >= 0 else count
        input_limits.at_most(input_limits.NUMBER_DIGITS, factors * digits(top), "the number of digits in a binomial")
    return function(*arguments)


def evaluated(expression: Any, point: Mapping[sp.Symbol, sp.Expr]) -> Any:
    """An expression or a condition with values for its symbols, within the limits that hold for typed numbers."""
    if not expression.args:
        return point.get(expression, expression)
    if isinstance(expression, Repeated):
        return substitute(expression, point)
    return rebuilt(expression, [evaluated(argument, point) for argument in expression.args])


def rebuilt(expression: Any, arguments: Sequence[Any]) -> Any:
    """The outermost operation of `expression`, on other arguments."""
    if (expression.is_Add or expression.is_Mul) and all(map(_is_small, arguments)):  # as most rates at a state are
        return reduce(operator.add if expression.is_Add else operator.mul, arguments)
    if expression.is_Add:
        return checked_sum(arguments)
    if expression.is_Mul:
        return checked_product(arguments)
    if expression.is_Pow:
        return checked_power(*arguments)
    return checked_call({sp.erfc: erfc, sp.Abs: absolute}.get(expression.func, expression.func), arguments)


def _is_small(number: Any) -> bool:
    return bool(number.is_Rational and abs(number.p) + number.q < 2**64)


def _magnitude(number: sp.Expr) -> Any:
    size = abs(number.p) / sp.Integer(number.q) if number.is_Rational else abs(number.evalf(5))
    return size if size.is_Number and size is not sp.nan else sp.S.One  # what has no value is refused later
