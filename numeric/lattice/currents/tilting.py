"""The generating function of a current, which is the top eigenvalue of a tilted matrix, and its Taylor series."""

import math
from functools import cache, partial
from typing import Any

import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, integer_power
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model, change, tallies_in

from .far_field import escapes
from .network import Coded, JumpNetwork, filled
from .perron import Block, Perron, Weighting, hull
from .settled import ClosedClass, Ending, agreement
from .windows import Reckoning, Windows

_LOOSE = 1e-9  # each order multiplies the radii that a sparse solve leaves
_LEAKING = 1e-10  # a window that leaks more is not accepted anyway
ESCAPES = "the tilted process escapes from each of them, and the value may be infinite"


class Current:
    """What gains an amount at each jump and, on the continuous clock, an `income` in each unit of time.

    The model has its counts, but not its totals. On the discrete clock those are part of each move's gain.
    """

    def __init__(self, model: Model, observable: sp.Expr) -> None:
        slopes = {one: sp.expand(observable).coeff(one) for one in tallies_in(observable) if one.is_total}
        moved = observable.xreplace(dict.fromkeys(slopes, sp.S.Zero))
        rest = observable - moved - sp.Add(*(slope * total for total, slope in slopes.items()))
        if sp.expand(rest) != 0 or any(slope.free_symbols for slope in slopes.values()):
            raise NoAnswerError("it needs a sum of constant multiples of totals, counts and functions of the state")
        income = sp.Add(*(slope * total.gathered for total, slope in slopes.items())).xreplace(model.values)
        self.windows = Windows(model, [Field(sp.S.One, moved, 1), Field(income)])
        chain, (moving, earning) = self.windows.chain, self.windows.fields
        self.staying, self.income = (earning.factor, sp.S.Zero) if chain.discrete else (sp.S.Zero, earning.factor)
        self.gains = [sp.expand(change(moving.moved, chain.variables, j.moves)) + self.staying for j in chain.jumps]
        self.on = cache(lambda network: TiltedNetwork(self, network))


class TiltedNetwork:
    """A current on one network."""

    def __init__(self, current: Current, network: JumpNetwork) -> None:
        self._current, self.network, self.perron = current, network, Perron(network, network.explored)
        self.gains, self.income = network.on_moves(current.gains, current.staying), network.on_states(current.income)

    def weighting(self, z: Ball) -> Weighting:
        factors, terms = [(z * gain).exp() for gain in self.gains.values], [z * own for own in self.income.values]
        return Weighting(float(z), Coded(factors, self.gains.kinds), Coded(terms, self.income.kinds))

    def at(self, z: Ball, aim: float) -> Reckoning:
        found, current = growth(self.perron, self.weighting(z), aim), self._current
        if found.proved or found.leak > _LEAKING or z.is_zero() or not found.ball.is_finite():
            return found
        if escapes(self.network, current.gains, current.staying, current.income, float(z), float(found.ball.upper())):
            raise NoAnswerError("the tilted paths do better far outside every window, and the value may be infinite")
        return found


def growth(perron: Perron, weighting: Weighting, aim: float = 0.0) -> Reckoning:
    """The late rate at which the logarithm of the paths' weight grows."""
    network, (top, blocks) = perron.network, perron.leading(weighting, aim)
    return Reckoning(as_rate(top, network), network.is_complete, leak_of(perron, weighting, top, blocks[0]))


def as_rate(top: Ball, network: JumpNetwork) -> Ball:
    return top if not network.chain.discrete else arb("-inf") if top.is_zero() else top.log()


def leak_of(perron: Perron, weighting: Weighting, top: Ball, block: Block) -> float:
    return 0.0 if perron.network.is_complete else perron.visits(weighting, top, block)[1]


def scgf(current: Current, z: Ball, aim: float) -> Reckoning:
    if z.is_zero():
        return Reckoning(z, True)
    return current.windows.limit(lambda network: current.on(network).at(z, aim), ESCAPES)


def cumulant_rate(current: Current, order: int, aperiodic: bool = False) -> Reckoning:
    def compute(network: JumpNetwork) -> Reckoning:
        ending = Ending(current.windows, network)
        if aperiodic:
            ending.require_aperiodic()
        by_class = ending.each(work := partial(_cumulants, tilted=current.on(network), order=order))
        if any(own[-1].rad() > _LOOSE * abs(own[-1].mid()) for own in by_class) and ending.turn_to_elimination():
            by_class = ending.each(work)
        *lower, last = zip(*by_class, strict=True)
        verdicts = list(map(agreement, lower))
        if False in (*verdicts, agreement(last)):
            raise NoAnswerError("the process can end in several closed classes, whose cumulants grow differently")
        return Reckoning(hull(last), network.is_complete and all(verdicts))

    return current.windows.limit(compute, settles=True)


def _cumulants(own: ClosedClass, tilted: TiltedNetwork, order: int) -> list[Ball]:
    """Each power of z in M(z) r(z) = top(z) r(z) is a Poisson equation, which has a solution for one top alone."""
    part, gains = own.part, tilted.gains
    rates, income = own.network.rates[part.moves], tilted.income.balls(part.members)
    powers = ([integer_power(gain, n) / math.factorial(n) for gain in gains.values] for n in range(1, order + 1))
    entries = [rates * Coded(values, gains.kinds).balls(part.moves) for values in powers]
    vectors, tops = [filled(part.size, 1)], list[Any]()
    for n in range(order):
        right = income * vectors[n] + sum(part.applied(entries[j], vectors[n - j]) for j in range(n + 1))
        right = right - sum((vectors[n - j] * tops[j] for j in range(n)), filled(part.size))
        tops.append(own.mean(right))
        if n + 1 < order:
            vectors.append(own.poisson(right - tops[n]))
    if own.network.chain.discrete:  # the series of the logarithm
        ticks, tops = tops, []
        for n, top in enumerate(ticks):
            tops.append(top - sum((tops[j] * ticks[n - 1 - j] * (j + 1) for j in range(n)), arb(0)) / (n + 1))
    return [top * math.factorial(n) for n, top in enumerate(tops, 1)]
