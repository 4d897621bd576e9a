"""The diffusion theory's answers at t = inf, for one variable whose rates depend on the state."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import sympy as sp

from ...algebra import Ball, Formula, is_zero, whole
from ...continuum import Landscape, landscape_of
from ...errors import NoAnswerError, OtherKindError
from ...model import DIFFUSION, Conditions, Need, Quantity, guards_as_walls
from ...telling import Topic
from ..interface import Approximation, Evaluation, asymptote
from .closed import ClosedIntegrals
from .values import late_value

ONLY_LATE = "where the rates depend on the state, the continuum is solved at t = inf only"


class Potential(Approximation):
    notes = (
        "A wall of the continuum stands on the last site, and a target on its first. The continuum can miss a rare "
        "event by an exponential factor: compare with `hopdrift solve`.",
    )

    @cached_property
    def line(self) -> Landscape:
        return landscape_of(self.setting)

    def admit(self, quantity: Quantity) -> None:
        # Moments at finite times belong to other theories, so it answers for them only when it is asked to.
        is_asked = self.setting.theory == DIFFUSION or quantity.need not in Need.MEANS
        if not is_asked or guards_as_walls(self.model).constant_rates:
            raise OtherKindError("the scale and speed integrals are for rates that depend on the state")
        _ = self.line

    def formula(self, quantity: Quantity) -> Formula:
        if not self.setting.long_times:
            raise NoAnswerError(ONLY_LATE)
        return asymptote(late_value(self.line, quantity, ClosedIntegrals))

    def conditions(self, quantity: Quantity) -> Conditions:
        named = sp.Tuple(*self.line.landmarks(quantity)).free_symbols - {*self.model.start_symbols}
        return super().conditions(quantity) & Conditions.of(map(whole, named))

    def evaluation(self, quantity: Quantity) -> Evaluation:
        from .scale_integrals import integrated

        def values(times: Sequence[Fraction | float], digits: int) -> list[Ball | Formula]:
            if any(t != math.inf for t in times):
                raise NoAnswerError(f"{ONLY_LATE}. `hopdrift solve` integrates the lattice")
            return [integrated(self.line, quantity, digits) if closed is None else Formula(closed)] * len(times)

        closed = None
        with suppress(NoAnswerError):
            closed = late_value(self.line, quantity, ClosedIntegrals)
            closed = sp.S.Zero if closed.is_finite and is_zero(closed) else closed
        return values

    def topics(self) -> list[Topic]:
        from .steps import potential_topic

        if guards_as_walls(self.model).constant_rates:
            raise OtherKindError("the rates are constant")
        return [potential_topic(self.setting)]
