"""The diffusion theory's answers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import sympy as sp

from ...algebra import Formula, Region
from ...equations import coefficients
from ...errors import InputError, OtherKindError
from ...model import BULK_KINDS, STOPPED_KINDS, Field, Means, Model, Quantity, guards_as_walls
from ...telling import Topic
from ..interface import Residual, Theory
from .continuum import Continuum, separate
from .marginals import SumOfParts, chance, independent_parts, intervals, single_part
from .notes import wall_notes
from .scaling import left_out, mismatches, scaled_model


class Diffusion(Theory):
    name = "diffusion"

    def check(self, kind: str) -> None:
        if kind in STOPPED_KINDS:
            raise OtherKindError("the continuum has first passage for one coordinate that moves on its own")
        if kind not in BULK_KINDS and not guards_as_walls(self.model).constant_rates:
            raise OtherKindError("the rates depend on the state")
        if kind not in BULK_KINDS:
            _ = self.solution

    @cached_property
    def solution(self) -> Continuum:
        continuum = separate(guards_as_walls(self.model), self.setting.walls, self.known)
        still = self.setting.driftless
        axes = (replace(axis, drifting=False) if axis.position.name in still else axis for axis in continuum.axes)
        return replace(continuum, axes=tuple(axes), region=self.region)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return tuple(wall_notes(self.solution, self.setting.fixed))

    def formula(self, quantity: Quantity) -> Formula:
        kind, first, second, *_ = quantity.kind, *quantity.arguments, None
        if kind in BULK_KINDS:
            return Formula(coefficients(self.model).along(first, second, self.model.state).xreplace(self.known))
        if kind == "density":
            if second is None or second.has(*self.model.state):
                raise InputError("the second argument of density is a value, and cannot hold a variable")
            return single_part(self.solution, first).density(second)
        # The continuum has no jumps to sum over: its rates of change are derivatives, on either clock.
        means = Means(
            self._mean,
            lambda variance: replace(variance, expression=sp.sqrt(variance.expression)),
            discrete=False,
            covariance=lambda a, b: self._covariance(a.factor, b.factor),
            spreading=lambda a: replace(v := self._covariance(a, a), expression=v.expression / 2).rate(),
        )
        formula: Formula = means.of(quantity)
        return formula

    def _mean(self, field: Field) -> Formula:
        if field.is_condition:
            return chance(self.solution, field.factor)
        return self._mean(Field(field.moved)).rate() if field.power else self.solution.mean(field.factor)

    def _covariance(self, first: sp.Expr, second: sp.Expr) -> Formula:
        return self.solution.covariance(first, second)

    def implicit(self, quantity: Quantity) -> SumOfParts | None:
        if quantity.kind not in ("density", "prob"):
            return None
        first, place, *_ = *quantity.arguments, None
        observable, spans = intervals(first, self.model.state, Region()) if place is None else (first, [])
        parts = independent_parts(self.solution, observable)
        return SumOfParts(parts, place, spans) if len(parts) == 2 and (place is None or place.is_number) else None

    def topics(self) -> Iterator[Topic]:
        from .steps.topics import diffusion_topics

        if not guards_as_walls(self.model).constant_rates:
            raise OtherKindError("the rates depend on the state")
        return diffusion_topics(self.setting)

    def scaled(self, n: int) -> tuple[Model, Fraction]:
        return scaled_model(self.solution, n)

    def residuals(self, quantities: Sequence[Quantity]) -> list[Residual]:
        from .backward import BackwardProblem

        fixed = tuple(self.model.values.items())
        anywhere = type(self)(replace(self.setting, fixed=fixed))
        problem = BackwardProblem(anywhere.solution, fixed, anywhere.formula)
        return [problem.residual(quantity) for quantity in quantities]

    @property
    def mismatches(self) -> tuple[str, ...]:
        return tuple(mismatches(self.solution, self.setting.fixed))

    @property
    def left_out(self) -> tuple[str, ...]:
        return tuple(left_out(self.solution, self.setting.fixed))
