"""The exact stationary law of a gap, and the velocities and diffusivities that follow from it.

Past a few boundary sites the law is a sum of geometric terms. They are never separated: the law obeys the recurrence
whose roots they are, so all that is needed is that recurrence's coefficients, which are real.

Velocities follow from the law, and diffusivities from the gap's Poisson equation.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import sympy as sp

from ...algebra import collected, substitute, to_text
from ...errors import NoAnswerError
from ...model import Jump, linear_form
from .gap import Gap
from .number_kinds import Numbers

Vector = list[Any]
MOST_SPAN = 40
_MOST_SITES = 20_000


class GapLaw:
    def __init__(self, gap: Gap, numbers: Numbers) -> None:
        if gap.rise + gap.fall > MOST_SPAN:
            raise NoAnswerError(f"the gap's steps span more than {MOST_SPAN} sites")
        self.gap, self.numbers = gap, numbers
        self.inner = numbers.inner_factor(gap.characteristic(), gap.rise)
        self.zero, self.one = numbers.of(sp.S.Zero), numbers.of(sp.S.One)
        self.rates = {jump: numbers.of(rate) for jump, rate in gap.rates.items()}
        self.first_geometric = max(gap.fall - gap.rise, 0)
        self._sites = self._boundary_sites()

    def probability(self, site: int) -> Any:
        while len(self._sites) <= site:
            self._sites.append(self.zero - self._dot(self.inner[:-1], self._sites[-self.gap.rise :]))
        return self._sites[site]

    def _sum(self, terms: Iterable[Any]) -> Any:
        return reduce(add, terms, self.zero)

    def _dot(self, a: Sequence[Any], b: Sequence[Any]) -> Any:
        return self._sum(x * y for x, y in zip(a, b, strict=True))

    def _units(self, size: int) -> list[Vector]:
        return [[self.one if i == j else self.zero for j in range(size)] for i in range(size)]

    def _extended(self, vectors: list[Vector], recurrence: Sequence[Any], size: int) -> list[Vector]:
        """A sequence of vectors, continued by a monic recurrence."""
        while len(vectors) < size:
            last = vectors[len(vectors) + 1 - len(recurrence) :]
            vectors.append([self.zero - self._dot(recurrence[:-1], column) for column in zip(*last, strict=True)])
        return vectors

    def _solve(self, rows: list[Vector]) -> Vector:
        """The unknowns of rows of the form [coefficients..., right side]."""
        for k in range(len(rows)):
            best = max(range(k, len(rows)), key=lambda i: self.numbers.pivot_quality(rows[i][k]))
            if not self.numbers.pivot_quality(rows[best][k]) > 0:
                raise FloatingPointError
            inverse, rows[best], rows[k] = rows[best][k] ** -1, rows[k], rows[best]
            rows[k] = [entry * inverse for entry in rows[k]]
            for i in set(range(len(rows))) - {k}:
                rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
        return [row[-1] for row in rows]

    def _possible(self, site: int) -> list[Jump]:
        return [jump for jump in self.rates if site + self.gap.hop(jump) >= 0]

    def _boundary_sites(self) -> Vector:
        """The first sites, from the balance of flow across each cut between them."""
        gap, count = self.gap, self.first_geometric + self.gap.rise
        sites = self._extended(self._units(count), self.inner, count + gap.fall + gap.rise)
        rows = [[*self._units(count)[0], self.one]]
        for cut in range(count - 1):
            crossing = [
                (rate if gap.hop(jump) > 0 else self.zero - rate, sites[source])
                for source in range(cut + gap.fall + 1)
                for jump in self._possible(source)
                for rate in [self.rates[jump]]
                if (source <= cut) != (source + gap.hop(jump) <= cut)
            ]
            rows.append([*(self._sum(rate * vector[j] for rate, vector in crossing) for j in range(count)), self.zero])
        self._sites = self._solve(rows)
        scale = self._factorial_moments(0)[0] ** -1
        return [weight * scale for weight in self._sites]

    def _numerator(self, first: int) -> Vector:
        """N such that sum_i probability(first + i) x**i is N(x) over the reversed inner factor."""
        reversed_inner, count = self.inner[::-1], max(self.first_geometric - first, 0) + self.gap.rise
        return [
            self._sum(c * self.probability(first + k - i) for i, c in enumerate(reversed_inner) if i <= k)
            for k in range(count)
        ]

    def _factorial_moments(self, order: int, first: int = 0) -> Vector:
        """The sums of binomial(i, k) probability(first + i) for k up to `order`: a Taylor series at x = 1."""
        top, bottom = (
            [self._sum(c * self.numbers.of(math.comb(i, k)) for i, c in enumerate(part)) for k in range(order + 1)]
            for part in (self._numerator(first), self.inner[::-1])
        )
        series: Vector = []
        for k in range(order + 1):
            series.append((top[k] - self._dot(series, bottom[k:0:-1])) * bottom[0] ** -1)
        return series

    def in_sites(self, observable: Any, site: sp.Symbol) -> Any:
        """An expression or a condition in the variables, as one in the gap's site."""
        gap = self.gap
        index = max(i for i, weight in enumerate(gap.wall.normal) if weight)
        name = gap.model.state[index]
        value = name + (gap.floor + gap.stride * site - gap.wall.height(gap.model.state)) / gap.wall.normal[index]
        if isinstance(observable, sp.Expr):
            moved = sp.expand(substitute(observable, {name: sp.expand(value)}))
        else:
            relations = observable.atoms(sp.Rel)
            moved = observable.xreplace({r: type(r)(self.in_sites(r.lhs - r.rhs, site), 0) for r in relations})
        if moved.has(*gap.model.state):
            raise NoAnswerError(f"{to_text(observable)} is no function of the gap alone")
        return moved

    def mean(self, observable: sp.Expr) -> Any:
        site = sp.Dummy("site")
        value, differences = self.in_sites(observable, site), []
        if not value.is_polynomial(site):
            raise NoAnswerError(f"{to_text(observable)} is no polynomial")
        values = [value.xreplace({site: sp.Integer(i)}) for i in range(max(sp.degree(value, site), 0) + 1)]
        while values:  # Newton's series in binomial(site, k)
            differences.append(self.numbers.of(collected(values[0])))
            values = list(map(sp.Add, values[1:], (-earlier for earlier in values)))
        return self._dot(differences, self._factorial_moments(len(differences) - 1))

    def chance(self, condition: Any) -> Any:
        site = sp.Dummy("site", real=True)
        holds = self.in_sites(condition, site)
        forms = [linear_form(relation.lhs - relation.rhs, [site]) for relation in holds.atoms(sp.Rel)]
        edges = [-form[1] / form[0][0] if form else site for form in forms]
        if not all(edge.is_number and edge < _MOST_SITES for edge in edges):
            raise NoAnswerError(f"the condition must compare the gap with numbers below {_MOST_SITES:,}")
        end = max([0, *(int(sp.floor(edge)) + 1 for edge in edges)])
        near = self._sum(self.probability(i) for i in range(end) if holds.xreplace({site: sp.Integer(i)}))
        return near + self._factorial_moments(0, end)[0] if holds.xreplace({site: sp.Integer(end)}) else near

    def _moves(self, observable: sp.Expr) -> dict[Jump, Any]:
        if (form := linear_form(observable, self.gap.model.state)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the variables")
        return {
            jump: self.numbers.of(sum(w * step for w, step in zip(form[0], jump.step, strict=True)))
            for jump in self.rates
        }

    def _flow(self, gains: dict[Jump, Any]) -> Any:
        """The stationary mean of the sum of rate times gain: the bulk's, less what the wall blocks."""
        blocked = [(site, jump) for site in range(self.gap.fall) for jump in set(self.rates) - {*self._possible(site)}]
        lost = self._sum(self.probability(site) * self.rates[jump] * gains[jump] for site, jump in blocked)
        return self._sum(rate * gains[jump] for jump, rate in self.rates.items()) - lost

    def velocity(self, observable: sp.Expr) -> Any:
        return self._flow(self._moves(observable))

    @cached_property
    def _outer(self) -> Vector:
        """The monic recurrence whose roots are the inverses of the roots outside the unit circle."""
        rest, quotient = list(map(self.numbers.of, self.gap.characteristic())), []
        while len(rest) >= len(self.inner):
            quotient.append(rest.pop())
            for i, c in enumerate(reversed(self.inner[:-1]), 1):
                rest[-i] = rest[-i] - quotient[-1] * c
        return [c * quotient[-1] ** -1 for c in quotient]

    def spreading(self, observable: sp.Expr) -> Any:
        """Half the growth rate of the variance, in continuous time.

        The corrector f solves the Poisson equation of the gap, so that observable + f - v t is a martingale. It is a
        slope times the site, which is folded into the moves, plus terms that decay by the outer recurrence.
        """
        gap, size, plain = self.gap, self.gap.fall - 1, self._moves(observable)
        speed, hops = self._flow(plain), {jump: self.numbers.of(gap.hop(jump)) for jump in self.rates}
        bulk_speed, bulk_hop = (self._sum(r * gain[j] for j, r in self.rates.items()) for gain in (plain, hops))
        slope = (speed - bulk_speed) * bulk_hop**-1
        moves = {jump: plain[jump] + slope * hops[jump] for jump in self.rates}
        total = self._flow({jump: move * move for jump, move in moves.items()}) / 2
        return total + self._decaying_part(moves, speed) if size else total

    def _decaying_part(self, moves: dict[Jump, Any], speed: Any) -> Any:
        """The stationary mean of sum_j rate_j move_j f(site + hop_j) - speed f(site), for the decaying corrector f."""
        gap, size, rates = self.gap, self.gap.fall - 1, self.rates
        basis = self._extended(self._units(size), self._outer, 3 * (gap.fall + gap.rise))
        rows = []
        for site in range(size):  # the equation of the last boundary site follows from the others
            jumps = self._possible(site)
            row = [
                self._sum(rates[j] * (basis[site + gap.hop(j)][i] - basis[site][i]) for j in jumps) for i in range(size)
            ]
            rows.append([*row, speed - self._sum(rates[j] * moves[j] for j in jumps)])
        first = self._solve(rows)
        f = [self._dot(vector, first) for vector in basis]

        def term(site: int) -> Any:
            return self._sum(rates[j] * moves[j] * f[site + gap.hop(j)] for j in self._possible(site)) - speed * f[site]

        # Past the boundary the terms obey the outer recurrence. With its shift S, they sum to N(S)/reversed inner(S).
        def at_shift(polynomial: Vector, start: int) -> Vector:
            return [
                self._dot(polynomial, column) for column in zip(*basis[start : start + len(polynomial)], strict=True)
            ]

        divided = self._solve([[*at_shift(self.inner[::-1], i), term(gap.fall + i)] for i in range(size)])
        near = self._sum(self.probability(site) * term(site) for site in range(gap.fall))
        return near + self._dot(at_shift(self._numerator(gap.fall), 0), divided)
