"""A model as a Markov chain: the rates of its jumps at arrays of states."""

from functools import cache, cached_property, partial
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import Mod, assignments, is_whole, to_text
from hopdrift._derive.errors import InputError, NoAnswerError, quoted
from hopdrift._derive.language import MOVE_SIZE
from hopdrift._derive.model import Jump, Model, Wall, cut, walls_ahead, written_out

from ..functions import FALSE, TRUE, UNDECIDED, Condition, Flags, Floats, Integers, StateFunction

LARGEST_RATE = 1e150  # leaves room for products of rates, times and observables


class Chain:
    """The process at the model's parameter values. It stops for good in states where `absorbing` holds."""

    def __init__(
        self, model: Model, absorbing: Any = sp.false, facts: tuple[Any, ...] = (), cuts: bool = False
    ) -> None:
        model.require_steady("a fixed generator")
        # Only a caller that counts the `tails` may ask for a cut. Any other is refused an infinite family.
        model, self.tails = cut(model) if cuts else (written_out(model), ())
        self.model = model
        self.facts = facts  # conditions that are known to hold at every reachable state
        self.discrete = model.clock == "discrete"
        self.variables = model.state
        self.start = np.array([model.start_state], np.int64)
        self.jumps = tuple(
            jump for jump in model.at_values().jumps if jump.rate != 0 and any(m != 0 for m in jump.moves)
        )
        self.has_steps = all(jump.is_step for jump in self.jumps)
        moves = [[int(move) if move.is_Integer else 0 for move in jump.moves] for jump in self.jumps]
        self.fixed_moves = np.array(moves, np.int64).reshape(-1, len(self.variables))
        # For each jump: the place of each move that varies, its value, and its fractional part if it can have one.
        self.varying_moves = [
            [(place, *self._move_functions(move)) for place, move in enumerate(jump.moves) if not move.is_Integer]
            for jump in self.jumps
        ]
        self.absorbing = absorbing
        self.absorbs = absorbing is not sp.false
        self._condition = cache(partial(Condition, variables=self.variables))
        self._rates = [StateFunction(jump.rate, self.variables) for jump in self.jumps]
        self._tests = [[Condition(test, self.variables) for test in self.requirements(jump)] for jump in self.jumps]
        self._totals: dict[bytes, StateFunction] = {}

    def _move_functions(self, move: sp.Expr) -> tuple[StateFunction, StateFunction]:
        fraction = sp.S.Zero if is_whole(move, self.variables) else Mod(move, 1)
        return StateFunction(move, self.variables), StateFunction(fraction, self.variables)

    @cached_property
    def walls(self) -> list[Wall]:
        """Those that may block a jump."""
        return walls_ahead(self.model.walls, self.jumps)

    def constraints(self) -> list[Any]:
        """The same, as conditions."""
        return [sp.Ge(wall.height(self.variables), wall.lowest(self.model.values)) for wall in self.walls]

    def at_start(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(dict(zip(self.variables, map(sp.Integer, self.model.start_state), strict=True)))

    @cached_property
    def equal_steps(self) -> list[list[int]]:
        """The numbers of the jumps that are steps, in groups that make the same step."""
        groups: dict[bytes, list[int]] = {}
        for number, moves in enumerate(self.fixed_moves):
            if not self.varying_moves[number]:
                groups.setdefault(moves.tobytes(), []).append(number)
        return list(groups.values())

    def targets(self, number: int, states: Integers) -> Integers:
        """Where a jump leads from reachable states at which it can happen. Refuses a target that is no state."""
        targets: Integers = states + self.fixed_moves[number]
        for place, value, fraction in self.varying_moves[number]:
            moves = value(states)
            for state in states[~(np.abs(moves) <= MOVE_SIZE) | (fraction(states) != 0)][:1]:
                self.refuse(state)
            targets[:, place] += np.rint(moves).astype(np.int64)
        return targets

    def ends(self, numbers: Integers, states: Integers) -> Integers:
        """The same, where each state has a jump of its own."""
        ends: Integers = states + self.fixed_moves[numbers]
        for number in (number for number, varying in enumerate(self.varying_moves) if varying):
            ends[numbers == number] = self.targets(number, states[numbers == number])
        return ends

    @cached_property
    def top_rate(self) -> float:
        """A total rate that no state exceeds; infinite unless all rates are constants."""
        if any(jump.rate.free_symbols for jump in self.jumps):
            return np.inf
        return float(self._total(self.constant_rates > 0)(self.start)[0])

    @cached_property
    def constant_rates(self) -> Floats:
        """The rate of each jump, for a chain whose rates hold no variable."""
        return np.array([rate(self.start)[0] for rate in self._rates])

    def diagonal(self, possible: Flags, states: Integers | None = None) -> Floats:
        """That of `rows`, for each row of possible jumps. Rates that hold no variable need no states."""
        diagonal = np.empty(len(possible))
        for places in _equal_rows(possible):
            diagonal[places] = self._total(possible[places[0]])(self.start if states is None else states[places])
        return diagonal

    def rate(self, number: int, states: Integers) -> Floats:
        """The rate of one jump, unchecked: 0 where it cannot happen, NaN where that or the rate has no value."""
        if not self._tests[number]:
            return self._rates[number](states)
        rates = np.zeros(len(states))
        places = np.arange(len(states))
        for test in self._tests[number]:
            verdicts = test(states.take(places, axis=0))
            rates[places[verdicts == UNDECIDED]] = np.nan
            places = places[verdicts == TRUE]
        rates[places] = self._rates[number](states.take(places, axis=0))
        return rates

    def may_absorb(self, states: Integers) -> Flags:
        """Where the process is not known to go on. The states need not be reachable."""
        return np.asarray(self._condition(self.absorbing)(states) != FALSE)

    def decided(self, condition: Any, states: Integers) -> Flags:
        """Where a condition holds, among reachable states."""
        verdicts = self._condition(condition)(states)
        for state in states[verdicts == UNDECIDED][:1]:
            raise InputError(f"the condition {quoted(to_text(condition))} has no value {self.at(state)}")
        return np.asarray(verdicts == TRUE)

    def checked_rates(self, states: Integers) -> Floats:
        """The rate of each jump at reachable states. Refuses one that is negative or has no value."""
        rates = np.zeros((len(self.jumps), len(states)))
        live = ~self.decided(self.absorbing, states) if self.absorbs else slice(None)
        for number in range(len(self.jumps)):
            rates[number, live] = self.rate(number, states[live])
        for state in states[~((rates >= 0) & (rates < LARGEST_RATE)).all(axis=0)][:1]:
            self.refuse(state)
        return rates.T

    def rows(self, states: Integers) -> tuple[Floats, Floats]:
        """At reachable states: the rate of each jump, and the diagonal. Refuses rates that make no process.

        The diagonal is the total rate on the continuous clock, and the chance to stay put on the discrete one.
        It is rounded once, from the exact sum, so probabilities that sum to exactly 1 leave exactly 0.
        """
        rates = self.checked_rates(states)
        diagonal = self.diagonal(rates > 0, states)
        for state in states[~(diagonal >= 0)][:1]:
            self.refuse(state)
        return rates, diagonal

    def at(self, state: Integers) -> str:
        return f"at the state {assignments(dict(zip(self.model.variables, state.tolist(), strict=True)))}"

    def requirements(self, jump: Jump) -> list[Any]:
        """Walls, guards, and the walls that a `to` may cross: a later test may have no value if an earlier fails."""
        first, last = [], []
        for wall in filter(jump.may_lower, self.model.walls):
            height, lowest, rise = wall.height(self.variables), wall.lowest(self.model.values), jump.along(wall.normal)
            if rise.is_Integer:
                first.append(sp.Ge(height, lowest - rise, evaluate=False))
            else:
                last.append(sp.Ge(height + rise, lowest, evaluate=False))
        return [*first, *jump.guards, *last]

    def _total(self, possible: Flags) -> StateFunction:
        key = possible.tobytes()
        if key not in self._totals:
            total = sp.Add(*(jump.rate for jump, happens in zip(self.jumps, possible, strict=True) if happens))
            self._totals[key] = StateFunction(1 - total if self.discrete else total, self.variables)
        return self._totals[key]

    def refuse(self, state: Integers) -> NoReturn:
        self.model.rates_at(tuple(state.tolist()))  # words the error where the model is at fault
        raise NoAnswerError(
            f"a rate or a guard {self.at(state)} has no real value below {LARGEST_RATE:g}. "
            "Add a guard or a constraint that keeps the process away from there"
        )


def _equal_rows(flags: Flags) -> list[Integers]:
    """The indices of the rows, in groups of equal rows."""
    if not flags.size:
        return [np.arange(len(flags))] if len(flags) else []
    packed = np.packbits(flags, axis=1)
    order = np.lexsort(packed.T)
    return np.split(order, np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1)
