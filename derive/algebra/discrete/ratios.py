"""A term as a polynomial times a hypergeometric term: one whose ratio from index to index is a rational function."""

from dataclasses import dataclass, field

import sympy as sp

from ..formula import absolute, substitute
from ..whole_numbers import binomial, factorial
from .nodes import Gamma, Repeated

_STEEPEST = 12  # slope of an argument in the index


@dataclass
class TermRatio:
    """The term is `polynomial` times all the `others` times `kernel`.

    At j + 1 the kernel is `scale` times the product of j + a over that of j + b, times its value at j.
    """

    index: sp.Symbol
    polynomial: sp.Expr = sp.S.One
    kernel: sp.Expr = sp.S.One
    scale: sp.Expr = sp.S.One
    upper: list[sp.Expr] = field(default_factory=list)
    lower: list[sp.Expr] = field(default_factory=list)
    others: list[sp.Expr] = field(default_factory=list)
    is_exact: bool = True  # false: a polynomial has no linear factors, and the offsets only bound the ratio's size

    @classmethod
    def of(cls, term: sp.Expr, index: sp.Symbol) -> "TermRatio":
        found = cls(index)
        for factor in sp.Mul.make_args(term):
            if index not in factor.free_symbols:
                found.kernel *= factor
            elif is_polynomial(factor, index):
                found.polynomial *= factor
            elif (ratio := _ratio(factor, index)) is not None and found._take(ratio):
                found.kernel *= factor
            else:
                found.others.append(factor)
        for a in [*found.upper]:
            if (b := next((b for b in found.lower if sp.cancel(a - b) == 0), None)) is not None:
                found.upper.remove(a)
                found.lower.remove(b)
        return found

    def _take(self, ratio: sp.Expr) -> bool:
        if (parts := linear_parts(ratio, self.index)) is None:
            if (parts := _bounding_parts(ratio, self.index)) is None:
                return False
            self.is_exact = False
        self.scale *= parts[0]
        for offset, power in parts[1]:
            (self.upper if power > 0 else self.lower).extend([offset] * abs(power))
        return True


def _bounding_parts(ratio: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]] | None:
    """With all the roots of a numerator as far below 0 as Lagrange's bound allows, and those of a divisor above."""
    sides, found, scale = sp.fraction(sp.together(ratio)), list[tuple[sp.Expr, int]](), sp.S.One
    if not all(is_polynomial(side, index) for side in sides):
        return None
    for side, (lead, *rest) in zip((1, -1), (sp.Poly(part, index).all_coeffs() for part in sides), strict=True):
        radius = sp.Add(*(absolute(c / lead) ** sp.Rational(1, n) for n, c in enumerate(rest, 1) if c != 0))
        scale, found = scale * lead**side, [*found, (side * radius, side * len(rest))]
    return scale, found


def linear_parts(product: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]] | None:
    """A constant, and each (offset, power) of the factors (index + offset)**power. None if there is another factor."""
    scale, found = sp.S.One, []
    for part in sp.Mul.make_args(product):
        if any(index in call.free_symbols for call in part.atoms(sp.Function)):
            return None
        is_plain = index not in part.free_symbols or slope_in(part.as_base_exp()[0], index) is not None
        for factor in [part] if is_plain else sp.Mul.make_args(sp.factor(part)):
            base, power = factor.as_base_exp()
            if index not in factor.free_symbols:
                scale *= factor
            elif power.is_Integer and (slope := slope_in(base, index)):
                scale *= slope**power
                found.append((sp.expand(substitute(base, {index: sp.S.Zero}) / slope), int(power)))
            else:
                return None
    return scale, found


def is_polynomial(node: sp.Expr, *names: sp.Symbol) -> bool:
    """SymPy's own test does not know which of our functions bind an index."""
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        return all(is_polynomial(part, *names) for part in node.args)
    return bool(node.is_Symbol or node.free_symbols.isdisjoint(names))


def slope_in(line: sp.Expr, index: sp.Symbol) -> sp.Expr | None:
    """None unless the expression is linear in the index."""
    if not is_polynomial(line, index):
        return None
    slope = sp.expand(substitute(line, {index: index + 1}) - line)
    return None if index in slope.free_symbols else slope


def rises_with(call: sp.Expr, j: sp.Symbol) -> bool:
    """Whether its parameters rise with the index, and its variable stays."""
    return j not in call.args[-1].free_symbols and all(slope_in(part, j) == 1 for part in call.args[:-1])


def rising(x: sp.Expr, count: int) -> sp.Expr:
    """Gamma(x + count)/Gamma(x)."""
    return sp.Mul(*(x + n for n in range(count))) if count >= 0 else 1 / rising(x + count, -count)


def _ratio(factor: sp.Expr, index: sp.Symbol) -> sp.Expr | None:
    """The factor at the next index, over the factor."""
    base, power = factor.as_base_exp()
    if index not in base.free_symbols:
        return None if (slope := slope_in(power, index)) is None else base**slope
    if not power.is_Integer:
        return None
    if isinstance(base, Repeated) and base.join is sp.Mul:
        term, own, first, last = base.parts
        is_growing = last != sp.oo and slope_in(last, index) == 1 and index not in sp.Tuple(term, first).free_symbols
        return substitute(term, {own: last + 1}) ** power if is_growing else None
    if isinstance(base, binomial):
        top, count = base.args
        gammas = [(top + 1, 1), (count + 1, -1), (top - count + 1, -1)]
    elif isinstance(base, Gamma | factorial):
        gammas = [(base.args[0] + int(base.func is factorial), 1)]
    else:
        return (substitute(base, {index: index + 1}) / base) ** power if linear_parts(base, index) else None
    slopes = [slope_in(x, index) for x, _ in gammas]
    if not all(slope is not None and slope.is_Integer and abs(slope) <= _STEEPEST for slope in slopes):
        return None
    return sp.Mul(*(rising(x, int(s or 0)) ** (side * power) for (x, side), s in zip(gammas, slopes, strict=True)))


def products(term: sp.Expr, index: sp.Symbol) -> list[sp.Expr]:
    """The term as a sum of products, in which a factor that holds the index is a sum only if it is a polynomial."""
    factors = sp.Mul.make_args(term)
    for place, factor in enumerate(factors):
        base, power = factor.as_base_exp()
        is_sum = base.is_Add and power.is_Integer and 0 < power <= _STEEPEST and index in base.free_symbols
        if is_sum and not is_polynomial(base, index):
            rest = sp.Mul(*factors[:place], base ** (power - 1), *factors[place + 1 :])
            return [one for part in base.args for one in products(sp.Mul(part, rest), index)]
    return [term]
