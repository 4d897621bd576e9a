"""Monomials as tuples of powers."""

import itertools
import math
from collections.abc import Iterable, Sequence

Powers = tuple[int, ...]


def powers_below(powers: Iterable[Powers]) -> list[Powers]:
    """The given powers and all that they depend on, by rising degree."""
    found = {lower for power in powers for lower in itertools.product(*(range(k + 1) for k in power))}
    return sorted(found, key=lambda power: (sum(power), power))


def binomial_term(higher: Powers, lower: Powers, step: Sequence[int]) -> int:
    """The coefficient of x**lower in (x + step)**higher."""
    return math.prod(math.comb(a, b) * move ** (a - b) for a, b, move in zip(higher, lower, step, strict=True))
