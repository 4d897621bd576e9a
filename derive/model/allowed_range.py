"""The range that a model allows its parameters and its start."""

from dataclasses import replace
from itertools import combinations

import sympy as sp

from ..algebra import TIME, Region, relation_at, sign_of
from .families import family_needs, family_scales, stand_ins
from .guards import guards_as_walls
from .model import Model
from .process import Jump, Values
from .walls import Wall, half_spaces, linear_form

_MOST_CASES = 256


def allowed_region(model: Model, known: Values) -> Region:
    """Where t and every rate are positive, a tick's probabilities sum to at most 1, and the start is inside the walls.

    Symbols in `known` are fixed. A rate asks for nothing where a guard on the same names may switch it off.
    """
    positive = [TIME, *([model.symbol(model.size).xreplace(known)] if model.size else [])]
    singles = [jump for jump in model.entries if not jump.span]
    for family in model.families:
        positive += [need.xreplace(known) for need in family_needs(model, family)]
        singles += [replace(family, rate=scale) for scale in family_scales(model, family)]
    for jump in (jump for jump in singles if not _may_be_switched_off(jump, model, known)):
        rate = jump.rate.xreplace(known)
        if rate.has(*model.state, TIME):
            at_start = jump.rate.xreplace(dict(zip(model.state, model.start_symbols, strict=True)))
            if (
                not jump.is_timed
                and linear_form(jump.rate, model.state)
                and not _is_guarded_before_wall(jump, model)
                and not at_start.xreplace(model.own_values).is_negative
            ):
                positive.append(at_start.xreplace(known))
            # The state's part of a rate keeps its sign, so the parameters' part must keep the one that it has.
            rate = sp.factor_terms(jump.rate).as_independent(*model.state, TIME, as_Add=False)[0]
            rate = rate.xreplace(known) * (sign_of(rate.xreplace(model.values)) or _sign_nearby(rate))
        positive.append(sp.Mul(*(factor for factor in sp.Mul.make_args(rate) if not isinstance(factor, sp.exp))))
    if model.clock == "discrete" and model.constant_rates:
        stays = (sp.expand(1 - sp.Add(*(jump.rate for jump in own))) for own in _competing(model, known))
        positive += [stay.xreplace(known) for stay in stays if sign_of(stay.xreplace(model.values)) != -1]
    for wall in start_walls(model):
        if not _is_pinned(model, wall.normal):
            positive.append((wall.height(model.start_symbols) - wall.level).xreplace(known))
    return Region(tuple(dict.fromkeys(p for p in positive if p.free_symbols and sp.expand(p) != 0)))


def start_walls(model: Model) -> list[Wall]:
    """The constraints, and the guards that act as walls on a side where no constraint says how far the states go."""
    sides = {wall.normal for wall in model.walls}
    return [wall for wall in guards_as_walls(model).walls if wall in model.walls or wall.normal not in sides]


def _is_guarded_before_wall(jump: Jump, model: Model) -> bool:
    """Whether a guard reads what the rate does, and a constraint says how far the states go where the rate falls."""
    slopes = [jump.rate.diff(name).xreplace(model.values) for name in model.state]
    is_read = any(guard.has(*(jump.rate.free_symbols & {*model.state})) for guard in jump.guards)
    return is_read and any(sign_of(sp.S(wall.height(slopes))) == 1 for wall in model.walls)


def _may_be_switched_off(jump: Jump, model: Model, known: Values) -> bool:
    """Whether a guard that holds no variable, and a name of the rate, is not known to hold."""
    switches = (g for g in jump.guards if g.is_Relational and not g.has(*model.state, TIME))
    return any(g.has(*jump.rate.free_symbols) and relation_at(g, known) != sp.true for g in switches)


def _competing(model: Model, known: Values) -> list[list[Jump]]:
    """The sets of jumps that are possible together. Between walls that stand close, no site has room for all."""
    found = [list(model.jumps)]
    for low, high in combinations((wall for wall in model.walls if wall.level.xreplace(known).is_number), 2):
        if low.normal == tuple(-n for n in high.normal):
            sites, rises = range(low.lowest(known), 1 - high.lowest(known)), [low.height(j.step) for j in model.jumps]
            if sites.stop - sites.start <= max(0, *rises) - min(0, *rises) and len(found) * len(sites) <= _MOST_CASES:
                found = [[j for j in own if site + low.height(j.step) in sites] for own in found for site in sites]
    return found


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
