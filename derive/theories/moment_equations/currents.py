"""Correlations, spectra and entropy where the rates are linear, from the moment equations at rest."""

from functools import partial

import sympy as sp

from ...algebra import Formula, collected, relation, substitute, to_text
from ...errors import NoAnswerError
from ...markov import LinearSystem, transition_affinities
from ...markov.currents import lag_conditions, relaxation_ball, relaxation_formula
from ...model import Conditions, Field, Quantity, live_rates
from ..interface import Evaluation, timeless
from .stationary import Rest, at_rest
from .theory import MomentEquations


class _AtRest(MomentEquations):
    def _rest(self, *observables: sp.Expr) -> Rest:
        try:
            return at_rest(self.hierarchy, list(map(Field, observables)), self.region)
        except NoAnswerError as error:
            raise NoAnswerError(f"no stationary law was found for its moments: {error}") from None


class LinearCorrelations(_AtRest):
    def admit(self, quantity: Quantity) -> None:
        for argument in quantity.arguments[:-1] or (sp.S.One,):
            self.hierarchy.terms(self.hierarchy.observable(Field(argument)))

    def _parts(self, a: sp.Expr, b: sp.Expr) -> tuple[list[sp.Expr], sp.Matrix, Rest]:
        """The functions on which B's later mean depends, their equations, and their means alone and with A."""
        monomials, matrix = self.hierarchy.system(self.hierarchy.observable(Field(b)))
        written = [substitute(monomial, self.hierarchy.written) for monomial in monomials]
        return monomials, matrix, self._rest(a, *written, *(a * one for one in written), a * a, b * b)

    def _system(self, a: sp.Expr, b: sp.Expr) -> LinearSystem:
        (monomials, matrix, rest), hierarchy = self._parts(a, b), self.hierarchy
        terms, mean = (
            hierarchy.terms(hierarchy.observable(Field(b))),
            {field.factor: value for field, value in rest.means.items()},
        )
        written = (substitute(monomial, hierarchy.written) for monomial in monomials)
        start = [rest.scalars.result(mean[a * one] - mean[a] * mean[one]) for one in written]
        return LinearSystem(matrix, [terms.get(monomial, sp.S.Zero) for monomial in monomials], start)

    def conditions(self, quantity: Quantity) -> Conditions:
        *_, rest = self._parts(quantity.arguments[0], quantity.arguments[-2])
        settles = Conditions.of(relation(margin, ">") for margin in rest.margins)
        return super().conditions(quantity) & settles & lag_conditions(quantity, self._is_discrete, self.region)

    @property
    def _is_discrete(self) -> bool:
        return self.model.clock == "discrete"

    def formula(self, quantity: Quantity) -> Formula:
        return Formula(relaxation_formula(self._system, quantity, self._is_discrete, self.region))

    def evaluation(self, quantity: Quantity) -> Evaluation | None:
        ball = partial(relaxation_ball, self._system, quantity, self._is_discrete)
        return timeless(ball) if quantity.kind == "correlation" else None


class LinearFluxes(_AtRest):
    """In the stationary law, each jump's mean rate times what it adds to the entropy."""

    def admit(self, quantity: Quantity) -> None:
        if self.hierarchy.variables != self.model.state:
            raise NoAnswerError("its rates switch between phases, so the entropy needs the whole law")
        self._affinities()

    def _affinities(self) -> dict[sp.Expr, sp.Expr]:
        """By the rate."""
        rates, found = live_rates(self.model, self.known), dict[sp.Expr, sp.Expr]()
        for jump, affinity in transition_affinities(rates, self.model.state).items():
            found[rates[jump]] = found.get(rates[jump], sp.S.Zero) + affinity
        return found

    def _settled(self) -> Rest:
        """The variables that rates read must have a stationary law. Their squares tell."""
        rates = self._affinities()
        return self._rest(*rates, *(rate**2 for rate in rates))

    def conditions(self, quantity: Quantity) -> Conditions:
        rest = self._settled()
        flows = (flow for rate in self._affinities() if (flow := rest.scalars.result(rest.means[Field(rate)])) != 0)
        margins = (*rest.margins, *(flow for flow in flows if self.region.strict_sign(flow) != 1))
        return super().conditions(quantity) & Conditions.of(relation(margin, ">") for margin in margins)

    def formula(self, quantity: Quantity) -> Formula:
        rest, total = self._settled(), sp.S.Zero
        for rate, affinity in self._affinities().items():
            if (flow := rest.scalars.result(rest.means[Field(rate)])) == 0 and not affinity.is_infinite:
                raise NoAnswerError(f"the rate {to_text(rate)} dies out")
            if flow != 0 and affinity.is_infinite:
                return Formula(sp.oo)
            total += flow * affinity if flow != 0 else flow
        return Formula(collected(total, self.region))

    def evaluation(self, quantity: Quantity) -> None:
        return None
