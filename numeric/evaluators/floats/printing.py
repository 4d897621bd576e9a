"""Writes SymPy expressions as NumPy functions. The text holds generated names and numbers only."""

import math
from collections.abc import Sequence
from fractions import Fraction
from textwrap import indent

import sympy as sp
from sympy.core.function import AppliedUndef

from hopdrift._derive.algebra import (
    Formula,
    Indicator,
    Repeated,
    SumOver,
    bits_for,
    function_of,
    parts_without,
    site_weight,
    supremum,
    to_text,
    top_root,
)
from hopdrift._derive.errors import NoAnswerError

from ...arithmetic import certify, exact_value
from . import series


def call(name: str, *arguments: sp.Expr | int) -> sp.Expr:
    """A call of a function of the generated module. SymPy leaves it alone."""
    return sp.Function(name)(*arguments)


def nearest_float(constant: sp.Expr) -> float:
    return float(certify(exact_value(Formula(constant), Fraction(1)), bits_for(17))[0])


def function_source(name: str, inputs: Sequence[sp.Symbol], result: sp.Expr | sp.Tuple, tracked: bool) -> str:
    """A function of `inputs` that computes each repeated part once. `tracked` gives constants their rounding error."""
    writer = _NumpyWriter({symbol: f"x{index}" for index, symbol in enumerate(inputs)}, tracked)
    arguments = ", ".join(writer.names.values())
    returned = f"[{', '.join(map(writer.name_of, result))}]" if isinstance(result, sp.Tuple) else writer.name_of(result)
    body = indent("".join(writer.terms), "    ") + "".join(
        f"    {target} = {source}\n" for source, target in writer.lines.items()
    )
    return f"def {name}({arguments}):\n{body}    return {returned}\n"


class _NumpyWriter:
    def __init__(self, names: dict[sp.Expr, str], tracked: bool) -> None:
        self.names, self.tracked = names, tracked
        self.lines: dict[str, str] = {}
        self.terms: list[str] = []  # the functions that its sums and products call

    def name_of(self, node: sp.Expr) -> str:
        if node not in self.names:
            self.names[node] = self._number(node) if _is_constant(node) else self._line(self._operation(node))
        return self.names[node]

    def _line(self, source: str) -> str:
        return self.lines.setdefault(source, f"v{len(self.lines)}")

    def _number(self, node: sp.Expr) -> str:
        if node.is_Integer and abs(node) < 2**53:
            return str(node) if node >= 0 else f"({node})"
        value = nearest_float(node)
        if not math.isfinite(value):
            return self._line("Estimate(math.nan)")
        exact = node.is_Rational and sp.Rational(value) == node
        return self._line(f"rounded({value!r})") if self.tracked and not exact else f"({value!r})"

    def _along(self, term: sp.Expr, index: sp.Symbol) -> str:
        """The term as a function of the index."""
        outer, name = parts_without(term, index), f"term{len(self.terms)}"
        self.terms.append(function_source(name, [index, *outer], term, self.tracked))
        return f"lambda index: {name}({', '.join(['index', *map(self.name_of, outer)])})"

    def _operation(self, node: sp.Expr) -> str:
        if node.is_Add:
            return " + ".join(map(self.name_of, node.args))
        if node.is_Mul:
            return " * ".join(map(self.name_of, node.args))
        if node.is_Pow:
            base, exponent = node.args
            if exponent.is_Rational and exponent < 0:
                return f"1 / {self.name_of(base**-exponent)}"
            if exponent == sp.S.Half:
                return f"np.sqrt({self.name_of(base)})"
            return (
                f"{self.name_of(base)} {'* ' + self.name_of(base) if exponent == 2 else '** ' + self.name_of(exponent)}"
            )
        if isinstance(node, Indicator):
            return self.name_of(node.in_steps())
        if isinstance(node, Repeated):
            term, index, first, last = node.parts
            end = self._along(node.tail(), index) if last == sp.oo else self.name_of(last)
            return f"repeated({node.func is SumOver}, {self._along(term, index)}, {self.name_of(first)}, {end})"
        if isinstance(node, supremum):
            return f"supremum({self._along(node.term, node.args[1])})"
        if (kind := type(node).__name__) in vars(series) or isinstance(node, AppliedUndef | site_weight | top_root):
            return f"{kind}({', '.join(map(self.name_of, node.args))})"
        if not (function := function_of(node)) or not function.ufunc:
            raise NoAnswerError(f"{to_text(node)} has no numerical value")
        first, *rest = map(self.name_of, node.args)
        for other in rest[:-1]:
            first = self._line(f"{function.ufunc}({first}, {other})")
        return f"{function.ufunc}({', '.join([first, *rest[-1:]])})"


def _is_constant(node: sp.Expr) -> bool:
    return not node.free_symbols and not node.has(AppliedUndef)
