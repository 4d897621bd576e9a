"""Sums and products of one formula, in closed form: geometric and hypergeometric series, and Gamma functions."""

import math

import sympy as sp

from ...errors import NoAnswerError
from ..formula import substitute
from ..functions import is_bounded
from ..normal_form import collected, is_zero
from ..printing import to_text
from ..whole_numbers import factorial
from .cells import Polytope
from .nodes import MOST_WRITTEN_OUT, Gamma, besseli, hyp1f1, hyp2f1
from .ratios import TermRatio, is_polynomial, linear_parts, products, rises_with, rising, slope_in
from .repeated import ProductOver, SumOver


class DivergenceError(NoAnswerError):
    """A series is not known to converge. It does if `margin` is above 0, where there is one."""

    margin: sp.Expr | None = None


def antidifference(term: sp.Expr, ratio: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """The polynomial Q with ratio*Q(n + 1) - Q(n) = term, so that Q(n) ratio^n sums term*ratio^n."""
    if not term.is_polynomial(n):
        raise NoAnswerError("its sums are not geometric or polynomial")
    left, found, rise = sp.Poly(term, n).all_coeffs()[::-1], sp.S.Zero, int(ratio == 1)
    for k in reversed(range(len(left))):
        weight = collected(left[k] / (k + 1 if rise else ratio - 1))
        found += weight * n ** (k + rise)
        for j in range(k):
            left[j] -= weight * ratio * sp.binomial(k + rise, j)
    return found


def closed_product(term: sp.Expr, j: sp.Symbol, first: sp.Expr, last: sp.Expr, cell: Polytope) -> sp.Expr:
    """For last >= first - 1. One without end stays as it is, and is proved to converge."""
    if last == sp.oo:
        for excess in products(term - 1, j):
            _require_convergence(TermRatio.of(excess, j), cell)
        return ProductOver(term, j, first)
    count, scale, found, rest = sp.expand(last - first + 1), sp.S.One, sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if j not in base.free_symbols and j in power.free_symbols and is_polynomial(power, j):
            found *= base ** sp.expand(closed_sum(power, j, first, last, cell))
        elif (parts := linear_parts(factor, j)) is None:
            rest *= factor
        else:
            scale *= parts[0]
            for offset, times in parts[1]:
                low, high = sp.expand(first + offset), sp.expand(last + offset)
                if cell.sign(low) == 1 or (cell.is_whole(low) and cell.is_met(low, strict=True)):
                    found *= (_gamma(high + 1, cell) / _gamma(low, cell)) ** times
                elif cell.sign(high) == -1 or (cell.is_whole(high) and cell.is_met(-high, strict=True)):
                    scale, found = (
                        scale * (-1) ** abs(times),
                        found * (_gamma(1 - low, cell) / _gamma(-high, cell)) ** times,
                    )
                elif cell.is_whole(low):
                    return sp.S.Zero if times > 0 else sp.nan
                else:
                    rest *= (j + offset) ** times
    return found * sp.factor(scale) ** count * ProductOver(rest, j, first, last)


def _gamma(x: sp.Expr, cell: Polytope) -> sp.Expr:
    return factorial(x - 1) if cell.is_whole(x) else Gamma(x)


def closed_sum(term: sp.Expr, j: sp.Symbol, first: sp.Expr, last: sp.Expr, cell: Polytope) -> sp.Expr:
    """For last >= first - 1. What has no closed form stays a sum, and one without end is proved to converge."""
    if first == -sp.oo:
        top = sp.S.NegativeOne if last == sp.oo else last
        upwards = closed_sum(term, j, sp.S.Zero, last, cell) if last == sp.oo else 0
        return upwards + closed_sum(substitute(term, {j: -j}), j, -top, sp.oo, cell)
    if (count := sp.expand(last - first)).is_Integer and count < MOST_WRITTEN_OUT:
        return SumOver(term, j, first, last)
    closed = [(product, _closed(TermRatio.of(product, j), first, last, cell)) for product in products(term, j)]
    return sp.Add(
        *(
            _kept(product, j, first, last) if value is None or value.has(sp.nan, sp.zoo) else value
            for product, value in closed
        )
    )


def _kept(product: sp.Expr, j: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
    """With the constant factors in front, and from the end that leaves fewer symbols inside."""

    def apart(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        outside, inside = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(term):
            base, power = factor.as_base_exp()
            if j in factor.free_symbols and (j in base.free_symbols or not (slope := slope_in(power, j))):
                inside *= factor
            elif j in factor.free_symbols:
                outside, inside = outside * base ** substitute(power, {j: sp.S.Zero}), inside * base ** (slope * j)
            else:
                outside *= factor
        return outside, inside

    ways = [product, *([] if last == sp.oo else [substitute(product, {j: first + last - j})])]
    outside, inside = min(map(apart, ways), key=lambda way: len(way[1].free_symbols))
    return outside * SumOver.over(inside, j, first, last)


def _require_convergence(parts: TermRatio, cell: Polytope) -> None:
    j, excess, margin = parts.index, len(parts.upper) - len(parts.lower), None
    for base, power in (factor.as_base_exp() for factor in parts.others):
        is_rising = isinstance(base, besseli | hyp1f1) and rises_with(base, j)
        if not (power.is_Integer and (is_polynomial(base, j) or (power > 0 and (is_rising or is_bounded(base))))):
            raise DivergenceError(
                f"the tail of the sum over {j.name} cannot be bounded: it holds {to_text(base**power)}"
            )
        excess -= power if base.func is besseli else 0
    if excess == 0 and is_zero(parts.scale - 1) and parts.is_exact and not parts.others:  # the terms fall as a power
        margin = sp.Add(*parts.lower) - sp.Add(*parts.upper) - 1 - sp.degree(parts.polynomial, j)
    elif excess == 0:
        margin = 1 - parts.scale * (cell.sign(parts.scale, False) or parts.scale)
    if excess < 0 or (margin is not None and cell.sign(margin := sp.factor(margin)) == 1):
        return
    if margin is None or cell.sign(margin, False) == -1:
        raise DivergenceError(f"the sum over {j.name} diverges")
    margin = sp.Mul(*(cell.sign(factor) or factor for factor in sp.Mul.make_args(margin)))
    error = DivergenceError(f"the sum over {j.name} is known to converge only where {to_text(margin)} > 0")
    error.margin = margin
    raise error


def _closed(parts: TermRatio, first: sp.Expr, last: sp.Expr, cell: Polytope) -> sp.Expr | None:
    j, z = parts.index, sp.S.One if is_zero(parts.scale - 1) else sp.factor(parts.scale)
    if last == sp.oo:
        _require_convergence(parts, cell)
    if not parts.is_exact:
        return None
    if parts.upper or parts.lower or parts.others:
        return _hypergeometric(parts, z, first, last, cell)
    if z != 1 and z.has(*cell.wholes) and not cell.sign(z - 1):
        return None
    total, beyond = antidifference(parts.polynomial, z, j), last + 1
    end = 0 if last == sp.oo else substitute(total, {j: beyond}) * z ** sp.expand(beyond - first)
    return substitute(parts.kernel, {j: first}) * (end - substitute(total, {j: first}))


def _hypergeometric(parts: TermRatio, z: sp.Expr, first: sp.Expr, last: sp.Expr, cell: Polytope) -> sp.Expr | None:
    """The whole series, from where its terms begin to where they end, less the terms that the range leaves out."""
    j = parts.index
    varying = sp.Mul(*(f for f in sp.Mul.make_args(parts.kernel) if j in f.as_base_exp()[0].free_symbols))

    def reaches(site: sp.Expr, gap: sp.Expr) -> bool:
        is_short = gap < MOST_WRITTEN_OUT if (gap := sp.expand(gap)).is_number else last == sp.oo
        has_value = gap == 0 or (not varying.has(ProductOver) and cell.sign(substitute(varying, {j: site})))
        return bool(cell.is_whole(gap) and cell.implies(gap) and is_short and has_value)

    starts = sorted((1 - b for b in parts.lower if reaches(1 - b, first - 1 + b)), key=lambda site: site != first)
    start = starts[0] if starts else first
    end = last if last == sp.oo else next((-a for a in parts.upper if reaches(-a, -a - last)), None)
    upper, lower = ([sp.expand(x + start) for x in own] for own in (parts.upper, parts.lower))
    if end is None or (not starts and (len(lower) != 1 or not first.is_number or abs(first) > MOST_WRITTEN_OUT)):
        return None
    upper, lower = (upper, lower[: lower.index(1)] + lower[lower.index(1) + 1 :]) if starts else ([*upper, 1], lower)
    if not all(cell.sign(b) == 1 or (end != sp.oo and cell.sign(b + end - start - 1) == -1) for b in lower):
        return None
    if end != sp.oo and not cell.is_met(end - start):
        return None
    # Newton's series in falling powers. Each shifts all the parameters by its order.
    polynomial, total = substitute(parts.polynomial, {j: j + start}), sp.S.Zero
    for k in range(max(sp.degree(polynomial, j), 0) + 1):
        own = [[x + k for x in side] for side in (upper, lower)]
        series = (
            _taylor(own[0], own[1], z, parts, start + k)
            if parts.others
            else _series(own[0], own[1], z, end - start - k, cell)
        )
        if series is None or (parts.others and end != sp.oo):
            return None
        weight = sp.Mul(z**k, *(rising(sp.S(a), k) for a in upper), *(1 / rising(b, k) for b in lower))
        total += sp.factor(polynomial.xreplace({j: sp.S.Zero})) * weight * series / math.factorial(k)
        polynomial = sp.expand(polynomial.xreplace({j: j + 1}) - polynomial)
    term = sp.Mul(parts.polynomial, parts.kernel, *parts.others)
    left_out = [(start, first - 1), *[(last + 1, end)] * (end != last)]
    return substitute(parts.kernel, {j: start}) * total - sp.Add(*(_kept(term, j, *ends) for ends in left_out))


def _series(upper: list[sp.Expr], lower: list[sp.Expr], z: sp.Expr, last: sp.Expr, cell: Polytope) -> sp.Expr | None:
    """The hypergeometric series, which ends at the term `last`."""
    shape = len(upper), len(lower)
    if shape == (0, 0) or (shape == (1, 0) and z != 1):
        return sp.factor(1 - z) ** -upper[0] if upper else sp.exp(z)
    if shape == (2, 1) and z == 1:
        (a, b), (c,) = sorted(upper, key=lambda a: sp.expand(a + last) != 0), lower
        if last == sp.oo:  # Gauss
            is_regular = cell.sign(c - a) == cell.sign(c - b) == 1
            return Gamma(c) * Gamma(c - a - b) / Gamma(c - a) / Gamma(c - b) if is_regular else None
        i = sp.Dummy("i", real=True)  # Chu and Vandermonde
        return closed_product((c - b + i) / (c + i), i, sp.S.Zero, last - 1, cell) if cell.is_met(last) else sp.S.Zero
    if last == sp.oo and shape == (0, 1) and cell.sign(z) == 1:
        return Gamma(lower[0]) * z ** ((1 - lower[0]) / 2) * besseli(lower[0] - 1, 2 * sp.sqrt(z))
    if last == sp.oo and shape == (2, 1) and upper[0].is_Integer and upper[0] == upper[1] == lower[0] - 1 > 0:
        x, order = sp.Dummy(real=True), int(upper[0]) - 1  # a derivative of the logarithm's series
        return substitute((-sp.log(1 - x) / x).diff(x, order), {x: z}) * (order + 1) / math.factorial(order)
    if last == sp.oo and shape in ((1, 1), (2, 1)):
        return (hyp1f1 if shape == (1, 1) else hyp2f1)(*upper, *lower, z)
    return None


def _taylor(upper: list[sp.Expr], lower: list[sp.Expr], z: sp.Expr, parts: TermRatio, start: sp.Expr) -> sp.Expr | None:
    """The terms of Taylor's series of a confluent hypergeometric function add up to its value further on."""
    call, *more = parts.others
    if more or call.func is not hyp1f1 or not rises_with(call, parts.index) or not len(upper) == len(lower) == 1:
        return None
    a, b, x = (substitute(part, {parts.index: start}) for part in call.args)
    return hyp1f1(a, b, collected(x + z)) if is_zero(a - upper[0]) and is_zero(b - lower[0]) else None
