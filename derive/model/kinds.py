"""The one table of quantities: how each is written, what it needs of a method, and what it is in terms of means."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import reduce
from math import comb
from operator import sub
from typing import Any, NamedTuple, Protocol

import sympy as sp

from ..algebra import Indicator
from ..errors import InputError, OtherKindError, quoted


class Need(Flag):
    """What a method must know in order to give a quantity. Each theory says which of these it meets."""

    MOMENTS = auto()  # means of expressions
    CHANCES = auto()  # means of conditions
    STOPPING = auto()  # the process stopped at a target
    DENSITY = auto()  # a continuum's law
    BULK = auto()  # the coefficients of the Fokker-Planck equation
    CUMULANTS = auto()  # moments whose leading orders cancel, so that no approximation gives them
    GIVEN = auto()  # means over the paths that meet a condition, however rare
    TILTING = auto()  # the top eigenvalue of the tilted generator
    SURVIVAL = auto()  # that of the generator which loses the paths that meet a condition
    RELAXATION = auto()  # the stationary process at two times
    FLUXES = auto()  # the flux of each transition and of its reverse
    MEANS = MOMENTS | CHANCES
    APPROXIMATED = MEANS | STOPPING | DENSITY | BULK
    LATTICE = MEANS | STOPPING | CUMULANTS | GIVEN | TILTING | SURVIVAL | RELAXATION | FLUXES


class Field(NamedTuple):
    """A function of the state, whose mean can be asked for.

    It is `factor`, or 1 where that condition holds. With a `power`, it is also multiplied by the sum over the jumps of
    rate * (the change of `moved`)**power.
    """

    factor: Any
    moved: sp.Expr = sp.S.Zero
    power: int = 0

    @property
    def is_condition(self) -> bool:
        return not isinstance(self.factor, sp.Expr)


class Asked(Protocol):
    """A quantity, as far as this table knows it."""

    @property
    def kind(self) -> str: ...
    @property
    def arguments(self) -> tuple[Any, ...]: ...
    @property
    def text(self) -> str: ...


@dataclass(frozen=True)
class Means:
    """A source of means, in any kind of number that has + - * and division by 2."""

    mean: Callable[[Field], Any]
    root: Callable[[Any], Any]  # of a variance
    discrete: bool
    # Where the general form below would lose digits, or its parts have no limit, a source gives its own.
    covariance: Callable[[Field, Field], Any] | None = None
    spreading: Callable[[sp.Expr], Any] | None = None

    def of(self, quantity: Asked) -> Any:
        """The quantity's value. For `hit`, the means are those of the process stopped at `quantity.absorbing`."""
        kind, name = KINDS[quantity.kind], quoted(quantity.text or quantity.kind)
        if kind.definition:
            return kind.definition(self, *quantity.arguments)
        if kind.need in Need.LATTICE:
            raise OtherKindError(f"{name} is no mean at one time: get it with `solve`")
        raise InputError(f"{name} belongs to the continuum: get it with `eval`")

    def cov(self, a: sp.Expr, b: sp.Expr) -> Any:
        return (self.covariance or self.raw_covariance)(Field(a), Field(b))

    def velocity(self, a: sp.Expr) -> Any:
        return self.mean(Field(sp.S.One, a, 1))

    def diffusivity(self, a: sp.Expr) -> Any:
        spreading = (self.spreading or self._spreading)(a)
        if not self.discrete:
            return spreading
        velocity = self.velocity(a)  # over a whole tick the mean moves too
        return spreading - velocity * velocity / 2

    def cumulant(self, a: sp.Expr, order: sp.Expr) -> Any:
        if order == 2:
            return self.cov(a, a)
        found: list[Any] = []
        for n in range(1, int(order) + 1):
            terms = (lower * self.mean(Field(comb(n - 1, j) * a ** (n - 1 - j))) for j, lower in enumerate(found))
            found.append(reduce(sub, terms, self.mean(Field(a**n))))
        return found[-1]

    def given(self, condition: Any) -> "Means":
        """For a source whose numbers can be divided."""

        def mean(field: Field) -> Any:
            return self.mean(within(field, condition)) / self.mean(Field(condition))

        return Means(mean, self.root, self.discrete)

    def raw_covariance(self, plain: Field, other: Field) -> Any:
        return self.mean(other._replace(factor=plain.factor * other.factor)) - self.mean(plain) * self.mean(other)

    def _spreading(self, a: sp.Expr) -> Any:
        """Half the rate at which the variance grows in continuous time."""
        covariance = (self.covariance or self.raw_covariance)(Field(a), Field(sp.S.One, a, 1))
        return covariance + self.mean(Field(sp.S.One, a, 2)) / 2


def within(field: Field, condition: Any) -> Field:
    """The field where a condition holds, and 0 elsewhere."""
    return Field(sp.And(field.factor, condition) if field.is_condition else field.factor * Indicator(condition))


def first_of(a: Any, *others: Any) -> Any:
    """Where A holds and has come first. If B holds too, it has not."""
    return sp.And(a, *(sp.to_nnf(sp.Not(b), simplify=False) for b in others))


class Kind(NamedTuple):
    signature: str  # A: an expression in the variables; C: a condition; k: an order; any other letter: a value
    need: Need
    definition: Callable[..., Any] | None = None  # from `Means` and the arguments
    omitted: Any = None  # the last argument, where it may be left out
    rate_of: tuple[str, int] | None = None  # it is the rate of change of that kind, over that number
    is_timeless: bool = False
    plain: str = ""  # the kind that it is without its last argument, a condition that is given


KINDS = {
    "mean": Kind("A", Need.MOMENTS, lambda means, a: means.mean(Field(a))),
    "var": Kind("A", Need.MOMENTS, lambda means, a: means.cov(a, a)),
    "std": Kind("A", Need.MOMENTS, lambda means, a: means.root(means.cov(a, a))),
    "cov": Kind("AA", Need.MOMENTS, Means.cov),
    "moment": Kind("Ak", Need.MOMENTS, lambda means, a, k: means.mean(Field(a**k))),
    "velocity": Kind("A", Need.MOMENTS, Means.velocity, rate_of=("mean", 1)),
    "diffusivity": Kind("A", Need.MOMENTS, Means.diffusivity, rate_of=("var", 2)),
    "drift": Kind("A", Need.BULK),
    "diffusion": Kind("AA", Need.BULK),
    "prob": Kind("C", Need.CHANCES, lambda means, a: means.mean(Field(a))),
    "hit": Kind("CC", Need.STOPPING, lambda means, *targets: means.mean(Field(first_of(*targets))), sp.false),
    "passage": Kind("Ck", Need.STOPPING, omitted=sp.S.One),
    "density": Kind("Ay", Need.DENSITY),
    "cumulant": Kind("Ak", Need.CUMULANTS, Means.cumulant),
    "cumulant_rate": Kind("Ak", Need.TILTING, is_timeless=True),
    "scgf": Kind("Az", Need.TILTING, is_timeless=True),
    "rate_function": Kind("Av", Need.TILTING, is_timeless=True),
    "entropy_production": Kind("", Need.FLUXES),
    "correlation": Kind("AAs", Need.RELAXATION, is_timeless=True),
    "spectrum": Kind("Aw", Need.RELAXATION, is_timeless=True),
    "decay_rate": Kind("C", Need.SURVIVAL, is_timeless=True),
}
GIVEN = " given"


def _given(name: str) -> Kind:
    def definition(means: Means, *arguments: Any) -> Any:
        return KINDS[name].definition(means.given(arguments[-1]), *arguments[:-1])  # type: ignore[misc]

    return Kind(KINDS[name].signature + "C", Need.GIVEN, definition, plain=name)


KINDS |= {name + GIVEN: _given(name) for name in ("mean", "var", "std", "cov", "moment", "cumulant", "prob")}
STOPPED_KINDS, BULK_KINDS = (
    tuple(name for name, kind in KINDS.items() if kind.need is need) for need in (Need.STOPPING, Need.BULK)
)
# No continuum has these. They follow which states can be reached, and so may jump where a rate comes to 0.
EXACT_KINDS = tuple(name for name, kind in KINDS.items() if kind.need not in Need.APPROXIMATED)
# What may grow in proportion to t, with the kind that is its rate and a factor.
GROWTH = {kind.rate_of[0]: (name, kind.rate_of[1]) for name, kind in KINDS.items() if kind.rate_of}
LATE_GROWTH = GROWTH | {"cumulant": ("cumulant_rate", 1)}  # the same at t = inf alone


def fields_of(quantity: Asked) -> tuple[Field, ...]:
    """The fields whose means give the quantity."""
    asked: dict[Field, int] = {}
    Means(lambda field: asked.setdefault(field, 1), abs, discrete=True).of(quantity)
    return tuple(asked)
