"""A bound on the tail of a series: a geometric one that starts with a bound on its first term."""

from functools import lru_cache
from itertools import zip_longest

import sympy as sp

from ...errors import NoAnswerError
from ..balls import sign_of
from ..formula import absolute, substitute
from ..functions import is_bounded
from ..printing import to_text
from ..whole_numbers import binomial
from .nodes import Indicator, Repeated, besseli, hyp1f1
from .ratios import TermRatio, is_polynomial, products, rises_with, slope_in


@lru_cache(maxsize=256)
def tail_bound(term: sp.Expr, j: sp.Symbol) -> sp.Expr:
    """At least the sum of |term| from j on, wherever it has a value."""
    return sp.Add(*(_of_product(product, j) for product in products(term, j)))


def _inverse(margin: sp.Expr) -> sp.Expr:
    """It has no value unless the margin is above 0."""
    return 1 / sp.Max(margin, 0, evaluate=False)


def _powers(polynomial: sp.Expr, j: sp.Symbol) -> list[sp.Expr]:
    """The sizes of its terms, from the highest."""
    return [absolute(c) * j**n for (n,), c in sp.Poly(polynomial, j).terms()]


def _without_kink(factor: sp.Expr, j: sp.Symbol) -> sp.Expr:
    """In place of a min, a max or an abs of polynomials, a polynomial that is at least as large for j >= 0."""
    if isinstance(factor, sp.Min | sp.Max | sp.Abs) and factor.has(j) and all(is_polynomial(a, j) for a in factor.args):
        return sp.Add(*(power for part in factor.args for power in _powers(part, j)))
    return factor


def _of_product(product: sp.Expr, j: sp.Symbol) -> sp.Expr:
    parts = TermRatio.of(sp.Mul(*(_without_kink(factor, j) for factor in sp.Mul.make_args(product))), j)
    size = absolute(parts.kernel) * sp.Add(*_powers(parts.polynomial, j))
    fall = absolute(parts.scale) * (1 + _inverse(j)) ** sp.degree(parts.polynomial, j)
    limit, lower = absolute(parts.scale), list(parts.lower)
    size *= sp.Mul(*(_has_value(margin) for factor in sp.Mul.make_args(product) for margin in _past_zeros(factor, j)))
    for factor in parts.others:
        base, power = factor.as_base_exp()
        count = int(power) if power.is_Integer else 0
        if count > 0 and (is_bounded(base) or isinstance(base, Indicator)):
            continue
        if count < 0 and is_polynomial(base, j):
            lead, *rest = _powers(base, j)
            size *= _inverse(lead - sp.Add(*rest)) ** -count * _has_value(j)
        elif count > 0 and isinstance(base, besseli) and rises_with(base, j):
            # Each term of its series falls by at least this much with the order.
            size, lower = size * absolute(factor), lower + [base.args[0] - j + 1] * count
            fall *= absolute(base.args[1] / 2) ** count
        elif count > 0 and isinstance(base, hyp1f1) and rises_with(base, j):
            a, b, x = base.args
            size *= sp.exp(count * absolute(x) * (1 + absolute(a - b) * _inverse(b)))
        elif j not in base.free_symbols and (bend := _bend(power, j)) is not None:  # a Gaussian
            size, limit = size * absolute(factor) * _has_value(1 - absolute(base) ** bend), sp.S.Zero
            fall *= absolute(base) ** sp.expand(substitute(power, {j: j + 1}) - power)
        else:
            raise NoAnswerError(f"the tail of the sum over {j.name} cannot be bounded: it holds {to_text(factor)}")
    if (excess := len(parts.upper) - len(lower)) >= 0:
        side = 1 if excess else sign_of(limit - 1) if limit.is_number else -1
        if side == 1 and not parts.others:
            raise NoAnswerError(f"the sum of {to_text(product)} over {j.name} diverges: its terms grow")
        if side != -1:
            raise NoAnswerError(
                f"the tail of the sum over {j.name} cannot be bounded: {to_text(product)} does not fall off "
                "geometrically, so it diverges or converges too slowly"
            )
    for a, b in zip_longest(parts.upper, lower):
        fall *= _inverse(j + b) if a is None else 1 + absolute(a - b) * _inverse(j + b)
    return size * _inverse(1 - fall)


def _past_zeros(factor: sp.Expr, j: sp.Symbol) -> list[sp.Expr]:
    """What is above 0 once the factor follows its ratio. Before that it may be 0, and yet come back."""
    base, power = factor.as_base_exp()
    if isinstance(base, Repeated):
        is_growing = base.join is sp.Mul and base.args[3:] and j in base.free_symbols
        return [base.args[3] - base.args[2] + 2] if is_growing else []
    if isinstance(base, besseli):
        return [base.args[0] + 1] * (j in base.args[0].free_symbols)
    lines = (
        [*base.args, base.args[0] - base.args[1]] if isinstance(base, binomial) else [base] * bool(power.is_negative)
    )
    return [line / slope - 1 for line in lines if (slope := slope_in(line, j))]


def _has_value(margin: sp.Expr) -> sp.Expr:
    """1 where the margin is above 0."""
    return sp.Mul(margin, _inverse(margin))


def _bend(exponent: sp.Expr, j: sp.Symbol) -> sp.Expr | None:
    return slope_in(sp.expand(substitute(exponent, {j: j + 1}) - exponent), j) if is_polynomial(exponent, j) else None
