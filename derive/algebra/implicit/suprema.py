"""The supremum of a concave function."""

from collections.abc import Callable
from typing import Any

from flint import arb, ctx

from ...errors import NoAnswerError
from .roots import Ball

_FARTHEST = 2**40
_EDGE_BITS = 200  # with fewer, a missing value may be due to rounding


def _rises(function: Callable[[Ball], Ball], side: int) -> Ball | None:
    """A point on one side of 0 past which the function falls, or has no value."""
    near, far = arb(0), arb(side)
    while (value := function(far)).is_finite() and not value < function(near):
        if abs(far) > _FARTHEST:
            return None
        near, far = far, 2 * far
    return far


def supremum_ball(function: Callable[[Ball], Ball]) -> Ball:
    """Of a concave function with a value at 0. Where it has none, it counts as -inf.

    Newton's method runs on differences, and bisection guards it. A chord, extended, lies above the function.
    """
    known: dict[Any, Ball] = {}

    def at(x: Ball) -> Ball:
        if (key := x.man_exp()) not in known:
            known[key] = function(x)
        return known[key]

    if not at(arb(0)).is_finite():
        return arb("nan")
    low, high = ends = [_rises(at, side) for side in (-1, 1)]
    if low is None or high is None:
        raise NoAnswerError("the supremum was not found: it may be infinite, or be reached only in a limit")
    x, moved = arb(0), high - low
    for _ in range(2 * ctx.prec):
        if not (middle := at(x)).is_finite():
            low, high = (low, x) if x > 0 else (x, high)
            x = ((low + high) / 2).mid()
            continue
        gap = max((middle.rad() / (1 + abs(middle.mid()))).upper(), arb(2) ** -ctx.prec) ** 0.4
        before, after = (x - gap).mid(), (x + gap).mid()
        rise, fall = middle - at(before), middle - at(after)
        if not (rise.is_finite() and fall.is_finite()):
            if ctx.prec > _EDGE_BITS:
                raise NoAnswerError(
                    "the supremum lies where the generating function turns infinite, and is not derived"
                )
            break
        if not (rise < 0 or fall < 0):
            # Unless both neighbours are provably lower, the top may lie anywhere between the ends, if those are proved.
            spans = (after - x, x - before) if rise > 0 and fall > 0 else (ends[1] - x, x - ends[0])
            if (rise > 0 and fall > 0) or all(at(end).is_finite() for end in ends):
                more = (rise * spans[0] / (x - before)).max(fall * spans[1] / (after - x))
                return middle.union(middle + more.max(0))
        low, high = (x, high) if fall < rise else (low, x)
        step = (gap * (rise - fall) / (2 * (rise + fall))).mid()
        if not (low < x + step < high and abs(step) < moved / 2):
            step = (low + high) / 2 - x
        x, moved = (x + step).mid(), abs(step).mid()
    return arb("nan")
