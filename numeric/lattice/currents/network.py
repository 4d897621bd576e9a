"""The explored states of a chain as arrays of moves, whose rates are balls."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb
from scipy import sparse

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError

from ..chain import Space
from ..functions import Flags, Floats, Integers
from ..stationary import components, distinct_values

Balls = Any  # an array of them
_WIDEST = 1e150  # two numbers within this factor of 1 have a product that float64 holds


def filled(size: int, value: float = 0) -> Balls:
    return np.full(size, arb(value), object)


def summed(size: int, places: Integers, terms: Balls) -> Balls:
    sums = filled(size)
    np.add.at(sums, places, terms)
    return sums


def positive_floats(balls: Sequence[Ball]) -> Floats:
    """Each to within two roundings."""
    values = np.array(list(map(float, balls)))
    if not (((values > 1 / _WIDEST) & (values < _WIDEST)).all() and all(b.rel_accuracy_bits() > 60 for b in balls)):
        raise NoAnswerError("a rate, or the factor that tilts it, is past the range of float64")
    return values


class Coded(NamedTuple):
    """A long array with few distinct balls."""

    values: Sequence[Ball]
    kinds: Integers

    def balls(self, places: Any = slice(None)) -> Balls:
        return np.array(self.values, object)[self.kinds[places]]


class Subnetwork(NamedTuple):
    """Some states, and moves among them whose ends are numbered within the part."""

    members: Integers
    moves: Integers
    sources: Integers
    targets: Integers

    @property
    def size(self) -> int:
        return len(self.members)

    def matrix(self, entries: Any, diagonal: Any = 0.0) -> Any:
        each = np.arange(self.size)
        ends = np.concatenate([self.sources, each]), np.concatenate([self.targets, each])
        return sparse.csr_array((np.concatenate([entries, diagonal + 0 * each]), ends), (self.size,) * 2)

    def applied(self, entries: Balls, values: Balls) -> Balls:
        return summed(self.size, self.sources, entries * values[self.targets])

    def reversed(self) -> "Subnetwork":
        return self._replace(sources=self.targets, targets=self.sources)


class JumpNetwork:
    """Its matrix, the rates less `outflow` on the diagonal, is the generator, or that of one tick.

    So on the discrete clock there is no outflow, and staying put is a move, of the jump -1.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.chain, self.size = space, space.chain, len(space.states)
        self.states: Integers = np.array(space.states, np.int64)
        self.explored: Flags = np.isin(np.arange(self.size), list(space.moves))
        self.is_complete = bool(self.explored.all())
        moves = [(source, jump, target) for source, own in space.moves.items() for jump, target, _ in own]
        if self.chain.discrete:
            inside = np.flatnonzero(self.explored)
            moves += [(place, -1, place) for place in inside[self.chain.rows(self.states[inside])[1] > 0].tolist()]
        self.sources, self.jumps, self.targets = np.array(moves, np.int64).reshape(-1, 3).T.copy()
        self._rates = self.on_moves([jump.rate for jump in self.chain.jumps])
        self.rates: Balls = self._rates.balls()
        self.outflow: Balls = summed(self.size, self.sources, self.rates)
        if self.chain.discrete:
            self.rates[self.jumps < 0] = 1 - self.outflow[self.sources[self.jumps < 0]]
            self.outflow = filled(self.size)

    def on_moves(self, by_jump: Sequence[sp.Expr], staying: sp.Expr = sp.S.Zero) -> Coded:
        """An expression for each jump, at the state that each move leaves."""
        values, kinds = list[Ball](), np.zeros(len(self.jumps), np.int64)
        for number, expression in enumerate([staying, *by_jump], -1):
            own = np.flatnonzero(self.jumps == number)
            found, codes = distinct_values(expression, self.chain, self.states, self.sources[own])
            kinds[own] = codes + len(values)
            values += found
        return Coded(values, kinds)

    def on_states(self, expression: sp.Expr) -> Coded:
        return Coded(*distinct_values(expression, self.chain, self.states, np.arange(self.size)))

    @cached_property
    def floats(self) -> tuple[Floats, Floats]:
        """The rates and the outflow, each to within two roundings."""
        rates, moving = np.empty(len(self.jumps)), self.jumps >= 0
        used, kinds = np.unique(self._rates.kinds[moving], return_inverse=True)
        rates[moving] = positive_floats([self._rates.values[kind] for kind in used])[kinds]
        rates[~moving] = positive_floats(self.rates[~moving])
        return rates, self.outflow.astype(float)

    def part(self, members: Integers, moves: Integers | None = None) -> Subnetwork:
        """Of sorted members. By default it has all the moves among them."""
        if moves is None:
            moves = np.flatnonzero(np.isin(self.sources, members) & np.isin(self.targets, members))
        return Subnetwork(
            members, moves, *(np.searchsorted(members, ends[moves]) for ends in (self.sources, self.targets))
        )

    def labels(self, kept: Flags) -> Integers:
        """The communicating class of each state, under these moves alone."""
        graph = sparse.csr_array((np.ones(kept.sum()), (self.sources[kept], self.targets[kept])), (self.size,) * 2)
        labels: Integers = components(graph)[0]
        return labels


class Partition:
    """The communicating classes under some moves."""

    def __init__(self, network: JumpNetwork, kept: Flags) -> None:
        self._network, self.labels = network, network.labels(kept)
        self.inner: Integers = np.flatnonzero(kept & (self.labels[network.sources] == self.labels[network.targets]))
        self._orders = [
            (places[order := np.argsort(labels, kind="stable")], labels[order].astype(np.int64))
            for places, labels in (
                (np.arange(network.size), self.labels),
                (self.inner, self.labels[network.sources[self.inner]]),
            )
        ]

    def part(self, label: int) -> Subnetwork:
        members, moves = (places[slice(*np.searchsorted(own, [label, label + 1]))] for places, own in self._orders)
        return self._network.part(members, moves)
