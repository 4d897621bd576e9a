"""Follows the jumps from the start, through the finitely many values of some coordinates."""

import operator
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import is_zero, sign_of, substitute, to_text
from ...errors import NoAnswerError, OtherKindError
from ..model import Model
from ..process import Jump, State, Values
from ..walls import Wall
from .coordinates import Coordinates

_COMPARISONS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">=": "ge", ">": "gt"}


class Transition(NamedTuple):
    source: int
    target: int
    jump: Jump | None  # none: time passes in a phase, and the totals grow
    rate: sp.Expr
    step: tuple[Any, ...]  # in the model's variables


@lru_cache(maxsize=64)  # each theory's search reads the same rates
def at_states(node: Any, variables: Sequence[sp.Symbol]) -> Callable[[State], Any]:
    """An expression as a function of the state. It is worked out once for each value of what it reads."""
    read = [(i, name) for i, name in enumerate(variables) if node.has(name)]
    value = cache(lambda *own: substitute(node, {name: sp.Integer(n) for (_, name), n in zip(read, own, strict=True)}))
    return lambda state: value(*(state[i] for i, _ in read))


@lru_cache(maxsize=1024)
def test_of(condition: Any, variables: tuple[sp.Symbol, ...]) -> Callable[[State], bool]:
    """A condition as a function of the state. Linear comparisons run on Python's numbers, which are far quicker."""
    if isinstance(condition, sp.And | sp.Or):
        parts, join = [test_of(part, variables) for part in condition.args], all if condition.func is sp.And else any
        return lambda state: join(part(state) for part in parts)
    terms = (condition.lhs - condition.rhs).as_coefficients_dict() if condition.is_Relational else {}
    if terms and all(term in (1, *variables) and weight.is_Integer for term, weight in terms.items()):
        weights, level = [int(terms.get(name, 0)) for name in variables], -int(terms.get(sp.S.One, 0))
        compare = getattr(operator, _COMPARISONS[condition.rel_op])
        return lambda state: bool(compare(sum(map(operator.mul, weights, state)), level))
    truth = at_states(condition, variables)

    def holds(state: State) -> bool:
        if (found := truth(state)) not in (sp.true, sp.false):
            raise NoAnswerError(f"whether {to_text(found)} is not decided. Give its names values")
        return bool(found)

    return holds


class Search:
    """A parameter that ends the states, as N does in the rate N - s, joins those that are `shaping` them."""

    def __init__(self, model: Model, coordinates: Coordinates, numbers: Values, shaping: set[sp.Symbol]) -> None:
        self.model, self.numbers, self.shaping = model, numbers, shaping
        self.states: list[State] = []
        self.transitions: list[Transition] = []
        self._forms, self._places = coordinates.whole_forms, dict[tuple[Any, ...], int]()
        self._residues = [self._function(residue) for residue in coordinates.residues]

    def _function(self, node: Any) -> Callable[[State], Any]:
        return at_states(substitute(node, {name: self.numbers[name] for name in self.shaping}), self.model.state)

    def run(self, rates: dict[Jump, sp.Expr], walls: Sequence[Wall], stop: Any, most: int) -> None:
        model, numbers = self.model, self.numbers
        floors = [(wall, wall.lowest(numbers)) for wall in walls]
        guards = {jump: [test_of(g.xreplace(numbers), model.state) for g in jump.guards] for jump in rates}
        rules = [(j, guards[j], self._function(sp.Tuple(*j.moves)), self._rate(rate)) for j, rate in rates.items()]
        is_stopped = test_of(stop.xreplace(numbers), model.state)
        pumps = {jump for jump in rates if stop == sp.false and self._repeats(jump, walls)}
        self._place(tuple(int(numbers[name]) for name in model.start_symbols))
        for source, state in enumerate(self.states):
            if source >= most:
                raise OtherKindError(f"the process reaches more than {most:,} states")
            first = len(self.transitions)
            for jump, tests, moves, rate_at in () if is_stopped(state) else rules:
                if not all(test(state) for test in tests):
                    continue
                target = tuple(map(operator.add, state, step := jump.step if jump.is_step else moves(state)))
                if any(wall.height(target) < floor for wall, floor in floors) or (rate := rate_at(state)) == 0:
                    continue
                if rate is sp.nan or not (jump.is_step or all(sp.S(move).is_Integer for move in step)):
                    model.rates_at(state)  # words the fault
                    raise NoAnswerError(f"{jump} has no rate or no target at the state {state}")
                if jump in pumps and (min(state) >= 0 or not rates[jump].has(*model.state)):
                    raise OtherKindError("the process reaches infinitely many states")
                place = self._place(tuple(map(int, target)))
                self.transitions.append(Transition(source, place, jump, rate, tuple(map(int, step))))
            total = sp.Add(*(move.rate for move in self.transitions[first:])) if model.clock == "discrete" else sp.S.One
            if total.is_number and (total - 1).is_positive:
                model.rates_at(state)

    def _repeats(self, jump: Jump, walls: Sequence[Wall]) -> bool:
        """Whether it moves the coordinates, and can happen again wherever it has happened to counts."""
        if jump.guards or not jump.is_step or any(map(jump.may_lower, walls)) or not any(map(jump.along, self._forms)):
            return False
        terms = jump.rate.xreplace(self.numbers).as_poly(*self.model.state)
        return terms is not None and (terms.is_ground or (min(jump.step) >= 0 and all(c > 0 for c in terms.coeffs())))

    def _rate(self, rate: sp.Expr) -> Callable[[State], sp.Expr]:
        """It is 0 where the jump does not happen, and nan where it is no rate."""
        state, value = self.model.state, self._function(rate)
        is_open = rate.has(*state) and not rate.free_symbols <= {*state}
        sums = (f for f in sp.Mul.make_args(sp.factor_terms(rate) if is_open else sp.S.One) if f.is_Add)
        factors = [at_states(factor, state) for factor in sums if factor.has(*state)]

        @cache
        def checked(found: sp.Expr) -> sp.Expr:
            if found.has(sp.nan, sp.zoo) or (found.is_number and sign_of(found) == -1):
                return sp.nan
            return sp.S.Zero if found.is_Add and is_zero(found) else found

        def at(point: State) -> sp.Expr:
            for there in (factor(point) for factor in factors):
                if there.free_symbols and there.as_coeff_Add()[0] != 0 and there.xreplace(self.numbers) == 0:
                    self.shaping |= there.free_symbols
                    return sp.S.Zero
            return checked(value(point))

        return at

    def _place(self, state: State) -> int:
        key = (*(sum(map(operator.mul, row, state)) for row in self._forms), *(own(state) for own in self._residues))
        if key not in self._places:
            self._places[key] = len(self.states)
            self.states.append(state)
        return self._places[key]
