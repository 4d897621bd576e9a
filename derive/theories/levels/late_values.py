"""Quantities at t = inf from the law of the levels, as formulas and as balls."""

from contextlib import suppress
from functools import lru_cache

import sympy as sp

from ...algebra import Ball, Region, precision
from ...errors import NoAnswerError
from ...model import Model, Quantity
from ..gap import Balls, Radicals
from ..interface import Setting
from .ladder import Ladder, ladder_of
from .law import LevelLaw

_MOST_SITES = {True: 300, False: 24}  # of a core that is solved exactly, by whether its rates are fractions
_MOST_BLOCK = {True: 6, False: 3}


@lru_cache(maxsize=32)
def _exact_law(ladder: Ladder, region: Region) -> LevelLaw:
    ladder.check(region)
    plain = all(rate.is_Rational for rate in ladder.rates)
    if len(ladder.core) > _MOST_SITES[plain] or any(len(tail.index) > _MOST_BLOCK[plain] for tail in ladder.tails):
        raise NoAnswerError("the gap has too many special sites or internal states for a formula")
    return LevelLaw(ladder, Radicals(region, ladder.rates), region)


def level_formula(ladder: Ladder, region: Region, quantity: Quantity) -> sp.Expr:
    try:
        value = _exact_law(ladder, region).of(quantity)
    except FloatingPointError:
        raise NoAnswerError("the equations of the gap's tail are singular") from None
    return value if isinstance(value, sp.Expr) else value.expression()


def settling_levels(ladder: Ladder, region: Region) -> Region:
    """The part of the region in which the gap has a stationary law."""

    def narrowed(region: Region, *margins: sp.Expr) -> Region:
        return region.narrowed(*(margin for margin in margins if region.strict_sign(margin) is None))

    region = narrowed(region, *ladder.rates)
    return narrowed(region, *(-drift for _, drift in ladder.drifts(region)), ladder.pause)


def level_ball(model: Model, quantity: Quantity, bits: int) -> Ball:
    ladder, own = ladder_of(model, Setting.at_values(model).fixed), quantity.at(model.values)
    ladder.check(Region())
    for extra in (64, 256 + 2 * bits, 2048 + 4 * bits, 32768 + 4 * bits):
        with precision(bits + extra), suppress(FloatingPointError):
            ball = LevelLaw(ladder, Balls(), Region()).of(own)
            is_nothing = extra > 2048 and ball.contains(0) and ball.rad() * 2 ** (1024 + bits) < 1
            if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or is_nothing):
                return ball
    raise NoAnswerError("the law of the gap could not be enclosed tightly enough")
