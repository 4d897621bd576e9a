"""A weighted sum over ticks of the reduced equations, in extended precision, with a bound on its rounding."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from hopdrift._derive.algebra import precision

from ..functions import UNIT_ROUNDOFF, Floats, Integers
from .system import BITS, above, ball, to_pairs

_PAIR_ROUNDOFF = UNIT_ROUNDOFF**2
# A long double with more than x87's 64 bits is not always correctly rounded, so no more is claimed of it.
_LONG_ROUNDOFF = max(float(np.finfo(np.longdouble).eps) / 2, 2.0**-64)
_WORK_PER_CALL = 10**8  # a tenth of a second, after which Ctrl-C is heard


@precision(BITS)
def tick_weights(mean: Fraction, discrete: bool, least: float) -> tuple[Floats, float]:
    """The chances of 0, 1, 2... ticks as pairs, without those under `least`, and the chance that was cut."""
    mode, rate = int(mean), ball(mean)
    if discrete:
        return np.pad([[1.0], [0.0]], ((0, 0), (mode, 0))), 0.0
    upper = [(-rate).exp() * rate**mode / arb(mode + 1).gamma()]
    lower = upper[:]
    while float(upper[-1]) > least:
        upper.append(upper[-1] * rate / (mode + len(upper)))
    while float(lower[-1]) > least and len(lower) <= mode:
        lower.append(lower[-1] * (mode + 1 - len(lower)) / rate)
    weights = np.array(lower[:0:-1] + upper, object)
    return np.pad(to_pairs(weights), ((0, 0), (mode + 1 - len(lower), 0))), above(1 - weights.sum())


def mix_compiled(
    terms: Integers, matrix: Floats, arrays: Floats, weights: Floats, report: Callable[[float], None]
) -> tuple[Floats, float]:
    """The weighted sum of the arrays after each tick, and the relative error of a path's part in it."""
    from .kernel import run_ticks

    ticks, chunk = weights.shape[1], max(_WORK_PER_CALL // matrix[0].size, 1)
    matrix, arrays, mixed = np.ascontiguousarray(matrix), arrays.copy(order="C"), np.zeros(arrays.shape)
    for done in range(0, ticks, chunk):
        report(done / ticks)
        run_ticks(terms, matrix, arrays, weights[:, done : done + chunk].copy(order="C"), mixed)
    # A sum of k products errs by at most (k*k + 4*k + 10) u**2 of its terms' sizes. Mixing is such a sum with k = 2.
    return mixed, 2 * ticks * ((_longest_sum(terms) + 3) ** 2 + 25) * _PAIR_ROUNDOFF


def mix_plainly(
    terms: Integers, matrix: Floats, arrays: Floats, weights: Floats, report: Callable[[float], None]
) -> tuple[Floats, float]:
    """The same by sparse products in long doubles: slower and coarser, but with nothing to compile."""
    from scipy.sparse import csr_array

    sites, ticks = arrays.shape[2], weights.shape[1]
    term, site = np.nonzero(matrix[0])
    places = terms[term, 0] * sites + site + terms[term, 2], terms[term, 1] * sites + site
    tick = csr_array((_joined(matrix)[term, site], places), shape=(arrays[0].size,) * 2)
    vector, mixed = _joined(arrays).ravel(), np.zeros(arrays[0].size, np.longdouble)
    report(0.0)
    for weight in _joined(weights):
        if weight:
            mixed += weight * vector
        vector = tick @ vector
    high = mixed.astype(float)
    pairs = np.stack([high, (mixed - high).astype(float)]).reshape(arrays.shape)
    return pairs, (ticks * (_longest_sum(terms) + 2) + 4) * _LONG_ROUNDOFF


def _joined(pairs: Floats) -> Any:
    return pairs[0].astype(np.longdouble) + pairs[1]


def _longest_sum(terms: Integers) -> int:
    return int(np.bincount(terms[:, 0]).max())
