"""The counting statistics of what a finite chain drives: its generator, with each gain weighted by exp(z gain)."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from ...algebra import Ball, Region, enclose, is_zero, supremum_ball, to_text
from ...errors import NoAnswerError
from ...model import Phases, dot
from ..generator import Edge, Generator
from ..scalars import Expressions, Scalars, exact_scalars
from .legendre import FIELD, legendre_transform
from .perron import Metzler


class Tilted:
    """Each edge's one step is its gain. On the discrete clock a tick without a jump is an edge too."""

    def __init__(self, phases: Phases, weights: Sequence[sp.Expr]) -> None:
        chain, self.discrete = Generator.of(phases, Expressions()), phases.model.clock == "discrete"
        edges = [edge._replace(step=(sp.S(dot(weights, edge.step)),)) for edge in chain.edges]
        leaving = chain.flow([sp.S.One] * len(edges)) if self.discrete else []
        stays = ((i, sp.S.One - total) for i, total in enumerate(leaving))
        edges += [Edge(i, i, stay, (sp.S.Zero,)) for i, stay in stays if not is_zero(stay)]
        self.chain = Generator(chain.scalars, chain.size, edges)

    @staticmethod
    def of(phases: Phases, observable: sp.Expr) -> "Tilted":
        if (weights := phases.weights_of(observable)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the positions, counts and totals")
        for phase in range(len(phases.states)):
            if phases.local(observable, phase).has(sp.nan, sp.zoo, sp.I):
                raise NoAnswerError(f"{to_text(observable)} has no real value at a state that the process can be in")
        return Tilted(phases, weights)

    def matrix_at(self, z: sp.Expr, factor: Callable[[Edge], sp.Expr] = lambda _: sp.S.One) -> Metzler:
        def weight(edge: Edge) -> sp.Expr:
            return 1 + z * edge.step[0] if edge.flows else factor(edge) * sp.exp(sp.expand(z * edge.step[0]))

        return Metzler(self.chain.tilt(weight), range(self.chain.size))

    @cached_property
    def matrix(self) -> Metzler:
        return self.matrix_at(FIELD)

    def per_time(self, root: Any) -> Any:
        """The growth rate that an eigenvalue of the generator stands for."""
        if not self.discrete:
            return root
        return sp.log(1 + root) if isinstance(root, sp.Expr) else root.log1p()

    def scgf(self, region: Region) -> sp.Expr:
        """As a function of FIELD."""
        return self.per_time(self.matrix.formula(region))

    def scgf_ball(self, z: Ball) -> Ball:
        return self.per_time(self.matrix.ball({FIELD: z}))

    def cumulant_rate(self, order: int, scalars: Scalars) -> Any:
        """By Rayleigh and Schrödinger's series for the eigenvalue. Each order takes one of Poisson's equations."""
        chain = self._over(scalars)
        if len(chain.classes) > 1:
            raise NoAnswerError(f"the process can end in {len(chain.classes)} separate classes. Start inside one")
        vectors, slopes = [[scalars.one] * chain.size], [scalars.one]
        for n in range(1, order + 1):
            source = chain.flow(
                scalars.total(
                    scalars.of(math.comb(n, k) * edge.share((k,), (0,))) * vectors[n - k][edge.target]
                    for k in range(1, n + 1)
                )
                for edge in chain.edges
            )
            slopes.append(chain.stationary(source)[0])
            lower = [scalars.of(math.comb(n, k)) * slopes[k] for k in range(n, 0, -1)]
            held = (scalars.dot(lower, column) for column in zip(*vectors, strict=True))
            vectors += [chain.poisson([a - b for a, b in zip(source, held, strict=True)])] if n < order else []
        rates: list[Any] = []  # of the logarithm, on the discrete clock
        for n in range(1, order + 1):
            terms = (scalars.of(math.comb(n - 1, j)) * rate * slopes[n - 1 - j] for j, rate in enumerate(rates))
            rates.append(slopes[n] - scalars.total(terms) if self.discrete else slopes[n])
        return scalars.result(rates[-1])

    def _over(self, scalars: Scalars) -> Generator:
        edges = (edge._replace(rate=scalars.of(sp.S(edge.rate))) for edge in self.chain.edges)
        return Generator(scalars, self.chain.size, edges)

    def exact_scalars(self, region: Region) -> Scalars:
        return exact_scalars(list(dict.fromkeys(x for e in self.chain.edges for x in (e.rate, *e.step))), region)

    @cached_property
    def _extremes(self) -> dict[int, tuple[sp.Expr, Metzler | None]]:
        """On each side, the most that A/t can come to, with the matrix of the paths that keep to it."""
        if not all(edge.step[0].is_Rational for edge in self.chain.edges):
            raise NoAnswerError("the range of its velocity is found for rational steps only")
        return {side: self._extreme(side) for side in (-1, 1)}

    def _extreme(self, side: int) -> tuple[sp.Expr, Metzler | None]:
        chain, states = self.chain, range(self.chain.size)
        gains = {edge: side * Fraction(edge.step[0].p, edge.step[0].q) for edge in chain.edges}
        jumps = [(edge.source, edge.target, gain) for edge, gain in gains.items() if not edge.flows]
        speed = min(gains.values()) if self.discrete else Fraction(0)
        while isinstance(heights := _longest_paths(chain.size, jumps, speed), Fraction):
            if not self.discrete:  # jumps may come as fast as one likes
                return side * sp.oo, None
            speed = heights
        tight = {e for e, gain in gains.items() if e.flows or heights[e.source] + gain - speed == heights[e.target]}
        drifts = dict.fromkeys(states, speed) | {edge.source: gain for edge, gain in gains.items() if edge.flows}
        speed = max(drifts.values())
        kept = [state for state in states if drifts[state] == speed]
        return side * sp.Rational(speed), Metzler(chain.tilt(lambda edge: int(edge in tight)), kept)

    def velocity_range(self) -> list[sp.Expr]:
        return [self._extremes[side][0] for side in (-1, 1)]

    def _special(self, v: sp.Expr, region: Region) -> sp.Expr | Metzler | None:
        """The rate function where no search finds it: beyond the range, on its edge, and where it is 0."""
        for side, (end, matrix) in self._extremes.items():
            if matrix is not None and (is_zero(v - end, region) or region.strict_sign(v - end) == side):
                return matrix if is_zero(v - end, region) else sp.oo
        if all(sp.S(x).is_Rational for x in (v, *(edge.rate for edge in self.chain.edges))):
            chain = self._over(scalars := self.exact_scalars(region))
            speeds = chain.stationary(chain.flow(scalars.of(edge.step[0]) for edge in chain.edges))
            ends = [scalars.result(speeds[own[0]]) for own in chain.classes]
            return sp.S.Zero if min(ends) <= v <= max(ends) else None
        return None

    def rate_function(self, v: sp.Expr, region: Region) -> sp.Expr:
        """A v in symbols is taken to lie inside the range, unless the region puts it outside."""
        if isinstance(special := self._special(v, region), Metzler):
            return -self.per_time(special.formula(region))
        return legendre_transform(self.scgf(region), v, region) if special is None else special

    def rate_ball(self, v: sp.Expr) -> Ball | sp.Expr:
        if isinstance(special := self._special(v, Region()), Metzler):
            return -self.per_time(special.ball())
        return supremum_ball(lambda z: z * enclose(v) - self.scgf_ball(z)) if special is None else special


def _longest_paths(size: int, edges: Sequence[tuple[int, int, Fraction]], toll: Fraction) -> list[Fraction] | Fraction:
    """Bellman and Ford's heights, where each edge pays a toll; or the mean gain of a cycle that still profits."""
    heights, before = [Fraction(0)] * size, dict[int, tuple[int, Fraction]]()
    while True:
        last = None
        for source, target, gain in edges:
            if heights[source] + gain - toll > heights[target]:
                heights[target], before[target], last = heights[source] + gain - toll, (source, gain), target
        if last is None:
            return heights
        trail: dict[int, Fraction] = {}
        while last in before and last not in trail:
            trail[last], last = before[last][::-1]
        if last in trail:
            cycle = list(trail.values())[list(trail).index(last) :]
            return sum(cycle, Fraction(0)) / len(cycle)
