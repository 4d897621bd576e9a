"""How far a jump's `to` can take a variable. The tail bounds need that, as they need the size of a step."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from hopdrift._derive.algebra import Indicator, Mod, floor
from hopdrift._derive.model import Model


class SizeBound(NamedTuple):
    """If no variable's size passes M before the jump, this one's is at most max(M + stride, ceiling) after it."""

    ceiling: int
    stride: int
    forgets: bool = False  # whether the ceiling holds whatever M is


def boxed_sizes(model: Model) -> dict[sp.Symbol, int]:
    """The largest size of each variable that has a constraint of its own on both sides."""
    ends = {wall.normal: abs(wall.lowest(model.values)) for wall in model.walls}
    sides = {x: [tuple(side * (x == y) for y in model.state) for side in (1, -1)] for x in model.state}
    return {x: max(ends[side] for side in pair) for x, pair in sides.items() if all(side in ends for side in pair)}


def reach_of(variable: sp.Symbol, move: sp.Expr, boxed: Mapping[sp.Symbol, int]) -> SizeBound | None:
    """None where the variable may grow faster than any step."""
    if variable in boxed:
        return SizeBound(boxed[variable], 0, True)
    if (target := _size(variable + move, boxed)) and target.slope < 1:
        return SizeBound(int(sp.ceiling(target.constant / (1 - target.slope))), 0, target.slope == 0)
    if target and target.slope == 1:
        return SizeBound(0, int(sp.ceiling(target.constant)))
    if (step := _size(move, boxed)) and step.slope == 0:
        return SizeBound(0, int(sp.ceiling(step.constant)))
    return None


class _Size(NamedTuple):
    """At most constant + slope * M."""

    constant: sp.Rational
    slope: sp.Rational = sp.S.Zero


def _size(node: sp.Expr, boxed: Mapping[sp.Symbol, int]) -> _Size | None:
    if node.is_number:
        return _Size(abs(node) if node.is_Rational else floor(abs(node)) + 1) if node.is_real else None
    if node.is_Symbol:
        return _Size(sp.Integer(boxed[node])) if node in boxed else _Size(sp.S.Zero, sp.S.One)
    if isinstance(node, Indicator):
        return _Size(sp.S.One)
    if node.func is Mod:
        return _size(node.args[1], boxed)
    parts = [size for argument in node.args if (size := _size(argument, boxed))]
    if len(parts) < len(node.args):
        return None
    constants, slopes = zip(*parts, strict=True)
    if node.is_Add or node.func in (sp.Abs, floor):
        return _Size(sum(constants) + int(node.func is floor), sum(slopes))
    if node.func in (sp.Min, sp.Max):
        return _Size(max(constants), max(slopes))
    if node.is_Mul and sum(slope != 0 for slope in slopes) <= 1:
        return _Size(math.prod(constants), math.prod(p.slope or p.constant for p in parts) * int(any(slopes)))
    return None
