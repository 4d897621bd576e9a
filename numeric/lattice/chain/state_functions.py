"""Expressions and conditions at many states at once. Signs are exact, and values are rounded once."""

import math
import operator
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import Mod, floor

from .arrays import SMALLEST_FLOAT, UNIT_ROUNDOFF, Floats, Integers
from .scalars import scalar_function

# Ordered so that `and` is a minimum and `or` a maximum.
FALSE, UNDECIDED, TRUE = 0.0, 0.5, 1.0

_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_JOINS: dict[Any, Any] = {sp.Add: np.add, sp.Min: np.minimum, sp.Max: np.maximum}
_EXACT_IN_FLOAT = 2**53
_SAFE_IN_INT64 = 2**62
_FLOAT_RANGE_BITS = 1000
_CACHED_STATES = 500_000


class StateFunction:
    """An expression in the variables, with numbers in place of the parameters."""

    def __init__(self, expression: sp.Expr, variables: Sequence[sp.Symbol]) -> None:
        self.expression = expression
        self._used = [variable for variable in variables if expression.has(variable)]
        self._columns = [variables.index(variable) for variable in self._used]
        self._piecewise_polynomial = _is_piecewise_polynomial(expression)
        self._quotient = None if self._piecewise_polynomial else _as_quotient(expression)
        self._at_one_state = lru_cache(_CACHED_STATES)(scalar_function(expression, self._used))

    def __call__(self, states: Integers) -> Floats:
        """The value at each state: NaN where there is no real one, infinite where float64 overflows."""
        return self._evaluate(states)[0]

    def with_error(self, states: Integers) -> tuple[Floats, Floats]:
        """The values, and a bound on the rounding of each."""
        values, exact = self._evaluate(states)
        if exact:
            return values, np.zeros(len(values))
        return values, np.abs(values) * UNIT_ROUNDOFF + SMALLEST_FLOAT * (values != 0)

    def _evaluate(self, states: Integers) -> tuple[Floats, bool]:
        if not self._used or not len(states):
            value = 0.0 if self._used else self._at_one_state(())
            return np.full(len(states), value), bool(self.expression.is_Integer and abs(value) < _EXACT_IN_FLOAT)
        columns = {variable: states[:, place] for variable, place in zip(self._used, self._columns, strict=True)}
        if self._piecewise_polynomial:
            top, bottom, largest = _fractions(self.expression, columns)
            if max(largest, bottom) <= _EXACT_IN_FLOAT:
                return top.astype(float) / bottom, bottom.bit_count() == 1
            if max(largest, bottom).bit_length() < _FLOAT_RANGE_BITS:
                return (top.astype(object) / bottom).astype(float), False  # Python rounds int / int correctly
        if self._quotient and len(columns) > 1:
            over, under = (_fractions(part, columns) for part in self._quotient)
            if max(over.largest * under.denominator, under.largest * over.denominator) <= _EXACT_IN_FLOAT:
                divisors = (under.numerators * over.denominator).astype(float)
                dividends = (over.numerators * under.denominator).astype(float)
                values = dividends / np.where(divisors == 0, np.nan, divisors)
                return values + 0.0, False  # no negative zero
        if len(columns) == 1:
            distinct, places = _distinct(columns[self._used[0]])
            return np.fromiter(map(self._at_one_state, zip(distinct.tolist())), float, len(distinct))[places], False
        points = states[:, self._columns].tolist()
        return np.fromiter(map(self._at_one_state, map(tuple, points)), float, len(points)), False


class Condition:
    """Comparisons joined by `and` and `or`, with numbers in place of the parameters."""

    def __init__(self, condition: Any, variables: Sequence[sp.Symbol]) -> None:
        self.condition = condition
        self._differences = {
            relation: StateFunction(relation.lhs - relation.rhs, variables) for relation in condition.atoms(sp.Rel)
        }

    def __call__(self, states: Integers) -> Floats:
        """TRUE or FALSE at each state, or UNDECIDED where that rests on a side with no real value."""
        return self._decide(self.condition, states)

    def _decide(self, node: Any, states: Integers) -> Floats:
        if node in self._differences:
            difference = self._differences[node](states)
            return np.where(np.isnan(difference), UNDECIDED, _COMPARISONS[node.rel_op](difference, 0))
        if not node.args:
            return np.full(len(states), TRUE if node else FALSE)
        join = {sp.And: np.minimum, sp.Or: np.maximum}[node.func]
        return reduce(join, (self._decide(part, states) for part in node.args))


class _Fractions(NamedTuple):
    """Exact values over one denominator."""

    numerators: Any
    denominator: int
    largest: int  # at least 1, and at least the size of every numerator

    def holding(self, size: int) -> Any:
        """The numerators in a type that cannot overflow below `size`."""
        return self.numerators if size < _SAFE_IN_INT64 else self.numerators.astype(object)


def _is_piecewise_polynomial(node: sp.Expr) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_Integer and node.exp > 0) and _is_piecewise_polynomial(node.base)
    if node.func in (*_JOINS, sp.Mul, sp.Abs, floor) or (node.func is Mod and node.args[1].is_Rational):
        return all(map(_is_piecewise_polynomial, node.args))
    return bool(node.is_Symbol or node.is_Rational)


def _as_quotient(node: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The dividend and the divisor as they are written, so that no pole cancels, if both are piecewise polynomial."""
    factors = sp.Mul.make_args(node)
    below = [factor for factor in factors if factor.is_Pow and factor.exp.is_Integer and factor.exp < 0]
    over = sp.Mul(*(factor for factor in factors if factor not in below))
    under = sp.Mul(*(factor.base**-factor.exp for factor in below))
    return (over, under) if _is_piecewise_polynomial(over) and _is_piecewise_polynomial(under) else None


def _distinct(values: Integers) -> tuple[Integers, Integers]:
    """The values that occur, and the place of each value among them."""
    low = int(values.min())
    if int(values.max()) - low > 4 * len(values):
        return np.unique(values, return_inverse=True)
    occurs = np.bincount(values - low) > 0
    return np.flatnonzero(occurs) + low, (np.cumsum(occurs) - 1)[values - low]


def _fractions(node: sp.Expr, columns: dict[sp.Symbol, Integers]) -> _Fractions:
    if node.is_Symbol:
        return _Fractions(columns[node], 1, max(int(np.abs(columns[node]).max()), 1))
    if node.is_Rational:
        size = max(abs(int(node.p)), 1)
        return _Fractions(np.array([int(node.p)], np.int64 if size < _SAFE_IN_INT64 else object), int(node.q), size)
    if node.is_Pow:
        base, power = _fractions(node.base, columns), int(node.exp)
        return _Fractions(base.holding(base.largest**power) ** power, base.denominator**power, base.largest**power)
    parts = [_fractions(argument, columns) for argument in node.args]
    if node.func is sp.Abs:
        return parts[0]._replace(numerators=np.abs(parts[0].numerators))
    if node.func is floor:
        inner = parts[0]
        return _Fractions(inner.holding(max(inner.largest, inner.denominator)) // inner.denominator, 1, inner.largest)
    if node.is_Mul:
        size = math.prod(part.largest for part in parts)
        product = reduce(np.multiply, (part.holding(size) for part in parts))
        return _Fractions(product, math.prod(part.denominator for part in parts), size)
    common = math.lcm(*(part.denominator for part in parts))
    size = sum(part.largest * (common // part.denominator) for part in parts)
    scaled = (part.holding(size) * (common // part.denominator) for part in parts)
    if node.func is Mod:
        value, period = scaled
        return _Fractions(value % np.abs(period), common, int(np.abs(period)[0]))
    return _Fractions(reduce(_JOINS[node.func], scaled), common, size)
