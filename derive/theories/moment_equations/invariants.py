"""What every reachable state of a model with linear rates is known to satisfy."""

import math

import sympy as sp

from ...algebra import to_text
from ...errors import InputError, NoAnswerError
from ...model import Model, Wall, half_spaces, is_feasible, lands_inside, linear_form, move_directions, stand_ins


def _where_not_negative(rate: sp.Expr, model: Model) -> Wall | None:
    """The half-space in which a rate is not negative, if it is linear with weights in rational proportion."""
    weights = (linear_form(rate, model.state) or [()])[0]
    size = abs(next((weight for weight in weights if weight != 0), sp.S.One))
    try:
        return half_spaces(sp.Ge(sp.expand(rate / size), 0, evaluate=False), model.state)[0]
    except InputError:
        return None


def natural_walls(model: Model) -> list[Wall]:
    """Walls that need no constraint, because whatever moves towards them has a rate that vanishes exactly there."""
    jumps = [jump for jump in model.at_values().jumps if jump.rate != 0]
    zeros = [_where_not_negative(jump.rate, model) for jump in jumps]
    found = {}
    for wall in filter(None, zeros):
        heights, room = [jump.along(wall.normal) for jump in jumps], wall.height(model.start_state) - wall.level
        leaps = (jump for jump, height in zip(jumps, heights, strict=True) if not height.is_Integer)
        if not room.is_Integer or not all(lands_inside(model, jump, wall) for jump in leaps):
            continue
        heights = [height if height.is_Integer else 1 for height in heights]  # a `to` may reach any site inside
        lowering = [(zero, -height) for zero, height in zip(zeros, heights, strict=True) if height < 0]
        stops = all(
            zero
            and (zero.normal, zero.level) == (wall.normal, wall.level)
            and all(h % fall == 0 for h in (room, *heights))
            for zero, fall in lowering
        )
        if (
            stops
            and room >= 0
            and all(wall.normal != own.normal or own.lowest(model.values) < wall.level for own in model.walls)
        ):
            found[wall.normal, wall.level] = wall
    return list(found.values())


def without_families(model: Model) -> Model:
    """A model that keeps to the same walls, with stand-ins for the families. Refuses one that may be blocked."""
    if not model.families:
        return model
    own = {family: stand_ins(model, family) for family in model.families}
    jumps = [one for jump in model.entries for one in own.get(jump, [jump])]
    outline = model.outlined(jumps=tuple(jumps))
    for family, (first, *others) in own.items():
        for wall in (*model.walls, *natural_walls(outline)):
            enters = not first.may_lower(wall) or (not first.is_step and lands_inside(outline, first, wall))
            if not enters or any(jump.may_lower(wall) for jump in others):
                raise NoAnswerError(
                    f"members of {family} may cross {to_text(wall.written)}, so the moment equations do not close"
                )
        if family.guards:
            raise NoAnswerError(f"a guard may block {family}, so the moment equations do not close. Make it a factor")
    return outline


def check_never_negative(model: Model) -> None:
    """Refuse unless walls and conserved quantities keep each rate, and the chance to stay put, from going negative."""
    spans: dict[tuple[int, ...], tuple[float, float]] = {}
    for wall in (*model.walls, *natural_walls(model)):
        spans[wall.normal] = (max(wall.lowest(model.values), spans.get(wall.normal, (-math.inf,))[0]), math.inf)
    for conserved in move_directions(model.jumps).nullspace():
        weights = conserved * math.lcm(*(weight.q for weight in conserved))
        spans[tuple(map(int, weights))] = (int(weights.dot(model.start_state)),) * 2
    rates = {str(jump): jump.rate for jump in model.at_values().jumps}
    if model.clock == "discrete":
        rates["staying put"] = sp.expand(1 - sum(rates.values()))
    for what, rate in rates.items():
        if not rate.has(*model.state) and rate >= 0:
            continue
        if (safe := _where_not_negative(rate, model)) is not None:
            low, high = spans.get(safe.normal, (-math.inf, math.inf))
            if not is_feasible({**spans, safe.normal: (low, min(high, safe.lowest({}) - 1))}):
                continue
        raise NoAnswerError(f"the rate of {what} may be negative at a reachable state, which no constraint rules out")
