"""A range of values for symbols, and the signs that expressions provably have in it."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx
from sympy.utilities.iterables import connected_components

from .balls import sign_of
from .exact_field import to_expression, to_rational
from .formula import HYPERBOLIC, through_exp
from .real_roots import site_weight

Interval = tuple[sp.Expr, sp.Expr]
_WHOLE_LINE = (-sp.oo, sp.oo)
_MOST_DEGREE = 24
_MOST_CELLS = 20_000
_MOST_OPERATIONS = 150  # a longer sum of exponentials has no plain sign, and is slow to expand


@dataclass(frozen=True)
class Region:
    """The open set on which every expression in `positive` is above zero.

    >>> p = sp.Symbol("p")
    >>> Region((p * (1 - p),)).sign(p**2 - 1)
    -1
    """

    positive: tuple[sp.Expr, ...] = ()

    def __post_init__(self) -> None:
        # A rate k*exp(f*d) is positive where k is, whatever f does.
        object.__setattr__(self, "positive", tuple(map(_without_exponential_factors, self.positive)))

    def narrowed(self, *positive: sp.Expr) -> "Region":
        return Region(tuple(dict.fromkeys((*self.positive, *map(sp.sympify, positive)))))

    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def box(self) -> dict[sp.Symbol, Interval]:
        """Bounds on single symbols. The region lies inside them."""
        return _enclosing_box(self.positive)

    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def facts(self) -> tuple[sp.Expr, ...]:
        """What is known beyond the box: the positive expressions, without the factors whose sign the box fixes."""
        facts = []
        for expression in self.positive:
            constant, factors = _factors(expression)
            signs = [self._sign_in_box(factor) for factor, _ in factors]
            fixed = sp.sign(constant) * math.prod(s**n for s, (_, n) in zip(signs, factors, strict=True) if s)
            facts.append(fixed * sp.Mul(*(f for s, (f, n) in zip(signs, factors, strict=True) if not s and n % 2)))
        return tuple(dict.fromkeys(fact for fact in facts if fact != 1))

    @property
    def is_plainly_empty(self) -> bool:
        return any(low >= high for low, high in self.box.values()) or any(
            fact.is_number and sign_of(fact) in (0, -1) for fact in self.facts
        )

    def conditions(self) -> list[Any]:
        """The region as relations, for people."""
        found = []
        for name, (low, high) in sorted(self.box.items(), key=str):
            found += [name > low] if low.is_finite else []
            found += [name < high] if high.is_finite else []
        return found + [sp.Gt(fact, 0, evaluate=False) for fact in self.facts]

    def sign(self, expression: sp.Expr) -> int | None:
        """1 if the expression is provably never negative here, -1 if never positive, 0 for zero, else None."""
        return _sign(self, expression)

    @lru_cache(maxsize=1024)  # noqa: B019
    def strict_sign(self, expression: sp.Expr) -> int | None:
        """1 or -1 if the expression provably has that sign everywhere here, without touching zero."""
        return self.sign(expression) if self.never_zero(expression) else None

    def never_zero(self, expression: sp.Expr) -> bool:
        """Whether the expression provably has no zero here."""
        if isinstance(expression, sp.sinh | sp.tanh):
            return self.never_zero(expression.args[0])
        if expression.is_number or isinstance(expression, sp.exp | sp.erfc | sp.cosh):
            return bool(self.sign(expression))
        if expression.is_Mul:
            return all(map(self.never_zero, expression.args))
        if expression.is_Pow or isinstance(expression, sp.Abs | sp.log):
            return self.never_zero(expression.args[0] - int(isinstance(expression, sp.log)))
        return all(self._factor_never_zero(factor) for factor, _ in _factors(expression)[1])

    def _factor_never_zero(self, factor: sp.Expr) -> bool:
        if not (factor.is_Add or factor.is_Symbol):
            return isinstance(
                factor, sp.Pow | sp.Abs | sp.log | sp.exp | sp.erfc | sp.NumberSymbol
            ) and self.never_zero(factor)
        if any(factor in (part, -part) for known in self.positive for part, _ in _factors(known)[1]):
            return True
        # A proved sign is strict if one term is. Squares of free symbols and roots may vanish, so they are left out.
        weak = [name for name in factor.free_symbols if self.box.get(name, _WHOLE_LINE) == _WHOLE_LINE]
        weak += [a for a in factor.atoms(sp.Pow, sp.Abs) if _never_negative(a) and not self.never_zero(a)]
        if self._sign_in_box(factor):
            return bool(factor.xreplace(dict.fromkeys(weak, sp.S.Zero)) != 0)
        return bool(self._sign_with_facts(factor, self.facts, 2))

    def _sign_with_facts(self, polynomial: sp.Expr, facts: Sequence[sp.Expr], depth: int) -> int | None:
        if isinstance(polynomial, sp.log):
            return self.sign(polynomial.args[0] - 1)
        if isinstance(polynomial, sp.sinh | sp.tanh | sp.erf):
            return self.sign(polynomial.args[0])
        if (sign := self._sign_in_box(polynomial)) is not None or not depth:
            return sign
        own = sp.expand(polynomial).as_coefficients_dict()
        for scale, fact in ((s, known) for known in facts for s in self._scales(own, known)):
            # polynomial = ratio * scale * fact + rest has the sign of ratio if rest has it too.
            theirs = sp.expand(scale * fact).as_coefficients_dict()
            for ratio in {own[term] / theirs[term] for term in theirs if term in own and term != 1}:
                others = [other for other in facts if other != fact]
                rest = self._sign_with_facts(sp.expand(polynomial - ratio * scale * fact), others, depth - 1)
                if rest in (0, sp.sign(ratio)):
                    return int(sp.sign(ratio))
        return None

    def _scales(self, terms: Iterable[sp.Expr], fact: sp.Expr) -> list[sp.Expr]:
        """1, and a few positive monomials by which the whole fact can be found among the terms."""
        present, (first, *rest) = set(terms), sp.expand(fact).as_coefficients_dict()
        fitting = (term / first for term in present if rest and all(term / first * other in present for other in rest))
        positive = [scale for scale in fitting if scale != 1 and all(map(self._is_positive, sp.Mul.make_args(scale)))]
        return [sp.S.One, *itertools.islice(sp.ordered(positive), 2)]

    def _is_positive(self, power: sp.Expr) -> bool:
        base = power.base if power.is_Pow else power
        return isinstance(base, sp.exp) or bool(self.box.get(base, _WHOLE_LINE)[0] >= 0)

    def _range(self, generator: sp.Expr) -> Interval:
        if isinstance(generator, sp.exp) and not generator.args[0].atoms(sp.Function, sp.NumberSymbol):
            # The interval is open, so the exponent must not touch zero: each of its symbols has to be bounded.
            constant, factors = _factors(generator.args[0])
            if all(factor.is_polynomial() and factor.free_symbols <= self._bounded for factor, _ in factors):
                sign = sp.sign(constant) * math.prod((self._sign_in_box(f) or 0) ** n for f, n in factors)
                return (1, sp.oo) if sign > 0 else (0, 1) if sign < 0 else (0, sp.oo)
        return (0, sp.oo) if _never_negative(generator) else self.box.get(generator, _WHOLE_LINE)

    @property
    def _bounded(self) -> set[sp.Symbol]:
        return {name for name, interval in self.box.items() if interval != _WHOLE_LINE}

    def _sign_in_box(self, polynomial: sp.Expr) -> int | None:
        """Map each interval onto u > 0. Coefficients of one sign then prove that sign (Pólya)."""
        if polynomial.is_number:
            return sign_of(polynomial)
        mapped, generators = _as_polynomial(polynomial)
        ring = mapped.ring
        if mapped.is_ground:
            return int(sp.sign(mapped.as_expr()))
        for index, (generator, u) in enumerate(zip(generators, ring.gens, strict=True)):
            low, high = self._range(generator)
            if low == high:
                return None
            if low == -sp.oo and high == sp.oo:
                if any(powers[index] % 2 for powers in mapped):
                    return None
            elif low == -sp.oo or high == sp.oo:
                mapped = mapped.compose(u, ring(low) + u if high == sp.oo else ring(high) - u)
            else:
                degree = mapped.degree(u)
                top, parts = ring(low) + ring(high) * u, (mapped.coeff_wrt(u, k) for k in range(degree + 1))
                mapped = sum(part * top**k * (1 + u) ** (degree - k) for k, part in enumerate(parts))
        for _ in range(6):
            if len(signs := {coefficient > 0 for coefficient in mapped.values()}) == 1:
                return 1 if signs.pop() else -1
            if len(mapped) * 2**ring.ngens > 5_000:
                break
            mapped *= math.prod(1 + u for i, u in enumerate(ring.gens) if any(powers[i] % 2 for powers in mapped))
        return None


def _without_exponential_factors(product: sp.Expr) -> sp.Expr:
    if not (isinstance(product, sp.Mul) and any(isinstance(factor, sp.exp) for factor in product.args)):
        return product
    return sp.Mul(*(factor for factor in product.args if not isinstance(factor, sp.exp)))


def _as_polynomial(expression: sp.Expr) -> tuple[Any, list[sp.Expr]]:
    """The polynomial and its generators. SymPy alone would read exp(999/1000) as a power of degree 999."""
    steep = (e for e in expression.atoms(sp.exp) if abs(e.args[0].as_coeff_Mul(rational=True)[0].p) > _MOST_DEGREE)
    hidden = {exponential: sp.Dummy() for exponential in sp.ordered(steep)}
    ring, polynomial = sp.sring(expression.xreplace(hidden), domain=sp.QQ)
    back = {name: exponential for exponential, name in hidden.items()}
    return polynomial, [generator.xreplace(back) for generator in ring.symbols]


def _never_negative(atom: sp.Expr) -> bool:
    root = atom.is_Pow and atom.exp.is_Rational and atom.exp.q % 2 == 0
    return bool(root or atom in (sp.pi, sp.E) or isinstance(atom, sp.exp | sp.erfc | sp.cosh | sp.Abs | site_weight))


@lru_cache(maxsize=4096)
def _factors(expression: sp.Expr) -> tuple[sp.Expr, tuple[tuple[sp.Expr, int], ...]]:
    """A rational constant, and irreducible factors with their whole powers."""
    if expression.is_Rational:
        return expression, ()
    constant, found = sp.S.One, []
    for part, direction in zip(sp.together(expression).as_numer_denom(), (1, -1), strict=True):
        polynomial, names = (None, []) if part.is_Rational else _as_polynomial(part)
        if polynomial is None or polynomial.is_ground:
            constant *= (part if polynomial is None else polynomial.as_expr()) ** direction
            continue
        # FLINT factors a hundred times faster than SymPy.
        terms = {powers: fmpq(int(c.numerator), int(c.denominator)) for powers, c in polynomial.items()}
        content, factors = fmpq_mpoly_ctx.get(("g", len(names))).from_dict(terms).factor()
        constant *= to_rational(content) ** direction
        found += [(to_expression(factor, names), int(power)) for factor, power in factors]
    return constant, tuple(found)


@lru_cache(maxsize=4096)
def _sign(region: Region, expression: sp.Expr) -> int | None:
    if expression.is_number:
        return sign_of(expression)
    if _never_negative(expression):
        return 1
    if expression.has(sp.exp, sp.erfc) and sp.count_ops(expression) > _MOST_OPERATIONS:
        return None
    constant, factors = _factors(expression)
    sign, open_factors = int(sp.sign(constant)), []
    for factor in (factor for factor, power in factors if power % 2):
        if (known := region._sign_with_facts(factor, region.facts, 2)) is None:
            open_factors.append(factor)
        else:
            sign *= known
    rest = region._sign_with_facts(sp.Mul(*open_factors), region.facts, 1)
    if rest is None and expression.has(*HYPERBOLIC):
        return _sign(region, through_exp(expression))
    return None if rest is None else sign * rest


def _enclosing_box(positive: Iterable[sp.Expr]) -> dict[sp.Symbol, Interval]:
    """Cut each axis at the roots of the linear factors, and keep the hull of the cells that all products allow."""
    products, cuts = [], dict[sp.Symbol, set[sp.Expr]]()
    for expression in positive:
        factors = [factor for factor, _ in _factors(expression)[1]]
        lines = [factor.as_poly(*factor.free_symbols) if len(factor.free_symbols) == 1 else None for factor in factors]
        if lines and all(line is not None and line.degree() == 1 and line.domain.is_Numerical for line in lines):
            products.append(expression)
            for line in filter(None, lines):
                cuts.setdefault(line.gen, set()).add(-line.nth(0) / line.nth(1))
    products = [product for product in products if product.free_symbols <= cuts.keys()]
    links = [pair for product in products for pair in itertools.pairwise(product.free_symbols)]
    box = {}
    for group in connected_components((list(cuts), links)):
        axes = [list(itertools.pairwise([-sp.oo, *sorted(cuts[name]), sp.oo])) for name in group]
        if math.prod(map(len, axes)) > _MOST_CELLS:
            continue
        own = [product for product in products if product.free_symbols & set(group)]
        cells = []
        for cell in itertools.product(*axes):
            inside = {name: _inside(*interval) for name, interval in zip(group, cell, strict=True)}
            if all(product.xreplace(inside) > 0 for product in own):
                cells.append(cell)
        for index, name in enumerate(group):
            ends = [end for cell in cells for end in cell[index]] or [sp.S.Zero]
            box[name] = (min(ends), max(ends))
    return box


def _inside(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return high - 1 if low == -sp.oo else low + 1 if high == sp.oo else (low + high) / 2
