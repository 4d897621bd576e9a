"""Matrices of chances in fixed point, always rounded down, and multiplied by BLAS.

An array holds the digits of a matrix in base 2^20, the first along its first axis. The product of two planes of digits
has whole numbers up to 2^53 in all its sums, so float64 gives it exactly, in any order of summation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hopdrift._derive.algebra import Ball

from ..functions import Floats

LIMB = 20
MOST_ROWS = 2 ** (53 - 2 * LIMB)
_MASK = 2**LIMB - 1
_LEAST_SPARSE_ROWS, _SPARSE_SHARE = 150, 0.02


def digits_below(balls: Sequence[Ball], count: int) -> Floats:
    """The first digits of a lower bound on each chance. The very first is 2^20 for a chance of 1."""
    wholes = []
    for ball in balls:
        mantissa, exponent = map(int, ball.lower().man_exp())
        shift = exponent + LIMB * count
        wholes.append(max(mantissa << shift if shift >= 0 else mantissa >> -shift, 0))
    planes = [[whole >> LIMB * (count - 1 - k) & (_MASK if k else -1) for whole in wholes] for k in range(count)]
    return np.array(planes, float)


def as_wholes(digits: Floats) -> Any:
    """Python integers, in units of the last digit."""
    wholes = 0
    for plane in digits:
        wholes = (wholes << LIMB) + plane.astype(np.int64).astype(object)
    return wholes


def product(left: Floats, right: Floats, diagonal: Floats | None = None) -> Floats:
    """With the number `diagonal` added along the diagonal. A row loses under `(rows^2 + rows) * digits` last units."""
    count, inner = len(left), left.shape[2]
    sums = np.zeros((count + 1, left.shape[1], right.shape[2]), np.int64)
    for k, plane in enumerate(left):
        held = np.count_nonzero(plane)
        if held and plane.shape[0] >= _LEAST_SPARSE_ROWS:
            factor = sparse.csr_array(plane) if held < _SPARSE_SHARE * plane.size else plane
            for j in range(count - k):
                np.add(sums[k + j + 1], factor @ right[j], out=sums[k + j + 1], dtype=np.int64, casting="unsafe")
        elif held:
            sums[k + 1 :] += (plane @ right[: count - k]).astype(np.int64)
    if diagonal is not None:
        sums[:count, range(inner), range(inner)] += diagonal.astype(np.int64)[:, None]
    for k in range(count, 0, -1):
        sums[k - 1] += sums[k] >> LIMB
        sums[k] &= _MASK
    return sums[:count].astype(float)


def least_in_columns(digits: Floats) -> Floats:
    still, least = np.ones(digits.shape[1:], bool), []
    for plane in digits:
        least.append(np.where(still, plane, np.inf).min(axis=0))
        still &= plane == least[-1]
    return np.array(least)
