"""Writes SymPy expressions back in the expression language."""

from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter


class TextPrinter(StrPrinter):  # type: ignore[misc]
    def _call(self, name: str, expression: Any) -> str:
        return f"{name}({', '.join(map(self._print, expression.args))})"

    def _print_Abs(self, expression: Any) -> str:
        return self._call("abs", expression)

    def _print_Min(self, expression: Any) -> str:
        return self._call("min", expression)

    def _print_Max(self, expression: Any) -> str:
        return self._call("max", expression)

    def _print_Mod(self, expression: Any) -> str:
        return self._call("mod", expression)

    def _print_Indicator(self, expression: Any) -> str:
        return self._call("indicator", expression)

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
