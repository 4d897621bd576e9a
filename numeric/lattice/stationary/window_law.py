"""The law as t goes to infinity, from one window of states, with a bound on what the window misses.

Narrow chains are eliminated. Wide ones go to a sparse solve, and are eliminated after all if its bound is loose and
they are few enough. A probability needs no Lyapunov function if the process almost always ends in a closed set of
states before it leaves the window.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field

from ..chain import Space
from ..functions import Integers
from .elimination import Elimination, Rates
from .graph import Graph, distinct_values, values_on
from .lyapunov import Lyapunov
from .residual import Moves, NoBoundError, SparseSolver, SparseSystem, as_balls, likeliest, moves_of
from .states import Classes, components

_QUICK_WORK, _MOST_PRECISE_WORK, _MOST_WORK = 1e6, 3e7, 2e10
_MANY_STATES = 64_000  # a wider chain than this is not eliminated
_SPARSE_WORK = 1e7  # past this a sparse solve is tried first
_LOOSEST_SPARSE = 1e-11  # and kept, where there is a choice, if its bound is this tight
Result = TypeVar("Result")


@dataclass(frozen=True)
class LateLaw:
    """Probabilities on the `places` of a space. Each may be off by `outside`, besides its own radius."""

    space: Space | Graph
    places: list[int]
    probabilities: list[Ball]
    outside: Ball
    mixed: bool  # whether missed mass may belong to any of several classes
    precise: bool  # whether more bits would narrow the radii

    @cached_property
    def states(self) -> Integers:
        return np.asarray(self.space.states, np.int64)[self.places]

    def scale(self, field: Field) -> Ball:
        """The mean size of a field on the window."""
        values = values_on(field, self.space.chain, self.states)
        return sum((p * abs(value) for p, value in zip(self.probabilities, values, strict=True)), arb(0))

    def mean(self, field: Field, size: Ball) -> tuple[Ball, Ball]:
        """The mean on the window, and how far off it may be. The field is at most `size` times the proof's F."""
        values = values_on(field, self.space.chain, self.states)
        mean = sum((p * value for p, value in zip(self.probabilities, values, strict=True)), arb(0))
        largest = max(value.abs_upper() for value in values) if self.mixed else abs(mean)
        return mean, (self.outside * (size + largest)).abs_upper()


def ball_rates(space: Space) -> Rates:
    """From each explored state to the others, at the current precision."""
    states = np.array(space.states, np.int64)
    rates: dict[int, dict[int, Ball]] = {place: {} for place in sorted(space.moves)}
    moves = np.array([(j, s, t) for s in rates for j, t, _ in space.moves[s] if s != t], np.int64).reshape(-1, 3)
    for number, jump in enumerate(space.chain.jumps):
        _, sources, targets = moves[moves[:, 0] == number].T
        values, kinds = distinct_values(jump.rate, space.chain, states, sources)
        for source, target, kind in zip(sources.tolist(), targets.tolist(), kinds.tolist(), strict=True):
            row = rates[source]
            row[target] = row[target] + values[kind] if target in row else values[kind]
    return rates


def law_of_graph(graph: Graph) -> LateLaw | None:
    """None unless it has one closed class, which is aperiodic, and the residual gives a bound."""
    with suppress(NoBoundError):
        moves, chain = graph.rates.where(graph.rates.sources != graph.rates.targets), graph.chain
        labels, closed = components(rates := moves.matrix())
        members = np.flatnonzero(labels == closed[0])
        if len(closed) > 1 or (chain.discrete and not chain.rows(graph.states[members])[1].any()):
            return None
        if len(members) == 1:
            return LateLaw(graph, members.tolist(), [arb(1)], arb(0), False, False)
        home = members[likeliest(rates if len(members) == len(labels) else rates[members][:, members])]
        rest = members[members != home]
        first = moves.where(moves.sources == home)
        times = [arb(1), *as_balls(*SparseSystem(moves, rest).solve(first.sums(first.targets)[rest], forward=True))]
        share: Ball = 1 / sum(times, arb(0))
        if not share.rad() < (_LOOSEST_SPARSE if len(rest) < _MANY_STATES else 1e-3) * share.mid():
            return None
        return LateLaw(graph, [int(home), *rest.tolist()], [time * share for time in times], arb(0), False, False)
    return None


class WindowRates:
    """The rates among the explored states of a space, and the precision at which they can be eliminated."""

    def __init__(self, space: Space, wants_digits: bool, sparse: bool = True) -> None:
        self.space, self.classes = space, Classes(space)
        band = max((abs(s - t) for s, moves in space.moves.items() for _, t, _ in moves), default=0)
        self._work = len(space.moves) * (band + 3) ** 2
        if not space.chain.has_steps:  # resets fill a few columns of the band, and the rest stays empty
            moves = [(s, t, space.chain.jumps[j].is_step) for s, own in space.moves.items() for j, t, _ in own]
            hubs = {t for _, t, is_step in moves if not is_step}
            near = max((abs(s - t) for s, t, _ in moves if t not in hubs), default=0)
            self._work = min(self._work, len(space.moves) * ((near + len(hubs) + 3) ** 2 + band * (hubs != {0})))
        self._precise = self._work <= (_MOST_PRECISE_WORK if wants_digits else _QUICK_WORK)
        self._sparse = sparse and not self._precise and self._work > _SPARSE_WORK

    @cached_property
    def _rates(self) -> Rates:
        return ball_rates(self.space)

    @cached_property
    def _moves(self) -> Moves:
        return moves_of(self._rates, len(self.space.states))

    def _solver(self, places: Sequence[int]) -> Elimination | SparseSolver:
        if self._sparse and places:
            return SparseSolver(self._moves, places)
        return Elimination(self._rates, places, self._precise)

    def _require_tight(self, *results: Ball) -> None:
        """Elimination is slower than a sparse solve, but keeps its digits however rare an event is."""
        loosest = _LOOSEST_SPARSE if self._work <= _MOST_WORK else 1e-3
        if self._sparse and not all(ball.is_zero() or ball.rad() < loosest * ball.mid() for ball in results):
            raise NoBoundError

    def _either_way(self, solve: Callable[[], Result]) -> Result:
        if self._sparse:
            with suppress(NoBoundError):
                return solve()
            self._sparse = False
        if self._work > _MOST_WORK:
            raise NoAnswerError(
                "the chain has too many states to eliminate, and mixes too slowly for the residual of a sparse solve "
                "to bound the error. Ask for a finite time, or use `simulate`"
            )
        return solve()


class WindowLaw(WindowRates):
    """What can be proved of the law from them."""

    def law(self, proof: Lyapunov | None, infinite: Sequence[tuple[list[int], Lyapunov]]) -> LateLaw | None:
        """The law on the closed classes and on these infinite ones, each with a proof of its own.

        With a `proof` for all states, mass that leaves the window also ends in those classes. Without one, its fate is
        unknown. None if the window is too small for a proof.
        """
        homes = [members[0] for members in (*self.classes.closed, *(members for members, _ in infinite))]
        if not homes or (proof and self._exceptions(proof, homes) is None):
            return None
        if any(self._exceptions(own, members[:1]) is None for members, own in infinite):
            return None
        certain = len(homes) == 1 and (proof is not None or not self.space.frontier)
        return self._either_way(lambda: self._mixture(infinite, certain))

    def _exceptions(self, proof: Lyapunov, homes: list[int]) -> dict[int, Ball] | None:
        """The proof's b by place, if each state that has one is in the window and leads to a home."""
        leading, found = self.classes.leading_to(homes), {}
        for point, excess in proof.exceptions.items():
            place = self.space.place_of(point)
            if place is not None and place in leading:
                found[place] = excess
            elif proof.may_occur(point):
                return None
        return found

    def _arrivals(self, times: dict[int, Ball]) -> dict[int, Ball]:
        """The mass that steps to each state outside those of `times`."""
        arrivals: dict[int, Ball] = {}
        for source, time in times.items():
            for target, rate in self._rates[source].items():
                if target not in times:
                    arrivals[target] = arrivals.get(target, 0) + time * rate
        return arrivals

    def _trip(self, home: int, places: Sequence[int]) -> tuple[Elimination | SparseSolver, dict[int, Ball]]:
        """The time in each place until the process comes home or leaves them, for each unit of time at home."""
        solver = self._solver([place for place in places if place != home])
        times = {home: arb(1)} | solver.times(self._rates[home])
        self._require_tight(sum(times.values()))
        return solver, times

    def _home(self, members: list[int]) -> int:
        return members[likeliest(self._moves.matrix()[members][:, members]) if self._sparse else 0]

    def _mixture(self, infinite: Sequence[tuple[list[int], Lyapunov]], certain: bool) -> LateLaw:
        parts = [(members, self._finite(members)) for members in self.classes.closed]
        parts += [(members, self._recurrent(members, proof)) for members, proof in infinite]
        if certain:
            return parts[0][1]
        inside, arrivals = {place for members, _ in parts for place in members}, {0: arb(1)}
        if 0 not in inside:
            solver = self._solver([place for place in self._rates if place not in inside])
            arrivals = self._arrivals(solver.times(arrivals))
            self._require_tight(sum(arrivals.values(), arb(0)))
        places, probabilities = list[int](), list[Ball]()
        for members, part in parts:
            share = sum((arrivals.pop(place, 0) for place in members), arb(0))
            places += part.places
            probabilities += [p * share for p in part.probabilities]
        outside = sum([*arrivals.values(), *(part.outside for _, part in parts)])
        return LateLaw(self.space, places, probabilities, outside, True, self._precise)

    def _finite(self, members: list[int]) -> LateLaw:
        self.classes.require_aperiodic(members)
        times = self._trip(self._home(members), members)[1] if len(members) > 1 else {members[0]: arb(1)}
        total = sum(times.values())
        return LateLaw(self.space, list(times), [time / total for time in times.values()], arb(0), False, self._precise)

    def _recurrent(self, members: list[int], proof: Lyapunov) -> LateLaw:
        """A trip that leaves the window at y has at most V(y) + `detour` of the integral of F still to come."""
        self.classes.require_aperiodic(members)
        home, exceptions = self._home(members), self._exceptions(proof, members[:1]) or {}
        places = sorted(self.classes.leading_to([home]))
        solver, times = self._trip(home, places)
        longest = max(times, key=lambda place: times[place].mid())
        if times[longest] > 1e4:  # trips to a rare state are long
            home, (solver, times) = longest, self._trip(longest, places)
        # At the state where the mean integral H of b until home is largest, H <= gathered + (1 - chance) H.
        chances = solver.gathered({place: row[home] for place, row in self._rates.items() if home in row})
        self._require_tight(*(chances[p] for p in exceptions if p != home))
        gathered = solver.gathered(exceptions)
        detour = max(((gathered[p] / chances[p]).upper() for p in exceptions if p != home), default=arb(0))
        missed, total = arb(0), sum(times.values())
        for place, mass in self._arrivals(times).items():
            missed += mass * (proof(tuple((self.space.projection @ self.space.states[place]).tolist())) + detour)
        law = {place: time / total for place, time in times.items() if not time.is_zero()}
        return LateLaw(self.space, list(law), list(law.values()), missed / total, False, self._precise)
