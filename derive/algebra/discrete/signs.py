"""The signs that terms provably have in a cell, and how fast they can grow in it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from ..balls import sign_of
from ..region import Region
from ..whole_numbers import binomial, factorial
from .nodes import Gamma, Hypergeometric, Repeated, besseli, hyp1f1
from .ratios import is_polynomial
from .repeated import ProductOver


@lru_cache(maxsize=1 << 14)
def sign_in(cell: Any, node: sp.Expr, strict: bool) -> int | None:
    """For `Polytope.sign`. A proved sign also proves that there is a value."""

    def sign(part: sp.Expr, strict: bool = strict) -> int | None:
        return sign_in(cell, part, strict)

    def above(*parts: sp.Expr, strict: bool = True) -> int | None:
        return 1 if all(sign(part, strict) == 1 for part in parts) else None

    if node.is_number:
        return 1 if node == 0 and not strict else sign_of(node, 1024) or None
    if cell.row(node):
        return next((side for side in (1, -1) if cell.implies(side * node, strict)), None)
    if node.is_Mul and None not in (signs := list(map(sign, node.args))):
        return math.prod(filter(None, signs))
    if isinstance(node, sp.exp | sp.cosh):
        return 1
    if node.is_Pow:
        if (own := sign(node.base, strict or not node.exp.is_positive)) == 1 or (own and node.exp.is_Integer):
            return int(own ** abs(int(node.exp)) if own < 0 else 1)
        return 1 if not strict and node.exp.is_even and node.exp > 0 else None
    if isinstance(node, Gamma | factorial):
        return above(node.args[0] + int(node.func is factorial))
    if isinstance(node, binomial):
        return above(node.args[1] + 1, node.args[0] - node.args[1] + 1)
    if isinstance(node, besseli):
        return above(node.args[1]) if cell.is_whole(node.args[0]) else above(node.args[0] + 1, node.args[1])
    if isinstance(node, Hypergeometric):
        return _of_series(node, above)
    if isinstance(node, Repeated):
        (term, _, first, last), inner = node.parts, cell.inside(node)
        has_terms = node.func is ProductOver or not strict or last == sp.oo or cell.implies(last - first)
        return 1 if has_terms and (inner is None or inner.sign(term, strict) == 1) else None
    weak = {sign(term, False) for term in node.args} if node.is_Add else set()
    if weak in ({1}, {-1}) and (not strict or any(map(sign, node.args))):
        return weak.pop()
    if node.has(Gamma, factorial, binomial, besseli, Hypergeometric, Repeated):
        return None
    region = cell.around
    own = region.strict_sign(node) if strict else region.sign(node)
    own = own or _by_factors(cell, node, strict) or _by_cases(cell, node, strict) or _by_squares(cell, node, strict)
    return own or _by_slack(region, node, strict) or _by_discriminant(region, node)


def _by_discriminant(region: Region, node: sp.Expr) -> int | None:
    """A quadratic without real roots has the sign of its leading coefficient."""
    for name in sp.ordered(node.free_symbols) if node.is_Add and node.is_polynomial() else ():
        if len(terms := sp.Poly(node, name).all_coeffs()) == 3:
            a, b, c = terms
            if region.strict_sign(sp.expand(b * b - 4 * a * c)) == -1:
                return region.strict_sign(a)
    return None


def _by_squares(cell: Any, node: sp.Expr, strict: bool) -> int | None:
    """a + b sqrt(c) has the sign of the part with the larger square."""
    roots = [power for power in node.atoms(sp.Pow) if not power.exp.is_Integer]
    if not node.is_Add or len(roots) != 1 or roots[0].exp != sp.S.Half or cell.sign(roots[0].base) != 1:
        return None
    b = sp.expand(node.xreplace({roots[0]: sp.S.One}) - node.xreplace({roots[0]: sp.S.Zero}))
    a = node.xreplace({roots[0]: sp.S.Zero})
    if a.has(sp.nan, sp.zoo) or sp.expand(a + b * roots[0] - node) != 0:
        return None
    larger = cell.sign(sp.factor(a**2 - b**2 * roots[0].base), strict)
    return larger and cell.sign(a if larger > 0 else b, strict)  # type: ignore[no-any-return]


def _by_cases(cell: Any, node: sp.Expr, strict: bool) -> int | None:
    """On each side of a linear factor, as for n (n - 1) at whole n."""
    factors = (factor for product in sp.ordered(node.atoms(sp.Mul)) for factor in product.args if factor.free_symbols)
    if (line := next((f for f in factors if cell.is_whole(f) and not cell.sign(f, False)), None)) is None:
        return None
    parts = filter(None, (cell.where(line), cell.where(-line - 1)))
    signs = {part.sign(node, strict) for part in parts if strict or part.at(node) != 0}
    return signs.pop() if len(signs) == 1 else None


def _by_slack(region: Region, node: sp.Expr, strict: bool) -> int | None:
    """With one symbol written as the margin of a linear fact, as mu = lambda + gap where mu > lambda."""
    for fact in region.facts if node.is_Add else ():
        for name in (x for x in sp.ordered(fact.free_symbols & node.free_symbols) if fact.diff(x) == 1):
            meaning = {name: sp.expand(2 * name - fact)}
            moved, value = (
                Region(tuple(sp.expand(p.xreplace(meaning)) for p in region.positive)),
                node.xreplace(meaning),
            )
            if own := moved.strict_sign(value) if strict else moved.sign(value):
                return own
    return None


def _of_series(node: sp.Expr, above: Any) -> int | None:
    """All terms are positive, in the series itself or after Kummer's or Pfaff's transformation."""
    *upper, lower, x = node.args
    if not above(lower) or (node.func is not hyp1f1 and not above(1 - x)):
        return None
    turned = ([lower - a, *upper[:i], *upper[i + 1 :], -x] for i, a in enumerate(upper))
    return 1 if any(above(*parts, strict=False) for parts in ([*upper, x], *turned)) else None


def _by_factors(cell: Any, node: sp.Expr, strict: bool) -> int | None:
    """A polynomial is written in the distances from the cell's bounds, where its coefficients may have one sign."""
    if not node.is_Add or not node.has(*cell.wholes):
        return None
    if not (product := sp.factor(node)).is_Add:
        return sign_in(cell, product, strict) if all(f.as_base_exp()[0] != node for f in product.args) else None
    if not is_polynomial(node, *cell.wholes):
        return None
    margins = list(map(cell.margin, sorted(cell.rows)))
    for order in (margins, margins[::-1]):
        polynomial, distances = node, list[sp.Symbol]()
        while order:
            margin, *order = order
            units = [x for x in cell.wholes if polynomial.has(x) and abs(margin.coeff(x)) == 1]
            if units:
                distances.append(distance := sp.Dummy(real=True))
                meaning = {units[-1]: units[-1] + (distance - margin) * margin.coeff(units[-1])}
                polynomial, *order = (sp.expand(one.xreplace(meaning)) for one in (polynomial, *order))
        terms = sp.Poly(polynomial, *distances).as_dict() if distances else {}
        signs = {cell.around.sign(c) for c in terms.values() if c != 0}
        constant = terms.get((0,) * len(distances), sp.S.Zero)
        if signs in ({1}, {-1}) and not (strict and not cell.around.strict_sign(constant)):
            return int(signs.pop())
    return None


def degree_in(cell: Any, node: sp.Expr, moving: Sequence[sp.Symbol]) -> float:
    """A power of the distance that the size of the expression stays below a multiple of. It may be infinite."""
    names = [x for x in (*moving, *dict(cell.quotients)) if x in node.free_symbols]
    if all(cell.is_bounded(side * x, moving) for x in names for side in (1, -1)):
        return 0
    if is_polynomial(node, *names) and cell.row(node):
        return int(not all(cell.is_bounded(side * node, moving) for side in (1, -1)))
    if node.is_Symbol:
        return 1
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)([degree_in(cell, part, moving) for part in node.args])
    base, power = node.as_base_exp()
    if power.is_Rational and power > 0 and base != node:
        return float(power) * degree_in(cell, base, moving)
    if power.is_Rational and is_polynomial(base, *names) and base != node:
        if len(names) == 1:
            return float(power * sp.degree(base, names[0]))
        constant, rest = sp.expand(base).as_independent(*names, as_Add=True)
        return 0 if cell.sign(constant) == cell.sign(rest, False) is not None else math.inf
    if base.free_symbols.isdisjoint(names):
        scale, line = sp.factor_terms(power).as_independent(*names, as_Add=False)
        sides = (cell.sign(base - 1, False) if cell.sign(base) == 1 else None, cell.sign(scale, False))
        if None not in sides and cell.is_bounded(-sp.Mul(*sides) * line, moving):
            return 0
    return 0 if isinstance(node, sp.tanh | sp.sin | sp.cos | sp.erf) else math.inf
