"""The family of lattices that tends to a model's continuum, and what that family cannot show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from ..algebra import Definition, is_zero, sign_of, to_text
from ..equations import Push, coefficients
from ..errors import NoAnswerError
from ..language import Names
from ..model import Jump, Model, Wall, dot
from .separated import Continuum

_DIGITS = 15


def scaled_model(continuum: Continuum, n: int) -> tuple[Model, Fraction]:
    """The model's own jumps under diffusive scaling, and the time at which to look at them.

    At each wall the stronger side, falling or rising, is slowed by one factor until the gap's drift is of order 1/n.
    Lengths grow as n and time as n**2. The origin wall is left out, and so is a wall that blocks nothing.
    """
    model = continuum.model
    jumps = [jump for jump in model.at_values().jumps if not is_zero(jump.rate)]
    kept = [axis.wall for axis in continuum.axes if axis.wall is not None]
    walls = [replace(wall, level=sp.S.Zero) for wall in kept if _fluxes(wall, jumps)[0]]
    if len(walls) < 2 and model.clock == "continuous":  # no separation and no total chance hangs on the last digits
        jumps = [replace(jump, rate=_short(jump.rate)) for jump in jumps]
    unit = _unit_start(len(model.variables), jumps, [wall.normal for wall in walls])
    start = Names(zip(model.variables, (n * entry for entry in unit), strict=True))
    scaled = model.altered(
        jumps=tuple(tilted(jumps, walls, Fraction(1, n)) or model.jumps), walls=tuple(walls), start=start
    )
    # Long enough for the slowest gap to spread over a few times its starting distance.
    balanced = tilted(jumps, walls, Fraction(0))
    spans = [wall.height(unit) ** 2 / _diffusion(wall.normal, balanced) for wall in walls]
    fastest = max(_diffusion(row, jumps) for row in sp.eye(len(unit)).tolist())
    span = Fraction(f"{3 * max(spans, default=1 / (fastest or 1)):.2g}")
    return scaled, n * n * (Fraction(math.ceil(span)) if model.clock == "discrete" else span)


def _diffusion(normal: Sequence[int], jumps: Sequence[Jump]) -> float:
    return sum(float(jump.rate) * int(dot(normal, jump.step)) ** 2 for jump in jumps) / 2


def _fluxes(wall: Wall, jumps: Sequence[Jump]) -> tuple[sp.Expr, sp.Expr]:
    """The height that is lost in unit time, and the height that is gained."""
    falling, rising = (sp.Add(*(j.rate * max(sign * wall.height(j.step), 0) for j in jumps)) for sign in (-1, 1))
    return falling, rising


def _short(number: sp.Expr) -> sp.Expr:
    """A fraction near the number, with which the closed forms are far quicker to derive."""
    return number if number.is_Rational else sp.Rational(str(number.evalf(_DIGITS)))


def tilted(jumps: Sequence[Jump], walls: Sequence[Wall], share: Fraction) -> list[Jump]:
    """The jumps with this share of each wall's bias left. Blocked jumps keep their ratios, and no rate grows."""
    slowed, wanted = list(jumps), {}
    for wall in walls:
        falling, rising = _fluxes(wall, jumps)
        if rising == 0:
            raise NoAnswerError(
                f"no jump leads away from {to_text(wall.written)}, so the lattice comes to rest against that wall "
                "and has no diffusive limit"
            )
        bias = sp.S.Zero if is_zero(falling - rising) else _short(2 * (falling - rising) / (falling + rising))
        wanted[wall] = (1 + abs(bias) * sp.Rational(share)) ** (1 if bias > 0 else -1)
        falling, rising = _fluxes(wall, slowed)
        if not is_zero(falling - wanted[wall] * rising):
            ratio = _short(wanted[wall] * rising / falling)
            side, factor = (-1, ratio) if ratio < 1 else (1, 1 / ratio)
            slowed = [replace(j, rate=j.rate * factor) if side * wall.height(j.step) > 0 else j for j in slowed]
    for wall, ratio in wanted.items():
        falling, rising = _fluxes(wall, slowed)
        if not math.isclose(falling / rising, ratio, rel_tol=1e-9):
            raise NoAnswerError("the walls share jumps, so the drift towards one cannot be shrunk apart from another's")
    return slowed


def _unit_start(size: int, jumps: Sequence[Jump], normals: Sequence[tuple[int, ...]]) -> list[int]:
    """A whole point that stands about one typical step from each wall."""
    if not normals:
        return [0] * size
    strides = []
    for normal in normals:
        heights = [abs(dot(normal, jump.step)) for jump in jumps]
        stride = math.gcd(*heights)
        strides.append(stride * max(1, max(heights) // stride - 1))
    backwards = sp.Matrix([normal[::-1] for normal in normals])
    solution, free = backwards.gauss_jordan_solve(sp.Matrix(strides))
    point = solution.xreplace(dict.fromkeys(free, sp.S.Zero))
    return [int(entry * math.lcm(*(value.q for value in point))) for entry in reversed(list(point))]


def left_out(continuum: Continuum, fixed: tuple[Definition, ...]) -> Iterator[str]:
    """The origin wall, with a warning where the lattice keeps running into it."""
    model, origin = continuum.model, continuum.origin_wall
    if origin is None:
        return
    name = to_text(origin.written)
    if Push.of(model, origin, fixed) is None:
        yield f"The wall {name} is not part of this test; it blocks no jump."
        return
    yield f"The wall {name} is not part of this test."
    velocity = drift = coefficients(model).drift.xreplace(dict(fixed))
    for wall in (axis.wall for axis in continuum.axes if axis.wall is not None):
        if sign_of(speed := -wall.height(drift)) == 1 and (push := Push.of(model, wall, fixed)):
            velocity += speed * sp.ImmutableMatrix(push.direction)
    if sign_of(origin.height(velocity)) != 1:
        yield (
            f"WARNING: the lattice as written does not drift away from {name}, so that wall matters at all times, "
            "and the continuum problem does not hold it as written."
        )
