"""Each quantity as its value in the long run, plus integrals against the density of the paths still under way.

By Dynkin's formula: a solution of the steady backward equation accounts for all that the walls have absorbed.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from ...algebra import TIME, Formula, Region, collected, substitute, to_text
from ...continuum import REGION, START, X, in_order, order
from ...errors import NoAnswerError
from ...language import input_limits
from ...model import STOPPED_KINDS, Field, Means, Quantity, linear_form
from . import images
from .backward import LENGTH, ONE, Terms, combined, exit_moment, stationary, stationary_mean, written
from .line import ABSORBS, Coordinate, Terminal
from .span import Enclosure, Target, resting, stopped_ends

MOST_PASSAGE_ORDER = 8


class Branch(NamedTuple):
    """A function that is `terms` between two distances, and 0 elsewhere."""

    low: sp.Expr
    high: sp.Expr
    terms: Terms


class Transient(NamedTuple):
    """What decays between two walls: the integral of `pieces` against the density, or else the density at `place`."""

    pieces: tuple[Branch, ...] = ()
    place: sp.Expr | None = None
    is_rate: bool = False  # its derivative in time


class Series(NamedTuple):
    """An expression in t, the span's symbols and the names of some transients."""

    expression: sp.Expr
    span: Enclosure | None = None
    transients: tuple[tuple[sp.Symbol, Transient], ...] = ()

    def formula(self, standing_for: sp.Expr | None = None) -> Formula:
        """With each transient replaced by 0, or by an unknown multiple of `standing_for`."""
        gone = {
            n: sp.S.Zero if standing_for is None else sp.Dummy(real=True) * standing_for for n, _ in self.transients
        }
        return Formula.of(substitute(self.expression, gone), self.span.values if self.span else ())


def series_of(line: Coordinate, quantity: Quantity, region: Region) -> Series:
    if quantity.kind in STOPPED_KINDS:
        return _stopped(line, quantity, region)
    if resting(line, region):
        return Series(_at_rest(line, quantity, region))
    return Averages(line, line.ends, region).of(quantity)


def _observable(line: Coordinate, expression: sp.Expr) -> sp.Expr:
    if (own := line.projected(expression)) is None:
        raise NoAnswerError(f"{to_text(expression)} depends on more than {to_text(line.height)}")
    return own.xreplace(line.setting.known)


def _at_rest(line: Coordinate, quantity: Quantity, region: Region) -> sp.Expr:
    if quantity.kind == "density":
        raise NoAnswerError("the start is already absorbed, so there is no density")

    def mean(one: Field) -> sp.Expr:
        if one.is_condition:
            return sp.Integer(Target(one.factor, line, region).holds(line.start))
        return sp.S.Zero if one.power else _observable(line, one.factor).xreplace({line.y: line.start})

    return Means(mean, lambda _: sp.S.Zero, False).of(quantity)


def _stopped(line: Coordinate, quantity: Quantity, region: Region) -> Series:
    is_hit, (first, second) = quantity.kind == "hit", quantity.arguments
    goal, rival = (Target(one, line, region, target=True) for one in (first, second if is_hit else sp.false))
    never = Series(sp.S.Zero if is_hit else TIME**second)

    def counts(place: sp.Expr) -> bool:
        return goal.holds(place) and not rival.holds(place)

    if counts(line.start):
        return Series(sp.S.One if is_hit else sp.S.Zero**second)
    if rival.holds(line.start) or resting(line, region):
        return never
    ends = stopped_ends(line, goal, rival, region)
    if not any(end.kind == ABSORBS and counts(end.level) for end in ends.values()):
        return never
    averages = Averages(line, ends, region)
    counted = tuple(end.kind == ABSORBS and counts(end.level) for end in averages.span.ends)
    return averages.series(averages.hit(counted) if is_hit else averages.passage(counted, int(second)))


class Averages:
    def __init__(self, line: Coordinate, ends: dict[int, Terminal], region: Region) -> None:
        self.line, self.span, self.region = line, Enclosure.of(line, ends), region
        self.far = LENGTH if len(ends) == 2 else sp.oo
        self.transients: dict[sp.Symbol, Transient] = {}

    def series(self, expression: sp.Expr) -> Series:
        return Series(expression, self.span, tuple(pair for pair in self.transients.items() if expression.has(pair[0])))

    def _named(self, transient: Transient) -> sp.Symbol:
        self.transients[name := sp.Dummy(real=True)] = transient
        return name

    def _living(self, *pieces: Branch) -> sp.Expr:
        """The integral against the density: in closed form beside one wall, and as a name between two."""
        pieces = tuple(piece for piece in pieces if piece.terms)
        if pieces and self.far == LENGTH:
            return self._named(Transient(pieces))
        parts = (
            sign * c * substitute(images.above(ABSORBS, self.span.shape.drifting, *term), {images.LOWER: edge})
            for low, high, terms in pieces
            for term, c in terms.items()
            for sign, edge in ((1, low), (-1, high))
            if edge != sp.oo
        )
        return sp.Add(*parts)

    def _tidy(self, expression: sp.Expr) -> sp.Expr:
        return expression if self.far == LENGTH else images.with_small_tails(expression)

    def hit(self, counted: tuple[bool, ...]) -> sp.Expr:
        chance = exit_moment(self.span.shape, counted, 0)
        return self._tidy(written(chance, START) - self._living(Branch(sp.S.Zero, self.far, chance)))

    def passage(self, counted: tuple[bool, ...], k: int) -> sp.Expr:
        """The paths that have not ended on a counted wall give t**k, and the others T**k."""
        if k > MOST_PASSAGE_ORDER:
            raise NoAnswerError(f"the continuum's moments of a passage time go up to order {MOST_PASSAGE_ORDER}")
        moments = [exit_moment(self.span.shape, counted, j) for j in range(k + 1)]
        to_come = (
            math.comb(k, j) * TIME ** (k - j) * self._living(Branch(sp.S.Zero, self.far, moments[j]))
            for j in range(1, k + 1)
        )
        missing = written(combined((1, ONE), (-1, moments[0])), START)
        return self._tidy(written(moments[k], START) + TIME**k * missing - sp.Add(*to_come))

    def of(self, quantity: Quantity) -> Series:
        if quantity.kind == "density":
            return self.series(self._density(*quantity.arguments))

        def spreading(a: sp.Expr) -> sp.Expr:
            return self._rate(means.raw_covariance(Field(a), Field(a))) / 2

        means = Means(self._mean, sp.sqrt, False, spreading=spreading)
        return self.series(means.of(quantity))

    def _rate(self, expression: sp.Expr) -> sp.Expr:
        inner = [(expression.diff(name), one) for name, one in self.transients.items() if expression.has(name)]
        return expression.diff(TIME) + sp.Add(
            *(slope * self._named(one._replace(is_rate=True)) for slope, one in inner)
        )

    def _mean(self, one: Field) -> sp.Expr:
        if one.is_condition:
            return self._chance(Target(one.factor, self.line, self.region))
        if one.power:
            return self._rate(self._mean(Field(one.moved)))
        span = self.span
        function = _observable(self.line, one.factor).xreplace({self.line.y: span.ends[0].level + span.side * X})
        if (polynomial := function.as_poly(X)) is None:
            raise NoAnswerError(f"{to_text(one.factor)} is not a polynomial in the variables")
        input_limits.at_most(input_limits.MOMENT_ORDER, max(polynomial.degree(), 0), "the order of a moment")
        terms = combined((1, {(m, 0): c for (m,), c in polynomial.terms()}))
        return self._with_walls(
            [Branch(sp.S.Zero, self.far, terms)], [written(terms, at) for at in (sp.S.Zero, LENGTH)]
        )

    def _with_walls(self, pieces: list[Branch], on_walls: list[sp.Expr]) -> sp.Expr:
        """The mean of a function that is the sum of the pieces inside, and has these values on the walls."""
        shape = self.span.shape
        if ABSORBS in shape.kinds:
            walls = [index for index, kind in enumerate(shape.kinds) if kind == ABSORBS]
            late = combined(*((on_walls[i], exit_moment(shape, (i == 0, i == 1), 0)) for i in walls))
        else:
            late = combined(*((stationary_mean(shape, terms, low, high), ONE) for low, high, terms in pieces))
        whole = [(1, piece.terms) for piece in pieces if piece[:2] == (0, self.far)]
        rest = [piece for piece in pieces if piece[:2] != (0, self.far)]
        return written(late, START) + self._living(Branch(sp.S.Zero, self.far, combined(*whole, (-1, late))), *rest)

    def _is_inside(self, level: sp.Expr) -> int:
        """1 between the walls, 0 on one, and -1 behind one."""
        walls = zip(self.span.ends, (self.span.side, -self.span.side), strict=False)
        return min(side * order(level, end.level, self.region) for end, side in walls)

    def _chance(self, condition: Target) -> sp.Expr:
        span = self.span
        atoms = [end.level for end in span.ends if end.kind == ABSORBS and max(map(abs, self.line.hops)) == 1]
        if any(all(order(site, atom, self.region) for atom in atoms) for site in condition.sites):
            raise NoAnswerError("a single site has no probability in the continuum. Ask for density(A, value)")
        edges = in_order({edge for edge in condition.edges if self._is_inside(edge) > 0}, span.side, self.region)
        levels = [span.ends[0].level, *edges]
        stretches = zip(levels, pairwise([*map(span.distance, levels), self.far]), strict=True)
        pieces = [Branch(low, high, ONE) for level, (low, high) in stretches if condition.holds(level, span.side)]
        on_walls = [sp.Integer(condition.holds(end.level)) for end in span.ends]
        found = self._with_walls(pieces, on_walls)
        return self._tidy(found) if on_walls[0] else found

    def _density(self, observable: sp.Expr, value: sp.Expr) -> sp.Expr:
        """That of the paths still under way. What a wall has absorbed is a point mass beside it."""
        form = linear_form(_observable(self.line, observable), [self.line.y])
        if form is None or not (sign := order(form[0][0], sp.S.Zero, self.region)):
            raise NoAnswerError(f"{to_text(observable)} is not linear in {to_text(self.line.height)}")
        level, shape = (value - form[1]) / form[0][0], self.span.shape
        on_absorbing = any(end.kind == ABSORBS and not order(level, end.level, self.region) for end in self.span.ends)
        if self._is_inside(level) < 0 or on_absorbing:
            return sp.S.Zero
        place = collected(self.span.distance(level), REGION)
        if self.far == LENGTH:
            late = sp.S.Zero if ABSORBS in shape.kinds else written(stationary(shape), place)
            return (late + self._named(Transient(place=place))) / (sign * form[0][0])
        return substitute(images.density(ABSORBS, shape.drifting), {X: place}) / (sign * form[0][0])
