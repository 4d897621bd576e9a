"""Symbols whose values shape a derivation, so that its formulas say nothing about their other values."""

import sympy as sp

from ..algebra import TIME
from .boundary import live_rates, stride_of
from .guards import guards_as_walls
from .model import Model
from .process import Values


def level_symbols(model: Model) -> set[sp.Symbol]:
    return set().union(*(wall.level.free_symbols for wall in model.walls))


def guard_symbols(model: Model) -> set[sp.Symbol]:
    """Those that decide where a jump can happen: in guards, and in whether a `to` lands inside the boundaries."""
    parts = [guard for jump in model.entries for guard in jump.guards]
    moves = [move for jump in model.entries if not jump.is_step for move in jump.moves]
    if moves and (model.walls or any(jump.rate.has(*model.state) for jump in model.entries)):
        parts += [
            *moves,
            *(jump.span.low for jump in model.entries if jump.span),
            *(wall.level for wall in model.walls),
        ]
    indices = (jump.span.index for jump in model.entries if jump.span)
    return set().union(*(part.free_symbols for part in parts)) - {*model.state, TIME, *indices}


def structural_symbols(model: Model, known: Values, by_site: bool) -> set[sp.Symbol]:
    """`by_site` is for results that depend on the last site before a wall: a half shift, or the lattice's own law."""
    levels, guards = level_symbols(model), guard_symbols(model)
    if not by_site:
        return guards | (levels if len({wall.normal for wall in model.walls}) < len(model.walls) else set())
    if model.families:  # only the moment equations sum them, and those hold on every sublattice
        return levels | guards
    # A guard may stand for a wall, and `known` may switch off the jumps that link the sublattices.
    walls = guards_as_walls(model).walls
    strides = [stride_of(wall, jumps) for wall in walls for jumps in (model.jumps, live_rates(model, known))]
    return levels | guards | (set(model.start_symbols) if max(strides, default=1) > 1 else set())
