"""A finite part's counting statistics, survival, correlations and entropy."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, partial
from math import inf
from typing import Any

import sympy as sp

from ...algebra import Ball, Formula, bits_for, enclose, relation, substitute, to_text
from ...errors import InputError, NoAnswerError, OtherKindError
from ...markov import Balls, Expressions, LongRun, require_aperiodic
from ...markov.currents import (
    FIELD,
    Tilted,
    decay_rate,
    entropy_in_time,
    entropy_of_law,
    has_one_way_link,
    lag_conditions,
    late_entropy,
    phase_correlation,
    relaxation_ball,
    relaxation_formula,
)
from ...model import Conditions, Need, Phases, Quantity, finite_part
from ..interface import ANY_MEAN, Evaluation, timeless, with_digits
from .theory import WholeChain

_ABSORBED = (
    "In the end the process is absorbed, and nothing fluctuates. For the time before that, try --theory linear-noise."
)
_tilted = lru_cache(maxsize=32)(Tilted.of)


class _OnPhases(WholeChain):
    """A free walk has one phase. Where a rate is 0 the classes of states change, and with them every value."""

    def phases(self, quantity: Quantity) -> Phases:
        find = partial(finite_part, self.model, self.setting.fixed, may_be_one=True)
        if quantity.need is Need.SURVIVAL:
            return find(stop=quantity.arguments[0] if quantity.arguments else sp.false)
        observed = [one for one in quantity.arguments[:-1] if not find().decides(one)]
        if quantity.need is Need.TILTING:
            return find([one for one in observed if find().weights_of(one) is None])
        try:
            return find(observed)
        except OtherKindError:
            if not observed:
                raise
            raise NoAnswerError(f"{to_text(observed[0])} reads a position, which has no stationary law") from None

    def admit(self, quantity: Quantity) -> None:
        try:
            self.phases(quantity)
        except InputError as error:  # a state at which a rate is invalid may be far off
            raise NoAnswerError(str(error)) from None

    def conditions(self, quantity: Quantity) -> Conditions:
        rates = {move.rate for move in self.phases(quantity).transitions if move.jump}
        doubtful = Conditions.of(relation(rate, ">") for rate in rates if self.region.strict_sign(rate) != 1)
        return super().conditions(quantity) & doubtful

    def _run(self, quantity: Quantity, *observed: sp.Expr) -> LongRun:
        phases = self.phases(quantity)
        values = (phases.local(one, phase) for one in observed for phase in range(len(phases.states)))
        return LongRun.exact(phases, self.region, *dict.fromkeys(v for v in values if not v.is_Rational))


class Currents(_OnPhases):
    def _own_tilt(self, quantity: Quantity) -> Tilted:
        return _tilted(self.phases(quantity), self._own(quantity).arguments[0])

    def conditions(self, quantity: Quantity) -> Conditions:
        found, last = super().conditions(quantity), quantity.arguments[-1]
        if quantity.kind == "rate_function" and last.free_symbols:
            ends = zip(self._own_tilt(quantity).velocity_range(), (1, -1), strict=True)
            margins = (side * (last - end) for end, side in ends if end.is_finite)
            found &= Conditions.of(
                relation(margin, ">") for margin in margins if self.region.strict_sign(margin) is None
            )
        return found

    def formula(self, quantity: Quantity) -> Formula:
        own, phases, last = self._own(quantity), self.phases(quantity), quantity.arguments[-1]
        if quantity.need is Need.SURVIVAL:
            return Formula(decay_rate(phases, own.arguments[0], self.region))
        tilted = self._own_tilt(quantity)
        if quantity.kind == "cumulant_rate":
            LongRun.exact(phases, self.region)  # it refuses too many states
            return Formula(tilted.cumulant_rate(int(last), tilted.exact_scalars(self.region)))
        if quantity.kind == "rate_function":
            return Formula(tilted.rate_function(last, self.region))
        return Formula(substitute(tilted.scgf(self.region), {FIELD: last}) if last != 0 else last)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        return timeless(partial(self._ball, quantity))

    def _ball(self, quantity: Quantity) -> Any:
        phases, last = self.phases(quantity), quantity.arguments[-1]
        if quantity.need is Need.SURVIVAL:
            return decay_rate(phases, last, None)
        tilted = self._own_tilt(quantity)
        if quantity.kind == "cumulant_rate":
            return tilted.cumulant_rate(int(last), Balls())
        return tilted.rate_ball(last) if quantity.kind == "rate_function" else tilted.scgf_ball(enclose(last))


class Correlations(_OnPhases):
    @property
    def notes(self) -> tuple[str, ...]:
        phases = self.phases(ANY_MEAN)
        is_absorbed = len(phases.states) > 1 and len(LongRun(phases, Expressions()).recurrent) == 1
        return (_ABSORBED,) * is_absorbed

    def conditions(self, quantity: Quantity) -> Conditions:
        return super().conditions(quantity) & lag_conditions(quantity, self.model.clock == "discrete", self.region)

    def formula(self, quantity: Quantity) -> Formula:
        require_aperiodic(self.phases(quantity), own := self._own(quantity))
        source = partial(phase_correlation, self._run(quantity, *own.arguments[:-1]))
        return Formula(relaxation_formula(source, own, self.model.clock == "discrete", self.region))

    def evaluation(self, quantity: Quantity) -> Evaluation:
        require_aperiodic(phases := self.phases(quantity), quantity)

        def ball() -> Any:
            source = partial(phase_correlation, LongRun(phases, Balls()))
            return relaxation_ball(source, quantity, self.model.clock == "discrete")

        return timeless(ball)


class LateFluxes(_OnPhases):
    def formula(self, quantity: Quantity) -> Formula:
        require_aperiodic(self.phases(quantity), quantity)
        value = late_entropy(self._run(quantity))
        if self.setting.long_times and value != sp.oo and has_one_way_link(self.phases(quantity)):
            raise NoAnswerError(
                "a one-way transition leads to its closed classes, so their value need not be its limit. "
                "Claim lattice(entropy_production()), with no limit"
            )
        return Formula(value)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        require_aperiodic(phases := self.phases(quantity), quantity)
        return timeless(lambda: late_entropy(LongRun(phases, Balls())))


class Fluxes(_OnPhases):
    def admit(self, quantity: Quantity) -> None:
        super().admit(quantity)
        if any(any(self.phases(quantity).advance(move)) for move in self.phases(quantity).transitions):
            raise NoAnswerError("at a finite time it needs the law of the positions too. It has a formula at t = inf")

    def formula(self, quantity: Quantity) -> Formula:
        if self.model.clock == "discrete":
            raise NoAnswerError("on the discrete clock some states have no chance at early ticks")
        if self.setting.long_times:
            raise NoAnswerError("only its limit is derived, as lattice(entropy_production())")
        return Formula(entropy_in_time(self.phases(quantity), self.region))

    def evaluation(self, quantity: Quantity) -> Evaluation:
        def values(times: Sequence[Fraction | float], digits: int) -> list[Ball | Formula]:
            if inf in times:
                raise NoAnswerError("its limit has no closed form")
            balls = (partial(entropy_of_law, self.phases(quantity), Fraction(t)) for t in times)
            return [with_digits(ball, bits_for(digits)) for ball in balls]

        return values
