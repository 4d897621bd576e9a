"""The finite set of states on which the master equation is integrated."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from hopdrift._derive.errors import InputError, LimitError, NoAnswerError

from ..functions import Flags, Floats, Integers, Places, two_sum
from .budget import check_window
from .chain import LARGEST_RATE, Chain
from .directory import directory
from .keys import Keys, free_axes

# Each growth adds this share of the window, so that the matrix is rebuilt a logarithmic number of times.
_GROWTH = 0.25
_LEAST_GROWTH_OF_A_LINE, _LEAST_GROWTH = 512, 4000
_RAY = 32  # in jumps; in a wide window a ray may be longer
_LEAST_SHARE = 0.05  # of a growth, for the rays of one step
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
        self._size, self._checked = 1, 0.0
        self._is_step = np.array([not varying for varying in chain.varying_moves], bool)[:, None]
        # The last axis of these arrays is the place, and has room past len(self). NumPy is quick along long axes.
        self.columns: Integers = chain.start.T.copy()
        self.explored: Flags = np.zeros(1, bool)
        self.rates: Floats = np.zeros((jumps, 1))
        self.diagonal: Floats = np.zeros(1)
        self.targets = np.zeros((jumps, 1), np.int32)
        self._key = Keys(chain, self.columns)
        self._list_states()
        self._explore(np.zeros(1, np.int64))

    def __len__(self) -> int:
        return self._size

    @property
    def states(self) -> Integers:
        return self.columns[:, : len(self)].T

    @property
    def offsets(self) -> list[int]:
        """For each step, a bound on how far it moves in the order. A step of 1 or -1 leads to the neighbour."""
        return self._key.offsets

    @property
    def order(self) -> Integers:
        """The places, row by row of the lattice."""
        return self._directory.order()

    @property
    def frontier(self) -> Integers:
        return np.flatnonzero(~self.explored[: len(self)])

    def grow(self, seeds: Integers, depth: int) -> None:
        """Explore `seeds`, and states past them for a run of `depth` more jumps. States keep their places."""
        seeds = seeds[~self.explored[seeds]]
        wanted = max(int(_GROWTH * len(self)), _LEAST_GROWTH if self._axes > 1 else _LEAST_GROWTH_OF_A_LINE)
        least = _LEAST_DEPTH * max(len(seeds), _LEAST_DEPTH) if self._axes > 1 else wanted
        try:
            # Steering pays in a plane. With more axes, a window that is thin along its rare steps costs more work.
            shares = self._shares_of_flow(seeds) if self._axes == 2 else self._equal_shares()
            self._explore_ahead(seeds, depth, wanted, least, shares)
        except LimitError:
            raise
        except (InputError, NoAnswerError):  # a fault further out matters only once the mass gets there
            self._explore(seeds[~self.explored[seeds]])

    def widen(self) -> None:
        """Grow on all sides, to as much as three times the size."""
        wanted = max(2 * len(self), _LEAST_GROWTH)
        self._explore_ahead(self.frontier, wanted, wanted, wanted, self._equal_shares())

    def shrink(self, held: Flags) -> Integers:
        """Keep only these explored states, and their frontier. Returns the former place of each state."""
        keep, places, order = held.copy(), np.flatnonzero(held), self.order
        keep[self.targets.take(places, axis=1)[self.rates.take(places, axis=1) > 0]] = True
        kept = order[keep[order]]
        renumbered = np.zeros(len(self), np.int32)
        renumbered[kept] = np.arange(len(kept))
        self._size, self.columns = len(kept), self.columns.take(kept, axis=1)
        self.explored = held[kept]
        self.rates = self.rates.take(kept, axis=1) * self.explored
        self.diagonal = self.diagonal[kept] * self.explored
        self.targets = renumbered.take(self.targets.take(kept, axis=1))
        self._key = Keys(self.chain, self.columns)
        self._list_states()
        return kept

    def transition(self, rate: float) -> tuple[Any, Integers]:
        """The matrix of one tick of a clock that runs at `rate`, and the edge: the states that it does not move.

        The edge is the frontier, and the states that are too fast for this clock.
        """
        size = len(self)
        diagonal = self.diagonal[:size]
        inside = self.explored[:size] & (diagonal <= rate)
        stay = diagonal if self.chain.discrete else (rate - diagonal) / rate
        chances = np.column_stack([stay, self.rates[:, :size].T / rate])
        present = (chances > 0) & inside[:, None]
        targets = np.column_stack([np.arange(size), self.targets[:, :size].T])[present].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
        matrix = sparse.csc_array((chances[present], targets, starts), shape=(size, size))
        return matrix.tocsr(), np.flatnonzero(~inside)

    def _equal_shares(self) -> Floats:
        steps = len(self.chain.equal_steps)
        return np.ones(steps) / min(max(steps, 1), 4)

    def _shares_of_flow(self, seeds: Integers) -> Floats:
        """For each step, roughly its part in what leaves these states. It only steers the growth."""
        chain, states = self.chain, self.columns.take(seeds, axis=1).T
        flows = np.zeros(len(chain.equal_steps))
        for step, numbers in enumerate(chain.equal_steps):
            for number in numbers:
                rates = chain.rate(number, states)
                flows[step] += rates.sum(where=(rates > 0) & (rates < LARGEST_RATE))
        return np.maximum(flows / (flows.sum() or 1.0), _LEAST_SHARE)

    def _explore_ahead(self, seeds: Integers, depth: int, wanted: int, least: int, shares: Floats) -> None:
        """A call costs far more than a state, so rays along each jump come first, and layers fill up to `least`."""
        first_new, steps = len(self), np.argsort(-shares, kind="stable").tolist()
        longest = min(depth, max(_RAY, int(wanted ** (1 / max(self._axes, 1)) / 2)))
        for step in [*steps, *steps[-2::-1]]:  # and back, since one step may clear the way for another
            if len(self) - first_new < wanted:
                origins = np.concatenate([seeds, np.arange(first_new, len(self))])
                self._add_rays(self.chain.equal_steps[step], origins, longest, int(wanted * shares[step]))
        wanted = min(wanted // 2, least)
        seeds = np.concatenate([seeds, np.arange(first_new, len(self))])
        for _ in range(min(depth + 1, _LAYERS)):
            wanted -= len(seeds)
            targets = self._explore(seeds)
            if wanted <= 0 or not len(seeds := np.unique(targets[~self.explored[targets]])):
                break

    def _add_rays(self, numbers: list[int], origins: Integers, longest: int, most: int) -> None:
        """Add the states that repeats of one step lead to, from those origins where it leads out of the window."""
        chain, step = self.chain, self.chain.fixed_moves[numbers[0], :, None]
        origins = origins[self._directory.find(self._keys.take(origins) + self.offsets[numbers[0]]) < 0]
        if not len(origins):
            return
        length = min(longest, max(most // len(origins), 1))
        path = self.columns.take(origins, axis=1)[:, None] + (step * np.arange(length))[:, :, None]
        path = path.reshape(len(step), -1)
        passable = reduce(np.logical_or, (chain.rate(number, path.T) > 0 for number in numbers))
        if chain.absorbs:
            passable &= ~chain.may_absorb(path.T)
        if not passable.all():
            path = path.compress(np.logical_and.accumulate(passable.reshape(length, -1)).ravel(), axis=1)
        self._locate(path + step)

    def _explore(self, places: Integers) -> Places:
        """Give frontier states their rates and targets. Returns the targets, by jump; 0 where there is none."""
        chain, states = self.chain, self.columns.take(places, axis=1)
        if chain.discrete:
            rates, diagonal = chain.rows(states.T)
        else:
            rates = chain.checked_rates(states.T)
            diagonal = _row_sums(rates)
        possible = rates.T > 0
        # A jump that is no step is taken for the step of its fixed moves here, and is put right below.
        keys = (self._keys.take(places) + np.array(self.offsets, self._key.type)[:, None]).ravel()
        targets = self._directory.find(keys)
        if len(new := np.flatnonzero((targets < 0) & (possible & self._is_step).ravel())):
            jumps, sources = np.divmod(new, len(places))
            targets[new] = self._locate(states.take(sources, axis=1) + chain.fixed_moves.T.take(jumps, axis=1))
        targets = targets.reshape(possible.shape) * possible
        for number in np.flatnonzero(~self._is_step).tolist():
            reached = chain.targets(number, states.compress(possible[number], axis=1).T)
            targets[number, possible[number]] = self._locate(reached.T)
        for number, own in enumerate(rates.T):
            self.rates[number][places], self.targets[number][places] = own, targets[number]
        self.diagonal[places], self.explored[places] = diagonal, True
        return targets

    def _keys_of(self, states: Integers) -> Integers:
        while (keys := self._key(states)) is None:
            self._key = Keys(self.chain, np.concatenate([self.states.T, states], axis=1))
            self._list_states()
        return keys

    def _list_states(self) -> None:
        self._keys = padded(self._keys_of(self.states.T), len(self.explored))
        self._directory = directory(self._keys[: len(self)], self._key.slots)

    def _locate(self, states: Integers) -> Places:
        """The places of states, given as columns, after adding the new ones to the frontier."""
        keys = self._keys_of(states)
        places = self._directory.find(keys)
        if not len(new := np.flatnonzero(places < 0)):
            return places
        known, unknown = len(self), keys[new]
        chosen = new[self._directory.add(unknown, known)]
        try:
            self._make_room(known + len(chosen))
        except LimitError:
            self._list_states()  # without the new ones
            raise
        self._size += len(chosen)
        self.columns[:, known : len(self)], self._keys[known : len(self)] = states.take(chosen, axis=1), keys[chosen]
        places[new] = self._directory.find(unknown)
        return places

    def _make_room(self, size: int) -> None:
        if size > self._checked:  # asking for the free memory is slow
            check_window(size, sum(self.chain.fixed_moves.shape))
            self._checked = max(size * _UNCHECKED_GROWTH, _LEAST_GROWTH)
        if size > len(self.explored):
            room = max(size * 2, 2 * _LEAST_GROWTH)
            self.columns, self.explored = padded(self.columns, room), padded(self.explored, room)
            self.rates, self.diagonal = padded(self.rates, room), padded(self.diagonal, room)
            self.targets, self._keys = padded(self.targets, room), padded(self._keys, room)


def _row_sums(terms: Floats) -> Floats:
    """Sums of non-negative terms with one rounding: each addition's own error is kept."""
    total, errors = np.zeros((2, len(terms)))
    for term in terms.T:
        total, error = two_sum(total, term)
        errors += error
    return np.asarray(total + errors)


def padded(array: Any, length: int) -> Any:
    """A copy with zeros added along its last axis, up to `length`."""
    longer = np.zeros((*array.shape[:-1], length), array.dtype)
    longer[..., : array.shape[-1]] = array
    return longer
