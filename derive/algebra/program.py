"""Compiles a formula into straight-line Python, with every repeated sub-expression computed once.

The source holds generated names only. What does not depend on the varying inputs is computed before the loop.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from textwrap import indent
from types import CodeType
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, fmpz_poly

from ..errors import NoAnswerError
from .balls import parts_without, rational
from .calculus.extrema import supremum
from .discrete.nodes import Indicator, Repeated
from .formula import Formula
from .functions import FUNCTIONS, Ball
from .printing import to_text
from .real_roots import real_roots
from .whole_numbers import Mod, floor


def _root(*numbers: Ball) -> Ball:
    index, *terms = whole = [ball.unique_fmpz() for ball in numbers]
    return arb("nan") if any(n is None for n in whole) else real_roots(fmpz_poly(terms[::-1]))[int(index) - 1]


# All that a program may call, in balls.
ARITHMETIC = {"rational": rational, "pi": arb.pi, "power": arb.__pow__, "sqrt": arb.sqrt, "root": _root}
ARITHMETIC |= {name: function.ball for name, function in FUNCTIONS.items() if name != "Mod"}


class Assignment(NamedTuple):
    name: str
    source: str
    varies: bool


@dataclass(frozen=True)
class Program:
    """Lines that compute `results` from the inputs `a0, a1, ...` (fixed) and `b0, b1, ...` (varying)."""

    fixed: int
    varying: int
    lines: tuple[Assignment, ...]
    results: tuple[str, ...]
    constants: tuple[tuple[int, int], ...]  # the rationals that `number(i)` stands for
    terms: tuple["Program", ...] = ()  # those of its sums and products, in which the index varies

    def source(self) -> str:
        """Defines `prepare(*fixed)`, which returns `run(*varying)`."""
        numbers = ", ".join(f"({_literal(top)}, {_literal(bottom)})" for top, bottom in self.constants)
        lines = [
            f"numbers = [{numbers}]",
            *(
                f"def term{i}():\n{indent(one.source(), ' ' * 4)}\n    return prepare"
                for i, one in enumerate(self.terms)
            ),
            f"def prepare({_names('a', self.fixed)}):",
            "    number = lambda index: rational(*numbers[index])",
            *(f"    {line.name} = {line.source}" for line in self.lines if not line.varies),
            f"    def run({_names('b', self.varying)}):",
            *(f"        {line.name} = {line.source}" for line in self.lines if line.varies),
            f"        return ({''.join(f'{name}, ' for name in self.results)})",
            "    return run",
        ]
        return "\n".join(lines)

    @cached_property
    def _code(self) -> CodeType:
        return compile(self.source(), "<hopdrift formula>", "exec")

    def bind(self, arithmetic: Mapping[str, Any]) -> Callable[..., Callable[..., tuple[Any, ...]]]:
        """`prepare`, in an arithmetic that offers the functions which it calls."""
        scope = dict(arithmetic)
        exec(self._code, scope)
        prepare: Callable[..., Callable[..., tuple[Any, ...]]] = scope["prepare"]
        return prepare


def _literal(whole: int) -> str:
    # Python limits the length of a decimal literal, but not of a hexadecimal one.
    return str(whole) if whole.bit_length() < 1000 else hex(whole)


def _names(letter: str, count: int) -> str:
    return ", ".join(f"{letter}{i}" for i in range(count))


def compile_formulas(formulas: Sequence[Formula], fixed: Sequence[sp.Symbol], varying: Sequence[sp.Symbol]) -> Program:
    writer = _Compiler()
    inputs = {name: f"a{i}" for i, name in enumerate(fixed)} | {name: f"b{i}" for i, name in enumerate(varying)}
    writer.varies.update(inputs[name] for name in varying)
    results = []
    for formula in formulas:
        writer.known = dict(inputs)
        for name, meaning in formula.definitions:
            writer.known[name] = writer.value(meaning)
        results.append(writer.value(formula.expression))
    lines, constants = tuple(writer.lines.values()), tuple(writer.constants)
    return Program(len(fixed), len(varying), lines, tuple(results), constants, tuple(writer.terms))


class _Compiler:
    def __init__(self) -> None:
        self.lines: dict[str, Assignment] = {}  # by source, which is what shares sub-expressions
        self.known: dict[sp.Expr, str] = {}
        self.varies: set[str] = set()
        self.constants: dict[tuple[int, int], int] = {}
        self.terms: list[Program] = []

    def emit(self, template: str, *operands: str) -> str:
        source = template.format(*operands)
        if source not in self.lines:
            line = self.lines[source] = Assignment(f"v{len(self.lines)}", source, not self.varies.isdisjoint(operands))
            if line.varies:
                self.varies.add(line.name)
        return self.lines[source].name

    def value(self, node: sp.Expr) -> str:
        if node not in self.known:
            self.known[node] = self._write(node)
        return self.known[node]

    def _write(self, node: sp.Expr) -> str:
        if node.is_Rational:
            return self.emit(f"number({self.constants.setdefault((int(node.p), int(node.q)), len(self.constants))})")
        if node is sp.pi:
            return self.emit("pi()")
        if node is sp.E:
            return self.emit("exp({})", self.value(sp.S.One))
        if node.is_Add:
            return self._chain("+", node.args)
        if node.is_Mul:
            return self._chain("*", node.args)
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
            base = self.value(node.base)
            return self._power(base if node.exp.q == 1 else self.emit("sqrt({})", base), int(node.exp.p))
        if node.is_Pow:
            return self.emit("power({}, {})", *map(self.value, node.args))
        if isinstance(node, Mod):
            return self.value(node.as_difference())
        if isinstance(node, floor):  # x/3 is rounded before its whole part is taken, but x and 3 are not
            return self.emit("floor({}, {})", *map(self.value, node.args[0].as_numer_denom()))
        if isinstance(node, Indicator):
            return self.value(node.in_steps())
        if isinstance(node, Repeated):
            term, index, first, last = node.parts
            end = self._along(node.tail(), index) if last == sp.oo else self.value(last)
            return self.emit(
                f"{type(node).__name__}({{}}, {{}}, {{}})", self._along(term, index), self.value(first), end
            )
        if isinstance(node, supremum):
            return self.emit("supremum({})", self._along(node.term, node.args[1]))
        if type(node).__name__ in ARITHMETIC:
            return self.emit(
                f"{type(node).__name__}({', '.join(['{}'] * len(node.args))})", *map(self.value, node.args)
            )
        raise NoAnswerError(f"{to_text(node)} has no numerical value")

    def _along(self, term: sp.Expr, index: sp.Symbol) -> str:
        """The term as a function of the index."""
        outer = parts_without(term, index)
        self.terms.append(compile_formulas([Formula(term)], outer, [index]))
        prepared = f"term{len(self.terms) - 1}()({', '.join(['{}'] * len(outer))})"
        return self.emit(f"lambda index, run={prepared}: run(index)[0]", *map(self.value, outer))

    def _chain(self, operator: str, parts: Sequence[sp.Expr]) -> str:
        # Fixed operands go first, so that they are combined once.
        total, *rest = sorted(map(self.value, parts), key=lambda name: (name in self.varies, len(name), name))
        for operand in rest:
            total = self.emit(f"{{}} {operator} {{}}", total, operand)
        return total

    def _power(self, base: str, exponent: int) -> str:
        if exponent < 0:
            return self.emit("1 / {}", self._power(base, -exponent))
        if exponent == 1:
            return base
        if exponent % 2:
            return self.emit("{} * {}", self._power(base, exponent - 1), base)
        half = self._power(base, exponent // 2)
        return self.emit("{} * {}", half, half)
