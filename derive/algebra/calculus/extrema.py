"""The top root of a polynomial, and the supremum of a concave function, as parts of a formula."""

from collections.abc import Mapping

import sympy as sp

from ...errors import NoAnswerError
from ..discrete.nodes import InBalls
from ..formula import absolute, substitute


class top_root(InBalls):
    """`top_root(c_n, ..., c_0)`: the root of a polynomial that is real, simple, and to the right of all the others."""

    @classmethod
    def eval(cls, *coefficients: sp.Expr) -> sp.Expr | None:
        *upper, last = coefficients
        if sp.nan in coefficients:
            return sp.nan
        if len(upper) == 1:
            return -last / upper[0]
        return last if last == 0 and all(one.is_number and one.is_positive for one in upper) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        degree = len(self.args) - 1
        slope = sp.Add(*((degree - k) * c * self ** (degree - k - 1) for k, c in enumerate(self.args[:-1])))
        return -(self ** (degree + 1 - argindex)) / slope


class supremum(InBalls):
    """`supremum(term, index, *margins)`: over the index, where all margins are above 0. The term is concave there."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(sp.Tuple(*self.args).free_symbols - {self.args[1]})

    @property
    def term(self) -> sp.Expr:
        """For evaluators: it has no value where a margin is negative."""
        return self.args[0] + sp.Add(*(sp.log(margin) - sp.log(absolute(margin)) for margin in self.args[2:]))

    def substituted(self, meanings: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
        outer = {old: new for old, new in meanings.items() if self.args[1] not in old.free_symbols}
        return self.func(*(substitute(part, outer) for part in self.args))

    def _eval_derivative(self, name: sp.Symbol) -> sp.Expr:
        raise NoAnswerError(f"the derivative of a supremum in {name} has no formula here")
