"""The place of each known state, by its key: in a table where the states fill enough of their box, else by search."""

import numpy as np

from ..functions import Integers, Places

_SMALL_TABLE, _SLOTS_PER_STATE = 2**18, 16


class _Table:
    def __init__(self, keys: Integers, slots: int) -> None:
        self._places = np.full(slots, -1, np.int32)
        self._places[keys] = np.arange(len(keys))

    def find(self, keys: Integers) -> Places:
        """The places, which are negative for unknown keys."""
        return self._places.take(keys)

    def add(self, keys: Integers, first: int) -> Integers:
        """Give places from `first` on to unknown keys, which may repeat. Returns which key each place went to."""
        numbers = np.arange(len(keys), dtype=np.int32)
        self._places[keys] = numbers
        chosen = np.flatnonzero(self._places.take(keys) == numbers)
        self._places[keys[chosen]] = numbers[: len(chosen)] + first
        return chosen

    def order(self) -> Integers:
        """The places, by rising key."""
        return self._places[self._places >= 0].astype(np.int64)


class _SortedList:
    def __init__(self, keys: Integers) -> None:
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def find(self, keys: Integers) -> Places:
        ranks = np.searchsorted(self._keys, keys)
        is_known = self._keys.take(ranks, mode="clip") == keys
        return np.where(is_known, self._order.take(ranks, mode="clip"), -1).astype(np.int32)

    def add(self, keys: Integers, first: int) -> Integers:
        keys, chosen = np.unique(keys, return_index=True)
        ranks = np.searchsorted(self._keys, keys)
        self._keys = np.insert(self._keys, ranks, keys)
        self._order = np.insert(self._order, ranks, np.arange(first, first + len(keys)))
        return chosen

    def order(self) -> Integers:
        return self._order


Directory = _Table | _SortedList


def directory(keys: Integers, slots: int) -> Directory:
    """For one or more states with these keys, in the order of their places. All keys are below `slots`."""
    return _Table(keys, slots) if slots <= _SMALL_TABLE + _SLOTS_PER_STATE * len(keys) else _SortedList(keys)
