"""A mean passage time or a splitting probability, put into the backward equation.

A time that solves it and is bounded below makes arrival certain. If the rates times its changes stay bounded too, it is
the least solution, by optional stopping. For a chance the maximum principle leaves no other solution, where the goals
can be reached from every state and it falls to 0 far out.
"""

from typing import Any

import sympy as sp

from ..algebra import Indicator, Polytope, TermRatio, products, resolved
from ..errors import NoAnswerError
from .findings import require_all, require_equal, unknown
from .lumping import LumpedProcess
from .paths import States
from .regularity import require_values


def prove_passage(
    process: LumpedProcess, formula: sp.Expr, base: Polytope, scope: Any, stop: Any, counted: Any = None
) -> None:
    """The formula is in the state from which the process starts. With `counted`, it is the chance of stopping there."""
    process.setting.model.require_steady("a backward equation")
    final = sp.S.Zero if counted is None else Indicator(counted)
    value = Indicator(sp.Not(stop)) * formula + Indicator(stop) * final
    moving, state = States(process, base, sp.And(scope, sp.Not(stop))), process.state
    gains = [process.after(value, move.step) - value for move in process.moves]
    if not moving.is_closed(stop):
        raise NoAnswerError("the process can leave the starts that the formula is claimed for")

    def at_goal(cell: Polytope) -> tuple[sp.Expr, sp.Expr]:
        there = Indicator(sp.And(scope, stop))
        return resolved(there * final, cell), resolved(there * formula, cell)

    def first_step(cell: Polytope) -> tuple[sp.Expr, sp.Expr]:
        here, flows = (
            Indicator(moving.condition),
            (move.flow(gain) for move, gain in zip(process.moves, gains, strict=True)),
        )
        return resolved(-here * int(counted is None), cell), resolved(here * sp.Add(*flows), cell)

    def is_least() -> None:
        for move, gain in zip(process.moves, gains, strict=True):
            for part, own in moving.cases(move.flow(gain)):
                if (
                    move.jump.span
                    or min(States(process, part, sp.true).degree(f) for f in (own, sp.factor(sp.expand(own)))) > 0
                ):
                    raise unknown("whether it is the least solution", own, "stay bounded")
        if moving.degree(formula) > 0:
            is_not_negative()

    def is_not_negative() -> None:
        for part, own in moving.cases(formula):
            if part.sign(own, strict=False) != 1:
                raise unknown("the sign", own, "be positive")

    def falls_off() -> None:
        is_not_negative()
        for part, own in moving.cases(formula):
            if not _tends_to_zero(own, part, state):
                raise unknown("whether it is the least solution", own, "fall to 0 far out")

    def reaches_goal() -> None:
        if not moving.all_reach(stop):
            raise NoAnswerError("uniqueness is open: a goal is not known to be reached from every start")

    require_equal("its value at the goal", at_goal, base, state, lambda: False)
    require_equal("the backward equation", first_step, base, state, lambda: False)
    checks = [
        lambda: require_values(formula, moving),
        lambda: moving.edges,
        *([] if counted is None else [reaches_goal]),
    ]
    if not moving.is_confined:
        checks += [moving.require_no_explosion, is_least if counted is None else falls_off]
    require_all("the backward equation", checks)


def _tends_to_zero(value: sp.Expr, cell: Polytope, state: tuple[sp.Symbol, ...]) -> bool:
    """On a half-line, each term is a polynomial times powers that fall."""
    far = [(x, side) for x in state for side in (1, -1) if not cell.is_bounded(-side * x, state)]
    if len(far) != 1:
        return not far
    ((x, side),) = far
    parts = (TermRatio.of(term, x) for term in products(value, x))
    return all(
        p.is_exact
        and not (p.upper or p.lower or p.others)
        and cell.sign(p.scale) == cell.sign(side * (1 - p.scale)) == 1
        for p in parts
    )
