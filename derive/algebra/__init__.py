"""Exact and rigorous mathematics: normal forms, signs, balls, integrals and limits. It knows nothing of models."""

from .balls import (
    Ball,
    bits_for,
    enclose,
    integer_power,
    nonnegative_root,
    parts_without,
    precision,
    rational,
    sign_of,
    tighten,
)
from .calculus import (
    COUNT,
    Basis,
    Combination,
    Weight,
    antiderivative,
    asymptote,
    by_parts,
    gathered,
    limit,
    split,
    summed,
    tail_integral,
    taylor,
    taylor_coefficients,
    weights_of,
)
from .calculus.extrema import supremum, top_root
from .derivatives import derivative
from .discrete.cells import Polytope, branches
from .discrete.identities import failures, has_terms, in_pieces, vanishes
from .discrete.nodes import MOST_WRITTEN_OUT, Gamma, Indicator, Repeated, besseli, hyp1f1, hyp2f1
from .discrete.ratios import TermRatio, is_polynomial, linear_parts, products
from .discrete.repeated import ProductOver, SumOver, with_plain_indices
from .discrete.series import DivergenceError, antidifference
from .discrete.signs import degree_in
from .discrete.sums import resolved, total
from .exact_field import Element, UndefinedError, to_rational
from .formula import Definition, Formula, absolute, erfc, substitute, through_exp
from .functions import FUNCTIONS, GENTLE, MOST_TERMS, function_of, is_bounded, is_smooth
from .implicit import supremum_ball
from .inequalities import (
    Assumptions,
    HalfSpace,
    Sign,
    cases_of,
    contradiction,
    eliminated,
    relation,
    relation_at,
    whole,
    whole_part,
)
from .monomials import Powers, binomial_term, powers_below
from .normal_form import FlatNormaliser, Normaliser, collected, is_zero, require_zero, tidy
from .printing import TextPrinter, assignments, to_text
from .program import ARITHMETIC, compile_formulas
from .real_roots import MOST_DEGREE, real_roots, root, root_in, site_weight
from .region import Region
from .site_weights import (
    characteristic,
    is_inner_factor,
    long_division,
    newton_equations,
    portable_source,
    skipped,
    weight_equations,
)
from .symbols import TIME, Label, symbol
from .whole_numbers import Mod, binomial, factorial, floor, is_whole
