"""Small dense matrices over any scalars."""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add

from flint import arb_mat

from ..errors import NoAnswerError
from .scalars import Scalar, Scalars

Matrix = list[list[Scalar]]


def transposed(a: Matrix) -> Matrix:
    return [list(column) for column in zip(*a, strict=True)]


def plus(*terms: Matrix) -> Matrix:
    return [[reduce(add, entries) for entries in zip(*rows, strict=True)] for rows in zip(*terms, strict=True)]


def scaled(a: Matrix, factor: Scalar) -> Matrix:
    return [[entry * factor for entry in row] for row in a]


class Matrices:
    """FloatingPointError says that a matrix of balls is not provably regular."""

    def __init__(self, scalars: Scalars) -> None:
        self.scalars, self.of, self.zero, self.one = scalars, scalars.of, scalars.zero, scalars.one
        self.total, self.dot = scalars.total, scalars.dot

    def assembled(self, rows: int, columns: int, entries: Iterable[tuple[int, int, Scalar]]) -> Matrix:
        found = [[self.zero] * columns for _ in range(rows)]
        for i, j, entry in entries:
            found[i][j] = found[i][j] + entry
        return found

    def unit(self, size: int) -> Matrix:
        return self.assembled(size, size, ((i, i, self.one) for i in range(size)))

    def minus(self, a: Matrix) -> Matrix:
        return scaled(a, -self.one)

    def times(self, *factors: Matrix) -> Matrix:
        if not self.scalars.is_exact:
            return list(reduce(arb_mat.__mul__, map(arb_mat, factors)).tolist())
        return reduce(lambda a, b: transposed([[self.dot(row, own) for row in a] for own in transposed(b)]), factors)

    def solve(self, a: Matrix, b: Matrix) -> Matrix:
        if not self.scalars.is_exact:
            try:
                return list(arb_mat(a).solve(arb_mat(b)).tolist())
            except ZeroDivisionError:
                raise FloatingPointError from None
        rows = self.echelon([[*left, *right] for left, right in zip(a, b, strict=True)], len(a[0]))[0]
        if len(rows) < len(a[0]):
            raise NoAnswerError("its linear equations are singular")
        return [row[len(a[0]) :] for row in rows.values()]

    def inverse(self, a: Matrix) -> Matrix:
        return self.solve(a, self.unit(len(a)))

    def kernel(self, a: Matrix) -> Matrix:
        """Exact vectors that span it."""
        rows, units = self.echelon(a, len(a))[0], self.unit(len(a))
        free = (k for k in range(len(a)) if k not in rows)
        return [[-rows[i][k] if i in rows else units[k][i] for i in range(len(a))] for k in free]

    def echelon(self, rest: Matrix, columns: int) -> tuple[dict[int, list[Scalar]], Matrix]:
        """Gauss and Jordan's elimination in the first columns: the rows by their pivots, and those that it empties."""

        def cleared(row: list[Scalar]) -> list[Scalar]:
            return [a - row[k] * b if b else a for a, b in zip(row, pivot, strict=True)] if row[k] else row

        rest, done = list(rest), dict[int, list[Scalar]]()
        for k in range(columns):
            if any(qualities := [self.scalars.quality(row[k]) for row in rest]):
                pivot = rest.pop(qualities.index(max(qualities)))
                (pivot,) = scaled([pivot], self.one / pivot[k])
                rest, done = list(map(cleared, rest)), {i: cleared(row) for i, row in done.items()} | {k: pivot}
        return done, rest

    def _adjugates(self, a: Matrix) -> Iterator[tuple[Scalar, Matrix]]:
        """Faddeev and LeVerrier's recurrence: the coefficients of det(s - a) and of its adjugate, but the first."""
        adjugate = self.unit(len(a))
        for k in range(1, len(a) + 1):
            product = self.times(a, adjugate)
            coefficient = -self.total(row[i] for i, row in enumerate(product)) / k
            yield coefficient, (adjugate := plus(product, scaled(self.unit(len(a)), coefficient)))

    def characteristic(self, a: Matrix, s: Scalar) -> Scalar:
        return reduce(lambda total, step: total * s + step[0], self._adjugates(a), self.one)

    def stein(self, known: Matrix, left: Matrix, right: Matrix) -> Matrix:
        """The solution of S = known + left S right.

        It is the sum of left**k known right**k. With (1 - z left)**-1 as its adjugate over its determinant, that is a
        quotient of two polynomials in `right`.
        """
        top, bottom, power = known, self.unit(len(right)), self.unit(len(right))
        for k, (coefficient, adjugate) in enumerate(self._adjugates(left), 1):
            power = self.times(power, right)
            bottom = plus(bottom, scaled(power, coefficient))
            top = plus(top, self.times(adjugate, known, power)) if k < len(left) else top
        return transposed(self.solve(transposed(bottom), transposed(top)))
