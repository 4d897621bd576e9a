"""A model without the variables that a question does not depend on."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ...language import Names
from ..model import Model


@lru_cache(maxsize=256)
def marginal_process(model: Model, asked: frozenset[sp.Symbol]) -> Model:
    """The process of these variables and of all that acts on them. Its law is their marginal law in the whole."""
    if not asked:  # then the question is about the whole process, as the entropy is
        return model
    needed, before, state = set(asked), None, model.state
    while needed != before:
        needed |= sp.Tuple(*(rate for x, rate in model.integrands.items() if x in needed)).free_symbols & {*state}
        before, kept = set(needed), [i for i, name in enumerate(state) if name in needed]
        movers = [jump for jump in model.entries if any(jump.moves[i] != 0 for i in kept)]
        # The jumps of one tick share its probability, so any of them may make the rates invalid.
        for jump in model.entries if model.clock == "discrete" else movers:
            heights = (wall.height(state) for wall in model.walls if jump.may_lower(wall))
            needed |= sp.Tuple(jump.rate, *jump.guards, *heights, *(jump.moves[i] for i in kept)).free_symbols & {
                *state
            }
    if len(kept) == len(state) or not movers:
        return model
    inside = (wall for wall in model.walls if wall.height(state).free_symbols <= needed)
    found = model.outlined(
        variables=tuple(model.variables[i] for i in kept),
        start=Names((model.variables[i], model.start_state[i]) for i in kept),
        jumps=tuple(replace(jump, moves=tuple(jump.moves[i] for i in kept)) for jump in movers),
        walls=tuple(replace(wall, normal=tuple(wall.normal[i] for i in kept)) for wall in inside),
    )
    return found if found.start_symbols == tuple(model.start_symbols[i] for i in kept) else model
