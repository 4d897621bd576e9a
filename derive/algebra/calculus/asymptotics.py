"""Exact behaviour at long and short times, for expressions in the family that the normal form decides."""

import math
from contextlib import suppress
from functools import reduce

import sympy as sp

from ...errors import NoAnswerError
from ..discrete.nodes import Indicator, Repeated
from ..exact_field import Element
from ..formula import substitute, through_exp
from ..normal_form import Normaliser, collected, is_zero
from ..printing import to_text
from ..region import Region
from ..symbols import TIME, Label
from ..units import Units
from .series import LOG, leading_term

_S = sp.Dummy("s", positive=True)  # the large variable: sqrt(t), or 1/sqrt(t) for short times
_DEPTH = 6  # how far below order 1 a leading term is looked for
Series = dict[int, sp.Expr]  # power of _S -> coefficient


class UnknownSignError(NoAnswerError):
    """The behaviour depends on a sign that the region leaves open."""


class _NoSeriesError(NoAnswerError):
    """The expression is not a polynomial in exponentials and error functions."""


class _GrowingError(NoAnswerError):
    """The expression holds an exponential that grows."""


def asymptote(expression: sp.Expr, region: Region) -> sp.Expr:
    """The part of the expression that does not vanish as t grows.

    >>> asymptote(TIME * sp.erfc(1 / sp.sqrt(TIME)), Region())
    -2*sqrt(t)/sqrt(pi) + t
    """
    expression, region, back = _with_named_exponentials(through_exp(expression), region)
    series = _Expansion(region).series(substitute(expression, {TIME: _S**2}), 0)
    return sp.Add(*(substitute(value, back) * sp.sqrt(TIME) ** power for power, value in series.items()))


def limit(expression: sp.Expr, region: Region, time: sp.Expr = sp.oo) -> sp.Expr:
    """The limit as t goes to `time`, which is oo or 0. It may be oo or -oo."""
    expression, region, back = _with_named_exponentials(through_exp(expression), region)
    return substitute(_limit(expression, region, time), back)


def _with_named_exponentials(expression: sp.Expr, region: Region) -> tuple[sp.Expr, Region, dict[sp.Expr, sp.Expr]]:
    """Where a rate such as exp(-f*d) stands inside a function of time, it becomes a positive symbol."""
    arguments = sp.Tuple(*(call.args[0] for call in expression.atoms(sp.exp, sp.erf, sp.erfc) if call.has(TIME)))
    if all(call.has(TIME) for call in arguments.atoms(sp.exp)):
        return expression, region, {}
    whole = through_exp(sp.Tuple(expression, *region.positive))
    constants = [call for call in sp.ordered(whole.atoms(sp.exp)) if not call.has(TIME)]
    units, names, powers = Units(constants), dict[sp.Expr, sp.Expr](), {}
    for call in constants:
        parts = (names.setdefault(u, Label(to_text(sp.exp(u)), "")) ** n for n, u in units.multiples(call))
        powers[call] = sp.Mul(*parts)
    sides = [sign * (name - 1) for unit, name in names.items() if (sign := region.strict_sign(unit))]
    expression, *facts = substitute(whole, powers)
    return expression, Region((*facts, *names.values(), *sides)), {name: sp.exp(u) for u, name in names.items()}


def _limit(expression: sp.Expr, region: Region, time: sp.Expr) -> sp.Expr:
    if any(TIME in node.free_symbols for node in expression.atoms(Indicator, Repeated)):
        raise NoAnswerError("no limit is taken inside a sum, a product or an indicator")
    expansion = _Expansion(region)
    node = substitute(expression, {TIME: _S**2 if time == sp.oo else _S**-2})
    try:
        return expansion.limit(node)
    except NoAnswerError:
        with suppress(NoAnswerError):
            return expansion.limit_by_series(node)
        raise


class _Expansion:
    def __init__(self, region: Region) -> None:
        self.region = region.narrowed(_S)
        self._exact: dict[sp.Expr, Series] = {}

    def limit(self, node: sp.Expr) -> sp.Expr:
        if not node.has(_S):
            return node
        try:
            series = self.series(node, 0)
        except _GrowingError:
            return self._exponential_limit(node)
        except _NoSeriesError:
            return self._composed_limit(node)
        power = max(series, default=0)
        return self._limit_of_term(series.get(power, sp.S.Zero), power)

    def limit_by_series(self, node: sp.Expr) -> sp.Expr:
        """For quotients that tend to 0/0 or inf/inf, and for logarithms and powers."""
        x = sp.Dummy("x", positive=True)
        # Facts about the time hold on the way, and need not hold in the limit.
        region = Region(tuple(fact for fact in self.region.positive if not fact.has(TIME, _S)))
        try:
            value, power = leading_term(substitute(node, {_S: 1 / x}), x, region, vanishing=True)
        except NoAnswerError:
            logarithms = {call: self._without_growth(call.args[0]) for call in node.atoms(sp.log) if call.has(sp.exp)}
            node = substitute(node, {call: sp.log(rest) + growth for call, (rest, growth) in logarithms.items()})
            node, growth = self._without_growth(node)
            direction = self._direction(growth)
            value, power = leading_term(substitute(node, {_S: 1 / x}), x, region, vanishing=direction <= 0)
            power = -direction or power
        if power <= 0 and value.has(LOG):
            if (polynomial := value.xreplace({LOG: -x}).as_poly(x)) is None:
                raise NoAnswerError("the limit is indeterminate, and could not be found")
            return self._sign(polynomial.LC()) * sp.oo
        return self._limit_of_term(value, sp.Integer(-power))

    def _without_growth(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The node over its fastest exponential, and the exponent of that."""
        for power in node.atoms(sp.Pow):
            if power.exp.has(_S):
                self._require_nonzero(power.base)  # the normal form takes its logarithm
        normaliser = Normaliser(self.region)
        form, parts, growths = normaliser.form(node), [], []
        for terms in (form.top, form.bottom or {normaliser.zero: normaliser.one}):
            exponents = [exponent.expression() for exponent in terms]
            rates = [_sum(self._exact_series(exponent), lowest=1) for exponent in exponents] or [sp.S.Zero]
            growths.append(reduce(lambda a, b: b if self._direction(b - a) > 0 else a, rates))
            scaled = (sp.exp(collected(exponent - growths[-1])) for exponent in exponents)
            parts.append(sp.Add(*(v.expression() * e for v, e in zip(terms.values(), scaled, strict=True))))
        return parts[0] / parts[1], growths[0] - growths[1]

    def _limit_of_term(self, value: sp.Expr, power: sp.Expr) -> sp.Expr:
        return self._sign(value) * sp.oo if power > 0 else value if power == 0 else sp.S.Zero

    def _composed_limit(self, node: sp.Expr) -> sp.Expr:
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            return self._limit_of_term(*self._leading(node))
        if node.is_Add:
            plain = [term for term in node.args if _is_polynomial_in_functions(term)]
            value = self.limit(sp.Add(*plain)) + sp.Add(*(self.limit(t) for t in node.args if t not in plain))
        elif node.is_Pow and node.exp.is_Rational:
            base = self.limit(node.base)
            value = base**node.exp
        else:
            parts = list(map(self.limit, node.args))
            value = sp.nan if node.is_Pow and any(p.is_infinite or p == 0 for p in parts) else node.func(*parts)
        if value.has(sp.nan, sp.zoo, sp.AccumBounds, sp.I) or (value.has(sp.oo, -sp.oo) and not value.is_Atom):
            raise NoAnswerError("the limit is indeterminate, and could not be found")
        return value

    def _leading(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """(c, p) such that the node is c * _S**p to leading order, with c not zero."""
        if not node.has(_S):
            return node, sp.S.Zero
        if _is_polynomial_in_functions(node):
            if series := self.series(node, -_DEPTH):
                return series[max(series)], sp.Integer(max(series))
        elif node.is_Mul:
            values, powers = zip(*map(self._leading, node.args), strict=True)
            return sp.Mul(*values), sp.Add(*powers)
        elif node.is_Pow and node.exp.is_Rational:
            value, power = self._leading(node.base)
            if node.exp < 0 and not is_zero(node.base - value * _S**power, self.region):
                self._require_nonzero(value)
            return value**node.exp, power * node.exp
        raise NoAnswerError("the leading term of a factor could not be found")

    def _exponential_limit(self, node: sp.Expr) -> sp.Expr:
        normaliser = Normaliser(self.region)
        form = normaliser.form(node)
        if form.bottom is not None or node.has(sp.erfc, sp.erf):
            raise NoAnswerError("the limit of this mix of growing and shrinking terms could not be found")
        groups: dict[sp.Expr, sp.Expr] = {}
        for exponent, value in form.top.items():
            growth = _sum(self._exact_series(exponent.expression()), lowest=1)
            groups[growth] = groups.get(growth, 0) + value.expression() * sp.exp(
                collected(exponent.expression() - growth)
            )
        fastest = sp.S.Zero
        for growth in groups:
            fastest = growth if self._direction(growth - fastest) > 0 else fastest
        if fastest == 0:
            return self.limit(groups.get(fastest, sp.S.Zero))
        return self._sign(self._leading(groups[fastest])[0]) * sp.oo

    def series(self, node: sp.Expr, lowest: int) -> Series:
        """The non-zero terms down to _S**lowest. All the rest is of lower order."""
        if not _is_polynomial_in_functions(node):
            raise _NoSeriesError("the expression has no series in powers of sqrt(t)")
        order = _degree_bound(node) - lowest
        functions = [f for f in node.atoms(sp.Function, sp.Pow) if _is_function(f)]
        approximations = {f: self._approximate(f, order) for f in functions}
        return self._rational_series(substitute(node, approximations), lowest)

    def _approximate(self, function: sp.Expr, order: int) -> sp.Expr:
        """The function to within _S**-order. Terms that are exponentially small go."""
        if function.is_Pow:
            if self.region.sign(function.base) != 1:
                vanishes = self._direction(function.exp) > 0 and self._sign(1 - function.base**2) > 0
                return sp.S.Zero if vanishes else function
            if not self._direction(function.exp):
                self._require_nonzero(function.base)  # 0**x does not tend to 1
            function = sp.exp(function.exp * sp.log(function.base), evaluate=False)
        kind, argument = function.func, self._exact_series(function.args[0])
        if direction := self._direction(function.args[0]):
            if kind is sp.exp and direction > 0:
                raise _GrowingError("the expression grows exponentially")
            return kind(direction * sp.oo) if kind in (sp.exp, sp.erf, sp.erfc) else function
        z, small = sp.Dummy("z"), _sum({p: value for p, value in argument.items() if p < 0})
        derivative, total = kind(z), sp.S.Zero
        for n in range(order + 1):
            total += derivative.xreplace({z: argument.get(0, sp.S.Zero)}) * small**n / math.factorial(n)
            derivative = sp.expand(derivative.diff(z))
        return total

    def _direction(self, argument: sp.Expr) -> int:
        """1 or -1 as the argument goes to oo or -oo, and 0 if it stays finite."""
        series = self._exact_series(argument)
        return self._sign(series[max(series)]) if max(series, default=0) > 0 else 0

    def _exact_series(self, node: sp.Expr) -> Series:
        if node not in self._exact:
            self._exact[node] = self._rational_series(node, None)
        return self._exact[node]

    def _rational_series(self, node: sp.Expr, lowest: int | None) -> Series:
        """Long division in _S. With no `lowest`, it must come out even."""
        normaliser = Normaliser(self.region)
        (variable,) = normaliser.form(_S).top.values()
        form = normaliser.form(node)
        series: Series = {}
        for exponent, value in form.top.items():
            if form.bottom is not None and any(e.expression().has(_S) for pair in form.bottom.items() for e in pair):
                raise NoAnswerError("the expression has no series in powers of sqrt(t)")
            top, bottom = (_powers(part, variable) for part in (value.top, value.bottom))
            if exponent.expression().has(_S) or (lowest is None and len(bottom) > 1):
                raise NoAnswerError("the expression has no series in powers of sqrt(t)")
            if len(bottom) > 1:
                common = reduce(lambda a, b: a.gcd(b), (part.top for part in bottom.values()))
                self._require_nonzero(normaliser.field.expression(bottom[max(bottom)].top / common))
            while top and (lowest is None or max(top) - max(bottom) >= lowest):
                power, ratio = max(top) - max(bottom), top[max(top)] * bottom[max(bottom)] ** -1
                series[power] = series.get(power, 0) + ratio.expression() * sp.exp(exponent.expression())
                for p, c in bottom.items():
                    top[p + power] = top.get(p + power, normaliser.zero) - ratio * c
                top = {p: c for p, c in top.items() if c}
        divisor = 1 if form.bottom is None else normaliser.expression(form._replace(top=form.bottom, bottom=None))
        return {power: value / divisor for power, value in series.items()}

    def _require_nonzero(self, value: sp.Expr) -> None:
        """Where the leading coefficient of a divisor vanishes, its next term leads, and the limit may differ."""
        if not self.region.never_zero(value):
            raise UnknownSignError(f"the limit may differ where {to_text(value)} is zero")

    def _sign(self, value: sp.Expr) -> int:
        if not (sign := self.region.strict_sign(value)):
            raise UnknownSignError(f"the limit depends on the sign of {to_text(value)}")
        return sign


def _powers(polynomial: object, variable: Element) -> dict[int, Element]:
    """The coefficients of a polynomial in one generator, on which no other generator may depend."""
    field, rest = variable.field, variable.field.whole(polynomial).top
    if any(rest.degrees()[i] > 0 and meaning != _S and meaning.has(_S) for i, meaning in field.meanings.items()):
        raise NoAnswerError("the expression has no series in powers of sqrt(t): it may oscillate")
    return {power: part for power, part in enumerate(field.coefficients(rest, variable.top)) if part}


def _sum(series: Series, lowest: float = -math.inf) -> sp.Expr:
    return sp.Add(*(value * _S**power for power, value in series.items() if power >= lowest))


def _is_function(node: sp.Expr) -> bool:
    if node.is_Pow:
        return bool(node.exp.has(_S) and not node.base.has(_S))
    return isinstance(node, sp.exp | sp.erf | sp.erfc | sp.sin | sp.cos) and bool(node.has(_S))


def _is_polynomial_in_functions(node: sp.Expr) -> bool:
    if node.is_Add or node.is_Mul:
        return all(map(_is_polynomial_in_functions, node.args))
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return _is_polynomial_in_functions(node.base)
    inner = node.args[-1] if _is_function(node) else node
    return not inner.has(_S) or bool(inner.is_rational_function(_S))


def _degree_bound(node: sp.Expr) -> int:
    """At least the power of _S with which the node can grow, if its functions stay bounded."""
    if not node.has(_S) or _is_function(node):
        return 0
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)(map(_degree_bound, node.args))
    if node.is_Pow and node.exp > 0:
        return int(node.exp) * _degree_bound(node.base)
    return _degree_bound(node.as_numer_denom()[0]) if node.is_Pow else 1
