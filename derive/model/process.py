"""The parsed parts of a jump process on an integer lattice."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import sympy as sp

from ..algebra import TIME, symbol, to_text
from ..errors import NoAnswerError, OtherKindError
from ..language import Names, folded, input_limits
from .walls import Wall

CLOCKS = ("continuous", "discrete")
REFLECTIONS = ("lattice", "zero-flux")
State = tuple[int, ...]
Values = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Span:
    """The range of a family's index, with both ends. They hold parameters only, and `high` may be infinite."""

    index: sp.Symbol
    low: sp.Expr
    high: sp.Expr

    @property
    def symbols(self) -> set[sp.Symbol]:
        return set(self.low.free_symbols | self.high.free_symbols)

    @property
    def remedy(self) -> str:
        """The end of a sentence that refuses the family."""
        names = " and ".join(sorted(map(str, self.symbols)))
        return "" if self.high == sp.oo else f" (with a value for {names}, as in a claim's `given`, it is written out)"

    def __str__(self) -> str:
        return f"{self.index} = {to_text(self.low)}..{'inf' if self.high == sp.oo else to_text(self.high)}"


@dataclass(frozen=True)
class Jump:
    """One parsed jump. It happens where all its guards hold and its target breaks no constraint."""

    name: str  # empty where the user gave none
    moves: tuple[Any, ...]  # what it adds to each variable, as a function of the state
    rate: sp.Expr
    guards: tuple[Any, ...]  # SymPy relations, on the state before the jump
    number: int  # its place in the model, from 1
    entry: int = 0  # its place as written, where that differs: `or` in a guard makes a jump for each case
    span: Span | None = None  # makes it a family: one jump for each value of the index
    member: str = ""  # the value of the index, in a family that was written out
    reverse: str = ""  # the name of the jump that undoes it, where the model says so
    lacks_members: bool = False  # the members or cases that move nothing were left out

    def __post_init__(self) -> None:
        object.__setattr__(self, "moves", tuple(m if isinstance(m, sp.Basic) else sp.Integer(m) for m in self.moves))

    @property
    def place(self) -> int:
        """As written."""
        return self.entry or self.number

    @property
    def channels(self) -> tuple[str, str]:
        """Its own and the opposite one. Transitions between the same two states are pooled within a channel."""
        return (self.name, self.reverse) if self.reverse else ("", "")

    @cached_property
    def is_step(self) -> bool:
        """Whether it makes the same move from every state, at all parameter values."""
        return self.span is None and all(move.is_Integer for move in self.moves)

    @cached_property
    def is_timed(self) -> bool:
        return any(part.has(TIME) for part in (self.rate, *self.guards))

    @cached_property
    def factors_in_time(self) -> tuple[sp.Expr, sp.Expr]:
        """The rate as a product of what does not hold t, and the rest."""
        if not self.is_timed:
            return self.rate, sp.S.One
        steady, rest = sp.factor_terms(self.rate).as_independent(TIME, as_Add=False)
        return steady, rest

    @cached_property
    def step(self) -> State:
        """The fixed move. Whatever rests on there being one is refused here."""
        if not self.is_step:
            raise OtherKindError(f"{self} has no fixed step, since it {self.why_no_step}")
        return tuple(map(int, self.moves))

    @property
    def why_no_step(self) -> str:
        return f"is a family, for {self.span}" if self.span else "sets a variable with `to`"

    def along(self, weights: Sequence[int]) -> sp.Expr:
        """What it adds to `weights . state`."""
        return sp.Add(*(weight * move for weight, move in zip(weights, self.moves, strict=True) if weight))

    def may_lower(self, wall: Wall) -> bool:
        rise = self.along(wall.normal)
        return not (rise.is_Integer and rise >= 0)

    def target(self, state: Sequence[sp.Symbol]) -> tuple[sp.Expr, ...]:
        """Each variable after the jump, in the variables before it."""
        return tuple(name + move for name, move in zip(state, self.moves, strict=True))

    def at(self, values: Mapping[Any, sp.Expr]) -> "Jump":
        moves = self.moves if self.is_step else tuple(move.xreplace(values) for move in self.moves)
        guards = tuple(guard.xreplace(values) for guard in self.guards)
        span = self.span and Span(self.span.index, self.span.low.xreplace(values), self.span.high.xreplace(values))
        return replace(self, moves=moves, rate=self.rate.xreplace(values), guards=guards, span=span)

    def __str__(self) -> str:
        known_as = ", ".join(filter(None, (self.name, self.member)))
        return f"jump {self.place}" + (f" ({known_as})" if known_as else "")


class TimedEvent(NamedTuple):
    time: sp.Expr
    number: int  # as written, which orders those that coincide
    cases: tuple[Jump, ...]  # what it does to the state, of which one applies at most. Empty if it sets parameters only


class Tally(sp.Symbol):  # type: ignore[misc]
    """count(J), which gathers the jumps at some places of the model, or total(A), which gathers A over time."""

    __slots__ = ("gathered",)
    gathered: Any

    def __new__(cls, name: str, gathered: Any) -> "Tally":
        tally: Tally = sp.Symbol.__xnew__(cls, name, real=True)
        tally.gathered = gathered
        return tally

    def __getnewargs_ex__(self) -> tuple[tuple[str, Any], dict[str, Any]]:
        return (self.name, self.gathered), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.gathered if self.is_total else str(sorted(self.gathered)))

    @property
    def is_total(self) -> bool:
        return isinstance(self.gathered, sp.Expr)

    def counts(self, jump: Jump) -> bool:
        return not self.is_total and jump.place in self.gathered


@dataclass(frozen=True, init=False, repr=False)
class Process:
    name: str
    title: str
    description: str
    clock: str
    reflection: str
    size: str | None  # the parameter that is large in a system-size expansion
    whole: tuple[str, ...]  # the parameters that are declared to be whole numbers
    variables: tuple[str, ...]
    parameters: Names[sp.Expr]
    definitions: Names[sp.Expr]  # each in the variables and parameters alone
    notation: Names[tuple[str, ...]]  # the ways to write a name in LaTeX
    start: Names[int]
    _entries: tuple[Jump, ...]
    walls: tuple[Wall, ...]
    pinned: frozenset[sp.Symbol] = frozenset()  # the ends of families that were written out
    notes: tuple[str, ...] = field(default=(), compare=False)  # what reading its file added or assumed
    # Once guards on parameters alone have been settled: what that takes for granted, and the jumps as they were.
    switches: tuple[Any, ...] = ()
    unswitched: tuple[Jump, ...] = ()
    tallies: tuple[Tally, ...] = ()  # the variables that a question has added
    events: tuple[TimedEvent, ...] = ()  # in their order. Those that wait for a condition are part of the jumps
    starts: tuple[Jump, ...] = ()  # a mixture: each sets every variable, and its rate is its weight
    set_by_events: frozenset[sp.Symbol] = frozenset()  # parameters, whose values here are their first ones
    staging: str = ""  # what it has beside its jumps and one start, in words

    @property
    def entries(self) -> tuple[Jump, ...]:
        """The single jumps and the families. Whatever takes them for the whole process is refused here."""
        if self.staging:
            raise NoAnswerError(
                f"the model has {self.staging}, which this cannot follow. `solve` and `simulate` can, at finite "
                "times and without count or total, and `eval` has the moments of a linear network"
            )
        return self._entries

    @property
    def between_events(self) -> Self:
        """For code that follows `events` and `starts` itself."""
        return self.outlined(events=(), starts=(), staging="") if self.staging else self

    def with_every_move(self, starts: Iterable[Sequence[int]]) -> Self:
        """With a jump for all that an event may do, and one to each start: it goes wherever this process may."""
        targets = (tuple(int(n) - x for n, x in zip(start, self.state, strict=True)) for start in starts if self.starts)
        more = [
            *(case for event in self.events for case in event.cases),
            *(Jump("", to, sp.S.One, (), 0) for to in targets),
        ]
        added = (replace(jump, number=number) for number, jump in enumerate(more, input_limits.JUMPS * 10))
        return self.between_events.outlined(jumps=(*self._entries, *added))

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """Every jump, one by one. Whatever rests on there being such a list is refused here."""
        for family in self.families:
            assert family.span is not None
            how = "an infinite family" if family.span.high == sp.oo else "a family"
            raise OtherKindError(
                f"{family} is {how}, for {family.span}, and this method needs a list of jumps"
                + (
                    family.span.remedy
                    or " (give the range an end, or use `eval`, or `solve` at finite times in float64)"
                )
            )
        return self.entries

    @property
    def families(self) -> tuple[Jump, ...]:
        return tuple(jump for jump in self.entries if jump.span)

    @property
    def end_symbols(self) -> set[sp.Symbol]:
        """The parameters in the ends of its families."""
        return set().union(*(jump.span.symbols for jump in self.entries if jump.span))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.variables)}; {len(self._entries)} jumps; {self.clock} clock>"

    def supposing(self, values: Values) -> Self:
        """A copy with some parameter values replaced, unchecked: the others' defaults may not go with them."""
        return self.outlined(parameters=Names((n, values.get(symbol(n), old)) for n, old in self.parameters.items()))

    def outlined(self, **parts: Any) -> Self:
        """A copy with some parts replaced, unchecked."""
        other = copy.copy(self)
        other._put(**({"unswitched": ()} if "jumps" in parts else {}) | parts)
        for name in (name for name in self.pinned if other.parameters.get(name.name) != self.parameters[name.name]):
            raise NoAnswerError(f"{name} is the end of a family of jumps, and this method cannot vary it")
        return other

    def symbol(self, name: str) -> sp.Symbol:
        """The SymPy symbol of a variable, a parameter, a start value such as `n_0`, or `t`; or what `define` gave."""
        names = Names([*self.names.items(), *self.start_names.items(), ("t", TIME)])
        return names[names.spelling(name, "name")]

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        """The variables as symbols."""
        return _state(self.variables, self.tallies)

    @property
    def is_large(self) -> bool:
        """Whether it has more variables than a derivation in symbols can take."""
        return len(self.variables) - len(self.tallies) > input_limits.SYMBOLIC_VARIABLES

    @property
    def integrands(self) -> Values:
        """What each total gains in a unit of time, or in the tick that starts now. Only code that knows them asks."""
        return {tally: tally.gathered for tally in self.tallies if tally.is_total and tally.name in self.variables}

    @property
    def start_state(self) -> State:
        return tuple(self.start.values())

    @property
    def start_symbols(self) -> tuple[sp.Symbol, ...]:
        """`n_0` for each variable `n`. A declared name wins, and the start is then `n_0_0`."""
        return _start_symbols(self.variables, (*self.parameters, *self.definitions))

    @property
    def start_names(self) -> Names[sp.Symbol]:
        return Names((start.name, start) for start in self.start_symbols)

    @property
    def names(self) -> Names[sp.Expr]:
        """What each name means in an expression: the variables, the parameters and the definitions."""
        declared = ((name.name, name) for name in (*self.state, *self.values))
        return Names([*declared, *self.definitions.items()])

    @property
    def values(self) -> Values:
        """Each parameter's symbol with its value."""
        return {symbol(name): value for name, value in self.parameters.items()}

    @property
    def own_values(self) -> Values:
        """The symbol of each parameter and start value, with its value."""
        return self.values | dict(zip(self.start_symbols, map(sp.Integer, self.start_state), strict=True))

    @property
    def constant_rates(self) -> bool:
        """Whether every jump has one rate and one step wherever and whenever the constraints let it happen."""
        state = set(self.state)
        return not self.is_timed and not any(
            jump.guards or not jump.is_step or jump.rate.free_symbols & state for jump in self.entries
        )

    @property
    def is_timed(self) -> bool:
        """Whether a rate or a guard holds t."""
        return "t" not in self.variables and any(jump.is_timed for jump in self.entries)

    def require_steady(self, what: str, remedy: str = "") -> None:
        """Refuse on behalf of whatever would take t for a constant."""
        if self.is_timed:
            jump = next(jump for jump in self.entries if jump.is_timed)
            cause = f"{what} needs rates and guards that do not change in time, and {jump} holds t"
            raise NoAnswerError(f"{cause}. {remedy}" if remedy else cause)

    def require_small(self) -> None:
        if self.is_large:
            raise NoAnswerError(
                f"its {len(self.variables)} variables are past the limit of {input_limits.SYMBOLIC_VARIABLES} for "
                "formulas and for `solve`. `simulate` takes it, and `eval` gives means and variances by linear noise"
            )

    def at_time(self, t: sp.Expr) -> Self:
        """The process that keeps for ever the rates and guards of the time t."""
        return self._with({TIME: t})

    def with_time_as_variable(self, t: int = 0) -> Self:
        """A copy whose last variable is t. No jump moves it: the caller does."""
        return self.outlined(
            variables=(*self.variables, "t"),
            start=Names([*self.start.items(), ("t", t)]),
            jumps=tuple(replace(jump, moves=(*jump.moves, 0)) for jump in self.entries),
            walls=tuple(replace(wall, normal=(*wall.normal, 0)) for wall in self.walls),
        )

    def at_values(self) -> Self:
        """The model with numbers in place of its parameters."""
        return self._with(self.values)

    def _with(self, values: Values) -> Self:
        walls = (replace(wall, level=wall.level.xreplace(values)) for wall in self.walls)
        return self.outlined(jumps=tuple(jump.at(values) for jump in self.entries), walls=tuple(walls))

    def _put(self, **parts: Any) -> None:
        for key, value in parts.items():
            object.__setattr__(self, "_entries" if key == "jumps" else key, value)


@lru_cache(maxsize=256)
def _state(variables: tuple[str, ...], tallies: tuple[Tally, ...]) -> tuple[sp.Symbol, ...]:
    added = {tally.name: tally for tally in tallies}
    return tuple(added[name] if name in added else symbol(name) for name in variables)


@lru_cache(maxsize=256)
def _start_symbols(variables: tuple[str, ...], others: tuple[str, ...]) -> tuple[sp.Symbol, ...]:
    taken, starts = set(map(folded, (*variables, *others))), []
    for variable in variables:
        name = f"{variable}_0"
        while folded(name) in taken:
            name += "_0"
        taken.add(folded(name))
        starts.append(symbol(name))
    return tuple(starts)


def walls_ahead(walls: Iterable[Wall], jumps: Collection[Jump]) -> list[Wall]:
    """The walls that one of the jumps may run into."""
    return [wall for wall in walls if any(jump.may_lower(wall) for jump in jumps)]


def move_directions(jumps: Sequence[Jump]) -> sp.Matrix:
    """Rows that span every move of these jumps, at any state."""
    terms = [[sp.expand(move).as_coefficients_dict() for move in jump.moves] for jump in jumps]
    return sp.Matrix([[part.get(key, 0) for part in own] for own in terms for key in sp.ordered(set().union(*own))])


def change(observable: sp.Expr, variables: Sequence[sp.Symbol], step: Sequence[Any]) -> sp.Expr:
    """What a jump's moves add to a function of the state."""
    return observable.xreplace({x: x + move for x, move in zip(variables, step, strict=True)}) - observable
