"""A finite chain's quantities at t = inf, by eliminating its states."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp

from ...algebra import Ball, Elimination, Region, nonnegative_root, precision, substitute
from ...errors import HopdriftError, NoAnswerError
from ...model import STOPPED_KINDS, Field, Means, Quantity, fields_of
from ..internal_states import BALLS, Numbers, exact_numbers
from .chain import MOST_SYMBOLIC_STATES, Chain, holds

_EXTRA_BITS = (64, 512, 4096)


def passage_weights(order: int, discrete: bool) -> list[int]:
    """The backward equation of the moment of this order is L u + (these weights) . (the lower moments) = 0."""
    if discrete:  # after one tick, T - 1 is left
        return [(-1) ** (order - j + 1) * math.comb(order, j) for j in range(order)]
    return [0] * (order - 1) + [order]


def _local(chain: Chain, field: Field, state: int) -> sp.Expr:
    point = chain.points[state]
    value = sp.Integer(holds(field.factor, point)) if field.is_condition else substitute(field.factor, point)
    if field.power:
        here = substitute(field.moved, point)
        changes = ((m.rate, substitute(field.moved, chain.points[m.target]) - here) for m in chain.leaving[state])
        value *= sp.Add(*(rate * change**field.power for rate, change in changes))
    if value.has(sp.nan, sp.zoo, sp.I):
        raise NoAnswerError("it has no real value at a state in which the process can end")
    return value


def _check_settles(chain: Chain, group: Sequence[int], region: Region) -> None:
    """On the discrete clock, a class must not cycle."""
    depth, queue = {group[0]: 0}, [group[0]]
    for state in queue:
        for target in {move.target for move in chain.leaving[state]} - depth.keys():
            depth[target] = depth[state] + 1
            queue.append(target)
    period = math.gcd(*(depth[k] + 1 - depth[move.target] for k in group for move in chain.leaving[k]))
    stays = (1 - sp.Add(*(move.rate for move in chain.leaving[k])) for k in group)
    if period > 1 and not any(region.strict_sign(stay) == 1 for stay in stays):
        raise NoAnswerError(f"on the discrete clock the state may cycle with period {period}")


class _Solution:
    """The linear problems of a chain in one kind of number. Exact solutions are put back into their equations."""

    def __init__(self, chain: Chain, numbers: Numbers) -> None:
        self.chain, self.of, self.exact = chain, cache(numbers.of), numbers is not BALLS
        self.zero, self.one = self.of(sp.S.Zero), self.of(sp.S.One)
        ends = {state for group in chain.classes for state in group}
        self.passing = [state for state in range(len(chain.points)) if state not in ends]
        place, root = {state: i for i, state in enumerate(self.passing)}, len(self.passing)
        self.exits = [[(place.get(m.target, root), self.of(m.rate)) for m in chain.leaving[k]] for k in self.passing]
        edges = ((i, j, rate) for i, own in enumerate(self.exits) for j, rate in own)
        self.elimination = Elimination(root + 1, edges, root, self.zero, self.one)

    def _require(self, residual: Any) -> None:
        if self.exact and residual:
            raise HopdriftError(
                "a step of the derivation failed its own proof: a chain's equation. Please report this model"
            )

    def gathered(self, gains: Sequence[Any]) -> list[Any]:
        """The solution of L u + gains = 0 on the states that are left for good, with u = 0 elsewhere."""
        found = self.elimination.gathered([*gains, self.zero])
        for i, own in enumerate(self.exits):
            self._require(sum((rate * (found[j] - found[i]) for j, rate in own), gains[i]))
        return found[:-1]

    def chance(self, ends: set[int]) -> Any:
        """That the process comes to these states, which are whole classes."""
        if not self.passing or len(ends) + len(self.passing) == len(self.chain.points):
            return self.one if ends else self.zero
        entries = ((self.of(m.rate) for m in self.chain.leaving[k] if m.target in ends) for k in self.passing)
        return self.gathered([sum(rates, self.zero) for rates in entries])[0]

    def moment(self, order: int) -> Any:
        moments = [[self.one] * len(self.passing)]
        for k in range(1, order + 1):
            weights = [self.of(sp.Integer(w)) for w in passage_weights(k, self.chain.model.clock == "discrete")]
            rows = zip(*moments, strict=True)
            moments.append(
                self.gathered([sum((w * u for w, u in zip(weights, row, strict=True)), self.zero) for row in rows])
            )
        return moments[-1][0] if self.passing else self.zero

    def law(self) -> dict[int, Any]:
        """Each class's stationary law, times the chance of ending in it."""
        found: dict[int, Any] = {}
        for group in self.chain.classes:
            place = {state: i for i, state in enumerate(group)}
            edges = [(place[k], place[m.target], self.of(m.rate)) for k in group for m in self.chain.leaving[k]]
            law, balance = Elimination(len(group), edges, 0, self.zero, self.one).law, [self.zero] * len(group)
            for i, j, rate in edges:
                balance[i], balance[j] = balance[i] - law[i] * rate, balance[j] + law[i] * rate
            for residual in balance:
                self._require(residual)
            share = self.chance(set(group))
            found |= {state: share * law[i] for state, i in place.items()}
        return found


def _value(chain: Chain, quantity: Quantity, region: Region, exact: bool) -> Any:
    ends, discrete = [state for group in chain.classes for state in group], chain.model.clock == "discrete"
    if quantity.kind == "passage":
        if quantity.arguments[1] == 0:
            return sp.S.One
        if not all(holds(quantity.absorbing, chain.points[state]) for state in ends):
            return sp.oo
    fields = () if quantity.kind in STOPPED_KINDS else fields_of(quantity)
    local = {field: [_local(chain, field, state) for state in ends] for field in fields}
    values = [*(move.rate for move in chain.moves), *(value for own in local.values() for value in own)]
    if exact and len(chain.points) > MOST_SYMBOLIC_STATES and not all(value.is_Rational for value in values):
        raise NoAnswerError(f"its {len(chain.points):,} states are too many for a formula")
    numbers = exact_numbers(values, region) if exact else BALLS
    solution = _Solution(chain, numbers)
    if quantity.kind == "passage":
        return numbers.expression(solution.moment(int(quantity.arguments[1])))
    if quantity.kind == "hit":
        return numbers.expression(solution.chance({k for k in ends if holds(quantity.counted, chain.points[k])}))
    for group in chain.classes if discrete else ():
        _check_settles(chain, group, region)
    if quantity.kind in ("velocity", "diffusivity"):  # every mean settles, so it stops changing
        return sp.S.Zero
    law = solution.law()

    def mean(field: Field) -> Any:
        return sum((law[k] * numbers.of(value) for k, value in zip(ends, local[field], strict=True)), solution.zero)

    if quantity.kind == "std":
        variance = numbers.expression(Means(mean, lambda square: square, discrete).of(quantity))
        return sp.sqrt(variance) if exact else nonnegative_root(variance)
    return numbers.expression(Means(mean, abs, discrete).of(quantity))


def chain_formula(chain: Chain, quantity: Quantity, region: Region) -> sp.Expr:
    return _value(chain, quantity, region, exact=True)


def chain_ball(chain: Chain, quantity: Quantity, bits: int) -> Ball:
    """For rates that are numbers, but no fractions."""
    for extra in _EXTRA_BITS:
        with precision(bits + extra):
            value = _value(chain, quantity, Region(), exact=False)
            if (ball := BALLS.of(value) if isinstance(value, sp.Expr) else value).rel_accuracy_bits() >= bits:
                return ball
    raise NoAnswerError("its digits could not be proved. The value may be a zero that is not recognised")
