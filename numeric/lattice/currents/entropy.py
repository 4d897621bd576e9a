"""Entropy production: the sum over pairs of opposite transitions of (flux - reverse flux) log(flux / reverse flux)."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import LimitError
from hopdrift._derive.model import Field, Model

from ..chain import Budget, Chain, Space
from ..functions import Flags, Integers
from ..integrator import evolve
from ..snapshot import Snapshot
from ..stationary import first_window
from .network import Balls, JumpNetwork, filled, summed
from .settled import Ending
from .windows import MOST_BETWEEN_WALLS, Reckoning, Windows

_STATES_SEARCHED, _MOST_VISITS = 20_000, 2e6
_LOSS, _LOSS_IF_FINITE = 1e-30, 1e-200
_LARGEST_AFFINITY = 1e3  # taken for a pair of which the run has reached one end only
_INFINITE = Reckoning(arb("inf"), True)


class _Transitions(NamedTuple):
    """Moves between explored states, pooled by their ends, their displacement and their channel."""

    sources: Integers
    targets: Integers
    rates: Balls
    opposites: Integers  # -1 where there is none

    @classmethod
    def of(cls, network: JumpNetwork) -> "_Transitions":
        moves = np.flatnonzero((network.jumps >= 0) & network.explored[network.targets])
        starts = network.states[network.sources[moves]]
        steps = network.chain.ends(network.jumps[moves], starts) - starts
        moves, steps = moves[steps.any(axis=1)], steps[steps.any(axis=1)]
        names = np.array([jump.channels for jump in network.chain.jumps], str)
        own, opposite = np.unique(names, return_inverse=True)[1].reshape(-1, 2)[network.jumps[moves]].T
        sources, targets = network.sources[moves], network.targets[moves]
        keys = np.concatenate([np.column_stack([sources, own, steps]), np.column_stack([targets, opposite, -steps])])
        there, back = np.unique(keys, axis=0, return_inverse=True)[1].reshape(2, -1)
        pools, firsts, kinds = np.unique(there, return_index=True, return_inverse=True)
        opposites = np.where(np.isin(back[firsts], pools), np.searchsorted(pools, back[firsts]), -1)
        return cls(sources[firsts], targets[firsts], summed(len(pools), kinds, network.rates[moves]), opposites)

    def production(self, inside: Flags, chances: Balls, logs: Balls) -> Ball:
        """Among some states, from their probabilities and the logarithms of those."""
        own = np.flatnonzero(inside[self.sources] & inside[self.targets])
        if (self.opposites[own] < 0).any():
            return arb("inf")
        own = own[own < self.opposites[own]]
        sources, targets = self.sources[own], self.targets[own]
        there, back = self.rates[own], self.rates[self.opposites[own]]
        affinities = logs[sources] - logs[targets] + np.log(there / back)
        return sum((chances[sources] * there - chances[targets] * back) * affinities, arb(0))


def late_entropy(model: Model) -> Reckoning:
    windows = Windows(model, [Field(sp.S.One, name, 1) for name in model.state])

    def compute(network: JumpNetwork) -> Reckoning:
        ending, transitions = Ending(windows, network), _Transitions.of(network)
        ending.require_aperiodic()
        chances, logs, inside = filled(network.size), filled(network.size), np.zeros(network.size, bool)
        for own, share in zip(ending.each(lambda own: own, tight=True), ending.shares(), strict=True):
            members = own.part.members
            chances[members], logs[members], inside[members] = own.law * share, np.log(own.law), True
        total = transitions.production(inside, chances, logs)
        return _INFINITE if total == _INFINITE.ball else Reckoning(total, network.is_complete)

    return windows.limit(compute, settles=True)


def entropy_at(model: Model, times: Sequence[Fraction]) -> Iterator[tuple[Fraction, Reckoning]]:
    """On the continuous clock, every state that can be reached has mass at every time above 0."""
    chain, waiting = Chain(model), []
    space = Space(chain)
    complete = space.spread(min(max(first_window(chain, space.projection), _STATES_SEARCHED), MOST_BETWEEN_WALLS))
    one_way = not chain.discrete and (_Transitions.of(JumpNetwork(space)).opposites < 0).any()
    for t in set(times):
        if _enters_empty_state(space, int(t)) if chain.discrete or not t else one_way:
            yield t, _INFINITE
        else:
            waiting.append(t)
    for snapshot in evolve(chain, waiting, _LOSS_IF_FINITE if complete else _LOSS, Budget()) if waiting else ():
        yield snapshot.t, _of_snapshot(chain, snapshot)


def _enters_empty_state(space: Space, ticks: int) -> bool:
    """Whether a move leads out of the states that can be occupied after exactly so many ticks."""

    def onwards(places: frozenset[int]) -> frozenset[int]:
        if new := sorted(places - space.moves.keys()):
            space.explore(new)
        return frozenset(target for place in places for _, target, _ in space.moves[place])

    history, visits = {(held := frozenset([0])): 0}, 0
    for tick in range(1, ticks + 1):
        places = np.array(list(held))
        stays = space.chain.rows(np.array([space.states[place] for place in places]))[1] > 0
        if (held := onwards(held) | frozenset(places[stays].tolist())) in history:
            held = list(history)[history[held] + (ticks - tick) % (tick - history[held])]
            break
        history[held], visits = tick, visits + len(held)
        if visits > _MOST_VISITS:
            raise LimitError("the states that can be occupied by then are too many to list. Use an earlier time")
    return not onwards(held) <= held


def _of_snapshot(chain: Chain, snapshot: Snapshot) -> Reckoning:
    """Proved if no move leaves the states that the run has kept."""
    places = (space := Space(chain)).locate(snapshot.states)
    space.explore(places)
    if frontier := space.frontier:
        space.explore(frontier)
    transitions = _Transitions.of(network := JumpNetwork(space))
    inside, chances, logs = np.isin(np.arange(network.size), places), filled(network.size), filled(network.size)
    if (inside[transitions.sources] & (transitions.opposites < 0)).any():
        return _INFINITE
    # The sum that normalised the probabilities has their error, and its own.
    drift = 2.01 * arb(snapshot.rounding) + arb(2) ** -47 + snapshot.lost
    kept, slack = snapshot.probabilities.astype(object), arb(snapshot.misplaced) + arb(2) ** -1000
    lows, highs = kept * (1 - drift) - slack, kept * (1 + drift) + (slack + snapshot.lost)
    chances[places] = [low.union(high) for low, high in zip(lows, highs, strict=True)]
    logs[places] = [low.log().union(high.log()) for low, high in zip(lows, highs, strict=True)]
    inside[np.array(places)[~(lows > 0)]] = False
    leaving = inside[transitions.sources] & ~inside[transitions.targets]
    beyond = sum(chances[transitions.sources[leaving]] * transitions.rates[leaving], arb(0)) * _LARGEST_AFFINITY
    total = transitions.production(inside, chances, logs) + arb(0, beyond.abs_upper())
    return Reckoning(total, bool(inside[0] and not leaving.any()))
