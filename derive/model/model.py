"""A process read from the keys of a model file, and checked when it is built."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, product
from typing import Any, Self

import sympy as sp

from ..algebra import TIME, Indicator, Repeated, assignments, symbol, to_text
from ..errors import InputError, located, one_of, quoted, unknown
from ..language import (
    Joined,
    Names,
    Number,
    as_joined,
    check_expansion,
    checked_name,
    collapsed,
    disjoint_cases,
    evaluated,
    exact,
    fields,
    input_limits,
    integer,
    parse_comparisons,
    parse_condition,
    parse_expression,
)
from ..latex import checked_notation
from .events import Event, event_time, mode_name, with_events
from .families import check_families, members, numbered, summed, written_out
from .process import CLOCKS, REFLECTIONS, Jump, Process, Span, State
from .rates import check_rates, possible_jumps
from .walls import Wall, half_spaces

_EVENT_KEYS = ("name", "at", "when", "to", "step")


class Model(Process):
    """A jump process. The arguments are the keys of a model file, and each jump is a dict.

    >>> walk = Model(variables=["n"], parameters={"k": 2}, start={"n": 0}, jumps=[{"step": {"n": 1}, "rate": "k"}])
    >>> walk.with_values(parameters={"k": 0.1}).parameters["k"]
    1/10
    """

    def __init__(
        self,
        *,
        variables: Sequence[str],
        jumps: Sequence[Mapping[str, Any]],
        start: Mapping[str, Number] | None = None,
        parameters: Mapping[str, Number] | None = None,
        define: Mapping[str, Number] | None = None,
        constraints: Sequence[str] = (),
        clock: str = "continuous",
        name: str = "model",
        title: str = "",
        description: str = "",
        reflection: str = "lattice",
        size: str | None = None,
        notation: Mapping[str, str | Sequence[str]] | None = None,
        whole: Sequence[str] = (),
        events: Sequence[Mapping[str, Any]] = (),
        starts: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        for key, value in {"name": name, "title": title, "description": description}.items():
            with located(key):
                self._put(**{key: fields.text(value)})
        self._put(clock=one_of("clock", clock, CLOCKS), reflection=one_of("reflection", reflection, REFLECTIONS))
        self._declare(variables, {} if parameters is None else parameters)
        with located("events"):
            events = [fields.table(event, _EVENT_KEYS) for event in fields.listed(events)]
            input_limits.at_most(input_limits.CONDITIONS, len(events), "the number of events")
            modes = self._declare_modes(events)
        with located("size"):
            self._put(size=None if size is None else self.parameters.spelling(fields.text(size), "parameter"))
        with located("whole"):
            self._put(whole=tuple(self.parameters.spelling(fields.text(n), "parameter") for n in fields.listed(whole)))
        self._define({} if define is None else define)
        names = self.names
        with located("notation"):
            self._put(notation=checked_notation({} if notation is None else notation, [*names, *self.start_names, "t"]))
        if (start is None) == (not starts):
            raise InputError("give either `start`, or `starts` for a mixture")
        with located("start"):
            first = dict.fromkeys(self.variables, 0) if start is None else {**fields.table(start), **modes}
            self._put(start=self._per_variable(first, None, input_limits.START_SIZE))
        with located("constraints"):
            self._put(walls=tuple(wall for text in _conditions(constraints) for wall in self._read_walls(text, names)))
        with located("jumps"):
            entries = fields.listed(jumps)
            input_limits.at_most(input_limits.JUMPS, len(entries), "the number of jumps")
            if not entries:
                raise InputError("a model needs at least one jump")
        cases: list[Jump] = []
        names = _with_time(names)
        for number, entry in enumerate(entries, 1):
            cases += self._read_jump(entry, number, names)
            input_limits.at_most(
                input_limits.JUMPS,
                len(cases),
                "the number of jumps, with one for each case of 'or' and each member of a family,",
            )
        if not cases:
            raise InputError("no jump moves a variable")
        parts: dict[str, Any] = {"jumps": _paired(cases)}
        if events:
            read = [self._read_event(event, number, names) for number, event in enumerate(events, 1)]
            parts = with_events(self, parts["jumps"], read)
        with located("starts"):
            mixture = [
                self._read_start(one, number, names, modes) for number, one in enumerate(fields.listed(starts), 1)
            ]
        self._put(**parts | {"jumps": numbered(parts["jumps"]), "starts": numbered([*chain(*mixture)])})
        self._check()

    def with_values(
        self,
        parameters: Mapping[str, Number] | None = None,
        start: Mapping[str, Number] | None = None,
        clock: str | None = None,
    ) -> Self:
        """The same process with other parameter values, another start or the other clock."""
        values = dict(self.parameters)
        given = fields.table(parameters or {}).items()
        for name in (name for name, _ in given if name in self.definitions):
            raise InputError(f"{name} is defined as {to_text(self.definitions[name])}. Set the parameters in that")
        for declared, value in Names((self.parameters.spelling(name, "parameter"), v) for name, v in given).items():
            with located(f"parameter {declared}"):
                values[declared] = exact(value)
        with located("start"):
            if start and self.starts:
                raise InputError("the model starts from a mixture. Change its `starts`, or the parameters in them")
            state = self._per_variable(start or {}, self.start, input_limits.START_SIZE)
        clock = self.clock if clock is None else one_of("clock", clock, CLOCKS)
        return self.altered(parameters=Names(values.items()), start=state, clock=clock)

    def altered(self, **parts: Any) -> Self:
        """A checked copy with some parsed parts replaced."""
        other = self.outlined(**parts)
        other._check()
        return other

    def rates_at(self, state: State) -> list[tuple[Jump, sp.Expr]]:
        """The jumps that can happen at `state` with their exact rates. Refuses rates that make no process."""
        return possible_jumps(written_out(self), state)

    def _declare(self, variables: object, parameters: object) -> None:
        with located("variables"):
            self._put(variables=tuple(map(checked_name, fields.listed(variables))))
            input_limits.at_most(input_limits.VARIABLES, len(self.variables), "the number of variables")
            if not self.variables:
                raise InputError("a model needs at least one variable")
        with located("parameters"):
            input_limits.at_most(input_limits.PARAMETERS, len(fields.table(parameters)), "the number of parameters")
            values = []
            for name, value in fields.table(parameters).items():
                with located(quoted(name).strip("'")):
                    values.append((checked_name(name), exact(value)))
            self._put(parameters=Names(values))

    def _declare_modes(self, events: Sequence[Mapping[str, Any]]) -> dict[str, int]:
        """A parameter that is set when a condition turns true is part of the state."""
        names = (name for event in events if "when" in event for name in fields.table(event.get("to", {})))
        modes = {mode_name(self.parameters.spelling(n, "parameter")): 0 for n in names if n in self.parameters}
        self._put(variables=(*self.variables, *modes))
        return modes

    def _read_event(self, keys: Mapping[str, Any], number: int, names: Names[sp.Expr]) -> Event:
        with located(f"event {number}"):
            if ("at" in keys) == ("when" in keys):
                raise InputError("give either `at`, a time, or `when`, a condition on the state")
            with located("at"):
                time = _expression(keys["at"], names) if "at" in keys else None
            with located("when"):
                joined = Joined(True, [parse_condition(text, names) for text in _conditions(keys.get("when", ()))])
                trigger = sp.Or(*(sp.And(*case) for case in disjoint_cases(joined)))
            then = Names([*self.names.items(), *[("t", time)] * (time is not None)])
            with located("to"):
                to = fields.table(keys.get("to", {}))
                settings = {names[n]: _expression(to[n], then) for n in to if n in self.parameters}
            targets, moving = {}, {**keys, "to": {name: to[name] for name in to if name not in self.parameters}}
            if moving["to"] or "step" in keys or not settings:
                moves = zip(self.state, self._read_moves(moving, then, False), strict=True)
                targets = {name: name + move for name, move in moves if move != 0}
            return Event(number, time, trigger, targets, settings)

    def _read_start(self, entry: object, number: int, names: Names[sp.Expr], modes: dict[str, int]) -> list[Jump]:
        with located(f"start {number}"):
            keys = fields.table(entry, ("for", "state", "weight"), ("state", "weight"))
            state = {**fields.table(keys["state"]), **modes}
            given = Names(state.items())
            for name in (name for name in self.variables if name not in given):
                raise InputError(f"state: {name} has no value")
        jump = {"to": state, "rate": keys["weight"]} | ({"for": keys["for"]} if "for" in keys else {})
        for one in (found := self._read_jump(jump, number, names, "start")):
            if sp.Tuple(one.rate, *one.guards, *one.target(self.state)).has(TIME, *self.state):
                raise InputError(f"start {number}: its state and its weight may hold parameters and the index only")
        return found

    def _define(self, given: object) -> None:
        self._put(definitions=Names())
        names = _with_time(self.names)  # refuses a name that is declared twice
        with located("define"):
            input_limits.at_most(input_limits.PARAMETERS, len(fields.table(given)), "the number of definitions")
            for name, text in fields.table(given).items():
                with located(quoted(name).strip("'")):
                    definition = checked_name(name), _expression(text, names)
                    self._put(definitions=self.definitions.including(*definition))
                    names = names.including(*definition)

    def _per_variable(self, given: object, defaults: Mapping[str, int] | None, limit: int) -> Names[int]:
        declared = _declared(self.variables)
        entries = Names((declared.spelling(name, "variable"), value) for name, value in fields.table(given).items())
        numbers = dict(defaults or {})
        for name in entries if defaults else self.variables:
            with located(name):
                if name not in entries:
                    raise InputError("this variable has no value")
                numbers[name] = integer(entries[name])
                input_limits.at_most(limit, abs(numbers[name]), "its size")
        return declared.with_values(numbers)

    def _read_walls(self, text: str, names: Names[sp.Expr]) -> list[Wall]:
        relations = parse_comparisons(text, _with_time(names))
        with located(quoted(text)):
            _refuse_time(sp.Tuple(*relations))
            return [wall for relation in relations for wall in half_spaces(relation, self.state)]

    def _read_jump(self, entry: object, number: int, names: Names[sp.Expr], what: str = "jump") -> list[Jump]:
        with located(f"{what} {number}"):
            keys = fields.table(entry, ("name", "for", "step", "to", "rate", "when", "reverse"), ("rate",))
            with located("name"):
                name = fields.text(keys.get("name", ""))
            with located("reverse"):
                if (reverse := fields.text(keys.get("reverse", ""))) and not name:
                    raise InputError("a jump that names its reverse needs a name of its own")
            with located("for"):
                span = self._read_span(keys["for"], names) if "for" in keys else None
            names = names.including(span.index.name, span.index) if span else names
            moves = self._read_moves(keys, names, span is not None)
            with located("rate"):
                rate = _expression(keys["rate"], names)
            with located("when"):
                texts = _conditions(keys.get("when", ()))
                cases = disjoint_cases(Joined(True, [parse_condition(text, names) for text in texts]))
            written = [Jump(name, moves, rate, tuple(guards), number, span=span, reverse=reverse) for guards in cases]
            jumps = [own for jump in written for own in _with_guards(jump, self.state)]
        if span and span.high != sp.oo and not span.symbols:
            return [member for family in jumps for member in members(family, {})]
        return [jump for jump in jumps if any(move != 0 for move in jump.moves)]

    def _read_span(self, given: object, names: Names[sp.Expr]) -> Span:
        index, equals, ends = fields.text(given).partition("=")
        first, dots, last = ends.partition("..")
        if not (equals and dots and first.strip() and last.strip()) or ".." in last or last.startswith("."):
            raise InputError(f'expected a range such as "j = 1..K" or "j = 1..inf", found {quoted(given)}')
        if (index := checked_name(index)) in names or index in self.start_names:
            raise InputError(f"the index {quoted(index)} is already a name in the model. Choose another")
        if "inf" not in names and first.strip().lstrip("-") == "inf":
            raise InputError("only the upper end may be inf. Write one family for each direction")
        low = _expression(first, names)
        high = sp.oo if last.strip() == "inf" and "inf" not in names else _expression(last, names)
        if not (span := Span(symbol(index), low, high)).symbols <= self.values.keys():
            raise InputError("an end may hold parameters only. Let a guard such as `j <= n` end the range")
        return span

    def _read_steps(self, given: object, names: Names[sp.Expr]) -> Names[sp.Expr]:
        """A family's step, which may hold its index."""
        steps = dict.fromkeys(self.variables, sp.S.Zero)
        declared = Names(steps.items())
        for name, text in Names((declared.spelling(n, "variable"), v) for n, v in fields.table(given).items()).items():
            with located(name):
                steps[name] = _expression(text, names)
                if steps[name].has(*self.state, TIME):
                    raise InputError("a step may hold the index and parameters only. Use `to`")
        return Names(steps.items())

    def _read_moves(self, keys: Mapping[str, Any], names: Names[sp.Expr], is_family: bool) -> tuple[sp.Expr, ...]:
        if "step" not in keys and "to" not in keys:
            raise InputError("the key 'step' is missing. Give it, or 'to'")
        with located("step"):
            given, still = keys.get("step", {}), dict.fromkeys(self.variables, 0)
            step: Names[Any] = (
                self._read_steps(given, names)
                if is_family
                else self._per_variable(given, still, input_limits.STEP_SIZE)
            )
            if all(change == 0 for change in step.values()) and not keys.get("to"):
                raise InputError("no variable moves. Leave the jump out")
        moves = dict(zip(step, (sp.S(change) if change else sp.S.Zero for change in step.values()), strict=True))
        stepped = {step.spelling(name, "variable") for name in keys.get("step", {})}
        with located("to"):
            targets = Names(
                (step.spelling(name, "variable"), to) for name, to in fields.table(keys.get("to", {})).items()
            )
            for name, target in targets.items():
                with located(name):
                    if name in stepped:
                        raise InputError("this variable is in 'step' too. Keep one of the two")
                    moves[name] = _expression(target, names if "t" in names else _with_time(names)) - names[name]
                    _refuse_time(moves[name])
        return tuple(moves.values())

    def _check(self) -> None:
        values = self.values
        times = [(event_time(event.time, values), event.number) for event in self.events]
        if times != sorted(times):
            raise InputError("these values change the order of the events. Write them into the model's file")
        if self.starts:
            with located("starts"):
                self._put(start=Names(zip(self.variables, self._checked_starts(), strict=True)))
        kinds = {"events that move its state at a time": any(e.cases for e in self.events), "mixed starts": self.starts}
        self._put(staging=" and ".join(kind for kind, has in kinds.items() if has))
        for name in (name for name in self.whole if not self.parameters[name].is_Integer):
            raise InputError(f"{name} is declared whole, and {to_text(self.parameters[name])} is not a whole number")
        for wall in self.walls:
            with located(f"the constraint {to_text(wall.written)}"):
                level = evaluated(wall.level, values)
                if not level.is_real:
                    raise InputError("it has no real bound at these parameters")
                if not level.is_Rational:  # rounding it to a site needs all its digits
                    input_limits.at_most(input_limits.START_SIZE, abs(level.evalf(5)), "its bound")
            if wall.height(self.start_state) < wall.lowest(values):
                raise InputError(
                    f"the start {assignments(self.start)} breaks the constraint {to_text(wall.written)}. "
                    "Choose a start that meets it"
                )
        check_rates(check_families(self.between_events))

    def _checked_starts(self) -> State:
        """Returns the first."""
        values, mixture = self.values, self.outlined(jumps=self.starts, staging="", walls=(), clock="continuous")
        possible = [
            (jump, weight) for jump, weight in possible_jumps(check_families(mixture), self.start_state) if weight
        ]
        mixture = written_out(mixture)
        total = sp.Add(*(summed(mixture, jump, sp.S.One, values) for jump in mixture.entries))
        if any(jump.guards for jump in mixture.entries) or not abs(total.evalf(40) - 1) < 1e-30:
            raise InputError(f"the weights must sum to 1 and hold no indicator, and their sum is {to_text(total)}")
        states = [tuple(int(evaluated(n, values)) for n in jump.target(self.state)) for jump, _ in possible]
        for state, wall in product(states, self.walls):
            if wall.height(state) < wall.lowest(values):
                raise InputError(f"the start {state} breaks the constraint {to_text(wall.written)}")
        for family, wall in product(mixture.families, self.walls):
            slope = wall.height(family.target(self.state)).xreplace(values).diff(family.span and family.span.index)
            if not (slope.is_number and slope >= 0):
                raise InputError(f"the far starts of {family.span} may break the constraint {to_text(wall.written)}")
        if not states:
            raise InputError("the first members of a family have no weight. Let its range start where they do")
        return states[0]


@lru_cache(maxsize=16)
def _declared(variables: tuple[str, ...]) -> Names[str]:
    return Names((name, name) for name in variables)


def _expression(given: Any, names: Names[sp.Expr]) -> sp.Expr:
    expression = collapsed(parse_expression(given, names)) if isinstance(given, str) else exact(given)
    # Definitions that use each other can be far larger, and deeper, than any text.
    layer, parts, depth = [expression], 0, 0
    while layer:
        parts, depth = parts + len(layer), depth + 1
        input_limits.at_most(input_limits.EXPRESSION_PARTS, parts, "the number of parts of the whole expression")
        input_limits.at_most(input_limits.NESTING, depth // 4, "the nesting of the whole expression")
        layer = [argument for node in layer for argument in node.args]
    check_expansion(expression)
    return expression


def _paired(jumps: list[Jump]) -> list[Jump]:
    """A jump that another names as its reverse has that one as its own."""
    partners: dict[str, str] = {}
    for jump in (jump for jump in jumps if jump.reverse):
        with located(f"{jump}: reverse"):
            if not (others := [other for other in jumps if other.name == jump.reverse]):
                raise unknown("jump", jump.reverse, dict.fromkeys(other.name for other in jumps if other.name))
            for name, partner in ((jump.name, jump.reverse), (jump.reverse, jump.name)):
                if partners.setdefault(name, partner) != partner:
                    raise InputError(f"{quoted(name)} already has the reverse {quoted(partners[name])}")
            back = tuple(-move for move in jump.moves)
            if jump.is_step and all(other.is_step and other.moves != back for other in others):
                raise InputError(f"{quoted(jump.reverse)} does not undo its step")
    return [replace(jump, reverse=partners[jump.name]) if jump.name in partners else jump for jump in jumps]


def _with_guards(jump: Jump, state: Sequence[sp.Symbol]) -> list[Jump]:
    """An indicator in a rate or a target is a guard by another name: the jump is split into its cases."""
    parts = sp.Tuple(jump.rate, *(move for move in jump.moves if move.args), *jump.guards)
    if any(sp.Tuple(*node.args[2:]).has(*state, TIME) for node in parts.atoms(Repeated)):
        raise InputError("here a sum or a product cannot end at a variable or at t. Write it in closed form")
    found = (one for one in sp.ordered(parts.atoms(Indicator)) if not one.args[0].has(Indicator))
    if (first := next(found, None)) is None:
        return [jump]
    if not first.free_symbols <= parts.free_symbols:
        raise InputError("an indicator here cannot hold the index of a sum. Let the ends of the sum say it")
    jumps = []
    for value, condition in ((sp.S.One, first.args[0]), (sp.S.Zero, sp.Not(first.args[0]))):
        if (own := jump.at({first: value})).rate != 0 and sp.false not in own.guards:
            kept = [guard for guard in own.guards if guard is not sp.true]
            cases = (replace(own, guards=(*kept, *more)) for more in disjoint_cases(as_joined(condition)))
            jumps += [one for case in cases for one in _with_guards(case, state)]
        input_limits.at_most(input_limits.JUMPS, len(jumps), "the number of cases of its indicators")
    return jumps


def _with_time(names: Names[sp.Expr]) -> Names[sp.Expr]:
    return names.including("t", TIME)


def _refuse_time(part: sp.Basic) -> None:
    if part.has(TIME):
        raise InputError("only rates and guards may hold t. Write a jump with `when` for each stretch of time")


def _conditions(given: object) -> list[str]:
    texts = fields.listed(given)
    input_limits.at_most(input_limits.CONDITIONS, len(texts), "the number of conditions")
    return [fields.text(text) for text in texts]
