"""The invariant measure, on its first sites, of a walk on 0, 1, 2, ... that skips each hop which would end below 0.

Let the longest hop down be f sites. The powers u**site are harmonic in the bulk at the roots of a polynomial, and the
f - 1 smallest of these lie inside the unit circle. The mean of such a power cannot change, so neither can the part of
it that the skipped hops would have changed. Those are f - 1 linear conditions on the weights of the first f sites.
With a drift towards 0 the weights are the stationary law's. They are analytic in the rates, through zero drift too.
"""

from collections.abc import Mapping
from typing import Any

from flint import acb_mat, acb_poly, arb, ctx

Hops = Mapping[int, Any]  # the rate of each hop, in sites; those of no common factor


def characteristic(hops: Hops) -> list[Any]:
    """The coefficients of u**f * sum(rate * (u**hop - 1))/(u - 1), from the constant term up."""
    down = [-sum(rate for hop, rate in hops.items() if hop <= k) for k in range(min(hops), 0)]
    return down + [sum(rate for hop, rate in hops.items() if hop > k) for k in range(max(hops))]


def skipped(hops: Hops, site: int, u: Any) -> Any:
    """What the hops that are skipped at a site would add to u**site, times u**f."""
    fall = -min(hops)
    return sum(rate * (u ** (fall + site + hop) - u ** (fall + site)) for hop, rate in hops.items() if site + hop < 0)


def site_weight_ball(site: Any, fall: Any, *rates: Any) -> Any:
    """`site_weight` of balls. It is not finite where the roots cannot be told apart."""
    site, fall = int(site.unique_fmpz()), int(fall.unique_fmpz())
    hops = {k - fall + (k >= fall): rate for k, rate in enumerate(rates) if k < fall or not rate.is_zero()}
    try:
        roots = acb_poly(characteristic(hops)).roots(tol=arb(2) ** (20 - ctx.prec), maxprec=4 * ctx.prec)
        roots.sort(key=lambda u: abs(u).mid())
        inner = roots[: fall - 1]
        if len(inner) < fall - 1 or not all(abs(u) < abs(other) for u in inner for other in roots[fall - 1 :]):
            return arb("nan")
        rows = acb_mat([[skipped(hops, s, u) for s in range(1, fall)] for u in inner])
        return rows.solve(acb_mat([[-skipped(hops, 0, u)] for u in inner]))[site - 1, 0].real
    except (ValueError, ZeroDivisionError):
        return arb("nan")
