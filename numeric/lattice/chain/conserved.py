"""Bounds on the variables from weighted sums that no jump raises, such as the total of a species in all its forms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .chain import Chain

_MOST_SUMS = 64  # the search keeps only the simplest, which may cost a bound and never gives a wrong one


class Height(NamedTuple):
    """`normal @ state - lowest`, which is never negative."""

    normal: tuple[int, ...]
    lowest: int


def highest(chain: Chain, heights: Sequence[Height]) -> dict[Height, int]:
    """A value that a height never passes, for those that are part of a sum which no jump raises.

    The sums are found by Fourier and Motzkin's elimination, a step at a time, in exact integers.
    """
    varying = {place for moves in chain.varying_moves for place, *_ in moves}
    heights = [height for height in dict.fromkeys(heights) if not any(height.normal[place] for place in varying)]
    sums = [tuple(int(own is other) for other in heights) for own in heights]
    for step in dict.fromkeys(map(tuple, chain.fixed_moves.tolist())):
        changes = [_dot(height.normal, step) for height in heights]
        rises = {weights: _dot(weights, changes) for weights in sums}
        balanced = [
            _lowest_terms([rise * b - fall * a for a, b in zip(rising, falling, strict=True)])
            for rising, rise in rises.items()
            if rise > 0
            for falling, fall in rises.items()
            if fall < 0
        ]
        kept = dict.fromkeys([*(weights for weights, rise in rises.items() if rise <= 0), *balanced])
        sums = sorted(kept, key=lambda weights: -weights.count(0))[:_MOST_SUMS]
    first = [_dot(height.normal, chain.model.start_state) - height.lowest for height in heights]
    bounds = (
        (height, [_dot(weights, first) // weights[place] for weights in sums if weights[place]])
        for place, height in enumerate(heights)
    )
    return {height: min(found) for height, found in bounds if found}


def _dot(first: Sequence[int], second: Sequence[int]) -> int:
    return sum(int(a) * int(b) for a, b in zip(first, second, strict=True))


def _lowest_terms(weights: list[int]) -> tuple[int, ...]:
    common = math.gcd(*weights)
    return tuple(weight // common for weight in weights)
