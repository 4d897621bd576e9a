"""The generator Q of a finite chain, and its five operations."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import Powers, binomial_term, powers_below
from ..errors import NoAnswerError
from ..model import Jump, Phases
from .elimination import ROOT, StateReduction, reduction
from .graph import closed_classes, cycle_divisor
from .linear_system import LinearSystem
from .scalars import Scalar, Scalars

Vector = list[Scalar]  # a value for each state
Laurent = dict[int, Vector]  # by the power of s
_MOST_UNKNOWNS = 400


class Edge(NamedTuple):
    source: int
    target: int
    rate: Scalar
    step: tuple[Any, ...] = ()  # what it adds to the positions
    jump: Jump | None = None
    flows: bool = False  # its step is a steady drift, the limit of small and frequent ones

    def share(self, higher: Powers, lower: Powers) -> Any:
        """The coefficient of x**lower in what it makes of x**higher."""
        return 0 if self.flows and sum(higher) > sum(lower) + 1 else binomial_term(higher, lower, self.step)


class Generator:
    """State 0 is the start, and every rate is above zero. The chain may have several closed classes."""

    def __init__(self, scalars: Scalars, size: int, edges: Iterable[Edge]) -> None:
        self.scalars, self.size, self.edges = scalars, size, list(edges)

    @staticmethod
    def of(phases: Phases, scalars: Scalars) -> "Generator":
        edges = (
            Edge(m.source, m.target, scalars.of(m.rate), phases.advance(m), m.jump, phases.flows(m))
            for m in phases.transitions
        )
        return Generator(scalars, len(phases.states), edges)

    @cached_property
    def classes(self) -> list[list[int]]:
        """The closed classes."""
        graph: dict[int, set[int]] = {state: set() for state in range(self.size)}
        for edge in self.edges:
            graph[edge.source].add(edge.target)
        return closed_classes(graph)

    def _leaving(self, states: Iterable[int]) -> list[Edge]:
        inside = set(states)
        return [edge for edge in self.edges if edge.source in inside]

    def period(self, states: Sequence[int]) -> int:
        """Of the jumps within a closed class."""
        return cycle_divisor([(edge.source, edge.target, 1) for edge in self._leaving(states)], states[0])

    @cached_property
    def _recurrent(self) -> list[tuple[StateReduction, Vector, Scalar]]:
        """For each class: its reduction to its first state, the weights of its states, and their sum."""
        found = []
        for own in self.classes:
            reduced = reduction(self.scalars, own[1:], (edge[:3] for edge in self._leaving(own)))
            weights = list(map(reduced.weights().__getitem__, [ROOT, *own[1:]]))
            found.append((reduced, weights, self.scalars.total(weights)))
        return found

    @property
    def weights(self) -> list[Vector]:
        """For each closed class, its stationary law times a constant."""
        return [weights for _, weights, _ in self._recurrent]

    @cached_property
    def _transient(self) -> StateReduction:
        states = sorted(set(range(self.size)).difference(*self.classes))
        return reduction(self.scalars, states, (edge[:3] for edge in self._leaving(states)))

    def _extended(self, known: Mapping[int, Scalar], gains: Vector) -> Vector:
        """The solution of Q u + gains = 0 on the transient states, where u is known on the closed classes."""
        rest = {state: gains[state] for state in range(self.size) if state not in known}
        for edge in self._leaving(rest):
            if edge.target in known:
                rest[edge.source] += edge.rate * known[edge.target]
        found = self._transient.integrated(rest) if rest else {}
        return [known[state] if state in known else found[state] for state in range(self.size)]

    def stationary(self, values: Vector) -> Vector:
        """From each state, the mean of `values` in the stationary law that the chain comes to."""
        means: dict[int, Scalar] = {}
        for own, (_, weights, total) in zip(self.classes, self._recurrent, strict=True):
            means |= dict.fromkeys(own, self.scalars.dot(weights, [values[state] for state in own]) / total)
        if len(self.classes) == 1:
            return [means[self.classes[0][0]]] * self.size
        return self._extended(means, [self.scalars.zero] * self.size)

    def poisson(self, values: Vector) -> Vector:
        """The solution of Poisson's equation: the integral over all time of the mean of `values`, less its limit."""
        excess, known = [a - b for a, b in zip(values, self.stationary(values), strict=True)], dict[int, Scalar]()
        for own, (reduced, weights, total) in zip(self.classes, self._recurrent, strict=True):
            found = list(map(reduced.integrated({i: excess[i] for i in own[1:]}).__getitem__, [ROOT, *own[1:]]))
            centre = self.scalars.dot(weights, found) / total
            known |= {state: value - centre for state, value in zip(own, found, strict=True)}
        return self._extended(known, excess)

    def resolvent(self, series: Laurent, highest: int) -> Laurent:
        """(s - Q)**-1 times a series, about s = 0 and up to the power `highest`."""
        found: Laurent = {}
        for order, values in series.items():
            if order - 1 <= highest:
                add_term(found, order - 1, self.stationary(values))
            for power in range(order, highest + 1):
                add_term(found, power, values := self.poisson(values if power == order else [-v for v in values]))
        return found

    def flow(self, gains: Iterable[Scalar]) -> Vector:
        """For each state, the sum of rate * gain over the edges that leave it."""
        totals = [self.scalars.zero] * self.size
        for edge, gain in zip(self.edges, gains, strict=True):
            totals[edge.source] += edge.rate * gain
        return totals

    def tilt(self, weight: Callable[[Edge], sp.Expr | int], losses: bool = True) -> dict[tuple[int, int], Scalar]:
        """The entries of Q, with each edge's gain times its weight. Without `losses`, the gains alone."""
        found: dict[tuple[int, int], Scalar] = {}
        for edge in self.edges:
            gain = [(edge.target, edge.rate * self.scalars.of(factor))] if (factor := weight(edge)) != 0 else []
            for target, term in gain + [(edge.source, -edge.rate)] * losses:
                found[edge.source, target] = found.get((edge.source, target), self.scalars.zero) + term
        return found

    def propagate(
        self,
        polynomials: Sequence[Mapping[Powers, sp.Expr]],
        start: Sequence[sp.Expr],
        weight: Callable[[Edge], sp.Expr] = lambda _: sp.S.One,
    ) -> LinearSystem:
        """The mean at time t of a polynomial in the positions, one for each state, on paths weighted by their edges.

        The unknowns are the means of each monomial times the indicator of each state.
        """
        every = powers_below(powers for polynomial in polynomials for powers in polynomial)
        index = {key: place for place, key in enumerate(itertools.product(every, range(self.size)))}
        if len(index) > _MOST_UNKNOWNS:
            raise NoAnswerError(f"at finite times it couples more than {_MOST_UNKNOWNS} moments")
        matrix = sp.zeros(len(index))
        for powers, lower in ((one, other) for one in every for other in powers_below([one])):
            block = self.tilt(lambda e, a=powers, b=lower: weight(e) * e.share(a, b), powers == lower)  # type: ignore[misc]
            for (i, j), entry in block.items():
                matrix[index[powers, j], index[lower, i]] = self.scalars.result(entry)
        weights = [polynomials[state].get(powers, sp.S.Zero) for powers, state in index]
        return LinearSystem(matrix, weights, [sp.Mul(*map(sp.Pow, start, p)) * int(state == 0) for p, state in index])


def add_term(series: Laurent, power: int, values: Vector) -> None:
    series[power] = [a + b for a, b in zip(series[power], values, strict=True)] if power in series else values
