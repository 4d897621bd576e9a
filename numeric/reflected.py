"""Moments of reflected Brownian motion, for any start, drift and diffusion coefficient."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy as sp

from hopdrift._derive import halfline, limits
from hopdrift._derive.balls import sign_of
from hopdrift._derive.errors import InputError, located, quoted
from hopdrift._derive.exact import Number, exact, integer
from hopdrift._derive.formula import Formula
from hopdrift._derive.normal import collected
from hopdrift._numeric.certified import CertifiedEvaluator, Enclosed
from hopdrift._numeric.raised import MpmathEvaluator
from hopdrift._numeric.times import Time

INPUTS = (halfline.START, halfline.DRIFT, halfline.DIFFUSION)


def moment_formula(order: int, drifting: bool) -> Formula:
    return Formula.of(halfline.moment(order, True, drifting), halfline.SCALED.items())


@lru_cache(maxsize=64)
def _evaluator(order: int, drifting: bool, method: str) -> CertifiedEvaluator | MpmathEvaluator:
    return (CertifiedEvaluator if method == "certified" else MpmathEvaluator)(moment_formula(order, drifting), INPUTS)


def checked_order(order: Number) -> int:
    with located("k"):
        whole = integer(order, least=0)
    limits.at_most(limits.MOMENT_ORDER, whole, "the order of a moment")
    return whole


def checked_inputs(start: Number, drift: Number, diffusion: Number) -> list[sp.Expr]:
    values = []
    for name, given in (("start", start), ("drift", drift), ("diffusion", diffusion)):
        with located(name):
            values.append(collected(exact(given)))
    if sign_of(values[0]) not in (0, 1):
        raise InputError(f"start: {quoted(start)} lies behind the wall at 0")
    if sign_of(values[2]) != 1:
        raise InputError(f"diffusion: it must be above 0, not {quoted(diffusion)}")
    return values


# A loop over times repeats its other arguments, and reading them costs more than the moment does.
_remembered_inputs = lru_cache(maxsize=64, typed=True)(checked_inputs)


def moments(
    order: Number, times: Sequence[Time], start: Number, drift: Number, diffusion: Number, digits: int, method: str
) -> list[Enclosed]:
    simple = all(type(value) in (int, str, float, Fraction) for value in (start, drift, diffusion))
    values = (_remembered_inputs if simple else checked_inputs)(start, drift, diffusion)
    return _evaluator(checked_order(order), values[1] is not sp.S.Zero, method)(
        [time.value for time in times], digits, values
    )


def as_floats(given: Any) -> Any:
    """An array as it is, and any other number as the nearest float."""
    if isinstance(given, str):
        return math.inf if given.strip() == "inf" else float(exact(given))
    return list(map(as_floats, given)) if isinstance(given, list | tuple) else given
