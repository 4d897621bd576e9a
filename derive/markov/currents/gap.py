"""The counting statistics beside one wall, where the rates are constant.

Tilted paths either leave the wall for good, or stay bound to it. The first grow at the least of the bulk's eigenvalue
over fields u >= 0 on the gap. The second grow at the pole of the wall's Green function, if there is one. The scgf is
the larger. A window of states would miss the first, however wide it is.
"""

import itertools
from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, acb_poly, arb, ctx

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
        hops = dict.fromkeys(range(-self.fall, self.rise + 1), arb(0))
        for hop, rate, gain in self.jumps:
            hops[hop] += enclose(rate) * (z * enclose(gain)).exp()
        reach = range(self.fall + 1)
        losses = [enclose(sp.Add(*(rate for hop, rate, _ in self.jumps if hop >= -site))) for site in reach]
        try:
            root = _Wall(hops, losses).top()
        except FloatingPointError:
            return arb("nan")
        return root.log1p() if self.discrete else root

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


def _roots(polynomial: Any) -> list[Any]:
    """By rising size."""
    for share in (7, 5, 3) if polynomial.degree() else ():
        with suppress(ValueError):  # they could not be told apart to that width
            found = polynomial.roots(tol=arb(2) ** (-ctx.prec * share // 8), maxprec=4 * ctx.prec)
            return sorted(found, key=lambda root: abs(root).mid())
    if polynomial.degree():
        raise FloatingPointError
    return []


class _Wall(NamedTuple):
    hops: dict[int, Ball]  # the tilted rate of each, from the lowest up
    losses: list[Ball]  # the plain total rate at each site that blocks a jump, and last in the bulk

    def top(self) -> Ball:
        """The excess falls at least as fast as its argument rises, so its size bounds the distance from the pole."""
        free, first = self._free()
        if not first > 0:
            return free.union(free + first.max(0))
        high = (free + first).upper()
        ends, moved = [(free.upper(), first.mid()), (high, self._excess(high).mid())], None
        for _ in range(ctx.prec):  # regula falsi, in the Illinois form
            (a, fa), (b, fb) = ends
            excess = self._excess(x := ((a * fb - b * fa) / (fb - fa)).mid())
            if not (excess > 0 or excess < 0) or not a < x < b:
                break
            side = int(excess < 0)
            ends[side] = x, excess.mid()
            ends[1 - side], moved = (ends[1 - side][0], ends[1 - side][1] / (1 + (moved == side))), side
        return x + arb(0, excess.abs_upper())

    def _bulk(self, weight: Ball) -> Ball:
        """The eigenvalue where each site counts `weight` times the one below."""
        return sum(rate * weight**hop for hop, rate in self.hops.items()) - self.losses[-1]

    def _free(self) -> tuple[Ball, Ball]:
        """The growth of the paths that leave, and the excess there. Where it is least, the bulk has a double root."""
        if sum(rate * hop for hop, rate in self.hops.items()) > 0:
            return (free := self._bulk(arb(1))), self._excess(free)
        slopes = _roots(acb_poly([rate * hop for hop, rate in self.hops.items()]))
        if len(least := [root.real for root in slopes if root.imag.contains(0) and not root.real < 0]) != 1:
            raise FloatingPointError
        return self._bulk(least[0].max(1)), self._excess(self._bulk(least[0]), least[0])

    def _excess(self, s: Ball, double_root: Ball | None = None) -> Ball:
        """The top eigenvalue less s, on the sites that block a jump, with each trip away discounted at the rate s."""
        bulk = acb_poly([rate - (s + self.losses[-1]) * (hop == 0) for hop, rate in self.hops.items()])
        pair, fall = [] if double_root is None else [acb(double_root)] * 2, len(self.losses) - 1
        others, count = _roots(divmod(bulk, acb_poly.from_roots(pair))[0]), fall - len(pair) // 2
        if not all(abs(a) < abs(b) for a in others[:count] for b in others[count:]):
            raise FloatingPointError
        # By Wiener and Hopf's factorisation, the inner roots give the weights of the first passage below a site.
        drops = [-coefficient.real for coefficient in acb_poly.from_roots(others[:count] + pair[:1]).coeffs()[:-1]]
        sites = range(fall)
        arrivals = [[arb(int(i == j)) for j in sites] for i in sites]
        for _ in range(max(self.hops)):
            arrivals.append([sum(map(arb.__mul__, drops, column)) for column in zip(*arrivals[-fall:], strict=True)])
        entries = {
            (i, j): sum(rate * arrivals[i + hop][j] for hop, rate in self.hops.items() if i + hop >= 0)
            - self.losses[i] * (i == j)
            for i, j in itertools.product(sites, repeat=2)
        }
        return perron_ball(entries, dict.fromkeys(sites, arb(1))) - s
