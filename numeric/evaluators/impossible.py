"""Values of an approximation that the lattice cannot have."""

from contextlib import suppress

import mpmath

from hopdrift._derive.algebra import to_text
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import (
    DIFFUSION,
    EXACT,
    Quantity,
    Setting,
    Walls,
    guards_as_walls,
    live_walls,
    origin_wall_of,
)

from ..table import Row


def refuse_impossible(setting: Setting, quantity: Quantity, row: Row) -> None:
    """Unless the theory, or one of its options, was asked for."""
    if (
        row.theory == EXACT
        or quantity.along
        or setting.theory
        or setting.walls != Walls()
        or not abs(row.value) > row.error
    ):
        return
    if row.value > 0 and quantity.kind not in ("prob", "hit"):
        return
    cause = None
    with suppress(NoAnswerError):
        cause = _cause(setting, quantity.at(setting.known), row)
    if cause:
        raise NoAnswerError(
            f"the {row.theory} theory gives {mpmath.nstr(mpmath.mpf(row.value), 4)} for {quantity.text} at t = "
            f"{row.t_text}, which is impossible: {cause}. The numbers are too small for that approximation. "
            f"Use `hopdrift solve`, or ask for it with --theory {row.theory}"
        )


def _cause(setting: Setting, quantity: Quantity, row: Row) -> str | None:
    model, kind = setting.model, quantity.kind
    # These continua leave out a wall, or push otherwise than the lattice, by the model's choice. Their notes say so.
    if row.theory == DIFFUSION and (
        setting.walls.is_zero_flux(model) or origin_wall_of(live_walls(guards_as_walls(model)))
    ):
        return None
    if kind == "var":
        return "a variance is never negative"
    if kind in ("mean", "moment"):
        observable = quantity.arguments[0] ** (quantity.arguments[1] if kind == "moment" else 1)
        if setting.structure.reach.never_negative(observable) is not None:
            return f"{to_text(observable)} is never negative"
    if kind in ("prob", "hit") and setting.structure.reach.excludes(quantity.arguments[0]):
        return f"the process never gets to where {to_text(quantity.arguments[0])}"
    return None
