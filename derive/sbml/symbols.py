"""What each id of an SBML model stands for: a count that jumps, a parameter or a definition."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import sympy as sp

from ..algebra import TIME, symbol, to_text
from ..errors import InputError, located, quoted
from ..language import evaluated, exact, input_limits, parse_comparisons, parse_expression
from .mathml import Scope, Writer, bracketed, product
from .naming import Naming
from .screening import XmlFile
from .support import Causes


class Symbols:
    """A species' name stands for its amount, which is divided by the volume where SBML means a concentration.

    With a `scale`, the name of a species that jumps is its count: the amount times the parameter `size`.
    """

    def __init__(self, document: XmlFile, keys: Collection[str], scale: sp.Expr | None = None) -> None:
        self.document, self.writer = document, Writer(document)
        model = document.root.getModel()
        self.reactions = _by_id(model.getListOfReactions())
        self.species = _by_id(model.getListOfSpecies())
        self._compartments = _by_id(model.getListOfCompartments())
        references = [one for reaction in self.reactions.values() for one, _ in participants(reaction)]
        self._references = _by_id(one for one in references if one.isSetId())
        self._declared = _by_id([*self.species.values(), *self._compartments.values(), *model.getListOfParameters()])
        _by_id([*self._declared.values(), *self._references.values(), *self.reactions.values()])
        _by_id(model.getListOfFunctionDefinitions())
        self.rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules() if rule.isAssignment()}
        self._set = {
            one.getVariable() for event in model.getListOfEvents() for one in event.getListOfEventAssignments()
        }
        self._initial = {one.getSymbol(): one.getMath() for one in model.getListOfInitialAssignments()}
        self._check_targets(model)
        reacting = {key for reaction in self.reactions.values() for key in self._changed_by(reaction)}
        self.counted = dict.fromkeys(key for key in self.species if key in reacting and self._jumps(key))
        input_limits.at_most(input_limits.VARIABLES, len(self.counted), "the number of species that reactions change")
        self._name_all(keys)
        self.parameters: dict[str, str] = {}
        self.definitions: dict[str, str] = {}
        self.written_out: list[str] = []  # piecewise, and so no definitions
        self.frozen: set[str] = set()  # parameters and starts whose values went into a number
        self.expressions: dict[str, Any] = {n: symbol(n) for n in ("t", *(self.names[key] for key in self.counted))}
        self._values: dict[Any, Any] = {}
        self._starts: dict[str, Any] = {}
        self._pending: list[tuple[str, str]] = []
        self.assumed: set[str] = set()
        self.steady_values: dict[Any, Any] = {}  # of the parameters that no event sets
        self._changing = {self.names[key] for key in self._set if key in self.names}
        self.scale = scale
        self.size = "" if scale is None else self._parameter(self.naming.name("N", "the scale"), to_text(scale))

    def _check_targets(self, model: Any) -> None:
        targets = [rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()]
        targets += [one.getSymbol() for one in model.getListOfInitialAssignments()]
        for key, times in Counter(targets).items():
            if key not in self._declared and key not in self._references:
                raise InputError(f"a rule or an initial assignment sets {quoted(key)}, which is not declared")
            if times > 1:
                raise InputError(f"{quoted(key)} is set by {times} rules or initial assignments. Keep one")

    def _changed_by(self, reaction: Any) -> set[str]:
        """The species of a reaction, except those that it plainly gives back, as it does a catalyst."""
        changes: dict[str, Any] = {}
        for one, sign in participants(reaction):
            computed = one.getId() in self.rules or one.getId() in self._initial or one.isSetStoichiometryMath()
            numeral = None if computed else self.document.number(one.getStoichiometry())
            changes[one.getSpecies()] = changes.get(one.getSpecies(), 0) + sign * (
                exact(numeral) if numeral else sp.nan
            )
        return {key for key, change in changes.items() if change != 0}

    def _jumps(self, key: str) -> bool:
        species = self.species[key]
        if species.getBoundaryCondition():
            return False
        if species.getConstant() or key in self.rules:
            raise InputError(
                f"the species {quoted(key)} {'has an assignment rule' if key in self.rules else 'is constant'}, "
                'yet a reaction changes it. Give it boundaryCondition="true"'
            )
        return True

    def _name_all(self, keys: Collection[str]) -> None:
        local = {key: _by_id(_local_parameters(reaction)) for key, reaction in self.reactions.items()}
        uses = Counter([*self._declared, *(name for own in local.values() for name in own)])
        input_limits.at_most(2 * input_limits.PARAMETERS, uses.total(), "the number of ids")
        self.naming = naming = Naming(uses, {"pi"} & self.document.elements)
        # In a model file, a definition that is called as a key is taken for a misplaced key.
        assigned = {*self.rules, *self._initial} - set(self.counted)
        self.names = {key: naming.name(key, reserved=keys if key in assigned else ()) for key in self._declared}
        self._local: dict[tuple[str, str], tuple[str, Any]] = {}
        for reaction, own in local.items():
            for key, parameter in own.items():
                wanted = (key,) if uses[key] == 1 else (f"{key}_{reaction}", f"{key} of {reaction}")
                self._local[reaction, key] = naming.name(*wanted), parameter

    def declare_all(self, causes: Causes) -> None:
        """Declare all that has a value, used or not, so that quantities may name it."""
        for key, element in self._declared.items():
            if key not in self.counted and (key in self.rules or key in self._initial or self._given(element)):
                with causes.gathering("values"):
                    self.writer.cases(partial(self._amount, key, "t"))

    def values_at(self, time: sp.Expr, wanted: Collection[Any] | None = None) -> dict[Any, Any]:
        """Of the time, and of each parameter and count at the start."""
        if wanted is not None:
            return {
                name: time if name == TIME else self._values[name]
                for name in wanted
                if name in self._values or name == TIME
            }
        starts = {symbol(self.names[key]): self.start(key) * (self.scale or 1) for key in self.counted}
        return self._values | {name: sp.floor(count + sp.S.Half) for name, count in starts.items()} | {TIME: time}

    def text(self, math: Any) -> str:
        return self.writer.value(math, self.scope("t"))

    def assigned_by_event(self, key: str, math: Any) -> str:
        """The amount or value that an event gives."""
        if key not in self._declared or key in self.rules or key in self._compartments:
            raise InputError(f"it sets {quoted(key)}, and only a species or a parameter without a rule can be set")
        if key not in self.counted:
            self._amount(key, "t")  # declares it
        return product(self.text(math), self._volume(key, "t"))

    def scope(self, time: str, reaction: str = "") -> Scope:
        """The ids as they are at `time`, which is "t" or "0", inside the kinetic law of a reaction or outside all."""

        def meaning(key: str) -> str:
            if (reaction, key) in self._local:
                name, parameter = self._local[reaction, key]
                return self._parameter(name, self._stated(parameter))
            return self.meaning(key, time)

        return Scope(meaning, time)

    def rate(self, reaction: str, time: str) -> str:
        with self._inside("the kinetic law of", reaction):
            return self.writer.value(self.reactions[reaction].getKineticLaw().getMath(), self.scope(time, reaction))

    def stoichiometry(self, reference: Any, time: str) -> str:
        key = reference.getId()
        with self._inside("the stoichiometry of", key or reference.getSpecies()):
            if key in self.rules:
                return self.writer.value(self.rules[key], self.scope(time))
            if key in self._initial:
                return self.writer.value(self._initial[key], self.scope("0"))
            if reference.isSetStoichiometryMath():
                return self.writer.value(reference.getStoichiometryMath().getMath(), self.scope(time))
            if (numeral := self.document.number(reference.getStoichiometry())) is None:
                raise InputError("it has no value. Give one")
            return numeral

    def meaning(self, key: str, time: str) -> str:
        if key in self.reactions:
            return self.rate(key, time)
        if key in self._references:
            return self.stoichiometry(self._references[key], time)
        if key not in self._declared:
            raise InputError(f"the id {quoted(key)} is not declared")
        amount, volume = self._amount(key, time), self._volume(key, time)
        return amount if volume == "1" else f"{bracketed(amount)}/{bracketed(volume)}"

    def start(self, key: str) -> Any:
        if key not in self._starts:
            self._starts[key] = self.constant(lambda: self._assigned(key, "0"))
        return self._starts[key]

    def constant(self, write: Callable[[], str]) -> Any:
        """The number that `write` gives at the default parameters."""
        for guards, text in self.writer.cases(write):
            tests = (test for guard in guards for test in parse_comparisons(guard, self.expressions))
            if all(self._at_defaults(test) for test in tests):
                return self._at_defaults(parse_expression(text, self.expressions))
        raise AssertionError("the cases leave nothing out")

    def _at_defaults(self, expression: Any) -> Any:
        if moving := sorted(str(name) for name in expression.free_symbols if name not in self.steady_values):
            raise InputError(f"a stoichiometry or conversion factor that changes with {moving[0]} is not supported")
        self.frozen |= set(map(str, expression.free_symbols))
        try:
            value = evaluated(expression, self._values)
            if not isinstance(expression, sp.Expr):
                return bool(value)
        except (TypeError, ValueError):
            value = sp.nan
        if not value.is_real:
            raise InputError(f"{quoted(to_text(expression))} has no real, finite value")
        return value

    def _amount(self, key: str, time: str) -> str:
        name = self.names[key]
        if key in self.counted:
            if time == "t":
                return f"{name}/{self.size}" if self.size else name
            self.frozen.add(name)
            return to_text(self.start(key))
        if key in self.rules and time == "0":
            return self._assigned(key, time)
        if (
            key in self._set and key not in self.rules
        ):  # its first value is a number, apart from all that it takes later
            first = to_text(self.start(key))
            return first if time == "0" else self._parameter(name, first)
        if name in self.expressions:
            return name
        if key not in self.rules and key not in self._initial:
            plain = key not in self.species or self.species[key].isSetInitialAmount()
            return self._parameter(name, self._stated(self._declared[key]) if plain else to_text(self.start(key)))
        when = "t" if key in self.rules else "0"
        if name not in self.written_out:
            (_, text), *others = self.writer.cases(lambda: self._assigned(key, when))
            if not others:
                with located(f"the value of {quoted(key)}"):
                    expression = parse_expression(text, self.expressions)
                if expression.is_number and key not in self.rules:
                    return self._parameter(name, to_text(expression))
                self.definitions[name], self.expressions[name] = text, expression
                return name
            self.written_out.append(name)
        return self._assigned(key, when)

    def _assigned(self, key: str, time: str) -> str:
        """The amount or value from a rule, an initial assignment or an attribute."""
        element = self._declared[key]
        for what, source in (("the assignment rule for", self.rules), ("the initial assignment to", self._initial)):
            if key in source:
                with self._inside(what, key):
                    return product(self.writer.value(source[key], self.scope(time)), self._volume(key, time))
        if key not in self.species or element.isSetInitialAmount():
            return self._stated(element)
        with self._inside("the initial concentration of", key):
            return product(self._stated(element), self._amount(self._compartment(key).getId(), time))

    def _volume(self, key: str, time: str) -> str:
        """What divides the amount of `key` where an expression names it."""
        if key not in self.species or self.species[key].getHasOnlySubstanceUnits():
            return "1"
        compartment = self._compartment(key)
        if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
            return "1"
        if self.species[key].getConstant() and compartment.getId() in self.rules:
            raise InputError(
                f"the species {quoted(key)} is constant in a compartment that a rule resizes, so either its amount or "
                "its concentration changes. Give it an assignment rule"
            )
        return self._amount(compartment.getId(), time)

    def _compartment(self, key: str) -> Any:
        if (name := self.species[key].getCompartment()) not in self._compartments:
            raise InputError(f"the compartment {quoted(name)} of {quoted(key)} is not declared")
        return self._compartments[name]

    def _given(self, element: Any) -> str | None:
        for attribute in ("InitialAmount", "InitialConcentration", "Size", "Value"):
            if hasattr(element, f"isSet{attribute}") and getattr(element, f"isSet{attribute}")():
                return self.document.number(getattr(element, f"get{attribute}")())
        return None

    def _stated(self, element: Any) -> str:
        if (
            element.getElementName() == "species"
            and element.isSetInitialAmount()
            and element.isSetInitialConcentration()
        ):
            raise InputError(f"{quoted(element.getId())} has an initial amount and a concentration. Keep one")
        if (numeral := self._given(element)) is None:
            if element.getElementName() == "compartment" and not element.isSetSize():
                self.assumed.add(f"the size 1 for {element.getId()}")
                return "1"
            raise InputError(f"the {element.getElementName()} {quoted(element.getId())} has no finite value. Give one")
        return numeral

    def _parameter(self, name: str, text: str) -> str:
        if name not in self.parameters:
            self.parameters[name], self.expressions[name] = text, symbol(name)
            self._values[symbol(name)] = exact(text)
            self.steady_values |= {} if name in self._changing else {symbol(name): self._values[symbol(name)]}
        return name

    @contextmanager
    def _inside(self, what: str, key: str) -> Iterator[None]:
        if (what, key) in self._pending:
            raise InputError(f"{quoted(key)} is defined through itself")
        self._pending.append((what, key))
        input_limits.at_most(input_limits.NESTING // 2, len(self._pending), "the nesting of rules")
        try:
            with located(f"{what} {quoted(key)}"):
                yield
        finally:
            self._pending.pop()


def participants(reaction: Any) -> list[tuple[Any, int]]:
    """The reactants and the products, each with the sign of its change."""
    return [(one, -1) for one in reaction.getListOfReactants()] + [(one, 1) for one in reaction.getListOfProducts()]


def _local_parameters(reaction: Any) -> Any:
    if (law := reaction.getKineticLaw()) is None:
        return ()
    return law.getListOfLocalParameters() if law.getLevel() == 3 else law.getListOfParameters()


def _by_id(elements: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for element in elements:
        if not element.getId():
            raise InputError(f"line {element.getLine()}: a {element.getElementName()} has no id")
        if element.getId() in found:
            raise InputError(f"the id {quoted(element.getId())} is declared twice")
        found[element.getId()] = element
    return found
