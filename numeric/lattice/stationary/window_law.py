"""The law as t goes to infinity, from one window of states, with a bound on what the window misses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field

from ..chain import Integers, Space, ball_function, field_values
from .elimination import Elimination, Rates
from .lyapunov import Lyapunov
from .region import Cell
from .states import Classes

_QUICK_WORK, _MOST_PRECISE_WORK, _MOST_WORK = 1e6, 3e7, 2e10
Result = TypeVar("Result")


@dataclass(frozen=True)
class LateLaw:
    """Probabilities on the `places` of a space. Each may be off by `outside`, besides its own radius."""

    space: Space
    places: list[int]
    probabilities: list[Ball]
    outside: Ball
    mixed: bool  # whether missed mass may belong to any of several classes
    precise: bool  # whether more bits would narrow the radii

    def mean(self, field: Field, size: Ball) -> tuple[Ball, Ball]:
        """The mean on the window, and how far off it may be. The field is at most `size` times the proof's F."""
        values = field_values(field, self.space, self.places)
        mean = sum((p * value for p, value in zip(self.probabilities, values, strict=True)), arb(0))
        largest = max(value.abs_upper() for value in values) if self.mixed else abs(mean)
        return mean, (self.outside * (size + largest)).abs_upper()


class WindowRates:
    """The rates among the explored states of a space, and the precision at which they can be eliminated."""

    def __init__(self, space: Space, projection: Integers, wants_digits: bool) -> None:
        self.space, self._projection, self.classes = space, projection, Classes(space)
        band = max((abs(s - t) for s, moves in space.moves.items() for _, t, _ in moves), default=0)
        self._work = len(space.moves) * (band + 3) ** 2
        if not space.chain.has_steps:  # resets fill a few columns of the band, and the rest stays empty
            moves = [(s, t, space.chain.jumps[j].is_step) for s, own in space.moves.items() for j, t, _ in own]
            hubs = {t for _, t, is_step in moves if not is_step}
            near = max((abs(s - t) for s, t, _ in moves if t not in hubs), default=0)
            self._work = min(self._work, len(space.moves) * ((near + len(hubs) + 3) ** 2 + band * (hubs != {0})))
        self._precise = self._work <= (_MOST_PRECISE_WORK if wants_digits else _QUICK_WORK)

    @cached_property
    def _rates(self) -> Rates:
        space, variables = self.space, self.space.chain.variables
        functions = [cache(ball_function(jump.rate, variables)) for jump in space.chain.jumps]
        used = [[jump.rate.has(name) for name in variables] for jump in space.chain.jumps]
        rates: dict[int, dict[int, Ball]] = {place: {} for place in sorted(space.moves)}
        for source, row in rates.items():
            for jump, target, _ in space.moves[source]:
                if target != source:
                    state = tuple(n * needed for n, needed in zip(space.states[source], used[jump], strict=True))
                    row[target] = row.get(target, 0) + functions[jump](state)
        return rates

    def _with_range(self, solve: Callable[[], Result]) -> Result:
        if self._work > _MOST_WORK:
            raise NoAnswerError("the limit needs too many states. Ask for a late, finite time instead")
        try:
            return solve()
        except FloatingPointError:
            if self._work > 10 * _MOST_PRECISE_WORK:
                raise NoAnswerError("the limit spans too many orders of size. Ask for a finite time") from None
            self._precise = True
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
        certain = len(homes) == 1 and (self._complete or proof is not None)
        return self._with_range(lambda: self._mixture(infinite, certain))

    @property
    def _complete(self) -> bool:
        return len(self.space.moves) == len(self.space.states)

    def _exceptions(self, proof: Lyapunov, homes: list[int]) -> dict[int, Ball] | None:
        """The proof's b by place, if each state that has one is in the window and leads to a home."""
        leading, found = self.classes.leading_to(homes), {}
        for point, excess in proof.exceptions.items():
            place = self.space.place_of(point)
            if place is not None and place in leading:
                found[place] = excess
            elif proof.drift.region.may_occur(Cell(point, (0,) * len(point))):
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

    def _trip(self, home: int, places: Sequence[int]) -> tuple[Elimination, dict[int, Ball]]:
        """The time in each place until the process comes home or leaves them, for each unit of time at home."""
        solver = Elimination(self._rates, [place for place in places if place != home], self._precise)
        return solver, {home: arb(1)} | solver.times(self._rates[home])

    def _mixture(self, infinite: Sequence[tuple[list[int], Lyapunov]], certain: bool) -> LateLaw:
        parts = [(members, self._finite(members)) for members in self.classes.closed]
        parts += [(members, self._recurrent(members, proof)) for members, proof in infinite]
        if certain:
            return parts[0][1]
        inside, arrivals = {place for members, _ in parts for place in members}, {0: arb(1)}
        if 0 not in inside:
            solver = Elimination(self._rates, [place for place in self._rates if place not in inside], self._precise)
            arrivals = self._arrivals(solver.times(arrivals))
        places, probabilities = list[int](), list[Ball]()
        for members, part in parts:
            share = sum((arrivals.pop(place, 0) for place in members), arb(0))
            places += part.places
            probabilities += [p * share for p in part.probabilities]
        outside = sum([*arrivals.values(), *(part.outside for _, part in parts)])
        return LateLaw(self.space, places, probabilities, outside, True, self._precise)

    def _finite(self, members: list[int]) -> LateLaw:
        self.classes.require_aperiodic(members)
        times = self._trip(members[0], members)[1] if len(members) > 1 else {members[0]: arb(1)}
        total = sum(times.values())
        return LateLaw(self.space, list(times), [time / total for time in times.values()], arb(0), False, self._precise)

    def _recurrent(self, members: list[int], proof: Lyapunov) -> LateLaw:
        """A trip that leaves the window at y has at most V(y) + `detour` of the integral of F still to come."""
        self.classes.require_aperiodic(members)
        home, exceptions = members[0], self._exceptions(proof, members[:1]) or {}
        places = sorted(self.classes.leading_to([home]))
        solver, times = self._trip(home, places)
        likeliest = max(times, key=lambda place: times[place].mid())
        if times[likeliest] > 1e4:  # trips to a rare state are long
            home, (solver, times) = likeliest, self._trip(likeliest, places)
        # At the state where the mean integral H of b until home is largest, H <= gathered + (1 - chance) H.
        chances = solver.gathered({place: row[home] for place, row in self._rates.items() if home in row})
        gathered = solver.gathered(exceptions)
        detour = max(((gathered[p] / chances[p]).upper() for p in exceptions if p != home), default=arb(0))
        missed, total = arb(0), sum(times.values())
        for place, mass in self._arrivals(times).items():
            missed += mass * (proof(tuple((self._projection @ self.space.states[place]).tolist())) + detour)
        law = {place: time / total for place, time in times.items() if not time.is_zero()}
        return LateLaw(self.space, list(law), list(law.values()), missed / total, False, self._precise)
