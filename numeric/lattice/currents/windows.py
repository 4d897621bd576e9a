"""Every state of a finite chain, which gives a bound; or ever larger windows of another, which give an estimate."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model

from ..chain import Space
from ..stationary import (
    MOST_STATES,
    LateLaw,
    components,
    first_window,
    late_law,
    late_laws,
    settling_coordinates,
    with_residues,
)
from .network import JumpNetwork

MOST_BETWEEN_WALLS = 200_000
_MOST_WITHOUT_WALLS, _WIDE_LAYER = 16_000, 8  # guards may end a chain too, and wide layers are found quickly
_AGREEMENT, _NEGLIGIBLE, _LEAST_LEAK = 1e-10, 1e-30, 1e-200
_PATIENCE, _PROGRESS = 8, 16  # past so many times the first window, each must be so many times better than the last
_FAR_TAIL = "the far tail of the stationary law weighs too much in it, and it may be infinite"


class Reckoning(NamedTuple):
    ball: Ball
    proved: bool
    leak: float = 0.0  # the weight of the paths that leave the window, beside that of those which make the value


class Windows:
    """Of the coordinates that the rates and some fields depend on."""

    def __init__(self, model: Model, fields: Sequence[Field], absorbing: Any = sp.false) -> None:
        self.chain, self.fields = with_residues(model, fields, absorbing)
        self._projection = settling_coordinates(self.chain, self.fields)
        self._first = first_window(self.chain, self._projection)
        space = Space(self.chain, self._projection)
        complete = space.spread(min(self._first, MOST_BETWEEN_WALLS))
        if not complete and self._first > MOST_BETWEEN_WALLS:
            raise NoAnswerError(f"the chain has more than {MOST_BETWEEN_WALLS:,} states, the limit for this quantity")
        complete = complete or (len(space.frontier) >= _WIDE_LAYER and space.spread(_MOST_WITHOUT_WALLS))
        self.whole = JumpNetwork(space) if complete else None
        self._networks: dict[int, JumpNetwork] = {}

    @cached_property
    def law(self) -> LateLaw:
        """The proved late law of an infinite chain. Refuses one that has none. All windows number its states alike."""
        return late_law(self.chain, self.fields)

    @cached_property
    def homes(self) -> list[int]:
        """The first state of each class that holds some of that law."""
        places = np.sort(self.law.places)
        labels = components(self.law.space.rate_matrix())[0][places]
        return list(places[np.unique(labels, return_index=True)[1]])

    def _first_size(self, settles: bool) -> int:
        """Half of a window that holds every mode of the late law, where Lyapunov's criterion finds them."""
        if settles:
            return max(len(self.law.space.states) // 2, max(self.homes) + 1)
        space = Space(self.chain, self._projection)
        with suppress(NoAnswerError):
            for _ in late_laws(space, [Field(sp.S.One)], False, patient=False):
                return len(space.moves) // 2
        return self._first // 2

    def _network(self, size: int) -> JumpNetwork:
        if size not in self._networks:
            (space := Space(self.chain, self._projection)).spread(size)
            self._networks[size] = JumpNetwork(space)
        return self._networks[size]

    def limit(
        self, compute: Callable[[JumpNetwork], Reckoning], trouble: str = _FAR_TAIL, settles: bool = False
    ) -> Reckoning:
        """What `compute` gives on the whole chain, or else once it has stopped changing and little leaks."""
        if self.whole:
            return compute(self.whole)
        size = first = self._first_size(settles)
        before, distance = None, math.inf
        while not (found := compute(self._network(size))).proved and not self._network(size).is_complete:
            if before is not None:
                ball = found.ball
                change = abs(ball.mid() - before.ball.mid())
                allowed = _AGREEMENT * abs(ball) + 2 * (ball.rad() + before.ball.rad()) + _NEGLIGIBLE
                last, distance = distance, max(found.leak / _AGREEMENT, float(change / allowed))
                if not (change.is_finite() and found.leak <= max(before.leak / 2, _LEAST_LEAK)):
                    distance = math.inf
                if distance <= 1:
                    return Reckoning(ball + arb(0, change.upper()) + arb(0, found.leak * ball.abs_upper()), False)
                if size >= MOST_STATES or (size >= _PATIENCE * first and not distance < last / _PROGRESS):
                    raise NoAnswerError(f"its value does not settle on windows of up to {size:,} states: {trouble}")
            size, before = 2 * size, found
        return found
