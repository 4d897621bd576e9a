"""Quantities at t = inf from the law of the levels, as formulas and as balls."""

from contextlib import suppress
from functools import lru_cache

import sympy as sp

from ...algebra import Ball, Region, tighten, to_text
from ...errors import NoAnswerError
from ...model import Model, Quantity, Setting
from ..scalars import Balls, Formulas, Fractions, Scalars
from .ladder import Ladder, ladder_of
from .law import LevelLaw
from .roots import AlgebraicNumbers
from .walk import Walk

_MOST_SITES = {True: 300, False: 24}  # of a core that is solved exactly, by whether its rates are fractions
_MOST_BLOCK = {True: 6, False: 3}
_MOST_EXTRA_BITS = 1 << 15


def _exact_scalars(ladder: Ladder, region: Region) -> Scalars:
    plain = all(rate.is_Rational for rate in ladder.rates)
    if walk := ladder.walk:
        return (
            Formulas(region, ladder.rates) if not plain else Fractions() if walk.fall == 1 else AlgebraicNumbers(walk)
        )
    if len(ladder.core) > _MOST_SITES[plain] or any(len(tail.index) > _MOST_BLOCK[plain] for tail in ladder.tails):
        raise NoAnswerError("the gap has too many special sites or internal states for a formula")
    return Formulas(region, ladder.rates)


@lru_cache(maxsize=32)
def _solved(ladder: Ladder, region: Region) -> tuple[LevelLaw, sp.Expr]:
    """The law, and the velocity away from a second wall. That wall is left behind only if this is positive."""
    ladder.check(region)
    law = LevelLaw(ladder, _exact_scalars(ladder, region), region)
    return law, law.value(ladder.escape) if ladder.escape else sp.S.One


def _held_back(ladder: Ladder) -> NoAnswerError:
    assert ladder.walk and ladder.walk.origin
    return NoAnswerError(f"the process is not known to leave the wall {to_text(ladder.walk.origin.written)} behind")


def exact_law(ladder: Ladder, region: Region) -> LevelLaw:
    law, speed = _solved(ladder, region)
    if region.strict_sign(speed) != 1:
        raise _held_back(ladder)
    return law


def settling_region(ladder: Ladder, region: Region) -> Region:
    """The part of the region in which the gap has a stationary law, and any second wall is left behind."""

    def narrowed(region: Region, *margins: sp.Expr) -> Region:
        return region.narrowed(*(margin for margin in margins if region.strict_sign(margin) is None))

    if not (walk := ladder.walk):
        region = narrowed(region, *ladder.rates)
        return narrowed(region, *(-drift for _, drift in ladder.drifts(region)), ladder.pause)
    region = narrowed(region, -walk.drift(walk.wall), *([walk.drift(walk.origin)] if walk.origin else []))
    if walk.origin and not all(rate.is_number for rate in ladder.rates):
        with suppress(NoAnswerError):  # the law itself then says why
            return narrowed(region, _solved(ladder, region)[1])
    return region


def level_ball(ladder: Ladder, quantity: Quantity, bits: int) -> Ball:
    """For a ladder and a quantity in numbers."""

    def ball() -> Ball:
        law = LevelLaw(ladder, Balls(), Region())
        if ladder.escape and not (speed := law.value(ladder.escape)) > 0:
            raise _held_back(ladder) if speed <= 0 or speed.rad() < 2.0**-1000 else FloatingPointError
        return law.value(quantity)

    ladder.check(Region())
    return tighten(ball, bits, _MOST_EXTRA_BITS + 4 * bits, may_vanish=True)


def without_passed_wall(model: Model) -> Model:
    """The model without a second wall that it provably leaves behind. Their late laws of the gap are the same."""
    with suppress(NoAnswerError):
        setting = Setting.at_values(model)
        if origin := Walk(setting.model, setting.known).origin:
            ladder = ladder_of(setting.model, setting.fixed)
            if ladder.escape and level_ball(ladder, ladder.escape, 53) > 0:
                return model.altered(walls=tuple(wall for wall in model.walls if wall.normal != origin.normal))
    return model
