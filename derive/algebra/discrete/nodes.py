"""The functions in which laws are written. Like those of `whole_numbers`, they wait for numbers."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import sympy as sp

from ...errors import NoAnswerError
from ..balls import enclose, precision
from ..formula import substitute
from ..real_roots import as_float
from ..whole_numbers import factorial

MOST_WRITTEN_OUT = 24  # terms of a sum, or factors of a product
_LARGEST_EXACT = 1_000  # argument at which Gamma becomes a whole number


class InBalls(sp.Function):  # type: ignore[misc]
    is_real = True

    def _eval_evalf(self, bits: int) -> sp.Float | None:
        for working in () if self.free_symbols else (2 * bits + 64, 16 * bits + 1024):
            with precision(working):
                if (ball := enclose(self)).is_finite() and ball.rel_accuracy_bits() > bits:
                    return as_float(ball, bits)
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex < len(self.args) or isinstance(self, Gamma):
            raise NoAnswerError(f"the derivative of {type(self).__name__} in that argument has no name here")
        return self.slope()


def _is_pole(number: sp.Expr) -> bool:
    return bool(number is sp.nan or (number.is_Integer and number <= 0))


class Gamma(InBalls):
    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.nan if _is_pole(x) else factorial(x - 1) if x.is_Integer and x <= _LARGEST_EXACT else None


class besseli(InBalls):
    @classmethod
    def eval(cls, order: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        if order.is_Integer and order < 0:
            return cls(-order, x)
        if x == 0 and order.is_Rational:
            return sp.nan if order < 0 else sp.Integer(order == 0)
        return sp.nan if sp.nan in (order, x) else None

    def slope(self) -> sp.Expr:
        order, x = self.args
        return (besseli(order - 1, x) + besseli(order + 1, x)) / 2


class Hypergeometric(InBalls):
    """The arguments are the upper parameters, the one lower parameter, and the variable.

    At a lower parameter of 0, -1, ... there is no value, even if the series ends first: its identities fail there.
    """

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        *upper, lower, x = arguments
        ends = [int(-a) for a in upper if a.is_Integer and a <= 0]
        if sp.nan in arguments or _is_pole(lower):
            return sp.nan
        if x != 0 and min(ends, default=math.inf) > MOST_WRITTEN_OUT:
            return None
        terms = [sp.S.One]
        for n in range(min(ends) if x != 0 else 0):
            terms.append(terms[-1] * sp.Mul(*(a + n for a in upper)) * x / (lower + n) / (n + 1))
        return sp.Add(*terms)

    def slope(self) -> sp.Expr:
        *upper, lower, x = self.args
        return sp.Mul(*upper) / lower * self.func(*(a + 1 for a in upper), lower + 1, x)


class hyp1f1(Hypergeometric):
    pass


class hyp2f1(Hypergeometric):
    pass


class Indicator(sp.Expr):  # type: ignore[misc]
    """1 where the condition holds and 0 elsewhere. There it makes a product 0 even if another factor has no value."""

    is_commutative = is_real = True

    def __new__(cls, condition: Any) -> Any:
        return sp.Integer(bool(condition)) if condition in (sp.true, sp.false) else super().__new__(cls, condition)

    def _eval_derivative(self, name: sp.Symbol) -> sp.Expr:
        raise NoAnswerError(f"an indicator has no derivative in {name}")

    def in_steps(self) -> sp.Expr:
        """As arithmetic on `at_least`, which is what the evaluators know."""

        def written(node: Any) -> sp.Expr:
            if not node.is_Relational:
                parts = list(map(written, node.args))
                return sp.Mul(*parts) if isinstance(node, sp.And) else 1 - sp.Mul(*(1 - part for part in parts))
            above, below = at_least(node.lhs, node.rhs), at_least(node.rhs, node.lhs)
            forms = {">=": above, "<=": below, "<": 1 - above, ">": 1 - below, "==": above * below}
            return forms.get(node.rel_op, 1 - above * below)

        return written(sp.to_nnf(self.args[0], simplify=False))


class at_least(sp.Function):  # type: ignore[misc]
    """1 if the first argument is not below the second, else 0."""

    is_real = True


class Repeated(InBalls):
    """(term, index, first, last), over whole numbers. A sum without end has no `last`, so no formula holds an oo."""

    join: ClassVar[Callable[..., sp.Expr]]

    @classmethod
    def eval(cls, term: sp.Expr, index: sp.Symbol, *ends: sp.Expr) -> sp.Expr | None:
        if any(end.is_number and not end.is_Integer for end in ends):
            return sp.nan
        if term == cls.join():
            return term
        if len(ends) == 2 and (count := sp.expand(ends[1] - ends[0] + 1)).is_Integer and count <= MOST_WRITTEN_OUT:
            return cls.join(*(substitute(term, {index: ends[0] + n}) for n in range(count)))
        return None

    @classmethod
    def over(cls, term: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        return cls(term, index, first) if last == sp.oo else cls(term, index, first, last)

    @property
    def parts(self) -> tuple[sp.Expr, sp.Symbol, sp.Expr, sp.Expr]:
        return (*self.args, sp.oo)[:4]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        term, index, *ends = self.args
        return set(term.free_symbols - {index} | sp.Tuple(*ends).free_symbols)

    def substituted(self, meanings: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
        """For `substitute`: its own index is another symbol than any outside it."""
        term, index, *ends = self.args
        outer = {old: new for old, new in meanings.items() if index not in old.free_symbols}
        own = sp.Dummy(index.name, real=True) if sp.Tuple(*outer.values()).has_free(index) else index
        return self.func(substitute(term, outer | {index: own}), own, *(substitute(end, meanings) for end in ends))
