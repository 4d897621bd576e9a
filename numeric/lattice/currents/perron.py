"""The top eigenvalue of a matrix that has no negative entry off its diagonal.

For any positive x it lies between the least and the largest of Collatz and Wielandt's quotients (M x)_i / x_i. Only
those are computed with their rounding counted; how x was found does not matter. Each step works on the matrix scaled by
the last x, whose eigenvector is near 1, and x has exponents of its own, since it may span more than float64 does.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError

from ...watch import Progress
from ..functions import SLACK, UNIT_ROUNDOFF, Flags, Floats
from ..stationary import NoBoundError, factored, is_flat
from ..threads import one_blas_thread
from .network import Balls, Coded, JumpNetwork, Partition, Subnetwork, positive_floats

_NEWTON_STEPS, _FACTORINGS, _SOLVES, _REFINEMENTS, _MOST_ITERATIONS = 30, 60, 24, 4, 1_000
_SPARE_WORK = 10**7  # further factorings, times the moves
_FEW_MOVES = 3_000  # so few are always refined in balls
_MARGIN = 1e-13  # of the diagonal: a shift by this much keeps the pivots positive
_STALLED = 10  # so near to the rounding, a step that gains little is the last
_TINY = 1e-280


class Weighting(NamedTuple):
    """A factor on each rate, and a term on the diagonal. Those with a nearby `z` have a nearby eigenvector."""

    z: float
    factors: Coded
    terms: Coded

    @classmethod
    def plain(cls, network: JumpNetwork) -> "Weighting":
        return cls(0.0, Coded([arb(1)], 0 * network.jumps), Coded([arb(0)], np.zeros(network.size, np.int64)))


class _Rounded(NamedTuple):
    """A matrix in float64. Each entry is within 5 roundings, and the diagonal within 3 roundings of its `sizes`."""

    entries: Floats
    diagonal: Floats
    sizes: Floats

    @classmethod
    def of(cls, network: JumpNetwork, weighting: Weighting) -> "_Rounded":
        (rates, outflow), (_, factors, terms) = network.floats, weighting
        added = np.array(list(map(float, terms.values)))[terms.kinds]
        doubt = max(float(term.rad()) for term in terms.values) / UNIT_ROUNDOFF
        entries = rates * positive_floats(factors.values)[factors.kinds]
        return cls(entries, added - outflow, np.abs(added) + outflow + doubt)

    def on(self, part: Subnetwork) -> "_Rounded":
        return _Rounded(self.entries[part.moves], self.diagonal[part.members], self.sizes[part.members])

    def quotients(self, sources: Any) -> tuple[Floats, Floats]:
        """For x = 1, each with a bound on its error. That allows for the two roundings of a scaling."""
        sums = np.bincount(sources, self.entries, len(self.sizes))
        roundings = np.bincount(sources, minlength=len(self.sizes)) + 10
        return sums + self.diagonal, SLACK * UNIT_ROUNDOFF * roundings * (sums + self.sizes) + _TINY


class Block:
    """One communicating class. It remembers its eigenvectors, to guess the next from them."""

    def __init__(self, network: JumpNetwork, part: Subnetwork) -> None:
        self._network, self.part = network, part
        self._logs: dict[float, Floats] = {}
        self._x: tuple[Any, Any] = np.frexp(np.ones(part.size))
        self._is_flat = part.size == 1 or is_flat(part.matrix(np.ones(len(part.moves))))

    @property
    def vector(self) -> Balls:
        """The latest right eigenvector, roughly."""
        return np.array([arb((int(m * 2**53), e)) for m, e in zip(*(x.tolist() for x in self._x), strict=True)])

    def root(self, weighting: Weighting, rounded: _Rounded, aim: float) -> Ball:
        """Refined in balls if that is cheap, or if the relative error is above `aim`."""
        part, network = self.part, self._network
        if part.size > 1:
            scaled = self._converged(rounded.on(part), weighting.z)
            quotients, noise = scaled.quotients(part.sources)
            ball = arb((quotients - noise).min()).union(arb((quotients + noise).max()))
            if len(part.moves) > _FEW_MOVES and ball.rad() <= aim * abs(ball.mid() - network.chain.discrete):
                return ball
        entries = network.rates[part.moves] * weighting.factors.balls(part.moves)
        diagonal = weighting.terms.balls(part.members) - network.outflow[part.members]
        if part.size == 1:
            return sum(entries, diagonal[0])
        x, correction = self.vector, self._corrector(scaled)
        with suppress(NoBoundError):
            for _ in range(_REFINEMENTS):
                exact = part.applied(entries, x) / x + diagonal
                ball = ball.intersection(hull(exact))
                step = correction((exact - exact[0]).astype(float), 1e-8)
                if ball.rel_accuracy_bits() > 90 or not np.abs(step).max() < 0.5:
                    break
                x = np.array([value.mid() for value in x + x * step])
        return ball

    def _scaled(self, matrix: _Rounded, x: tuple[Any, Any]) -> _Rounded:
        (mantissas, powers), (_, _, sources, targets) = x, self.part
        ratios = mantissas[targets] / mantissas[sources]
        return matrix._replace(entries=np.ldexp(matrix.entries * ratios, powers[targets] - powers[sources]))

    def _guess(self, matrix: _Rounded, z: float) -> tuple[Any, Any]:
        """Of the polynomials in z through the logarithms of the nearest vectors, the one with the closest quotients."""
        near, guesses = sorted(self._logs, key=lambda other: abs(other - z))[:4], [np.frexp(np.ones(self.part.size))]
        for own in (near[:count] for count in range(1, len(near) + 1)):
            logs = sum(self._logs[a] * np.prod([(z - b) / (a - b) for b in own if b != a]) for a in own)
            if np.abs(logs).max() < 1e8:
                guesses.append((np.exp2(logs % 1) / 2, np.floor(logs).astype(np.int32) + 1))
        spreads = [np.ptp(self._scaled(matrix, x).quotients(self.part.sources)[0]) for x in guesses]
        return guesses[int(np.argmin(np.nan_to_num(spreads, nan=np.inf)))]

    def _converged(self, matrix: _Rounded, z: float) -> _Rounded:
        """The matrix, scaled by its eigenvector. Newton's method needs no factors, but only Noda's cannot fail."""
        x = first = self._guess(matrix, z)
        excess = np.inf
        newton, progress = 0 if self._is_flat else _NEWTON_STEPS, Progress("The top eigenvalue")
        # A long, narrow chain has the steepest vector, and the cheapest factors.
        for _ in range(newton + _FACTORINGS + min(self.part.size, _SPARE_WORK // len(self.part.moves))):
            progress(0)
            scaled = self._scaled(matrix, x)
            quotients, noise = scaled.quotients(self.part.sources)
            before, excess = excess, (quotients - noise).max() - (quotients + noise).min()
            if excess <= 0 or before / 2 < excess < _STALLED * noise.max():
                break
            step = self._newton(scaled, quotients, noise) if newton else self._noda(scaled, quotients, noise)
            if (step > 0).all() and np.isfinite(step).all():
                mantissas, powers = np.frexp(x[0] * step)
                x, newton = (mantissas, x[1] + powers), max(newton - 1, 0)
            elif newton:
                x, newton = first, 0
            else:
                break
        if not np.ptp(quotients) <= 1e6 * noise.max() < np.inf:
            raise NoAnswerError("the top eigenvalue was not found: its vector varies too steeply from state to state")
        self._x, logs = x, np.log2(x[0]) + x[1]
        self._logs[z] = logs - logs[0]
        return scaled

    def _noda(self, scaled: _Rounded, quotients: Floats, noise: Floats) -> Floats:
        """Inverse iteration, shifted to the upper bound."""
        x, shifts = np.ones(self.part.size), (quotients + noise).max() + noise
        with suppress(NoBoundError):
            factors = factored(self.part.matrix(-scaled.entries, shifts - scaled.diagonal))
            for _ in range(_SOLVES):
                # The rows are weighted as the shifts are, so that the margin of those leaves no bias.
                y = factors.solve(x * (shifts - quotients.min() if _ == 0 else 1))
                if not np.isfinite(y).all():
                    break
                gaps, x = x / y, np.maximum(y / y.max(), _TINY)
                if _ and np.ptp(gaps) < noise.min() / 4:
                    break
        return x

    def _newton(self, scaled: _Rounded, quotients: Floats, noise: Floats) -> Any:
        """In the logarithm of x, and damped."""
        step = self._corrector(scaled)(quotients - quotients.mean(), max(1e-3, 0.1 * noise.min() / np.ptp(quotients)))
        return np.exp(step / max(np.abs(step[self.part.targets] - step[self.part.sources]).max(), 1))

    def _corrector(self, scaled: _Rounded) -> Callable[[Floats, float], Any]:
        """The relative change of x that evens out the quotients: Poisson's equation for the scaled rates."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        totals = np.bincount(self.part.sources, scaled.entries, self.part.size)
        factors = cache(lambda: factored(self.part.matrix(-scaled.entries, totals * (1 + _MARGIN))))

        def directly(excess: Floats, _: float) -> Any:
            solve = factors().solve
            return solve(excess - solve(excess)[0] / solve(np.ones(len(excess)))[0])

        def iterated(excess: Floats, aim: float) -> Any:
            # The mean of the unknowns stands for the change of the eigenvalue.
            matrix, size = self.part.matrix(-scaled.entries / totals.mean(), totals / totals.mean()), np.ptp(excess)
            operator = LinearOperator(matrix.shape, lambda v: matrix @ v + v.sum() / len(v), dtype=float)
            with one_blas_thread():
                step, status = bicgstab(operator, excess / (size or 1), rtol=aim, maxiter=_MOST_ITERATIONS)
            return (step - step.mean()) * (np.nan if status else size / totals.mean())

        return directly if self._is_flat else iterated


def hull(balls: Balls) -> Ball:
    return min(ball.lower() for ball in balls).union(max(ball.upper() for ball in balls))


class Perron:
    """A network's matrix on the `live` states, with the `kept` moves alone."""

    def __init__(self, network: JumpNetwork, live: Flags, kept: Flags | None = None) -> None:
        self.network, self._live = network, live
        self._kept = live[network.sources] if kept is None else kept & live[network.sources]
        self._partition = Partition(network, self._kept & live[network.targets])
        self._block = cache(lambda label: Block(network, self._partition.part(label)))

    def leading(self, weighting: Weighting, aim: float = 0.0) -> tuple[Ball, list[Block]]:
        """The largest eigenvalue of any class, and the classes that may have it."""
        labels, inner, found = self._partition.labels, self._partition.inner, list[tuple[Ball, Block]]()
        with np.errstate(all="ignore"):
            rounded = _Rounded.of(self.network, weighting)
            ceilings, top = np.full(labels.max() + 1, -np.inf), None
            rows = np.add(*rounded._replace(entries=rounded.entries[inner]).quotients(self.network.sources[inner]))
            np.maximum.at(ceilings, labels[self._live], np.nan_to_num(rows[self._live], nan=np.inf, posinf=np.inf))
            for label in np.argsort(-ceilings)[: len(np.unique(labels[self._live]))].tolist():
                if top is not None and top > ceilings[label]:
                    break
                found.append((ball := self._block(label).root(weighting, rounded, aim), self._block(label)))
                top = ball if top is None else top.max(ball)
        return top, [block for ball, block in found if not ball < top]

    def visits(self, weighting: Weighting, top: Ball, block: Block) -> tuple[Floats, float]:
        """The weighted time in each state, discounted at `top`; and the weight that leaves the window.

        The first is about the left eigenvector. Only if that can be summed does the window have the chain's eigenvalue.
        """
        network, rounded = self.network, _Rounded.of(self.network, weighting)
        moves = np.flatnonzero(self._kept & self._live[network.targets])
        own = rounded.on(part := network.part(np.flatnonzero(self._live), moves))
        shifts = float(top.upper()) + _MARGIN * (own.sizes + (abs(float(top)) or own.sizes.max() or 1))
        # Paths may set out from the leading class, or escape from the first states without ever meeting it.
        starts = 1.0 * ((np.arange(part.size) < 32) | (part.members == block.part.members[0]))
        visits, leaving = np.full(network.size, np.inf), self._kept & ~network.explored[network.targets]
        with suppress(NoBoundError), np.errstate(all="ignore"):
            visits[part.members] = factored(part.matrix(-own.entries, shifts - own.diagonal)).solve(starts, "T")
        leak = float(np.abs(visits[network.sources[leaving]]) @ rounded.entries[leaving])
        return visits, leak if leak >= 0 else np.inf
