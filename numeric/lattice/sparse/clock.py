"""The rate of the clock and the length of each stretch, fitted to the states that hold the mass."""

import numpy as np

from ..chain import Chain
from ..functions import Floats

# A long stretch wastes fewer ticks on its Poisson tail; a short one follows the mass and its rates more closely.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 512, 4096
_STRETCH_UPDATES, _FEW_STATES = 2**26, 1024
# Of the clock's rate over that of the fastest state that matters.
_LEAST_HEADROOM, _FIRST_HEADROOM, _MOST_HEADROOM = 0.02, 0.25, 1.0
_SLOWEST_CLOCK = 1e-100


class Clock:
    """Its headroom doubles when the mass outruns it, and otherwise follows the rise of the rates."""

    def __init__(self, chain: Chain, needed: float) -> None:
        self._chain, self._needed = chain, needed
        self._headroom, self._ticks = _FIRST_HEADROOM, 0.0

    @property
    def rate(self) -> float:
        if self._chain.discrete:
            return 1.0
        return max(min((1 + self._headroom) * self._needed, self._chain.top_rate), self._needed, _SLOWEST_CLOCK)

    @property
    def is_sure(self) -> bool:
        """Whether the mass cannot outrun it, has long shown no sign of that, or would undo only a short stretch."""
        if self._chain.discrete or self.rate >= self._chain.top_rate:
            return True
        return self._headroom < 1.5 * _LEAST_HEADROOM or self._ticks < 2 * _SHORTEST_STRETCH

    def length(self, states: int) -> int:
        """In ticks. A stretch has a cost of its own, which a small window repays only over many of them."""
        longest = max(_LONGEST_STRETCH, _STRETCH_UPDATES // max(states, _FEW_STATES))
        return int(min(max(self._ticks, _SHORTEST_STRETCH), longest))

    def fit(self, diagonal: Floats, mass: Floats, negligible: float, ticks: float) -> None:
        """After a stretch of `ticks`. The fastest states are left out as far as their mass is negligible."""
        matters = mass > negligible / np.sqrt(len(mass))
        needed = float(diagonal[matters].max())
        if mass[diagonal > needed].sum() > 4 * negligible:
            needed = float(diagonal[mass > negligible / len(mass)].max())
        self._ticks += ticks
        rise = (needed / max(self._needed, _SLOWEST_CLOCK) - 1) * min(self.length(len(mass)) / max(ticks, 1), 1)
        self._headroom = min(max(_LEAST_HEADROOM + max(rise, 0), self._headroom / 2), _MOST_HEADROOM)
        self._needed = needed

    def outrun(self, needed: float, at_once: bool) -> None:
        """Mass that matters has reached a state of this total rate, perhaps before the stretch got anywhere."""
        self._headroom = min(max((1 + at_once) * self._headroom, 2 * _LEAST_HEADROOM), _MOST_HEADROOM)
        self._needed = max(needed, self._needed)
