"""The backward equations on one window of states. Nothing is subtracted, so tiny and huge values keep their digits."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import arb

from hopdrift._derive.algebra import Ball

from ..chain import Space
from ..stationary import OnCells, Point, WindowRates

Values = Mapping[int, Ball]  # by place, and 0 where there is none


class Backward(WindowRates):
    """The process until it stops, is trapped away from the target, or reaches the window's `frontier`."""

    def __init__(self, space: Space, wants_digits: bool) -> None:
        super().__init__(space, wants_digits)
        self._states = np.array(space.states, np.int64)
        self.stopped = self.where(space.chain.absorbing, range(len(space.states)))
        self.frontier = sorted({*space.frontier} - {*self.stopped})
        self._ending = self.classes.leading_to(self.stopped)
        leaving = self._ending | self.classes.leading_to(self.frontier)
        self.trapped = sorted(space.moves.keys() - leaving)
        self._places = sorted((space.moves.keys() & leaving) - {*self.stopped})
        self._solver_for = cache(lambda *method: self._solver(self._places))

    def where(self, condition: Any, places: Sequence[int]) -> list[int]:
        own = np.array(places, np.int64)
        return list(own[self.space.chain.decided(condition, self._states[own])].tolist())

    @cached_property
    def far_points(self) -> list[Point]:
        return list(map(tuple, (self._states[self.frontier] @ self.space.projection.T).tolist()))

    def can_stop_from(self, points: Sequence[Point]) -> bool:
        return all(self.space.place_of(point) in self._ending for point in points)

    def _solved(self, gains: Values, ends: Values) -> dict[int, Ball]:
        """From each place, the mean integral of `gains`, plus the mean of `ends` where the process leaves."""
        rates, given = self._rates, {}
        for place in self._places:
            gain = sum((rate * ends[to] for to, rate in rates[place].items() if to in ends), gains.get(place, arb(0)))
            if not gain.is_zero():
                given[place] = gain
        return {**ends, **self._either_way(lambda: self._gathered(given))}

    def _gathered(self, given: Values) -> dict[int, Ball]:
        """The solution is linear and monotone in what is given, so a relative error passes through unchanged."""
        solver = self._solver_for(self._precise, self._sparse)
        found = solver.gathered({place: gain.mid() for place, gain in given.items()})
        self._require_tight(found.get(0, arb(0)))
        if not all(gain > 0 for gain in given.values()):  # a sparse solve may not tell a tiny value from 0
            errors = solver.gathered({place: gain.rad() for place, gain in given.items()})
            return {place: value + arb(0, errors[place].abs_upper()) for place, value in found.items()}
        spread = arb(1, max(((gain.rad() / gain.mid()).upper() for gain in given.values()), default=0))
        return {place: value * spread for place, value in found.items()}

    def mean_at_end(self, ends: Values) -> Ball:
        """From the start."""
        return (self._solved({}, ends) if ends and self._places else ends).get(0, arb(0))

    def moment(self, order: int, ends: Sequence[Values] | None = None) -> Ball:
        """Of the time to leave the window. With `ends`, what those moments of the time still to come add to it."""
        moments: list[Values] = [{} if ends else dict.fromkeys(range(len(self._states)), arb(1))]
        after_a_tick: list[Values] = []
        for k in range(1, order + 1):
            if self.space.chain.discrete:
                after_a_tick.append(self._ticked(moments[-1]) if k > 1 else moments[0])
                terms = [(math.comb(k, j), values) for j, values in enumerate(after_a_tick)]
            else:
                terms = [(k, moments[-1])]
            gains = {p: sum((factor * own[p] for factor, own in terms if p in own), arb(0)) for p in self._places}
            moments.append(self._solved(gains, ends[k - 1] if ends else {}))
        return moments[-1][0]

    def _ticked(self, values: Values) -> Values:
        """The mean after one tick of the discrete clock."""
        return {
            place: sum((rate * values[to] for to, rate in self._rates[place].items() if to in values), arb(0))
            + (1 - sum(self._rates[place].values())) * values[place]
            for place in self._places
        }

    def detour(self, proof: OnCells) -> Ball | None:
        """From any state, a bound on the mean integral of the proof's b. None if the window is too small for one."""
        points = list(filter(proof.may_occur, proof.exceptions))
        if not self.can_stop_from(points):
            return None
        places = {self.space.place_of(point) or 0: proof.exceptions[point] for point in points}
        # At the state where that integral H is largest, H <= gathered + (1 - chance) H.
        gathered, chances = self._solved(places, {}), self._solved({}, dict.fromkeys(self.stopped, arb(1)))
        if not all(chances[p] > 0 for p in places):
            return None
        return max(((gathered[p] / chances[p]).upper() for p in places.keys() - {*self.stopped}), default=arb(0))
