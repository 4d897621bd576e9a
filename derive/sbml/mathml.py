"""MathML as text in the language of model files. A piecewise expression becomes cases, each with its guards."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from ..errors import InputError, quoted
from ..language import input_limits
from .screening import XmlFile

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
AVOGADRO = "6.02214179*10^23"  # the value that SBML level 3 fixes
_CONSTANTS = {"CONSTANT_PI": "pi", "CONSTANT_E": "exp(1)", "NAME_AVOGADRO": AVOGADRO}
_RELATIONS = {"LT": "<", "LEQ": "<=", "EQ": "==", "NEQ": "!=", "GEQ": ">=", "GT": ">"}
_CALLS = ("abs", "exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "factorial")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# Each operator's forms, by the number of its arguments.
_FORMS: dict[str, dict[int, str]] = {
    "MINUS": {1: "-{p[0]}", 2: "{s[0]} - {p[1]}"},
    "DIVIDE": {2: "{p[0]}/{w[1]}"},
    "POWER": {2: "{a[0]}^{a[1]}"},
    "ROOT": {1: "sqrt({s[0]})", 2: "{a[1]}^(1/{a[0]})"},
    "LOG": {1: "ln({s[0]})/ln(10)", 2: "ln({s[1]})/ln({s[0]})"},
    "CEILING": {1: "-floor(-{p[0]})"},
    "COT": {1: "cos({s[0]})/sin({s[0]})"},
    **{name.upper(): {1: name + "({s[0]})"} for name in _CALLS},
    **{name.upper(): {1: f"1/{other}({{s[0]}})"} for name, other in _RECIPROCALS.items()},
}


class Case(NamedTuple):
    guards: tuple[str, ...]
    text: str


class Scope(NamedTuple):
    """What the ids and the time stand for. The arguments of a function are written out only if it reads them."""

    symbol: Callable[[str], str]
    time: str
    arguments: Mapping[str, tuple[Any, "Scope"]] = {}


def bracketed(text: str, needed: int = _POWER) -> str:
    """`text`, fit to stand where an operator binds as tightly as `needed`."""
    outside, depth = [], 0
    for piece in re.split(r"([()])", text):
        depth += (piece == "(") - (piece == ")")
        outside.append("" if depth else piece)
    bare = "".join(outside)
    binds = _SUM if re.search(r"^-| [+-] ", bare) else _PRODUCT if re.search("[*/]", bare) else _ATOM - ("^" in bare)
    return text if binds >= needed else f"({text})"


def product(*factors: str) -> str:
    return "*".join(bracketed(factor, _PRODUCT) for factor in factors if factor != "1") or "1"


@cache
def _kinds() -> dict[int, str]:
    import libsbml

    names = (name for name in dir(libsbml) if name.startswith("AST_"))
    return {getattr(libsbml, name): re.sub("^AST_(FUNCTION_|RELATIONAL_|LOGICAL_)?", "", name) for name in names}


def _children(node: Any) -> list[Any]:
    return [node.getChild(place) for place in range(node.getNumChildren())]


class Writer:
    def __init__(self, document: XmlFile) -> None:
        self._document = document
        self._functions = {f.getId(): f for f in document.root.getModel().getListOfFunctionDefinitions()}
        self._depth = self._work = 0
        self._planned: list[bool] = []
        self._decided: dict[str, bool] = {}

    def cases(self, write: Callable[[], str]) -> list[Case]:
        """What `write` gives for each way in which the conditions that it meets can fall."""
        outer = self._planned, self._decided
        found: list[Case] = []
        plans: list[list[bool]] = [[]]
        while plans:
            self._planned, self._decided = plans.pop(), {}
            try:
                text, taken = write(), list(self._decided.values())
            except InputError:  # reading goes on, to find the other causes
                self._planned, self._decided = outer
                raise
            plans += [[*taken[:place], False] for place in range(len(self._planned), len(taken))]
            found.append(Case(tuple(c if holds else f"not ({c})" for c, holds in self._decided.items()), text))
            input_limits.at_most(input_limits.JUMPS, len(found), "the number of cases of a piecewise expression")
        self._planned, self._decided = outer
        return found

    def value(self, node: Any, scope: Scope) -> str:
        if node is None:
            raise InputError("it has no <math>")
        with self._counted():
            text = self._value(node, scope)
        input_limits.at_most(input_limits.EXPRESSION_CHARACTERS, len(text), "the length of an expression")
        return text

    def truth(self, node: Any, scope: Scope) -> str:
        return str(int(self._holds(node, scope)))

    def _value(self, node: Any, scope: Scope) -> str:
        kind, parts = _kinds().get(node.getType(), ""), _children(node)
        if inner := self._stands_for(node, scope):
            return self.value(*inner)
        if kind == "NAME":
            return scope.symbol(node.getName())
        if kind == "NAME_TIME":
            return scope.time
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            if not node.isInteger() or (numeral := self._document.number(node.getInteger())) is None:
                raise InputError("it holds infinity or not-a-number. Give a finite value")
            return numeral
        if kind == "PIECEWISE":
            return self.value(self._piece(parts, scope), scope)
        if node.isBoolean():
            return self.truth(node, scope)
        if kind in ("PLUS", "TIMES"):
            operands = []
            while parts:  # libsbml nests a long sum in pairs
                if (part := parts.pop(0)).getType() == node.getType():
                    parts[:0] = _children(part)
                else:
                    operands.append(self.value(part, scope))
            return product(*operands) if kind == "TIMES" else " + ".join(operands) or "0"
        if kind == "DELAY":
            raise InputError("a delay is not supported: a rate depends on the present state alone")
        if kind not in _FORMS and kind not in ("MIN", "MAX", "QUOTIENT", "REM"):
            name = "rateOf" if kind == "RATE_OF" else node.getName() or kind.lower()
            raise InputError(f"the function {quoted(name)} is not supported. Write the expression without it")
        return self._applied(kind, [self.value(part, scope) for part in parts])

    def _applied(self, kind: str, texts: list[str]) -> str:
        if kind in ("MIN", "MAX") and texts:
            return f"{kind.lower()}({', '.join(texts)})" if texts[1:] else texts[0]
        if kind in ("QUOTIENT", "REM") and len(texts) == 2:  # both round towards 0
            ratio = self._applied("DIVIDE", texts)
            whole = f"floor(max({ratio}, 0)) - floor(-min({ratio}, 0))"
            return whole if kind == "QUOTIENT" else f"{texts[0]} - {product(texts[1], whole)}"
        if kind == "ROOT" and texts[:-1] == ["2"]:
            texts = texts[1:]
        if len(texts) not in _FORMS.get(kind, {}):
            raise InputError(f"{kind.lower()} cannot take {len(texts)} arguments")
        levels = {"s": _SUM, "p": _PRODUCT, "w": _POWER, "a": _ATOM}
        forms = {key: [bracketed(text, level) for text in texts] for key, level in levels.items()}
        return _FORMS[kind][len(texts)].format(**forms)

    def _stands_for(self, node: Any, scope: Scope) -> tuple[Any, Scope] | None:
        """The expression behind a call of a function definition, or behind one of its arguments."""
        kind, name = _kinds().get(node.getType()), node.getName()
        if kind == "NAME":
            return scope.arguments.get(name)
        if kind != "FUNCTION":
            return None
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function {quoted(name)} has no definition")
        formal = [function.getArgument(place).getName() for place in range(function.getNumArguments())]
        if len(formal) != node.getNumChildren():
            raise InputError(f"the function {quoted(name)} takes {len(formal)} arguments, not {node.getNumChildren()}")

        def outside(other: str) -> str:
            raise InputError(f"the function {quoted(name)} uses {quoted(other)}, which is not one of its arguments")

        given = {key: (part, scope) for key, part in zip(formal, _children(node), strict=True)}
        return function.getBody(), Scope(outside, scope.time, given)

    def _piece(self, parts: list[Any], scope: Scope) -> Any:
        if len(parts) % 2 == 0:
            raise InputError("a piecewise without <otherwise> may have no value. Add one")
        pieces = zip(parts[::2], parts[1::2], strict=False)
        return next((value for value, condition in pieces if self._holds(condition, scope)), parts[-1])

    def _holds(self, node: Any, scope: Scope) -> bool:
        """Whether a condition holds in the case that is being written."""
        with self._counted():
            kind, parts = _kinds().get(node.getType(), ""), _children(node)
            if inner := self._stands_for(node, scope):
                return self._holds(*inner)
            if kind in ("CONSTANT_TRUE", "CONSTANT_FALSE"):
                return kind == "CONSTANT_TRUE"
            if kind == "PIECEWISE":
                return self._holds(self._piece(parts, scope), scope)
            truths = (self._holds(part, scope) for part in parts)
            if kind in ("AND", "OR", "XOR"):
                return all(truths) if kind == "AND" else any(truths) if kind == "OR" else sum(truths) % 2 == 1
            if (kind, len(parts)) in (("NOT", 1), ("IMPLIES", 2)):
                return not next(truths) or any(truths)
            if kind in _RELATIONS and (len(parts) == 2 or (parts[2:] and kind != "NEQ")):
                sides = pairwise(self.value(part, scope) for part in parts)
                return all(self._decide(f"{left} {_RELATIONS[kind]} {right}") for left, right in sides)
            if node.isBoolean():
                raise InputError(f"{kind.lower()} cannot take {len(parts)} arguments")
            return self._decide(f"{self.value(node, scope)} != 0")

    def _decide(self, comparison: str) -> bool:
        place = len(self._decided)
        return self._decided.setdefault(comparison, self._planned[place] if place < len(self._planned) else True)

    @contextmanager
    def _counted(self) -> Iterator[None]:
        """Functions that call each other can be far larger, and deeper, than any file."""
        self._depth, self._work = self._depth + 1, self._work + 1
        input_limits.at_most(input_limits.SBML_NESTING, self._depth, "the nesting of expressions, rules and functions")
        input_limits.at_most(input_limits.SBML_PARTS, self._work, "the number of parts of all the expressions")
        try:
            yield
        finally:
            self._depth -= 1
