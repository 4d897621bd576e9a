"""The quantities of a model with linear rates, from its closed moment equations."""

from contextlib import suppress
from functools import cache, cached_property

import sympy as sp

from ...algebra import Formula, Label, limit
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ...markov import LinearSystem, Moments
from ...model import (
    Conditions,
    Field,
    Means,
    Need,
    Quantity,
    Setting,
    allowed_region,
    fields_of,
    guards_as_walls,
    switching_part,
)
from ...telling import Labels, Topic
from ..interface import Evaluation, Solution, asymptote, restricted
from .hierarchy import Hierarchy
from .stationary import at_rest
from .switching import SwitchingHierarchy


class MomentEquations(Solution):
    reads_layout = False
    notes = ("The moment equations close, so these values are exact for the lattice.",)

    @property
    @remembering_refusals(1024)
    def hierarchy(self) -> Hierarchy:
        """The plain equations if they close, else those within each phase. A refusal says why the plain do not."""
        try:
            _ = (plain := Hierarchy(self.setting.structure)).conditions
            return plain
        except NoAnswerError as error:
            with suppress(NoAnswerError):
                phases = switching_part(self.model, self.setting.fixed)
                if (own := SwitchingHierarchy(self.setting.structure, phases)).reads_positions:
                    _ = own.conditions
                    return own
            # At constant rates, the diffusion theory's refusal says more.
            raise (OtherKindError(str(error)) if guards_as_walls(self.model).constant_rates else error) from None

    def admit(self, quantity: Quantity) -> None:
        hierarchy = self.hierarchy
        for integrand in self.model.integrands.values():
            hierarchy.terms(hierarchy.observable(Field(integrand)))
        if quantity.need is Need.GIVEN:
            hierarchy.observable(Field(quantity.given))
        if quantity.need is Need.CHANCES:
            hierarchy.observable(Field(*quantity.arguments or (sp.Ge(sp.Add(*self.model.state), 0),)))

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        return self.hierarchy.shaping

    def conditions(self, quantity: Quantity) -> Conditions:
        return self.hierarchy.conditions

    def formula(self, quantity: Quantity) -> Formula:
        try:
            return self._moments(quantity).formula(self.region)
        except NoAnswerError:
            if self.setting.long_times:
                with suppress(NoAnswerError):
                    return asymptote(self._at_rest(quantity))
            raise

    def evaluation(self, quantity: Quantity) -> Evaluation | None:
        return self._moments(quantity).values

    def _moments(self, quantity: Quantity) -> Moments:
        systems, discrete = dict[sp.Symbol, LinearSystem](), self.model.clock == "discrete"

        @cache
        def mean(field: Field) -> sp.Expr:
            if (observable := self.hierarchy.observable(field)) == 0:
                return sp.S.Zero
            label = Label(f"<{observable}>", rf"\langle {Labels(self.model).tex(observable)} \rangle")
            systems[label] = self.hierarchy.linear_system(observable)
            return label

        return Moments(Means(mean, sp.sqrt, discrete).of(quantity), systems, discrete)

    def _at_rest(self, quantity: Quantity) -> sp.Expr:
        """Where the equations provably settle, their limit needs none of their rates of relaxation."""
        rest = at_rest(self.hierarchy, fields_of(quantity), self.region)
        if rest.margins:
            raise NoAnswerError("the moments may not settle")
        return rest.scalars.result(
            Means(rest.means.__getitem__, rest.scalars.root, self.model.clock == "discrete").of(quantity)
        )

    def topics(self) -> list[Topic]:
        from .steps import moment_topic

        if guards_as_walls(self.model).constant_rates:
            raise OtherKindError("the rates are constant")
        general = self.at(Setting(self.model, region=allowed_region(self.model, {})))
        try:
            conditions = (hierarchy := general.hierarchy).conditions
        except NoAnswerError:  # equations that do not close are still exact, unless a jump is blocked
            (hierarchy := Hierarchy(general.setting.structure)).require_polynomials()
            conditions = general.setting.structure.unblocked
        return [restricted(moment_topic(general, hierarchy), conditions, self.model.start_symbols)]


class MomentsInPhases(MomentEquations):
    """For linear rates, where a condition or a total tells the phases apart."""

    @cached_property
    def hierarchy(self) -> Hierarchy:
        own = SwitchingHierarchy(self.setting.structure, switching_part(self.model, self.setting.fixed))
        _ = own.conditions
        return own

    def admit(self, quantity: Quantity) -> None:
        if not (quantity.need is Need.GIVEN or self.model.integrands):
            raise OtherKindError("it reads no phase")
        try:
            super().admit(quantity)
        except NoAnswerError as error:
            raise OtherKindError(str(error)) from None

    def topics(self) -> list[Topic]:
        return []


class LateMoments(MomentEquations):
    def admit(self, quantity: Quantity) -> None:
        super().admit(quantity)
        for argument in quantity.arguments[:1]:
            self.hierarchy.observable(Field(argument))

    def formula(self, quantity: Quantity) -> Formula:
        with suppress(NoAnswerError):
            return Formula(self._at_rest(quantity))
        return Formula(limit(self._moments(quantity).formula(self.region).expanded(), self.region))

    def evaluation(self, quantity: Quantity) -> None:
        return None

    def topics(self) -> list[Topic]:
        return []
