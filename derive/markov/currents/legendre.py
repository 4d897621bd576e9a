"""The rate function from the scaled cumulant generating function, by Legendre and Fenchel's transform."""

from collections.abc import Sequence

import sympy as sp

from ...algebra import Label, Region, collected, derivative, substitute, supremum, tidy, top_root

FIELD = Label("z", "z")  # the counting field


def legendre_transform(scgf: sp.Expr, v: sp.Expr, region: Region, margins: Sequence[sp.Expr] = ()) -> sp.Expr:
    """For a v inside the range of the slope. The scgf is finite where the margins are above 0."""
    if not scgf.has(top_root, sp.Max):
        for found in (_from_stationary_point(scgf, v, region, margins), _of_hyperbola(scgf, v, region, margins)):
            if found is not None:
                return found
    return supremum(FIELD * v - scgf, FIELD, *margins)


def _from_stationary_point(scgf: sp.Expr, v: sp.Expr, region: Region, margins: Sequence[sp.Expr]) -> sp.Expr | None:
    """Where the slope is rational in z or in exp(z), and equals v at the root of a quadratic."""
    w, slope = sp.Dummy("w", positive=True), sp.expand_power_exp(derivative(scgf, FIELD))
    field, w = (sp.log(w), w) if any(one.has(FIELD) for one in slope.atoms(sp.exp)) else (FIELD, FIELD)
    if not (gap := slope.xreplace({FIELD: field}) - v).is_rational_function(w):
        return None
    for factor, _ in sp.factor_list(sp.numer(sp.cancel(gap)), w)[1]:
        for root, is_positive in _roots(sp.Poly(factor, w).all_coeffs(), region):
            there = [collected(margin.xreplace({FIELD: field}).xreplace({w: root}), region) for margin in margins]
            if (is_positive or field == FIELD) and all(region.strict_sign(margin) == 1 for margin in there):
                value = substitute(sp.expand_power_exp(scgf).xreplace({FIELD: field}), {w: root})
                return v * field.xreplace({w: root}) - tidy(value, region)
    return None


def _roots(coefficients: list[sp.Expr], region: Region) -> list[tuple[sp.Expr, bool]]:
    """The real ones that have formulas, each with whether it is known to be positive."""
    if len(coefficients) not in (2, 3) or not (lead := region.strict_sign(coefficients[0])):
        return []
    a, b, *rest = (lead * coefficient for coefficient in coefficients)
    if not rest:
        return [(-b / a, region.strict_sign(-b) == 1)]
    is_split = region.strict_sign(rest[0]) == -1  # then one root lies on each side of 0
    if not (is_split or region.sign(collected(b * b - 4 * a * rest[0], region)) == 1):
        return []
    roots = (tidy((side * sp.sqrt(b * b - 4 * a * rest[0]) - b) / (2 * a), region) for side in (1, -1))
    return [(root, (is_split and not k) or region.strict_sign(root) == 1) for k, root in enumerate(roots)]


def _of_hyperbola(scgf: sp.Expr, v: sp.Expr, region: Region, margins: Sequence[sp.Expr]) -> sp.Expr | None:
    """A line plus the root of a quadratic, as for the time that two states share."""
    roots = [one for one in scgf.atoms(sp.Pow) if one.exp == sp.S.Half and one.has(FIELD)]
    if margins or len(roots) != 1:
        return None
    weight = sp.expand(scgf.xreplace({roots[0]: (name := sp.Dummy())})).coeff(name)
    line, square = ((scgf - weight * roots[0]).xreplace({roots[0]: 0}).as_poly(FIELD), roots[0].base.as_poly(FIELD))
    if line is None or square is None or line.degree() > 1 or square.degree() != 2 or not weight.is_positive:
        return None
    a, b, c = (weight**2 * coefficient for coefficient in square.all_coeffs())
    centre, excess = -b / (2 * a), v - line.coeff_monomial(FIELD)
    if not region.strict_sign(a):
        return None
    under = sp.factor((c - a * centre**2) * (1 - excess**2 / a))
    return collected(excess * centre - line.coeff_monomial(1), region) - sp.sqrt(under)
