"""A net rate as the difference of two parts that are never negative, while no count and no time is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import floor
from ..language import evaluated

_ZERO, _ONE = sp.S.Zero, sp.S.One


class Directions(NamedTuple):
    forward: sp.Expr
    backward: sp.Expr = _ZERO

    @property
    def has_both(self) -> bool:
        return bool(self.forward != 0 and self.backward != 0)


def directions(law: sp.Expr, values: Mapping[Any, sp.Expr]) -> Directions | None:
    """What holds parameters alone has the sign that their values give it. None if the law has no such form."""
    if law.free_symbols <= values.keys():
        return Directions(_ZERO, -law) if _is_negative(law, values) else Directions(law)
    if law.is_Symbol or isinstance(law, sp.exp | sp.Abs | sp.cosh | sp.factorial):
        return Directions(law)
    if law.is_Pow and (law.exp.is_even or not law.exp.is_Integer):  # a root of what is negative has no value at all
        return Directions(law)
    if isinstance(law, sp.sin | sp.cos):
        return Directions(1 + law, _ONE)
    parts = [directions(part, values) for part in _operands(law, values)]
    is_plain = [part is not None and part.backward == 0 for part in parts]
    if isinstance(law, sp.log):
        excess = directions(law.args[0] - 1, values)
        return Directions(law) if excess and excess.backward == 0 else None
    if all(is_plain) or (isinstance(law, sp.Max) and any(is_plain)):
        return Directions(law) if not isinstance(law, sp.tan) else None
    if isinstance(law, sp.tanh):
        return Directions(1 + law, _ONE)
    if len(known := [part for part in parts if part]) < len(parts) or isinstance(law, floor):
        return None
    if law.is_Add:
        return _of_sum(law, known, values)
    if law.is_Pow:
        return Directions(_ZERO, -law) if known[0].forward == 0 else None
    if not law.is_Mul:
        return None
    ahead, back = _ONE, _ZERO
    for part in known:
        ahead, back = ahead * part.forward + back * part.backward, ahead * part.backward + back * part.forward
    return Directions(ahead, back)


def _operands(law: sp.Expr, values: Mapping[Any, sp.Expr]) -> list[sp.Expr]:
    if law.is_Add or law.is_Mul:
        fixed = [part for part in law.args if part.free_symbols <= values.keys()]
        return [law.func(*fixed), *(part for part in law.args if part not in fixed)]
    return list(law.args[:1] if law.is_Pow else law.args)


def _of_sum(law: sp.Expr, terms: list[Directions], values: Mapping[Any, sp.Expr]) -> Directions:
    """In 1 + sin(t), the constant that is taken away is no more than the one that is there."""
    ahead, back = (sp.Add(*own) for own in zip(*terms, strict=True))
    constant = sp.Add(*(term for term in law.args if term.free_symbols <= values.keys()))
    if back.free_symbols <= values.keys() and not _is_negative(constant - back, values):
        return Directions(law)
    return Directions(ahead, back)


def _is_negative(constant: sp.Expr, values: Mapping[Any, sp.Expr]) -> bool:
    """One that is 0 has the sign of its form, so that a reverse reaction which is switched off is still there."""
    value = evaluated(constant, {name: values[name] for name in constant.free_symbols})
    return bool(value.is_negative or (value == 0 and constant.as_coeff_Mul()[0].is_negative))
