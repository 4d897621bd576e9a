"""The values at which closed moment equations come to rest, and the conditions under which they do."""

from typing import NamedTuple

import sympy as sp

from ...algebra import Region
from ...errors import NoAnswerError
from ...model import Values
from .hierarchy import Hierarchy

_HIGHEST_DEGREE = 4  # of a factor whose roots are placed in symbols


class Rest(NamedTuple):
    moments: Values  # by monomial
    margins: tuple[sp.Expr, ...]  # the moments tend to those values if all of these are positive


def at_rest(hierarchy: Hierarchy, monomials: list[sp.Expr], region: Region) -> Rest:
    """Solve L m = 0. A combination that the equations conserve keeps its value from the start."""
    model = hierarchy.model
    monomials, matrix = hierarchy.system(sp.Add(*monomials))
    start = dict(zip(model.state, model.start_symbols, strict=True))
    conserved = matrix.T.to_DM().to_field().nullspace().to_Matrix()
    first = sp.Matrix([monomial.xreplace(start) for monomial in monomials])
    system = matrix.row_join(sp.zeros(matrix.rows, 1)).col_join(conserved.row_join(conserved * first))
    reduced, pivots = system.to_DM().to_field().rref()
    if tuple(pivots) != tuple(range(len(monomials))):
        raise NoAnswerError("they may grow without bound")
    values = dict(zip(monomials, reduced.to_Matrix()[:, -1], strict=False))
    if model.clock == "continuous" and all(jump.is_step for jump in model.jumps):
        # The higher moments then relax at sums of the rates at which the means do.
        matrix = hierarchy.system(sp.Add(*set().union(*(monomial.free_symbols for monomial in monomials))))[1]
    return Rest(values, _margins(matrix, model.clock == "discrete", region))


def _margins(matrix: sp.Matrix, discrete: bool, region: Region) -> tuple[sp.Expr, ...]:
    """Hurwitz's conditions for every mode to decay that is not conserved, less what holds in the whole region."""
    s, margins = sp.Dummy("s"), []
    for block in matrix.strongly_connected_components():
        whole = sp.numer(sp.together(matrix.extract(block, block).charpoly(s).as_expr(s)))
        for factor in (f.as_base_exp()[0] for f in sp.Mul.make_args(sp.factor(whole))):
            if factor == s or not (degree := int(sp.degree(factor, s))):
                continue
            if degree > _HIGHEST_DEGREE:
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
    rest = sp.Mul(*(region.strict_sign(factor) or factor for factor in sp.Mul.make_args(sp.factor(margin))))
    if rest in (0, -1):
        raise NoAnswerError("they do not settle at any values of the parameters")
    return rest
