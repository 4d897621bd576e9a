"""The top root of a polynomial."""

from typing import Any, TypeAlias

from flint import arb, arb_poly, ctx

Ball: TypeAlias = Any


def top_root_ball(*coefficients: Ball) -> Ball:
    """The largest real root, if it is simple and no complex root lies to its right, as for a Perron root.

    Newton's method then falls to it from the right. No root lies past a point whose Taylor coefficients are positive.
    """
    monic = [coefficient / coefficients[0] for coefficient in coefficients[1:]]
    if not all(coefficient.is_finite() for coefficient in monic):
        return arb("nan")
    if monic[-1].is_zero() and all(coefficient > 0 for coefficient in monic[:-1]):
        return arb(0)
    polynomial = arb_poly([*monic[::-1], 1])
    slope, x = polynomial.derivative(), 2 * max(abs(c).upper().root(k).upper() for k, c in enumerate(monic, 1))
    for _ in range(len(monic) * (ctx.prec + 200)):
        value = polynomial(x)
        if not (value > 0 and (lower := (x - value.mid() / slope(x).mid()).mid()) < x):
            break
        x = lower
    reach = (4 * abs(polynomial(x)).upper() / slope(x).lower() + abs(x) * arb(2) ** (4 - ctx.prec)).upper()
    low, high = (x - reach).lower(), (x + reach).upper()
    is_top = all(coefficient > 0 for coefficient in polynomial(arb_poly([high, 1])).coeffs())
    return low.union(high) if is_top and polynomial(low) < 0 else arb("nan")
