"""Small dense matrices, in balls or in exact numbers."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any

import sympy as sp
from flint import arb_mat

from ..gap import Balls, Radicals

Matrix = list[list[Any]]


def transposed(a: Matrix) -> Matrix:
    return [list(column) for column in zip(*a, strict=True)]


def plus(*terms: Matrix) -> Matrix:
    return [[reduce(add, entries) for entries in zip(*rows, strict=True)] for rows in zip(*terms, strict=True)]


def scaled(a: Matrix, factor: Any) -> Matrix:
    return [[entry * factor for entry in row] for row in a]


class Matrices:
    """FloatingPointError says that a matrix is not provably regular."""

    def __init__(self, numbers: Balls | Radicals) -> None:
        self.numbers, self.of = numbers, numbers.of
        self.zero, self.one = numbers.of(sp.S.Zero), numbers.of(sp.S.One)

    def total(self, terms: Iterable[Any]) -> Any:
        return reduce(add, terms, self.zero)

    def dot(self, a: Sequence[Any], b: Sequence[Any]) -> Any:
        return self.total(x * y for x, y in zip(a, b, strict=True))

    def gathered(self, rows: int, columns: int, entries: Iterable[tuple[int, int, Any]]) -> Matrix:
        found = [[self.zero] * columns for _ in range(rows)]
        for i, j, entry in entries:
            found[i][j] = found[i][j] + entry
        return found

    def unit(self, size: int) -> Matrix:
        return self.gathered(size, size, ((i, i, self.one) for i in range(size)))

    def minus(self, a: Matrix) -> Matrix:
        return scaled(a, -self.one)

    def times(self, *factors: Matrix) -> Matrix:
        return reduce(lambda a, b: [[self.dot(row, column) for column in transposed(b)] for row in a], factors)

    def solve(self, a: Matrix, b: Matrix) -> Matrix:
        if isinstance(self.numbers, Balls):
            try:
                return list(arb_mat(a).solve(arb_mat(b)).tolist())
            except ZeroDivisionError:
                raise FloatingPointError from None
        rows = self._echelon([[*left, *right] for left, right in zip(a, b, strict=True)])
        if list(rows) != list(range(len(a))):
            raise FloatingPointError
        return [row[len(a) :] for row in rows.values()]

    def inverse(self, a: Matrix) -> Matrix:
        return self.solve(a, self.unit(len(a)))

    def kernel(self, a: Matrix) -> Matrix:
        """Exact vectors that span it."""
        rows, units = self._echelon(a), self.unit(len(a))
        free = (k for k in range(len(a)) if k not in rows)
        return [[-rows[i][k] if i in rows else units[k][i] for i in range(len(a))] for k in free]

    def _echelon(self, rest: Matrix) -> dict[int, list[Any]]:
        """The reduced rows, by the column of their pivots."""
        rest, done = list(rest), dict[int, list[Any]]()
        for k in range(len(rest[0])):
            qualities = [self.numbers.pivot_quality(row[k]) for row in rest]
            if any(qualities):
                pivot = rest.pop(qualities.index(max(qualities)))
                (pivot,) = scaled([pivot], pivot[k] ** -1)
                rest = [plus([row], scaled([pivot], -row[k]))[0] for row in rest]
                done = {i: plus([row], scaled([pivot], -row[k]))[0] for i, row in done.items()} | {k: pivot}
        return done
