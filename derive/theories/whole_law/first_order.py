"""Guesses from the generating function of one count whose rates are linear in it, with at most two phases beside it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import product

import sympy as sp

from ...algebra import (
    TIME,
    Gamma,
    Indicator,
    Polytope,
    SumOver,
    besseli,
    binomial,
    branches,
    collected,
    factorial,
    hyp1f1,
    linear_parts,
    resolved,
    substitute,
)
from ...errors import OtherKindError
from ...laws import States
from ...model import linear_form
from .guess import Guess, ends

Z = sp.Dummy("z", real=True)
_MOST_FACTORS = 3  # a value at k takes k**(factors - 1) terms
_OTHER = "its generating function is no product of powers"


@dataclass(frozen=True)
class PowerProduct:
    """exp(rate w) times the product of (1 - m w)**powers[m], where w = z - 1. For m = oo that factor is w."""

    rate: sp.Expr = sp.S.Zero
    powers: dict[sp.Expr, sp.Expr] = field(default_factory=dict)

    @staticmethod
    def with_slope(slope: sp.Expr) -> "PowerProduct":
        """From its logarithmic derivative, which must have simple poles and be bounded far out."""
        top, bottom = sp.fraction(sp.cancel(slope))
        rate, rest = sp.div(top, bottom, Z)
        if (parts := linear_parts(sp.factor(bottom), Z)) is None or rate.has(Z) or any(n > 1 for _, n in parts[1]):
            raise OtherKindError(_OTHER)
        found = PowerProduct(sp.factor(rate))
        for offset, _ in parts[1]:
            found = found.times(_scale(offset), (rest / bottom.diff(Z)).xreplace({Z: -offset}))
        return found

    def times(self, m: sp.Expr, power: sp.Expr) -> "PowerProduct":
        m = m if m == sp.oo else collected(m)
        powers = self.powers | {m: sp.expand(collected(self.powers.get(m, 0) + power))}
        return replace(self, powers={key: value for key, value in powers.items() if key != 0 and value != 0})

    @property
    def value(self) -> sp.Expr:
        return sp.exp(self.rate * (Z - 1)) * sp.Mul(
            *((1 + sp.factor(m) * (1 - Z)) ** p for m, p in self.powers.items())
        )

    def coefficient(self, k: sp.Expr, cell: Polytope) -> sp.Expr:
        """Of z**k, for k >= 0. Each factor has a binomial or an exponential series, and their product a convolution."""

        def term(m: sp.Expr, p: sp.Expr, n: sp.Expr) -> sp.Expr:
            if m == -1:
                return Indicator(sp.Eq(n, p))
            if cell.sign(p, strict=False) == 1:
                return binomial(p, n) * sp.factor(1 + m) ** (p - n) * sp.factor(-m) ** n
            return binomial(n - p - 1, n) * sp.factor(1 + m) ** p * sp.factor(m / (1 + m)) ** n

        if sp.oo in self.powers:
            raise OtherKindError(_OTHER)
        series: list[Callable[[sp.Expr], sp.Expr]] = [partial(term, m, p) for m, p in self.powers.items()]
        series += [lambda n: sp.exp(-self.rate) * self.rate**n / factorial(n)] * (self.rate != 0)
        if len(series) > _MOST_FACTORS:
            raise OtherKindError("its law is a convolution of too many parts")
        indices = [k, *(sp.Dummy("j", real=True) for _ in series[1:])]
        found = series.pop()(indices[-1]) if series else Indicator(sp.Eq(k, 0))
        for own, outer, inner in reversed(list(zip(series, indices[:-1], indices[1:], strict=True))):
            found = SumOver(own(outer - inner) * found, inner, 0, outer)
        return found


def _scale(offset: sp.Expr) -> sp.Expr:
    """The m for which z + offset is a multiple of 1 - m w."""
    return sp.oo if collected(1 + offset) == 0 else -1 / (1 + offset)


def _equations(domain: States, n: sp.Symbol, phases: list[dict[sp.Symbol, sp.Expr]]) -> tuple[sp.Matrix, sp.Matrix]:
    """A and B in dG/dt = A G + B dG/dz, with a row for each phase. The rates are taken as they are far from 0."""
    process, size = domain.process, len(phases)
    a, b, far = sp.zeros(size), sp.zeros(size), domain.base.where(n - 100)
    assert far is not None
    cell = replace(far, region=far.region.narrowed(Z, 1 - Z))
    for (source, phase), move in product(enumerate(phases), process.moves):
        steps = dict(zip(process.state, substitute(sp.Tuple(*move.step), phase), strict=True))
        after = {s: value + steps[s] for s, value in phase.items()}
        for row, gain in (
            (source, sp.S.NegativeOne),
            *((i, Z ** steps[n]) for i, own in enumerate(phases) if own == after),
        ):
            flow = substitute(move.summed(Indicator(move.allowed) * move.rate * gain), phase)
            (_, value), *_ = sorted(branches(cell, partial(resolved, flow)), key=lambda case: case[1] == 0)
            if (
                steps[n].has(n)
                or (form := linear_form(sp.together(value), [n]) if value.has(n) else ((0,), value)) is None
            ):
                raise OtherKindError("its rates are not linear")
            a[row, source], b[row, source] = a[row, source] + form[1], b[row, source] + Z * form[0][0]
    return a.applyfunc(sp.factor), b.applyfunc(sp.factor)


def _count_and_phases(domain: States) -> Iterator[tuple[sp.Symbol, list[dict[sp.Symbol, sp.Expr]]]]:
    state = domain.process.state
    for n in state if len(state) <= 2 else ():
        spans = {s: ends(domain, s) for s in state if s != n}
        if ends(domain, n)[0] == 0 and all(high - low == 1 for low, high in spans.values()):
            yield n, [{s: end} for s, span in spans.items() for end in span] or [{}]


def _in_phase(phase: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    return Indicator(sp.And(*map(sp.Eq, phase, phase.values())))


def at_rest(domain: States) -> Iterator[Guess]:
    """Where B is singular, the second phase's function is a rational multiple of the first's."""
    for n, phases in _count_and_phases(domain):
        a, b = _equations(domain, n, phases)
        shares = sp.Matrix([1])
        if len(phases) == 2 and sp.cancel(b.det()) != 0:
            yield from _switching(domain, n, phases, a, b)
            continue
        if b.is_zero_matrix:
            continue
        if len(phases) == 2:
            tie = b.T.nullspace(simplify=sp.cancel)[0].T * a
            shares = sp.Matrix([tie[1], -tie[0]]).applyfunc(sp.factor)
        for row in (row for row in range(len(shares)) if sp.cancel((b * shares)[row]) != 0):
            shares = (shares / next(share for share in shares if share != 0)).applyfunc(sp.factor)
            common = PowerProduct.with_slope(-(a * shares + b * shares.diff(Z))[row] / (b * shares)[row])
            terms = []
            for phase, share in zip(phases, shares, strict=True):
                if (parts := linear_parts(share, Z)) is None:
                    raise OtherKindError(_OTHER)
                own = reduce(lambda found, part: found.times(_scale(part[0]), part[1]), parts[1], common)
                # The value at z = 0 is left out, but for the share that the phase has of it.
                level = sp.Mul(*(sp.factor(1 + m) ** -power for m, power in common.powers.items() if m != -1))
                scale = sp.factor(share.xreplace({Z: 1}))
                terms.append(_in_phase(phase) * scale * sp.powsimp(level * own.coefficient(n, domain.base)))
            if not (law := sp.Add(*terms)).has(SumOver):
                yield Guess("its generating function", law)
            elif len(phases) == 1:  # a convolution is proved far sooner through its generating function
                law = Indicator(n >= 0) * common.coefficient(n, domain.base)
                yield Guess("its generating function", law, generating=sp.Lambda(Z, common.value))
            break


def _switching(
    domain: States, n: sp.Symbol, phases: list[dict[sp.Symbol, sp.Expr]], a: sp.Matrix, b: sp.Matrix
) -> Iterator[Guess]:
    """Units decay alike in both phases, and one phase makes them: Peccoud and Ycart's confluent hypergeometric law.

    The k-th factorial moments obey (k decay - switches) m(k) = k gains m(k - 1), which has rank one.
    """
    decay, gains, switches = sp.cancel(b[0, 0] / (1 - Z)), a.diff(Z).applyfunc(sp.cancel), a.xreplace({Z: 1})
    making = [i for i in range(2) if gains[i, i] != 0]
    if sp.Tuple(decay, gains).has(Z) or len(making) != 1 or not gains.is_diagonal():
        return
    on, scale = making[0], sp.factor(gains[making[0], making[0]] / decay)
    first, both = sp.factor(switches[on, 1 - on] / decay), sp.factor((switches[0, 1] + switches[1, 0]) / decay)
    terms = []
    for i, phase in enumerate(phases):
        upper, share = (first + 1, first) if i == on else (first, both - first)
        moment = (
            sp.factor(share / both) * scale**n * Gamma(upper + n) / Gamma(upper) * Gamma(both + 1) / Gamma(both + 1 + n)
        )
        terms.append(_in_phase(phase) * moment / factorial(n) * hyp1f1(upper + n, both + 1 + n, -scale))
    yield Guess("its factorial moments", sp.Add(*terms), "confluent hypergeometric")


def by_characteristics(domain: States) -> Iterator[Guess]:
    """G = psi**start H(z)/H(psi), where H solves the equation at rest, and psi flows from z with the velocity B."""
    for n, phases in _count_and_phases(domain):
        if len(phases) > 1 or not domain.base.implies(start := domain.process.start[0]):
            return
        (a,), (b,) = _equations(domain, n, phases)
        if (flow := linear_form(sp.cancel(b / (Z - 1)), [Z])) is None or a.has(TIME) or b.has(TIME):
            return
        # In w the flow is dw/dt = growth w + bend w**2, so that w becomes w E/(1 - K w).
        (bend,), growth = flow[0], sp.factor(flow[0][0] + flow[1])
        e = sp.Dummy(positive=True) if growth != 0 else sp.S.One
        k = bend * (TIME if growth == 0 else (e - 1) / growth)
        rest = PowerProduct.with_slope(-a / b) if b != 0 else PowerProduct()
        rate = sp.cancel(a / (Z - 1)) * TIME if b == 0 else rest.rate * (1 - e)
        if rate.has(Z) or (rest.rate != 0 and bend != 0):
            return
        found = PowerProduct(rate).times(k - e, start).times(k, -start)
        for m, power in rest.powers.items():
            found = (found if m == sp.oo else found.times(m, power).times(k + m * e, -power)).times(k, power)
        parts = sp.Tuple(Indicator(n >= 0) * found.coefficient(n, domain.base), found.value)
        law, function = substitute(parts, {e: sp.exp(growth * TIME)} if growth != 0 else {})
        yield Guess("its generating function", law, generating=sp.Lambda(Z, function))


def by_images(domain: States) -> Iterator[Guess]:
    """A walk at constant rates has Bessel functions. A wall below adds an image, and a line of sources behind it."""
    process, rates = domain.process, {1: sp.S.Zero, -1: sp.S.Zero}
    for move in process.moves:
        if move.step not in ((1,), (-1,)) or move.rate.has(*process.state, TIME) or move.jump.span:
            return
        rates[move.step[0]] += move.rate
    (x,), (start,), (up, down), j = process.state, process.start, rates.values(), sp.Dummy("j", real=True)
    if 0 in (up, down) or process.is_discrete:
        return
    (low, high), side = ends(domain, x), 1
    if (high - low).is_finite:
        return
    if high.is_finite:
        low, side, up, down = -high, -1, down, up
    ratio, width, decay = sp.factor(up / down), 2 * sp.sqrt(up * down) * TIME, sp.exp(-(up + down) * TIME)
    moved = side * (x - start)
    direct = ratio ** (moved / 2) * besseli(moved, width)
    if not low.is_finite:
        yield Guess("Fourier's series", decay * direct, "Skellam's law, in Bessel functions")
        return
    mirrored = side * (x + start) - 2 * low + 1
    sources = (1 - ratio) * ratio ** (side * x - low) * SumOver(ratio ** (-j / 2) * besseli(j, width), j, mirrored + 1)
    image = ratio ** ((moved - 1) / 2) * besseli(mirrored, width)
    yield Guess("the method of images", decay * (direct + image + sources), "a series of Bessel functions")
