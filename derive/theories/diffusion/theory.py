"""The diffusion theory's answers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import sympy as sp

from ...algebra import Formula, Region, to_text
from ...continuum import Continuum, chance, independent_parts, intervals, left_out, scaled_model, separate, single_part
from ...equations import coefficients, zero_flux_warning
from ...errors import NoAnswerError, OtherKindError
from ...model import Field, Means, Model, Need, Quantity, guards_as_walls
from ...telling import Topic
from ..interface import Approximation, Evaluation, Residual, no_closed_form
from .convolution import Convolution


class Diffusion(Approximation):
    def admit(self, quantity: Quantity) -> None:
        if quantity.need is not Need.BULK:
            if not guards_as_walls(self.model).constant_rates:
                raise OtherKindError("the rates depend on the state")
            _ = self.continuum

    @cached_property
    def continuum(self) -> Continuum:
        axes, still = (whole := self._separated()).axes, self.setting.driftless
        axes = tuple(replace(axis, drifting=False) if axis.position.name in still else axis for axis in axes)
        return replace(whole, axes=axes, region=self.region)

    def _separated(self) -> Continuum:
        return separate(guards_as_walls(self.model), self.setting.walls, self.known)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        walls, origin = self.setting.walls, self.continuum.origin_wall
        how = (
            "reflects with zero flux" if walls.is_zero_flux(self.model) else "pushes as the jumps that it blocks imply"
        )
        notes = [f"Each wall {how}, and stands {walls.place}."] * any(axis.reflected for axis in self.continuum.axes)
        notes += self.mismatches
        if origin is not None:
            fate = "is left out (case A)" if walls.origin == "none" else "is replaced by one that separates (case B)"
            notes.append(f"The wall {to_text(origin.written)} {fate}.")
        elif walls.origin != "none":
            notes.append("The model has no wedge at the origin, so the choice of origin wall changes nothing.")
        return tuple(notes)

    def formula(self, quantity: Quantity) -> Formula:
        kind, first, second, *_ = quantity.kind, *quantity.arguments, None
        if quantity.need is Need.BULK:
            return Formula(coefficients(self.model).along(first, second, self.model.state).xreplace(self.known))
        if kind == "density":
            return single_part(self.continuum, first).density(second)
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
            return chance(self.continuum, field.factor)
        return self._mean(Field(field.moved)).rate() if field.power else self.continuum.mean(field.factor)

    def _covariance(self, first: sp.Expr, second: sp.Expr) -> Formula:
        return self.continuum.covariance(first, second)

    def evaluation(self, quantity: Quantity) -> Evaluation | None:
        if quantity.need not in Need.DENSITY | Need.CHANCES:
            return None
        first, place, *_ = *quantity.arguments, None
        observable, spans = intervals(first, self.model.state, Region()) if place is None else (first, [])
        parts = independent_parts(self.continuum, observable)
        return Convolution(parts, place, spans) if len(parts) == 2 and (place is None or place.is_number) else None

    def topics(self) -> Iterator[Topic]:
        from .steps.densities import solution_topic
        from .steps.moments import moments_topic, variables_topic
        from .steps.separation import Separation, separation_topic
        from .steps.wedge import wedge_topic

        if not (model := guards_as_walls(self.model)).constant_rates:
            raise OtherKindError("the rates depend on the state")
        whole = Separation(model, self.setting.walls)
        try:
            yield from [stage(whole) for stage in (separation_topic, solution_topic, moments_topic, variables_topic)]
        except NoAnswerError as error:
            yield no_closed_form(error)
        yield from filter(None, [wedge_topic(whole)])

    def scaled(self, n: int) -> tuple[Model, Fraction]:
        return scaled_model(self.continuum, n)

    def residuals(self, quantities: Sequence[Quantity]) -> list[Residual]:
        from .backward import BackwardProblem

        fixed = tuple(self.model.values.items())
        anywhere = self.at(replace(self.setting, fixed=fixed))
        problem = BackwardProblem(anywhere.continuum, fixed, anywhere.formula)
        return [problem.residual(quantity) for quantity in quantities]

    @property
    def mismatches(self) -> tuple[str, ...]:
        """Each wall that was given zero flux and does not push so at the model's own rates."""
        model, axes = self.continuum.model, self.continuum.axes
        walls = [axis.wall for axis in axes if axis.wall and axis.reflected and self.setting.walls.is_zero_flux(model)]
        return tuple(filter(None, (zero_flux_warning(model, wall, self.setting.fixed) for wall in walls)))

    @property
    def left_out(self) -> tuple[str, ...]:
        return tuple(left_out(self.continuum, self.setting.fixed))
