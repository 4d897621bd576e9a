"""Sums of polynomials times powers, in closed form."""

import sympy as sp

from ...algebra import Region, collected, to_text
from ...errors import NoAnswerError

_LONGEST = 50_000  # sites; exact powers have about as many digits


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
