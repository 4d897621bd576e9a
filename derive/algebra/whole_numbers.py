"""mod, floor, factorial and binomial.

SymPy's own rewrite symbolic arguments by rules that are not all sound, and round constants without a proof. These wait
for numbers. Where they have no value they are NaN.
"""

import math

import sympy as sp
from flint import arb
from sympy.printing.precedence import PRECEDENCE

from ..errors import NoAnswerError
from .balls import enclose, precision

_LARGEST_FACTORIAL = 25_000  # its value has just under 100,000 digits
_MOST_FACTORS = 12  # up to here a binomial is written as the polynomial that it is
_BITS = (128, 2048, 32_768)


class floor(sp.Function):  # type: ignore[misc]
    is_real = True

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if value.is_Rational:
            return sp.Integer(value.p // value.q)
        return _proved_floor(value) if value.is_number else value if value.is_integer else None

    def _eval_is_integer(self) -> bool:
        return True

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return self.args[0].is_nonnegative or None


class Mod(sp.Mod):  # type: ignore[misc]
    """The remainder in [0, |period|), whatever the signs."""

    is_real = is_extended_nonnegative = True
    precedence = PRECEDENCE["Func"]  # it is printed as a call

    @classmethod
    def eval(cls, value: sp.Expr, period: sp.Expr) -> sp.Expr | None:
        if period.is_zero or sp.nan in (value, period):
            return sp.nan
        if value.is_Integer and period.is_Integer:
            return sp.Integer(value.p % abs(period.p))
        if value.is_number and period.is_number:
            return _remainder(value, period)
        return None

    def _eval_is_nonpositive(self) -> None:
        return None

    def as_difference(self) -> sp.Expr:
        return _remainder(*self.args)


class _OfCounts(sp.Function):  # type: ignore[misc]
    def _eval_derivative(self, name: sp.Symbol) -> sp.Expr:
        raise NoAnswerError(f"{type(self).__name__} has no derivative in {name} here")


class factorial(_OfCounts):
    is_real = is_extended_positive = True

    @classmethod
    def eval(cls, count: sp.Expr) -> sp.Expr | None:
        if not count.is_number:
            return None
        if not count.is_Integer or count < 0:
            return sp.nan
        _check_size(count.p, "the argument of factorial")
        return sp.Integer(math.factorial(count.p))

    def _eval_is_integer(self) -> bool:
        return True


class binomial(_OfCounts):
    """top (top - 1) ... (top - count + 1) / count!, for any top and a whole count. It is 0 for a negative count."""

    is_real = True

    @classmethod
    def eval(cls, top: sp.Expr, count: sp.Expr) -> sp.Expr | None:
        if not count.is_number:
            return None
        if not count.is_Integer or top is sp.nan:
            return sp.nan
        factors = min(count.p, top.p - count.p) if top.is_Integer and top >= 0 else count.p
        if factors < 0:
            return sp.S.Zero
        if factors > _MOST_FACTORS and not top.is_number:
            return None
        _check_size(factors, "the number of factors of binomial")
        if top.is_Integer and top >= 0:
            return sp.Integer(math.comb(top.p, factors))
        return sp.Mul(sp.Rational(1, math.factorial(factors)), *(top - k for k in range(factors)))


def _remainder(value: sp.Expr, period: sp.Expr) -> sp.Expr:
    return value - abs(period) * floor(value / abs(period))


def _check_size(count: int, what: str) -> None:
    if count > _LARGEST_FACTORIAL:
        raise NoAnswerError(f"{what} is past the limit of {_LARGEST_FACTORIAL:,}. Use a smaller one.")


def _proved_floor(number: sp.Expr) -> sp.Expr:
    from .normal_form import is_zero

    for bits in _BITS:
        with precision(bits):
            ball = enclose(number)
            if not ball.is_finite() and bits == _BITS[-1]:
                return sp.nan
            if not abs(ball) < arb(2) ** (bits - 32):
                continue
            if (whole := ball.floor().unique_fmpz()) is not None:
                return sp.Integer(int(whole))
            nearest = ball.unique_fmpz()
        if nearest is not None and is_zero(number - int(nearest)):
            return sp.Integer(int(nearest))
    raise NoAnswerError(f"the whole part of {number} cannot be decided. Write it more simply")


def is_whole(expression: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    """Whether it is known to be a whole number wherever the variables are."""
    return bool(expression.xreplace({name: sp.Dummy(integer=True) for name in variables}).is_integer)
