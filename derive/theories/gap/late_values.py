"""Quantities of the lattice at t = inf, from the exact law of its gap."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp

from ...algebra import Ball, Definition, Region, nonnegative_root, precision, sign_of, to_text
from ...errors import NoAnswerError
from ...model import BULK_KINDS, STOPPED_KINDS, Field, Means, Model, Quantity, Values
from .gap import Gap
from .law import GapLaw
from .number_kinds import Balls, NumberField, Radicals


def late_element(law: GapLaw, quantity: Quantity, root: Callable[[Any], Any] = sp.sqrt) -> Any:
    """The quantity in the law's kind of number, in which `root` takes the root of a variance."""
    if quantity.kind in ("density", *STOPPED_KINDS, *BULK_KINDS):
        raise NoAnswerError(f"{quantity.kind} does not follow from the gap's stationary law")

    def mean(field: Field) -> Any:
        plain = law.chance if field.is_condition else law.mean
        return law.velocity(field.moved) if field.power else plain(field.factor)

    return Means(mean, root, law.gap.model.clock == "discrete", spreading=law.spreading).of(quantity)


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
    rates = gap.rates.values()
    numbers = NumberField() if all(rate.is_Rational for rate in rates) else Radicals(region, rates)
    try:
        law = GapLaw(gap, numbers)
    except FloatingPointError:
        raise NoAnswerError("the equations of the gap's boundary sites are singular") from None
    speed = numbers.expression(escape_speed(law))
    if (sign_of(speed) if speed.is_number else region.strict_sign(speed)) != 1:
        raise held_back(gap)
    return law, numbers


def settling_region(model: Model, known: Values, region: Region) -> Region:
    """The part of the region in which the gap has a stationary law, and any origin wall is left behind."""

    def narrowed(*margins: sp.Expr) -> Region:
        return region.narrowed(*(margin for margin in margins if region.strict_sign(margin) is None))

    gap = Gap.of(model, known, region, checked=False)
    region = narrowed(-gap.drift(gap.wall), *([gap.drift(gap.origin)] if gap.origin else []))
    if gap.origin is None or all(rate.is_number for rate in gap.rates.values()):
        return region
    numbers = Radicals(region, gap.rates.values())
    with suppress(FloatingPointError, NoAnswerError):  # the law itself then says why
        return narrowed(numbers.expression(escape_speed(GapLaw(Gap.of(model, known, region), numbers))))
    return region


def late_ball(model: Model, quantity: Quantity, bits: int) -> Ball:
    """The value from the gap's exact law, in balls."""
    gap, ball = Gap.of(model, model.values, Region()), None
    for extra in (64, 256 + 2 * bits, 2048 + 4 * bits, 32768 + 4 * bits):
        with precision(bits + extra), suppress(FloatingPointError):
            law = GapLaw(gap, Balls())
            if not (speed := escape_speed(law)) > 0:
                if speed <= 0:
                    break
                continue
            ball = late_element(law, quantity.at(model.values), nonnegative_root)
            if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or (extra > 2048 and ball.contains(0))):
                return ball
    raise held_back(gap) if gap.origin else NoAnswerError("the gap's roots could not be told apart")


def without_passed_wall(model: Model) -> Model:
    """The model without an origin wall that it provably leaves behind. Their late laws of the gap are the same."""
    with suppress(NoAnswerError):
        origin = Gap.of(model, model.values, Region()).origin
        if origin is not None and late_ball(model, Quantity("velocity", (origin.height(model.state),)), 53) > 0:
            return model.altered(walls=tuple(wall for wall in model.walls if wall.normal != origin.normal))
    return model
