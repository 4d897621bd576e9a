"""A model's finite part. Its states are the phases, and the variables that a phase leaves free are the positions.

It is found from what the model does. Guards, factors, residues and facing walls all tell states apart alike.
"""

import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from ...algebra import Definition, Indicator, substitute
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ..boundary import live_rates, live_walls
from ..cases import dot
from ..guards import guards_as_walls
from ..model import Model
from ..process import Jump, State, Values, move_directions, walls_ahead
from ..walls import Wall, linear_form
from .coordinates import Coordinates, echelon
from .search import Search, Transition, test_of

# How far a search goes. Without walls or residues to bound the states, a long one is seldom rewarded.
_MOST_FENCED, _MOST_UNFENCED, _MOST_IN_A_ROW, _MOST_STATES, _MOST_SWITCHES = 5_000, 1_200, 3_000, 500, 64


@dataclass(frozen=True, eq=False)
class Phases:
    """Phase 0 holds the start. The walls in `walls` are left out of the transitions."""

    model: Model
    coordinates: Coordinates  # those that a phase fixes
    states: tuple[State, ...]  # one of each phase
    transitions: tuple[Transition, ...]
    walls: tuple[Wall, ...]  # those that hold back a position
    values: Values  # of the parameters and start values that decided which phases there are

    @property
    def shaping(self) -> frozenset[sp.Symbol]:
        return frozenset(self.values)

    @cached_property
    def _pivots(self) -> list[sp.Symbol]:
        state = self.model.state
        return [next(x for x, weight in zip(state, row, strict=True) if weight) for row in self.coordinates.forms]

    @cached_property
    def positions(self) -> tuple[sp.Symbol, ...]:
        return tuple(name for name in self.model.state if name not in self._pivots)

    @cached_property
    def names(self) -> list[sp.Expr]:
        """What tells the phases apart."""
        residues = (residue.xreplace(self.values) for residue in self.coordinates.residues)
        return [*(dot(row, self.model.state) for row in self.coordinates.forms), *residues]

    @cached_property
    def leaving(self) -> list[list[Transition]]:
        """For each phase."""
        found: list[list[Transition]] = [[] for _ in self.states]
        for move in self.transitions:
            found[move.source].append(move)
        return found

    @cached_property
    def blocking_walls(self) -> list[Wall]:
        return [wall for wall in self.walls if any(wall.height(move.step) < 0 for move in self.transitions)]

    def at(self, expression: Any, phase: int) -> Any:
        """Its value at the state that stands for a phase."""
        point = dict(zip(self.model.state, map(sp.Integer, self.states[phase]), strict=True))
        return substitute(expression, self.values | point)

    def holds(self, condition: Any) -> list[bool]:
        """In each phase, for a condition that the phase decides."""
        return list(map(test_of(condition.xreplace(self.values), self.model.state), self.states))

    def local(self, expression: Any, phase: int) -> Any:
        """An expression or a condition within one phase, in the positions alone."""
        if not self.positions:
            return self.at(expression, phase)
        meanings = {residue: self.at(residue, phase) for residue in self.names[len(self._pivots) :]}
        for name, pivot in zip(self.names, self._pivots, strict=False):
            meanings[pivot] = pivot + self.at(name, phase) - name
        if isinstance(expression, sp.Expr):
            return sp.expand(substitute(substitute(expression, self.values), meanings), power_exp=False, log=False)
        relations = expression.atoms(sp.Rel)
        return expression.xreplace({r: type(r)(self.local(r.lhs - r.rhs, phase), 0) for r in relations})

    def decides(self, node: Any) -> bool:
        """Whether an expression or a condition is a function of the phase."""
        return not self.positions or self.coordinates.reading([node], self.model.own_values) == self.coordinates

    def weights_of(self, observable: sp.Expr) -> tuple[sp.Expr, ...] | None:
        """Those of an observable that is one linear combination of the positions, plus a function of the phase."""
        if self.decides(observable):
            return (sp.S.Zero,) * len(self.positions)
        varies = observable.has(sp.Mod, *self._pivots)
        own = (self.local(observable, phase) for phase in range(len(self.states) if varies else 1))
        forms = {form and form[0] for form in (linear_form(value, self.positions) for value in own)}
        return forms.pop() if len(forms) == 1 else None

    def advance(self, transition: Transition) -> State:
        """The step of each position."""
        return tuple(n for name, n in zip(self.model.state, transition.step, strict=True) if name in self.positions)

    def flows(self, transition: Transition) -> bool:
        """Whether its step is made evenly over a unit of time, and so counts to first order only."""
        return transition.jump is None and self.model.clock == "continuous"

    def start(self, known: Values) -> list[sp.Expr]:
        """That of each position."""
        starts = dict(zip(self.model.state, self.model.start_symbols, strict=True))
        return [starts[name].xreplace(known | self.values) for name in self.positions]


def fences(model: Model) -> list[State]:
    """The normals of walls that face another."""
    normals = {wall.normal for wall in live_walls(model)}
    return [normal for normal in sorted(normals) if tuple(-n for n in normal) in normals]


@lru_cache(maxsize=128)
def _read(model: Model, fixed: tuple[Definition, ...]) -> tuple[dict[Jump, sp.Expr], Coordinates, bool]:
    """The rates, all that the jumps read, and whether that fixes every coordinate that they move."""
    rates = live_rates(model, dict(fixed))
    parts = [part for jump, rate in rates.items() for part in (rate, *jump.guards, *jump.moves)]
    parts += model.integrands.values()
    found = Coordinates(model.state).along(fences(model)).reading(parts, model.own_values)
    return rates, found, _is_tied(found, rates) and not model.integrands


def _is_tied(coordinates: Coordinates, jumps: Iterable[Jump]) -> bool:
    if len(coordinates.forms) == len(coordinates.variables):
        return True
    if not all(jump.is_step for jump in jumps):
        return False
    moves = echelon(move_directions(list(jumps)).tolist())
    return len(echelon([dot(form, move) for form in coordinates.forms] for move in moves)) == len(moves)


def phases_of(given: Model, fixed: tuple[Definition, ...] = (), observed: tuple[Any, ...] = ()) -> Phases:
    """The internal states that drive some positions, split further by the residues in `observed`."""
    model = guards_as_walls(given)
    rates, read, is_tied = _read(model, fixed)
    residues = read.reading(list(sp.ordered(sp.Tuple(*observed).atoms(sp.Mod))), model.own_values).residues
    if not (read := Coordinates(model.state, read.forms, residues)):
        raise OtherKindError("the model has no internal state")
    if is_tied:
        raise OtherKindError("the rates depend on every coordinate that moves")
    most = _MOST_FENCED if len(echelon(fences(model))) == len(read.forms) else _MOST_UNFENCED
    return _gathering(_phases(model, fixed, tuple(rates), read, sp.false, most), fixed)


def finite_part(
    given: Model,
    fixed: tuple[Definition, ...],
    observed: Sequence[Any] = (),
    stop: Any = sp.false,
    walls: bool = True,
    may_be_one: bool = False,
) -> Phases:
    """Phases that decide all that is `observed`, and what the `walls` block. No jump leaves one where `stop` holds.

    If there `may_be_one` alone, a free walk has a finite part too.
    """
    given.require_steady("a finite chain")
    model = guards_as_walls(given)
    rates, read, is_tied = _read(model, fixed)
    if len(read.forms) < len(model.state):
        blocking = (wall.normal for wall in walls_ahead(model.walls if walls else (), rates))
        read = read.along(blocking).reading([*observed, stop], model.own_values)
        is_tied = _is_tied(read, rates) and not model.integrands
    if not (read or may_be_one):
        raise OtherKindError("the process reaches infinitely many states")
    read = _whole_state(model.state) if is_tied else read
    is_cheap = len(model.state) == 1 and all(rate.free_symbols <= {*model.state} for rate in rates.values())
    phases = _phases(model, fixed, tuple(rates), read, stop, _MOST_IN_A_ROW if is_cheap else _MOST_STATES)
    return _gathering(phases, fixed)


@remembering_refusals(64)
def _gathering(phases: Phases, fixed: tuple[Definition, ...]) -> Phases:
    """With the steps of the totals. On the discrete clock every tick makes one, whether or not a jump happens."""
    model, transitions = phases.model, []
    if not (integrands := model.integrands):
        return phases
    if sp.Tuple(*phases.names).has(*integrands):
        raise NoAnswerError("a total takes a continuum of values, so no finite part tells them apart")
    for phase, own in enumerate(phases.leaving):
        gains = [phases.at(substitute(integrands.get(x, sp.S.Zero), dict(fixed)), phase) for x in model.state]
        if sp.Tuple(*gains).has(sp.nan, sp.zoo, sp.I):
            raise NoAnswerError("what a total gathers has no real value at a state that the process can be in")
        if model.clock == "discrete":
            own = [move._replace(step=tuple(map(operator.add, move.step, gains))) for move in own]
        stay = sp.expand(1 - sp.Add(*(move.rate for move in own if model.clock == "discrete")))
        transitions += [*own, *[Transition(phase, phase, None, stay, tuple(gains))] * (stay != 0 and any(gains))]
    return replace(phases, transitions=tuple(transitions))


@lru_cache(maxsize=64)
def _whole_state(variables: tuple[sp.Symbol, ...]) -> Coordinates:
    return Coordinates(variables).reading(variables)


@remembering_refusals(64)
def switching_part(model: Model, fixed: tuple[Definition, ...]) -> Phases:
    """The few phases that are a process of their own, and that guards, facing walls or curved rates read."""
    known, nothing, numbers = dict(fixed), Coordinates(model.state), model.own_values
    jumps = [jump for jump in model.entries if jump.rate.xreplace(known) != 0]
    curved = (jump.rate for jump in jumps if linear_form(jump.rate, model.state) is None)
    parts = [*(guard for jump in jumps for guard in jump.guards), *(f for r in curved for f in sp.Mul.make_args(r))]
    facing = {wall.normal for wall in model.walls} & {tuple(-n for n in wall.normal) for wall in model.walls}
    seeds = [*(nothing.reading([part], numbers) for part in parts), *(nothing.along([row]) for row in sorted(facing))]
    found = nothing

    def searched(own: Coordinates) -> Phases:
        return _phases(model, fixed, tuple(filter(own.is_moved_by, jumps)), own, sp.false, _MOST_SWITCHES)

    for own in dict.fromkeys(seed.closed(jumps, model.walls, numbers) for seed in dict.fromkeys(seeds) if seed):
        with suppress(NoAnswerError):
            if len(own.forms) < len(model.state) and searched(own):
                found = found.along(own.forms).reading(own.residues, numbers)
    if not found or len(found.forms) == len(model.state):
        raise OtherKindError("the model has no finite state that switches its rates")
    return searched(found)


@remembering_refusals(128)  # a search that finds too many states is the longest, and each theory would repeat it
def _phases(
    model: Model, fixed: tuple[Definition, ...], jumps: tuple[Jump, ...], read: Coordinates, stop: Any, most: int
) -> Phases:
    known, state = dict(fixed), model.state
    inner = [wall for wall in model.walls if read.fixes(wall.normal)]
    if any(jump.span for jump in jumps):
        raise OtherKindError("a family of jumps moves the finite state")
    used = sp.Tuple(stop, *read.residues, *(w.level for w in inner), *(p for j in jumps for p in (*j.guards, *j.moves)))
    used += sp.Tuple(*sp.Tuple(*model.integrands.values()).atoms(Indicator))
    internal = sp.Tuple(*read.residues, *(dot(row, state) for row in read.forms)).free_symbols
    shaping = used.free_symbols - set(state)
    shaping |= {start for name, start in zip(state, model.start_symbols, strict=True) if name in internal}
    numbers = model.own_values | {name: value for name, value in known.items() if value.is_number}
    search = Search(model, read, numbers, shaping) if shaping <= numbers.keys() else None
    if search:
        search.run({jump: jump.rate.xreplace(known) for jump in jumps}, inner, stop, most)
    loose = sorted(name.name for name in shaping if not (known.get(name) or numbers.get(name, name)).is_number)
    if loose or not search:
        raise NoAnswerError(f"the states depend on {', '.join(loose)}, which must be given as numbers")
    values = {name: numbers[name] for name in shaping}
    transitions = tuple(move._replace(rate=move.rate.xreplace(values)) for move in search.transitions)
    outer = () if model.families else tuple(wall for wall in live_walls(model) if wall not in inner)
    return Phases(model, read, tuple(search.states), transitions, outer, values)
