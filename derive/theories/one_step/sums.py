"""Sums of polynomials times powers, in closed form."""

import sympy as sp

from ...algebra import Region, collected, to_text
from ...errors import NoAnswerError

_LONGEST = 50_000  # sites; exact powers have about as many digits


def antidifference(term: sp.Expr, ratio: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """The polynomial Q with ratio*Q(n + 1) - Q(n) = term, so that Q(n) ratio^n sums term*ratio^n."""
    if not term.is_polynomial(n):
        raise NoAnswerError("its sums are not geometric or polynomial")
    polynomial = sp.Poly(term, n)
    left, found, rise = polynomial.all_coeffs()[::-1], sp.S.Zero, int(ratio == 1)
    for k in reversed(range(len(left))):
        weight = collected(left[k] / (k + 1 if rise else ratio - 1))
        found += weight * n ** (k + rise)
        for j in range(k):
            left[j] -= weight * ratio * sp.binomial(k + rise, j)
    return found


def power(base: sp.Expr, count: sp.Expr) -> sp.Expr:
    if count.is_number and abs(count) > _LONGEST and base != 1:
        raise NoAnswerError(f"the process has more than {_LONGEST:,} sites")
    return base**count


def side_of_one(ratio: sp.Expr, region: Region) -> int:
    """The sign of ratio - 1, on which the answer's form turns where the sites have no end."""
    if ratio == 1:
        return 0
    if (sign := region.strict_sign(collected(ratio - 1))) is None:
        raise NoAnswerError(f"the answer depends on whether {to_text(ratio)} is below 1. Settle that with `assume`")
    return sign
