"""SymPy expressions as LaTeX, written as a physicist would write them. The output needs only amsmath."""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from hopdrift._derive.algebra import FUNCTIONS, Gamma, Indicator, Label, Repeated, SumOver, factorial, to_text
from hopdrift._derive.language import (
    Average,
    Factors,
    Marked,
    Missing,
    Named,
    Partial,
    Ratio,
    Root,
    Total,
    is_e_declared,
    name_tex,
    symbol_tex,
)

from .boxes import tex_width
from .terms import NotationPrinter, chained, is_sum, split_sign, unwrapped

_TALL = re.compile(r"\\(d?frac|binom|int|iint|iiint|sum|prod|lim|begin|left|sqrt)(?![a-z])")
_WORD = re.compile(r"\\(mathrm|text)\{")
_WIDEST_EXPONENT = 9.0  # em, at full size
_OPERATORS = (sp.Integral, sp.Sum, sp.Product, sp.Limit, Repeated)
_FUNCTIONS = {"DiracDelta": r"\delta", "Heaviside": r"\theta"}
_FUNCTIONS |= {name: function.tex for name, function in FUNCTIONS.items() if function.tex}
_RELATIONS = {"==": "=", "!=": r"\neq", "<=": r"\leq", ">=": r"\geq", "<": "<", ">": ">"}


def bracketed(inner: str, opening: str = "(", closing: str = ")") -> str:
    if _TALL.search(inner):
        return rf"\left{opening}{inner}\right{closing}"
    return f"{opening}{inner}{closing}"


def _product(factors: Iterable[str]) -> str:
    written = previous = ""
    for factor in factors:
        if previous and (factor[:1].isdigit() or (previous.isdigit() and factor.startswith(r"\frac"))):
            written += r" \cdot "
        elif previous:
            written += r" \, " if _WORD.match(factor) or _WORD.match(previous) else " "
        written += factor
        previous = factor
    return written or "1"


def _unmarked(factor: Any) -> Any:
    return factor.args[0] if isinstance(factor, Marked) else factor


def _follows_fraction(factor: Any) -> bool:
    """Functions stand after the fraction of their coefficient, not on top of it."""
    factor = _unmarked(factor)
    base = factor.base if isinstance(factor, sp.Pow) else factor
    return isinstance(base, (sp.Function, Indicator, sp.Derivative, *_OPERATORS)) and not (
        is_sum(base) or isinstance(base, Root | Factors | factorial | Gamma)
    )


class _Printer(NotationPrinter, LatexPrinter):  # type: ignore[misc]
    def __init__(self, e_is_taken: bool) -> None:
        super().__init__()
        self._e_is_taken = e_is_taken
        self._in_script = False

    def _script(self, expression: Any) -> str:
        outer, self._in_script = self._in_script, True
        written: str = self._print(expression)
        self._in_script = outer
        return written

    def _factor(self, factor: Any, last: bool = True) -> str:
        factor = unwrapped(factor)
        written: str = self._print(factor)
        # An integral or a sum would take in the factors after it.
        open_ended = isinstance(factor, sp.Piecewise) or (not last and factor.has(*_OPERATORS))
        slashed = self._in_script and not last and "/" in written
        loose = is_sum(_unmarked(factor)) or written.startswith("-") or open_ended or slashed
        return bracketed(written) if loose else written

    def _factors(self, factors: list[Any]) -> list[str]:
        return [self._factor(factor, place == len(factors)) for place, factor in enumerate(factors, 1)]

    def _fraction(self, above: list[Any], below: list[Any]) -> str:
        if self._in_script:
            under = _product(self._factors(below))
            several = len(below) > 1 or isinstance(unwrapped(below[0]), sp.Mul | Factors | Ratio) or "/" in under
            return f"{_product(self._factors(above))}/{bracketed(under) if several else under}"
        over, under = (self._print(p[0]) if len(p) == 1 else _product(self._factors(p)) for p in (above, below))
        return rf"\frac{{{over}}}{{{under}}}"

    def _print_Symbol(self, symbol: Any) -> str:
        return str(symbol.tex) if isinstance(symbol, Label) else symbol_tex(symbol.name)

    def _print_Dummy(self, symbol: Any) -> str:
        return name_tex(symbol.name)

    def _print_Rational(self, number: Any) -> str:
        if number.q == 1:
            return to_text(number)
        return "-" * bool(number.p < 0) + self._fraction([sp.Integer(abs(number.p))], [sp.Integer(number.q)])

    def _print_Factors(self, product: Any) -> str:
        negative, rest = split_sign(product)
        if isinstance(rest, Factors):
            return "-" * negative + _product(self._factors(list(rest.args)))
        return "-" + self._factor(rest) if negative else str(self._print(rest))

    def _print_Mul(self, product: Any) -> str:
        negative, rest = split_sign(product)
        above, below = [], []
        for factor in sorted(sp.Mul.make_args(rest), key=self._factor_order):
            if factor.is_Rational:
                above += [sp.Integer(factor.p)] * (factor.p != 1)
                below += [sp.Integer(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False))
            else:
                above.append(factor)
        if not below:
            return "-" * negative + _product(self._factors(above))
        is_tall = any(map(self._is_tall_sum, below))  # then nothing is gained by keeping the top low
        after = [
            f for f in above if not self._in_script and (_follows_fraction(f) or (self._is_tall_sum(f) and not is_tall))
        ]
        fraction = self._fraction([factor for factor in above if factor not in after], below)
        return "-" * negative + _product([fraction, *self._factors(after)])

    def _is_tall_sum(self, factor: Any) -> bool:
        return is_sum(factor) and (factor.has(Named, Average, sp.erfc) or r"\frac" in self._print(factor))

    @staticmethod
    def _factor_order(factor: Any) -> tuple[Any, ...]:
        factor = _unmarked(factor)
        base = factor.base if factor.is_Pow else factor
        late = isinstance(base, (Named, Average, Partial, Total, *_OPERATORS))
        kind = (late, _follows_fraction(factor), not isinstance(factor, sp.exp), is_sum(base), not factor.is_number)
        return (*kind, not factor.is_Number, base.is_Symbol and base.name == "t", sp.default_sort_key(base))

    def _print_Pow(self, power: Any) -> str:
        base, exponent = unwrapped(power.base), power.exp
        if exponent.is_Rational and exponent < 0:
            return self._fraction([], [base if exponent == -1 else sp.Pow(base, -exponent, evaluate=False)])
        if exponent == sp.S.Half:
            return rf"\sqrt{{{self._print(base)}}}"
        written = self._base(base)
        if written == "e" and not exponent.is_Integer:  # a name, which would be taken for the exponential
            written = "(e)"
        return f"{written}^{{{self._script(exponent)}}}"

    def _base(self, base: Any) -> str:
        written: str = self._print(base)
        if isinstance(base, Named | Average | sp.Abs) or base is sp.pi or (base.is_Integer and base >= 0):
            return written
        # A label's own LaTeX may end in a superscript, or be a whole expression.
        outside_braces = re.sub(r"\{[^{}]*(\{[^{}]*\}[^{}]*)*\}", "", written)
        return written if base.is_Symbol and not re.search(r"[\^'+\-/ ]|\\frac", outside_braces) else bracketed(written)

    def _print_ExpBase(self, power: Any) -> str:
        exponent = self._script(power.args[0])
        if self._e_is_taken or tex_width(exponent) > _WIDEST_EXPONENT or "e^{" in exponent:
            return r"\exp" + bracketed(self._print(power.args[0]))
        return f"e^{{{exponent}}}"

    def _print(self, expression: Any, **options: Any) -> Any:
        if expression is sp.E:  # its own `_latex` would win over a `_print_Exp1`
            return r"\exp(1)" if self._e_is_taken else "e"
        return super()._print(expression, **options)

    def _print_Function(self, call: Any) -> str:
        name = type(call).__name__
        head = symbol_tex(name) if isinstance(call, sp.core.function.AppliedUndef) else rf"\operatorname{{{name}}}"
        return _FUNCTIONS.get(name, head) + bracketed(self._list(call.args))

    _print_log = _print_Min = _print_Max = _print_Mod = _print_floor = _print_Function

    def _print_DiracDelta(self, delta: Any) -> str:
        return self._print_Function(delta) if len(delta.args) == 1 else str(super()._print_DiracDelta(delta))

    def _print_Relational(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} {_RELATIONS[relation.rel_op]} {self._print(relation.rhs)}"

    def _print_Between(self, between: Any) -> str:
        lower, upper = between.args
        first, second = (_RELATIONS[one.rel_op.replace(">", "<")] for one in between.args)
        return f"{self._print(lower.lts)} {first} {self._print(lower.gts)} {second} {self._print(upper.gts)}"

    def _print_And(self, condition: Any) -> str:
        word = "and" if isinstance(condition, sp.And) else "or"
        own = (chained if word == "and" else list)(tuple(sp.ordered(condition.args)))
        parts = [(self._print(part), isinstance(part, sp.And | sp.Or)) for part in own]
        return rf" \;\text{{{word}}}\; ".join(bracketed(part) if nested else part for part, nested in parts)

    _print_Or = _print_And

    def _print_tuple(self, items: Any) -> str:
        return bracketed(self._list(items))

    _print_Tuple = _print_list = _print_tuple

    def _array(self, environment: str, rows: Iterable[Iterable[str]]) -> str:
        lines = [" & ".join(row).replace(r"\frac{", r"\dfrac{") for row in rows]
        separator = r" \\[2ex] " if any(r"\dfrac" in line for line in lines) else r" \\ "
        return rf"\begin{{{environment}}} {separator.join(lines)} \end{{{environment}}}"

    def _print_MatrixBase(self, matrix: Any) -> str:
        return self._array("pmatrix", (map(self._print, row) for row in matrix.tolist()))

    def _print_Piecewise(self, cases: Any) -> str:
        def case(value: Any, condition: Any) -> tuple[str, str]:
            when = r"\text{otherwise}" if condition is sp.true else rf"\text{{for}}\; {self._print(condition)}"
            return self._print(value), when

        return self._array("cases", (case(*pair) for pair in cases.args))

    def _print_Integral(self, integral: Any) -> str:
        signs = [
            r"\int" + "".join(f"{mark}{{{self._script(end)}}}" for mark, end in zip("^_", ends[::-1], strict=False))
            for _, *ends in reversed(integral.limits)
        ]
        measures = [rf"\, d{self._print(limit[0])}" for limit in integral.limits]
        return " ".join([*signs, self._factor(integral.function), *measures])

    def _print_Sum(self, total: Any) -> str:
        signs = [
            rf"\sum_{{{self._script(index)}={self._script(low)}}}^{{{self._script(high)}}}"
            for index, low, high in reversed(total.limits)
        ]
        return " ".join([*signs, self._factor(total.function)])

    def _print_SumOver(self, node: Any) -> str:
        term, index, low, high = node.parts
        sign = r"\sum" if node.func is SumOver else r"\prod"
        return f"{sign}_{{{self._script(index)}={self._script(low)}}}^{{{self._script(high)}}} {self._factor(term)}"

    _print_ProductOver = _print_SumOver

    def _print_besseli(self, call: Any) -> str:
        return f"I_{{{self._script(call.args[0])}}}{bracketed(self._print(call.args[1]))}"

    def _print_Hypergeometric(self, call: Any) -> str:
        *upper, lower, x = map(self._print, call.args)
        return _FUNCTIONS[type(call).__name__] + bracketed(f"{', '.join(upper)}; {lower}; {x}")

    _print_hyp1f1 = _print_hyp2f1 = _print_Hypergeometric

    def _print_factorial(self, call: Any) -> str:
        return f"{self._base(call.args[0])}!"

    def _print_binomial(self, call: Any) -> str:
        return rf"\binom{{{self._print(call.args[0])}}}{{{self._print(call.args[1])}}}"

    def _print_Limit(self, limit: Any) -> str:
        function, variable, point, direction = limit.args
        side = "" if point.is_infinite or str(direction) == "+-" else f"^{{{direction}}}"
        target = self._base(point) + side if side else self._script(point)
        return rf"\lim_{{{self._print(variable)} \to {target}}} {self._factor(function)}"

    def _print_Named(self, named: Any) -> str:
        head, *arguments = named.args
        return str(self._print(head)) + (bracketed(self._arguments(arguments)) if arguments else "")

    def _print_Average(self, average: Any) -> str:
        return bracketed(self._list(average.args), r"\langle ", r"\rangle ").rstrip()

    def _print_Partial(self, derivative: Any) -> str:
        sign, (function, *variables) = "d" if isinstance(derivative, Total) else r"\partial ", derivative.args
        counts = [(variable, len(list(run))) for variable, run in groupby(variables)]
        below = r" \, ".join(sign + (self._print(v) if n == 1 else f"{self._base(v)}^{{{n}}}") for v, n in counts)
        above = sign if len(variables) == 1 else f"{sign.strip()}^{{{len(variables)}}} "
        function = unwrapped(function)
        if function.is_Symbol or isinstance(function, Named | Average | sp.core.function.AppliedUndef):
            return rf"\frac{{{above}{self._print(function)}}}{{{below}}}"
        return rf"\frac{{{above.strip()}}}{{{below}}} {bracketed(self._print(function), '[', ']')}"

    _print_Total = _print_Partial

    def _print_At(self, at: Any) -> str:
        function, variable, value = at.args
        return rf"\left[{self._print(function)}\right]_{{{self._script(variable)} = {self._script(value)}}}"

    def _print_Ratio(self, ratio: Any) -> str:
        return self._fraction([ratio.args[0]], [ratio.args[1]])

    def _print_Root(self, root: Any) -> str:
        return rf"\sqrt{{{self._print(root.args[0])}}}"

    def _print_Marked(self, marked: Any) -> str:
        inner = r"\phantom{x}" if isinstance(marked, Missing) else self._print(marked.args[0])
        return r"\boxed{" + r"\scriptstyle " * self._in_script + inner + "}"

    _print_Missing = _print_Marked

    def _print_Indicator(self, indicator: Any) -> str:
        return r"\mathbf{1}" + bracketed(self._print(indicator.args[0]), "[", "]")


def tex(expression: Any) -> str:
    """An expression, condition, matrix or tuple for math mode, on one line."""
    if isinstance(expression, tuple | list):
        return bracketed(", ".join(map(tex, expression)))
    if isinstance(expression, int):
        expression = sp.Integer(expression)
    symbols = expression.atoms(sp.Symbol) if hasattr(expression, "atoms") else ()
    return str(
        _Printer(e_is_taken=is_e_declared() or any(symbol.name == "e" for symbol in symbols)).doprint(expression)
    )
