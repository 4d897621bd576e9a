"""mpmath numbers that carry an estimate of their error, so that working precision can rise to cover cancellation.

Exported functions hold a copy of this module, so it may use only mpmath, the standard library and `portable_source`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeGuard

import mpmath

from hopdrift._derive.algebra import (
    GENTLE,
    MOST_TERMS,
    characteristic,
    is_inner_factor,
    newton_equations,
    weight_equations,
)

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


class _Given(Tracked):
    """A rational input, whose exact value decides a whole part."""

    __slots__ = ("ratio",)

    def __init__(self, context: Any, top: int, bottom: int) -> None:
        super().__init__(context.mpf(top) / bottom)
        self.ratio = top, bottom

    def __add__(self, other: Tracked) -> Tracked:
        if _is_whole(self) and _is_whole(other):
            return _Given(self.value.context, self.ratio[0] + other.ratio[0], 1)
        return super().__add__(other)

    def __mul__(self, other: Tracked) -> Tracked:
        if _is_whole(self) and _is_whole(other):
            return _Given(self.value.context, self.ratio[0] * other.ratio[0], 1)
        return super().__mul__(other)


def _is_whole(x: Tracked) -> TypeGuard[_Given]:
    """Such numbers stay exact under sums and products, as an index must."""
    return isinstance(x, _Given) and x.ratio[1] == 1 and abs(x.ratio[0]) < 2**62


def _at_least(context: Any, a: Tracked, b: Tracked) -> Tracked:
    if isinstance(a, _Given) and isinstance(b, _Given):
        return _Given(context, int(a.ratio[0] * b.ratio[1] >= b.ratio[0] * a.ratio[1]), 1)
    a.require((gap := a + b * _Given(context, -1, 1)).good_bits > 4)
    return _Given(context, int(gap.value >= 0), 1)


def _special(context: Any, function: Callable[..., Any], *given: Tracked) -> Tracked:
    """Its error is what moving each argument by its own error does."""
    values, errors = [x.value for x in given], []
    if len(given) > 2 and values[-2] < 0.5:  # a lower parameter, which must be off its poles
        Tracked.require(context.mag(values[-2] - context.nint(values[-2])) > given[-2].error + 4)
    try:
        value = function(*values)
        with context.workprec(context.prec + 32):
            for i, x in ((i, x) for i, x in enumerate(given) if x.error != -math.inf and not _is_whole(x)):
                moved = function(*values[:i], x.value + context.ldexp(1, int(x.error)), *values[i + 1 :])
                errors.append(context.mag(moved - value) + 2)
    except (ValueError, ZeroDivisionError, context.NoConvergence):
        raise FloatingPointError("a special function has no value here") from None
    Tracked.require(context.isfinite(value) and not context.im(value))
    return Tracked(context.re(value), *errors)


def _repeated(context: Any, is_sum: bool, term: Callable[[Tracked], Tracked], first: Tracked, last: Any) -> Tracked:
    """A sum or a product. In place of a last index, a series has a bound on its tail."""
    total: Tracked = _Given(context, int(not is_sum), 1)
    low, tail = _count(context, first), last if callable(last) else None
    for index in range(low, low + MOST_TERMS + 1):
        if tail is None and index > _count(context, last):
            return total
        with suppress(ArithmeticError):  # the bound has no value yet
            if tail and (index - low) % 8 == 0:
                rest = tail(_Given(context, index, 1)).size + (0 if is_sum else total.size + 1)
                if rest <= total.error and (is_sum or rest < total.size):
                    return Tracked(total.value, total.error, rest)
        value = term(_Given(context, index, 1))
        total = _joined(total, value) if is_sum else total * value
    raise ArithmeticError(f"a sum diverges, or needs more than {MOST_TERMS:,} terms")


def _joined(total: Tracked, term: Tracked) -> Tracked:
    """The errors of many terms add up. Doubling at each term, as `+` does, would lose a bit for each."""
    found = Tracked(total.value + term.value)
    parts = (total.error, term.error, found.error)
    if (largest := max(parts)) != -math.inf:
        found.error = largest + math.log2(sum(2.0 ** float(part - largest) for part in parts))
    return found


def _floor(context: Any, top: Tracked, bottom: Tracked) -> Tracked:
    if isinstance(top, _Given) and isinstance(bottom, _Given):
        return _Given(context, top.ratio[0] * bottom.ratio[1] // (top.ratio[1] * bottom.ratio[0]), 1)
    x = top * (1 / bottom)
    x.require(context.mag(x.value - context.nint(x.value)) > x.error + 4)
    return _Given(context, int(context.floor(x.value)), 1)


def _count(context: Any, x: Tracked) -> int:
    x.require(x.error < -32 and context.mag(x.value - context.nint(x.value)) <= x.error + 4)
    return int(context.nint(x.value))


def _binomial(context: Any, top: Tracked, count: int) -> Tracked:
    product: Tracked = _Given(context, int(count >= 0), math.factorial(max(count, 0)))
    for k in range(count):
        product *= top + _Given(context, -k, 1)
    return product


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


def _site_weight(context: Any, site: int, fall: int, rates: list[Tracked]) -> Tracked:
    """The weight of a site beside a wall. Its error is what moving each rate by its own error does."""
    if rates[0].good_bits < 4 or not rates[0].value:  # the longest hop down is not made
        if site == fall - 1:  # so this weight multiplies rates that are 0, as far as can be told
            return Tracked(context.zero, context.prec // 2)
        rest = _site_weight(context, site, fall - 1, rates[1:])
        return Tracked(rest.value, rest.error, rates[0].error + context.prec // 2)
    hops = {k - fall + (k >= fall): rate.value for k, rate in enumerate(rates)}

    def solution(columns: list[list[Any]]) -> Any:
        return context.lu_solve(context.matrix(columns[:-1]).T, context.matrix(columns[-1]))

    def corrected(hops: dict[int, Any], inner: list[Any]) -> tuple[list[Any], Any]:
        steps = solution(newton_equations(hops, inner))
        return [term + steps[k] for k, term in enumerate(inner)], context.norm(steps)

    try:
        reverse = characteristic(hops)  # whose roots are the inverses, so that a leading 0 does no harm
        with context.workprec(min(context.prec, 2048) // 2):
            while not reverse[-1]:
                reverse.pop()
            inverses = context.polyroots(reverse, maxsteps=4 * context.prec, extraprec=3 * context.prec, cleanup=False)
        inner = [context.one]
        for inverse in sorted(inverses, key=abs, reverse=True)[: fall - 1]:
            inner = [low - high / inverse for low, high in zip([0, *inner], [*inner, 0], strict=True)]
        inner, step = [context.re(term) for term in inner[:-1]], 0
        for _ in range(context.prec.bit_length()):
            inner, step = corrected(hops, inner)
        margin = context.ldexp(1, -context.prec // 2)
        Tracked.require(len(inner) == fall - 1 and step < margin**1.5 and is_inner_factor(inner, margin))
        weights, errors = solution(weight_equations(hops, inner)), []
        with context.workprec(2 * context.prec):  # so that the differences hold the rounding error too
            for hop, rate in zip(hops, rates, strict=True):
                if rate.error != -math.inf:
                    moved = {**hops, hop: rate.value + context.ldexp(1, int(rate.error))}
                    found = solution(weight_equations(moved, corrected(moved, inner)[0]))
                    errors.append(abs(found[site - 1] - weights[site - 1]))
        # The weight of site 0 is 1, and a much smaller one may be lost beside it at both precisions.
        return Tracked(weights[site - 1], context.mag(sum(errors)) + 8, -context.prec)
    except (ZeroDivisionError, TypeError, context.NoConvergence):  # mpmath's TypeError is a column of zeros
        raise FloatingPointError("the weights of the sites beside the wall were not found") from None


def _real_root(context: Any, index: int, terms: list[Tracked]) -> Tracked:
    """A polynomial's real root, counted from 1 on the left. Its error is the residual over the slope."""
    values, apart = [term.value for term in terms], context.ldexp(1, -context.prec // 4)
    try:
        roots = context.polyroots(values, maxsteps=4 * context.prec, extraprec=context.prec)
    except context.NoConvergence:
        raise FloatingPointError("the roots of a polynomial were not found") from None
    real = sorted(context.re(z) for z in roots if abs(context.im(z)) < apart / 2)
    Tracked.require(
        len(real) >= index and all(abs(z - other) > apart for k, z in enumerate(roots) for other in roots[:k])
    )
    residual, place = terms[0], Tracked(real[index - 1])
    for term in terms[1:]:
        residual = residual * place + term
    return Tracked(place.value, residual.size - context.mag(context.polyval(values, place.value, True)[1]) + 2)


def _top_root(context: Any, *terms: Tracked) -> Tracked:
    """By Newton's method from the right. Its error is the residual over the slope."""
    values = [term.value / terms[0].value for term in terms]
    x = 2 * max(context.root(abs(value), k) for k, value in enumerate(values[1:], 1))
    for _ in range(len(values) * (context.prec + 200)):
        value, slope = context.polyval(values, x, True)
        Tracked.require(slope > 0)
        if not x - value / slope < x:
            break
        x -= value / slope
    residual = terms[0]
    for term in terms[1:]:
        residual = residual * Tracked(x) + term
    return Tracked(x, residual.size - context.mag(slope * terms[0].value) + 2)


def _supremum(context: Any, term: Callable[[Tracked], Tracked]) -> Tracked:
    """Of a concave function, by golden sections about 0. Where it has no value it counts as -inf."""

    def at(x: Any) -> Any:
        with suppress(FloatingPointError):
            return term(Tracked(x)).value
        return -context.inf

    ends, share = [-context.one, context.one], (3 - context.sqrt(5)) / 2
    for side in (0, 1):
        while -context.inf < at(ends[side]) >= at(ends[side] / 2):
            if abs(ends[side]) > 2**12:
                raise ArithmeticError("the supremum was not found: it may be infinite, or be reached only in a limit")
            ends[side] *= 2
    x, best = context.zero, at(context.zero)
    for _ in range(context.prec):
        side = int(ends[1] - x > x - ends[0])
        if (value := at(trial := x + share * (ends[side] - x))) > best:
            ends[1 - side], x, best = x, trial, value
        else:
            ends[side] = trial
    found = term(Tracked(x))
    return Tracked(found.value, found.error + 4, *(context.mag(term(Tracked(end)).value - best) + 2 for end in ends))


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

    def gentle(function: Callable[..., Any]) -> Callable[..., Tracked]:
        """For a function whose slope is at most about 1."""
        return lambda *xs: Tracked(function(*(x.value for x in xs)), *(x.error for x in xs))

    def hyperbolic(function: Callable[..., Any], x: Tracked) -> Tracked:
        x.require(x.error < 0)
        return Tracked(function(x.value), context.mag(context.cosh(x.value)) + x.error + 1)

    def factorial(count: Tracked) -> Tracked:
        count.require((whole := _count(context, count)) >= 0)
        return _Given(context, math.factorial(whole), 1)

    def power(base: Tracked, exponent: Tracked) -> Tracked:
        if not _is_whole(exponent) or base.value > 0:
            return exp(exponent * log(base))
        if (count := exponent.ratio[0]) <= 0:
            return 1 / power(base, _Given(context, -count, 1)) if count else _Given(context, 1, 1)
        half = power(base, _Given(context, count // 2, 1))
        return half * half * base if count % 2 else half * half

    specials = {"Gamma": context.gamma, "besseli": context.besseli, "hyp1f1": context.hyp1f1, "hyp2f1": context.hyp2f1}
    slow: dict[str, Any] = {name: getattr(context, name) for name in GENTLE} | {"Abs": abs, "Min": min, "Max": max}
    return {
        **{name: gentle(function) for name, function in slow.items()},
        "rational": lambda top, bottom: _Given(context, top, bottom),
        "floor": lambda top, bottom: _floor(context, top, bottom),
        "factorial": factorial,
        "binomial": lambda top, count: _binomial(context, top, _count(context, count)),
        "pi": lambda: Tracked(+context.pi),
        "power": power,
        **{name: partial(_special, context, function) for name, function in specials.items()},
        "at_least": partial(_at_least, context),
        "SumOver": partial(_repeated, context, True),
        "ProductOver": partial(_repeated, context, False),
        "top_root": partial(_top_root, context),
        "supremum": partial(_supremum, context),
        "sqrt": sqrt,
        "exp": exp,
        "log": log,
        "erfc": erfc,
        "sinh": lambda x: hyperbolic(context.sinh, x),
        "cosh": lambda x: hyperbolic(context.cosh, x),
        "root": lambda index, *terms: _real_root(context, int(index.value), list(terms)),
        "site_weight": lambda site, fall, *rates: _site_weight(context, int(site.value), int(fall.value), list(rates)),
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
