"""Arrays that carry a running estimate of their rounding error.

Exported modules hold a copy of this file, so it may use NumPy and scipy.special only.
"""

from typing import Any

import numpy as np
from scipy import special

ROUNDING = 2.0**-53
UNDERFLOW = 5e-324
SMALLEST_NORMAL = 2.0**-1022


class Estimate(np.lib.mixins.NDArrayOperatorsMixin):
    """Values with absolute errors, which NumPy's functions propagate. Plain numbers count as exact."""

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        self.value = np.asarray(value, dtype=float)
        self.error = np.asarray(error, dtype=float)

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.error[index] if self.error.ndim else self.error)

    def __setitem__(self, index: Any, other: Any) -> None:
        self.value[index], self.error[index] = value_of(other), error_of(other)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "Estimate":
        values = [value_of(operand) for operand in operands]
        result = ufunc(*values)
        if ufunc is np.multiply and np.isinf(result).any():  # infinity times a factor of unknown sign says nothing
            for factor in operands:
                unsure = np.isinf(result) & (abs(value_of(factor)) < error_of(factor))
                result = np.where(unsure, np.nan, result)
        if ufunc in (special.gamma, special.iv):
            return Estimate(result, _special_error(ufunc, result, values, list(map(error_of, operands))))
        rule = _binary_error if len(values) == 2 else _unary_error
        return Estimate(result, rule(ufunc, abs(result), *values, *map(error_of, operands)))

    def within(self, tolerance: float) -> Any:
        """Where the value is finite and good to the relative tolerance, or plainly below the range of float64."""
        return np.isfinite(self.value) & (self.error <= np.maximum(tolerance * abs(self.value), SMALLEST_NORMAL))


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Estimate) else number


def error_of(number: Any) -> Any:
    return number.error if isinstance(number, Estimate) else 0.0


def rounded(value: Any) -> Estimate:
    """The float nearest to a number that it does not equal."""
    return Estimate(value, ROUNDING * abs(value) + UNDERFLOW)


def _binary_error(ufunc: Any, size: Any, x: Any, y: Any, dx: Any, dy: Any) -> Any:
    if ufunc in (np.add, np.subtract):
        return dx + dy + np.minimum(ROUNDING * size, np.minimum(abs(x), abs(y)))
    if ufunc is np.multiply:
        scales_exactly = any(np.ndim(factor) == 0 and abs(np.frexp(factor)[0]) == 0.5 for factor in (x, y))
        rounding = 0.0 if scales_exactly else ROUNDING * size
        return abs(x) * dy + (abs(y) + dy) * dx + rounding + _underflow(size, x, y)
    if ufunc is np.divide:
        return (dx + size * dy) / np.maximum(abs(y) - dy, 0.0) + ROUNDING * size + _underflow(size, x, y)
    if ufunc is np.power:
        slope = abs(y) * np.maximum(abs(x) + np.sign(y - 1) * dx, 0.0) ** (y - 1)
        from_exponent = np.where(dy == 0, 0.0, size * abs(np.log(abs(x))) * dy)
        return np.where(dx == 0, 0.0, slope * dx) + from_exponent + 2 * ROUNDING * size + UNDERFLOW
    return np.maximum(dx, dy)  # minimum and maximum


def _special_error(ufunc: Any, result: Any, values: list[Any], errors: list[Any]) -> Any:
    """SciPy's own grows with the exponent of the result. Each argument's is carried by a difference quotient."""
    total = ROUNDING * abs(result) * (32 + 4 * abs(np.log(abs(result) + UNDERFLOW))) + SMALLEST_NORMAL / 16
    for i, (x, dx) in enumerate(zip(values, errors, strict=True)):
        step = np.maximum(dx, 1e-9 * abs(x))
        total = total + np.where(
            dx == 0, 0.0, 2 * dx / step * abs(ufunc(*values[:i], x + step, *values[i + 1 :]) - result)
        )
    return np.where(result == 0, np.where(values[-1] == 0, 0.0, np.inf), total)  # a large factor may undo an underflow


def _underflow(size: Any, x: Any, y: Any) -> Any:
    small = size < SMALLEST_NORMAL
    return np.where(small & (x != 0) & (y != 0), UNDERFLOW, 0.0) if small.any() else 0.0


def _unary_error(ufunc: Any, size: Any, x: Any, dx: Any) -> Any:
    if ufunc is np.sqrt:
        return np.fmin(dx / size, np.sqrt(dx)) + ROUNDING * size
    if ufunc is np.exp:
        return np.exp(x + dx) * np.minimum(dx, 1.0) + 2 * ROUNDING * size + UNDERFLOW
    if ufunc is np.log:
        return dx / np.maximum(x - dx, 0.0) + 2 * ROUNDING * size
    if ufunc is special.erfcx:
        return size * (dx * np.where(x > 1, 1 / x, 1.2 + 2 * np.maximum(-x, 0.0)) + 6 * ROUNDING)
    if ufunc in (special.erf, special.erfc):
        # SciPy's erfc rounds x**2 before it takes the exponential, and gives 0 a little before underflow.
        own = 8 + np.clip(x, 0.0, 28.0) ** 2 if ufunc is special.erfc else 4
        slope = 1.2 * np.exp(-(np.maximum(abs(x) - dx, 0.0) ** 2))
        return slope * dx + own * ROUNDING * size + SMALLEST_NORMAL / 16
    if ufunc in (np.sinh, np.cosh):
        return np.cosh(abs(x) + dx) * dx + 2 * ROUNDING * size
    return dx if ufunc in (np.negative, np.absolute) else dx + 2 * ROUNDING * size  # a slope of at most 1
