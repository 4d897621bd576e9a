"""The states that a chain can reach, numbered in the order in which they are found."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from hopdrift._derive.errors import InputError, NoAnswerError

from ...watch import require_memory
from ..functions import Flags, Floats, Integers
from .chain import Chain

_BYTES_PER_STATE = 600
_THIN_LAYER, _LOOK_AHEAD = 8, 128


class Space:
    """States with equal `projection @ state` count as one, and the first found stands for them all."""

    def __init__(self, chain: Chain, projection: Integers | None = None) -> None:
        self.chain = chain
        self.projection = np.eye(len(chain.variables), dtype=np.int64) if projection is None else projection
        self._places: dict[tuple[int, ...], int] = {}
        self.states: list[tuple[int, ...]] = []
        self.moves: dict[int, list[tuple[int, int, float]]] = {}  # explored state -> (jump, target, rate)
        self._ahead: dict[tuple[int, ...], Floats] = {}
        self._next_look = _LOOK_AHEAD
        self.locate(chain.start)

    @property
    def frontier(self) -> list[int]:
        """The places that were found, but not explored."""
        return [place for place in range(len(self.states)) if place not in self.moves]

    def place_of(self, key: tuple[int, ...]) -> int | None:
        """The number of the state that has these projected coordinates, if it has been found."""
        return self._places.get(key)

    def explore(self, places: list[int]) -> None:
        """Find the moves of these states. Their targets join the list."""
        states = np.array([self.states[place] for place in places], np.int64).reshape(len(places), -1)
        rates = self._rates(states)
        rows, jumps = np.nonzero(rates)
        targets = self.locate(self.chain.ends(jumps, states[rows]))
        self.moves |= {place: [] for place in places}
        for row, jump, target, rate in zip(
            rows.tolist(), jumps.tolist(), targets, rates[rows, jumps].tolist(), strict=True
        ):
            self.moves[places[row]].append((jump, target, rate))
        require_memory(len(self.states) * _BYTES_PER_STATE, "the list of states")

    def spread(self, most: int, inside: Callable[[Integers], Flags] | None = None) -> bool:
        """Explore outwards, layer by layer, until `most` states are known. True if none is left to explore."""
        layer = self.frontier
        while True:
            if inside is not None and layer:
                layer = np.array(layer)[inside(np.array([self.states[place] for place in layer]))].tolist()
            if not layer or len(self.moves) >= most:
                return not layer
            known = len(self.states)
            self.explore(layer)
            layer = list(range(known, len(self.states)))

    def rate_matrix(self) -> Any:
        """Entry (i, j) is the rate from state i to state j."""
        entries = [(place, target, rate) for place, moves in self.moves.items() for _, target, rate in moves]
        sources, targets, rates = zip(*entries, strict=True) if entries else ((), (), ())
        return sparse.csr_array((rates, (sources, targets)), shape=(len(self.states),) * 2, dtype=float)

    def _rates(self, states: Integers) -> Floats:
        """A call costs far more than a state, so a thin layer also gets the rates along each jump's line."""
        if len(states) > _THIN_LAYER:
            return self.chain.rows(states)[0]
        keys = list(map(tuple, states.tolist()))
        if len(self.moves) >= self._next_look and not all(key in self._ahead for key in keys):
            self._next_look = len(self.moves) + _LOOK_AHEAD // 2
            lines = np.multiply.outer(np.arange(_LOOK_AHEAD), self.chain.fixed_moves).reshape(-1, states.shape[1])
            guesses, model = (states[:, None] + lines).reshape(-1, states.shape[1]), self.chain.model
            for wall in model.walls:
                guesses = guesses[guesses @ wall.normal >= wall.lowest(model.values)]
            with suppress(InputError, NoAnswerError):  # a guess that is never reached need have no valid rates
                self._ahead = dict(zip(map(tuple, guesses.tolist()), self.chain.rows(guesses)[0], strict=True))
        if keys and all(key in self._ahead for key in keys):
            return np.array([self._ahead[key] for key in keys])
        return self.chain.rows(states)[0]

    def locate(self, states: Integers) -> list[int]:
        """The places of reachable states. New ones join the list."""
        places = []
        for key, state in zip((states @ self.projection.T).tolist(), states.tolist(), strict=True):
            places.append(self._places.setdefault(tuple(key), len(self._places)))
            if places[-1] == len(self.states):
                self.states.append(tuple(state))
        return places
