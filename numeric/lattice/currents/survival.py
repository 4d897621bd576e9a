"""Paths that stay in a set of states: the rate at which they die out, and their quasi-stationary law."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from flint import arb
from scipy.sparse import csgraph

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model, Quantity, fields_of

from ..chain import from_means
from ..stationary import Classes, WindowRates, values_on
from .far_field import drifts_away
from .network import JumpNetwork, filled, summed
from .perron import Block, Perron, Weighting, hull
from .resolvent import resolved
from .tilting import as_rate, leak_of
from .windows import Reckoning, Windows

_ITERATIONS, _ENOUGH_BITS = 12, 60
_ESCAPES = "the paths that survive escape from each of them"


class _Lifetime(WindowRates):
    def decay(self, block: Block) -> Ball:
        """The rate of leaving a class, by inverse iteration. Nothing is subtracted, so a tiny one keeps its digits."""

        def iterated() -> Ball:
            places, x = block.part.members.tolist(), block.vector
            solver = self._solver(places)
            for _ in range(_ITERATIONS):
                y = np.array(list(solver.gathered(dict(zip(places, x, strict=True))).values()))
                self._require_tight(*y)
                if (rate := hull(x / y)).rel_accuracy_bits() > _ENOUGH_BITS:
                    break
                x = np.array([value.mid() for value in y])
            return rate

        return self._either_way(iterated)


def _unless_escaping(compute: Callable[[JumpNetwork], Reckoning], network: JumpNetwork) -> Reckoning:
    """Past a barrier that no window reaches, paths may survive for ever."""
    if not (found := compute(network)).proved and drifts_away(network):
        raise NoAnswerError("far outside every window the process drifts away, so paths may survive there for ever")
    return found


def decay_rate(model: Model, target: Any) -> Reckoning:
    windows = Windows(model, [], target)
    chain = windows.chain

    def compute(network: JumpNetwork) -> Reckoning:
        live = network.explored & ~chain.decided(chain.absorbing, network.states)
        if not live[0]:
            return Reckoning(arb("inf"), True)
        lifetime = _Lifetime(network.space, wants_digits=False)
        if any(live[members[0]] for members in lifetime.classes.closed):
            return Reckoning(arb(0), True)
        top, blocks = (perron := Perron(network, live)).leading(plain := Weighting.plain(network), 1e-12)
        if (rate := -as_rate(top, network)).is_finite() and not rate.rad() < 1e-12 * rate.mid():
            slow = reduce(arb.min, map(lifetime.decay, blocks))
            rate = rate.intersection(-(-slow).log1p() if chain.discrete else slow)
        return Reckoning(rate, network.is_complete, leak_of(perron, plain, top, blocks[0]))

    return windows.limit(partial(_unless_escaping, compute), _ESCAPES)


def quasi_stationary(model: Model, quantity: Quantity) -> Reckoning:
    """Among the states that can still meet the condition, the class that lasts longest feeds all that follow it."""
    fields = fields_of(quantity.plain)
    windows = Windows(model, [Field(quantity.given), *fields])
    chain, (given, *own) = windows.chain, windows.fields

    def compute(network: JumpNetwork) -> Reckoning:
        classes, meets = Classes(network.space), network.explored & chain.decided(given.factor, network.states)
        live = np.isin(np.arange(network.size), list(classes.leading_to(np.flatnonzero(meets).tolist())))
        perron, plain = Perron(network, live), Weighting.plain(network)
        top, blocks = perron.leading(plain) if live.any() else (arb(0), [])
        if not blocks or (chain.discrete and top.is_zero()):
            if network.is_complete:
                raise NoAnswerError("its condition has probability zero at all late times")
            return Reckoning(arb("nan"), False)
        block, *tied = blocks
        if tied:
            raise NoAnswerError("several classes die out at rates that cannot be told apart. Ask for a finite time")
        classes.require_aperiodic(block.part.members.tolist())
        visits, leak = perron.visits(plain, top, block)
        home = block.part.members[np.nan_to_num(visits[block.part.members]).argmax()]
        after = csgraph.breadth_first_order(network.space.rate_matrix(), home, return_predecessors=False)
        rest, first = np.sort(after[live[after] & (after != home)]), network.sources == home
        entering = summed(network.size, network.targets[first], network.rates[first])[rest]
        weights = filled(network.size)
        weights[home] = arb(1)
        weights[rest] = [weight.real for weight in resolved(network, network.part(rest).reversed(), top, entering)[0]]
        law, meant = weights[meets] / weights[meets].sum(), dict(zip(fields, own, strict=True))

        def mean(field: Field) -> Ball:
            return law @ np.array(values_on(meant[field], chain, network.states[meets]))

        return Reckoning(from_means(quantity.plain, mean, model), network.is_complete, leak)

    return windows.limit(partial(_unless_escaping, compute), _ESCAPES + ", or its condition has probability zero")
