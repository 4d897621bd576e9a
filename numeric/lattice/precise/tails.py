"""Bounds what the mass that a run lost can add to a mean."""

import math
from functools import cached_property

import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, enclose, to_text
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field

from ..chain import Chain, Space, field_values

_MOST_FINITE_STATES = 20_000
Majorant = tuple[Ball, int]  # (C, d) such that |f| <= C r**d wherever r >= 1 bounds every variable's size


def majorant(node: sp.Expr) -> Majorant | None:
    if not node.free_symbols:
        return abs(enclose(node)), 0
    if node.is_Symbol or isinstance(node, sp.erf | sp.erfc | sp.sin | sp.cos | sp.tanh):
        return (arb(1), 1) if node.is_Symbol else (arb(2), 0)
    parts = [majorant(part) for part in node.args]
    sizes, degrees = zip(*(part or (arb(0), 0) for part in parts), strict=True)
    if None in parts:
        return None
    if node.is_Add or isinstance(node, sp.Abs | sp.Min | sp.Max):
        return sum(sizes, arb(0)), max(degrees)
    if node.is_Mul:
        return math.prod(sizes), sum(degrees)
    if node.is_Pow and node.exp.is_Rational and node.exp > 0:
        return (sizes[0] + 1) ** int(sp.ceiling(node.exp)), int(sp.ceiling(node.exp)) * degrees[0]
    return None


class Tails:
    """After N jumps no variable exceeds start + stride N, and N is dominated by a count whose law is known."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.stride = int(abs(chain.steps).max(initial=1))
        self.origin = int(abs(chain.start).max()) + 1 + self.stride
        self.rates = majorant(sp.Add(*(sp.Abs(jump.rate, evaluate=False) for jump in chain.jumps), evaluate=False))

    @cached_property
    def _whole_space(self) -> Space | None:
        space = Space(self.chain)
        return space if space.spread(_MOST_FINITE_STATES) else None

    def bound(self, field: Field, t: Ball, lost: Ball) -> Ball:
        """At least the integral of |field| over any part of the law at time t that has mass `lost`."""
        if field.is_condition or lost.is_zero():
            return lost
        growth = majorant(sp.Mul(field.factor, *[2, field.moved] * field.power, evaluate=False))
        if growth and field.power:
            growth = self.rates and (growth[0] * self.rates[0], growth[1] + self.rates[1])
        if growth and (growth[1] == 0 or self.chain.discrete):
            return lost * growth[0] * (self.origin + self.stride * t) ** growth[1]
        if growth and self.rates and self.rates[1] <= 1 and (self.rates[1] == 0 or self.rates[0] * t < 200):
            return growth[0] * self._polynomial_bound(growth[1], t, lost, *self.rates)
        if (space := self._whole_space) is not None:
            return lost * max(ball.abs_upper() for ball in field_values(field, space, range(len(space.states))))
        raise NoAnswerError(
            f"no bound is known for {to_text(field.moved if field.power else field.factor)} far from the start, "
            "so its digits cannot be proved. "
            "That needs a polynomial with rates that grow at most linearly, or few states. Leave out --digits"
        )

    def _polynomial_bound(self, degree: int, t: Ball, lost: Ball, rate: Ball, rate_degree: int) -> Ball:
        """E[r**d; lost] <= r(K)**d (lost + exp(-theta K) E exp(theta N)), once r**d grows slower than exp(theta N)."""
        if rate_degree == 0:
            theta, log_moment = arb(1), rate * t * arb(1).expm1()  # a Poisson count
        else:
            # A Yule count is negative binomial. This theta makes its generating function 2**(origin/stride).
            survival = (-rate * self.stride * t).exp()
            theta, log_moment = (survival / (2 - 2 * survival)).log1p(), arb(2).log() * self.origin / self.stride
        count = ((log_moment - lost.upper().log() + degree) / theta).upper()
        return 2 * lost.upper() * (self.origin + self.stride * count) ** degree
