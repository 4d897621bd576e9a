"""Expressions case by case, and their sums and products over whole numbers between linear bounds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any

import sympy as sp

from ...errors import NoAnswerError
from ..formula import absolute, erfc, substitute
from ..whole_numbers import Mod, binomial, factorial, floor
from .cells import Polytope, branches
from .nodes import Gamma, Indicator, Repeated, besseli, hyp1f1, hyp2f1
from .repeated import SumOver
from .series import closed_product, closed_sum


@lru_cache(maxsize=1 << 14)
def resolved(expression: sp.Expr, cell: Polytope) -> sp.Expr:
    """The one formula that holds all over the cell, with its sums closed where they can be. It is nan without a value.

    Where there is no one formula, it raises `Split`.
    """
    if expression.is_Atom:
        return cell.at(expression)
    if isinstance(expression, Indicator):
        return sp.Integer(_holds(expression.args[0], cell))
    if isinstance(expression, Repeated):
        return _repeated(expression, cell)
    if expression.is_Mul and any(isinstance(f, Indicator) and not resolved(f, cell) for f in expression.args):
        return sp.S.Zero
    parts = [resolved(part, cell) for part in expression.args]
    if sp.Tuple(*parts).has(sp.nan, sp.zoo):
        return sp.nan
    value = _in_one_case(expression.func, parts, cell)
    return {sp.erfc: erfc, sp.Abs: absolute}.get(expression.func, expression.func)(*parts) if value is None else value


def _holds(condition: Any, cell: Polytope) -> bool:
    if isinstance(condition, sp.And | sp.Or):
        return (all if condition.func is sp.And else any)(_holds(part, cell) for part in sp.ordered(condition.args))
    if not condition.is_Relational:
        return not _holds(condition.args[0], cell) if isinstance(condition, sp.Not) else bool(condition)
    return cell.decides(condition.func(resolved(condition.lhs - condition.rhs, cell), 0, evaluate=False))


def _in_one_case(function: Any, parts: list[sp.Expr], cell: Polytope) -> sp.Expr | None:
    """The value of a function that is defined by cases, if the cell can tell them apart."""
    first = parts[0]
    if function in (sp.Min, sp.Max, sp.Abs):
        # A tie goes to the part that holds the innermost symbol, so that min(n, c) changes after n = c.
        depths = {part: [part.has(name) for name in reversed(cell.wholes)] for part in parts}
        best, *others = [first, -first] if function is sp.Abs else sorted(parts, key=depths.__getitem__, reverse=True)
        for other in others:
            lead = sp.expand(best - other) * (-1 if function is sp.Min else 1)
            if not (cell.row(lead) or cell.sign(lead, False)):
                return None
            best = other if cell.sign(lead, False) == -1 or not cell.is_met(lead) else best
        return best
    if function in (Mod, floor):
        top, period = parts if function is Mod else sp.fraction(sp.together(first))
        if period.is_Integer and period > 0 and cell.is_whole(top):
            rest = sp.Integer(cell.remainder(top, int(period)))
            return rest if function is Mod else sp.expand((top - rest) / period)
    if function in (Gamma, factorial) and cell.is_whole(first) and not cell.is_met(first, function is Gamma):
        return sp.nan
    if function in (hyp1f1, hyp2f1) and cell.is_whole(parts[-2]) and not cell.is_met(parts[-2], strict=True):
        return sp.nan
    if function is binomial and cell.is_whole(count := parts[1]):
        if not cell.is_met(count):
            return sp.S.Zero
        if cell.is_whole(first) and not cell.is_met(first - count):
            return sp.S.Zero if cell.is_met(first) else (-1) ** count * binomial(count - first - 1, count)
    if function is sp.Pow and first == 0 and cell.row(parts[1]):
        return sp.Integer(cell.is_met(-parts[1])) if cell.is_met(parts[1]) else sp.nan
    if function is besseli and parts[1] == 0 and cell.is_whole(first):
        return sp.Integer(cell.is_met(first) and cell.is_met(-first))
    return None


def _repeated(node: Any, cell: Polytope) -> sp.Expr:
    term, index, *_ = node.parts
    ends = [resolved(end, cell) for end in node.args[2:]]
    if not all(map(cell.is_whole, ends)):
        raise NoAnswerError(f"the ends of the sum or product over {index.name} are not known to be whole numbers")
    own = sp.Dummy(index.name, real=True) if index in cell.wholes else index
    margins = [own - ends[0], *(end - own for end in ends[1:])]
    return _over(node.func, partial(resolved, substitute(term, {index: own})), own, margins, cell)


def total(expression: sp.Expr, indices: Sequence[sp.Symbol], cell: Polytope) -> sp.Expr:
    """The sum over all whole values of symbols that the cell does not know. Indicators bound it. It may `Split`."""
    if not indices:
        return resolved(expression, cell)
    return _over(SumOver, partial(total, expression, indices[1:]), indices[0], [], cell)


def _over(
    kind: Any, term: Callable[[Polytope], sp.Expr], index: sp.Symbol, margins: list[sp.Expr], cell: Polytope
) -> sp.Expr:
    inner = replace(cell.including(index), index=index).where(*margins)
    parts = []
    for piece, value in branches(inner, term) if inner else ():
        if value == kind.join():
            continue
        if not all(_holds(c, cell) for c in sp.And.make_args(piece.condition(cell)) if not c.has(index)):
            continue
        j, outside = piece.index, partial(piece.written, outer=cell, keeping=piece.index)
        assert j is not None
        if not piece.at(j).has(j):
            parts.append(resolved(outside(value), cell))
            continue
        lines = [(margin.coeff(j), outside(margin.subs(j, 0))) for margin in map(piece.margin, sorted(piece.rows))]
        first, last = (side * _nearest([(side * w, rest) for w, rest in lines], cell) for side in (-1, 1))
        if value is sp.nan and ((last - first).is_infinite or cell.is_met(last - first)):
            return sp.nan
        if value is not sp.nan and ((last - first).is_infinite or cell.is_met(last - first + 1)):
            own = sp.Dummy(j.name, real=True)
            closed = closed_sum if kind is SumOver else closed_product
            parts.append(closed(cell.at(substitute(outside(value), {j: own})), own, first, last, cell))
    return kind.join(*parts)


def _nearest(lines: list[tuple[sp.Expr, sp.Expr]], cell: Polytope) -> sp.Expr:
    """The largest whole j at which no weight * j + rest is negative."""
    ends = [resolved(floor(rest / -weight) if weight < -1 else rest, cell) for weight, rest in lines if weight < 0]
    return reduce(lambda a, b: b if cell.is_met(a - b) else a, ends) if ends else sp.oo
