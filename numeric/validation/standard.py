"""The quantities and times that are looked at unless the user names others."""

import math
from collections.abc import Container, Iterable
from fractions import Fraction
from itertools import combinations

from hopdrift._derive.model import Model, Wall, cut, guards_as_walls, live_walls, move_directions
from hopdrift._derive.theories import averaged_out

from ..times import Time, read_times


def height_texts(model: Model, walls: Iterable[Wall]) -> list[str]:
    """What each wall bounds, as a user would type it."""
    texts = []
    for wall in walls:
        terms = sorted(
            ((w, name) for w, name in zip(wall.normal, model.variables, strict=True) if w), key=lambda t: t[0] < 0
        )
        parts = [f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w)}*'}{name}" for w, name in terms]
        texts.append(" ".join(parts).removeprefix("+ ") if len(terms) > 1 else terms[0][1])
    return texts


def gap_texts(model: Model) -> list[str]:
    """The heights above the walls that lie between variables."""
    return [text for text in height_texts(model, live_walls(guards_as_walls(model))) if text not in model.variables]


def tested_moments(model: Model) -> dict[str, tuple[str, tuple[str, ...], int]]:
    """The quantities that the verdicts rest on, each with its kind, its observables and the power of each."""
    gaps = gap_texts(model)
    bounded = gaps or height_texts(model, live_walls(guards_as_walls(model))) or model.variables[:1]
    found: dict[str, tuple[str, tuple[str, ...], int]] = {}
    for name in (*gaps, *model.variables):
        found |= {f"mean({name})": ("mean", (name,), 1), f"var({name})": ("var", (name,), 2)}
    found |= {f"cov({a}, {b})": ("cov", (a, b), 1) for a, b in combinations(model.variables, 2)}
    found |= {f"moment({name}, {k})": ("moment", (name,), k) for name in bounded for k in (2, 3)}
    internal = averaged_out(model)
    return {text: moment for text, moment in found.items() if internal.isdisjoint(moment[1])}


def standard_quantities(model: Model, without: Container[str] = ()) -> list[str]:
    names = (name for name in (*model.variables, *gap_texts(model)) if name not in without)
    return [f"{kind}({name})" for name in names for kind in ("mean", "var")]


def standard_times(model: Model) -> list[Time]:
    """Three times, a factor of ten apart, by the last of which some thousand jumps have happened."""
    if model.is_timed:  # the rates at the start may be 0, and say nothing of later ones
        return read_times([1, 3, 10])
    model, _ = cut(model)  # only a time scale is wanted
    total = float(sum(rate for _, rate in model.rates_at(model.start_state)))
    total = max(total, float(sum(j.rate for j in model.at_values().jumps))) if model.constant_rates else total
    jumps = {1: 1000, 2: 1000, 3: 100}.get(move_directions(model.jumps).rank(), 10)
    last = Fraction(10) ** round(math.log10(jumps / (total or 1.0)))
    times = [last / 100, last / 10, last]
    return read_times(sorted({Fraction(math.ceil(t)) for t in times}) if model.clock == "discrete" else times)


def size_time(model: Model) -> Time:
    """When larger systems are compared with linear noise."""
    times = standard_times(model)
    return times[len(times) // 2]
