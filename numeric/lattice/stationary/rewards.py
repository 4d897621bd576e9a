"""Late moments of counters that stop, because the finite chain that drives them is absorbed: a Markov reward process.

Each state of that chain stands for its own counters plus an offset d. From there the final mean of a polynomial is a
polynomial in d, and its coefficients solve backward equations, those of the highest powers first.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.model import Field, change, directions

from ..chain import Chain, Space, ball_function
from .elimination import Elimination
from .graph import distinct_values
from .residual import SparseSolver
from .states import Classes, projection_for
from .window_law import ball_rates

_MOST_STATES, _MOST_PRECISE_STATES = 4_000, 300
Powers = tuple[int, ...]


def final_means(chain: Chain, fields: Sequence[Field]) -> list[Ball] | None:
    """None unless the fields are polynomials in the counters, and come to rest."""
    projection, outside = projection_for(chain, fields, sp.false)
    if not outside or chain.absorbs or chain.tails or any(field.is_condition for field in fields):
        return None
    projection = projection_for(chain, (), sp.false)[0]
    read = [row for jump in chain.jumps for move in jump.moves for row in directions(move, chain.variables)]
    space = Space(chain, projection)
    if sp.Matrix([*projection.tolist(), *read]).rank() > len(projection) or not space.spread(_MOST_STATES):
        return None
    ends = [place for members in Classes(space).closed for place in members]
    late = {jump for place in ends for jump, _, _ in space.moves[place]}
    parts = [part for field in fields for part in (field.factor, field.moved)]
    if any(sp.expand(change(part, chain.variables, chain.jumps[n].moves)) != 0 for part in parts for n in late):
        return None
    rewards = _Rewards(space, ends)
    if not all(part.is_polynomial(*rewards.counters) for part in parts):
        return None
    return [arb(0) if field.power else rewards.mean(field.factor) for field in fields]


class _Rewards:
    def __init__(self, space: Space, ends: list[int]) -> None:
        chain, states = space.chain, np.array(space.states, np.int64)
        self._space, self._ends = space, ends
        self._places = sorted(space.moves.keys() - set(ends))
        precise = len(self._places) <= _MOST_PRECISE_STATES
        self._solver = Elimination(ball_rates(space), self._places, precise) if self._places else None
        moves = [(s, n, t) for s in self._places for n, t, _ in space.moves[s]]
        gains = np.array([chain.targets(n, states[s : s + 1])[0] - states[t] for s, n, t in moves], np.int64)
        axes = np.flatnonzero(gains.reshape(len(moves), len(chain.variables)).any(axis=0))
        self.counters = [chain.variables[axis] for axis in axes]
        rates = (distinct_values(chain.jumps[n].rate, chain, states, np.array([s]))[0][0] for s, n, _ in moves)
        self._moves = [(s, t, r, gain[axes].tolist()) for (s, _, t), r, gain in zip(moves, rates, gains, strict=True)]

    def mean(self, observable: sp.Expr) -> Ball:
        variables, found = self._space.chain.variables, dict[Powers, dict[int, Ball]]()
        degrees = [sp.degree(observable, x) if observable.has(x) else 0 for x in self.counters]
        for powers in itertools.product(*(range(degree, -1, -1) for degree in degrees)):
            taylor = observable
            for x, power in zip(self.counters, powers, strict=True):
                taylor = taylor.diff(x, power) / math.factorial(power)
            at = ball_function(taylor, variables)
            own = {place: at(self._space.states[place]) for place in self._ends}
            terms = [(s, rate * own[t]) for s, t, rate, _ in self._moves if t in own]
            for higher, values in found.items():
                for s, t, rate, gain in self._moves:
                    parts = zip(higher, powers, gain, strict=True)
                    if weight := math.prod(math.comb(m, k) * n ** max(m - k, 0) for m, k, n in parts):
                        terms.append((s, rate * values[t] * weight))
            found[powers] = own | (signed_integral(self._solver, self._places, terms) if self._solver else {})
        return found[powers][0]


def signed_integral(
    solver: Elimination | SparseSolver, places: Sequence[int], terms: Iterable[tuple[int, Ball]]
) -> dict[int, Ball]:
    """The solvers take no negative number, so each sign has its own sum, and so have the errors."""
    sums = [dict.fromkeys(places, arb(0)) for _ in range(3)]
    for place, term in terms:
        sums[bool(term.mid() < 0)][place] += abs(term.mid())
        sums[2][place] += term.rad()
    up, down, error = map(solver.gathered, sums)
    return {place: up[place] - down[place] + arb(0, error[place].abs_upper()) for place in places}
