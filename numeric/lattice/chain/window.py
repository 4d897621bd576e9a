"""The finite set of states on which the master equation is integrated."""

from typing import Any

import numpy as np
from scipy import sparse

from hopdrift._derive.errors import InputError, LimitError, NoAnswerError

from .arrays import Flags, Floats, Integers
from .budget import check_window
from .chain import Chain
from .keys import Keys, free_axes

# Each growth adds this share of the window, so that the matrix is rebuilt a logarithmic number of times.
_GROWTH = 0.25
_LEAST_GROWTH_OF_A_LINE, _LEAST_GROWTH = 256, 4000
_RAY = 32  # in jumps; in a wide window a ray may be longer
_LAYERS = 64
_LEAST_DEPTH = 6  # where the rays add fewer states than this for each seed, layers make up for it
_UNCHECKED_GROWTH = 1.1


class Window:
    """States found by following possible jumps from the start, so each of them is reachable.

    The window has no box and no coordinates: it takes the shape of the walls, the guards and the conserved
    quantities by itself. An explored state has its rates and targets; the others are the frontier.
    On the continuous clock the diagonal is the sum of the rounded rates, so it has met two roundings.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        jumps, variables = chain.fixed_moves.shape
        self._axes = len(free_axes(chain, list(range(variables))))
        self._key, self._checked = Keys(chain, chain.start), 0.0
        self._sorted_keys: Integers = np.zeros(0, np.int64)
        self.order: Integers = np.zeros(0, np.int64)  # the places, row by row of the lattice
        # These arrays have spare rows past len(self).
        self.states: Integers = np.zeros((0, variables), np.int64)
        self.explored: Flags = np.zeros(0, bool)
        self.rates: Floats = np.zeros((0, jumps))
        self.diagonal: Floats = np.zeros(0)
        self.targets: Integers = np.zeros((0, jumps), np.int64)
        self._explore(self._locate(chain.start))

    def __len__(self) -> int:
        return len(self.order)

    @property
    def frontier(self) -> Integers:
        return np.flatnonzero(~self.explored[: len(self)])

    def grow(self, seeds: Integers, depth: int) -> None:
        """Explore `seeds`, and states past them for a run of `depth` more jumps. States keep their places."""
        seeds = seeds[~self.explored[seeds]]
        wanted = max(int(_GROWTH * len(self)), _LEAST_GROWTH if self._axes > 1 else _LEAST_GROWTH_OF_A_LINE)
        least = _LEAST_DEPTH * max(len(seeds), _LEAST_DEPTH) if self._axes > 1 else wanted
        try:
            self._explore_ahead(seeds, depth, wanted, least)
        except LimitError:
            raise
        except (InputError, NoAnswerError):  # a fault further out matters only once the mass gets there
            self._explore(seeds[~self.explored[seeds]])

    def widen(self) -> None:
        """Grow on all sides, to as much as three times the size."""
        wanted = max(2 * len(self), _LEAST_GROWTH)
        self._explore_ahead(self.frontier, wanted, wanted, wanted)

    def shrink(self, mass: Floats) -> Floats:
        """Keep only the states that hold mass, and their frontier. Returns the mass at its new places."""
        keep = mass > 0
        held = np.flatnonzero(keep)
        keep[self.targets[held][self.rates[held] > 0]] = True
        among = keep[self.order]
        kept = self.order[among]
        renumbered = np.zeros(len(self), np.int64)
        renumbered[kept] = self.order = np.arange(len(kept))
        self._sorted_keys = self._sorted_keys[among]
        self.states = self.states.take(kept, axis=0)
        self.explored = mass[kept] > 0
        self.rates = self.rates.take(kept, axis=0) * self.explored[:, None]
        self.diagonal = self.diagonal[kept] * self.explored
        self.targets = renumbered[self.targets.take(kept, axis=0)]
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
        targets = np.column_stack([np.arange(size), self.targets[:size]])[present].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
        matrix = sparse.csc_array((chances[present], targets, starts), shape=(size, size))
        return matrix.tocsr(), np.flatnonzero(~inside)

    def _explore_ahead(self, seeds: Integers, depth: int, wanted: int, least: int) -> None:
        """A call costs far more than a state, so rays along each jump come first, and layers fill up to `least`."""
        first_new, steps = len(self), self.chain.equal_steps
        longest = min(depth, max(_RAY, int(wanted ** (1 / max(self._axes, 1)) / 2)))
        for numbers in [*steps, *steps[-2::-1]]:  # and back, since one step may clear the way for another
            if len(self) - first_new < wanted:
                origins = np.concatenate([seeds, np.arange(first_new, len(self))])
                self._add_rays(numbers, self.states.take(origins, axis=0), longest, wanted // min(len(steps), 4))
        wanted = min(wanted // 2, least)
        seeds = np.concatenate([seeds, np.arange(first_new, len(self))])
        for _ in range(min(depth + 1, _LAYERS)):
            wanted -= len(seeds)
            targets = self._explore(seeds)
            if wanted <= 0 or not len(seeds := np.unique(targets[~self.explored[targets]])):
                break

    def _add_rays(self, numbers: list[int], origins: Integers, longest: int, most: int) -> None:
        """Add the states that repeats of one step lead to, from those origins where it leads out of the window."""
        chain, step = self.chain, self.chain.fixed_moves[numbers[0]]
        origins = origins[self._find(self._keys(origins + step))[1]]
        if not len(origins):
            return
        length = min(longest, max(most // len(origins), 1))
        path = (origins[:, None] + np.arange(length)[:, None] * step).reshape(-1, len(step))
        passable = np.logical_or.reduce([chain.rate(number, path) > 0 for number in numbers])
        if chain.absorbs:
            passable &= ~chain.may_absorb(path)
        reached = np.logical_and.accumulate(passable.reshape(len(origins), length), axis=1)
        self._locate(path.compress(reached.ravel(), axis=0) + step)

    def _explore(self, places: Integers) -> Integers:
        """Give frontier states their rates and targets. Returns the targets."""
        chain, states = self.chain, self.states.take(places, axis=0)
        if chain.discrete:
            rates, diagonal = chain.rows(states)
        else:
            rates = chain.checked_rates(states)
            diagonal = _row_sums(rates)
        possible = rates.T > 0
        reached = [chain.targets(number, states.compress(flags, axis=0)) for number, flags in enumerate(possible)]
        targets = np.zeros(possible.shape, np.int64)
        targets[possible] = found = self._locate(np.concatenate([states[:0], *reached]))
        self.rates[places], self.diagonal[places], self.targets[places] = rates, diagonal, targets.T
        self.explored[places] = True
        return found

    def _keys(self, states: Integers) -> Integers:
        while (keys := self._key(states)) is None:
            self._key = Keys(self.chain, np.concatenate([self.states[: len(self)], states]))
            known = self._keys(self.states[: len(self)])
            self.order = np.argsort(known)
            self._sorted_keys = known[self.order]
        return keys

    def _find(self, keys: Integers) -> tuple[Integers, Flags]:
        """Where the keys belong among the sorted ones, and which are missing there."""
        ranks = np.searchsorted(self._sorted_keys, keys)
        return ranks, self._sorted_keys.take(ranks, mode="clip") != keys if len(self) else np.ones(len(keys), bool)

    def _locate(self, states: Integers) -> Integers:
        """The places of states, after adding the new ones to the frontier."""
        keys = self._keys(states)
        ranks, missing = self._find(keys)
        places = self.order.take(ranks, mode="clip") if len(self) else ranks.copy()
        if not len(new := np.flatnonzero(missing)):
            return places
        new_keys, firsts, numbers = np.unique(keys[new], return_index=True, return_inverse=True)
        known, size = len(self), len(self) + len(new_keys)
        if size > self._checked:  # asking for the free memory is slow
            check_window(size, sum(self.chain.fixed_moves.shape))
            self._checked = size * _UNCHECKED_GROWTH
        if size > len(self.states):
            rows = size * 3 // 2
            self.states, self.explored = padded(self.states, rows), padded(self.explored, rows)
            self.rates, self.diagonal = padded(self.rates, rows), padded(self.diagonal, rows)
            self.targets = padded(self.targets, rows)
        places[new], new = known + numbers, new[firsts]
        self.states[known:size] = states.take(new, axis=0)
        self._sorted_keys = np.insert(self._sorted_keys, ranks[new], new_keys)
        self.order = np.insert(self.order, ranks[new], np.arange(known, size))
        return places


def _row_sums(terms: Floats) -> Floats:
    """Sums of non-negative terms with one rounding: each addition's own error is kept (Knuth's two-sum)."""
    total, errors = np.zeros((2, len(terms)))
    for term in terms.T:
        before, total = total, total + term
        added = total - before
        errors += (before - (total - added)) + (term - added)
    return np.asarray(total + errors)


def padded(array: Any, rows: int) -> Any:
    """A copy with rows of zeros added, up to `rows`."""
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
