"""What remains of a chain of phases at long times: its law, its drift and diffusion, and its moments' growth."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from ...algebra import Ball, Elimination, Powers, binomial_term, nonnegative_root, powers_below, precision, to_text
from ...errors import NoAnswerError
from ...model import Field, Means, Phases, Quantity, dot
from .moments import local_terms, position_weights
from .number_kinds import BALLS, Numbers

Laurent = dict[int, list[Any]]  # power of s -> a value for each phase


class LongRun:
    """In one kind of number, without the walls."""

    def __init__(self, phases: Phases, numbers: Numbers) -> None:
        self.phases, self.of, self.size = phases, cache(numbers.of), len(phases.states)
        self.zero = self.of(sp.S.Zero)
        self.moves = [
            (move.source, move.target, self.of(move.rate), phases.advance(move)) for move in phases.transitions
        ]
        edges = (move[:3] for move in self.moves)
        self.chain = Elimination(self.size, edges, phases.recurrent[0], self.zero, self.of(sp.S.One))

    def _by_source(self, terms: Iterable[Any]) -> list[Any]:
        """For each phase, the sum of rate * term over its transitions."""
        totals = [self.zero] * self.size
        for (source, _, rate, _), term in zip(self.moves, terms, strict=True):
            totals[source] = totals[source] + rate * term
        return totals

    def steps(self, weights: Sequence[sp.Expr]) -> list[Any]:
        """What each transition adds to a linear combination of the positions."""
        return [self.of(sp.sympify(dot(weights, move[3]))) for move in self.moves]

    def velocity(self, steps: Sequence[Any]) -> Any:
        return self.chain.mean(self._by_source(steps))

    def corrected(self, steps: Sequence[Any]) -> list[Any]:
        """The steps of the position plus its corrector, whose drift is the same in every phase."""
        corrector = self.chain.deviation(self._by_source(steps))
        return [step + corrector[b] - corrector[a] for (a, b, *_), step in zip(self.moves, steps, strict=True)]

    def spreading(self, first: Sequence[Any], second: Sequence[Any]) -> Any:
        """Half the growth rate of the covariance of two positions, in continuous time."""
        a = self.corrected(first)
        b = a if second is first else self.corrected(second)
        return self.chain.mean(self._by_source(x * y for x, y in zip(a, b, strict=True))) / 2

    def growth(self, polynomials: Sequence[Mapping[Powers, sp.Expr]]) -> dict[tuple[Powers, int], Any]:
        """The mean of a polynomial in the positions, one for each phase, less all that decays.

        It is the sum of value * start**powers * t**k/k!, keyed by (powers, k); on the discrete clock, binomial(t, k).
        These are the poles at s = 0 of its Laplace transform, from the backward equation, the top power first.
        """
        solved: dict[Powers, Laurent] = {}
        for powers in reversed(powers_below(powers for polynomial in polynomials for powers in polynomial)):
            source: Laurent = {0: [self.of(polynomial.get(powers, sp.S.Zero)) for polynomial in polynomials]}
            for higher, series in solved.items():
                if all(a >= b for a, b in zip(higher, powers, strict=True)):
                    shares = [self.of(sp.Integer(binomial_term(higher, powers, move[3]))) for move in self.moves]
                    for order, values in series.items():
                        more = self._by_source(c * values[move[1]] for c, move in zip(shares, self.moves, strict=True))
                        source[order] = _added(source.get(order), more)
            solved[powers] = self._resolved(source, sum(powers) - 1)
        return {
            (p, -order - 1): values[0] for p, series in solved.items() for order, values in series.items() if order < 0
        }

    def _resolved(self, source: Laurent, highest: int) -> Laurent:
        """(s - Q)**-1 times a series, up to the power `highest`."""
        found: Laurent = {}
        for order, values in source.items():
            if order - 1 <= highest:
                found[order - 1] = _added(found.get(order - 1), [self.chain.mean(values)] * self.size)
            for power in range(order, highest + 1):
                values = self.chain.deviation(values if power == order else [self.zero - value for value in values])
                found[power] = _added(found.get(power), values)
        return found


def _added(first: Sequence[Any] | None, second: Sequence[Any]) -> list[Any]:
    return list(second) if first is None else [a + b for a, b in zip(first, second, strict=True)]


def late_phase_ball(phases: Phases, quantity: Quantity) -> Ball:
    """A late velocity, diffusivity or mean over the phases, at the current precision, for any number of phases."""
    run = LongRun(phases, BALLS)

    def steps(observable: sp.Expr) -> list[Ball]:
        if (weights := position_weights(phases, observable)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the positions")
        return run.steps(weights)

    def mean(field: Field) -> Ball:
        if field.power:
            return run.velocity(steps(field.moved))
        terms = local_terms(phases, field)
        if any(any(powers) for polynomial in terms for powers in polynomial):
            raise NoAnswerError("a position has no stationary law. Ask for its velocity or its diffusivity")
        return run.chain.mean([run.of(sp.Add(*polynomial.values())) for polynomial in terms])

    def spreading(observable: sp.Expr) -> Ball:
        return run.spreading(own := steps(observable), own)

    return Means(mean, nonnegative_root, phases.model.clock == "discrete", spreading=spreading).of(quantity)


def certified_phase_ball(phases: Phases, quantity: Quantity, bits: int) -> Ball:
    """The same to `bits` significant bits, or a tiny ball round zero."""
    for extra in (64, 256 + 2 * bits, 2048 + 4 * bits):
        with precision(bits + extra):
            ball = late_phase_ball(phases, quantity)
            if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or (extra > 2048 and ball.contains(0))):
                return ball
    raise NoAnswerError("its digits could not be proved: the internal states' equations cancel too much")
