"""Conditions as they were written, in order, with each `not` moved into the comparisons."""

from typing import Any, NamedTuple

import sympy as sp

from . import input_limits


class Joined(NamedTuple):
    """Comparisons, or further joins, of which all must hold or else one."""

    needs_all: bool
    parts: list[Any]


def negated(condition: Any) -> Any:
    if isinstance(condition, Joined):
        return Joined(not condition.needs_all, list(map(negated, condition.parts)))
    return condition.negated


def as_sympy(condition: Any) -> Any:
    if isinstance(condition, Joined):
        return (sp.And if condition.needs_all else sp.Or)(*map(as_sympy, condition.parts))
    return condition


def as_joined(condition: Any) -> Any:
    if isinstance(condition := sp.to_nnf(condition, simplify=False), sp.And | sp.Or):
        return Joined(condition.func is sp.And, list(map(as_joined, sp.ordered(condition.args))))
    return condition


def disjoint_cases(condition: Any) -> list[list[Any]]:
    """Lists of comparisons, of which exactly one holds where the condition does: `A or B` is A, or not A and B."""
    if not isinstance(condition, Joined):
        return [[condition]]
    found: list[list[Any]] = []
    before: list[list[Any]] = [[]]
    for place, part in enumerate(condition.parts, 1):
        if not condition.needs_all:
            found += _both(before, disjoint_cases(part))
        if condition.needs_all or place < len(condition.parts):
            before = _both(before, disjoint_cases(part if condition.needs_all else negated(part)))
    return before if condition.needs_all else found


def _both(first: list[list[Any]], second: list[list[Any]]) -> list[list[Any]]:
    input_limits.at_most(input_limits.JUMPS, len(first) * len(second), "the number of cases of a condition")
    return [one + other for one in first for other in second]
