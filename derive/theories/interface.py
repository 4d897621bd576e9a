"""A theory matches a question, and returns a solution or a refusal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import sympy as sp

from ..algebra import TIME, Ball, Formula, Region, bits_for, rational, tighten, whole_part
from ..continuum import Continuum
from ..errors import NoAnswerError, OtherKindError
from ..model import EXACT, Conditions, Model, Need, Quantity, Setting, Values, described
from ..telling import Sentence, Step, Topic, series

_MOST_EXTRA_BITS = 1 << 12
# At each time, to so many digits: a ball, or a formula that has the value there.
Evaluation = Callable[[Sequence[Fraction | float], int], list[Ball | Formula]]


class Times(Enum):
    ALL = auto()  # its limit as t grows is the answer at t = inf
    FINITE = auto()  # at t = inf, a theory of that time is asked first
    LATE = auto()  # it speaks of t = inf alone
    NONE = auto()  # its quantities do not depend on time


class Refusal(NamedTuple):
    cause: str
    is_near: bool  # false: the theory is about another kind of model, so this says little


@dataclass(frozen=True)
class Theory:
    """One way to solve a class of models."""

    solution: type["Solution"]
    name: str  # what its results are about
    meets: Need
    times: Times
    takes_time: bool = False  # whether rates and guards may hold t
    takes_totals: bool = False  # whether it knows the variables that grow between jumps
    is_guess: bool = False  # it costs a proof, and that none was found says nothing about a model

    def match(self, setting: Setting, quantity: Quantity) -> "Solution | Refusal":
        """A quantity without arguments stands for any of its kind."""
        if quantity.need not in self.meets:
            lack = f"the {self.name} theory of this model gives no {quantity.kind}"
            return Refusal(
                f"{quantity.kind} belongs to the diffusion theory"
                if self.name == EXACT and quantity.need not in Need.LATTICE
                else lack,
                is_near=False,
            )
        try:
            if not self.takes_time:
                setting.model.require_steady("the long-time law" if self.times is Times.LATE else "this theory")
            if setting.model.integrands and not self.takes_totals:
                raise OtherKindError("a total needs a finite part that decides what it gathers, or linear rates")
            (solution := self.unmatched(setting)).admit(quantity)
        except NoAnswerError as error:
            return Refusal(str(error), not isinstance(error, OtherKindError))
        return solution

    @lru_cache(maxsize=1024)  # noqa: B019
    def unmatched(self, setting: Setting) -> "Solution":
        """It may refuse anything. Its topics tell how far the theory gets."""
        return self.solution(self, setting)


class Size(NamedTuple):
    """A formula holds for each whole value of `name` from `least` upwards."""

    name: sp.Symbol
    least: int


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """What a theory knows of one setting. Quantities reach it with the setting's values put in."""

    theory: Theory
    setting: Setting

    error_kind: ClassVar[Literal["bound", "estimate"]] = "bound"  # of its `evaluation`
    reads_layout: ClassVar[bool] = True  # whether it reads walls and guards at the model's own values
    follows_states: ClassVar[bool] = False  # whether it goes site by site, so that sizes must be modest

    @property
    def name(self) -> str:
        return self.theory.name

    @property
    def model(self) -> Model:
        return self.setting.model

    @property
    def known(self) -> Values:
        return self.setting.known

    @property
    def region(self) -> Region:
        return self.setting.region

    def at(self, setting: Setting) -> Self:
        return replace(self, setting=setting)

    @abstractmethod
    def admit(self, quantity: Quantity) -> None:
        """Raises NoAnswerError unless the theory applies."""

    @abstractmethod
    def formula(self, quantity: Quantity) -> Formula:
        """The quantity as a function of t and of the symbols that are not fixed."""

    def evaluation(self, quantity: Quantity) -> Evaluation | None:
        """Where `formula` refuses, and every symbol is fixed: another way to its digits."""
        return None

    def conditions(self, quantity: Quantity) -> Conditions:
        """Where its formula holds. Unless it knows better, that is where the model is laid out as at its own values."""
        by_site = self.theory.times is Times.LATE or self.setting.walls.shift == "half"
        layout = self.setting.structure.layout(by_site) if self.reads_layout else Conditions()
        return layout & Conditions.fixing(self.shaping(quantity), self.model.own_values)

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        """The symbols whose values give the formula its form, beyond those that shape the boundary."""
        return frozenset()

    def size(self, quantity: Quantity) -> Size | None:
        return None

    def positive_totals(self, quantity: Quantity) -> list[sp.Expr]:
        """What its formula takes to be above 0, beyond the half-line's totals. Elsewhere it has another form."""
        return []

    def settling(self, region: Region) -> Region:
        """The part of a region in which its formulas for t = inf hold."""
        return region

    def topics(self) -> Iterable[Topic]:
        """Its steps."""
        return ()

    @property
    def topic_conditions(self) -> Conditions:
        """Where the formulas of its topics hold, unless they say that themselves."""
        return Conditions()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its values must know."""
        return ()


@dataclass(frozen=True)
class Residual:
    """By how much a closed form misses each part of its problem, relative to its own size."""

    TOLERANCE: ClassVar[float] = 1e-20

    quantity: str
    equation: float
    wall: float
    start: float

    @property
    def passed(self) -> bool:
        return max(self.equation, self.wall, self.start) < self.TOLERANCE


class Approximation(Solution):
    """The solution of a problem that stands in for the lattice, with the scaling under which it is the limit."""

    def scaled(self, n: int) -> tuple[Model, Fraction]:
        """The model and the time that tend to it as n grows."""
        raise NoAnswerError("the theory is no limit of finer lattices")

    def enlarged(self, n: int) -> Model:
        """For a theory of large numbers, in place of `scaled`: the model n times as large."""
        raise NoAnswerError("the theory is no expansion in a size")

    def residuals(self, quantities: Sequence[Quantity]) -> list[Residual]:
        """By how much these moments miss its problem."""
        return []

    @property
    def continuum(self) -> Continuum | None:
        """Its coordinates, if each moves on a whole line or beside one wall that reflects."""
        return None

    @property
    def mismatches(self) -> tuple[str, ...]:
        """Where its problem is known not to be the lattice's limit."""
        return ()

    @property
    def left_out(self) -> tuple[str, ...]:
        """What of the model the scaled ones lack."""
        return ()

    @property
    def is_metastable(self) -> bool:
        """Whether its state at long times is one that the lattice in the end leaves for good."""
        return False

    @property
    def provisos(self) -> tuple[str, ...]:
        """What a proof from its formulas takes for granted."""
        return ()

    @property
    def topic_conditions(self) -> Conditions:
        return Conditions.of(self.conditions(ANY_MEAN).needed)


ANY_MEAN = Quantity("mean", ())


def at_infinity(value: Callable[[int], Ball | Formula]) -> Evaluation:
    """From the value with so many correct bits."""
    return lambda times, digits: [value(bits_for(digits))] * len(times)


def with_digits(compute: Callable[[], Ball | sp.Expr], bits: int) -> Ball | Formula:
    """What gives a ball at the current precision, or else an exact value, at a precision that proves these bits."""
    exact: list[sp.Expr] = []

    def ball() -> Ball:
        if isinstance(found := compute(), sp.Expr):
            exact.append(found)
        return rational(0) if exact else found

    best = tighten(ball, bits, _MOST_EXTRA_BITS + 4 * bits, may_vanish=True)
    return Formula(exact[0]) if exact else best


def timeless(compute: Callable[[], Ball | sp.Expr]) -> Evaluation:
    return at_infinity(partial(with_digits, compute))


def without_start(conditions: Conditions, model: Model) -> Conditions:
    return Conditions.of(c for c in conditions.needed if not c.has(*model.start_symbols))


def asymptote(value: sp.Expr) -> Formula:
    """What tends to this value. What decays stands as an unknown number times an unknown exponential."""
    tail = sp.Dummy("a", real=True) * sp.exp(-sp.exp(sp.Dummy("g", real=True)) * TIME)
    return Formula(value if value.is_infinite else value + tail)


def restricted(topic: Topic, conditions: Conditions, starts: Sequence[sp.Symbol]) -> Topic:
    """The topic with a sentence that says where its formulas hold. Each carries the thresholds among that."""
    if not (conditions := conditions.shortened()):
        return topic

    def told(relations: Sequence[Any]) -> Sentence:
        return series([described(one) if whole_part(one) else one for one in relations])

    parts: list[Any] = ["These formulas hold where ", *told(conditions.needed), "."] if conditions.needed else []
    if conditions.presumed:
        lead = " They presume" if parts else "These formulas presume"
        parts += [f"{lead} that ", *told(conditions.presumed), ", so that no rate turns negative."]
    thresholds = [c for c in conditions.needed if not (whole_part(c) or (c.rel_op == "==" and c.lhs in starts))]

    def marked(step: Step) -> Step:
        own = (
            replace(s, conditions=(*s.conditions, *(c for c in thresholds if c not in s.conditions)))
            if s.kind == "derived" and s.joint == "for" and step.layout == "displays"
            else s
            for s in step.statements
        )
        return Step(*step.reason, *own, layout=step.layout)

    return replace(topic, steps=(*map(marked, topic.steps), Step(*parts)), results=tuple(map(marked, topic.results)))


def no_closed_form(error: NoAnswerError) -> Topic:
    return Topic("no-closed-form", "Closed forms", (Step(f"There is no closed form for this model: {error}."),))
