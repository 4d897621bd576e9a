"""The backward equation on a stretch, where the rates down and up have one ratio.

A solution is a polynomial in n plus another times z = ratio^(n - origin). Each is put back into the equation and its
boundary conditions. Between two ends, of which one absorbs, the maximum principle leaves no other. Towards an infinite
end, the wanted one is the limit of those with a far wall, which drops whichever of 1 and z grows or ends above 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...algebra import Region, antidifference, collected, require_zero, substitute
from ...errors import NoAnswerError
from ...markov import passage_weights
from .line import Stretch
from .sums import power, side_of_one

_Z, _FAR = (sp.Dummy(name, real=True) for name in "zZ")  # _FAR is z at the second end


@dataclass(frozen=True, eq=False)
class Recurrence:
    stretch: Stretch

    @cached_property
    def ratio(self) -> sp.Expr:
        up, down = self.stretch.rates
        if (ratio := collected(down / up)).has(self.stretch.line.n):
            raise NoAnswerError("its sums are not geometric or polynomial")
        return ratio

    @cached_property
    def _finite(self) -> list[int]:
        return [side for side in (-1, 1) if self.stretch.site(side).is_finite]

    @cached_property
    def escape(self) -> int:
        """The sign of the drift towards an infinite end, or -1 without one."""
        if len(self._finite) == 2:
            return -1
        return self._finite[0] * side_of_one(self.ratio, self.stretch.line.region)

    def _shifted(self, u: sp.Expr, step: int) -> sp.Expr:
        n = self.stretch.line.n
        return u.xreplace({n: n + step, _Z: _Z * self.ratio**step})

    def _at(self, u: sp.Expr, side: int) -> sp.Expr:
        z = sp.S.One if side == self._finite[0] else _FAR
        return u.xreplace({self.stretch.line.n: self.stretch.site(side), _Z: z})

    def _particular(self, source: sp.Expr) -> sp.Expr:
        """Two sums: one gives the differences u(n + 1) - u(n), and the next gives u."""
        n, ratio, found = self.stretch.line.n, self.ratio, sp.S.Zero
        for part, z, own in ((source.xreplace({_Z: sp.S.Zero}), 1, sp.S.One), (source.diff(_Z), _Z, ratio)):
            term = collected(-part / self.stretch.rates[0] / ratio)
            difference = antidifference(term, collected(own / ratio), n).xreplace({n: n + 1}) * own
            found += z * antidifference(difference, own, n)
        return found

    def _solved(self, source: sp.Expr, values: Mapping[int, sp.Expr]) -> sp.Expr:
        """The solution of L u + source = 0, with these values at the ends that absorb."""
        stretch, (up, down) = self.stretch, self.stretch.rates

        def condition(u: sp.Expr, side: int, whole: int) -> sp.Expr:
            if stretch.absorbs(side):
                return self._at(u, side) - whole * values[side]
            return self._at(stretch.inward(side) * (self._shifted(u, -side) - u) + whole * source, side)

        u, second = self._particular(source), stretch.line.n if self.ratio == 1 else _Z
        if len(self._finite) == 1:
            free = second if self.escape > 0 else sp.S.One
            u -= free * condition(u, self._finite[0], 1) / condition(free, self._finite[0], 0)
        else:
            (a, b, e), (c, d, f) = (
                [collected(condition(*own)) for own in ((sp.S.One, side, 0), (second, side, 0), (u, side, 1))]
                for side in self._finite
            )
            u += collected((b * f - d * e) / (a * d - b * c)) + second * collected((c * e - a * f) / (a * d - b * c))
        moved = up * (self._shifted(u, 1) - u) + down * (self._shifted(u, -1) - u)
        require_zero(moved + source, Region(), "the backward equation")
        for side in self._finite:
            require_zero(condition(u, side, 1), Region(), "a boundary condition of the backward equation")
        return u

    def _from_start(self, u: sp.Expr) -> sp.Expr:
        stretch, start = self.stretch, self.stretch.line.start
        meanings = {stretch.line.n: start}
        if u.has(_Z):
            meanings[_Z] = power(self.ratio, start - stretch.site(self._finite[0]))
        if u.has(_FAR):
            meanings[_FAR] = power(self.ratio, stretch.high - stretch.low)
        parts = (u.xreplace({_Z: sp.S.Zero}) + _Z * u.diff(_Z), collected(u))
        split = sp.Add(*(collected(term) for term in sp.Add.make_args(u)))
        return substitute(min((*parts, split), key=sp.count_ops), meanings)

    def ending(self, values: Mapping[int, sp.Expr]) -> sp.Expr:
        """The mean of the value at the end that absorbs the process, or of 0 if none does."""
        if not any(value != 0 for value in values.values()):
            return sp.S.Zero
        if len(self._finite) == 2 and len(set(values.values())) == 1:
            return next(iter(values.values()))
        return self._from_start(self._solved(sp.S.Zero, values))

    def moment(self, order: int, targets: list[int]) -> sp.Expr:
        """Of the time until one of these ends is reached."""
        stretch, line = self.stretch, self.stretch.line
        if not targets:
            return sp.oo
        if any(stretch.absorbs(side) and side not in targets for side in self._finite) or self.escape >= 0:
            if self.escape >= 0 and stretch.rates[0].has(line.n):
                raise NoAnswerError("its sums are not geometric or polynomial")
            gaps = [side * (stretch.site(side) - line.start) for side in targets]
            if 0 in gaps:
                return sp.S.Zero
            # A start on a wall is allowed, and there the time is 0: only a margin of part of a site rules it out.
            if not all(line.region.sign(gap - sp.Rational(1, 100)) == 1 for gap in gaps):
                raise NoAnswerError(
                    "it is 0 from the target, and else infinite. Give the start, or assume that it is a site away"
                )
            return sp.oo
        if len(self._finite) == 1 and stretch.rates[0].has(line.n):
            raise NoAnswerError("its sums are not geometric or polynomial")
        moments = [sp.S.One]
        for k in range(1, order + 1):
            weights = passage_weights(k, line.model.clock == "discrete")
            source = sp.Add(*(weight * lower for weight, lower in zip(weights, moments, strict=True)))
            moments.append(self._solved(source, dict.fromkeys(targets, sp.S.Zero)))
        return self._from_start(moments[-1])
