"""mpmath numbers that carry an estimate of their error, so that working precision can rise to cover cancellation.

This module imports only mpmath and the standard library, because exported functions hold a copy of it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath

GUARD_BITS = 24
MOST_EXTRA_BITS = 1 << 17


class Tracked:
    """A value whose absolute error is about 2**error. Each operation adds its own rounding, to first order."""

    __slots__ = ("error", "value")

    def __init__(self, value: Any, *errors: Any) -> None:
        self.value = value
        self.error = max((value.context.mag(value) - value.context.prec, *errors)) + 1

    @property
    def size(self) -> Any:
        """log2 of the largest value that it may have."""
        return max(self.value.context.mag(self.value), self.error)

    @property
    def good_bits(self) -> Any:
        return math.inf if self.error == -math.inf else self.value.context.mag(self.value) - self.error

    def __add__(self, other: "Tracked") -> "Tracked":
        return Tracked(self.value + other.value, self.error, other.error)

    def __mul__(self, other: "Tracked") -> "Tracked":
        return Tracked(self.value * other.value, self.error + other.size, other.error + self.size)

    def __rtruediv__(self, one: int) -> "Tracked":
        self.require(self.good_bits > 4)
        return Tracked(one / self.value, self.error - 2 * self.size + 2)

    @staticmethod
    def require(known: bool) -> None:
        if not known:
            raise FloatingPointError("too few correct bits are left for this operation")


def _erfc(context: Any, z: Any) -> Any:
    """mpmath's own erfc overflows past 1e154, where the asymptotic series needs only a few terms."""
    if z * z < context.prec:
        return context.erfc(z)
    if z < 0:
        return 2 - _erfc(context, -z)
    total, term, n = context.zero, context.one, 0
    while context.mag(term) > -context.prec:
        total, n = total + term, n + 1
        term *= (1 - 2 * n) / (2 * z * z)
    return context.exp(-z * z) * total / (z * context.sqrt(context.pi))


def _site_weight(context: Any, site: int, fall: int, rates: list[Any]) -> Any:
    """The weight of a site beside a wall, from the smallest roots of the walk's characteristic polynomial."""
    hops = {k - fall + (k >= fall): rate for k, rate in enumerate(rates) if k < fall or rate}
    terms = [
        sum(q * ((hop > k) - (k < 0)) for hop, q in hops.items() if (hop > k) != (k < 0))
        for k in range(-fall, max(hops))
    ]
    try:
        roots = sorted(context.polyroots(terms[::-1], maxsteps=400, extraprec=context.prec), key=abs)[: fall - 1]
        rows = context.matrix(
            [
                [sum(q * (u ** (s + hop) - u**s) for hop, q in hops.items() if s + hop < 0) for s in range(fall)]
                for u in roots
            ]
        )
        return context.re(context.lu_solve(rows[:, 1:], -rows[:, 0])[site - 1])
    except (ZeroDivisionError, ValueError, context.NoConvergence):
        raise FloatingPointError("the weights of the sites beside the wall were not found") from None


def arithmetic(context: Any) -> dict[str, Any]:
    """The functions that a compiled formula calls, in this mpmath context."""

    def sqrt(x: Tracked) -> Tracked:
        x.require(x.good_bits > 4 and x.value >= 0)
        return Tracked(context.sqrt(x.value), x.error - x.size // 2 if x.value else -math.inf)

    def exp(x: Tracked) -> Tracked:
        x.require(x.error < 0)
        value = context.exp(x.value)
        return Tracked(value, context.mag(value) + x.error)

    def log(x: Tracked) -> Tracked:
        x.require(x.good_bits > 4 and x.value > 0)
        return Tracked(context.log(x.value), 1 - x.good_bits)

    def erfc(x: Tracked) -> Tracked:
        x.require(x.error + 2 * max(x.size, 0) < 0)
        value = _erfc(context, x.value)
        return Tracked(value, context.mag(value) + x.error + (max(x.size, 0) + 2 if x.value > 0 else 0))

    def site_weight(site: Tracked, fall: Tracked, *rates: Tracked) -> Tracked:
        """Its error is what moving each rate by its own error does."""
        weight = partial(_site_weight, context, int(site.value), int(fall.value))
        value = weight([rate.value for rate in rates])
        moved = weight(
            [x.value and x.value + (-1) ** k * context.ldexp(k + 1, int(x.error)) for k, x in enumerate(rates)]
        )
        return Tracked(value, context.mag(moved - value) + 8)

    def gentle(function: Callable[..., Any]) -> Callable[..., Tracked]:
        """For a function whose slope is at most about 1."""
        return lambda *xs: Tracked(function(*(x.value for x in xs)), *(x.error for x in xs))

    slow = {"erf": context.erf, "sin": context.sin, "cos": context.cos, "Abs": abs, "Min": min, "Max": max}
    return {
        **{name: gentle(function) for name, function in slow.items()},
        "rational": lambda top, bottom: Tracked(context.mpf(top) / bottom),
        "pi": lambda: Tracked(+context.pi),
        "power": lambda base, exponent: exp(exponent * log(base)),
        "sqrt": sqrt,
        "exp": exp,
        "log": log,
        "erfc": erfc,
        "site_weight": site_weight,
    }


def raise_precision(
    compute: Callable[[dict[str, Any]], Tracked], digits: int, most: int = MOST_EXTRA_BITS
) -> tuple[Any, Any]:
    """Run `compute(arithmetic)` until `digits` digits are left. Gives the value and an estimate of its error."""
    # A context of our own: the caller's precision is neither read nor changed.
    context = mpmath.MPContext()
    functions, wanted, extra = arithmetic(context), math.ceil(digits * math.log2(10)) + GUARD_BITS, 64
    while extra <= most:
        context.prec = wanted + extra
        try:
            result = compute(functions)
            if result.good_bits >= wanted:
                error = context.ldexp(1, int(result.error)) if result.value else context.zero
                return mpmath.make_mpf(result.value._mpf_), mpmath.make_mpf(error._mpf_)
        except FloatingPointError:
            pass
        extra *= 2
    raise ArithmeticError("the formula cancels beyond the limit of working precision, or has no value here")
