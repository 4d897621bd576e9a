"""Constants for a reader: exact where that is short, and else to proved digits."""

from decimal import ROUND_DOWN, Context

import sympy as sp

from ..algebra import Ball, Label, enclose, precision
from .display import equation
from .steps import Statement

_SHOWN_DIGITS = 20


def _numeral(text: str, is_cut: bool = False) -> Label:
    digits, mark, power = text.partition("e")
    scale = rf" \times 10^{{{int(power)}}}" if power else ""
    return Label(digits + "..." * is_cut + mark + power, digits + r"\ldots" * is_cut + scale)


def approximately(name: str, label: sp.Expr, ball: Ball) -> Statement:
    with precision(256):
        text = "0" if ball.contains(0) else ball.str(10, radius=False)
    return Statement(name, (label, _numeral(text)), relation="≈")


def rounded(name: str, label: sp.Expr, value: sp.Expr) -> Statement:
    if value.is_infinite or len(str(value) if not value.is_Rational or value.q < 10**8 else "-" * 20) < 12:
        return equation(name, label, value)
    with precision(256):
        return Statement(name, (label, sp.Float(enclose(value).str(10, radius=False), 10)), relation="≈")


def decimal(value: sp.Expr) -> Label:
    """The first digits of an irrational number, cut off and followed by dots."""
    bits = 256
    while True:
        with precision(bits):
            ball = enclose(value)
            ends = (ball.lower(), ball.upper()) if ball.rel_accuracy_bits() > 100 else ()
            texts = [end.str(3 * _SHOWN_DIGITS, radius=False) for end in ends]
        cut = set(map(Context(prec=_SHOWN_DIGITS, rounding=ROUND_DOWN).create_decimal, texts))
        if len(cut) == 1:
            return _numeral(f"{cut.pop():g}", is_cut=True)
        bits *= 2
