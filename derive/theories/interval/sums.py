"""Balls for what decays between two walls, by images or by eigenfunctions. Each holds its own remainder."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from ...algebra import TIME, Ball, Formula, enclose, integer_power, is_zero, sign_of, substitute, tighten
from ...continuum import DIFFUSION, DRIFT, START, X
from ...errors import LimitError, NoAnswerError
from . import images
from .averages import Series, Transient
from .backward import LENGTH, written
from .line import ABSORBS, REFLECTS
from .span import Enclosure

_MOST_MODES = 20_000
_MOST_WORK = 1 << 23  # modes times bits
_NEWTON_STEPS = 200


class _Term(NamedTuple):
    """weight * x**power * exp(-decay*v*x/D), between two distances."""

    weight: Ball
    power: int
    decay: int
    low: Ball
    high: Ball


def series_ball(series: Series, time: sp.Expr, bits: int) -> Ball:
    """The value at a time above 0, at the current precision. The first images serve if they prove `bits` of it."""
    if odd := {name: sp.S.Zero for name, one in series.transients if series.span and _is_odd(one, series.span)}:
        rest = tuple(pair for pair in series.transients if pair[0] not in odd)
        series = Series(substitute(series.expression, odd), series.span, rest)
    if series.span is None or not series.transients:
        return enclose(series.expression, {**dict(series.span.values if series.span else ()), TIME: time})
    box, meanings = _Box(series.span, time), {**dict(series.span.values), TIME: time}
    stray = box.stray()
    if stray < arb(2) ** -bits and all(one.place is None and not one.is_rate for _, one in series.transients):
        ball = enclose(
            series.expression, meanings, {name: box.by_images(one, stray) for name, one in series.transients}
        )
        # Where rounding is the larger error, more precision is the remedy.
        if ball.rel_accuracy_bits() >= bits or stray < arb(2) ** -ctx.prec:
            return ball
    modes = list(box.modes(count := box.modes_needed()))
    return enclose(series.expression, meanings, {n: box.by_modes(one, modes, count) for n, one in series.transients})


def _is_odd(one: Transient, span: Enclosure) -> bool:
    """Whether symmetry about the middle makes it zero, which no ball could show."""
    kinds, drifting = span.shape
    if drifting or len(set(kinds)) > 1 or [piece[:2] for piece in one.pieces] != [(0, LENGTH)]:
        return False
    terms = one.pieces[0].terms
    misses = (2 * START - LENGTH, written(terms) + written(terms, LENGTH - X))
    return all(is_zero(substitute(miss, dict(span.values))) for miss in misses)


def initial_value(series: Series) -> sp.Expr:
    """The limit as t goes to 0, for transients that are no rates."""
    assert series.span is not None
    values = dict(series.span.values)

    def side(a: sp.Expr, b: sp.Expr) -> int:
        gap = substitute(a - b, values)
        return 0 if is_zero(gap) else int(sign_of(gap) or 0)

    def at_start(one: Transient) -> sp.Expr:
        if one.place is not None:  # the stationary part is no part of the start
            rest = sp.solve(series.expression, series.transients[0][0])[0]
            return rest if side(one.place, START) else sp.oo
        shares = (
            (sp.Rational((low == 0 or side(START, low)) + (high == LENGTH or side(high, START)), 2), terms)
            for low, high, terms in one.pieces
        )
        return sp.Add(*(share * written(terms, START) for share, terms in shares))

    first = {name: at_start(one) for name, one in series.transients}
    return (
        sp.oo
        if sp.oo in first.values()
        else substitute(substitute(series.expression, first), {**values, TIME: sp.S.Zero})
    )


class _Box:
    def __init__(self, span: Enclosure, time: sp.Expr) -> None:
        self.shape, self.values = span.shape, dict(span.values)
        self.start, self.v, self.D, self.L = (self._ball(name) for name in (START, DRIFT, DIFFUSION, LENGTH))
        self.t, self.a = enclose(time), self.v / (2 * self.D)  # exp(a x) removes the drift
        # The logarithm of the largest value of the factor that removes the drift.
        self._gain = (self.a * (self.L - self.start)).max(-self.a * self.start) - self.D * self.a * self.a * self.t
        self._damping = self.D * self.t * (arb.pi() / self.L) ** 2  # mode n decays by exp(-this * n**2) at least

    def _ball(self, expression: sp.Expr) -> Ball:
        return enclose(expression, self.values)

    def _terms(self, one: Transient) -> list[_Term]:
        return [
            _Term(self._ball(weight), *term, self._ball(low), self._ball(high))
            for low, high, terms in one.pieces
            for term, weight in terms.items()
        ]

    def _ceiling(self, terms: list[_Term]) -> Ball:
        """No value of the function is larger."""
        growth = (-2 * self.a * self.L).exp().max(arb(1))
        return sum((abs(one.weight) * self.L**one.power * growth**one.decay for one in terms), arb(0))

    def stray(self) -> Ball:
        """A bound on the chance that the free path meets one wall, and then comes back by the whole length.

        The noise must fall by d and then rise by l, each less the drift's share. The time for that has the Laplace
        transform exp(-q d)/cosh(q l), and Chernoff's bound gives 2 exp(-(d + l)**2/(4 D t)).
        """
        carried = abs(self.v) * self.t
        if not carried < self.L:
            return arb(1)
        ways = ((gap - carried).max(arb(0)) + self.L - carried for gap in (self.start, self.L - self.start))
        return sum((2 * (-way * way / (4 * self.D * self.t)).exp() for way in ways), arb(0))

    def by_images(self, one: Transient, stray: Ball) -> Ball:
        """Path by path, two walls give what each gives alone, less the free motion, unless the path strays."""
        terms, (near, far) = self._terms(one), self.shape.kinds
        mirrored = [
            _Term(
                weight * math.comb(m, k) * (-1) ** k * self.L ** (m - k) * (-2 * j * self.a * self.L).exp(),
                *(k, j, self.L - high, self.L - low),
            )
            for weight, m, j, low, high in terms
            for k in range(m + 1)
        ]
        total = self._beside(near, terms, self.start, self.v) - self._beside(None, terms, self.start, self.v)
        total += self._beside(far, mirrored, self.L - self.start, -self.v)
        return total + arb(0, (4 * stray * self._ceiling(terms)).abs_upper())

    def _beside(self, kind: str | None, terms: list[_Term], start: Ball, drift: Ball) -> Ball:
        balls, total = {START: start, DRIFT: drift, DIFFUSION: self.D, TIME: self.t}, arb(0)
        for weight, power, decay, *edges in terms:
            tail = images.above(kind, self.shape.drifting, power, decay)
            low, high = (enclose(tail, None, {**balls, images.LOWER: edge}) for edge in edges)
            total += weight * (low - high)
        return total

    def modes_needed(self) -> int:
        count = float(((self._gain.max(arb(0)) + ctx.prec * math.log(2)) / self._damping).sqrt().upper()) + 2
        if not (count < _MOST_MODES and count * ctx.prec < _MOST_WORK):
            raise LimitError(
                "neither the images nor the eigenfunctions prove these digits within the limit on work: the value "
                "may be zero or tiny, or the time too short. Ask for a later time, or use `hopdrift solve`"
            )
        return int(count)

    def modes(self, count: int) -> Iterator[tuple[Any, Ball]]:
        """k and the phase of each sin(k x + phase) that decays, below `count`. None stands for the mode x itself."""
        mixed, b = self.shape.kinds == (ABSORBS, REFLECTS), self.a * self.L
        if mixed:
            is_linear = is_zero(substitute(DRIFT * LENGTH - 2 * DIFFUSION, self.values))
            yield None if is_linear else _lowest_root(b) / self.L, arb(0)
        for n in range(1, count):
            k = (_higher_root(b, n) if mixed else n * arb.pi()) / self.L
            yield acb(k), arb.pi() / 2 - (self.a / k).atan() if self.shape.kinds[0] == REFLECTS else arb(0)

    def by_modes(self, one: Transient, modes: list[tuple[Any, Ball]], count: int) -> Ball:
        terms, total, a, i = self._terms(one), acb(0), self.a, acb(0, 1)
        place = None if one.place is None else self._ball(one.place)

        def weighed(rate: Any, power: int = 0) -> Any:
            """The transient's function, applied to x**power * exp(rate x)."""
            if place is not None:
                return integer_power(place, power) * (rate * place).exp()
            return sum((w * _integral(m + power, rate - 2 * j * a, low, high) for w, m, j, low, high in terms), acb(0))

        for k, phase in modes:
            if k is None:
                share, decay = self.start * weighed(acb(a), 1) * 3 / self.L**3, self.D * a * a
            else:
                norm = self.L / 2 - ((2 * (k * self.L + phase)).sin() - (2 * phase).sin()) / (4 * k)
                up, down = ((side * i * phase).exp() * weighed(a + side * i * k) for side in (1, -1))
                share, decay = (k * self.start + phase).sin() * (up - down) / (2 * i * norm), self.D * (a * a + k * k)
            total += share * (-a * self.start - decay * self.t).exp() * (-decay if one.is_rate else 1)
        # From n = 1 on, k >= n pi/L, so a mode's norm is above L/3. A rate uses r exp(-r t) <= exp(-0.9 r t) 4/t.
        slower = arb(9) / 10 if one.is_rate else arb(1)
        damping, gain = self._damping * slower, self._gain + (1 - slower) * self.D * a * a * self.t
        rest = 3 * (gain - damping * count**2).exp() / -(-2 * damping * count).expm1()
        size = (self._ceiling(terms) if place is None else 1 / self.L) * (4 / self.t if one.is_rate else 1)
        return total.real + arb(0, (rest * size).abs_upper())


def _integral(power: int, rate: Any, low: Ball, high: Ball) -> Any:
    """Of x**power * exp(rate x), by parts."""
    ends = [(rate * x).exp() for x in (low, high)]
    total = (ends[1] - ends[0]) / rate
    for m in range(1, power + 1):
        ends = [ends[0] * low, ends[1] * high]
        total = (ends[1] - ends[0] - m * total) / rate
    return total


def _higher_root(b: Ball, n: int) -> Ball:
    """The root of z cot z = b between n pi and (n + 1) pi. Above pi, the slope of `miss` exceeds 1/2."""
    centre = (n + arb(0.5)) * arb.pi()
    z = centre.mid()
    for _ in range(_NEWTON_STEPS):
        miss = z - centre + (b / z).atan()
        if abs(miss.mid()) < 16 * miss.rad():
            break
        z = (z - miss / (1 - b / (z * z + b * b))).mid()
    return z + arb(0, 2 * (z - centre + (b / z).atan()).abs_upper()) if z > 3 else arb("nan")


def _lowest_root(b: Ball) -> Any:
    """The root of z cot z = b with w = z**2 below pi**2. It is imaginary for b > 1.

    The left side falls and is concave in w, so Newton's method comes in from the right. A change of sign proves it.
    """

    def left(w: Ball) -> Ball:
        z = abs(w).sqrt()
        return z * (z.cot() if w > 0 else z.coth())

    w = (3 * (1 - b)).min((arb.pi() - 1 / (2 + abs(b))) ** 2).mid()
    width = arb(2) ** (20 - ctx.prec) * (1 + b * b)
    for _ in range(_NEWTON_STEPS):
        value = left(w)
        step = (value - b) * 2 * w / (value - value * value - w)
        w = (w - step).mid()
        if not abs(step) > width / 16:
            break
    proved = left(w - width) > b > left(w + width) and w + width < arb.pi() ** 2
    w += arb(0, width.upper())
    return acb("nan") if not proved else acb(w.sqrt()) if w > 0 else acb(0, (-w).sqrt())


def series_value(series: Series, t: Fraction | float, bits: int) -> Ball | Formula:
    """The series at finite times, and its closed form at t = inf."""
    if t == math.inf:
        return series.formula()
    if t:
        return tighten(partial(series_ball, series, sp.Rational(*t.as_integer_ratio()), bits), bits, 1 << 17)
    if any(transient.is_rate for _, transient in series.transients):
        raise NoAnswerError("between two walls, a rate of change is derived for times above 0 only")
    return Formula(initial_value(series))
