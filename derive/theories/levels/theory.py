"""The answers for a gap whose rates repeat far out."""

from contextlib import suppress
from functools import partial

import sympy as sp

from ...algebra import Formula, Region, enclose, is_zero, relation, tidy
from ...errors import NoAnswerError, OtherKindError
from ...markov import transition_affinities
from ...markov.currents import TiltedGap
from ...markov.levels import Ladder, Walk, exact_law, ladder_of, level_ball, settling_region
from ...model import Conditions, Need, Quantity
from ...telling import Topic
from ..interface import ANY_MEAN, Evaluation, Solution, at_infinity, timeless, without_start


class Levels(Solution):
    @property
    def ladder(self) -> Ladder:
        return ladder_of(self.model, self.setting.fixed)

    def admit(self, quantity: Quantity) -> None:
        if quantity.need is Need.FLUXES and not self.ladder.walk:
            raise OtherKindError("the rates are not constant")
        conditions = sp.Tuple(*(one for one in quantity.at(self.known).arguments if not isinstance(one, sp.Expr)))
        if self.ladder and (loose := sorted(map(str, conditions.free_symbols - set(self.model.state)))):
            raise NoAnswerError(f"its sites are summed one by one, so {' and '.join(loose)} must be given a value")

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        return frozenset() if self.ladder.walk else self.ladder.shaping

    def conditions(self, quantity: Quantity) -> Conditions:
        doubtful = (
            rate for rate in self.ladder.rates if quantity.need is Need.FLUXES and self.region.strict_sign(rate) != 1
        )
        return super().conditions(quantity) & Conditions.of(relation(rate, ">") for rate in doubtful)

    def settling(self, region: Region) -> Region:
        return settling_region(self.ladder, region)

    def formula(self, quantity: Quantity) -> Formula:
        """In radicals where they are short, and through `root` otherwise."""
        if loose := sorted(name.name for name in self.shaping(quantity) if not self.known.get(name, name).is_number):
            raise NoAnswerError(f"the gap's sites depend on {', '.join(loose)}, which must be a number")
        if (
            quantity.need is Need.FLUXES
            and sp.oo in transition_affinities(self.ladder.sites.rates, self.model.state).values()
        ):
            self.ladder.check(self.region)
            return Formula(sp.oo)
        value = exact_law(self.ladder, self.region).value(quantity)
        return Formula(tidy(value, self.region) if quantity.need is Need.FLUXES else value)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        return at_infinity(partial(level_ball, self.ladder, quantity))

    @property
    def topic_conditions(self) -> Conditions:
        return without_start(self.conditions(ANY_MEAN), self.model) if self.ladder.walk else Conditions()

    def topics(self) -> list[Topic]:
        from .steps import level_topic

        return [level_topic(self.model, self.ladder)]


class GapCurrents(Solution):
    """The counting statistics of a gap whose rates are constant."""

    def admit(self, quantity: Quantity) -> None:
        Walk(self.model, self.known)
        if quantity.kind == "cumulant_rate":
            raise NoAnswerError("beside a wall, only the velocity and the diffusivity are derived")

    def formula(self, quantity: Quantity) -> Formula:
        TiltedGap(Walk(self.model, self.known), quantity.arguments[0])
        raise NoAnswerError("beside a wall it is a pole of a Green function, whose digits `hopdrift eval` proves")

    def evaluation(self, quantity: Quantity) -> Evaluation:
        tilted, last = TiltedGap(Walk(self.model, self.known), quantity.arguments[0]), quantity.arguments[1]
        if quantity.kind == "scgf":
            return timeless(lambda: tilted.scgf_ball(enclose(last)) if last != 0 else last)
        with suppress(NoAnswerError):
            if is_zero(
                exact_law(ladder_of(self.model, self.setting.fixed), self.region).value(
                    Quantity("velocity", quantity.arguments[:1])
                )
                - last
            ):
                return timeless(lambda: sp.S.Zero)
        return timeless(partial(tilted.rate_ball, last))
