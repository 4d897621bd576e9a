"""The arrays E[y**power; site] at a list of times, in one pass, with what bounds their errors.

Each array is a sum over paths, and over the products of steps in y**power. Rounding changes each term by a small
relative error, and the terms' sizes add up to the same power of the distance that y travelled, whose moments are
bounded by those of a Poisson count. Paths that leave the window or have too many or too few ticks are lost mass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hopdrift._derive.algebra import precision
from hopdrift._derive.errors import LimitError

from ...arithmetic import above
from ...watch import Progress, require_memory
from ..functions import SLACK, Floats
from .system import BITS, Balls, SiteRange, System, ball, to_balls, to_pairs
from .ticks import mix, tick_weights

# More than underflow, flushing and the width of the coefficients' balls can move within the limit on work.
_UNDERFLOW = 1e-60
_SHORTEST_STRETCH, _LONGEST_STRETCH = 256, 4096
_FIRST_MARGIN = 48
_TICK_OVERHEAD = 1500  # work is counted in multiply-adds
_GRACE, _MOST_WORK = 2e10, 5e11  # a run gets some way before its forecast counts, since the gap may settle
_RESIDUAL_NOISE = 1e-29  # a tick's residual that double-double arithmetic can be relied on to get under


@dataclass(frozen=True)
class GapMoments:
    """The arrays at one time, over the paths that were kept."""

    t: Fraction
    window: SiteRange
    arrays: Balls
    lost: float  # a bound on the probability of the other paths
    rounding: float  # a bound on the relative error of each term of each path
    distance: float  # at least 1, and bounds the distance that y travelled in every norm up to twice the degree
    defect: float  # further errors sum, over an array of degree d, to at most defect * span**d
    span: float


class Pass:
    """One pass, which aims to lose no more mass than `loss`. It holds Arb's lock only between stretches of ticks."""

    def __init__(self, system: System, loss: float) -> None:
        self.system, self.loss = system, loss
        self._now, self._lost, self._rounding, self._work = Fraction(0), 0.0, 0.0, 0.0
        self._rate = self._moving_rate = 0.0
        self._margins = [_FIRST_MARGIN * system.edge] * 2
        self._window = self._open(0, 0)
        self._arrays: Floats = np.zeros((2, len(system.powers), len(self._window.kinds)))
        self._arrays[0, 0, system.edge] = 1.0
        # Constant rates that no wall holds in let the gap spread for ever.
        walls = {wall.normal for wall in system.gap.walls}
        drifts = (float(jump.rate) * int(jump.along(normal)) for normal in walls for jump in system.gap.jumps)
        spreads = system.constant_rates and len(walls) == 1 and not sum(drifts) < 0
        self._grace = _GRACE / 50 if spreads else _GRACE
        self._progress = Progress("reduced lattice")

    def snapshots(self, times: Sequence[Fraction]) -> Iterator[GapMoments]:
        """A snapshot at each distinct time after 0, earliest first."""
        pending = sorted(set(times) - {0})
        ticks, next_check = 0.0, 0.0
        while pending:
            length = int(min(max(ticks, _SHORTEST_STRETCH), _LONGEST_STRETCH))
            if ticks >= next_check and (not ticks or (pending[-1] - self._now) * self._rate > 4 * length):
                next_check = 1.1 * ticks + length
                if settled := self._extrapolated(pending):
                    yield from settled
                    return
            ticks += self._advance(pending[0], pending[-1], length)
            if self._now == pending[0]:
                yield self._snapshot(pending.pop(0), to_balls(self._arrays))

    def _snapshot(self, t: Fraction, arrays: Balls) -> GapMoments:
        distance = self._distance(t)
        lost = SLACK * self._lost + _UNDERFLOW
        return GapMoments(t, self._window, arrays, lost, SLACK * self._rounding, distance, _UNDERFLOW, distance)

    def _distance(self, t: Fraction) -> float:
        """The norm of order k of a Poisson count is at most its mean plus k/2."""
        return SLACK * max(max(self.system.lengths) * (self._moving_rate * float(t) + max(self.system.degrees)), 1)

    @precision(BITS)
    def _open(self, low: int, high: int) -> SiteRange:
        """A window, with the clock's rate set for it."""
        system = self.system
        cells = 64 * len(system.terms) + 600 * len(system.powers) + 200
        require_memory((high - low + 2 * system.edge) * cells, "the window over the gap")
        window = system.window(low, high)
        moving = window.rates @ np.array([int(length > 0) for length in system.lengths], object)
        self._moving_rate = max(self._moving_rate, *map(above, moving))
        self._rate = 1.0 if system.discrete else max(*map(above, window.rates.sum(axis=1)), 1e-100)
        return window

    def _advance(self, stop: Fraction, horizon: Fraction, length: int) -> float:
        """Go on by about `length` ticks or up to `stop`, on a window that is widened until little leaves it."""
        system, edge = self.system, self.system.edge
        allowance = self.loss * min(length / self._rate / float(horizon), 1 / 16) / 4
        mass = self._arrays[0, 0]
        held = np.flatnonzero(mass > 0.01 * allowance / len(mass))
        low, high = int(held[0]), int(held[-1]) + 1
        self._lost += float(mass[:low].sum() + mass[high:].sum())
        kept, first = self._arrays[:, :, low:high], self._window.first + low
        while True:
            window = self._open(first - self._margins[0], first + high - low - 1 + self._margins[1])
            arrays = np.zeros((*kept.shape[:2], len(window.kinds)))
            arrays[:, :, first - window.first :][:, :, : high - low] = kept
            end = min(stop, self._now + Fraction(length / self._rate))
            mean = (end - self._now) * Fraction(self._rate)
            weights, tail = tick_weights(mean, system.discrete, allowance / 1000)
            arrays, rounding = self._mix(window, arrays, weights, end, horizon)
            outer = arrays.shape[2] - edge
            leaks = float(arrays[0, 0, :edge].sum()), float(arrays[0, 0, outer:].sum())
            if max(leaks) <= allowance:
                break
            self._margins = [m * (2 if leak > allowance else 1) for m, leak in zip(self._margins, leaks, strict=True)]
        for side, leak in enumerate(leaks):
            if leak < 1e-6 * allowance and 2 * mean > length:
                self._margins[side] = max(self._margins[side] * 7 // 8, 8 * edge)
        arrays[:, :, :edge] = arrays[:, :, outer:] = 0.0
        self._now, self._window, self._arrays = end, window, arrays
        self._lost += tail + sum(leaks)
        self._rounding += rounding
        return float(mean)

    def _mix(
        self, window: SiteRange, arrays: Floats, weights: Floats, end: Fraction, horizon: Fraction
    ) -> tuple[Floats, float]:
        terms = self.system.terms
        per_tick = len(terms) * len(window.kinds)
        ticks_left = float(horizon - self._now) * self._rate
        if self._work > self._grace and self._work + ticks_left * per_tick > _MOST_WORK:
            raise LimitError(
                f"the run is too long: about {ticks_left:.2g} more steps on {len(window.kinds):,} values of the gap, "
                f"past the limit of {_MOST_WORK:.0e} operations. Use an earlier time or smaller rates"
            )
        self._work += weights.shape[1] * (per_tick + _TICK_OVERHEAD)
        identity = ((terms[:, 0] == terms[:, 1]) & (terms[:, 2] == 0)).astype(float)
        with precision(BITS):
            matrix = to_pairs(window.generator.T / self._rate + identity[:, None])[:, :, window.kinds]
        done, share = float(self._now / horizon), float((end - self._now) / horizon)
        return mix(terms, matrix, arrays, weights, lambda part: self._progress(done + share * part))

    @precision(BITS)
    def _extrapolated(self, times: Sequence[Fraction]) -> list[GapMoments]:
        """The snapshots at all later times if the gap has settled, and otherwise none.

        Once it has, time acts on the arrays as if y took independent steps. Their moments are fitted to the totals
        of the arrays. That is only a guess, but the true process carries its residual forward without gaining mass,
        so the residual bounds the error (Duhamel's principle).
        """
        system = self.system
        arrays = to_balls(self._arrays)
        derivative = system.derivative(self._window, arrays)
        totals, gains = system.convolution(arrays.sum(axis=1).tolist()), derivative.sum(axis=1)
        moments = np.full(len(arrays), ball(0), object)
        for row in range(1, len(arrays)):
            moments[row] = ((gains[row] - totals[row] @ moments) / totals[0, 0]).mid()
        growth = system.convolution(moments.tolist())
        residuals = [above(total) for total in np.abs(derivative - growth @ arrays).sum(axis=1)]

        def defect(t: Fraction) -> float:
            scaled = (size / self._distance(t) ** d for size, d in zip(residuals, system.degrees, strict=True))
            return SLACK * float(t - self._now) * max(scaled)

        noise = min(_RESIDUAL_NOISE * self._rate * float(times[-1]), 1e-12)
        if defect(times[-1]) > max(100 * self.loss, noise):
            return []
        snapshots = []
        for t in times:
            wait, degree = t - self._now, max(system.degrees)
            largest = _propagator(np.abs(growth), wait, degree, discrete=False)[:, 0]
            sizes = (above(m) ** (1 / d) for m, d in zip(largest, system.degrees, strict=True) if d)
            plain = self._snapshot(t, _propagator(growth, wait, degree, system.discrete) @ arrays)
            # One distance scales the residual, and one is travelled after it.
            span = 2 * plain.distance + SLACK * max(sizes, default=0.0)
            lost = plain.lost + SLACK * float(wait) * residuals[0]
            snapshots.append(replace(plain, lost=lost, defect=plain.defect + defect(t), span=span))
        return snapshots


def _propagator(growth: Balls, wait: Fraction, degree: int, discrete: bool) -> Balls:
    """exp(wait * growth), or (1 + growth)**wait on the discrete clock. The series ends, since growth lowers degree."""
    total = term = np.eye(len(growth), dtype=object) * ball(1)
    for k in range(degree):
        term = term @ growth * ball((wait - k * discrete) / (k + 1))
        total = total + term
    return np.asarray(total, object)
