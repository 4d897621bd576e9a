"""Functions of the state, and quantities from their means, in ball arithmetic."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import (
    ARITHMETIC,
    Ball,
    Formula,
    compile_formulas,
    integer_power,
    nonnegative_root,
    to_text,
)
from hopdrift._derive.errors import InputError
from hopdrift._derive.model import Field, Means, Model, Quantity

from .space import Space


def from_means(quantity: Quantity, mean: Callable[[Field], Ball], model: Model) -> Ball:
    return Means(mean, nonnegative_root, model.clock == "discrete").of(quantity)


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
    """On a space with no projection, where a move's target is the very state that it leads to."""
    chain, states = space.chain, [space.states[place] for place in places]
    if field.is_condition:
        array = np.array(states, np.int64).reshape(len(states), len(chain.variables))
        return [arb(int(holds)) for holds in chain.decided(field.factor, array)]
    factors = list(map(ball_function(field.factor, chain.variables), states))
    if not field.power:
        return factors
    value = ball_function(field.moved, chain.variables)
    rates = [ball_function(jump.rate, chain.variables) for jump in chain.jumps]

    def term(source: int, jump: int, target: int) -> Ball:
        move = value(space.states[target]) - value(space.states[source])
        return rates[jump](space.states[source]) * integer_power(move, field.power)

    flows = (sum((term(place, jump, to) for jump, to, _ in space.moves[place]), arb(0)) for place in places)
    return [factor * flow for factor, flow in zip(factors, flows, strict=True)]
