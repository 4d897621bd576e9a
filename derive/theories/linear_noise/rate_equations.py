"""Linear noise where it has no formula: its equations integrated twice, whose difference estimates the error."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import arb

from ...algebra import Ball, Formula
from ...errors import NoAnswerError
from .flow import Flow

_TOLERANCES = (1e-10, 1e-13)
_SHAKE = 1e-11  # the least relative error of each mean and covariance


def _doubts(rough: Any, fine: Any, has_moved: bool) -> Any:
    return abs(fine - rough) * 10 + _SHAKE * (abs(fine) + 1e-4 * has_moved)


def settled_balls(flow: Flow) -> dict[sp.Symbol, Ball]:
    """Each mean and covariance at the fixed point that the start flows to. The radii are estimates."""
    (rough,), (fine,) = (flow.states([math.inf], tolerance) for tolerance in _TOLERANCES)
    return dict(zip(flow.network.equations, map(arb, fine.tolist(), _doubts(rough, fine, True).tolist()), strict=True))


class RateEquations:
    """Every error is an estimate. Even beside a formula for the fixed point, the flow to it is only observed."""

    def __init__(self, flow: Flow, expression: sp.Expr, late: Formula | None) -> None:
        self.flow, self.late, self.names = flow, late, expression.free_symbols
        self.value = flow.compiled([expression, *(expression.diff(name) for name in flow.network.equations)])

    def __call__(self, times: Sequence[Fraction | float], digits: int) -> list[Ball | Formula]:
        import numpy as np

        if any(t != math.inf and t > 1e300 for t in times):
            raise NoAnswerError("the rate equations are integrated in float64, which cannot hold this time")
        asked = [float(t) for t in times if t != math.inf or self.late is None]
        found = {}
        for t, rough, fine in zip(
            asked, *(self.flow.states(asked, tol, self.names) for tol in _TOLERANCES), strict=True
        ):
            with np.errstate(all="ignore"):
                value, *slopes = self.value(fine)
                doubts = _doubts(np.asarray(rough), np.asarray(fine), bool(t))
                error = np.abs(np.where(doubts, slopes, 0)) @ doubts
            if not np.isfinite(value + error):
                raise NoAnswerError("it has no value in linear noise here, as where the noise vanishes")
            found[t] = arb(float(value), float(error))
        if self.late is not None:
            found[math.inf] = self.late
        return [found[float(t)] for t in times]
