"""The walls that matter to a model's jumps, and the sites beside them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import sympy as sp

from ..algebra import is_zero
from ..errors import InputError
from .model import Model
from .process import Jump, State, Values
from .walls import Wall


def live_walls(model: Model) -> list[Wall]:
    """The walls that jumps move towards or away from. Of parallel ones, only the innermost counts."""
    moving = [wall for wall in model.walls if any(jump.along(wall.normal) != 0 for jump in model.jumps)]
    innermost = {wall.normal: wall for wall in sorted(moving, key=lambda wall: wall.lowest(model.values))}
    return [innermost[normal] for normal in dict.fromkeys(wall.normal for wall in moving)]


def lone_wall_of(walls: Sequence[Wall]) -> Wall | None:
    """Of two walls, the one on a single variable, where the other is between variables."""
    single = [wall for wall in walls if sum(map(bool, wall.normal)) == 1]
    return single[0] if len(walls) == 2 and len(single) == 1 else None


def origin_wall_of(walls: Sequence[Wall]) -> Wall | None:
    """The wall on a single variable, where it forms a wedge with one wall between that variable and others."""
    lone = lone_wall_of(walls)
    return lone if lone is not None and all(wall.height(lone.normal) for wall in walls) else None


def last_site(model: Model, wall: Wall, stride: int, known: Values) -> int:
    """The least allowed height that steps of `stride` reach from the start, which `known` may fix."""
    lowest, default = wall.lowest(model.values), model.start_state
    start = sp.sympify(wall.height(list(map(known.get, model.start_symbols, default))))
    return lowest + (int(start if start.is_Integer else wall.height(default)) - lowest) % stride


def live_rates(model: Model, known: Values) -> dict[Jump, sp.Expr]:
    """The rates at the `known` values, without the jumps that these switch off."""
    return {jump: rate for jump in model.jumps if not is_zero(rate := jump.rate.xreplace(known))}


def stride_of(wall: Wall, jumps: Iterable[Jump]) -> int:
    """The spacing of the heights that the jumps reach. A `to` is taken to reach every height."""
    return math.gcd(*(int(rise) if (rise := jump.along(wall.normal)).is_Integer else 1 for jump in jumps))


def steps_from(model: Model, point: Sequence[sp.Expr]) -> list[State] | None:
    """The steps that the lattice can take from a point. None where it is no state."""
    if all(n.is_Integer for n in point) and all(w.height(point) >= w.lowest(model.values) for w in model.walls):
        with suppress(InputError):
            return [jump.step for jump, rate in model.rates_at(tuple(map(int, point))) if rate != 0]
    return None
