"""The top root of a polynomial and the supremum of a concave function. Exported modules hold a copy of this file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .estimate import ROUNDING, Estimate, value_of


def top_root(*coefficients: Any) -> Estimate:
    """By Newton's method from the right. Its error is the residual over the slope."""
    monic = [value_of(coefficient) / value_of(coefficients[0]) for coefficient in coefficients[1:]]
    x = 2 * np.max(np.broadcast_arrays(*(abs(c) ** (1 / k) for k, c in enumerate(monic, 1))), axis=0)
    for _ in range(300 * len(monic)):
        value, slope = 1.0, 0.0
        for coefficient in monic:
            value, slope = value * x + coefficient, slope * x + value
        if not (falls := (slope > 0) & (x - value / slope < x)).any():
            break
        x = np.where(falls, x - value / slope, x)
    residual = Estimate(1.0) * coefficients[0]
    for coefficient in coefficients[1:]:
        residual = residual * x + coefficient
    error = 2 * (abs(residual.value) + residual.error) / abs(slope * value_of(coefficients[0]))
    return Estimate(x, error + ROUNDING * abs(x))


def supremum(term: Callable[[Any], Any]) -> Estimate:
    """By ternary search, about 0. Where the term has no value it counts as -inf."""

    def at(x: Any) -> Any:
        return np.nan_to_num(value_of(term(Estimate(x))), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    low, high = ends = [np.full(np.shape(at(0.0)), float(side)) for side in (-1, 1)]
    for end in ends * 9:
        np.copyto(end, np.where(at(end) >= at(end / 2), 2 * end, end))
    for _ in range(100):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rises = np.where(np.isinf(at(left)) & np.isinf(at(right)), right < 0, at(left) < at(right))
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    found, beside = term(Estimate(low)), np.maximum(at(low - 1e-3), at(low + 1e-3))
    inside = np.isfinite(at(low - 1e-9) + at(low + 1e-9)) & (beside <= found.value)
    return Estimate(np.where(inside, found.value, np.nan), 8 * found.error)
