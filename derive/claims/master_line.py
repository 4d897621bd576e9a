"""Compares a claimed line of a master equation with every derived case that the line covers."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra import derivative, substitute, to_text
from ..equations import gap_model, master_equations
from ..errors import InputError, NoAnswerError
from ..model import Cell, Layout, Model, Values, dot, half_spaces, is_feasible, linear_form, live_walls, rate_walls

_P = sp.Function("P")


def process_of(model: Model, gap: sp.Expr | None) -> Model:
    """The model, or the process of one of its gaps."""
    if gap is None:
        return model
    for wall in live_walls(model) if model.constant_rates else ():
        if sp.expand(wall.height(model.state) - gap) == 0:
            return gap_model(model, wall)
    raise InputError(f"{to_text(gap)} is not the height above a wall of a model with constant rates")


def master_pairs(
    model: Model, subject: sp.Expr, claimed: sp.Expr, assumptions: Sequence[Any], known: Values, point: Values
) -> Iterator[tuple[str, tuple[sp.Expr, sp.Expr]]]:
    """For each case and each P(...) in it, the right coefficient and the claimed one.

    The line is dP/dt on the continuous clock, and P at the next tick on the discrete one. Where `point` holds a
    state, a coefficient that varies with the state is compared only in the case that holds it.
    """
    state, layout = subject.args, Layout.of(model)
    free = sorted(subject.free_symbols, key=str)
    unstated = [(wall.normal, (wall.lowest({}), math.inf)) for wall in rate_walls(model, known)]
    walls = [(wall.direction, wall.span) for wall in layout.walls] + unstated
    limited = [wall for c in assumptions if c.has(*free) and c.rel_op != "!=" for wall in half_spaces(c, free)]
    assumed = [(w.height(free), (w.lowest({}), math.inf)) for w in limited if w.level.is_number]
    excluded = [c.lhs - c.rhs for c in assumptions if c.rel_op == "!="]
    covered = False
    for case in master_equations(model):
        spans = _spans(
            [*((dot(direction, state), span) for direction, span in (*case.cell, *unstated)), *assumed], free
        )
        if spans is None:
            continue
        fixed = _fixed_by(spans, free)
        if _is_excluded(spans, free, fixed, excluded):
            continue
        covered = True
        heights = [(sp.sympify(dot(direction, free)).xreplace(point), span) for direction, span in spans.items()]
        elsewhere = any(height.is_number and not low <= height <= high for height, (low, high) in heights)
        here = tuple(sp.expand(entry.xreplace(fixed)) for entry in state)
        at = dict(zip(model.state, here, strict=True))
        right = substitute(substitute(case.change(_P), at), known) + (_P(*here) if model.clock == "discrete" else 0)
        sides = [_expanded_arguments(side) for side in (right, substitute(claimed, fixed))]
        terms = sorted(sp.Tuple(*sides).atoms(AppliedUndef), key=str)
        where = f"at P({', '.join(map(to_text, here))}), "
        blank = dict.fromkeys(terms, sp.S.Zero)
        if any(derivative(sides[1], term).has(*terms) for term in terms):
            raise InputError("a master equation is linear in P")
        pairs = [(where, (sides[0].xreplace(blank), sides[1].xreplace(blank)))]
        for term in terms:
            # P is zero at a state that cannot be reached, whatever stands in front of it.
            inside = [(dot(d, free), s) for d, s in spans.items()] + [(dot(d, term.args), s) for d, s in walls]
            there = [(sp.sympify(dot(d, term.args)).xreplace(point), s) for d, s in walls]
            if _spans(inside, free) is not None and all(s[0] <= h <= s[1] for h, s in there if h.is_number):
                pairs.append(
                    (f"{where}the term {to_text(term)}", (derivative(sides[0], term), derivative(sides[1], term)))
                )
        yield from ((aspect, pair) for aspect, pair in pairs if not (elsewhere and sp.Tuple(*pair).has(*free)))
    if not covered:
        raise NoAnswerError(f"{to_text(subject)} is no allowed state")


def _is_excluded(cell: Cell, free: Sequence[sp.Symbol], fixed: Values, nonzero: Sequence[sp.Expr]) -> bool:
    """Whether one of `nonzero` vanishes at every state of the case."""

    def fails(values: Values) -> bool:
        return any(sp.expand(expression.xreplace(values)) == 0 for expression in nonzero)

    return fails(fixed) or any(
        high - low < len(nonzero)
        and all(fails(_fixed_by({**cell, direction: (h, h)}, free)) for h in range(int(low), int(high) + 1))
        for direction, (low, high) in cell.items()
    )


def _expanded_arguments(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({term: _P(*map(sp.expand, term.args)) for term in expression.atoms(AppliedUndef)})


def _spans(demands: Sequence[tuple[sp.Expr, tuple[float, float]]], free: Sequence[sp.Symbol]) -> Cell | None:
    """Demands on heights, as a cell in the whole numbers `free`. None if they cannot all hold."""
    cell: dict[tuple[int, ...], tuple[float, float]] = {}
    for height, (low, high) in demands:
        height = sp.expand(height)
        form = linear_form(height, free) if free else ((), height)
        if form is None or not all(number.is_Integer for number in (*form[0], form[1])):
            raise InputError("the states in a master equation are sums of whole numbers and whole multiples of names")
        if not any(form[0]):
            if not low <= int(form[1]) <= high:
                return None
            continue
        unit = math.gcd(*map(int, form[0])) * (1 if next(filter(None, form[0])) > 0 else -1)
        direction = tuple(int(weight) // unit for weight in form[0])
        low, high = sorted((end - int(form[1])) / unit for end in (low, high))
        before = cell.get(direction, (-math.inf, math.inf))
        low, high = (
            rounded(end) if math.isfinite(end) else end for rounded, end in ((math.ceil, low), (math.floor, high))
        )
        cell[direction] = (max(before[0], low), min(before[1], high))
    return cell if is_feasible(cell) else None


def _fixed_by(cell: Cell, free: Sequence[sp.Symbol]) -> Values:
    equations = [dot(direction, free) - int(low) for direction, (low, high) in cell.items() if low == high]
    solutions = sp.solve(equations, list(free), dict=True) if equations else []
    return dict(solutions[0]) if solutions else {}
