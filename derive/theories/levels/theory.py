"""The answers for a gap whose rates repeat far out."""

from functools import partial

import sympy as sp

from ...algebra import Formula, Region
from ...errors import NoAnswerError
from ...markov.levels import Ladder, exact_law, ladder_of, level_ball, settling_region
from ...model import Conditions, Quantity
from ...telling import Topic
from ..interface import ANY_MEAN, Evaluation, Solution, at_infinity, without_start


class Levels(Solution):
    @property
    def ladder(self) -> Ladder:
        return ladder_of(self.model, self.setting.fixed)

    def admit(self, quantity: Quantity) -> None:
        conditions = sp.Tuple(*(one for one in quantity.at(self.known).arguments if not isinstance(one, sp.Expr)))
        if self.ladder and (loose := sorted(map(str, conditions.free_symbols - set(self.model.state)))):
            raise NoAnswerError(f"its sites are summed one by one, so {' and '.join(loose)} must be given a value")

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        return frozenset() if self.ladder.walk else self.ladder.shaping

    def settling(self, region: Region) -> Region:
        return settling_region(self.ladder, region)

    def formula(self, quantity: Quantity) -> Formula:
        """In radicals where they are short, and through `root` otherwise."""
        if loose := sorted(name.name for name in self.shaping(quantity) if not self.known.get(name, name).is_number):
            raise NoAnswerError(f"the gap's sites depend on {', '.join(loose)}, which must be a number")
        return Formula(exact_law(self.ladder, self.region).value(quantity))

    def evaluation(self, quantity: Quantity) -> Evaluation:
        return at_infinity(partial(level_ball, self.ladder, quantity))

    @property
    def topic_conditions(self) -> Conditions:
        return without_start(self.conditions(ANY_MEAN), self.model) if self.ladder.walk else Conditions()

    def topics(self) -> list[Topic]:
        from .steps import level_topic

        return [level_topic(self.model, self.ladder)]
