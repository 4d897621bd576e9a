"""A weighted sum over ticks of the reduced equations, in extended precision, with a bound on its rounding."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from hopdrift._derive.algebra import Ball, precision

from ...arithmetic import above
from ..functions import LANES, UNIT_ROUNDOFF, Floats, Integers, address_of
from ..ticks import poisson_balls
from .kernel import mixing_kernel
from .system import BITS, ball, to_pairs

_PAIR_ROUNDOFF = UNIT_ROUNDOFF**2
_WORK_PER_CALL = 10**8  # a tenth of a second, after which Ctrl-C is heard


@precision(BITS)
def tick_weights(mean: Fraction, discrete: bool, least: float) -> tuple[Floats, float]:
    """The chances of 0, 1, 2... ticks as pairs, without those under `least`, and the chance that was cut."""
    mode, rate = int(mean), ball(mean)
    if discrete:
        return np.pad([[1.0], [0.0]], ((0, 0), (mode, 0))), 0.0
    upper, lower = list[Ball](), list[Ball]()
    for side, direction in ((upper, 1), (lower, -1)):
        for weight in poisson_balls(rate, mode, direction):
            side.append(weight)
            if float(weight) <= least:
                break
    weights = np.array(lower[:0:-1] + upper, object)
    return np.pad(to_pairs(weights), ((0, 0), (mode + 1 - len(lower), 0))), above(1 - weights.sum())


def mix(
    terms: Integers, matrix: Floats, arrays: Floats, weights: Floats, report: Callable[[float], None]
) -> tuple[Floats, float]:
    """The weighted sum of the arrays after each tick, and the relative error of a path's part in it.

    The first axis of the matrix, the arrays and the weights is the high and the low parts.
    """
    sites, ticks, chunk = arrays.shape[2], weights.shape[1], max(_WORK_PER_CALL // matrix[0].size, 1)
    vectors, margin = -(-sites // LANES), int(np.abs(terms[:, 2]).max())
    pitch, held = vectors * LANES + 2 * margin, slice(margin, margin + sites)
    chances, (now, sums, mixed) = np.zeros((len(terms), 2, pitch)), np.zeros((3, arrays.shape[1], 2, pitch))
    chances[:, :, held], now[:, :, held] = matrix.swapaxes(0, 1), arrays.swapaxes(0, 1)
    terms, pairs = np.ascontiguousarray(terms, np.int64), np.ascontiguousarray(weights.T)
    rows = [address_of(array) + margin * array.itemsize for array in (chances, now, sums, mixed)]
    for done in range(0, ticks, chunk):
        report(done / ticks)
        own = pairs[done : done + chunk]
        mixing_kernel()(address_of(terms), *rows, address_of(own), len(own), len(terms), len(now), vectors, pitch)
    longest_sum = int(np.bincount(terms[:, 0]).max())
    # A sum of k products errs by at most (k*k + 4*k + 10) u**2 of its terms' sizes. Mixing is such a sum with k = 2.
    return mixed[:, :, held].swapaxes(0, 1), 2 * ticks * ((longest_sum + 3) ** 2 + 25) * _PAIR_ROUNDOFF
