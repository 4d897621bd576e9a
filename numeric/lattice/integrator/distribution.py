"""The joint distribution on the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.model import Model

from ...times import Time
from ..chain import SLACK, UNIT_ROUNDOFF, Budget, Chain, Floats, Integers, finite_times
from ..snapshot import Snapshot
from .evolve import LEAST_LOSS, evolve

_MOST_LOSS = 1e-3


@dataclass(frozen=True, eq=False)
class Distribution:
    """The law at one time.

    Each probability p is right to within `relative_error * p + lost`. All other states hold at most `lost` together.
    """

    t: Fraction
    states: Integers  # one row for each state, in lexicographic order; one column for each of the model's variables
    probabilities: Floats  # they sum to 1
    lost: float
    relative_error: float


def lattice_distributions(model: Model, times: Sequence[Time], loss: float = 1e-15) -> list[Distribution]:
    """The joint distribution at each time, in the order given. The run aims to lose no more mass than `loss`."""
    if not LEAST_LOSS <= loss <= _MOST_LOSS:
        raise InputError(f"the mass to lose must be from {LEAST_LOSS:g} to {_MOST_LOSS:g}, not {quoted(loss)}")
    chain = Chain(model)
    values = finite_times(times, chain.discrete)
    found = {snapshot.t: _distribution(snapshot) for snapshot in evolve(chain, values, loss, Budget())}
    return [found[t] for t in values]


def _distribution(snapshot: Snapshot) -> Distribution:
    order = np.lexsort(snapshot.states.T[::-1])
    # The total that normalised the probabilities has their error, and that of its own sum.
    error = SLACK * (2 * snapshot.rounding + UNIT_ROUNDOFF * (len(order) - 1).bit_length())
    return Distribution(snapshot.t, snapshot.states[order], snapshot.probabilities[order], snapshot.lost, error)
