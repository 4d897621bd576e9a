"""The Kramers-Moyal expansion of the bulk equation, and the drift and diffusion of each clock."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from ..algebra import Indicator, collected
from ..errors import NoAnswerError
from ..language import input_limits
from ..model import Layout, Model, summed
from ..telling import Labels
from .master import master_equations

Index = tuple[int, ...]  # the variables of a derivative, in order: (0, 0, 1) is d³/dx0²dx1
Series = dict[Index, sp.Expr]


@dataclass(frozen=True)
class Coefficients:
    """mu and D of dP/dt = -sum d_i(mu_i P) + sum d_i d_j(D_ij P), at lattice spacing 1."""

    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix

    @lru_cache(maxsize=1024)  # noqa: B019
    def along(self, first: sp.Expr, second: sp.Expr | None, state: tuple[sp.Symbol, ...]) -> sp.Expr:
        """The drift of one function of the state, or the diffusion of two, by Ito's rule."""
        gradient = sp.Matrix([first]).jacobian(state)
        if second is not None:
            return factored((gradient * self.diffusion * sp.Matrix([second]).jacobian(state).T)[0])
        return factored((gradient * self.drift)[0] + (gradient.jacobian(state) * self.diffusion).trace())


@lru_cache(maxsize=4096)
def factored(expression: sp.Expr) -> sp.Expr:
    """The factored form, unless the expanded one is much shorter."""
    try:
        product = collected(expression)
    except NoAnswerError:
        return expression
    if expression.has(sp.Abs, sp.Min, sp.Max) and not product.is_number:
        return expression
    return min((product, sp.expand(product)), key=lambda form: sp.count_ops(form) * (1 if form is product else 2))


@lru_cache(maxsize=64)
def bulk_rates(model: Model) -> tuple[sp.Expr, ...]:
    """The rate of each jump away from all boundaries. Guards that leave no common bulk stay as indicators."""
    if not any(jump.guards for jump in model.entries):
        return tuple(jump.rate for jump in model.entries)
    has_bulk = any(equation.is_bulk for equation in master_equations(model))
    guards = Layout.of(model).curved if has_bulk else {jump: jump.guards for jump in model.entries}
    return tuple(
        sp.Mul(jump.rate, *map(Indicator, jump.guards if jump.span else guards[jump])) for jump in model.entries
    )


def multiplicity(index: Index) -> int:
    """The product of the factorials in a multi-index."""
    return math.prod(map(math.factorial, Counter(index).values()))


def taylor_series(model: Model, order: int, rates: tuple[sp.Expr, ...] | None = None) -> Series:
    """The coefficients of sum_j rate_j (exp(step_j . z) - 1) in powers of z.

    With z = -d/dx this is the Taylor expansion of the jump equation; with z = ik it is its Fourier transform.
    """
    input_limits.at_most(input_limits.EXPANSION_ORDER, order, "the order of the expansion")
    terms = defaultdict(list)
    for jump, rate in zip(model.entries, rates or bulk_rates(model), strict=True):
        moved = [i for i, change in enumerate(jump.moves) if change != 0]
        input_limits.at_most(
            input_limits.EXPANDED_TERMS, math.comb(len(moved) + order, order), "the number of terms at this order"
        )
        for degree in range(1, order + 1):
            for index in itertools.combinations_with_replacement(moved, degree):
                product = sp.Mul(*(jump.moves[i] for i in index)) / multiplicity(index)
                terms[index].append(summed(model, replace(jump, rate=rate), product, {}))
    return {index: sp.Add(*terms[index]) for index in sorted(terms, key=lambda index: (len(index), index))}


def logarithm(series: Series, order: int) -> Series:
    """The coefficients of log(1 + series), to the same order."""
    total: Series = dict(series)
    power = series
    for n in range(2, order + 1):
        product: Series = defaultdict(int)
        for (first, a), (second, b) in itertools.product(power.items(), series.items()):
            if len(first) + len(second) <= order:
                product[tuple(sorted(first + second))] += a * b
        power = product
        for index, value in power.items():
            total[index] = total.get(index, 0) + sp.Rational((-1) ** (n + 1), n) * value
    return dict(sorted(total.items(), key=lambda item: (len(item[0]), item[0])))


@lru_cache(maxsize=256)
def expansion(model: Model, order: int, clock: str) -> Series:
    """c such that dP/dt = sum over indices of (-d)^index (c[index] P).

    In continuous time that is the Taylor series itself. N ticks multiply the Fourier transform by
    (1 + series)**N = exp(N log(1 + series)), so on the discrete clock it is the logarithm.
    """
    series = {index: factored(value) for index, value in taylor_series(model, order).items()}
    if clock == "discrete":
        series = {i: min((factored(v), v), key=sp.count_ops) for i, v in logarithm(series, order).items()}
    return {index: value for index, value in series.items() if value != 0}


def read_off(series: Series, size: int) -> Coefficients:
    """Drift and diffusion from the first two orders. A mixed derivative is shared by two entries of D."""
    drift = sp.ImmutableMatrix(size, 1, lambda i, _: series.get((i,), 0))
    halves = {index: value if len(set(index)) == 1 else value / 2 for index, value in series.items()}
    return Coefficients(drift, sp.ImmutableMatrix(size, size, lambda i, j: halves.get((min(i, j), max(i, j)), 0)))


def coefficients(model: Model, clock: str | None = None) -> Coefficients:
    """The bulk coefficients on the model's clock, or on the one named."""
    return read_off(expansion(model, 2, clock or model.clock), len(model.variables))


def labelled(model: Model) -> Coefficients:
    """The coefficients as symbols, with zeros where they vanish identically."""
    labels, exact, size = Labels(model), coefficients(model), len(model.state)
    return Coefficients(
        sp.ImmutableMatrix(size, 1, lambda i, _: labels.drift(i) if exact.drift[i] != 0 else 0),
        sp.ImmutableMatrix(size, size, lambda i, j: labels.diffusion(i, j) if exact.diffusion[i, j] != 0 else 0),
    )
