"""Writes exponents and angles as whole multiples of common units: beside exp(u/2), exp(u) is its square."""

from collections.abc import Iterable, Iterator

import sympy as sp

from .formula import through_exp

_MOST_MULTIPLE = 24  # a larger multiple is a unit of its own, which keeps degrees low


class Units:
    def __init__(self, expected: Iterable[sp.Expr]) -> None:
        self._sizes: dict[tuple[bool, sp.Expr], sp.Expr] = {}
        for call in through_exp(sp.Tuple(*expected)).atoms(sp.exp, sp.sin, sp.cos, type(sp.E)):
            for number, term in _summands(call):
                key = (isinstance(call, sp.sin | sp.cos), term)
                self._sizes[key] = sp.gcd(self._sizes.get(key, abs(number)), number)

    def multiples(self, call: sp.Expr) -> Iterator[tuple[int, sp.Expr]]:
        """The argument of exp, sin or cos, as a sum of whole multiples of units."""
        for number, term in _summands(call):
            size = self._sizes.setdefault((isinstance(call, sp.sin | sp.cos), term), abs(number))
            if not (number / size).is_Integer or abs(number / size) > _MOST_MULTIPLE:
                size = abs(number)
            yield int(number / size), size * term


def _summands(call: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    argument = sp.expand(call.args[0], power_exp=False, log=False) if call.args else sp.S.One
    return (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(argument) if term != 0)
