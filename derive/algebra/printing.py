"""Writes SymPy expressions back in the expression language."""

from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from .functions import FUNCTIONS


class TextPrinter(StrPrinter):  # type: ignore[misc]
    def _call(self, call: Any, name: str = "") -> str:
        return f"{name or type(call).__name__.lower()}({', '.join(map(self._print, call.args))})"

    _print_Abs = _print_Min = _print_Max = _print_Mod = _call

    def _print_Indicator(self, indicator: Any) -> str:
        return self._call(indicator)

    def _print_SumOver(self, node: Any) -> str:
        return f"{FUNCTIONS[type(node).__name__].words[0]}({', '.join(map(self._print, node.parts))})"

    _print_ProductOver = _print_SumOver

    def _print_Dummy(self, index: Any) -> str:
        return str(index.name)

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Infinity(self, _: Any) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Any) -> str:
        return "-inf"

    def _print_Integer(self, number: Any) -> str:
        # Decimal has no limit on digits, as str(int) has.
        return format(Decimal(int(number)), "f")

    def _print_Rational(self, number: Any) -> str:
        return "/".join(self._print_Integer(part) for part in (number.p, number.q))

    def _print_Relational(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: Any) -> str:
        parts = sp.ordered(condition.args)
        return " and ".join(f"({self._print(p)})" if isinstance(p, sp.Or) else self._print(p) for p in parts)

    def _print_Or(self, condition: Any) -> str:
        return " or ".join(map(self._print, sp.ordered(condition.args)))


def to_text(expression: Any) -> str:
    """The expression or condition as a user would type it."""
    return str(TextPrinter().doprint(expression))


def assignments(values: Any) -> str:
    """`a = 1, b = 2` from a mapping."""
    return ", ".join(f"{name} = {to_text(value)}" for name, value in values.items())
