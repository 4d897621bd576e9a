"""The tick of the reduced equations, compiled, in double-double arithmetic. Importing this imports Numba."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ...compiling import compiled
from ..functions import Floats, Integers

_FLUSH_BELOW = 1e-100  # keeps slow denormal numbers out


def _define_fma(_context: Any, _x: Any, _y: Any, _z: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


_fma = intrinsic(_define_fma)


@compiled
def _two_sum(x: float, y: float) -> tuple[float, float]:
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


@compiled
def _add_products(high: Floats, low: Floats, a_high: Floats, a_low: Floats, b_high: Floats, b_low: Floats) -> None:
    for i in range(len(high)):
        product = a_high[i] * b_high[i]
        rest = _fma(a_high[i], b_low[i], _fma(a_low[i], b_high[i], _fma(a_high[i], b_high[i], -product)))
        total, carry = _two_sum(high[i], product)
        high[i] = total
        low[i] += carry + rest


@compiled
def _normalise(high: Floats, low: Floats, high_out: Floats, low_out: Floats) -> None:
    for i in range(len(high)):
        total, carry = _two_sum(high[i], low[i])
        kept = abs(total) >= _FLUSH_BELOW
        high_out[i] = total if kept else 0.0
        low_out[i] = carry if kept else 0.0


@compiled
def run_ticks(terms: Integers, matrix: Floats, arrays: Floats, weights: Floats, mixed: Floats) -> None:
    """For each weight, add the weighted arrays to `mixed` and then tick. The first axis is the high and low parts."""
    count, sites = arrays.shape[1:]
    high, low, weight_high, weight_low = np.empty(sites), np.empty(sites), np.empty(sites), np.empty(sites)
    for tick in range(weights.shape[1]):
        if weights[0, tick]:
            weight_high[:], weight_low[:] = weights[0, tick], weights[1, tick]
        term = len(terms) - 1
        # An array needs only itself and earlier ones, so the last can be overwritten first.
        for row in range(count - 1, -1, -1):
            if weights[0, tick]:
                _add_products(mixed[0, row], mixed[1, row], weight_high, weight_low, arrays[0, row], arrays[1, row])
                _normalise(mixed[0, row], mixed[1, row], high, low)
                for i in range(sites):
                    mixed[0, row, i], mixed[1, row, i] = high[i], low[i]
            high[:], low[:] = 0.0, 0.0
            while term >= 0 and terms[term, 0] == row:
                source, shift = terms[term, 1], terms[term, 2]
                a, b = max(-shift, 0), sites - max(shift, 0)
                _add_products(
                    high[a + shift : b + shift],
                    low[a + shift : b + shift],
                    matrix[0, term, a:b],
                    matrix[1, term, a:b],
                    arrays[0, source, a:b],
                    arrays[1, source, a:b],
                )
                term -= 1
            _normalise(high, low, arrays[0, row], arrays[1, row])
