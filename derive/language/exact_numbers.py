"""Reads the numbers that users give as exact values."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp

from ..errors import InputError, quoted
from . import input_limits
from .parser import decimal_value, parse_expression

Number: TypeAlias = Any  # int, str, Fraction, Decimal, mpf, float, or a NumPy or SymPy number


def exact(value: Number) -> sp.Expr:
    """The exact real constant that `value` stands for. A float is read as its shortest decimal.

    >>> exact(0.1), exact("1/20")
    (1/10, 1/20)
    """
    if isinstance(value, bool):
        raise InputError(f"expected a number, found {str(value).lower()}")
    if isinstance(value, str):
        return parse_expression(value, {})
    if isinstance(value, sp.Expr) and not value.has(sp.Float):
        if value.is_number and value.is_real:
            return value
    elif isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    elif hasattr(value, "_mpf_"):
        negative, mantissa, exponent, bits = value._mpf_
        if mantissa or not bits:
            input_limits.at_most(
                input_limits.NUMBER_DIGITS, abs(exponent + bits) * 3 // 10, "the number of digits in a number"
            )
            return (-1) ** negative * sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)
    elif isinstance(value, numbers.Real | Decimal) and Decimal(str(value)).is_finite():
        return decimal_value(str(value))
    raise InputError(f"expected a finite real number, found {quoted(value)}")


def fraction(value: Number) -> Fraction:
    """`value` as a Fraction, which it must be."""
    number = exact(value)
    if not number.is_Rational:
        raise InputError(f"expected a decimal or a fraction, found {quoted(value)}")
    return Fraction(int(number.p), int(number.q))


def integer(value: Number, least: int | None = None) -> int:
    """`value` as an int, which it must be."""
    if type(value) is int and (least is None or value >= least):
        return value
    number = exact(value)
    if not number.is_Integer:
        raise InputError(f"expected a whole number, found {quoted(value)}")
    if least is not None and number < least:
        raise InputError(f"expected a whole number of at least {least}, found {quoted(value)}")
    return int(number)
