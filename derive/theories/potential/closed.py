"""The scale and speed integrals as formulas, where they are elementary."""

from functools import cached_property

import sympy as sp

from ...algebra import collected, require_zero, to_text
from ...continuum import Landscape
from ...errors import NoAnswerError

_MOST_DEGREE = 12


class NotElementaryError(NoAnswerError):
    def __init__(self) -> None:
        super().__init__("its scale and speed integrals are not elementary")


class ClosedIntegrals:
    """Rational functions with linear factors below, and polynomials times exponentials."""

    root = staticmethod(sp.sqrt)
    number = staticmethod(sp.sympify)

    def __init__(self, line: Landscape) -> None:
        self.line, self.x, self.region = line, line.x, line.inside

    @cached_property
    def potential(self) -> sp.Expr:
        """U, up to a constant."""
        return self._antiderivative(-self.line.force)

    @cached_property
    def _density(self) -> sp.Expr:
        if self.region.strict_sign(self.line.diffusion) != 1:
            raise NoAnswerError(
                f"the diffusion {to_text(self.line.diffusion)} is not shown to be positive in the range"
            )
        if self.potential.has(sp.log):
            terms = [term.as_independent(self.x, as_Add=False) for term in sp.Add.make_args(self.potential)]
            if not all(c.is_Integer and abs(c) <= _MOST_DEGREE for c, f in terms if f.has(sp.log)):
                raise NotElementaryError
        return sp.exp(self.potential)

    def density(self, end: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        return self._at(self._density, end) / self._at(self._density, anchor)

    def scale(self, end: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        return self._between(self._density, end, anchor) / self._at(self._density, anchor)

    def speed(self, weight: sp.Expr, end: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        integrand = weight / (self._density * self.line.diffusion)
        return self._between(integrand, end, anchor) * self._at(self._density, anchor)

    def green(self, end: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        scale = self._antiderivative(self._density)
        from_end = self._direction(end, anchor) * (scale - self._at(scale, end))
        return self._between(from_end / (self._density * self.line.diffusion), end, anchor)

    def _direction(self, end: sp.Expr, anchor: sp.Expr) -> int:
        return 1 if self.line.number(anchor - end) >= 0 else -1

    def _between(self, integrand: sp.Expr, end: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        total = self._antiderivative(integrand)
        return self._direction(end, anchor) * (self._at(total, anchor) - self._at(total, end))

    def _at(self, function: sp.Expr, place: sp.Expr) -> sp.Expr:
        if place.is_infinite:
            for term in sp.Add.make_args(function):
                exponent = sp.Add(*(factor.exp for factor in sp.Mul.make_args(term) if isinstance(factor, sp.exp)))
                if self.region.strict_sign(sp.factor(exponent.diff(self.x))) != -sp.sign(place):
                    raise NotElementaryError
            return sp.S.Zero
        value = function.replace(sp.log, lambda a: sp.log(sp.factor(a.xreplace({self.x: place})))).xreplace(
            {self.x: place}
        )
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise NoAnswerError(f"an integral diverges at {self.x} = {to_text(place)}, where the diffusion vanishes")
        return value

    def _antiderivative(self, function: sp.Expr) -> sp.Expr:
        by_exponential: dict[sp.Expr, sp.Expr] = {}
        growing = {e: sp.Dummy() for e in function.atoms(sp.exp) if e.has(self.x)}
        for term in sp.Add.make_args(sp.expand(function.xreplace(growing), deep=False) if growing else function):
            factor, rest = term.as_independent(*growing.values(), as_Add=False) if growing else (term, sp.S.One)
            exponential = sp.powsimp(rest.xreplace({name: e for e, name in growing.items()}))
            if exponential != 1 and not isinstance(exponential, sp.exp):
                raise NotElementaryError
            by_exponential[exponential] = by_exponential.get(exponential, sp.S.Zero) + factor
        total = sp.S.Zero
        for exponential, factor in by_exponential.items():
            rate = sp.factor(sp.log(exponential).expand(force=True).diff(self.x))
            if rate.has(self.x) or not factor.is_rational_function(self.x):
                raise NotElementaryError
            own = self._of_rational(factor) if rate == 0 else self._beside_exponential(sp.cancel(factor), rate)
            require_zero(own.diff(self.x) + rate * own - factor, self.region, "an antiderivative")
            total += sp.Add(*(term * exponential for term in sp.Add.make_args(own)))
        return total

    def _beside_exponential(self, factor: sp.Expr, rate: sp.Expr) -> sp.Expr:
        if (polynomial := factor.as_poly(self.x)) is None or polynomial.degree() > _MOST_DEGREE:
            raise NotElementaryError
        return sp.Add(*(factor.diff(self.x, k) / (-rate) ** k / rate for k in range(max(polynomial.degree(), 0) + 1)))

    def _of_rational(self, function: sp.Expr) -> sp.Expr:
        function = sp.cancel(function)
        if any(sp.degree(f, self.x) > 1 for f, _ in sp.factor_list(sp.denom(function))[1]):
            raise NotElementaryError
        total = sp.S.Zero
        for term in sp.Add.make_args(sp.apart(function, self.x) if sp.denom(function).has(self.x) else function):
            if term.is_polynomial(self.x):
                parts = term.as_poly(self.x).integrate().terms()
                total += sp.Add(*(collected(c) * self.x**k for (k,), c in parts))
                continue
            factor, rest = sp.factor(term).as_independent(self.x, as_Add=False)
            base, power = rest.as_base_exp()
            if not (sign := self.region.sign(base)):  # a pole may lie in the range
                raise NoAnswerError(f"the sign of {to_text(base)} in the range is not known")
            shape = sp.log(sp.expand(sign * base)) if power == -1 else base ** (power + 1) / (power + 1)
            total += sp.factor(factor / base.diff(self.x)) * shape
        return total
