"""The linear-noise theory's answers."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from ...algebra import Ball, Formula, collected, precision, relation, substitute, to_text
from ...errors import NoAnswerError, OtherKindError
from ...language import Names
from ...markov import LinearSystem
from ...markov.currents import lag_conditions, relaxation_ball, relaxation_formula
from ...model import Conditions, Model, Quantity, Setting, Values, linear_form, rate_walls
from ...telling import Topic
from ..interface import ANY_MEAN, Approximation, Evaluation, asymptote, at_infinity
from .fate import dies_out, fate_notes
from .fixed_points import NoFormulaError, attractor
from .flow import Flow
from .gaussian import in_moments
from .network import Network
from .rate_equations import RateEquations, settled_balls
from .transient import transient

NOISE_NOTE = (
    "A value of the linear-noise theory is the leading order for large numbers, and approximates the lattice. Its "
    "error covers only the computation, not the distance from the lattice: `hopdrift validate` measures that."
)


class LinearNoise(Approximation):
    error_kind = "estimate"

    @cached_property
    def network(self) -> Network:
        return Network(self.setting)

    @cached_property
    def flow(self) -> Flow:
        """At the model's own values, where the setting leaves any open."""
        return Flow(self.network if self._is_numbers else Network(Setting.at_values(self.model)))

    @property
    def _is_numbers(self) -> bool:
        return all(self.known.get(name, name).is_number for name in (*self.model.values, *self.model.start_symbols))

    def admit(self, quantity: Quantity) -> None:
        if self.setting.theory is None and all(linear_form(jump.rate, self.model.state) for jump in self.model.entries):
            raise OtherKindError("the rates are linear")
        _ = self.network

    @cached_property
    def _late_state(self) -> Values:
        state = attractor(self.network)
        if self._is_numbers and len(self.network.x) > 1:
            (reached,) = self.flow.states([math.inf], 1e-8, self.network.equations)
            if not all(
                math.isclose(a, b, rel_tol=1e-4, abs_tol=1e-5) for a, b in zip(reached, state.values(), strict=True)
            ):
                raise NoFormulaError("the start does not flow to the stable fixed point")
        return state

    def _at_all_times(self, expression: sp.Expr) -> Formula:
        # A mean is named like its variable, which a claim may use in its own right.
        names = {name: sp.Symbol(f"<{name}>", real=True) for name in self.network.x}
        return Formula.of(expression.xreplace(names), ((names.get(n, n), value) for n, value in self._transient))

    @cached_property
    def _transient(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        return transient(self.network)

    def conditions(self, quantity: Quantity) -> Conditions:
        walls, first = rate_walls(self.model, self.known), self.model.start_symbols
        inside = (relation(wall.height(first) - wall.level, ">=") for wall in walls)
        return super().conditions(quantity) & Conditions.of(presumed=inside)

    def formula(self, quantity: Quantity) -> Formula:
        for condition in self.network.doubts:
            raise NoAnswerError(f"which jumps are possible depends on whether {to_text(condition)}")
        expression = in_moments(self.network, quantity)
        if self.setting.long_times:
            try:
                return asymptote(self._late(expression).expression)
            except NoFormulaError:
                with suppress(NoFormulaError):
                    return self._at_all_times(expression)
                raise
        return self._at_all_times(expression)

    def _late(self, expression: sp.Expr) -> Formula:
        if (value := substitute(expression, self._late_state)).has(sp.nan, sp.zoo):
            raise NoFormulaError("the noise vanishes at the fixed point")
        return Formula(collected(value, self.region) if value.is_rational_function() else value)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        expression, late = in_moments(self.network, quantity), None
        with suppress(NoFormulaError):
            late = self._late(expression)
        return RateEquations(self.flow, expression, late)

    @property
    def is_metastable(self) -> bool:
        return dies_out(self.flow)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (NOISE_NOTE, *fate_notes(self.flow))

    @property
    def provisos(self) -> tuple[str, ...]:
        if not (self.setting.long_times and len(self.network.x) > 1):
            return ()
        return (
            "In linear noise, t = inf stands for the only stable fixed point of the rate equations. With several "
            "variables it is not proved that every start flows to it.",
        )

    def enlarged(self, n: int) -> Model:
        model = self.model
        start = Names((name, n * value) for name, value in model.start.items())
        if model.size:
            return model.with_values({model.size: n * model.parameters[model.size]}, start)
        plain, shrunk = model.at_values(), {name: name / n for name in model.state}
        jumps = (
            replace(j, rate=n * j.rate.xreplace(shrunk), guards=tuple(guard.xreplace(shrunk) for guard in j.guards))
            for j in plain.entries
        )
        walls = (replace(wall, level=n * wall.level) for wall in plain.walls)
        return plain.altered(jumps=tuple(jumps), walls=tuple(walls), start=start)

    def topics(self) -> list[Topic]:
        from .steps import noise_topic

        self.admit(ANY_MEAN)
        return [noise_topic(self.setting, self.flow)]


class NoiseCorrelations(LinearNoise):
    """About the stable fixed point, a fluctuation relaxes by the Jacobian."""

    def admit(self, quantity: Quantity) -> None:
        super().admit(quantity)
        for argument in quantity.arguments[:-1]:
            self._weights(argument)

    @property
    def _driving(self) -> list[int]:
        return [i for i, x in enumerate(self.network.x) if x not in self.network.counters]

    def _weights(self, observable: sp.Expr) -> sp.Matrix:
        local = self.network.local(observable)
        if local.has(*self.network.counters) or (form := linear_form(local, self.network.x)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the variables that settle")
        return sp.Matrix([form[0][i] for i in self._driving])

    def _system(self, state: Values, a: sp.Expr, b: sp.Expr) -> LinearSystem:
        whole = (self.network.jacobian, self.network.covariance)
        jacobian, covariance = (one.extract(self._driving, self._driving).xreplace(state) for one in whole)
        return LinearSystem(jacobian, list(self._weights(b)), list(covariance * self._weights(a)))

    def conditions(self, quantity: Quantity) -> Conditions:
        return super().conditions(quantity) & lag_conditions(quantity, False, self.region)

    def formula(self, quantity: Quantity) -> Formula:
        for condition in self.network.doubts:
            raise NoAnswerError(f"which jumps are possible depends on whether {to_text(condition)}")
        return Formula(relaxation_formula(partial(self._system, self._late_state), quantity, False, self.region))

    def evaluation(self, quantity: Quantity) -> Evaluation:
        def value(_: int) -> Ball:
            with precision(128), suppress(FloatingPointError):
                state = settled_balls(self.flow)
                if (found := relaxation_ball(partial(self._system, {}), quantity, False, state)).is_finite():
                    return found
            raise NoAnswerError("the fixed point is too close to losing its stability")

        return at_infinity(value)
