"""Formulas on one line of plain text: the expression language, and the notation that is only displayed."""

from itertools import groupby
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from hopdrift._derive.algebra import TextPrinter
from hopdrift._derive.language import Factors, Ratio

from .terms import NotationPrinter, is_sum, split_sign, unwrapped


class _LinePrinter(NotationPrinter, TextPrinter):
    def parenthesize(self, item: Any, level: int, strict: bool = False) -> str:
        item = unwrapped(item)
        # SymPy takes the notation classes for functions and r0+ for a plain name, and would bracket neither.
        odd_name = isinstance(item, sp.Symbol) and not item.name.isidentifier() and level >= PRECEDENCE["Pow"]
        if level and (is_sum(item) or isinstance(item, Factors | Ratio) or odd_name):
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))

    def _factor(self, factor: Any) -> str:
        written: str = self._print(factor)
        return f"({written})" if is_sum(factor) or written.startswith("-") else written

    def _print_Factors(self, product: Any) -> str:
        negative, rest = split_sign(product)
        return "-" * negative + "*".join(map(self._factor, rest.args if isinstance(rest, Factors) else [rest]))

    def _print_Ratio(self, ratio: Any) -> str:
        above, below = ratio.args
        return f"{self._factor(above)}/{self.parenthesize(below, PRECEDENCE['Mul'])}"

    def _print_Equality(self, equality: Any) -> str:
        return self.stringify(equality.args, " = ")  # type: ignore[no-any-return]

    def _print_Root(self, root: Any) -> str:
        return self._call(root, "sqrt")

    def _print_Named(self, named: Any) -> str:
        head, *arguments = named.args
        return str(self._print(head)) + (f"({self._arguments(arguments)})" if arguments else "")

    def _print_Average(self, average: Any) -> str:
        return f"<{self.stringify(average.args, ', ')}>"

    def _print_Partial(self, derivative: Any) -> str:
        function, *variables = derivative.args
        counts = [(self._print(variable), len(list(run))) for variable, run in groupby(variables)]
        below = " ".join(f"d{name}" + f"^{count}" * (count > 1) for name, count in counts)
        above = "d" + f"^{len(variables)}" * (len(variables) > 1)
        return f"{above}/{f'({below})' if len(counts) > 1 else below}[{self._print(function)}]"

    _print_Total = _print_Partial

    def _print_At(self, at: Any) -> str:
        function, variable, value = map(self._print, at.args)
        return f"[{function}]_({variable} = {value})"

    def _print_Limit(self, limit: Any) -> str:
        function, variable, point, direction = map(self._print, limit.args)
        side = "" if limit.args[2].is_infinite or direction == "+-" else direction
        return f"lim({variable} -> {point}{side})[{function}]"

    def _print_Indicator(self, indicator: Any) -> str:
        return f"1[{self._print(indicator.args[0])}]"

    def _print_Dummy(self, symbol: Any) -> str:
        return str(symbol.name)

    def _print_DiracDelta(self, delta: Any) -> str:
        return self._call(delta, "delta")

    def _print_MatrixBase(self, matrix: Any) -> str:
        return "[" + ", ".join(f"[{self._list(row)}]" for row in matrix.tolist()) + "]"


def linear(expression: Any) -> str:
    return str(_LinePrinter().doprint(expression))
