"""The closed classes in which a chain ends, each with its stationary law and Poisson's equation."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from flint import arb

from hopdrift._derive.algebra import Ball

from ..stationary import WindowLaw, signed_integral
from .network import Balls, JumpNetwork, Partition, Subnetwork, filled
from .windows import Windows

Outcome = TypeVar("Outcome")
_RARE_HOME, _AFFORDABLE_WORK = 1e4, 2e9


class ClosedClass:
    """On a window, a path that leaves counts as having come home."""

    def __init__(self, network: JumpNetwork, part: Subnetwork, home: int, solver: Any, times: dict[int, Ball]) -> None:
        self.network, self.part, self.home, self._solver = network, part, home, solver
        self.law: Balls = np.array([times[place] for place in part.members.tolist()]) / sum(times.values())

    def mean(self, values: Balls) -> Ball:
        return (self.law * values).sum()

    def poisson(self, centred: Balls) -> Balls:
        """The solution of -Q h = `centred` that is 0 at home."""
        values, away = filled(self.part.size), self.part.members != self.home
        if places := self.part.members[away].tolist():
            values[away] = list(signed_integral(self._solver, places, zip(places, centred[away], strict=True)).values())
        return values


class Ending(WindowLaw):
    def __init__(self, windows: Windows, network: JumpNetwork) -> None:
        super().__init__(network.space, wants_digits=False)
        self._network, self._partition = network, Partition(network, network.explored[network.targets])
        self._late = None if network.is_complete else windows.law
        homes = windows.homes if self._late else [members[0] for members in self.classes.closed]
        self._labels = self._partition.labels[homes].tolist()

    def require_aperiodic(self) -> None:
        for members in self.classes.closed:
            self.classes.require_aperiodic(members)

    def shares(self) -> list[Ball]:
        """The chance of ending in each class."""
        if len(self._labels) == 1:
            return [arb(1)]
        law = self._late or self.law(None, [])
        assert law is not None
        shares = dict.fromkeys(self._labels, arb(0, law.outside.upper()))
        for place, chance in zip(law.places, law.probabilities, strict=True):
            if place in self.space.moves and self._partition.labels[place] in shares:
                shares[self._partition.labels[place]] += chance
        return list(shares.values())

    def turn_to_elimination(self) -> bool:
        """Whether it was not in use, and is affordable. It is slower than a sparse solve, and far tighter."""
        if turns := self._sparse and self._work <= _AFFORDABLE_WORK:
            self._sparse = False
        return turns

    def each(self, work: Callable[[ClosedClass], Outcome], tight: bool = False) -> list[Outcome]:
        """With `tight`, even the least probability has its relative accuracy."""

        def solved(part: Subnetwork) -> ClosedClass:
            members = part.members.tolist()
            if part.size == 1:
                return ClosedClass(self._network, part, members[0], None, {members[0]: arb(1)})
            solver, times = self._trip(home := self._home(members), members)
            if times[likeliest := max(times, key=lambda place: times[place].mid())] > _RARE_HOME:
                home, (solver, times) = likeliest, self._trip(likeliest, members)
            self._require_tight(*(times.values() if tight else ()))
            return ClosedClass(self._network, part, home, solver, times)

        return self._either_way(lambda: [work(solved(self._partition.part(label))) for label in self._labels])


def agreement(balls: Sequence[Ball]) -> bool | None:
    """Whether they stand for one number; None where that is likely, but not proved."""
    if len(balls) == 1 or all(ball == balls[0] for ball in balls):
        return True
    return None if all(ball.overlaps(balls[0]) for ball in balls) else False
