"""Paths that keep to some states of a finite chain: how fast they are lost, and the law of those that remain."""

from collections.abc import Collection
from typing import Any

import sympy as sp

from ...algebra import Region, is_zero, to_text
from ...errors import NoAnswerError
from ...model import Field, Means, Phases, Quantity, fields_of
from ..elimination import ROOT, reduction
from ..finite import local_terms
from ..generator import Generator
from ..graph import cycle_divisor, reached
from ..scalars import Balls, Expressions, Scalars, exact_scalars
from .perron import Metzler


def _killed(phases: Phases, states: Collection[int]) -> Metzler:
    """The generator on these states, which loses each path that leaves them."""
    return Metzler(Generator.of(phases, Expressions()).tilt(lambda _: 1), states)


def _dies_in_time(matrix: Metzler) -> bool:
    """On the discrete clock: whether no path can stay for more ticks than there are states."""
    return all(len(own) == 1 and is_zero(1 + matrix.entries.get((*own, *own), 0)) for own in matrix.classes)


def decay_rate(phases: Phases, target: Any, region: Region | None) -> Any:
    """The phases stop at the target. Without a region it is a ball, unless it is 0 or infinite."""
    free = {state for state, there in enumerate(phases.holds(target)) if not there}
    if any(own[0] in free for own in Generator.of(phases, Expressions()).classes):
        return sp.S.Zero
    matrix, discrete = _killed(phases, free), phases.model.clock == "discrete"
    if not free or (discrete and _dies_in_time(matrix)):
        return sp.oo
    if region is None:
        return -(matrix.ball().log1p() if discrete else matrix.ball())
    return -(sp.log(1 + matrix.formula(region)) if discrete else matrix.formula(region))


class Survivors:
    """Given a condition that every path in the end loses for good: Yaglom's limit, a quasi-stationary law.

    It is the left eigenvector of the class that is lost most slowly, among the states that can still meet that.
    """

    def __init__(self, phases: Phases, quantity: Quantity) -> None:
        self.phases, self.quantity, self.discrete = phases, quantity, phases.model.clock == "discrete"
        backwards: dict[int, set[int]] = {}
        for move in phases.transitions:
            backwards.setdefault(move.target, set()).add(move.source)
        meeting = (state for state, there in enumerate(phases.holds(quantity.given)) if there)
        self.matrix = _killed(phases, reached(backwards, meeting))
        if not self.matrix.classes or (self.discrete and _dies_in_time(self.matrix)):
            raise NoAnswerError(f"the condition {to_text(quantity.given)} has probability 0 at late times")
        if not all(map(phases.decides, quantity.arguments)):
            raise NoAnswerError(
                "given a condition that is lost for good, only functions of the finite part are derived"
            )

    @staticmethod
    def are_needed(phases: Phases, quantity: Quantity) -> bool:
        if quantity.given is sp.true or not phases.decides(quantity.given):
            return False
        holds = phases.holds(quantity.given)
        return not any(holds[state] for own in Generator.of(phases, Expressions()).classes for state in own)

    def formula(self, region: Region) -> sp.Expr:
        roots = self.matrix.formulas(region)
        for own, root in zip(self.matrix.classes, roots, strict=True):
            if sum(region.strict_sign(root - other) == 1 for other in roots if other != root) == len(roots) - 1:
                values = self._values(own)
                every = [root, *(move.rate for move in self.phases.transitions), *sp.flatten(values.values())]
                scalars = exact_scalars(list(dict.fromkeys(every)), region)
                return scalars.result(self._value(own, scalars.of(root), scalars, values))
        raise NoAnswerError("it is not known which of its classes of states is lost most slowly")

    def ball(self) -> Any:
        roots = self.matrix.balls()
        for own, root in zip(self.matrix.classes, roots, strict=True):
            if sum(root > other for other in roots) == len(roots) - 1:
                return self._value(own, root, Balls(), self._values(own))
        if max(root.rad() for root in roots) > 2.0**-500:
            raise FloatingPointError
        raise NoAnswerError("two of its classes of states are lost at the same rate")

    def _values(self, slowest: list[int]) -> dict[Field, list[sp.Expr]]:
        only = set(reached(self.matrix.graph, slowest))
        terms = {field: local_terms(self.phases, field, only) for field in fields_of(self.quantity)}
        return {field: [next(iter(one.values())) for one in own] for field, own in terms.items()}

    def _value(self, slowest: list[int], root: Any, scalars: Scalars, values: dict[Field, list[sp.Expr]]) -> Any:
        entries, inside = self.matrix.entries, set(slowest)
        ticks = [
            (i, j, 1) for (i, j), entry in entries.items() if {i, j} <= inside and (i != j or not is_zero(1 + entry))
        ]
        if self.discrete and (period := cycle_divisor(ticks, slowest[0])) > 1:
            raise NoAnswerError(f"on the discrete clock the paths that remain cycle with period {period}")
        home, *others = states = reached(self.matrix.graph, slowest)
        held = set(states)
        edges = [(m.source, m.target, scalars.of(m.rate)) for m in self.phases.transitions if m.source in held]
        weights = reduction(scalars, others, [*edges, *((state, ROOT, root) for state in others)]).weights()
        law = [weights[ROOT if state == home else state] for state in states]

        def mean(field: Field) -> Any:
            return scalars.dot(law, [scalars.of(values[field][state]) for state in states])

        return Means(mean, scalars.root, self.discrete).of(self.quantity)
