"""The counting statistics beside one wall, where the rates are constant.

Tilted paths either leave the wall for good, or stay bound to it. The first grow at the least of the bulk's eigenvalue
over fields u >= 0 on the gap. The second grow at the pole of the wall's Green function, if there is one. The scgf is
the larger. A window of states would miss the first, however wide it is.
"""

import itertools
from collections import defaultdict

import sympy as sp
from flint import acb_poly, arb, ctx

from ...algebra import Ball, Region, enclose, supremum_ball, to_text
from ...errors import NoAnswerError
from ...model import dot, linear_form
from ..levels import Walk
from .perron import perron_ball


class TiltedGap:
    """For a walk and an observable in numbers."""

    def __init__(self, walk: Walk, observable: sp.Expr) -> None:
        if walk.origin:
            raise NoAnswerError(f"rare paths feel both {to_text(walk.origin.written)} and {to_text(walk.wall.written)}")
        if (form := linear_form(observable, walk.model.state)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the variables and counts")
        self.fall, self.rise, self.discrete = walk.fall, walk.rise, walk.model.clock == "discrete"
        self.jumps = [(walk.hop(jump), rate, dot(form[0], jump.step)) for jump, rate in walk.rates.items()]

    def scgf_ball(self, z: Ball) -> Ball:
        hops: dict[int, Ball] = defaultdict(arb)
        for hop, rate, gain in self.jumps:
            hops[hop] += enclose(rate) * (z * enclose(gain)).exp()
        losses = [
            enclose(sp.Add(*(rate for hop, rate, _ in self.jumps if hop >= -site))) for site in range(self.fall + 1)
        ]

        def bulk(u: Ball) -> Ball:
            return sum(weight * (u * hop).exp() for hop, weight in hops.items()) - losses[-1]

        drift = sum(weight * hop for hop, weight in hops.items())
        free = bulk(arb(0)) if drift >= 0 else -supremum_ball(lambda u: -bulk(u))
        root = self._top(free if drift >= 0 or drift < 0 else free.union(bulk(arb(0))), hops, losses)
        return root.log1p() if self.discrete else root

    def _top(self, free: Ball, hops: dict[int, Ball], losses: list[Ball]) -> Ball:
        """The excess falls at least as fast as its argument rises, so its size bounds the distance from the pole."""
        low = (free.upper() + (abs(free) + losses[-1]) * arb(2) ** (-ctx.prec // 2)).upper()
        if not (first := self._excess(low, hops, losses)) > 0:
            return free.union(low + first.max(0))
        high = (low + first).upper()
        ends, moved = [(low, first.mid()), (high, self._excess(high, hops, losses).mid())], None
        for _ in range(ctx.prec):  # regula falsi, in the Illinois form
            (a, fa), (b, fb) = ends
            excess = self._excess(x := ((a * fb - b * fa) / (fb - fa)).mid(), hops, losses)
            if not (excess > 0 or excess < 0) or not a < x < b:
                break
            side = int(excess < 0)
            ends[side] = x, excess.mid()
            ends[1 - side], moved = (ends[1 - side][0], ends[1 - side][1] / (1 + (moved == side))), side
        return x + arb(0, excess.abs_upper())

    def _excess(self, s: Ball, hops: dict[int, Ball], losses: list[Ball]) -> Ball:
        """The top eigenvalue less s, on the sites that block a jump, with each trip away discounted at the rate s."""
        terms = [hops[hop] - (s + losses[-1]) * (hop == 0) for hop in range(-self.fall, self.rise + 1)]
        for share in (7, 5, 3):
            try:
                roots = acb_poly(terms).roots(tol=arb(2) ** (-ctx.prec * share // 8), maxprec=4 * ctx.prec)
                break
            except ValueError:  # they could not be told apart to that width
                roots = []
        roots.sort(key=lambda root: abs(root).mid())
        if not roots or not all(abs(a) < abs(b) for a in roots[: self.fall] for b in roots[self.fall :]):
            return arb("nan")
        # By Wiener and Hopf's factorisation, the inner roots give the weights of the first passage below a site.
        drops = [-coefficient.real for coefficient in acb_poly.from_roots(roots[: self.fall]).coeffs()[:-1]]
        sites = range(self.fall)
        arrivals = [[arb(int(i == j)) for j in sites] for i in sites]
        for _ in range(self.rise):
            arrivals.append(
                [sum(map(arb.__mul__, drops, column)) for column in zip(*arrivals[-self.fall :], strict=True)]
            )
        entries = {
            (i, j): sum(w * arrivals[i + hop][j] for hop, w in hops.items() if i + hop >= 0) - losses[i] * (i == j)
            for i, j in itertools.product(sites, repeat=2)
        }
        return perron_ball(entries, dict.fromkeys(sites, arb(1))) - s

    def rate_ball(self, v: sp.Expr) -> Ball | sp.Expr:
        """A/t can come to the mean gain of any mixture of jumps that does not lower the gap, or stay at the wall."""
        pairs = ((a, b) for a in self.jumps for b in self.jumps if a[0] < 0 < b[0])
        speeds = [sp.S.Zero, *(gain for hop, _, gain in self.jumps if hop >= 0)]
        speeds += [(a[2] * b[0] - b[2] * a[0]) / (b[0] - a[0]) for a, b in pairs]
        for side in (1, -1):
            most = max(side * speed for speed in speeds)
            if (self.discrete or most == 0) and (sign := Region().sign(side * v - most)) != -1:
                if sign != 1:
                    raise NoAnswerError(f"{to_text(v)} is on the edge of the range, where it is only a limit")
                return sp.oo
        return supremum_ball(lambda z: z * enclose(v) - self.scgf_ball(z))
