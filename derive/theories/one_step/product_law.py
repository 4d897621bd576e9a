"""The stationary law of a stretch that sends the process back: P(n + 1) down(n + 1) = P(n) up(n)."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...algebra import Region, antidifference, collected, factorial, is_zero, require_zero, substitute
from ...errors import NoAnswerError
from ...model import Field, linear_form
from .line import Piece, Stretch
from .sums import power, side_of_one

_NO_FAMILY = "its product law is not geometric, Poisson, binomial or negative binomial"
_MOST_TERMS = 200


def local(stretch: Stretch, field: Field, piece: Piece) -> sp.Expr:
    return sp.Integer(stretch.line.holds(field.factor, piece)) if field.is_condition else field.factor


def check_settles(stretch: Stretch) -> None:
    if not stretch.low.is_finite or stretch.absorbs(-1) or stretch.absorbs(1):
        raise NoAnswerError("the product law needs a lowest site, and no site that holds the process for good")
    stays = (1 - stretch.inward(side) for side in (-1, 1) if stretch.site(side).is_finite)
    if stretch.line.model.clock == "discrete" and not any(stretch.line.region.strict_sign(s) == 1 for s in stays):
        raise NoAnswerError("on the discrete clock the state may cycle with period 2")


@dataclass(frozen=True, eq=False)
class ProductLaw:
    stretch: Stretch
    is_reopened: bool = False  # whether the lowest site, which absorbs, is given the rate up that the others have

    @cached_property
    def ratio(self) -> sp.Expr:
        """P(n + 1)/P(n), at every site but the last."""
        stretch, n = self.stretch, self.stretch.line.n
        if not self.is_reopened:
            check_settles(stretch)
        up, down = stretch.rates
        for side, rate in ((-1, up), (1, down))[self.is_reopened :]:
            if (site := stretch.site(side)).is_finite and not is_zero(
                substitute(rate, {n: site}) - stretch.inward(side)
            ):
                raise NoAnswerError("the rates at an end follow another formula")
        return collected(up / substitute(down, {n: n + 1}))

    @cached_property
    def family(self) -> tuple[sp.Expr, sp.Expr] | None:
        """(a, b) where the ratio is (a + b*m)/(m + 1), m sites above the lowest. None for a geometric law."""
        stretch, n = self.stretch, self.stretch.line.n
        slope = self.ratio
        if self.ratio.has(n):
            top = collected(self.ratio * (n - stretch.low + 1))
            if (form := linear_form(top, [n])) is None:
                raise NoAnswerError(_NO_FAMILY)
            if stretch.high.is_finite and not is_zero(substitute(top, {n: stretch.high})):
                raise NoAnswerError(_NO_FAMILY)
            slope = collected(form[0][0])
        if not stretch.high.is_finite and side_of_one(slope, stretch.line.region) >= 0:
            raise NoAnswerError("the process has no stationary law")
        return (collected(substitute(top, {n: stretch.low})), slope) if self.ratio.has(n) else None

    @cached_property
    def generating(self) -> sp.Lambda:
        """The mean of z^m. The balance of each pair of sites sums to (1 - b z) G' = a G, and G(1) = 1."""
        assert self.family is not None
        (a, b), z = self.family, sp.Dummy("z", real=True)
        found = sp.exp(a * (z - 1)) if b == 0 else ((1 - b * z) / (1 - b)) ** collected(-a / b)
        require_zero((1 - b * z) * sp.powsimp(found.diff(z) / found) - a, Region(), "the balance equation")
        return sp.Lambda(z, found)

    def _geometric_sum(self, term: sp.Expr, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        n, low, ratio = self.stretch.line.n, self.stretch.low, self.ratio
        total = antidifference(term, ratio, n)
        require_zero(ratio * total.xreplace({n: n + 1}) - total - term, Region(), "a geometric sum")
        start, end = (
            collected(total.xreplace({n: site})) * power(ratio, site - low) if site.is_finite else sp.S.Zero
            for site in (first, last + 1)
        )
        return end - start

    def _family_chance(self, piece: Piece) -> sp.Expr:
        """Site by site from the nearer end. P there is the first or the last coefficient of G."""
        assert self.family is not None
        stretch, n, b = self.stretch, self.stretch.line.n, self.family[1]
        for side, near, far in ((-1, piece.first, piece.last), (1, piece.last, piece.first)):
            end, weight, total = stretch.site(side), sp.S.One, sp.S.Zero
            if (count := side * (end - far)).is_Integer and count <= _MOST_TERMS:
                for m in range(count + 1):
                    total += weight if m >= side * (end - near) else 0
                    weight *= substitute(self.ratio, {n: end + m if side < 0 else end - m - 1}) ** -side
                first = self.generating(0) if side < 0 else power(collected(b / (b - 1)), end - stretch.low)
                return collected(total) * first
        raise NoAnswerError("the sum of its product law over these sites has no closed form")

    def mean(self, field: Field) -> sp.Expr:
        stretch, n = self.stretch, self.stretch.line.n
        if self.family is None:
            pieces = stretch.pieces if field.is_condition else [stretch.pieces[0]._replace(last=stretch.high)]
            total = sp.Add(*(self._geometric_sum(local(stretch, field, p), p.first, p.last) for p in pieces))
            value = total / self._geometric_sum(sp.S.One, stretch.low, stretch.high)
            hidden = {p: sp.Dummy(real=True) for p in value.atoms(sp.Pow) if p.exp.free_symbols}
            return substitute(collected(value.xreplace(hidden)), {name: p for p, name in hidden.items()})
        if field.is_condition:
            long = (piece for piece in stretch.pieces if not (piece.last - piece.first).is_Integer)
            bulk = local(stretch, field, next(long, stretch.pieces[-1]))
            others = (piece for piece in stretch.pieces if local(stretch, field, piece) != bulk)
            return bulk + (1 - 2 * bulk) * sp.Add(*map(self._family_chance, others))
        if not field.factor.is_polynomial(n):
            raise NoAnswerError("the sum of its product law has a closed form for polynomials only")
        # Newton's series in falling powers of m, whose means are the derivatives of G at 1.
        (a, b), term, total, falling = self.family, field.factor, sp.S.Zero, sp.S.One
        for k in range(max(sp.Poly(term, n).degree(), 0) + 1):
            total += term.xreplace({n: stretch.low}) * falling / factorial(k)
            term, falling = sp.expand(term.xreplace({n: n + 1}) - term), falling * (a + b * k) / (1 - b)
        return collected(total)
