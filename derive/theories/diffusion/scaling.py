"""The family of lattices that tends to a model's continuum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from ...equations import coefficients
from ...language import Names
from ...model import Jump, Model, dot, live_walls, origin_wall_of
from .coordinates import coupling


def scaled_model(model: Model, n: int) -> tuple[Model, Fraction]:
    """The model under diffusive scaling, and the time at which to look at it.

    Each jump and its reverse share their mean rate, and their difference is divided by n. Lengths grow as n and time
    as n**2, so the continuum problem stays the same while the lattice gets finer. The origin wall is left out.
    """
    rates: dict[tuple[int, ...], sp.Expr] = {}
    for jump in model.at_values().jumps:
        reverse = tuple(-change for change in jump.step)
        for step, share in ((jump.step, n + 1), (reverse, n - 1)):
            rates[step] = rates.get(step, 0) + jump.rate * sp.Rational(share, 2 * n)
    jumps = [Jump("", step, rate, (), number) for number, (step, rate) in enumerate(rates.items(), 1)]
    live = live_walls(model)
    walls = [replace(wall, level=sp.S.Zero) for wall in live if wall is not origin_wall_of(live)]
    unit = _unit_start(model, [wall.normal for wall in walls])
    start = Names(zip(model.variables, (n * entry for entry in unit), strict=True))
    scaled = model.altered(jumps=tuple(jumps), walls=tuple(walls), start=start)
    # Long enough for the slowest gap to spread over a few times its starting distance.
    diffusion = coefficients(model, "continuous").diffusion.xreplace(model.values)
    spans = [w.height(unit) ** 2 / d for w in walls if (d := coupling(w.normal, diffusion, w.normal)) != 0]
    span = Fraction(f"{float(3 * max(spans, default=1 / (max(diffusion.diagonal()) or 1))):.2g}")
    return scaled, n * n * (Fraction(math.ceil(span)) if model.clock == "discrete" else span)


def _unit_start(model: Model, normals: Sequence[tuple[int, ...]]) -> list[int]:
    """A whole point that stands about one typical step from each wall."""
    if not normals:
        return [0] * len(model.variables)
    strides = []
    for normal in normals:
        heights = [abs(dot(normal, jump.step)) for jump in model.jumps]
        stride = math.gcd(*heights)
        strides.append(stride * max(1, max(heights) // stride - 1))
    backwards = sp.Matrix([normal[::-1] for normal in normals])
    solution, free = backwards.gauss_jordan_solve(sp.Matrix(strides))
    point = solution.xreplace(dict.fromkeys(free, sp.S.Zero))
    return [int(entry * math.lcm(*(value.q for value in point))) for entry in reversed(list(point))]
