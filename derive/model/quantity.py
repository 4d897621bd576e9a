"""The quantities that `eval`, `solve` and claims share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..algebra import substitute
from ..errors import InputError, quoted, unknown
from ..language import Parser, check_expansion, evaluated, fields, input_limits
from .model import Model
from .process import Values

# The arguments of each kind: A an expression in the variables, y a value, k an order, C a condition.
SIGNATURES = {
    "mean": "A",
    "var": "A",
    "std": "A",
    "cov": "AA",
    "moment": "Ak",
    "velocity": "A",
    "diffusivity": "A",
    "drift": "A",
    "diffusion": "AA",
    "prob": "C",
    "hit": "C",
    "density": "Ay",
}
BULK_KINDS = ("drift", "diffusion")
_EXAMPLE = {"A": "A", "y": "value", "k": "order", "C": "CONDITION"}


@dataclass(frozen=True)
class Quantity:
    """A parsed quantity. Its arguments are SymPy objects in the model's variables and parameters."""

    kind: str
    arguments: tuple[Any, ...]
    text: str = ""  # as the user typed it
    late: bool = False  # lattice(...): on the lattice at t = inf

    def at(self, values: Values) -> "Quantity":
        return replace(self, arguments=tuple(substitute(argument, values) for argument in self.arguments))

    @property
    def absorbing(self) -> Any:
        """The condition at which the process must be stopped for this quantity."""
        return self.arguments[0] if self.kind == "hit" else sp.false


def read_arguments(parser: Parser, kind: str) -> tuple[Any, ...]:
    """The arguments of a quantity, from a parser that stands just inside its bracket."""
    usage = f"write {kind}({', '.join(_EXAMPLE[letter] for letter in SIGNATURES[kind])})"
    arguments: list[Any] = []
    for letter in SIGNATURES[kind]:
        if arguments and not parser.accept(","):
            raise parser.error(f"an argument is missing: {usage}")
        argument = parser.condition() if letter == "C" else parser.expression()
        check_expansion(argument)
        if letter == "k":
            if not (argument.is_Integer and argument >= 0):
                raise parser.error("the order of a moment is a whole number, 0 or more")
            input_limits.at_most(input_limits.MOMENT_ORDER, argument, "the order of a moment")
            check_expansion(arguments[0] ** argument)
        arguments.append(argument)
    if parser.next.text == "," and not parser.at_decimal_comma():
        raise parser.error(f"too many arguments: {usage}")
    return tuple(arguments)


def parse_quantity(text: str, names: Mapping[str, sp.Expr]) -> Quantity:
    parser = Parser(fields.text(text), names)
    kind = parser.take().text
    if late := kind == "lattice" and bool(parser.accept("(")):
        kind = parser.take().text
        if kind not in SIGNATURES:
            raise parser.error("lattice takes one quantity: write lattice(velocity(A)), for example")
    if kind in names and kind not in SIGNATURES:
        raise InputError(f"{quoted(text)} is not a quantity. Write mean({text}) or var({text}), for example")
    if kind not in SIGNATURES:
        raise unknown("quantity", kind, SIGNATURES)
    parser.expect("(")
    arguments = read_arguments(parser, kind)
    parser.expect(")")
    if late:
        parser.expect(")")
    parser.finish()
    return Quantity(kind, arguments, text, late)


def parse_quantities(texts: str | Sequence[str], model: Model, allow_late: bool = False) -> list[Quantity]:
    quantities = [parse_quantity(text, model.names) for text in fields.listed(texts)]
    if not allow_late and (late := next((quantity for quantity in quantities if quantity.late), None)):
        raise InputError(f"{quoted(late.text)} goes with `eval`. Here, leave out lattice( )")
    for argument in (argument for quantity in quantities for argument in quantity.arguments):
        evaluated(argument, model.values)  # refuses what the parameters' values would make huge
    if not quantities:
        raise InputError(f"no quantity was asked for. Try mean({model.variables[0]})")
    return quantities
