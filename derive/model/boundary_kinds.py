"""What each boundary does to the process, as read from the jumps that are possible beside it."""

import itertools
import math
from typing import Literal, NamedTuple

import sympy as sp

from ..algebra import is_zero
from .boundary import live_rates, live_walls
from .cases import Layout, dot
from .model import Model
from .walls import Wall


class Boundary(NamedTuple):
    wall: Wall  # where it absorbs, its level is the innermost height that no jump leaves
    kind: Literal["reflects", "absorbs", "neither"]
    reason: str = ""


def boundaries(model: Model) -> list[Boundary]:
    """The constraints that jumps meet, and then the absorbing boundaries that only guards make."""
    if model.constant_rates:
        return [Boundary(wall, "reflects") for wall in live_walls(model)]
    layout, jumps = Layout.of(model), list(live_rates(model, {}))
    leaving = [(cell, [j for j in jumps if all(n.holds(cell) for n in layout.to_leave(j))]) for cell in layout.cells()]
    absorbing = {}
    for direction, side in itertools.product(layout.landmarks, (1, -1)):
        normal = tuple(side * weight for weight in direction)
        # The outermost height, counted inwards, from which a jump leaves.
        first = min((side * cell[direction][side < 0] for cell, own in leaving if own), default=-math.inf)
        edge = [(cell, own) for cell, own in leaving if math.isfinite(first) and own]
        if any(side * cell[direction][side < 0] + dot(normal, jump.step) < first for cell, own in edge for jump in own):
            level = side * layout.height(direction, side * (first - 1))
            absorbing[normal] = Wall(normal, level, True, sp.Gt(dot(normal, model.state), level, evaluate=False))
    has_bulk = any(len(own) == len(jumps) for _, own in leaving)
    found = [
        Boundary(absorbing.pop(wall.normal), "absorbs") if wall.normal in absorbing else _met(model, wall, has_bulk)
        for wall in live_walls(model)
    ]
    return found + [Boundary(wall, "absorbs") for wall in absorbing.values()]


def _met(model: Model, wall: Wall, has_bulk: bool) -> Boundary:
    """A constraint that does not absorb, where the rates depend on the state."""
    jumps = live_rates(model, {})
    moving = [jump for jump in jumps if wall.height(jump.step)]
    last = max(index for index, weight in enumerate(wall.normal) if weight)
    edge = wall.level + (wall.lowest(model.values) - wall.level.xreplace(model.values))
    there = {model.state[last]: model.state[last] + (edge - wall.height(model.state)) / wall.normal[last]}
    stopped = {jump for jump in jumps if is_zero(sp.numer(sp.together(jump.rate)).xreplace(there))}
    if stopped >= set(moving):
        reason = "it absorbs on the lattice, but the diffusion vanishes there, so the equation takes none"
    elif stopped >= {jump for jump in moving if wall.height(jump.step) < 0}:
        reason = "the jumps towards it have no rate there, so it neither blocks nor absorbs"
    elif not has_bulk:
        reason = "the guards leave no common bulk, so there is no one flux to hold back"
    elif sp.Matrix([jump.step for jump in moving]).rank() > 1:
        reason = "the jumps that it blocks can push along it, in a direction that changes with the state"
    else:
        return Boundary(wall, "reflects")
    return Boundary(wall, "neither", reason)
