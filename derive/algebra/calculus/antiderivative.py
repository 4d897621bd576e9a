"""Elementary integrals in t: sums of powers, exponentials and waves, as linear equations with such rates give."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import sympy as sp
from sympy.simplify.fu import TR8

from ...errors import NoAnswerError
from ..formula import through_exp
from ..normal_form import is_zero
from ..printing import to_text
from ..region import Region
from ..symbols import TIME

_MOST_TERMS = 400


class _Shape(NamedTuple):
    """t**power * exp(exponent) * wave, where the wave is 1, a sine or a cosine."""

    power: int = 0
    exponent: sp.Expr = sp.S.Zero
    wave: sp.Expr = sp.S.One

    @property
    def value(self) -> sp.Expr:
        return TIME**self.power * _exponential(self.exponent) * self.wave


_Terms = dict[_Shape, sp.Expr]


def gathered(expression: sp.Expr, form: Callable[[sp.Expr], sp.Expr] = sp.S) -> sp.Expr:
    """With one term for each function of t, each coefficient in this form, where it is a sum that can be integrated."""
    try:
        return _written({shape: form(weight) for shape, weight in _terms(expression).items()})
    except NoAnswerError:
        return expression


def antiderivative(expression: sp.Expr, region: Region) -> sp.Expr:
    """For t >= 0.

    >>> antiderivative(sp.exp(TIME) * sp.sin(TIME), Region())
    exp(t)*sin(t)/2 - exp(t)*cos(t)/2
    """
    groups: dict[sp.Expr, _Terms] = defaultdict(dict)
    for shape, weight in _terms(through_exp(expression)).items():
        groups[shape.exponent][shape] = weight
    return gathered(sp.Add(*(_of_group(exponent, terms, region) for exponent, terms in groups.items())))


def _of_group(exponent: sp.Expr, terms: _Terms, region: Region) -> sp.Expr:
    slope = exponent.diff(TIME)
    if not slope.has(TIME) and not any(_frequency(shape).has(TIME) for shape in terms):
        return sp.Add(*(weight * _by_parts(shape) for shape, weight in terms.items()))
    factor = _written({shape._replace(exponent=sp.S.Zero): weight for shape, weight in terms.items()})
    power, logarithm = sp.factor_terms(exponent).as_independent(TIME, as_Add=False)
    if isinstance(logarithm, sp.log) and factor.is_polynomial(TIME):
        base, u = logarithm.args[0], sp.Dummy()
        rise, first = base.diff(TIME), base.xreplace({TIME: sp.S.Zero})
        if not rise.has(TIME) and region.strict_sign(rise) == 1:
            parts = sp.Poly(factor.xreplace({TIME: (u - first) / rise}), u).terms()
            orders = [(c / rise, power + k + 1) for (k,), c in parts]
            # A power of t itself has an integral from 0 only if that is a positive power.
            if all(region.strict_sign(sign) == 1 for sign in ([first] if first != 0 else (n for _, n in orders))):
                return sp.Add(*(c * logarithm if is_zero(n) else c * base**n / n for c, n in orders))
    if slope != 0 and not exponent.has(sp.log) and not (ratio := sp.cancel(factor / slope)).has(TIME):
        return ratio * sp.exp(exponent)
    raise _refusal(factor * _exponential(exponent))


def _frequency(shape: _Shape) -> sp.Expr:
    return shape.wave.args[0].diff(TIME) if shape.wave.args else sp.S.Zero


def _by_parts(shape: _Shape) -> sp.Expr:
    growth = shape.exponent.diff(TIME)
    if is_zero(size := growth**2 + _frequency(shape) ** 2):
        return TIME * shape.value / (shape.power + 1)
    total, wave = sp.S.Zero, shape.wave
    for k in range(shape.power + 1):
        wave = (growth * wave - wave.diff(TIME)) / size
        total += (-1) ** k * (TIME**shape.power).diff(TIME, k) * wave
    return total * sp.exp(shape.exponent)


def _terms(node: sp.Expr) -> _Terms:
    if not node.has(TIME):
        return {_Shape(): node}
    if node == TIME:
        return {_Shape(power=1): sp.S.One}
    if node.is_Add:
        return _summed([pair for part in node.args for pair in _terms(part).items()])
    if node.is_Mul:
        return reduce(_product, map(_terms, node.args))
    if isinstance(node, sp.sin | sp.cos):
        return {_Shape(wave=node): sp.S.One}
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return reduce(_product, [_terms(node.base)] * int(node.exp))
    if isinstance(node, sp.exp) or node.is_Pow:
        whole = node.args[0] if isinstance(node, sp.exp) else node.exp * sp.log(node.base)
        expanded = sp.expand(whole, log=False, power_base=False, power_exp=False)
        constant, exponent = expanded.as_independent(TIME, as_Add=True)
        if not whole.has(sp.I):
            return {_Shape(exponent=exponent): sp.exp(constant)}
    raise _refusal(node)


def _product(first: _Terms, second: _Terms) -> _Terms:
    if len(first) * len(second) > _MOST_TERMS:
        raise NoAnswerError("its formula is too long")
    pairs = []
    for a, left in first.items():
        for b, right in second.items():
            both = a.wave * b.wave
            for wave, share in _terms(both if 1 in (a.wave, b.wave) else TR8(both)).items():
                pairs.append((_Shape(a.power + b.power, a.exponent + b.exponent, wave.wave), left * right * share))
    return _summed(pairs)


def _summed(pairs: list[tuple[_Shape, sp.Expr]]) -> _Terms:
    total: _Terms = defaultdict(lambda: sp.S.Zero)
    for shape, weight in pairs:
        total[shape] += weight
    return {shape: weight for shape, weight in total.items() if weight != 0}


def _written(terms: _Terms) -> sp.Expr:
    return sp.Add(*(weight * shape.value for shape, weight in terms.items()))


def _exponential(exponent: sp.Expr) -> sp.Expr:
    """With exp(p log u) written as a power."""
    terms = [(term, *term.as_independent(TIME, as_Add=False)) for term in sp.Add.make_args(exponent)]
    powers = [rest.args[0] ** weight for _, weight, rest in terms if isinstance(rest, sp.log)]
    return sp.Mul(*powers) * sp.exp(sp.Add(*(term for term, _, rest in terms if not isinstance(rest, sp.log))))


def _refusal(integrand: sp.Expr) -> NoAnswerError:
    return NoAnswerError(f"no elementary integral over t was found for {to_text(integrand)}")
