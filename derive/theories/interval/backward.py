"""The steady backward and forward equations on 0 < X < LENGTH, solved once and proved by substitution.

The symbols are the half-line's generic ones. If a wall absorbs, the one at 0 does.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import sympy as sp

from ...algebra import Label, by_parts, collected, require_zero, substitute
from ...continuum import DIFFUSION, DRIFT, REGION, X, flux
from .line import ABSORBS

LENGTH = Label("L", "L")
# Maps (m, j) to the coefficient of X**m * exp(-j*DRIFT*X/DIFFUSION).
Terms = dict[tuple[int, int], sp.Expr]
ONE: Terms = {(0, 0): sp.S.One}


class Regime(NamedTuple):
    """What the formulas' form depends on. Zero drift is its own branch, because the others divide by the drift."""

    kinds: tuple[str, ...]  # of the wall at 0, and of the one at LENGTH if there is one
    drifting: bool

    @property
    def drift(self) -> sp.Expr:
        return DRIFT if self.drifting else sp.S.Zero


def written(terms: Terms, at: sp.Expr = X) -> sp.Expr:
    return sp.Add(*(c * at**m * sp.exp(-j * DRIFT * at / DIFFUSION) for (m, j), c in terms.items()))


def combined(*parts: tuple[sp.Expr | int, Terms]) -> Terms:
    """The sum of weight * terms."""
    total = defaultdict(list)
    for weight, terms in parts:
        for term, coefficient in terms.items():
            total[term].append(weight * coefficient)
    return {term: value for term, found in total.items() if (value := collected(sp.Add(*found), REGION)) != 0}


def _times_exponential(terms: Terms, power: int) -> Terms:
    return {(m, j + power): coefficient for (m, j), coefficient in terms.items()}


def antiderivative(terms: Terms) -> Terms:
    parts = ((c, j, by_parts(m, -j * DRIFT / DIFFUSION)) for (m, j), c in terms.items())
    return combined(*((c, {(power, j): weight for power, weight in own}) for c, j, own in parts))


def _solved(shape: Regime, source: Terms, values: tuple[int, ...]) -> Terms:
    """u with v u' + D u'' = -source, that takes `values` at the walls that absorb and is flat at one that reflects.

    With no far wall it is the solution that is a polynomial.
    """
    j = int(shape.drifting)  # exp(DRIFT*X/DIFFUSION) is an integrating factor
    slope = _times_exponential(antiderivative(_times_exponential(source, -j)), j)
    particular, scale = combined((-1 / DIFFUSION, antiderivative(slope))), antiderivative({(0, j): sp.S.One})
    a, b = sp.Dummy("a"), sp.Dummy("b")

    def misses(u: sp.Expr) -> list[sp.Expr]:
        walls = zip(shape.kinds, (sp.S.Zero, LENGTH), values, strict=False)
        return [substitute(u - value if kind == ABSORBS else u.diff(X), {X: at}) for kind, at, value in walls]

    conditions = [*misses(written(particular) + a + b * written(scale)), b][:2]
    matrix, right = sp.linear_eq_to_matrix(conditions, [a, b])
    constant, weight = matrix.adjugate() * right / matrix.det(method="berkowitz")
    found = combined((1, particular), (constant, ONE), (weight, scale))
    u = written(found)
    for miss in (shape.drift * u.diff(X) + DIFFUSION * u.diff(X, 2) + written(source), *misses(u)):
        require_zero(miss, REGION, "the backward equation and its walls")
    return found


@cache
def exit_moment(shape: Regime, counted: tuple[bool, ...], order: int) -> Terms:
    """From X, the mean of T**order over the paths that end on a counted wall. Order 0 is the splitting probability.

    On the half-line that holds under a drift towards the wall. Finite times need only its equation, for any drift.

    >>> written(exit_moment(Regime(("absorbs", "absorbs"), False), (True, True), 1))
    L*y/(2*D) - y**2/(2*D)
    """
    if not order:
        return _solved(shape, {}, tuple(map(int, counted)))
    return _solved(shape, combined((order, exit_moment(shape, counted, order - 1))), (0, 0))


def integral(terms: Terms, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    primitive = antiderivative(terms)
    return written(primitive, high) - written(primitive, low)


@cache
def stationary(shape: Regime) -> Terms:
    """The density with no flux, between two walls that reflect."""
    profile = {(0, -int(shape.drifting)): sp.S.One}
    density = combined((1 / integral(profile, sp.S.Zero, LENGTH), profile))
    require_zero(flux(written(density), X, shape.drift, DIFFUSION), REGION, "the stationary density's flux")
    require_zero(integral(density, sp.S.Zero, LENGTH) - 1, REGION, "the stationary density's mass")
    return density


def stationary_mean(shape: Regime, terms: Terms, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral of the terms against the stationary density."""
    (((_, j), weight),) = stationary(shape).items()
    return weight * integral(_times_exponential(terms, j), low, high)
