"""Quantities as combinations of means, in ball arithmetic."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.balls import Ball
from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.formula import Formula, substitute
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import Quantity
from hopdrift._derive.text import to_text
from hopdrift._numeric.certified import ARITHMETIC, Enclosed, enclosed, to_mpf
from hopdrift._numeric.lattice.formulas import Condition
from hopdrift._numeric.lattice.space import Space
from hopdrift._numeric.program import compile_formulas


class Field(NamedTuple):
    """A function of the state: an expression, a condition's indicator, or the rate at which an expression changes."""

    expression: Any
    is_rate: bool = False


class Recipe(NamedTuple):
    fields: tuple[Field, ...]
    combine: Callable[..., Ball]  # of their means
    absorbing: Any = sp.false


def recipe(quantity: Quantity, model: Model) -> Recipe:
    arguments = [substitute(argument, model.values) for argument in quantity.arguments]
    kind, a, b = quantity.kind, arguments[0], arguments[-1]
    if kind in ("mean", "moment", "prob", "hit", "velocity"):
        field = Field(a**b if kind == "moment" else a, kind == "velocity")
        return Recipe((field,), lambda mean: mean, a if kind == "hit" else sp.false)
    if kind == "diffusivity":
        late = int(model.clock == "discrete")  # a whole tick also moves the mean, which adds its square
        fields = (Field(a * a, True), Field(a, True), Field(a))
        return Recipe(fields, lambda square, speed, mean: square / 2 - speed * (mean + late * speed / 2))
    if kind not in ("var", "std", "cov"):
        raise InputError(f"{quoted(quantity.text)} belongs to the continuum: get it with `eval`")

    def covariance(both: Ball, first: Ball, second: Ball) -> Ball:
        return (both - first * second).nonnegative_part().sqrt() if kind == "std" else both - first * second

    return Recipe((Field(a * b), Field(a), Field(b)), covariance)


@lru_cache(maxsize=256)
def _program(expression: sp.Expr, variables: tuple[sp.Symbol, ...]) -> Any:
    return compile_formulas([Formula(expression)], [], variables).bind(ARITHMETIC)


def ball_function(expression: sp.Expr, variables: tuple[sp.Symbol, ...]) -> Callable[[Sequence[int]], Ball]:
    """The expression at a state, at the precision that is current now."""
    run = _program(expression, variables)()

    def value(state: Sequence[int]) -> Ball:
        (ball,) = run(*map(arb, state))
        if not ball.is_finite():
            raise InputError(f"{to_text(expression)} has no real, finite value at the state {tuple(state)}")
        return ball

    return value


def field_values(field: Field, space: Space, places: Sequence[int]) -> list[Ball]:
    chain, states = space.chain, [space.states[place] for place in places]
    if not isinstance(field.expression, sp.Expr):
        array = np.array(states, np.int64).reshape(len(states), len(chain.variables))
        return [arb(int(holds)) for holds in chain.decided(Condition(field.expression, chain.variables), array)]
    value = ball_function(field.expression, chain.variables)
    if not field.is_rate:
        return list(map(value, states))
    rates, steps = [ball_function(jump.rate, chain.variables) for jump in chain.jumps], chain.steps.tolist()

    def change(state: Sequence[int], jump: int) -> Ball:
        return rates[jump](state) * (
            value([n + step for n, step in zip(state, steps[jump], strict=True)]) - value(state)
        )

    return [sum((change(space.states[place], jump) for jump, _, _ in space.moves[place]), arb(0)) for place in places]


def as_result(ball: Ball) -> Enclosed:
    """A ball that holds zero has no digit, so it is reported as 0 with a bound."""
    return (mpmath.mpf(0), to_mpf(ball.abs_upper())) if ball.contains(0) else enclosed(ball)
