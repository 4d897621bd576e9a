"""A jump process on an integer lattice, checked when it is built."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import sympy as sp

from hopdrift._derive import fields, limits
from hopdrift._derive.errors import InputError, located, one_of, quoted
from hopdrift._derive.exact import Number, exact, integer
from hopdrift._derive.rates import check_rates, possible_jumps
from hopdrift._derive.sizes import evaluated
from hopdrift._derive.symbols import TIME, Names, checked_name, symbol
from hopdrift._derive.syntax import check_expansion, parse_comparisons, parse_expression
from hopdrift._derive.text import assignments, to_text
from hopdrift._derive.walls import Wall, half_spaces

CLOCKS = ("continuous", "discrete")
State = tuple[int, ...]
Values = dict[sp.Symbol, sp.Expr]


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
        names = self.names  # refuses a name that is declared twice
        with located("start"):
            self._put(start=self._per_variable(start, None, limits.START_SIZE))
        with located("constraints"):
            self._put(walls=tuple(wall for text in _conditions(constraints) for wall in self._read_walls(text, names)))
        with located("jumps"):
            entries = fields.listed(jumps)
            limits.at_most(limits.JUMPS, len(entries), "the number of jumps")
            if not entries:
                raise InputError("a model needs at least one jump")
        self._put(jumps=tuple(self._read_jump(entry, number, names) for number, entry in enumerate(entries, 1)))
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
        given = fields.table(parameters or {}).items()
        for declared, value in Names((self.parameters.spelling(name, "parameter"), v) for name, v in given).items():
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
        return possible_jumps(self, state)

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
            limits.at_most(limits.PARAMETERS, len(fields.table(parameters)), "the number of parameters")
            values = []
            for name, value in fields.table(parameters).items():
                with located(quoted(name).strip("'")):
                    values.append((checked_name(name), exact(value)))
            self._put(parameters=Names(values))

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

    def _read_walls(self, text: str, names: Names[sp.Symbol]) -> list[Wall]:
        relations = parse_comparisons(text, names)
        with located(quoted(text)):
            return [wall for relation in relations for wall in half_spaces(relation, self.state)]

    def _read_jump(self, entry: object, number: int, names: Names[sp.Symbol]) -> Jump:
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
                rate = parse_expression(rate, names) if isinstance(rate, str) else exact(rate)
                check_expansion(rate)
            with located("when"):
                texts = _conditions(keys.get("when", ()))
                guards = tuple(guard for text in texts for guard in parse_comparisons(text, names))
        return Jump(name, tuple(step.values()), rate, guards, number)

    def _check(self) -> None:
        values = self.values
        for wall in self.walls:
            with located(f"the constraint {to_text(wall.written)}"):
                level = evaluated(wall.level, values)
                if not level.is_real:
                    raise InputError("it has no real bound at these parameters")
                if not level.is_Rational:  # rounding it to a site needs all its digits
                    limits.at_most(limits.START_SIZE, abs(level.evalf(5)), "its bound")
            if wall.height(self.start_state) < wall.lowest(values):
                raise InputError(
                    f"the start {assignments(self.start)} breaks the constraint {to_text(wall.written)}. "
                    "Choose a start that meets it"
                )
        check_rates(self)


def _conditions(given: object) -> list[str]:
    texts = fields.listed(given)
    limits.at_most(limits.CONDITIONS, len(texts), "the number of conditions")
    return [fields.text(text) for text in texts]
