"""A quantity against time, and what can be read off its curve."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hopdrift._numeric.lattice.functions import Floats


class Dip(NamedTuple):
    t: float
    value: float
    depth: float  # below the highest earlier value


@dataclass(frozen=True, eq=False)
class Trace:
    """Values `y` at the rising times `t`. Between them a spline in ln t stands in."""

    t: Floats
    y: Floats

    def at(self, t: float) -> float:
        """The value at one of the trace's own times."""
        return float(self.y[self.t.tolist().index(t)])

    def between(self, first: float = 0, last: float = math.inf) -> "Trace":
        kept = (first <= self.t) & (self.t <= last)
        return Trace(self.t[kept], self.y[kept])

    def over(self, other: "Trace") -> "Trace":
        """The ratio, at the times that both have."""
        times, mine, theirs = np.intersect1d(self.t, other.t, return_indices=True)
        return Trace(times, self.y[mine] / other.y[theirs])

    def excess_over(self, other: "Trace") -> "Trace":
        """The relative difference from `other`."""
        ratio = self.over(other)
        return Trace(ratio.t, ratio.y - 1)

    def extremes(self) -> tuple[float, float]:
        values = self._with_turns().y
        return float(values.min()), float(values.max())

    def largest_size(self) -> float:
        return max(map(abs, self.extremes()))

    def dip(self) -> Dip:
        """The point that lies furthest below an earlier one."""
        curve = self._with_turns()
        depths = np.maximum.accumulate(curve.y) - curve.y
        index = depths.argmax()
        return Dip(float(curve.t[index]), float(curve.y[index]), float(depths[index]))

    def crossings(self, level: float) -> list[float]:
        return [math.exp(root) for root in self._spline().solve(level, extrapolate=False)]

    def settling_time(self, limit: float, tolerance: float) -> float:
        """The time from which the values stay within a relative `tolerance` of `limit`, or inf if they end outside."""
        if abs(self.y[-1] / limit - 1) > tolerance:
            return math.inf
        return max([float(self.t[0]), *(t for sign in (-1, 1) for t in self.crossings(limit * (1 + sign * tolerance)))])

    def _spline(self) -> CubicSpline:
        return CubicSpline(np.log(self.t), self.y)

    def _with_turns(self) -> "Trace":
        spline = self._spline()
        turns = spline.derivative().roots(extrapolate=False)
        logarithms = np.union1d(spline.x, turns[np.isfinite(turns)])  # a flat piece gives nan
        return Trace(np.exp(logarithms), spline(logarithms))
