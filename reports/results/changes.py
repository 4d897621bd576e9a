"""Two versions of an equation, each with a mark on the smallest parts in which they differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from hopdrift._derive.language import Factors, Marked, Missing, Terms
from hopdrift._derive.telling import Statement

from ..render.terms import signed_terms

_Term = tuple[bool, Any]  # whether it is subtracted, and its size


def with_changes_marked(old: Statement, new: Statement) -> tuple[Statement, Statement]:
    """Equations for different things are left as they are."""
    if old.sides[0] != new.sides[0]:
        return old, new

    def marked(own: Statement, side: Any, other: Statement) -> Statement:
        conditions = tuple(one if one in other.conditions else Marked(one) for one in own.conditions)
        return replace(own, marked=replace(own, sides=(own.sides[0], side), conditions=conditions))

    before, after = _compared(old.sides[1], new.sides[1])
    return marked(old, before, new), marked(new, after, old)


def _compared(old: Any, new: Any) -> tuple[Any, Any]:
    if old == new:
        return old, new
    if (old.is_Add or new.is_Add) and (sums := _compared_sums(signed_terms(old), signed_terms(new))):
        return sums
    if (old.is_Mul or new.is_Mul) and (products := _compared_products(sp.Mul.make_args(old), sp.Mul.make_args(new))):
        return products
    if old.func == new.func and len(old.args) == len(new.args) > 0 and not (old.is_Add or old.is_Mul):
        before, after = zip(*map(_compared, old.args, new.args), strict=True)
        if not all(isinstance(part, Marked) for part in before) and not isinstance(old, sp.Integral):
            return old.func(*before), new.func(*after)
    return Marked(old), Marked(new)


def _compared_sums(old: list[_Term], new: list[_Term]) -> tuple[Any, Any] | None:
    """Both in the order of the old one, so that the eye can go from term to term."""
    came = [term for term in new if term not in old]
    if len(came) == len(new):
        return None
    pairs: list[tuple[_Term, _Term]] = []
    for minus, size in old:
        if (minus, size) in new:
            pairs.append(((minus, size), (minus, size)))
        elif not came:
            pairs.append(((minus, Marked(size)), (False, Missing(size))))
        else:
            other_minus, other = came.pop(0)
            if minus == other_minus:
                before, after = _compared(size, other)
                pairs.append(((minus, before), (minus, after)))
            else:  # the sign belongs inside the mark
                pairs.append(((False, Marked(_signed(minus, size))), (False, Marked(_signed(other_minus, other)))))
    pairs += [((False, Missing(size)), (minus, Marked(size))) for minus, size in came]
    first, second = (Terms(*(_signed(*term) for term in terms)) for terms in zip(*pairs, strict=True))
    return first, second


def _signed(minus: bool, size: Any) -> Any:
    return Factors(-1, size) if minus else size


def _compared_products(old: Sequence[Any], new: Sequence[Any]) -> tuple[Any, Any] | None:
    shared = [factor for factor in old if factor in new]
    gone, came = (
        sorted((factor for factor in own if factor not in shared), key=lambda factor: factor.is_Function)
        for own in (old, new)
    )
    if len(gone) == len(came) and (shared or len(gone) > 1):
        before, after = zip(*map(_compared, gone, came), strict=True)
    elif shared and all(factor.is_Pow and factor.exp.is_negative for factor in shared):  # a numerator of 1 is no gap
        before, after = (tuple(map(Marked, own or [sp.S.One])) for own in (gone, came))
    elif shared:
        before = tuple(map(Marked, gone) if gone else map(Missing, came))
        after = tuple(map(Marked, came) if came else map(Missing, gone))
    else:
        return None
    return sp.Mul(*shared, *before, evaluate=False), sp.Mul(*shared, *after, evaluate=False)
