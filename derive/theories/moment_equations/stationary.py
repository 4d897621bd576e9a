"""The values at which closed moment equations come to rest, and the conditions under which they do."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ...algebra import Region, collected
from ...errors import NoAnswerError
from ...markov import Formulas, Matrices, Scalar
from ...model import Field
from .hierarchy import Hierarchy

_MOST_TERMS = 120
_MOST_MOMENTS = 60
_HIGHEST_DEGREE = 4  # of a factor whose roots are placed in symbols


class Rest(NamedTuple):
    scalars: Formulas
    means: dict[Field, Scalar]
    margins: tuple[sp.Expr, ...]  # the means tend to those values if all of these are positive


def at_rest(hierarchy: Hierarchy, fields: Sequence[Field], region: Region) -> Rest:
    """Solve L m = 0. A combination that the equations conserve keeps its value from the start."""
    model, terms = hierarchy.model, {field: hierarchy.terms(hierarchy.observable(field)) for field in fields}
    monomials, matrix = hierarchy.system(sp.Add(*set().union(*terms.values())))
    if (size := len(monomials)) > _MOST_MOMENTS:
        raise NoAnswerError("their formulas are too long to read")
    first = [monomial.xreplace(hierarchy.start) for monomial in monomials]
    scalars = Formulas(region, [*matrix, *first, *(c for own in terms.values() for c in own.values())], 5 * _MOST_TERMS)
    algebra, begin = Matrices(scalars), list(map(scalars.of, first))
    # Where elimination empties a row of L, the columns beside it hold a conserved combination.
    kept, emptied = algebra.echelon(
        [list(map(scalars.of, row)) for row in matrix.row_join(sp.eye(size)).tolist()], size
    )
    rows = [[*row[:size], scalars.zero] for row in kept.values()]
    solved = algebra.echelon(rows + [[*row[size:], scalars.dot(row[size:], begin)] for row in emptied], size)[0]
    if len(solved) < size:
        raise NoAnswerError("they may grow without bound")
    values = {monomial: solved[place][-1] for place, monomial in enumerate(monomials)}
    means = {field: scalars.total(scalars.of(c) * values[m] for m, c in own.items()) for field, own in terms.items()}
    if model.clock == "continuous" and hierarchy.variables == model.state and all(j.is_step for j in model.entries):
        # The higher moments then relax at sums of the rates at which the means do.
        matrix = hierarchy.system(sp.Add(*set().union(*(monomial.free_symbols for monomial in monomials))))[1]
    return Rest(scalars, means, _margins(matrix, model.clock == "discrete", region))


def _is_compartmental(block: sp.Matrix, region: Region) -> bool:
    """Whether it only moves mass or loses it. By Perron and Frobenius, every mode but a conserved one then decays."""
    transfers = (block[i, j] for i in range(block.rows) for j in range(block.rows) if i != j)
    losses = (-collected(sp.Add(*column)) for column in block.T.tolist())
    return all(entry == 0 or region.strict_sign(entry) == 1 for own in (transfers, losses) for entry in own)


def _margins(matrix: sp.Matrix, discrete: bool, region: Region) -> tuple[sp.Expr, ...]:
    """Hurwitz's conditions for every mode to decay that is not conserved, less what holds in the whole region."""
    s, margins = sp.Dummy("s"), []
    for block in matrix.strongly_connected_components():
        if not discrete and _is_compartmental(matrix.extract(block, block), region):
            continue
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
        raise NoAnswerError("they do not settle at any of the values that the parameters may take here")
    return rest
