"""Decides that an expression in Gamma functions, sums and hypergeometric functions vanishes all over a cell.

Functions whose arguments differ by whole numbers are written through one of them, or through a basis of two. What is
left is for the normal form. Every rewrite is an identity where the expression has a value, so a zero is a proof.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp

from ...errors import NoAnswerError
from ..derivatives import derivative
from ..formula import substitute
from ..normal_form import is_zero
from ..whole_numbers import binomial, factorial
from .cells import Polytope, branches
from .neighbours import Meanings, classes, in_symbols, outermost, shift_between
from .nodes import Gamma, Hypergeometric, Indicator, Repeated, besseli
from .repeated import ProductOver, SumOver
from .series import closed_product
from .sums import resolved

_SHIFTS = (0, 1, -1, 2, -2, 3, -3)


def has_terms(expression: sp.Basic) -> bool:
    """Whether it holds what the normal form alone cannot compare."""
    return bool(expression.has(Gamma, factorial, binomial, besseli, Hypergeometric, Repeated, Indicator))


def failures(work: Callable[[Polytope], sp.Expr], cell: Polytope) -> Iterator[tuple[Polytope, sp.Expr]]:
    """The cases in which the work, which gives a resolved expression, is not proved to give zero."""

    def remainder(part: Polytope) -> sp.Expr | None:
        if (value := work(part)) is not sp.nan and is_null(value, part):
            return None
        part.thinned(value.free_symbols)
        return value

    return ((part, value) for part, value in branches(cell, remainder) if value is not None)


def vanishes(expression: sp.Expr, cell: Polytope) -> bool:
    return not any(failures(partial(resolved, expression), cell))


def in_pieces(work: Callable[[Polytope], sp.Expr], cell: Polytope) -> sp.Expr:
    """One formula for all of the cell, with an indicator for each case that needs its own."""
    kept: list[tuple[list[Polytope], sp.Expr]] = []
    for part, value in sorted(branches(cell, work), key=lambda case: len(case[0].solved)):
        own = part.written(value, cell)
        # A formula for the bulk often serves at its edges too.
        if (same := next((parts for parts, bulk in kept if _serves(bulk, own, part)), None)) is not None:
            same.append(part)
        else:
            kept.append(([part], own))
    return sp.Add(*(value * Indicator(_union(parts, cell) if kept[1:] else sp.true) for parts, value in kept))


def _serves(bulk: sp.Expr, value: sp.Expr, part: Polytope) -> bool:
    with suppress(NoAnswerError):
        return bulk == value or (bool(part.solved) and vanishes(bulk - value, part))
    return False


def _union(parts: Sequence[Polytope], cell: Polytope) -> Any:
    """As one set of inequalities, if those that all the parts meet describe it."""
    conditions = [part.condition(cell) for part in parts]
    shared = {c for own in conditions for c in sp.And.make_args(own) if c.is_Relational and c.rel_op in ("<=", ">=")}
    shared |= {
        r(*c.args) for c in sp.Tuple(*conditions).atoms(sp.Eq) for r in (sp.Le, sp.Ge) if cell.row(c.lhs - c.rhs)
    }
    hull = [c for c in sp.ordered(shared) if all(part.implies(c.gts - c.lts) for part in parts)]
    if parts[1:] and vanishes(Indicator(sp.And(*hull)) - Indicator(sp.Or(*conditions)), cell):
        return sp.And(*(c for c in hull if not cell.implies(c.gts - c.lts)))
    return sp.Or(*conditions)


def is_null(expression: sp.Expr, cell: Polytope) -> bool:
    """For a resolved expression. It may `Split`."""
    if expression == 0:
        return True
    expression = substitute(expression, {node: _in_gammas(node, cell) for node in outermost(expression, binomial)})
    shared: Meanings = {}
    for own in classes(outermost(expression, Repeated), partial(_overlap, cell)):
        expression = substitute(expression, _through_shared(own, shared, cell))
    if shared:  # the terms that they do not share may have cases of their own
        expression = resolved(expression, cell)
        expression = substitute(expression, {node: _in_gammas(node, cell) for node in outermost(expression, binomial)})
    if is_zero(in_symbols(expression, cell), cell.around):
        return True
    return len(shared) == 1 and _by_induction(expression, *shared.popitem(), cell)


def _in_gammas(node: sp.Expr, cell: Polytope) -> sp.Expr:
    (top, count), j = node.args, sp.Dummy("j", real=True)
    if not (cell.is_whole(count) and cell.implies(count)):
        return node
    return closed_product(top - j, j, sp.S.Zero, count - 1, cell) / factorial(count)


def _overlap(cell: Polytope, node: Any, other: Any) -> tuple[int, sp.Expr] | None:
    """(side, shift), if its term at side * (i - shift) is a constant multiple of the other's at i."""
    (term, j, first, last), (known, i, low, high) = node.parts, other.parts
    if node == other or node.func is not other.func or (last == sp.oo) != (high == sp.oo):
        return (1, sp.S.Zero) if node == other else None
    for side, (a, b) in ((1, (first, last)), (-1, (-last, -first)))[: 1 + (last != sp.oo)]:
        if last != sp.oo and shift_between(b - a, high - low) is None:
            continue
        for shift in (sp.expand(low - a) + n for n in _SHIFTS):
            own = substitute(term, {j: side * (i - shift)})
            margins = [i - low, i - a - shift, *([high - i - 1, b + shift - i - 1] if last != sp.oo else [])]
            inner = cell.including(i).where(*margins)
            cross = own * substitute(known, {i: i + 1}) - substitute(own, {i: i + 1}) * known
            cross = own - known if node.func is ProductOver and last == sp.oo else cross
            if inner and vanishes(cross, inner):
                return side, shift
    return None


def _through_shared(related: dict[Any, tuple[int, sp.Expr]], shared: Meanings, cell: Polytope) -> Meanings:
    """Each as the part that all have in common, which gets a symbol in `shared`, and its own further terms."""
    known, i, low, high = (model := next(iter(related))).parts
    spans = {node: [side * end + shift for end in node.parts[2:][::side]] for node, (side, shift) in related.items()}
    first = low + max(sp.expand(a - low) for a, _ in spans.values())
    last = high if high == sp.oo else high + min(sp.expand(b - high) for _, b in spans.values())
    if last != sp.oo and not cell.is_met(last - first + int(len(related) == 1 or model.func is ProductOver)):
        cell.thinned(sp.S(last - first).free_symbols)
        return {}
    name, meanings = sp.Dummy(real=True), {}
    shared[name] = model.func.over(known, i, first, last)
    for node, (side, shift) in related.items():
        own, (a, b) = substitute(node.args[0], {node.args[1]: side * (i - shift)}), spans[node]
        scale = substitute(own / known, {i: first}) ** (
            1 if node.func is SumOver or last == sp.oo else last - first + 1
        )
        rests = [(a, first - 1), *[(last + 1, b)] * (last != sp.oo)]
        meanings[node] = node.join(scale * name, *(node.func(own, i, *ends) for ends in rests))
    return meanings


def _by_induction(expression: sp.Expr, name: sp.Expr, node: Any, cell: Polytope) -> bool:
    """Whether the value that the expression asks of a finite sum is its value, by induction on the last index."""
    if (
        node.func is not SumOver
        or len(node.args) < 4
        or (slope := derivative(expression, name)).has(name)
        or slope == 0
    ):
        return False
    (term, j, first, last), value = node.parts, -substitute(expression, {name: sp.S.Zero}) / slope
    sizes = (n for n in sp.ordered(last.free_symbols - term.free_symbols - first.free_symbols) if last.coeff(n) == 1)
    if (n := next(sizes, None)) is None or (longer := cell.without(n).where(last - first)) is None:
        return False
    step = value - substitute(value, {n: n - 1}) - substitute(term, {j: last})
    empty = cell.without(n).fixing({n: sp.expand(n + first - 1 - last)})
    return not step.has(SumOver) and vanishes(step, longer) and vanishes(value, empty)
