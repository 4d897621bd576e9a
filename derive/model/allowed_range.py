"""The range that a model allows its parameters and its start."""

from dataclasses import replace

import sympy as sp

from ..algebra import TIME, Region, sign_of
from .families import family_needs, family_scales, stand_ins
from .guards import guards_as_walls
from .model import Model
from .process import Values
from .walls import Wall, half_spaces, linear_form


def allowed_region(model: Model, known: Values) -> Region:
    """Where t and every rate are positive, a tick's probabilities sum to at most 1, and the start is inside the walls.

    Symbols in `known` are fixed.
    """
    positive = [TIME, *([model.symbol(model.size).xreplace(known)] if model.size else [])]
    singles = [jump for jump in model.entries if not jump.span]
    for family in model.families:
        positive += [need.xreplace(known) for need in family_needs(model, family)]
        singles += [replace(family, rate=scale) for scale in family_scales(model, family)]
    for jump in singles:
        rate = jump.rate.xreplace(known)
        if rate.has(*model.state, TIME):
            at_start = jump.rate.xreplace(dict(zip(model.state, model.start_symbols, strict=True)))
            start = dict(zip(model.start_symbols, map(sp.Integer, model.start_state), strict=True))
            if (
                not jump.is_timed
                and linear_form(rate, model.state)
                and not at_start.xreplace(model.values | start).is_negative
            ):
                positive.append(at_start.xreplace(known))
            # The state's part of a rate keeps its sign, so the parameters' part must keep the one that it has.
            rate = sp.factor_terms(jump.rate).as_independent(*model.state, TIME, as_Add=False)[0]
            rate = rate.xreplace(known) * (sign_of(rate.xreplace(model.values)) or _sign_nearby(rate))
        positive.append(sp.Mul(*(factor for factor in sp.Mul.make_args(rate) if not isinstance(factor, sp.exp))))
    if model.clock == "discrete" and model.constant_rates:
        stay = sp.expand(1 - sp.Add(*(jump.rate for jump in model.jumps)))
        if sign_of(stay.xreplace(model.values)) != -1:
            positive.append(stay.xreplace(known))
    directions = {wall.normal for wall in guards_as_walls(model).walls}
    for wall in guards_as_walls(model).walls:
        if tuple(-n for n in wall.normal) not in directions or not _is_pinned(model, wall.normal):
            positive.append((wall.height(model.start_symbols) - wall.level).xreplace(known))
    return Region(tuple(dict.fromkeys(p for p in positive if p.free_symbols and sp.expand(p) != 0)))


def rate_walls(model: Model, known: Values) -> list[Wall]:
    """Walls that no constraint states, but that nothing crosses: each rate vanishes wherever its step would cross."""
    rates = {jump: jump.rate.xreplace(known) for jump in model.entries if not jump.span}
    leaps = [one for family in model.families for one in stand_ins(model, family)]
    start = dict(zip(model.state, map(sp.Integer, model.start_state), strict=True))
    found: dict[sp.Expr, Wall] = {}
    for factor in (f.as_base_exp()[0] for r in rates.values() if r.has(*start) for f in sp.Mul.make_args(sp.factor(r))):
        form = linear_form(factor, model.state)
        if form is None or not any(form[0]) or not all(number.is_Rational for number in (*form[0], form[1])):
            continue
        for side in (1, -1):
            (wall,) = half_spaces(sp.Ge(side * factor, 0, evaluate=False), model.state)
            height = wall.height(model.state) - wall.level
            name, weight = next(pair for pair in zip(model.state, wall.normal, strict=True) if pair[1])
            if not all(jump.along(wall.normal).is_Integer for jump in rates):
                continue
            if not all(leap.along(wall.normal).is_nonnegative for leap in leaps):
                continue
            crossing = (
                rate.xreplace({name: sp.expand(name + (site - height) / weight)})
                for jump, rate in rates.items()
                for site in range(-jump.along(wall.normal))
            )
            if wall.level.is_Integer and height.xreplace(start) >= 0 and all(sp.expand(r) == 0 for r in crossing):
                found[height] = wall
                break
    return list(found.values())


def _sign_nearby(rate: sp.Expr) -> int:
    """The sign of a factor that is zero at the default values: the one that it has for small positive parameters."""
    return sign_of(rate.xreplace(dict.fromkeys(rate.free_symbols, sp.Rational(1, 1009)))) or 1


def _is_pinned(model: Model, normal: tuple[int, ...]) -> bool:
    """Whether two opposite walls make an equality, which has no inside."""
    opposite = tuple(-n for n in normal)
    return any(
        a.level + b.level == 0 for a in model.walls if a.normal == normal for b in model.walls if b.normal == opposite
    )
