"""A jump process on an integer lattice, checked when it is built."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import sympy as sp

from hopdrift._derive import fields, limits
from hopdrift._derive.errors import InputError, located, one_of, quoted
from hopdrift._derive.exact import Number, exact, integer
from hopdrift._derive.symbols import TIME, Names, checked_name, symbol
from hopdrift._derive.syntax import check_expansion, parse_comparisons, parse_expression
from hopdrift._derive.text import assignments, to_text
from hopdrift._derive.walls import Wall, half_spaces

CLOCKS = ("continuous", "discrete")
State = tuple[int, ...]
Values = dict[sp.Symbol, sp.Expr]

# Rates are checked this far from the start when a model is built. The integrator checks every state that it visits.
_STATES_CHECKED = 200


@dataclass(frozen=True)
class Jump:
    """One parsed jump. It happens where all its guards hold and its target breaks no constraint."""

    name: str  # empty where the user gave none
    step: State
    rate: sp.Expr
    guards: tuple[Any, ...]  # SymPy relations, on the state before the jump
    number: int  # its place in the model, from 1

    def __str__(self) -> str:
        return f"jump {self.number}" + (f" ({self.name})" if self.name else "")


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A jump process. The arguments are the keys of a model file, and each jump is a dict.

    >>> walk = Model(variables=["n"], parameters={"k": 2}, start={"n": 0}, jumps=[{"step": {"n": 1}, "rate": "k"}])
    >>> walk.with_values(parameters={"k": 0.1}).parameters["k"]
    1/10
    """

    name: str
    title: str
    description: str
    clock: str
    variables: tuple[str, ...]
    parameters: Names[sp.Expr]
    start: Names[int]
    jumps: tuple[Jump, ...]
    walls: tuple[Wall, ...]

    def __init__(
        self,
        *,
        variables: Sequence[str],
        jumps: Sequence[Mapping[str, Any]],
        start: Mapping[str, Number],
        parameters: Mapping[str, Number] | None = None,
        constraints: Sequence[str] = (),
        clock: str = "continuous",
        name: str = "model",
        title: str = "",
        description: str = "",
    ) -> None:
        for key, value in {"name": name, "title": title, "description": description}.items():
            with located(key):
                self._put(**{key: fields.text(value)})
        self._put(clock=one_of("clock", clock, CLOCKS))
        self._declare(variables, {} if parameters is None else parameters)
        with located("start"):
            self._put(start=self._per_variable(start, None, limits.START_SIZE))
        with located("constraints"):
            self._put(walls=tuple(wall for text in fields.listed(constraints) for wall in self._read_walls(text)))
        with located("jumps"):
            entries = fields.listed(jumps)
            limits.at_most(limits.JUMPS, len(entries), "the number of jumps")
            if not entries:
                raise InputError("a model needs at least one jump")
        self._put(jumps=tuple(self._read_jump(entry, number) for number, entry in enumerate(entries, 1)))
        self._check()

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.variables)}; {len(self.jumps)} jumps; {self.clock} clock>"

    def with_values(
        self,
        parameters: Mapping[str, Number] | None = None,
        start: Mapping[str, Number] | None = None,
        clock: str | None = None,
    ) -> Self:
        """The same process with other parameter values, another start or the other clock."""
        values = dict(self.parameters)
        for name, value in fields.table(parameters or {}).items():
            declared = self.parameters.spelling(name, "parameter")
            with located(f"parameter {declared}"):
                values[declared] = exact(value)
        with located("start"):
            state = self._per_variable(start or {}, self.start, limits.START_SIZE)
        clock = self.clock if clock is None else one_of("clock", clock, CLOCKS)
        return self.altered(parameters=Names(values.items()), start=state, clock=clock)

    def altered(self, **parts: Any) -> Self:
        """A checked copy with some parsed parts replaced."""
        other = copy.copy(self)
        other._put(**parts)
        other._check()
        return other

    def supposing(self, values: Values) -> Self:
        """A copy with some parameter values replaced, unchecked: the others' defaults may not go with them."""
        other = copy.copy(self)
        other._put(parameters=Names((name, values.get(symbol(name), old)) for name, old in self.parameters.items()))
        return other

    def symbol(self, name: str) -> sp.Symbol:
        """The SymPy symbol of a variable, a parameter, a start value such as `n_0`, or `t`."""
        names = Names([*self.names.items(), *self.start_names.items(), ("t", TIME)])
        return names[names.spelling(name, "name")]

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        """The variables as symbols."""
        return tuple(map(symbol, self.variables))

    @property
    def start_state(self) -> State:
        return tuple(self.start.values())

    @property
    def start_symbols(self) -> tuple[sp.Symbol, ...]:
        """`n_0` for each variable `n`. A declared name wins, and the start is then `n_0_0`."""
        taken = dict(self.names)
        for variable in self.variables:
            name = f"{variable}_0"
            while name in Names(taken.items()):
                name += "_0"
            taken[name] = symbol(name)
        return tuple(taken.values())[-len(self.variables) :]

    @property
    def start_names(self) -> Names[sp.Symbol]:
        return Names((start.name, start) for start in self.start_symbols)

    @property
    def names(self) -> Names[sp.Symbol]:
        """The variables and parameters, by name."""
        return Names((name, symbol(name)) for name in (*self.variables, *self.parameters))

    @property
    def values(self) -> Values:
        """Each parameter's symbol with its value."""
        return {symbol(name): value for name, value in self.parameters.items()}

    @property
    def constant_rates(self) -> bool:
        """Whether every jump has one rate wherever the constraints let it happen."""
        return not any(jump.guards or jump.rate.has(*self.state) for jump in self.jumps)

    def at_values(self) -> Self:
        """The model with numbers in place of its parameters."""
        values = self.values
        jumps = [
            replace(jump, rate=jump.rate.xreplace(values), guards=tuple(g.xreplace(values) for g in jump.guards))
            for jump in self.jumps
        ]
        other = copy.copy(self)
        other._put(jumps=tuple(jumps), walls=tuple(replace(w, level=w.level.xreplace(values)) for w in self.walls))
        return other

    def rates_at(self, state: State) -> list[tuple[Jump, sp.Expr]]:
        """The jumps that can happen at `state` with their exact rates. Refuses rates that make no process."""
        values = self.values
        point = values | dict(zip(self.state, map(sp.Integer, state), strict=True))
        where = f"at the state {assignments(dict(zip(self.variables, state, strict=True)))}"
        possible = []
        for jump in self.jumps:
            if any(w.height(state) + w.height(jump.step) < w.lowest(values) for w in self.walls):
                continue
            try:
                if not all(guard.xreplace(point) for guard in jump.guards):
                    continue
            except TypeError:
                raise InputError(f"{jump} has a guard that cannot be decided {where}") from None
            possible.append((jump, self._rate(jump, point, where)))
        total = sp.Add(*(rate for _, rate in possible))
        if self.clock == "discrete" and (total - 1).is_positive:
            jumps = ", ".join(str(jump) for jump, rate in possible if rate != 0)
            raise InputError(
                f"on the discrete clock rates are probabilities per tick, but those of {jumps} sum to "
                f"{to_text(total)}, more than 1, {where}. Lower them or use the continuous clock"
            )
        return possible

    def _rate(self, jump: Jump, point: Values, where: str) -> sp.Expr:
        try:
            rate = jump.rate.xreplace(point)
        except ValueError:  # min or max of something that is not real
            rate = sp.nan
        if rate.is_real and not rate.is_negative:
            return rate
        used = {name: value for name, value in self.parameters.items() if jump.rate.has(symbol(name))}
        fault = f"is negative ({to_text(rate)})" if rate.is_real else "has no real, finite value"
        given = f" with {assignments(used)}" if used else ""
        remedy = "Change the parameters" + (", or add a guard or a constraint" if jump.rate.has(*self.state) else "")
        raise InputError(f"the rate {to_text(jump.rate)} of {jump} {fault}{given} {where}. {remedy}")

    def _put(self, **parts: Any) -> None:
        for key, value in parts.items():
            object.__setattr__(self, key, value)

    def _declare(self, variables: object, parameters: object) -> None:
        with located("variables"):
            self._put(variables=tuple(map(checked_name, fields.listed(variables))))
            limits.at_most(limits.VARIABLES, len(self.variables), "the number of variables")
            if not self.variables:
                raise InputError("a model needs at least one variable")
        with located("parameters"):
            values = []
            for name, value in fields.table(parameters).items():
                with located(quoted(name).strip("'")):
                    values.append((checked_name(name), exact(value)))
            self._put(parameters=Names(values))
        _ = self.names  # refuses a name that is declared twice

    def _per_variable(self, given: object, defaults: Mapping[str, int] | None, limit: int) -> Names[int]:
        declared = Names((name, name) for name in self.variables)
        entries = Names((declared.spelling(name, "variable"), value) for name, value in fields.table(given).items())
        numbers = []
        for name in self.variables:
            with located(name):
                if name not in entries and defaults is None:
                    raise InputError("this variable has no value")
                numbers.append(integer(entries[name] if name in entries else (defaults or {})[name]))
                limits.at_most(limit, abs(numbers[-1]), "its size")
        return Names(zip(self.variables, numbers, strict=True))

    def _read_walls(self, text: object) -> list[Wall]:
        relations = parse_comparisons(fields.text(text), self.names)
        with located(quoted(text)):
            return [wall for relation in relations for wall in half_spaces(relation, self.state)]

    def _read_jump(self, entry: object, number: int) -> Jump:
        with located(f"jump {number}"):
            keys = fields.table(entry, ("name", "step", "rate", "when"), ("step", "rate"))
            with located("name"):
                name = fields.text(keys.get("name", ""))
            with located("step"):
                step = self._per_variable(keys["step"], dict.fromkeys(self.variables, 0), limits.STEP_SIZE)
                if not any(step.values()):
                    raise InputError("no variable moves. Leave the jump out")
            with located("rate"):
                rate = keys["rate"]
                rate = parse_expression(rate, self.names) if isinstance(rate, str) else exact(rate)
                check_expansion(rate)
            with located("when"):
                texts = map(fields.text, fields.listed(keys.get("when", ())))
                guards = tuple(guard for text in texts for guard in parse_comparisons(text, self.names))
        return Jump(name, tuple(step.values()), rate, guards, number)

    def _check(self) -> None:
        values = self.values
        for wall in self.walls:
            if not wall.level.xreplace(values).is_real:
                raise InputError(f"the constraint {to_text(wall.written)} has no real bound at these parameters")
            if wall.height(self.start_state) < wall.lowest(values):
                raise InputError(f"the start {assignments(self.start)} breaks the constraint {to_text(wall.written)}")
        settled = [jump for jump in self.jumps if not jump.guards and not jump.rate.has(*self.state)]
        total = sp.Add(*(self._rate(jump, values, "at every state where it can happen") for jump in settled))
        if len(settled) < len(self.jumps) or (self.clock == "discrete" and (total - 1).is_positive):
            self._check_nearby_states()

    def _check_nearby_states(self) -> None:
        queue = [self.start_state]
        for state in queue:
            for jump, rate in self.rates_at(state):
                target = tuple(n + change for n, change in zip(state, jump.step, strict=True))
                if rate != 0 and len(queue) * max(len(self.jumps), 4) < 4 * _STATES_CHECKED and target not in queue:
                    queue.append(target)
