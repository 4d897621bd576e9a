"""The linear solve for many states: SciPy's sparse LU or BiCGSTAB, with a bound from the residual.

The matrix A, the total rates less the rates, has an inverse with no negative entry. So if A y is at least the size of
the residual at every state, and y is positive, y bounds the error. Only that check needs care: it is made in
double-double arithmetic with its rounding counted, and the library's answers are never trusted.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from hopdrift._derive.algebra import Ball

from ...watch import Progress, require_memory
from ..functions import SLACK, Floats, pair_sum
from ..threads import one_blas_thread
from .doubled import Doubled, scattered
from .elimination import Rates

# Far more than the arithmetic errs by. Refinement stops at this level, since each further digit costs an iteration.
_ROUNDOFF = 2.0**-64
_UNDERFLOW = 1e-320  # more than underflow adds to the error of a product
_LEAST, _MOST = 1e-280, 1e280  # inside this range float64 can carry the solves
_TIGHT = 3e-12
_FEW_STATES, _MOST_FILL = 3_000, 4e7
_REFINEMENTS, _MOST_ITERATIONS, _GUESSING_STEPS = 6, 3_000, 50
_BYTES_PER_FILL = 150  # of the factors of a plane, for each state and each bit of their number


class NoBoundError(Exception):
    """The residual gives no useful bound: the process mixes too slowly, or its numbers are out of range."""


class Moves(NamedTuple):
    """Among `size` states. Two may have the same ends."""

    size: int
    sources: Any
    targets: Any
    rates: Doubled

    def where(self, kept: Any) -> "Moves":
        return self if kept.all() else Moves(self.size, *(part.compress(kept, axis=0) for part in self[1:]))

    def matrix(self) -> Any:
        """Entry (i, j) is the rate from i to j, in float64."""
        return sparse.csr_array((self.rates[:, 0].copy(), (self.sources, self.targets)), shape=(self.size,) * 2)

    def sums(self, places: Any) -> Doubled:
        """Of the rates, by their sources or by their targets."""
        return scattered(self.size, places, self.rates, np.array([[1.0, 0.0]]), np.zeros(len(places), np.int32))


def as_doubled(balls: Sequence[Ball]) -> Doubled:
    """Numbers that are not negative, each to within two roundings."""
    highs = [float(ball.mid()) for ball in balls]
    for ball, high in zip(balls, highs, strict=True):
        if not (ball.is_zero() or (_LEAST < high < _MOST and ball.rel_accuracy_bits() > 66)):
            raise NoBoundError
    return np.column_stack([highs, [float(ball - high) for ball, high in zip(balls, highs, strict=True)]])


def as_balls(values: Doubled, errors: Floats) -> list[Ball]:
    return [arb(low, radius) + high for high, low, radius in zip(*values.T.tolist(), errors.tolist(), strict=True)]


def factored(matrix: Any) -> Any:
    """No pivoting is needed, and without it tiny entries of a solution keep their digits."""
    from scipy.sparse.linalg import splu

    size = matrix.shape[0]
    require_memory(size * size.bit_length() * _BYTES_PER_FILL, "the sparse factors", "Raise --memory")
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in float64
        raise NoBoundError from None


def _compact(matrix: Any) -> Any:
    """In the form that multiplies fastest."""
    matrix = matrix.tocsr()
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=matrix.shape)


def _band(rates: Any) -> float:
    """About the widest layer of states. The few moves of a reset do not count."""
    sample = np.linspace(0, rates.nnz - 1, min(rates.nnz, 5_000)).astype(int)
    sources = np.searchsorted(rates.indptr, sample, "right") - 1
    return float(np.quantile(np.abs(sources - rates.indices[sample]), 0.6)) if rates.nnz else 0.0


def is_flat(rates: Any) -> bool:
    """Whether the states lie much as in a plane, so that the factors stay sparse."""
    return bool(rates.shape[0] <= _FEW_STATES or _band(rates) ** 2 <= 4 * rates.shape[0])


def likeliest(rates: Any) -> int:
    """A guess at a state of an irreducible chain that is often visited. Trips to it are short, and the bound tight."""
    totals = rates.sum(axis=1)
    moves = _compact((sparse.diags_array(1 / totals) @ rates).T)
    visits = np.ones(len(totals))
    if is_flat(rates):
        return int(factored((1 + 1e-10) * sparse.eye_array(len(totals)) - moves).solve(visits).argmax())
    for _ in range(_GUESSING_STEPS):
        visits = 0.1 * visits + 0.9 * (moves @ visits)
    return int(visits.argmax())


class SparseSystem:
    """A process until it leaves `places`. No move may end where it starts."""

    def __init__(self, moves: Moves, places: Any) -> None:
        size, index = len(places), np.full(moves.size, -1, np.int32)
        index[places] = np.arange(size)
        self._totals = moves.sums(moves.sources)[places]
        sources, targets = index[moves.sources], index[moves.targets]
        self._inner = Moves(size, sources, targets, moves.rates).where((sources >= 0) & (targets >= 0))
        terms = (np.bincount(ends, minlength=moves.size)[places] for ends in (moves.sources, moves.targets))
        self._roundings = SLACK * (np.maximum(*terms) + 8)
        self._scales, self._rates = self._totals[:, 0], self._inner.matrix()
        self._moves = _compact(sparse.diags_array(1 / self._scales) @ self._rates)
        self._direct = is_flat(self._rates)
        self._progress = Progress("Sparse solve")

    def solve(self, given: Doubled, forward: bool) -> tuple[Doubled, Floats]:
        """The times in the states if `given` enters, or else its integral from each; and a bound on each error."""
        if not given.any():
            return given, given[:, 0]
        with np.errstate(all="ignore"):
            if not self._direct:
                with suppress(NoBoundError):
                    return self._proved(given, forward, self._iterated)
                if len(given) * _band(self._rates) > _MOST_FILL:
                    raise NoBoundError
                self._direct = True
            return self._proved(given, forward, self._substituted)

    def _proved(
        self, given: Doubled, forward: bool, inverse: Callable[[Any, bool, float], Any]
    ) -> tuple[Doubled, Floats]:
        inner, each = self._inner, np.arange(len(given))
        places, picks = (inner.targets, inner.sources) if forward else (inner.sources, inner.targets)

        def rough(right: Floats, aim: float) -> Any:
            right = right if forward else right / self._scales
            size = np.abs(right).max()
            found = inverse(right / size, forward, aim) * size
            return found / self._scales if forward else found

        def excess(values: Doubled, right: Doubled) -> tuple[Floats, Floats]:
            """A times values that are not negative, less `right`; and a bound on its error before the last rounding."""
            out = scattered(len(each), each, self._totals, values, each).T
            back = pair_sum(*scattered(len(each), places, inner.rates, values, picks).T, *right.T)
            noise = self._roundings * (_ROUNDOFF * (out[0] + back[0]) + _UNDERFLOW)
            return pair_sum(out[0], out[1], -back[0], -back[1])[0], noise

        def bound_for(needed: Floats) -> Any:
            # Iteration is accurate only beside the largest entries, so the right side gets a floor.
            weights = 1.0 if forward else self._scales
            sizes = needed / weights
            floor = _LEAST * sizes.max() if self._direct else np.sqrt(np.mean(sizes**2))
            for aim in (0.2 / np.sqrt(len(given)), 1e-8):
                bound = rough((sizes + floor) * weights, aim)
                image, noise = excess(np.column_stack([bound, 0 * bound]), 0 * given)
                if (bound > 0).all() and (image > 2 * noise).all():
                    return bound * (SLACK * (needed / (image - noise)).max()) + 1e-300
                floor = max(floor, 1e-12 * sizes.max())
            raise NoBoundError

        values, residual, share = np.zeros_like(given), given[:, 0], 0.0  # of the rounding in the residual
        # Each further digit of an iteration costs as much as the first, so it first stops short of the rounding.
        for enough in (0.5,) if self._direct else (1e-3, 0.5):
            for _ in range(_REFINEMENTS):
                step = rough(residual, min(max(share / enough / 10, 1e-10), 0.1))
                values = np.column_stack(pair_sum(values[:, 0], values[:, 1], step, 0.0))
                values[values[:, 0] < 0] = 0
                over, noise = excess(values, given)
                residual = -over
                if not (share := float(noise.sum() / np.abs(residual).sum())) < enough:
                    break
            if not values.max() < _MOST:
                raise NoBoundError
            errors = bound_for(SLACK * (np.abs(residual) + noise) + 1e-305)
            if errors.sum() < _TIGHT * values.sum() or share >= 0.5:
                break
        if not np.isfinite(errors).all():
            raise NoBoundError
        return values, errors

    @cached_property
    def _factors(self) -> Any:
        return factored(sparse.eye_array(len(self._scales)) - self._moves)

    @cached_property
    def _moves_in(self) -> Any:
        return _compact(self._moves.T)

    def _substituted(self, right: Any, forward: bool, aim: float) -> Any:
        return self._factors.solve(right, "T" if forward else "N")

    def _iterated(self, right: Any, forward: bool, aim: float) -> Any:
        from scipy.sparse.linalg import LinearOperator, bicgstab

        moves = self._moves_in if forward else self._moves

        def twice(values: Any) -> Any:
            self._progress(0)
            return values - moves @ (moves @ values)

        # (1 - M)(1 + M) = 1 - M^2 halves the steps. A dense first guess keeps a sparse right side from a breakdown.
        operator, guess = LinearOperator(moves.shape, twice, dtype=float), np.cos(np.arange(len(right))) / len(right)
        with one_blas_thread():
            found, status = bicgstab(operator, right, guess, rtol=aim, maxiter=_MOST_ITERATIONS)
        if status > 0 or not np.isfinite(found).all():
            raise NoBoundError
        return found + moves @ found


class SparseSolver:
    """What `Elimination` gives, from a `SparseSystem`. The radii need not be small beside tiny values."""

    def __init__(self, moves: Moves, places: Sequence[int]) -> None:
        self._places, self._system = list(places), SparseSystem(moves, places)
        self._index = {place: i for i, place in enumerate(places)}

    def times(self, entering: Mapping[int, Ball]) -> dict[int, Ball]:
        return self._solve(entering, True)

    def gathered(self, rewards: Mapping[int, Ball]) -> dict[int, Ball]:
        return self._solve(rewards, False)

    def _solve(self, given: Mapping[int, Ball], forward: bool) -> dict[int, Ball]:
        own, right = list(given.keys() & self._index.keys()), np.zeros((len(self._places), 2))
        right[[self._index[place] for place in own]] = as_doubled([given[place] for place in own])
        return dict(zip(self._places, as_balls(*self._system.solve(right, forward)), strict=True))


def moves_of(rates: Rates, size: int) -> Moves:
    sources = np.repeat(list(rates), [len(row) for row in rates.values()])
    balls = [rate for row in rates.values() for rate in row.values()]
    # Equal rates are mostly one object.
    _, firsts, kinds = np.unique(list(map(id, balls)), return_index=True, return_inverse=True)
    targets = np.array([target for row in rates.values() for target in row], np.int32)
    return Moves(size, sources, targets, as_doubled([balls[first] for first in firsts.tolist()])[kinds])
