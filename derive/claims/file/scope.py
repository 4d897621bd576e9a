"""What the names and calls of a claims file mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ...algebra import TIME, Definition, symbol
from ...errors import InputError, located, quoted
from ...language import Call, Names, checked_name, exact, fields, parse_expression, with_names
from ...latex import Notation, checked_notation
from ...model import Model
from ..language import claim_calls, user_function

_INFINITIES = dict.fromkeys(("inf", "+inf", "∞", "infinity"), sp.oo)
_INFINITIES |= dict.fromkeys(("-inf", "−inf", "-infinity"), -sp.oo)


@dataclass(frozen=True)
class ClaimScope:
    """What names and calls mean. `shown` is the same with each defined name as a symbol."""

    names: Names[sp.Expr]
    shown: Names[sp.Expr]
    calls: dict[str, Call]
    shown_calls: dict[str, Call]
    notation: Notation
    functions: tuple[str, ...] = ()  # the defined ones

    @staticmethod
    def of(model: Model) -> "ClaimScope":
        names = Names([*model.names.items(), *model.start_names.items(), ("t", TIME)])
        return ClaimScope(names, names, claim_calls(model), claim_calls(model), model.notation)

    def extended(self, keys: Mapping[str, Any]) -> "ClaimScope":
        scope = self
        with located("symbols"):
            for name in map(checked_name, fields.listed(keys.get("symbols", ()))):
                scope = scope.declaring(name, symbol(name))
        with located("define"):
            for head, text in fields.table(keys.get("define", {})).items():
                with located(quoted(head)):
                    scope = scope._defining(head, text)
        return scope

    def with_notation(self, keys: Mapping[str, Any]) -> "ClaimScope":
        with located("notation"):
            names = [*self.names, *self.functions, "P"]  # P is the law
            return replace(self, notation=checked_notation(keys.get("notation", {}), names, self.notation))

    def declaring(self, name: str, meaning: sp.Expr) -> "ClaimScope":
        shown = Names([*self.shown.items(), (name, symbol(name))])
        return replace(self, names=Names([*self.names.items(), (name, meaning)]), shown=shown)

    def _defining(self, head: str, text: object) -> "ClaimScope":
        if not (match := re.fullmatch(r"([^()]+)\(([^()]+)\)\s*", head)):
            return self.declaring(checked_name(head), self.read(text))
        name = checked_name(match[1])
        formals = Names((formal, sp.Dummy(formal, real=True)) for formal in map(checked_name, match[2].split(",")))
        body = replace(self, names=with_names(self.names, formals)).read(text)
        shown = user_function(name, list(formals.values()), sp.Function(name, real=True)(*formals.values()))
        calls = {**self.calls, name: user_function(name, list(formals.values()), body)}
        return replace(
            self, calls=calls, shown_calls={**self.shown_calls, name: shown}, functions=(*self.functions, name)
        )

    def read(self, text: object, infinite: bool = False, shown: bool = False) -> sp.Expr:
        if infinite and str(text).strip().lower() in _INFINITIES and str(text).strip() not in self.names:
            return _INFINITIES[str(text).strip().lower()]
        if not isinstance(text, str):
            return exact(text)
        return parse_expression(text, *((self.shown, self.shown_calls) if shown else (self.names, self.calls)))

    def values(self, key: str, *tables: Mapping[str, Any], infinite: bool = False) -> tuple[Definition, ...]:
        """A table of name = value. Later tables win."""
        found = {}
        with located(key):
            for name, text in (item for table in tables for item in fields.table(table.get(key, {})).items()):
                target = self.names[self.names.spelling(name, "name")]
                if not target.is_Symbol:
                    raise InputError(f"{name} is defined by a formula, so it cannot be set")
                with located(name):
                    found[target] = self.read(text, infinite)
        return tuple(found.items())
