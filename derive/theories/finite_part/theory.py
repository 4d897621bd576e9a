"""The exact answers for a model's finite part, at any time and at t = inf."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from ...algebra import TIME, Formula, Label, relation, to_text
from ...errors import InputError, NoAnswerError, OtherKindError
from ...markov import Edge, Expressions, Generator, LinearSystem, Moments, late_ball, late_formula, local_terms, pauses
from ...markov.currents import Survivors
from ...model import GROWTH, Conditions, Field, Means, Need, Phases, Quantity, allowed_region, finite_part, phases_of
from ...telling import Topic
from ..interface import (
    ANY_MEAN,
    Evaluation,
    Solution,
    Times,
    asymptote,
    at_infinity,
    restricted,
    timeless,
    without_start,
)

_MOST_WITH_OFFSETS = 4  # phases. In symbols, the constant terms of the moments swell past this
_MOST_MODES = 40  # phases, for a formula in t


class FinitePart(Solution):
    @abstractmethod
    def phases(self, quantity: Quantity) -> Phases: ...

    def admit(self, quantity: Quantity) -> None:
        self.phases(quantity)

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        marks = sp.Tuple(*(one for one in quantity.arguments if not isinstance(one, sp.Expr))).free_symbols
        return self.phases(quantity).shaping.union(marks & self.model.own_values.keys())

    def _own(self, quantity: Quantity) -> Quantity:
        return quantity.at({name: self.model.own_values[name] for name in self.shaping(quantity)})

    def conditions(self, quantity: Quantity) -> Conditions:
        """Where a rate is zero, the process may end in other states."""
        phases = self.phases(quantity)
        rates = {move.rate for move in phases.transitions if move.jump}
        if phases.positions and len(Generator.of(phases, Expressions()).classes) == 1:
            return super().conditions(quantity) & Conditions.of(presumed=(relation(rate, ">=") for rate in rates))
        is_late = self.theory.times is Times.LATE or self.setting.long_times
        doubtful = (rate for rate in rates if self.region.strict_sign(rate) != 1)
        margins = (*doubtful, *(pauses(phases, quantity) if is_late and not phases.positions else ()))
        return super().conditions(quantity) & Conditions.of(relation(margin, ">") for margin in margins)

    def _moments(self, quantity: Quantity) -> Moments:
        phases, discrete = self.phases(quantity), self.model.clock == "discrete"
        generator, systems = Generator.of(phases, Expressions()), dict[sp.Symbol, LinearSystem]()

        @cache
        def mean(field: Field) -> sp.Expr:
            label = Label(f"<{len(systems)}>", f"m_{{{len(systems)}}}")
            systems[label] = generator.propagate(local_terms(phases, field), phases.start(self.known))
            return label

        if (
            (own := self._own(quantity)).need is Need.GIVEN
            and phases.decides(own.given)
            and not any(phases.holds(own.given))
        ):
            raise NoAnswerError(f"the condition {to_text(own.given)} has probability 0")
        if own.kind != "passage":
            return Moments(Means(mean, sp.sqrt, discrete).of(own), systems, discrete)
        label, running = Label("<T>", "T"), [not there for there in phases.holds(own.absorbing)]
        return Moments(label, {label: _elapsed(generator, running, int(own.arguments[1]), discrete)}, discrete)

    def _late(self, quantity: Quantity, grows: bool = False) -> Formula:
        if Survivors.are_needed(phases := self.phases(quantity), own := self._own(quantity)):
            return Formula(Survivors(phases, own).formula(self.region))
        return late_formula(phases, own, self.region, self.known, grows)


def _elapsed(chain: Generator, running: list[bool], order: int, discrete: bool) -> LinearSystem:
    """A moment of min(T, t), which is a position that moves with the time until the process stops."""
    edges = [edge._replace(step=(int(discrete),)) for edge in chain.edges]
    leaving = chain.flow([sp.S.One] * len(edges))
    stays = [sp.S.One - leaving[i] if discrete else sp.S.One for i in range(chain.size)]
    edges += [Edge(i, i, stay, (1,), flows=not discrete) for i, stay in enumerate(stays) if running[i]]
    return Generator(chain.scalars, chain.size, edges).propagate([{(order,): sp.S.One}] * chain.size, [sp.S.Zero])


class InTime(FinitePart):
    notes = ("The equations of the finite part close, so these values are exact for the lattice.",)

    def formula(self, quantity: Quantity) -> Formula:
        is_lost = self.setting.long_times and Survivors.are_needed(self.phases(quantity), self._own(quantity))
        if self.setting.long_times and not is_lost:
            return self._asymptote(quantity)
        if (count := len(self.phases(quantity).states)) > _MOST_MODES:
            raise NoAnswerError(f"its {count:,} states are too many for a formula in t")
        return self._moments(quantity).formula(self.region)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        return self._moments(quantity).values

    def _asymptote(self, quantity: Quantity) -> Formula:
        """The quantity at large t. What decays, and what is too long to find, stands as unknown numbers."""
        phases, offset = self.phases(quantity), sp.S.Zero
        is_long = len(phases.states) > _MOST_WITH_OFFSETS and any(move.rate.free_symbols for move in phases.transitions)
        is_long = is_long and len(Generator.of(phases, Expressions()).classes) == 1 and quantity.kind in GROWTH
        if is_long and any(phases.weights_of(quantity.arguments[0]) or ()):
            kind, factor = GROWTH[quantity.kind]
            found, slope, offset = self._late(replace(quantity, kind=kind)), factor * TIME, sp.Dummy("c", real=True)
        else:
            found, slope = self._late(quantity, grows=True), sp.S.One
        return replace(found, expression=asymptote(slope * found.expression + offset).expression)


class Late(FinitePart):
    def formula(self, quantity: Quantity) -> Formula:
        return self._late(quantity)

    def evaluation(self, quantity: Quantity) -> Evaluation:
        if Survivors.are_needed(phases := self.phases(quantity), quantity):
            return timeless(Survivors(phases, quantity).ball)
        return at_infinity(partial(late_ball, phases, quantity))


class DrivenPositions(FinitePart):
    """Internal states, whose positions no wall holds back."""

    def phases(self, quantity: Quantity) -> Phases:
        own = phases_of(self.model, self.setting.fixed)
        if own.blocking_walls:
            wall = to_text(own.blocking_walls[0].written)
            raise OtherKindError(f"the wall {wall} blocks jumps, so the moment equations do not close")
        own = phases_of(self.model, self.setting.fixed, quantity.arguments) if quantity.arguments else own
        if quantity.need is Need.GIVEN and not own.decides(quantity.given):
            raise OtherKindError("the internal state does not decide the condition")
        return own


class WholeChain(FinitePart):
    """All that the walls, the target and the quantity tell apart, where that is finite."""

    follows_states = True
    reads_layout = False

    def phases(self, quantity: Quantity) -> Phases:
        plain = (one for one in quantity.arguments if isinstance(one, sp.Expr) and one.is_polynomial(*self.model.state))
        observed = sorted(set(quantity.arguments) - set(plain), key=str)
        return finite_part(self.model, self.setting.fixed, observed, quantity.absorbing)

    def admit(self, quantity: Quantity) -> None:
        if quantity.arguments or quantity.need is not Need.STOPPING:  # stopping may leave finitely many of any states
            try:
                self.phases(quantity)
            except InputError as error:  # a state at which a rate is invalid may be far off
                raise (NoAnswerError if self.theory.times is Times.LATE else OtherKindError)(str(error)) from None

    def conditions(self, quantity: Quantity) -> Conditions:
        return super().conditions(quantity) & self.setting.structure.starts_inside


class Driven(DrivenPositions, InTime):
    notes = ("The moment equations close on the internal states, so these values are exact for the lattice.",)

    @property
    def topic_conditions(self) -> Conditions:
        own = Conditions.fixing(phases_of(self.model, self.setting.fixed).shaping, self.model.own_values)
        return own & self.setting.structure.layout(by_site=self.setting.walls.shift == "half")

    def topics(self) -> list[Topic]:
        from .steps import effective_topic, finite_time_topic

        phases = phases_of(self.model, self.setting.fixed)
        return [
            *[effective_topic(phases, self.model) for _ in phases.blocking_walls[:1]],
            finite_time_topic(self, phases),
        ]


class LateDriven(DrivenPositions, Late):
    @property
    def topic_conditions(self) -> Conditions:
        return without_start(self.conditions(ANY_MEAN), self.model)

    def topics(self) -> list[Topic]:
        from .steps import effective_topic

        return [effective_topic(self.phases(ANY_MEAN), self.model)]


class FiniteChain(WholeChain, InTime):
    def topics(self) -> list[Topic]:
        from .chain_steps import transient_topic

        return [
            transient_topic(
                self.at(replace(self.setting, region=allowed_region(self.model, {}))), self.phases(ANY_MEAN)
            )
        ]


class LateChain(WholeChain, Late):
    def topics(self) -> list[Topic]:
        from .chain_steps import chain_topic
        from .steps import effective_topic

        if not (phases := self.phases(ANY_MEAN)).positions:
            return [chain_topic(self.model)]
        with suppress(NoAnswerError):
            LateDriven(self.theory, self.setting).admit(ANY_MEAN)
            return []  # it tells the same
        topic = replace(effective_topic(phases, self.model), key="finite-part")
        return [restricted(topic, self.conditions(ANY_MEAN), self.model.start_symbols)]
