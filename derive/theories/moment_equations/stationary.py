"""The values at which closed moment equations come to rest, and the conditions under which they do."""

from functools import reduce
from operator import add, mul
from typing import NamedTuple

import sympy as sp

from ...algebra import Element, FlatNormaliser, Region
from ...errors import NoAnswerError
from ...model import Values
from .hierarchy import Hierarchy

_MOST_TERMS = 120
_HIGHEST_DEGREE = 4  # of a factor whose roots are placed in symbols


class Rest(NamedTuple):
    moments: Values  # by monomial
    margins: tuple[sp.Expr, ...]  # the moments tend to those values if all of these are positive


def at_rest(hierarchy: Hierarchy, monomials: list[sp.Expr], region: Region) -> Rest:
    """Solve L m = 0. A combination that the equations conserve keeps its value from the start."""
    model = hierarchy.model
    monomials, matrix = hierarchy.system(sp.Add(*monomials))
    start = dict(zip(model.state, model.start_symbols, strict=True))
    first = sp.Matrix([monomial.xreplace(start) for monomial in monomials])
    numbers, size = FlatNormaliser(region, [*matrix, *first]), len(monomials)
    table = [[_element(numbers, entry) for entry in row] for row in matrix.row_join(sp.eye(size)).tolist()]
    # Where elimination empties a row of L, the columns beside it hold a conserved combination.
    rank = len(_reduce(table, size))
    begin = [_element(numbers, entry) for entry in first]
    rows = [[*row[:size], numbers.zero] for row in table[:rank]]
    rows += [[*row[size:], reduce(add, map(mul, row[size:], begin))] for row in table[rank:]]
    if len(_reduce(rows, size)) < size:
        raise NoAnswerError("they may grow without bound")
    if any(_length(row[-1]) > _MOST_TERMS for row in rows):
        raise _too_long()
    values = {monomial: row[-1].expression() for monomial, row in zip(monomials, rows, strict=True)}
    if model.clock == "continuous" and all(jump.is_step for jump in model.jumps):
        # The higher moments then relax at sums of the rates at which the means do.
        matrix = hierarchy.system(sp.Add(*set().union(*(monomial.free_symbols for monomial in monomials))))[1]
    return Rest(values, _margins(matrix, model.clock == "discrete", region))


def _element(numbers: FlatNormaliser, value: sp.Expr) -> Element:
    if (found := numbers.element(numbers.form(value))) is None:
        raise NoAnswerError("their coefficients hold powers whose exponents are parameters")
    return found


def _length(number: Element) -> int:
    return len(number.top) + len(number.bottom)


def _too_long() -> NoAnswerError:
    return NoAnswerError("their formulas are too long to read")


def _reduce(rows: list[list[Element]], columns: int) -> list[int]:
    """Gauss and Jordan's elimination in the first columns, in place. Returns those with a pivot."""
    pivots: list[int] = []
    for column in range(columns):
        top = len(pivots)
        if not (usable := [i for i in range(top, len(rows)) if rows[i][column]]):
            continue
        best = min(usable, key=lambda i: _length(rows[i][column]))
        rows[top], rows[best] = rows[best], rows[top]
        inverse = rows[top][column] ** -1
        rows[top] = [entry * inverse for entry in rows[top]]
        for i, row in enumerate(rows):
            if i != top and row[column]:
                rows[i] = [a - row[column] * b if b else a for a, b in zip(row, rows[top], strict=True)]
                if max(map(_length, rows[i])) > 5 * _MOST_TERMS:
                    raise _too_long()
        pivots.append(column)
    return pivots


def _margins(matrix: sp.Matrix, discrete: bool, region: Region) -> tuple[sp.Expr, ...]:
    """Hurwitz's conditions for every mode to decay that is not conserved, less what holds in the whole region."""
    s, margins = sp.Dummy("s"), []
    for block in matrix.strongly_connected_components():
        whole = sp.numer(sp.together(matrix.extract(block, block).charpoly(s).as_expr(s)))
        for factor in (f.as_base_exp()[0] for f in sp.Mul.make_args(sp.factor(whole))):
            if factor == s or not (degree := int(sp.degree(factor, s))):
                continue
            if degree > _HIGHEST_DEGREE or (degree > 2 and sp.count_ops(factor) > _MOST_TERMS):
                raise NoAnswerError(f"their stability rests on the roots of a polynomial of degree {degree}")
            if discrete:  # this maps the disc |1 + s| < 1 to the left half-plane
                factor = sp.cancel(factor.xreplace({s: 2 * s / (1 - s)}) * (1 - s) ** degree)
            polynomial = sp.Poly(factor, s)
            if polynomial.degree() < degree:
                raise NoAnswerError("they alternate from tick to tick")
            a = dict(enumerate(c / polynomial.LC() for c in polynomial.all_coeffs()))
            hurwitz = sp.Matrix([[a.get(2 * j - i + 1, 0) for j in range(degree)] for i in range(degree)])
            margins += [*(hurwitz[:k, :k].det(method="berkowitz") for k in range(1, degree)), a[degree]]
    return tuple(dict.fromkeys(own for margin in margins if (own := _undecided(margin, region)) != 1))


def _undecided(margin: sp.Expr, region: Region) -> sp.Expr:
    """Something of the same sign, without the factors whose sign is known."""
    product = sp.Mul(*sp.fraction(sp.factor(margin)))
    rest = sp.Mul(*(region.strict_sign(factor) or factor for factor in sp.Mul.make_args(product)))
    if rest in (0, -1):
        raise NoAnswerError("they do not settle at any values of the parameters")
    return rest
