"""The finite set of states on which the master equation is integrated."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Flags, Floats, Integers
from .budget import check_window
from .chain import Chain

# Each growth adds this share of the window, so that the matrix is rebuilt a logarithmic number of times.
_GROWTH = 0.25
_LEAST_GROWTH = 32
_LAYERS = range(3, 64)


class Window:
    """States found by following possible jumps from the start, so each of them is reachable.

    The window has no box and no coordinates: it takes the shape of the walls, the guards and the conserved
    quantities by itself. An explored state has its rates and targets; the others are the frontier.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        jumps, variables = chain.fixed_moves.shape
        self._is_line = bool(jumps) and np.linalg.matrix_rank(chain.fixed_moves) == 1
        self._places: dict[bytes, int] = {}
        # These arrays have spare rows past len(self).
        self.states: Integers = np.zeros((0, variables), np.int64)
        self.explored: Flags = np.zeros(0, bool)
        self.rates: Floats = np.zeros((0, jumps))
        self.diagonal: Floats = np.zeros(0)
        self._targets: Integers = np.zeros((0, jumps), np.int64)
        self._explore(self._locate(chain.start))

    def __len__(self) -> int:
        return len(self._places)

    @property
    def frontier(self) -> Integers:
        return np.flatnonzero(~self.explored[: len(self)])

    def grow(self, seeds: Integers, depth: int) -> None:
        """Explore `seeds`, and states up to `depth` jumps past them. States keep their places."""
        seeds = seeds[~self.explored[seeds]]
        wanted = max(int(_GROWTH * len(self)), _LEAST_GROWTH)
        if self._is_line and len(seeds):
            # A layer of a line is a state or two, so layer by layer would be slow.
            length = min(depth, wanted // len(seeds))
            seeds = np.union1d(seeds, self._locate(self._rays(self.states[seeds], length)))
            depth -= length
        for layer in range(min(depth + 1, _LAYERS.stop)):
            seeds = seeds[~self.explored[seeds]]
            if not len(seeds) or (wanted <= 0 and layer >= _LAYERS.start):
                break
            wanted -= len(seeds)
            seeds = np.unique(self._explore(seeds))

    def shrink(self, mass: Floats) -> Floats:
        """Keep only the states that hold mass, and their frontier. Returns the mass at its new places."""
        held = np.flatnonzero(mass)
        kept = np.union1d(held, self._targets[held][self.rates[held] > 0])
        renumbered = np.zeros(len(self), np.int64)
        renumbered[kept] = np.arange(len(kept))
        self.states = self.states[kept]
        self.explored = mass[kept] > 0
        self.rates = self.rates[kept] * self.explored[:, None]
        self.diagonal = self.diagonal[kept] * self.explored
        self._targets = renumbered[self._targets[kept]]
        self._places = {key: place for place, key in enumerate(_keys(self.states))}
        return mass[kept]

    def transition(self, rate: float) -> tuple[Any, Integers]:
        """The matrix of one tick of a clock that runs at `rate`, and the edge: the states that it does not move.

        The edge is the frontier, and the states that are too fast for this clock.
        """
        size = len(self)
        diagonal = self.diagonal[:size]
        inside = self.explored[:size] & (diagonal <= rate)
        stay = diagonal if self.chain.discrete else (rate - diagonal) / rate
        chances = np.column_stack([stay, self.rates[:size] / rate])
        present = (chances > 0) & inside[:, None]
        targets = np.column_stack([np.arange(size), self._targets[:size]])[present].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
        matrix = sparse.csc_array((chances[present], targets, starts), shape=(size, size))
        return matrix.tocsr(), np.flatnonzero(~inside)

    def _rays(self, origins: Integers, length: int) -> Integers:
        """The states reached from `origins` by up to `length` repeats of one jump."""
        found = [origins[:0]]
        for number, jump in enumerate(self.chain.jumps):
            if not jump.is_step:
                continue
            step = self.chain.fixed_moves[number]
            path = origins[:, None] + np.arange(length)[:, None] * step
            rates = self.chain.rate(number, path.reshape(-1, len(step))).reshape(path.shape[:2])
            passable = (rates > 0) & ~self.chain.may_absorb(path.reshape(-1, len(step))).reshape(rates.shape)
            found.append(path[np.logical_and.accumulate(passable, axis=1)] + step)
        return np.concatenate(found)

    def _explore(self, places: Integers) -> Integers:
        """Give frontier states their rates and targets. Returns the targets."""
        rates, diagonal = self.chain.rows(self.states[places])
        self.rates[places], self.diagonal[places], self.explored[places] = rates, diagonal, True
        found = [np.zeros(0, np.int64)]
        for number in range(len(self.chain.jumps)):
            sources = places[rates[:, number] > 0]
            found.append(self._locate(self.chain.targets(number, self.states[sources])))
            self._targets[sources, number] = found[-1]
        return np.concatenate(found)

    def _locate(self, states: Integers) -> Integers:
        """The places of states, after adding the new ones to the frontier."""
        known = self._places
        places = np.array([known.setdefault(key, len(known)) for key in _keys(states)], np.int64)
        check_window(len(known), sum(self.chain.fixed_moves.shape))
        if len(known) > len(self.states):
            rows = len(known) * 3 // 2
            self.states, self.explored = padded(self.states, rows), padded(self.explored, rows)
            self.rates, self.diagonal = padded(self.rates, rows), padded(self.diagonal, rows)
            self._targets = padded(self._targets, rows)
        self.states[places] = states
        return places


def padded(array: Any, rows: int) -> Any:
    """A copy with rows of zeros added, up to `rows`."""
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _keys(states: Integers) -> list[bytes]:
    keys: list[bytes] = np.ascontiguousarray(states).view(f"V{states.itemsize * states.shape[1]}").ravel().tolist()
    return keys
