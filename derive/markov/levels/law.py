"""The stationary law of a gap with internal states, and the velocities and diffusivities that follow from it.

Far out the sites fall into equal blocks, and the law is matrix-geometric. It exists exactly where the drift of those
blocks points inwards.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from ...algebra import Region, to_text
from ...errors import NoAnswerError
from ...model import Field, Jump, Means, Need, Quantity, dot, linear_form
from ..generator import Edge, Generator
from ..links import transition_affinities
from ..matrices import Matrices, Matrix, plus, scaled, transposed
from ..scalars import Scalar, Scalars
from .ladder import Ladder, Tail
from .passage_matrix import block_rates, passage_matrix
from .sites import LEVEL, Move, Site, far_form
from .walk import Walk

_MOST_BLOCKS = 20_000


class TailLaw:
    """Block k has the weights `first` times R**(k - 1)."""

    def __init__(self, tail: Tail, algebra: Matrices, region: Region, walk: Walk | None) -> None:
        self.tail, self.algebra, self.sites, self.size = tail, algebra, list(tail.index), len(tail.index)
        blocks = block_rates(tail, algebra)
        self.g, up = passage_matrix(tail, blocks, algebra, region, walk), blocks[2]
        leaving = algebra.minus(plus(blocks[1], algebra.times(up, self.g)))
        self.stay = algebra.inverse(leaving)  # the time in a block before the one below is reached
        self.r = algebra.times(up, self.stay)
        self.trip = algebra.inverse(plus(leaving, algebra.minus(up)))  # the same, in it and all blocks above
        self.series = algebra.inverse(plus(algebra.unit(self.size), algebra.minus(self.r)))
        self.first: Matrix = []

    def exits(self, entry: Site) -> list[tuple[Site, Scalar]]:
        tail, i = self.tail, self.tail.index[entry]
        found = [(tail.shifted(self.sites[j], 0), self.g[i][j]) for j in sorted(tail.descents[i])]
        resets = [(m.target, self.trip[i][j] * self.algebra.of(m.rate)) for j, m in tail.resets]
        return found + [pair for pair in resets if pair[0] in tail.exits(entry)]

    @property
    def masses(self) -> list[Scalar]:
        """Of each site of a block, summed over the blocks."""
        return self.algebra.times(self.first, self.series)[0]

    def mean(self, local: Callable[[Site], Any], value: Callable[[Any, int], sp.Expr]) -> Scalar:
        """The blocks before the observable's last kink one by one, and the rest by Newton's series."""
        algebra, tail, edges = self.algebra, self.tail, list[sp.Expr]()
        far = [far_form(local(site), tail.side, edges) for site in self.sites]
        if not all(form.is_polynomial(LEVEL) for form in far if isinstance(form, sp.Expr)):
            raise NoAnswerError("the quantity is no polynomial in the gap")
        near = max([0, *(int(sp.floor(tail.side * (edge - tail.first) / tail.width)) + 1 for edge in edges)])
        if near > _MOST_BLOCKS:
            raise NoAnswerError(f"the quantity must compare the gap with numbers below {_MOST_BLOCKS:,}")
        total, weights = algebra.zero, self.first

        def column(block: int) -> sp.Matrix:
            return sp.Matrix([value(local(site), tail.shifted(site, block).level) for site in self.sites])

        for block in range(1, near + 1):
            total = total + algebra.dot(weights[0], list(map(algebra.of, column(block))))
            weights = algebra.times(weights, self.r)
        degree = max([0, *(sp.degree(form, LEVEL) for form in far if form.has(LEVEL))])
        values = [column(near + 1 + k) for k in range(degree + 1)]
        while values:
            weights = algebra.times(weights, self.series)
            total = total + algebra.dot(weights[0], list(map(algebra.of, values[0])))
            weights, values = algebra.times(weights, self.r), [b - a for a, b in itertools.pairwise(values)]
        return total

    def corrected(self, gains: dict[Jump, Scalar], speed: Scalar, offset: Matrix, last: Matrix) -> Scalar:
        """The tail's share of the mean of sum(rate gain f(target)) - speed f, where f(k) = G f(k - 1) + offset."""
        algebra, size, g, times = self.algebra, self.size, self.g, self.algebra.times
        terms = [(i, j, change, algebra.of(m.rate) * gains[m.jump]) for i, j, change, m in self.tail.hops]
        terms += [(i, i, 0, -speed) for i in range(size)]
        down, same, up = (
            algebra.assembled(size, size, ((i, j, term) for i, j, change, term in terms if change == k))
            for k in (-1, 0, 1)
        )
        above = plus(same, times(up, g))
        # S, the sum over k of f(k - 1) times the weights of block k, solves S = known + G S R.
        known = plus(times(last, self.first), times(offset, [self.masses], self.r))
        # Only the sites at which a block is entered, and those from which it is left upwards, take part.
        ends, tops = sorted(set().union(*self.tail.descents)), sorted({i for i, _, k, _ in self.tail.hops if k > 0})
        if ends and tops:
            part = algebra.stein(_part(known, ends, tops), _part(g, ends, ends), _part(self.r, tops, tops))
            known = plus(known, times(_part(g, range(size), ends), part, _part(self.r, tops, range(size))))
        weights = plus(down, times(above, g))
        constant = times([self.masses], plus(above, up), offset)[0][0]
        return constant + algebra.total(map(algebra.dot, known, transposed(weights)))


def _part(matrix: Matrix, rows: Sequence[int], columns: Sequence[int]) -> Matrix:
    return [[matrix[i][j] for j in columns] for i in rows]


class LevelLaw:
    """The ladder must have passed its `check`."""

    def __init__(self, ladder: Ladder, scalars: Scalars, region: Region) -> None:
        self.ladder, self.scalars = ladder, scalars
        self.algebra = algebra = Matrices(scalars)
        self.tails = {tail: TailLaw(tail, algebra, region, ladder.walk) for tail in ladder.tails}
        self.place = {site: i for i, site in enumerate(ladder.recurrent)}
        self.rates = {rate: scalars.of(rate) for rate in ladder.rates}
        self.entries: dict[Tail, list[tuple[int, int, Move]]] = {tail: [] for tail in ladder.tails}
        edges = []
        for site, i in self.place.items():
            for move in ladder.core[site]:
                ends = [(move.target, algebra.one)]
                if tail := ladder.tail_of(move.target):
                    self.entries[tail].append((i, tail.index[move.target], move))
                    ends = self.tails[tail].exits(move.target)
                edges += [Edge(i, self.place[end], self.rates[move.rate] * chance) for end, chance in ends]
        self.chain = Generator(scalars, len(self.place), edges)
        core = self.chain.weights[0]
        for tail, own in self.tails.items():
            inflow = ((0, j, core[i] * self.rates[move.rate]) for i, j, move in self.entries[tail])
            own.first = algebra.times(algebra.assembled(1, own.size, inflow), own.stay)
        scale = algebra.one / algebra.total([*core, *(mass for own in self.tails.values() for mass in own.masses)])
        self.weights = scaled([core], scale)[0]
        for own in self.tails.values():
            own.first = scaled(own.first, scale)

    def value(self, quantity: Quantity) -> Any:
        """An expression if the scalars are exact, and else a ball."""
        if quantity.need is not Need.FLUXES:
            return self.scalars.result(self.scalar(quantity))
        rates, of = self.ladder.sites.rates, (lambda x: x) if self.scalars.is_exact else self.scalars.of
        affinities = transition_affinities(rates, self.ladder.model.state)
        fluxes = {jump: self._flow({other: self.scalars.of(int(other == jump)) for other in rates}) for jump in rates}
        return sum(self.scalars.result(flux) * of(affinities[jump]) for jump, flux in fluxes.items())

    def scalar(self, quantity: Quantity) -> Any:
        if quantity.need not in Need.MEANS | Need.CUMULANTS:
            raise NoAnswerError(f"{quantity.kind} does not follow from the gap's stationary law")

        def mean(field: Field) -> Scalar:
            return self._flow(self._gains(field.moved)) if field.power else self.mean(field.factor)

        return Means(mean, self.scalars.root, self.ladder.model.clock == "discrete", spreading=self._spreading).of(
            quantity
        )

    def mean(self, observable: Any) -> Scalar:
        phases = {site.phase for sites in (self.place, *(tail.index for tail in self.tails)) for site in sites}
        forms = {phase: self.ladder.sites.local(observable, phase) for phase in phases}

        def value(form: Any, level: int) -> sp.Expr:
            found = form.xreplace({LEVEL: sp.Integer(level)})
            if not isinstance(form, sp.Expr):
                return sp.Integer(bool(found))
            if found.has(sp.nan, sp.zoo, sp.I):
                raise NoAnswerError(f"{to_text(observable)} has no real value where {self.ladder.name} is {level}")
            return found

        far = [own.mean(lambda site: forms[site.phase], value) for own in self.tails.values()]
        near = [self.scalars.of(value(forms[site.phase], site.level)) for site in self.place]
        return self.algebra.dot(self.weights, near) + self.algebra.total(far)

    def _gains(self, observable: sp.Expr) -> dict[Jump, Scalar]:
        sites = self.ladder.sites
        form = linear_form(observable, self.ladder.model.state)
        gains = {jump: sp.sympify(dot(form[0], jump.moves)) for jump in sites.rates} if form else {}
        if form and not sp.Tuple(*gains.values()).has(*self.ladder.model.state):
            return {jump: self.scalars.of(gain.xreplace(sites.values)) for jump, gain in gains.items()}
        self.mean(observable)  # refuses unless it settles, and then nothing of it accumulates
        return dict.fromkeys(sites.rates, self.algebra.zero)

    def _drift(self, moves: list[Move], gains: dict[Jump, Scalar]) -> Scalar:
        return self.algebra.total(self.rates[move.rate] * gains[move.jump] for move in moves)

    def _flow(self, gains: dict[Jump, Scalar]) -> Scalar:
        """The stationary mean of the sum of rate times gain."""
        total = self.algebra.dot(self.weights, [self._drift(self.ladder.core[site], gains) for site in self.place])
        for tail, own in self.tails.items():
            total = total + self.algebra.dot(own.masses, [self._drift(tail.moves[site], gains) for site in own.sites])
        return total

    def _spreading(self, observable: sp.Expr) -> Scalar:
        """Half the growth rate of the variance, from the f that makes observable + f - speed t a martingale."""
        algebra, ladder, gains = self.algebra, self.ladder, self._gains(observable)
        if any(tail.resets for tail in self.tails):
            self.mean(observable)  # the trips below know nothing of resets, so only what settles is answered
            return algebra.zero
        speed = self._flow(gains)
        excess = [self._drift(ladder.core[site], gains) - speed for site in self.place]
        offsets = {}  # what a trip to the block below gains
        for tail, own in self.tails.items():
            offsets[tail] = algebra.times(own.trip, [[self._drift(tail.moves[s], gains) - speed] for s in own.sites])
            for i, j, move in self.entries[tail]:
                excess[i] = excess[i] + self.rates[move.rate] * offsets[tail][j][0]
        f = dict(zip(self.place, self.chain.poisson(excess), strict=True))
        total = self._flow({jump: gain * gain for jump, gain in gains.items()}) / 2
        for tail, own in self.tails.items():
            last = [[f.get(tail.shifted(site, 0), algebra.zero)] for site in own.sites]
            total = total + own.corrected(gains, speed, offsets[tail], last)
            f |= zip(own.sites, transposed(plus(algebra.times(own.g, last), offsets[tail]))[0], strict=True)
        for site, weight in zip(self.place, self.weights, strict=True):
            ahead = algebra.total(self.rates[m.rate] * gains[m.jump] * f[m.target] for m in ladder.core[site])
            total = total + weight * (ahead - speed * f[site])
        return total
