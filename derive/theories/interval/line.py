"""A linear combination of the variables that moves on its own at constant rates, and the walls that it meets."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import is_zero, symbol, to_text
from ...continuum import wall_position
from ...equations import coefficients
from ...errors import InputError, NoAnswerError
from ...language import Names
from ...model import (
    Jump,
    Layout,
    Model,
    Setting,
    Wall,
    boundaries,
    dot,
    guard_symbols,
    guards_as_walls,
    half_spaces,
    live_rates,
    live_walls,
    origin_wall_of,
)

ABSORBS, REFLECTS = "absorbs", "reflects"


class Terminal(NamedTuple):
    level: sp.Expr
    kind: str
    is_open: bool = False  # a wall written with < or >, whose level no state has


def directions_of(relations: Any, model: Model) -> Iterator[tuple[int, ...]]:
    """The weights of the linear comparisons, with a positive one first."""
    for relation in relations:
        with suppress(InputError):
            normal = half_spaces(sp.Ge(relation.lhs - relation.rhs, 0, evaluate=False), model.state)[0].normal
            yield max(normal, tuple(-weight for weight in normal))


class Coordinate:
    """The coordinate `weights . state`. NoAnswerError says why, where it is no walk at constant rates."""

    def __init__(self, setting: Setting, weights: tuple[int, ...]) -> None:
        self.setting, self.weights, self.model = setting, weights, guards_as_walls(setting.model)
        self.height = sp.sympify(dot(weights, self.model.state))
        self.start = dot(weights, self.model.start_symbols).xreplace(setting.known)
        # What stands for the coordinate. It is longer than any declared name.
        self.y = symbol("y" * (1 + max(map(len, self.model.names))))
        self._own_start = dict(zip(self.model.start_symbols, map(sp.Integer, self.model.start_state), strict=True))

    @cached_property
    def jumps(self) -> list[Jump]:
        """Those that move it."""
        moving = [jump for jump in live_rates(self.model, self.setting.known) if dot(self.weights, jump.step)]
        if not moving:
            raise NoAnswerError(f"no jump moves {to_text(self.height)}")
        if any(jump.rate.free_symbols - self.model.values.keys() for jump in moving):
            raise NoAnswerError(f"the rates at which {to_text(self.height)} moves are not constant")
        return moving

    @property
    def hops(self) -> list[int]:
        return [dot(self.weights, jump.step) for jump in self.jumps]

    @cached_property
    def _state(self) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Symbol]]:
        """Each variable from the start, the coordinate, and unknown amounts of the moves that leave it alone."""
        along = sp.Matrix(self.jumps[0].step) / self.hops[0]
        across = [sp.Matrix(jump.step) - along * dot(self.weights, jump.step) for jump in self.model.jumps]
        others = {sp.Dummy(real=True): move for move in sp.Matrix.hstack(*across).columnspace()}
        first = self.model.start_symbols
        state = sp.Matrix(first) + along * (self.y - dot(self.weights, first))
        state = sum((amount * move for amount, move in others.items()), state)
        return dict(zip(self.model.state, state, strict=True)), list(others)

    def projected(self, expression: sp.Expr) -> sp.Expr | None:
        """The expression as a function of `y`, or None if it depends on more of the state."""
        state, others = self._state
        found = expression.xreplace(state)
        found = sp.expand(found) if len(state) > 1 else found
        return None if found.has(*others) else found

    @cached_property
    def left_out(self) -> Wall | None:
        """The origin wall, which a gap's continuum never has."""
        origin = origin_wall_of(walls := live_walls(self.model))
        if origin is None or self.projected(origin.height(self.model.state)) is not None:
            return None
        return origin if any(self.projected(w.height(self.model.state)) is not None for w in walls) else None

    @property
    def shaping(self) -> frozenset[sp.Symbol]:
        """Guards are read at the model's values, and so is a start that places a wall, through what is conserved."""
        margins = [wall.height(self.model.state) for wall in self.model.walls]
        margins += [guard.lhs - guard.rhs for jump in self.jumps for guard in jump.guards]
        used = sp.Tuple(*filter(None, map(self.projected, margins))).free_symbols
        return frozenset(guard_symbols(self.model) | (used & self._own_start.keys()))

    @cached_property
    def walk(self) -> Model:
        """The coordinate as a model of its own."""

        def relation(kind: Any, margin: sp.Expr) -> Any:
            own = self.projected(margin)
            return (
                None if own is None or not own.has(self.y) else kind(own.xreplace(self._own_start), 0, evaluate=False)
            )

        walls, jumps, name = list[Wall](), [], to_text(self.height)
        for wall in (wall for wall in live_walls(self.model) if wall != self.left_out):
            own = relation(sp.Gt if wall.strict else sp.Ge, wall.height(self.model.state) - wall.level)
            if own is None and any(wall.height(jump.step) < 0 for jump in self.jumps):
                raise NoAnswerError(f"the wall {to_text(wall.written)} ties {name} to the other variables")
            walls += [] if own is None else half_spaces(own, [self.y])
        for number, (jump, hop) in enumerate(zip(self.jumps, self.hops, strict=True), 1):
            guards = tuple(relation(guard.func, guard.lhs - guard.rhs) for guard in jump.guards)
            if None in guards:
                raise NoAnswerError(f"a guard ties {name} to the other variables")
            jumps.append(Jump(jump.name, (hop,), jump.rate, guards, number))
        first = int(dot(self.weights, list(self._own_start.values())))
        return self.model.outlined(
            variables=(self.y.name,), start=Names([(self.y.name, first)]), jumps=tuple(jumps), walls=tuple(walls)
        )

    @cached_property
    def motion(self) -> tuple[sp.Expr, sp.Expr]:
        """The drift and the diffusion coefficient."""
        free = self.walk.outlined(jumps=tuple(replace(jump, guards=()) for jump in self.walk.jumps), walls=())
        bulk = coefficients(free)
        drift, diffusion = (part[0].xreplace(self.setting.known) for part in (bulk.drift, bulk.diffusion))
        if is_zero(diffusion):
            raise NoAnswerError(f"{to_text(self.height)} does not diffuse")
        return drift, diffusion

    @cached_property
    def ends(self) -> dict[int, Terminal]:
        """The wall below, at -1, and the one above, at 1, where there is one."""
        walk = self.walk
        if not _is_plain(walk):  # a guard such as n < K may stand for a wall
            jumps = (replace(j, guards=tuple(g.xreplace(walk.values) for g in j.guards)) for j in walk.jumps)
            with suppress(InputError):
                walk = guards_as_walls(walk.outlined(jumps=tuple(jumps)))
            if not _is_plain(walk):
                raise NoAnswerError(f"{to_text(self.height)} has no bulk of constant rates that reaches to its walls")
        ends, known, walls = {}, self.setting.known, self.setting.walls
        for wall, kind, _ in boundaries(walk):
            (inwards,) = wall.normal
            if kind == ABSORBS:
                ends[-inwards] = Terminal(inwards * wall.level.xreplace(known), kind)
            elif walls.is_zero_flux(self.model) or any(inwards * hop < 0 for hop in self.hops):
                level = wall_position(walk, wall, walls.shift, known).xreplace(known)
                ends[-inwards] = Terminal(inwards * level, kind, wall.strict or walls.shift == "half")
        return ends

    @property
    def is_confined(self) -> bool:
        """Whether its walls are more than the half-line's one that reflects."""
        return len(self.ends) == 2 or any(end.kind == ABSORBS for end in self.ends.values())


def _is_plain(walk: Model) -> bool:
    """Whether, short of the absorbing walls, only the reflecting ones ever stop a jump."""
    layout, found = Layout.of(walk), boundaries(walk)
    if any(layout.curved.values()) or any(one.kind not in (ABSORBS, REFLECTS) for one in found):
        return False

    def inside(kind: str, site: int) -> bool:
        return all(one.wall.height([site]) >= one.wall.lowest(walk.values) for one in found if one.kind == kind)

    # Walls that parameters place are far enough apart at some values, and one theory must serve them all.
    has_bulk = not layout.landmarks or (walk.constant_rates and any(wall.level.free_symbols for wall in walk.walls))
    for cell in layout.cells() if layout.landmarks else ():
        (((direction,), span),) = cell.items()
        site = direction * int(next((edge for edge in span if math.isfinite(edge)), 0))
        if inside(ABSORBS, site):
            possible = [all(need.holds(cell) for need in layout.to_leave(jump)) for jump in walk.jumps]
            if possible != [inside(REFLECTS, site + jump.step[0]) for jump in walk.jumps]:
                return False
            has_bulk = has_bulk or all(possible)
    return bool(has_bulk)
