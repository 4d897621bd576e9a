"""Positions that a finite chain drives, at long times: their drift and diffusion, and the growth of their moments."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import sympy as sp

from ...algebra import Powers, Region, powers_below
from ...errors import NoAnswerError
from ...model import Phases, dot
from ..generator import Generator, Laurent, Vector, add_term
from ..scalars import Scalar, Scalars, exact_scalars

_MOST_WITH_ROOTS = 30  # states, for a formula in numbers that are no fractions. Its digits come sooner from balls


class LongRun:
    """Without the walls."""

    def __init__(self, phases: Phases, scalars: Scalars) -> None:
        self.phases, self.scalars, self.generator = phases, scalars, Generator.of(phases, scalars)

    @staticmethod
    @lru_cache(maxsize=32)
    def exact(phases: Phases, region: Region, *more: sp.Expr) -> "LongRun":
        """In a field that holds the rates, and these further values."""
        values = [*dict.fromkeys(move.rate for move in phases.transitions), *more]
        values += dict.fromkeys(sp.S(n) for move in phases.transitions if phases.model.integrands for n in move.step)
        is_constant = all(value.is_number for value in values) and not all(value.is_Rational for value in values)
        if is_constant and len(phases.states) > _MOST_WITH_ROOTS:
            raise NoAnswerError(f"its {len(phases.states):,} states are too many for a formula")
        return LongRun(phases, exact_scalars(values, region))

    @property
    def recurrent(self) -> list[int]:
        """The phases of the one closed class."""
        if len(classes := self.generator.classes) > 1:
            raise NoAnswerError(
                f"the internal states can end in {len(classes)} separate classes, so there is no one late law. "
                "Start inside one of them"
            )
        return classes[0]

    def mean(self, values: Vector) -> Scalar:
        return self.generator.stationary(values)[0]

    @property
    def law(self) -> Vector:
        weights = dict(zip(self.recurrent, self.generator.weights[0], strict=True))
        total = self.scalars.total(weights.values())
        return [weights.get(phase, self.scalars.zero) / total for phase in range(self.generator.size)]

    def steps(self, weights: Sequence[sp.Expr]) -> Vector:
        """What each edge adds to a linear combination of the positions."""
        return [self.scalars.of(dot(weights, edge.step)) for edge in self.generator.edges]

    def velocity(self, steps: Vector) -> Scalar:
        return self.mean(self.generator.flow(steps))

    def corrected(self, steps: Vector) -> Vector:
        """The steps of the position plus its corrector, whose drift is the same in every phase."""
        lead, edges = self.generator.poisson(self.generator.flow(steps)), self.generator.edges
        return [step + lead[edge.target] - lead[edge.source] for edge, step in zip(edges, steps, strict=True)]

    def spreading(self, first: Vector, second: Vector) -> Scalar:
        """Half the growth rate of the covariance of two positions, in continuous time and in one closed class."""
        generator, _ = self.generator, self.recurrent
        a = generator.poisson(generator.flow(first))
        b = a if second is first else generator.poisson(generator.flow(second))
        terms = zip(generator.edges, first, second, strict=True)
        gains = (x * (b[e.target] if e.flows else y + b[e.target]) + y * a[e.target] for e, x, y in terms)
        return self.velocity(list(gains)) / 2

    def growth(self, polynomials: Sequence[Mapping[Powers, sp.Expr]]) -> dict[tuple[Powers, int], Scalar]:
        """The mean of a polynomial in the positions, one for each phase, less all that decays.

        It is the sum of value * start**powers * t**k/k!, keyed by (powers, k); on the discrete clock, binomial(t, k).
        These are the poles at s = 0 of its Laplace transform, from the backward equation, the top power first.
        """
        solved: dict[Powers, Laurent] = {}
        generator, of = self.generator, self.scalars.of
        for powers in reversed(powers_below(powers for polynomial in polynomials for powers in polynomial)):
            source: Laurent = {0: [of(polynomial.get(powers, 0)) for polynomial in polynomials]}
            for higher, series in solved.items():
                if all(a >= b for a, b in zip(higher, powers, strict=True)):
                    shares = [(of(edge.share(higher, powers)), edge.target) for edge in generator.edges]
                    for order, values in series.items():
                        add_term(source, order, generator.flow(share * values[target] for share, target in shares))
            solved[powers] = generator.resolvent(source, sum(powers) - 1)
        return {(p, -order - 1): own[0] for p, series in solved.items() for order, own in series.items() if order < 0}
