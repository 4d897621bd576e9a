"""The linear solve: the time spent in each state before leaving a set, by Grassmann, Taksar and Heyman's elimination.

Nothing is subtracted, so rounding has a bound in advance (after O'Cinneide). By the matrix-tree theorem each result is
a ratio of sums of products that take at most one rate from each row. Changing m rows by a relative e changes it by
about 2 m e at most, and removing a state rounds only the rows that lead to it. Balls could lose a bit at each state.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flint import arb, arf, ctx
from numpy.lib.stride_tricks import as_strided

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError

from ...watch import Progress, require_memory

Rates = Mapping[int, Mapping[int, Ball]]  # source -> target -> rate
_WIDE_BAND = 200  # past this it pays to skip the zeros, which a reset leaves in most of the band


def _pairwise_sum(terms: Any) -> Any:
    while len(terms) > 2:
        half = len(terms) // 2
        terms = np.concatenate([terms[:half] + terms[half : 2 * half], terms[2 * half :]])
    return terms.sum()


class Elimination:
    """The process until it leaves `places`, which it must be able to do from each. Results are proved balls.

    With `precise` it works at the current precision. Else it uses the machine's longest floats, and raises
    FloatingPointError if their range is too small.
    """

    def __init__(self, rates: Rates, places: Sequence[int], precise: bool) -> None:
        self._index = index = {place: i for i, place in enumerate(places)}
        self._precise, size = precise, len(places)
        self._band = band = max((abs(index[s] - index[t]) for s in places for t in rates[s] if t in index), default=0)
        require_memory(size * (2 * band + 1) * (100 if precise else 16), "the stationary law")
        self._input_bits = 4 * ctx.prec
        # Only the band is stored. Rows overlap in this view, but no two entries inside the band do.
        storage = self._zeros((size + 1) * (2 * band + 1))
        matrix = as_strided(storage[band:], (size, size), (2 * band * storage.itemsize, storage.itemsize))
        exits, totals, progress = self._zeros(size), self._zeros(size), Progress("Stationary law")
        self._roundings = 8 * size + 8  # of the rates and of the right-hand side, on the way in
        with np.errstate(all="raise"):
            for source, i in index.items():
                exits[i] = self._number(sum((r for t, r in rates[source].items() if t not in index), arb(0)))
                for target, rate in rates[source].items():
                    if target in index:
                        matrix[i, index[target]] = self._number(rate)
            for k in range(size - 1, -1, -1):
                near = self._near(k)
                totals[k] = _pairwise_sum(matrix[k, near]) + exits[k] if near.start < k else exits[k]
                rows, columns, block = self._filled(matrix, k)
                shares = matrix[rows, k] / totals[k]
                matrix[block] += np.multiply.outer(shares, matrix[k, columns])
                exits[rows] += shares * exits[k : k + 1]
                self._roundings += (2 * len(shares) + 3) * (band.bit_length() + 5)
                progress(1 - k / size)
        self._matrix, self._totals = matrix, totals

    def times(self, entering: Mapping[int, Ball]) -> dict[int, Ball]:
        """The mean time spent in each state, if these masses enter."""
        return self._solve(self._matrix, entering)

    def gathered(self, rewards: Mapping[int, Ball]) -> dict[int, Ball]:
        """From each state, the mean integral of a non-negative function until the process leaves."""
        return self._solve(self._matrix.T, rewards)

    def _solve(self, matrix: Any, given: Mapping[int, Ball]) -> dict[int, Ball]:
        values = self._zeros(len(self._index))
        with np.errstate(all="raise"):
            for place in given.keys() & self._index.keys():
                values[self._index[place]] = self._number(given[place])
            for k in range(len(values) - 1, 0, -1):
                values[self._near(k)] += matrix[k, self._near(k)] * (values[k : k + 1] / self._totals[k : k + 1])
            for k in range(len(values)):
                near = self._near(k)
                if near.start < k:
                    values[k] += _pairwise_sum(values[near] * matrix[near, k])
                values[k] /= self._totals[k]
        bits = ctx.prec - 1 if self._precise else min(int(np.finfo(np.longdouble).nmant) + 1, ctx.prec)
        drift = self._roundings * arb(2) ** -bits + (2 * len(values) + 1) * arb(2) ** (2 - self._input_bits)
        if not drift < 1e-3:
            raise NoAnswerError("the rates cannot be evaluated accurately enough for the stationary law")
        spread = arb(1, (drift * 1.01).upper())
        return {place: self._ball(value) * spread for place, value in zip(self._index, values, strict=True)}

    def _filled(self, matrix: Any, k: int) -> tuple[Any, Any, Any]:
        """The rows and the columns that removing state k can change, and the index of their block."""
        near = self._near(k)
        if self._band > _WIDE_BAND:
            rows, columns = (near.start + np.flatnonzero(line != 0) for line in (matrix[near, k], matrix[k, near]))
            if 4 * len(rows) * len(columns) < (k - near.start) ** 2:
                return rows, columns, np.ix_(rows, columns)
        return near, near, (near, near)

    def _near(self, k: int) -> slice:
        return slice(max(k - self._band, 0), k)

    def _zeros(self, size: int) -> Any:
        return np.full(size, arf(0), object) if self._precise else np.zeros(size, np.longdouble)

    def _number(self, ball: Ball) -> Any:
        if not ball.is_exact():
            self._input_bits = min(self._input_bits, ball.rel_accuracy_bits())
        mantissa, exponent = map(int, ball.mid().man_exp())
        if self._precise:
            return arf((mantissa, exponent))
        extra = max(mantissa.bit_length() - 64, 0)
        return np.ldexp(np.longdouble(np.uint64(abs(mantissa) >> extra)), exponent + extra)

    def _ball(self, number: Any) -> Ball:
        if self._precise:
            return arb(number)
        top, bottom = number.as_integer_ratio()
        return arb(top) / bottom
