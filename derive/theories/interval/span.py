"""The stretch of a coordinate in which the process moves: between its walls, or between the nearest targets."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...algebra import Definition, Region, collected, is_zero, to_text
from ...continuum import DIFFUSION, DRIFT, START, in_order, order
from ...errors import NoAnswerError
from ...model import linear_form
from .backward import LENGTH, Regime
from .line import ABSORBS, Coordinate, Terminal


@dataclass(frozen=True)
class Enclosure:
    """The distance X = `side` * (coordinate - ends[0].level) from the first wall, which absorbs if any does."""

    ends: tuple[Terminal, ...]
    side: int
    start: sp.Expr  # of X, and so is the drift
    drift: sp.Expr
    diffusion: sp.Expr

    @staticmethod
    def of(line: Coordinate, ends: dict[int, Terminal]) -> "Enclosure":
        sides = sorted(ends, key=lambda side: (ends[side].kind != ABSORBS, side))
        (drift, diffusion), side = line.motion, -sides[0]
        start = side * (line.start - ends[sides[0]].level)
        return Enclosure(tuple(ends[one] for one in sides), side, start, side * drift, diffusion)

    def distance(self, level: sp.Expr) -> sp.Expr:
        return self.side * (level - self.ends[0].level)

    @property
    def shape(self) -> Regime:
        return Regime(tuple(end.kind for end in self.ends), not is_zero(self.drift))

    @property
    def values(self) -> tuple[Definition, ...]:
        length = [(LENGTH, self.distance(end.level)) for end in self.ends[1:]]
        return ((START, self.start), (DRIFT, self.drift), (DIFFUSION, self.diffusion), *length)


class Target:
    """A condition on the coordinate alone. A `target` has < and > moved to the first site at which they hold."""

    def __init__(self, condition: Any, line: Coordinate, region: Region, target: bool = False) -> None:
        self.condition, self.region = sp.to_nnf(condition, simplify=False), region
        # For each comparison: where it changes, and on which side of that it holds (0 is the place itself).
        self.parts: dict[Any, list[tuple[sp.Expr, set[int]]]] = {}
        for relation in self.condition.atoms(sp.Rel):
            margin = line.projected(relation.lhs - relation.rhs)
            form = None if margin is None else linear_form(margin.xreplace(line.setting.known), [line.y])
            if form is None or not (slope := order(form[0][0], sp.S.Zero, region)):
                raise NoAnswerError(f"each comparison must be linear in {to_text(line.height)}")
            edge = collected(-form[1] / form[0][0], region)
            sides = {side for side in (-1, 0, 1) if relation.func(side * slope, 0)}
            if target and ((0 not in sides and not edge.is_number) or (sides == {0} and edge.is_integer is False)):
                raise NoAnswerError(f"write the target {to_text(relation)} with <= or >=")
            moved = target and 0 not in sides
            self.parts[relation] = (
                [(side * (sp.floor(side * edge) + 1), {0, side}) for side in sides] if moved else [(edge, sides)]
            )
        marks = [part for parts in self.parts.values() for part in parts]
        self.edges = {edge for edge, _ in marks}
        self.sites = {edge for edge, sides in marks if sides in ({0}, {-1, 1})}  # the places that == or != single out

    def holds(self, place: sp.Expr, side: int = 0) -> bool:
        """At the place, or just to one side of it."""
        truths = {
            relation: sp.sympify(any((order(place, edge, self.region) or side) in sides for edge, sides in parts))
            for relation, parts in self.parts.items()
        }
        return bool(self.condition.xreplace(truths))


def resting(line: Coordinate, region: Region) -> bool:
    """Whether the start is already absorbed."""
    absorbing = ((side, end) for side, end in line.ends.items() if end.kind == ABSORBS)
    return any(side * order(line.start, end.level, region) >= 0 for side, end in absorbing)


def stopped_ends(line: Coordinate, goal: Target, rival: Target, region: Region) -> dict[int, Terminal]:
    """The line's walls, with an absorbing one in place of each that a target comes before."""
    ends = dict(line.ends)
    for side in (-1, 1):
        wall = ends.get(side)
        ahead = {edge for edge in goal.edges | rival.edges if order(edge, line.start, region) == side}
        within = {e for e in ahead if wall is None or side * order(wall.level, e, region) >= int(wall.is_open)}
        for edge in in_order(within, side, region):
            if any(there := (goal.holds(edge), rival.holds(edge))):
                beyond = goal.holds(edge, side), rival.holds(edge, side)
                if there != beyond and max(side * hop for hop in line.hops) > 1:
                    raise NoAnswerError(f"a jump can pass over {to_text(edge)}. Write the target with <= or >=")
                ends[side] = Terminal(edge, ABSORBS)
                break
    return ends
