"""Sums and products over an index."""

import itertools
from collections.abc import Collection

import sympy as sp

from ...errors import NoAnswerError
from ..derivatives import derivative
from ..formula import substitute
from .nodes import Repeated
from .tails import tail_bound


def _slope(node: Repeated, name: sp.Symbol) -> sp.Expr:
    term, index, *ends = node.args
    if sp.Tuple(*ends).has(name):
        raise NoAnswerError(f"{name} ends a sum or a product, so no derivative is taken in it")
    return derivative(term, name) if name != index else sp.S.Zero


class SumOver(Repeated):
    join = sp.Add

    def _eval_derivative(self, name: sp.Symbol) -> sp.Expr:
        return SumOver(_slope(self, name), *self.args[1:])

    def tail(self) -> sp.Expr:
        """A bound on the terms from the index on. Until that is large enough, the bound has no value."""
        return tail_bound(*self.args[:2])


class ProductOver(Repeated):
    join = sp.Mul

    def tail(self) -> sp.Expr:
        """A bound on how far the factors from the index on are from 1, all together."""
        return tail_bound(self.args[0] - 1, self.args[1])

    def _eval_derivative(self, name: sp.Symbol) -> sp.Expr:
        return self * SumOver(_slope(self, name) / self.args[0], *self.args[1:])


def with_plain_indices(node: sp.Expr, taken: Collection[str]) -> sp.Expr:
    """With a letter for each index that no other symbol has, so that its text reads back as the same formula."""
    if not node.has(Repeated):
        return node
    if not isinstance(node, Repeated):
        return node.func(*(with_plain_indices(part, taken) for part in node.args))
    term, index, *ends = node.args
    names = (letter + "_" * count for count in itertools.count() for letter in "jilm")
    own = sp.Dummy(next(name for name in names if name not in taken), real=True)
    return node.func(with_plain_indices(substitute(term, {index: own}), {*taken, own.name}), own, *ends)
