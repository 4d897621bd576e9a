"""What a model's timed events and its mixed start do to states, in numbers."""

from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from hopdrift._derive.errors import InputError
from hopdrift._derive.model import TAIL_SHARE, Model, event_time

from ..chain import Chain
from ..functions import Floats, Integers


class Interventions:
    """`starts` have the `weights`, each right to a rounding, and the rest of them at most the weight `dropped`."""

    def __init__(self, model: Model, absorbing: Any = sp.false) -> None:
        self.model = plain = model.between_events
        self.starts, self.weights, self.dropped = np.array([model.start_state], np.int64), np.ones(1), 0.0
        if model.starts:
            mixture = Chain(plain.outlined(jumps=model.starts, clock="continuous"), cuts=True)
            weights = mixture.rows(mixture.start)[0][0]
            self.starts = mixture.ends(np.flatnonzero(weights), mixture.start.repeat(np.count_nonzero(weights), 0))
            self.weights, self.dropped = weights[weights > 0], 2 * TAIL_SHARE * bool(mixture.tails)
        self._chains: dict[Fraction, list[Chain]] = {}
        for event in (event for event in model.events if event.cases):
            time = event_time(event.time, model.values)
            if model.clock == "discrete" and not time.is_Integer:
                raise InputError(f"on the discrete clock an event needs a whole number of ticks, and {time} is none")
            chain = Chain(plain.outlined(jumps=event.cases, clock="continuous"))
            self._chains.setdefault(Fraction(time.p, time.q), []).append(chain)
        self._absorbing, self.times = absorbing, sorted(self._chains)

    def moved(self, time: Fraction, states: Integers) -> Integers:
        """Where the events of that time take these states. Columns past the variables stay."""
        states, width = states.copy(), len(self.model.variables)
        if chains := self._chains.get(time, ()):
            live = np.flatnonzero(~chains[0].decided(self._absorbing, states[:, :width]))
        for chain in chains:
            rows, cases = np.nonzero(chain.rows(states[live, :width])[0])
            states[live[rows], :width] = chain.ends(cases, states[live[rows], :width])
        return states


def pooled(states: Integers, masses: Floats) -> tuple[Integers, Floats, int]:
    """Each state once, with its mass, and the most roundings that a sum has met."""
    distinct, places = np.unique(states, axis=0, return_inverse=True)
    return distinct, np.bincount(places.ravel(), masses).astype(float), int(np.bincount(places.ravel()).max())
