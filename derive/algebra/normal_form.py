"""A normal form that decides equality in the family rational × root × exponential × erfc.

Every rewrite is an identity on the region, so a form that comes out as zero is a proof. Anything else proves nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from typing import NamedTuple

import sympy as sp
from flint import fmpz
from flint.utils.flint_exceptions import DomainError

from ..errors import HopdriftError, NoAnswerError
from .cancelling import without_common_factor
from .exact_field import Element, ExactField, SmallFieldError, UndefinedError, to_rational
from .formula import HYPERBOLIC, substitute, through_exp
from .real_roots import root
from .region import Region
from .units import Units

Sum = dict[Element, Element]  # exponent -> coefficient, for the sum of coefficient * exp(exponent)


class Form(NamedTuple):
    top: Sum
    bottom: Sum | None = None  # only where a sum of several exponentials divides


class Normaliser:
    """Brings expressions into normal form. Symbols in `meanings` stand for their expressions."""

    def __init__(
        self, region: Region | None = None, meanings: Mapping[sp.Symbol, sp.Expr] | None = None, small: bool = False
    ) -> None:
        self.region = region or Region()
        self.meanings = meanings or {}
        self.field = ExactField(small)
        self.zero, self.one = self.field.constant(0), self.field.constant(1)
        self._forms: dict[sp.Expr, Form] = {}
        self._generators: dict[tuple[str, Element], Element] = {}
        self._opaque: list[tuple[object, list[Form], Element]] = []
        self._logarithms: list[tuple[Element, Element]] = []

    def form(self, expression: sp.Expr) -> Form:
        if expression not in self._forms:
            self._forms[expression] = self._convert(expression)
        return self._forms[expression]

    def is_zero(self, expression: sp.Expr) -> bool:
        return not self.form(expression).top

    @property
    def may_hide_relations(self) -> bool:
        """Whether a function that no rule covers, or a root under a root, has been met."""
        roots = (argument.expression() for kind, argument in self._generators if kind == "sqrt")
        return bool(self._opaque) or any(not p.exp.is_Integer for square in roots for p in square.atoms(sp.Pow))

    def element(self, form: Form) -> Element | None:
        """The form as a single coefficient, if it holds no exponential."""
        plain = form.bottom is None and all(not exponent for exponent in form.top)
        return form.top.get(self.zero, self.zero) if plain else None

    def expression(self, form: Form) -> sp.Expr:
        """The form as SymPy, collected on its exponentials and error functions."""

        def written(terms: Sum) -> sp.Expr:
            return sp.Add(*(self._collected(value) * sp.exp(power.expression()) for power, value in terms.items()))

        return written(form.top) if form.bottom is None else written(form.top) / written(form.bottom)

    def _collected(self, value: Element) -> sp.Expr:
        parts = [(sp.S.One, value.top)]
        for index, meaning in self.field.meanings.items():
            if isinstance(meaning, sp.erfc) and value.top.degrees()[index] > 0:
                own = ((f, self.field.coefficients(rest, self.field.context.gen(index))) for f, rest in parts)
                parts = [(f * meaning**k, c.top) for f, terms in own for k, c in enumerate(terms) if c]
        return sp.Add(*(factor * self.field.quotient(part, value.bottom).expression() for factor, part in parts))

    def _convert(self, node: sp.Expr) -> Form:
        if node.is_Rational:
            return self._plain(self.field.constant(node.p, node.q))
        if node in self.meanings:
            return self.form(self.meanings[node])
        if node.is_Symbol or node is sp.pi:
            return self._plain(self.field.generator(node))
        if node in (sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise UndefinedError("the expression has no real, finite value")
        if node is sp.E:
            return Form({self.one: self.one})
        if isinstance(node, root):
            return self._plain(self.field.algebraic(node, node.polynomial.coeffs()))
        if node.is_Add or node.is_Mul:
            return reduce(self._add if node.is_Add else self._multiply, map(self.form, node.args))
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, HYPERBOLIC):
            return self.form(through_exp(node))
        if isinstance(node, sp.log) and (inner := self.form(node.args[0])).bottom is None and len(inner.top) == 1:
            ((exponent, value),) = inner.top.items()
            if exponent:
                return self._add(self._plain(exponent), self.form(sp.log(value.expression())))
        if isinstance(node, sp.erf):
            return self.form(1 - sp.erfc(node.args[0], evaluate=False))
        if isinstance(node, sp.Min | sp.Max):
            a, b = node.args[0], node.func(*node.args[1:])
            return self.form((a + b + (1 if isinstance(node, sp.Max) else -1) * sp.Abs(a - b, evaluate=False)) / 2)
        rules: dict[type, Callable[[Element], Form | None]] = {
            sp.exp: lambda u: Form(self._terms([(u, self.one)])),
            sp.erfc: self._erfc,
            sp.log: self._log,
            sp.Abs: lambda u: self._plain(self._sqrt(u * u)),
        }
        if type(node).__name__ == "Indicator" or hasattr(node, "substituted"):  # what is inside may have no value
            inside = {name: self.expression(self.form(name)) for name in node.free_symbols & self.meanings.keys()}
            return self.form(substitute(node, inside)) if inside else self._plain(self.field.generator(node))
        if not isinstance(node, sp.Function):
            raise NoAnswerError(f"{node} is outside the functions that can be compared exactly")
        argument = self.element(self.form(node.args[0]))
        known = rules[type(node)](argument) if type(node) in rules and argument is not None else None
        return known or self._unknown(node.func, node.args)

    def _plain(self, value: Element) -> Form:
        return Form({self.zero: value} if value else {})

    def _terms(self, terms: Iterable[tuple[Element, Element]]) -> Sum:
        total: Sum = {}
        for exponent, value in terms:
            for logarithm, base in self._logarithms if exponent else ():
                # exp(k log b) is b**k: whole and half powers belong in the coefficient.
                share = exponent.top // (logarithm.top * exponent.bottom)
                halves = int((2 * share[(0,) * share.context().nvars()]).floor())
                if halves:
                    exponent -= self.field.constant(halves, 2) * logarithm
                    value *= base ** (halves // 2) * (self._sqrt(base) if halves % 2 else self.one)
            total[exponent] = total[exponent] + value if exponent in total else value
        return {exponent: value for exponent, value in total.items() if value}

    def _product(self, a: Sum | None, b: Sum | None) -> Sum:
        if a is None or b is None:
            return b if a is None and b is not None else a if a is not None else {self.zero: self.one}
        return self._terms((p + q, u * v) for p, u in a.items() for q, v in b.items())

    def _add(self, a: Form, b: Form) -> Form:
        if a.bottom == b.bottom:
            return self._cancelled(self._terms([*a.top.items(), *b.top.items()]), a.bottom)
        top = self._terms([*self._product(a.top, b.bottom).items(), *self._product(b.top, a.bottom).items()])
        return self._cancelled(top, self._product(a.bottom, b.bottom))

    def _multiply(self, a: Form, b: Form) -> Form:
        bottom = self._product(a.bottom, b.bottom) if a.bottom or b.bottom else None
        return self._cancelled(self._product(a.top, b.top), bottom)

    def _cancelled(self, top: Sum, bottom: Sum | None) -> Form:
        if bottom is None or not top:
            return Form(top)
        if (lower := without_common_factor(top, bottom)) is None:
            return Form(top, bottom)
        top, bottom = (self._terms(part) for part in lower)
        if len(bottom) == 1:
            return Form(self._product(top, self._whole_power(Form(bottom), -1).top))
        return Form(top, bottom)

    def _whole_power(self, base: Form, exponent: int) -> Form:
        if exponent < 0 and not base.top:
            raise UndefinedError("the expression divides by zero")
        if len(base.top) == 1 and base.bottom is None:
            ((power, value),) = base.top.items()
            return Form(self._terms([(self.field.constant(exponent) * power, value**exponent)]))
        if exponent < 0:
            base = Form(base.bottom or {self.zero: self.one}, base.top)
        return reduce(self._multiply, [base] * abs(exponent), self._plain(self.one))

    def _power(self, node: sp.Expr) -> Form:
        base, power = self.form(node.base), self.element(self.form(node.exp))
        number = None if power is None else power.rational
        if number is not None and number.q == 1:
            return self._whole_power(base, int(number))
        if number is not None and number > 0 and not base.top:
            return base
        if len(base.top) == 1 and base.bottom is None and power is not None:
            ((exponent, value),) = base.top.items()
            if number is not None and number.q == 2:
                return Form(self._terms([(exponent * power, self._sqrt(value) ** int(number.p))]))
            if (logarithm := self._log(value)) is not None:
                return Form(self._terms([((exponent + logarithm.top.get(self.zero, self.zero)) * power, self.one)]))
        constant, rest = node.exp.as_coeff_Add()
        whole = sp.floor(constant)
        opaque = self._unknown(sp.Pow, (node.base, constant - whole + rest))
        return self._multiply(self._whole_power(base, int(whole)), opaque)

    def _generator(self, kind: str, argument: Element, meaning: Callable[[sp.Expr], sp.Expr]) -> Element:
        if (kind, argument) not in self._generators:
            square = argument.top if kind == "sqrt" else None
            generator = self._generators[kind, argument] = self.field.generator(meaning(argument.expression()), square)
            if kind == "log":
                self._logarithms.append((generator, argument))
        return self._generators[kind, argument]

    def _unknown(self, function: Callable[..., sp.Expr], arguments: Iterable[sp.Expr]) -> Form:
        """A function that no rule covers. It is equal to itself at equal arguments."""
        forms = list(map(self.form, arguments))
        minus = self._plain(-self.one)
        for known, others, generator in self._opaque:
            pairs = zip(forms, others, strict=False)
            if (
                known is function
                and len(forms) == len(others)
                and not any(self._add(a, self._multiply(minus, b)).top for a, b in pairs)
            ):
                return self._plain(generator)
        self._opaque.append((function, forms, self.field.generator(function(*map(self.expression, forms)))))
        return self._plain(self._opaque[-1][2])

    def _erfc(self, argument: Element) -> Form:
        """erfc(-z) = 2 - erfc(z). The argument kept is the positive one, where that is known: it is the small term."""
        if not argument:
            return self._plain(self.one)
        sign = 1 if argument.top.leading_coefficient() > 0 else -1
        sign *= self.region.sign((argument if sign > 0 else -argument).expression()) or 1
        value = self._generator("erfc", argument if sign > 0 else -argument, lambda z: sp.erfc(z, evaluate=False))
        return self._plain(value if sign > 0 else self.field.constant(2) - value)

    def _split(self, value: Element) -> tuple[int, list[tuple[Element, int]], list[tuple[Element, int]]]:
        """A sign, the factors that are positive on the region, and the other factors, each with its power."""
        content = sp.S.One
        positive, others = [], []
        for part, direction in ((value.top, 1), (value.bottom, -1)):
            constant, factors = part.factor()
            content *= to_rational(constant) ** direction
            for factor, power in factors:
                if sign := self.region.sign(self.field.expression(factor)):
                    content *= sign ** int(power)
                    positive.append((self.field.whole(sign * factor), direction * int(power)))
                else:
                    others.append((self.field.whole(factor), direction * int(power)))
        for whole, direction in ((abs(content.p), 1), (content.q, -1)):
            primes = fmpz(int(whole)).factor_smooth(15)
            positive += [(self.field.constant(prime), direction * int(power)) for prime, power in primes]
        return int(sp.sign(content)), positive, others

    def _sqrt(self, value: Element) -> Element:
        if not value:
            return value
        sign, positive, others = self._split(value)
        found, inside = self.one, self.field.constant(sign)
        for factor, power in positive:
            found *= factor ** (power // 2) * (self._generator("sqrt", factor, sp.sqrt) if power % 2 else self.one)
        for factor, power in others:
            if power // 2:
                found *= self._generator("sqrt", factor * factor, sp.sqrt) ** (power // 2)
            if power % 2:
                inside *= factor
        if inside == -self.one:
            raise UndefinedError("the expression takes the root of something negative")
        return found if inside == self.one else found * self._generator("sqrt", inside, sp.sqrt)

    def _log(self, value: Element) -> Form | None:
        if not value:
            raise UndefinedError("the expression takes the logarithm or a power of zero")
        sign, positive, others = self._split(value)
        if sign < 0 or others:
            return None
        total = self.zero
        for factor, power in positive:
            square = next((base for (kind, base), g in self._generators.items() if (kind, g) == ("sqrt", factor)), None)
            logarithm = self._generator("log", square or factor, sp.log)
            total += self.field.constant(power, 1 if square is None else 2) * logarithm
        return self._plain(total)


class FlatNormaliser(Normaliser):
    """Exponentials, sines and cosines are generators of the field, and nested roots come apart where they can.

    The `expected` expressions fix the units: beside exp(u/2), exp(u) is its square.
    """

    def __init__(self, region: Region | None, expected: Iterable[sp.Expr]) -> None:
        super().__init__(region)
        self._units = Units(expected)
        self._exponents: dict[Element, sp.Expr] = {}
        self._angles: dict[sp.Expr, tuple[Element, Element]] = {}

    def _convert(self, node: sp.Expr) -> Form:
        if isinstance(node, sp.exp) or node is sp.E:
            value = self.one
            for count, unit in self._units.multiples(node):
                value *= self._exponential(unit) ** count
            return self._plain(value)
        if isinstance(node, sp.sin | sp.cos):
            cos, sin = self.one, self.zero
            for count, unit in self._units.multiples(node):
                c, s = self._angle(unit)
                s = s if count > 0 else -s
                for _ in range(abs(count)):
                    cos, sin = cos * c - sin * s, sin * c + cos * s
            return self._plain(cos if isinstance(node, sp.cos) else sin)
        if isinstance(node, sp.log) and (argument := self.element(self.form(node.args[0]))):
            return self._log_in_parts(argument)
        return super()._convert(node)

    def _log_in_parts(self, value: Element) -> Form:
        """Only positive factors come out of a logarithm, so that it stays real exactly where it was."""
        sign, _, others = self._split(value)
        inside = reduce(Element.__mul__, (f for f, power in others if power % 2), self.field.constant(sign))
        _, positive, squares = self._split(value * inside**-1)
        parts = [self._log(factor**power) for factor, power in positive]
        for factor, power in squares:
            size = self._log(self._sqrt(factor * factor))
            parts.append(size and self._multiply(size, self._plain(self.field.constant(power))))
        parts += [] if inside == self.one else [self._unknown(sp.log, [inside.expression()])]
        if None in parts:
            return self._unknown(sp.log, [value.expression()])
        return reduce(self._add, (part for part in parts if part is not None), Form({}))

    def _exponential(self, unit: sp.Expr) -> Element:
        known = next((generator for generator, exponent in self._exponents.items() if exponent == unit), None)
        self._exponents[generator := known or self.field.generator(sp.exp(unit))] = unit
        return generator

    def _angle(self, unit: sp.Expr) -> tuple[Element, Element]:
        if unit not in self._angles:
            if sp.Tuple(sp.cos(unit), sp.sin(unit)).has(sp.cos, sp.sin):
                cos = self.field.generator(sp.cos(unit))
                self._angles[unit] = cos, self.field.generator(sp.sin(unit), (self.one - cos * cos).top)
            else:
                cos, sin = (self.form(f(unit)).top.get(self.zero, self.zero) for f in (sp.cos, sp.sin))
                self._angles[unit] = cos, sin
        return self._angles[unit]

    def _generator(self, kind: str, argument: Element, meaning: Callable[[sp.Expr], sp.Expr]) -> Element:
        unit = self._exponents.get(argument) if kind == "log" else None
        if unit is not None and (exponent := self.element(self.form(unit))) is not None:
            return exponent
        if kind == "sqrt" and (unnested := self._unnested(argument)) is not None:
            return unnested
        return super()._generator(kind, argument, meaning)

    def _unnested(self, value: Element) -> Element | None:
        """sqrt(a + b) = sqrt((a + s)/2) + sign(b) sqrt((a - s)/2), where a >= 0 and s = sqrt(a**2 - b**2)."""
        degrees, field = value.top.degrees(), self.field
        index = min((i for i in field.meanings if degrees[i] > 0 and field.square_of(i) is not None), default=None)
        if index is None or field.meanings[index].is_Function:
            return None
        b = field.whole(value.top.derivative(index) * field.context.gen(index))
        a = value - b
        try:
            s = field.whole((a * a - b * b).top.sqrt())
        except (DomainError, ValueError):
            return None
        sign_a, sign_b, sign_s = (self.region.sign(part.expression()) for part in (a, b, s))
        if sign_a != 1 or not sign_b or not (sign_s or sign_b > 0):
            return None
        s = -s if sign_s == -1 else s
        return self._sqrt((a + s) / 2) + field.constant(sign_b) * self._sqrt((a - s) / 2)


def _holding(expression: sp.Expr, region: Region | None) -> Normaliser:
    """One that knows the expression's form, or is sure to have room for it if any has."""
    with suppress(SmallFieldError):
        (normaliser := Normaliser(region, small=True)).form(expression)
        return normaliser
    return Normaliser(region)


def is_zero(expression: sp.Expr, region: Region | None = None) -> bool:
    """Whether the expression provably vanishes on the region.

    >>> z = sp.Symbol("z")
    >>> is_zero(sp.erf(z) + sp.erfc(z) - 1)
    True
    """
    if expression == 0 or (normaliser := _holding(expression, region)).is_zero(expression):
        return True
    if normaliser.may_hide_relations:
        with suppress(NoAnswerError):
            return FlatNormaliser(region, [expression]).is_zero(expression)
    return False


@lru_cache(maxsize=8192)
def collected(expression: sp.Expr, region: Region | None = None) -> sp.Expr:
    """The expression in normal form, with factored coefficients."""
    if expression.is_Atom:
        return expression
    normaliser = _holding(expression, region)
    return normaliser.expression(normaliser.form(expression))


def tidy(expression: sp.Expr, region: Region | None = None) -> sp.Expr:
    """The shorter of the expression and its normal form."""
    return min((collected(expression, region), expression), key=sp.count_ops)


def require_zero(expression: sp.Expr, region: Region, what: str) -> None:
    """A derivation stops rather than state something that it has not proved."""
    if not is_zero(expression, region):
        raise HopdriftError(f"a step of the derivation failed its own proof: {what}. Please report this model")
