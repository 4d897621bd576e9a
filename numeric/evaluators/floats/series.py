"""Sums, products and the functions that are made of them, on Estimates. Exported modules hold a copy of this file."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .estimate import ROUNDING, Estimate, error_of, value_of

LONGEST_SERIES = 5_000


def _chosen(mask: Any, first: Any, second: Any) -> Estimate:
    return Estimate(*(np.where(mask, part(first), part(second)) for part in (value_of, error_of)))


def _rounded_off(count: Any) -> Any:
    """A whole number without the rounding of the sum that made it. Any other is nan."""
    whole = np.rint(value_of(count))
    return np.where(abs(value_of(count) - whole) <= np.minimum(error_of(count), 1e-6), whole, math.nan)


def at_least(a: Any, b: Any) -> Estimate:
    gap, doubt = value_of(a) - value_of(b), error_of(a) + error_of(b)
    return Estimate(np.where((abs(gap) > doubt) | (doubt == 0), 1.0 * (gap >= 0), math.nan))


def repeated(is_sum: bool, term: Callable[[Any], Any], first: Any, last: Any) -> Estimate:
    """A sum or a product. In place of a last index, a series has a bound on its tail. It is nan if it is too long."""
    tail, index = last if callable(last) else None, _rounded_off(first)
    total, end = Estimate(float(not is_sum)), math.inf if tail else _rounded_off(last)
    done = index > end
    for count in range(LONGEST_SERIES):
        if tail and count % 4 == 0:
            rest = tail(Estimate(index))
            rest = (value_of(rest) + error_of(rest)) * (1.0 if is_sum else 2 * abs(total.value))
            is_small = ~done & (rest <= ROUNDING * abs(total.value))
            total, done = Estimate(total.value, total.error + np.where(is_small, rest, 0.0)), done | is_small
        if np.all(done | np.isnan(total.value + index + end)):
            break
        value = term(Estimate(index))
        total, index = _chosen(done, total, total + value if is_sum else total * value), index + 1
        done = done | (index > end)
    return _chosen(done, total, math.nan)


def factorial(count: Any) -> Any:
    return special.gamma(Estimate(np.where((whole := _rounded_off(count)) >= 0, whole + 1, math.nan)))


def binomial(top: Any, count: Any) -> Estimate:
    return _chosen(value_of(count) < -0.5, 0.0, repeated(False, lambda k: (top - k + 1) / k, 1, count))


def _hypergeometric(upper: list[Any], lower: Any, x: Any) -> Estimate:
    """By its series, since SciPy's own give no sign of it when they lose digits."""
    total = term = Estimate(1.0)
    sizes, low = [abs(value_of(a)) for a in upper], value_of(lower)
    for n in range(LONGEST_SERIES):
        term = term * math.prod(a + n for a in upper) * x / ((lower + n) * (n + 1))
        fall = (
            abs(value_of(x))
            * (1 + (sizes[0] + abs(low)) / (low + n))
            * ((1 + sizes[1] / (n + 1)) if sizes[1:] else 1 / (n + 1))
        )
        rest = np.where((low + n > 0) & (fall < 1), (abs(term.value) + term.error) / (1 - fall), math.inf)
        if np.all(done := (rest <= ROUNDING * abs(total.value)) | ~np.isfinite(total.value)):
            break
        total = total + term
    done = done & ~(_rounded_off(lower) <= 0)
    return _chosen(done, Estimate(total.value, total.error + rest), math.nan)


def hyp1f1(a: Any, b: Any, x: Any) -> Any:
    """Below 0, Kummer's transformation keeps the terms from cancelling."""
    turned = value_of(x) < 0
    return np.exp(_chosen(turned, x, 0.0)) * _hypergeometric([_chosen(turned, b - a, a)], b, abs(x))


def hyp2f1(a: Any, b: Any, c: Any, x: Any) -> Any:
    """Below 0, Pfaff's transformation brings the variable between 0 and 1."""
    turned = value_of(x) < 0
    series = _hypergeometric([a, _chosen(turned, c - b, b)], c, _chosen(turned, x / (x - 1), x))
    return _chosen(turned, (1 - x) ** -a, 1.0) * series
