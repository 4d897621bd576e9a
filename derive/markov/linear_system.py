"""Means that obey closed linear equations: formulas where square roots suffice, and else a matrix exponential."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, arb_mat

from ..algebra import Ball, Formula, Region, bits_for, collected, enclose, rational, tighten
from ..errors import NoAnswerError
from .residues import relax

_MOST_EXTRA_BITS = 1 << 13
_EARLY_TICKS = 100


class LinearSystem(NamedTuple):
    """A mean as `weights . m(t)`, where m starts at `start` and changes by `matrix * m`, per unit time or per tick."""

    matrix: sp.Matrix
    weights: Sequence[sp.Expr]
    start: Sequence[sp.Expr]

    def formula(self, discrete: bool, region: Region) -> sp.Expr:
        return relax(*self, discrete, region)

    def after(self, ticks: int) -> sp.Expr:
        state = sp.Matrix(self.start)
        for _ in range(ticks):
            state += self.matrix * state
        return sp.Matrix(self.weights).dot(state)

    def ball(self, t: Fraction | Ball, discrete: bool, of: Callable[[Any], Ball] = enclose) -> Ball:
        step = self.matrix + sp.eye(self.matrix.rows) if discrete else self.matrix
        change, row, column = (
            arb_mat([list(map(of, line)) for line in m]) for m in (step.tolist(), [self.weights], [self.start])
        )
        time = t if isinstance(t, arb) else rational(t.numerator, t.denominator)
        flow = change ** int(t) if discrete else (change * time).exp()
        return (row * flow * column.transpose())[0, 0]


class Moments(NamedTuple):
    """A quantity as an expression in means, and the system that gives each."""

    expression: sp.Expr
    systems: dict[sp.Symbol, LinearSystem]
    discrete: bool

    def formula(self, region: Region) -> Formula:
        return Formula.of(self.expression, [(k, own.formula(self.discrete, region)) for k, own in self.systems.items()])

    def values(self, times: Sequence[Fraction | float], digits: int) -> list[Ball | Formula]:
        if math.inf in times:
            raise NoAnswerError("its limit has no closed form")
        return [self._at(Fraction(t), bits_for(digits)) for t in times]

    def _at(self, t: Fraction, bits: int) -> Ball | Formula:
        if t == 0 or (self.discrete and t < _EARLY_TICKS):  # exactly, so that a zero is recognised
            return Formula(collected(self.expression.xreplace({k: s.after(int(t)) for k, s in self.systems.items()})))
        return tighten(partial(self._ball, t), bits, _MOST_EXTRA_BITS, may_vanish=True)

    def _ball(self, t: Fraction) -> Ball:
        return enclose(self.expression, balls={k: own.ball(t, self.discrete) for k, own in self.systems.items()})
