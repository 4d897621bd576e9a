"""Quantities of the lattice at t = inf, from the exact law of its gap."""

from functools import lru_cache
from typing import Any

import sympy as sp

from hopdrift._derive.balls import sign_of
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.formula import Definition, substitute
from hopdrift._derive.gap import Gap
from hopdrift._derive.gapfields import NumberField, Radicals
from hopdrift._derive.gaplaw import GapLaw
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import Quantity
from hopdrift._derive.region import Region
from hopdrift._derive.text import to_text


def late_element(law: GapLaw, kind: str, arguments: tuple[Any, ...]) -> Any:
    """The quantity in the law's kind of number. For `std` it is the variance."""
    a, b = arguments[0], arguments[-1]
    if kind in ("mean", "moment"):
        return law.mean(a**b if kind == "moment" else a)
    if kind in ("var", "std", "cov"):
        return law.mean(a * b) - law.mean(a) * law.mean(b)
    if kind not in ("prob", "velocity", "diffusivity"):
        raise NoAnswerError(f"{kind} does not follow from the gap's stationary law")
    return {"prob": law.chance, "velocity": law.velocity, "diffusivity": law.diffusivity}[kind](a)


def escape_speed(law: GapLaw) -> Any:
    """The velocity away from the origin wall. That wall is irrelevant in the end only if this is positive."""
    origin = law.gap.origin
    return law.one if origin is None else law.velocity(origin.height(law.gap.model.state))


def held_back(gap: Gap) -> NoAnswerError:
    assert gap.origin is not None
    return NoAnswerError(f"the process is not known to leave the wall {to_text(gap.origin.written)} behind")


@lru_cache(maxsize=32)
def exact_law(model: Model, fixed: tuple[Definition, ...], region: Region) -> tuple[GapLaw, NumberField | Radicals]:
    gap = Gap.of(model, dict(fixed), region)
    numbers = NumberField() if all(rate.is_Rational for rate in gap.rates.values()) else Radicals(region)
    try:
        law = GapLaw(gap, numbers)
    except FloatingPointError:
        raise NoAnswerError("the equations of the gap's boundary sites are singular") from None
    speed = numbers.expression(escape_speed(law))
    if (sign_of(speed) if speed.is_number else region.strict_sign(speed)) != 1:
        raise held_back(gap)
    return law, numbers


def late_value(model: Model, quantity: Quantity, fixed: tuple[Definition, ...], region: Region) -> sp.Expr:
    """The exact value, in radicals where they are short and through `root` otherwise."""
    law, numbers = exact_law(model, fixed, region)
    arguments = tuple(substitute(argument, dict(fixed)) for argument in quantity.arguments)
    value = numbers.expression(late_element(law, quantity.kind, arguments))
    return sp.sqrt(value) if quantity.kind == "std" else value
