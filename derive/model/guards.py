"""Guards that only restate a wall, as `when = ["n >= 1"]` on a step of -1 does."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp

from ..errors import InputError
from .model import Model
from .process import Jump
from .walls import Wall, half_spaces


def _as_wall(guard: Any, model: Model) -> Wall | None:
    if guard.rel_op in ("==", "!=") or guard.free_symbols - set(model.state):
        return None
    try:
        return half_spaces(guard, model.state)[0]
    except InputError:
        return None


def _is_implied(need: Wall, jump: Jump, walls: list[Wall]) -> bool:
    """Whether the state and the jump's target, both inside the walls, always meet the need."""
    fixed = (wall for wall in walls if wall.normal == need.normal and wall.level.is_number)
    return any(wall.lowest({}) - min(wall.height(jump.step), 0) >= need.lowest({}) for wall in fixed)


@lru_cache(maxsize=64)
def guards_as_walls(model: Model) -> Model:
    """The same process with constraints in place of all its guards, where that is possible. Else the model itself."""
    needs = [(jump, _as_wall(guard, model)) for jump in model.jumps for guard in jump.guards]
    guards = [(jump, need) for jump, need in needs if need is not None]
    if not needs or len(guards) < len(needs):
        return model
    walls = list(model.walls)
    for jump, need in guards:
        if _is_implied(need, jump, walls):
            continue
        lowest = need.lowest({}) + need.height(jump.step)
        # The new wall must stop no jump that was possible before.
        for other in (other for other in model.jumps if need.height(other.step) < 0):
            own = [wall for owner, wall in guards if owner is other and wall.normal == need.normal]
            if not any(wall.lowest({}) + need.height(other.step) >= lowest for wall in own):
                return model
        if need.height(jump.step) >= 0 or need.height(model.start_state) < lowest:
            return model
        written = sp.Ge(need.height(model.state), lowest, evaluate=False)
        walls.append(Wall(need.normal, sp.Integer(lowest), False, written))
    return model.altered(jumps=tuple(replace(jump, guards=()) for jump in model.jumps), walls=tuple(walls))
