"""The quantities that `eval`, `solve` and claims share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from ..algebra import TIME, Indicator, Repeated, derivative, function_of, substitute, symbol, to_text
from ..errors import InputError, quoted, unknown
from ..language import Call, Names, Parser, check_expansion, collapsed, evaluated, fields, input_limits
from .kinds import GIVEN, GROWTH, KINDS, Field, Means, Need, first_of
from .model import Model
from .process import Tally, Values
from .tallies import tallies_in, tally_calls

EXPRESSION = "expression"  # the kind of an expression in quantities, which no theory or solver ever sees
MOST_DERIVATIVES = 3
_LATTICE = "lattice"
_ONE_ON_THE_LATTICE = "lattice takes one quantity: write lattice(velocity(A)), for example"
_DIFF = "diff"
_EXAMPLE = {"y": "value", "k": "order", "C": "CONDITION"}


@dataclass(frozen=True)
class Quantity:
    """A parsed quantity. Its arguments are SymPy objects in the model's variables and parameters."""

    kind: str
    arguments: tuple[Any, ...]
    text: str = ""  # as the user typed it
    late: bool = False  # lattice(...): on the lattice at t = inf
    parts: tuple[tuple[sp.Symbol, "Quantity"], ...] = ()  # of an expression: what the symbols in its argument stand for
    along: tuple[sp.Symbol, ...] = ()  # diff(...): the parameters, or t, in which it is differentiated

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
    def is_timeless(self) -> bool:
        """Whether it has the same value at every time."""
        plain = all(leaf.late or KINDS[leaf.kind].is_timeless for leaf in self.leaves)
        return plain and not sp.Tuple(*self.arguments).has(TIME)

    @property
    def tallies(self) -> tuple[Tally, ...]:
        return tallies_in(*(argument for leaf in self.leaves for argument in leaf.arguments))

    @property
    def given(self) -> Any:
        """The condition after the bar."""
        return self.arguments[-1] if KINDS[self.kind].plain else sp.true

    @property
    def plain(self) -> "Quantity":
        """Without that condition."""
        kind = KINDS[self.kind].plain
        return replace(self, kind=kind, arguments=self.arguments[:-1]) if kind else self

    @property
    def has_timeless(self) -> bool:
        return any(leaf.is_timeless for leaf in self.leaves)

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


def in_means(quantity: Quantity, discrete: bool) -> Quantity:
    """One that is given a condition, as an expression in plain means and chances. The last is that of the condition."""
    parts: dict[Field, sp.Symbol] = {}
    means = Means(
        lambda field: parts.setdefault(field, sp.Symbol(f"<mean {len(parts)}>", real=True)), sp.sqrt, discrete
    )
    whole, fields = means.of(quantity), sorted(parts, key=lambda field: field.factor == quantity.given)
    plain = ((parts[field], "prob" if field.is_condition else "mean", (field.factor,)) for field in fields)
    leaves = tuple((name, Quantity(kind, own, spelt(kind, own))) for name, kind, own in plain)
    return Quantity(EXPRESSION, (whole,), quantity.text, parts=leaves)


def spelt(kind: str, arguments: Sequence[Any]) -> str:
    """A quantity as a user would type it."""
    texts = list(map(to_text, arguments))
    if plain := KINDS[kind].plain:
        return f"{plain}({', '.join(texts[:-1])} | {texts[-1]})"
    return f"{kind}({', '.join(texts)})"


def read_quantity(parser: Parser, kind: str, model: Model) -> Quantity:
    found = _read_quantity(parser, kind, model)
    read = sp.Tuple(*found.arguments, *(tally.gathered for tally in tallies_in(*found.arguments) if tally.is_total))
    for name in sp.ordered(read.free_symbols & model.set_by_events):
        raise parser.error(f"an event sets {name}, so it has no one value that {kind} could take")
    return found


def _read_quantity(parser: Parser, kind: str, model: Model) -> Quantity:
    """From a parser that stands just inside its bracket."""
    outside, parser.calls = parser.calls, {**tally_calls(model), **parser.calls}
    arguments = _read_arguments(parser, kind)
    if parser.accept("|"):
        if (kind := kind + GIVEN) not in KINDS:
            raise parser.error(
                f"{kind.removesuffix(GIVEN)} cannot be given a condition. Write, for example, diff(mean(A | B), t) "
                "for a velocity, or mean(total(not A) | B) for the time until A, where A holds for good"
            )
        check_expansion(given := parser.condition())
        arguments = (*arguments, given)
    parser.calls = outside
    for letter, argument in zip(KINDS[kind].signature, arguments, strict=True):
        if letter in "zvsw" and (argument.has(*model.state) or tallies_in(argument)):
            raise parser.error(f"the last argument of {kind} is a value, and cannot hold a variable")
    if KINDS[kind].need is Need.RELAXATION and (growing := tallies_in(*arguments)):
        raise parser.error(f"{growing[0]} has no stationary law, and so no {kind}")
    return Quantity(kind, arguments)


def _read_arguments(parser: Parser, kind: str) -> tuple[Any, ...]:
    letters = KINDS[kind].signature
    usage = f"write {kind}({', '.join(_EXAMPLE.get(letter, letter) for letter in letters)})"
    arguments: list[Any] = []
    for letter in letters:
        if arguments and not parser.accept(","):
            if (omitted := KINDS[kind].omitted) is not None:
                return (*arguments, omitted)
            raise parser.error(f"an argument is missing: {usage}")
        argument = parser.condition() if letter == "C" else collapsed(parser.expression())
        check_expansion(argument)
        if letter == "k":
            what, least = ("cumulant", 1) if kind.startswith("cumulant") else ("moment", 0)
            if not (argument.is_Integer and argument >= least):
                raise parser.error(f"the order of a {what} is a whole number, {least} or more")
            input_limits.at_most(input_limits.MOMENT_ORDER, argument, f"the order of a {what}")
            if letters[0] == "A":
                check_expansion(arguments[0] ** argument)
        arguments.append(argument)
    if (parser.next.text == "," and not parser.at_decimal_comma()) or not (letters or parser.next.text in ")|"):
        raise parser.error(f"too many arguments: {usage}")
    return tuple(arguments)


def _kinds_called(text: str) -> list[str]:
    return re.findall(rf"\b({'|'.join([*_called(), _LATTICE])})\s*\(", text)


def _called() -> list[str]:
    return [name for name, kind in KINDS.items() if not kind.plain]


class _Reader:
    """Reads an expression, in which a symbol comes to stand for each quantity."""

    def __init__(self, text: str, model: Model, names: Mapping[str, sp.Expr]) -> None:
        self.model, self.names = model, names
        self.parts: dict[Quantity, tuple[sp.Symbol, Quantity]] = {}  # by the quantity without its text
        self.differentiated: set[sp.Symbol] = set()
        calls: dict[str, Call] = {kind: partial(self._call, kind) for kind in [*_called(), _LATTICE]}
        calls |= {_DIFF: self._diff, **dict.fromkeys(tally_calls(model), _bare_tally)}
        self.parser = Parser(text, Names({"t": TIME, **names}.items()), calls)

    def _call(self, called: str, parser: Parser) -> sp.Expr:
        first, late = parser.next.start, called == _LATTICE
        if (kind := parser.take().text if late else called) not in KINDS:
            raise parser.error(_ONE_ON_THE_LATTICE)
        if late:
            parser.expect("(")
        outside = parser.names, parser.calls
        parser.names, parser.calls = self.names, dict.fromkeys(_kinds_called(parser.text[parser.next.start :]), _nested)
        quantity = replace(read_quantity(parser, kind, self.model), late=late)
        parser.names, parser.calls = outside
        if late:
            parser.expect(")")
            if parser.next.text in ("+", "-", "*", "/", "^", "**"):
                raise parser.error(_ONE_ON_THE_LATTICE)
        return self._part(quantity, f"{called}({parser.text[first : parser.next.start].strip()})")

    def _part(self, quantity: Quantity, text: str) -> sp.Symbol:
        name = sp.Symbol(f"<part {len(self.parts)}>", real=True)
        return self.parts.setdefault(replace(quantity, text=""), (name, replace(quantity, text=text)))[0]

    def _diff(self, parser: Parser) -> sp.Expr:
        """By the chain rule, so that only single quantities are differentiated."""
        inside, names = parser.expression(), []
        while parser.accept(","):
            names.append(parser.expression())
        if not names or not all(name == TIME or name in self.model.values for name in names):
            raise parser.error("write diff(QUANTITY, NAME), with the name of a parameter or t")
        input_limits.at_most(MOST_DERIVATIVES, len(names), "the order of a derivative")
        if inside.has(sp.Abs, sp.Min, sp.Max) or any(map(_may_jump, inside.atoms(sp.Function, Indicator))):
            raise parser.error("diff takes smooth functions of quantities only")
        for name in names:
            held = [pair for pair in self.parts.values() if inside.has(pair[0])]
            self.differentiated |= {part for part, _ in held}
            terms = (derivative(inside, part) * self._slope(quantity, name) for part, quantity in held)
            inside = sp.Add(derivative(inside, name), *terms)
        return inside

    def _slope(self, quantity: Quantity, name: sp.Symbol) -> sp.Expr:
        text, rate = f"diff({quantity.text}, {name})", GROWTH.get(quantity.kind)
        if name == TIME and quantity.is_timeless:
            return sp.S.Zero
        if name == TIME and self.model.clock == "discrete":
            raise self.parser.error("the discrete clock has no derivative in t. velocity(A) is the change in one tick")
        if name == TIME and rate:
            return rate[1] * self._part(replace(quantity, kind=rate[0]), text if rate[1] == 1 else f"{text}/{rate[1]}")
        input_limits.at_most(MOST_DERIVATIVES, len(quantity.along) + 1, "the order of a derivative")
        return self._part(replace(quantity, along=tuple(sp.ordered((*quantity.along, name)))), text)


def _bare_tally(parser: Parser) -> sp.Expr:
    raise parser.error("count and total stand inside a quantity, as in mean(count(J)) or var(total(A))")


def _nested(parser: Parser) -> sp.Expr:
    raise parser.error("a quantity cannot stand inside another. Combine them outside, as in moment(A, 2) - mean(A)^2")


def _may_jump(call: sp.Function) -> bool:
    return (function := function_of(call)) is None or function.shape == "whole"


def parse_quantity(text: str, model: Model, more_names: Sequence[sp.Symbol] = ()) -> Quantity:
    """One quantity, or an expression in quantities, parameters and t. The variables may stand inside them only."""
    names = Names([*model.names.items(), *((name.name, name) for name in more_names)])
    plain = Parser(fields.text(text), names)
    if not _kinds_called(plain.text):
        if (first := plain.take().text) in KINDS:
            plain.expect("(")
        if first in names or first in tally_calls(model):
            raise InputError(f"{quoted(text)} is not a quantity. Write mean({text}) or var({text}), for example")
        called = re.search(r"(\w+)\s*\(", plain.text)
        raise unknown("quantity", called[1] if called and not first.isidentifier() else first, _called())
    reader = _Reader(fields.text(text), model, names)
    whole = reader.parser.expression()
    reader.parser.finish()
    parts = {name: part for name, part in reader.parts.values() if whole.has(name) or name not in reader.differentiated}
    parts = parts or dict(reader.parts.values())
    if len(parts) == 1 and whole in parts:
        return replace(parts[whole], text=text)
    if bare := next((name for name in model.state if whole.has(name)), None):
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
    quantities = [parse_quantity(text, model) for text in fields.listed(texts)]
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
