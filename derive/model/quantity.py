"""The quantities that `eval`, `solve` and claims share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from ..algebra import TIME, Indicator, Repeated, function_of, substitute, symbol
from ..errors import InputError, quoted, unknown
from ..language import Names, Parser, check_expansion, collapsed, evaluated, fields, input_limits
from .kinds import KINDS, Need, first_of
from .model import Model
from .process import Values

EXPRESSION = "expression"  # the kind of an expression in quantities, which no theory or solver ever sees
_LATTICE = "lattice"
_ONE_ON_THE_LATTICE = "lattice takes one quantity: write lattice(velocity(A)), for example"
_EXAMPLE = {"A": "A", "y": "value", "k": "order", "C": "CONDITION"}


@dataclass(frozen=True)
class Quantity:
    """A parsed quantity. Its arguments are SymPy objects in the model's variables and parameters."""

    kind: str
    arguments: tuple[Any, ...]
    text: str = ""  # as the user typed it
    late: bool = False  # lattice(...): on the lattice at t = inf
    parts: tuple[tuple[sp.Symbol, "Quantity"], ...] = ()  # of an expression: what the symbols in its argument stand for

    @property
    def leaves(self) -> tuple["Quantity", ...]:
        """The single quantities that it is made of."""
        return tuple(part for _, part in self.parts) or (self,)

    @property
    def need(self) -> Need:
        return KINDS[self.kind].need

    @property
    def is_rate(self) -> bool:
        """Whether it is a rate of change, and so zero for whatever has settled."""
        return KINDS[self.kind].rate_of is not None

    @property
    def has_late(self) -> bool:
        return any(leaf.late for leaf in self.leaves)

    def at(self, values: Values) -> "Quantity":
        arguments = tuple(substitute(argument, values) for argument in self.arguments)
        return replace(self, arguments=arguments, parts=tuple((name, part.at(values)) for name, part in self.parts))

    @property
    def absorbing(self) -> Any:
        """The condition at which the process must be stopped for this quantity."""
        if self.need is not Need.STOPPING:
            return sp.false
        return sp.Or(*self.arguments) if self.kind == "hit" else self.arguments[0]

    @property
    def counted(self) -> Any:
        """For `prob` and `hit`, the states whose mass is asked for. Where A and B both hold, A has not come first."""
        return first_of(*self.arguments)


def read_arguments(parser: Parser, kind: str) -> tuple[Any, ...]:
    """The arguments of a quantity, from a parser that stands just inside its bracket."""
    usage = f"write {kind}({', '.join(_EXAMPLE[letter] for letter in KINDS[kind].signature)})"
    arguments: list[Any] = []
    for letter in KINDS[kind].signature:
        if arguments and not parser.accept(","):
            if (omitted := KINDS[kind].omitted) is not None:
                return (*arguments, omitted)
            raise parser.error(f"an argument is missing: {usage}")
        argument = parser.condition() if letter == "C" else collapsed(parser.expression())
        check_expansion(argument)
        if letter == "k":
            if not (argument.is_Integer and argument >= 0):
                raise parser.error("the order of a moment is a whole number, 0 or more")
            input_limits.at_most(input_limits.MOMENT_ORDER, argument, "the order of a moment")
            if kind == "moment":
                check_expansion(arguments[0] ** argument)
        arguments.append(argument)
    if parser.next.text == "," and not parser.at_decimal_comma():
        raise parser.error(f"too many arguments: {usage}")
    return tuple(arguments)


def _kinds_called(text: str) -> list[str]:
    return re.findall(rf"\b({'|'.join([*KINDS, _LATTICE])})\s*\(", text)


class _Reader:
    """Reads an expression, in which a symbol comes to stand for each quantity."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr]) -> None:
        self.names = names
        self.parts: dict[Quantity, tuple[sp.Symbol, Quantity]] = {}  # by the quantity without its text
        calls = {kind: partial(self._call, kind) for kind in [*KINDS, _LATTICE]}
        self.parser = Parser(text, Names({"t": TIME, **names}.items()), calls)

    def _call(self, called: str, parser: Parser) -> sp.Expr:
        first, late = parser.next.start, called == _LATTICE
        if (kind := parser.take().text if late else called) not in KINDS:
            raise parser.error(_ONE_ON_THE_LATTICE)
        if late:
            parser.expect("(")
        outside = parser.names, parser.calls
        parser.names, parser.calls = self.names, dict.fromkeys(_kinds_called(parser.text[parser.next.start :]), _nested)
        quantity = Quantity(kind, read_arguments(parser, kind), late=late)
        parser.names, parser.calls = outside
        if late:
            parser.expect(")")
            if parser.next.text in ("+", "-", "*", "/", "^", "**"):
                raise parser.error(_ONE_ON_THE_LATTICE)
        spelt = replace(quantity, text=f"{called}({parser.text[first : parser.next.start].strip()})")
        return self.parts.setdefault(quantity, (sp.Symbol(f"<part {len(self.parts)}>", real=True), spelt))[0]


def _nested(parser: Parser) -> sp.Expr:
    raise parser.error("a quantity cannot stand inside another. Combine them outside, as in moment(A, 2) - mean(A)^2")


def _may_jump(call: sp.Function) -> bool:
    return (function := function_of(call)) is None or function.shape == "whole"


def parse_quantity(text: str, names: Mapping[str, sp.Expr], variables: Sequence[sp.Symbol] = ()) -> Quantity:
    """One quantity, or an expression in quantities, parameters and t. The `variables` may stand inside them only."""
    plain = Parser(fields.text(text), names)
    if not _kinds_called(plain.text):
        if (first := plain.take().text) in KINDS:
            plain.expect("(")
        if first in names:
            raise InputError(f"{quoted(text)} is not a quantity. Write mean({text}) or var({text}), for example")
        called = re.search(r"(\w+)\s*\(", plain.text)
        raise unknown("quantity", called[1] if called and not first.isidentifier() else first, KINDS)
    reader = _Reader(fields.text(text), names)
    whole = reader.parser.expression()
    reader.parser.finish()
    parts = dict(reader.parts.values())
    if len(parts) == 1 and whole in parts:
        return replace(parts[whole], text=text)
    if bare := next((name for name in variables if whole.has(name)), None):
        raise reader.parser.error(f"{quoted(bare)} is not a quantity. Write mean({bare}) or var({bare}), for example")
    ends = (end for node in whole.atoms(Repeated) for end in node.args[2:])
    if sp.Tuple(*filter(_may_jump, whole.atoms(sp.Function, Indicator)), *ends).has(TIME, *parts):
        raise reader.parser.error(
            "no error can be carried through a function of whole numbers. Use it inside a quantity"
        )
    check_expansion(whole)
    return Quantity(EXPRESSION, (whole,), text, parts=tuple(parts.items()))


def law_symbols(text: str, model: Model) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
    """The undeclared names that stand as k does in prob(n == k), and as z does in mean(z^n)."""
    name, taken = (
        r"\b([^\W\d]\w*)",
        Names([*model.names.items(), *model.start_names.items(), ("t", TIME), ("pi", sp.pi)]),
    )
    sites = re.findall(rf"==\s*{name}\s*(?=\)|and\b)", fields.text(text))
    bases = [base for base, power in re.findall(rf"{name}\s*(?:\^|\*\*)\s*{name}", text) if power in model.variables]
    return [symbol(k) for k in sites if k not in taken], [symbol(z) for z in bases if z not in taken]


def parse_quantities(texts: str | Sequence[str], model: Model, allow_late: bool = False) -> list[Quantity]:
    quantities = [parse_quantity(text, model.names, model.state) for text in fields.listed(texts)]
    leaves = [leaf for quantity in quantities for leaf in quantity.leaves]
    if not allow_late and (late := next((leaf for leaf in leaves if leaf.late), None)):
        raise InputError(f"{quoted(late.text)} goes with `eval`. Here, leave out lattice( )")
    for argument in (argument for quantity in dict.fromkeys([*leaves, *quantities]) for argument in quantity.arguments):
        evaluated(argument, model.values)  # refuses what the parameters' values would make huge
    if timed := next((leaf for leaf in leaves if sp.Tuple(*leaf.arguments).has(TIME)), None):
        raise InputError(f"a definition puts t inside {quoted(timed.text)}. Write that factor outside the quantity")
    if not quantities:
        raise InputError(f"no quantity was asked for. Try mean({model.variables[0]})")
    return quantities
