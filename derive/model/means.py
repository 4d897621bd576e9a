"""What each quantity is, in terms of means. Every theory, every solver and the simulator take it from here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from ..errors import InputError, OtherKindError, quoted
from .quantity import Quantity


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


@dataclass(frozen=True)
class Means:
    """A source of means, in any kind of number that has + - * and division by 2."""

    mean: Callable[[Field], Any]
    root: Callable[[Any], Any]  # of a variance
    discrete: bool
    # Where the general form below would lose digits, or its parts have no limit, a source gives its own.
    covariance: Callable[[Field, Field], Any] | None = None
    spreading: Callable[[sp.Expr], Any] | None = None

    def of(self, quantity: Quantity) -> Any:
        """The quantity's value. For `hit`, the means are those of the process stopped at `quantity.absorbing`."""
        kind, a, b = quantity.kind, quantity.arguments[0], quantity.arguments[-1]
        if kind in ("mean", "moment"):
            return self.mean(Field(a**b if kind == "moment" else a))
        if kind in ("prob", "hit"):
            return self.mean(Field(quantity.counted))
        if kind in ("var", "cov", "std"):
            covariance = (self.covariance or self.raw_covariance)(Field(a), Field(b))
            return self.root(covariance) if kind == "std" else covariance
        if kind == "velocity":
            return self.mean(Field(sp.S.One, a, 1))
        if kind == "passage":
            raise OtherKindError(f"{quoted(quantity.text or kind)} is no mean at one time: get it with `solve`")
        if kind != "diffusivity":
            raise InputError(f"{quoted(quantity.text or kind)} belongs to the continuum: get it with `eval`")
        spreading = (self.spreading or self._spreading)(a)
        if not self.discrete:
            return spreading
        velocity = self.of(Quantity("velocity", (a,)))  # over a whole tick the mean moves too
        return spreading - velocity * velocity / 2

    def raw_covariance(self, plain: Field, other: Field) -> Any:
        return self.mean(other._replace(factor=plain.factor * other.factor)) - self.mean(plain) * self.mean(other)

    def _spreading(self, a: sp.Expr) -> Any:
        """Half the rate at which the variance grows in continuous time."""
        covariance = (self.covariance or self.raw_covariance)(Field(a), Field(sp.S.One, a, 1))
        return covariance + self.mean(Field(sp.S.One, a, 2)) / 2


def fields_of(quantity: Quantity) -> tuple[Field, ...]:
    """The fields whose means give the quantity."""
    asked: dict[Field, int] = {}
    Means(lambda field: asked.setdefault(field, 0), abs, discrete=True).of(quantity)
    return tuple(asked)


def change(observable: sp.Expr, variables: Sequence[sp.Symbol], step: Sequence[Any]) -> sp.Expr:
    """What a jump's moves add to a function of the state."""
    return observable.xreplace({x: x + move for x, move in zip(variables, step, strict=True)}) - observable
