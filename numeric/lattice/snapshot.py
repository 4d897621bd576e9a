"""The law at one time, as the sparse and the stencil ticks both give it."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from .functions import SLACK, UNIT_ROUNDOFF, Floats, Integers, tree_sum

# More than underflow can move within the limit on work, and in a unit of time through rates that underflow.
_UNDERFLOW = 1e-305


class Outcome(NamedTuple):
    """The mass on the window after a number of ticks, with what that cost."""

    mass: Floats
    lost: float
    roundings: int  # the most that the weight of one path has met


@dataclass(frozen=True)
class Snapshot:
    """The law at one time, given that the path was kept."""

    t: Fraction
    states: Integers
    rates: Floats  # of each jump at each state
    probabilities: Floats  # positive, and normalised
    lost: float  # a bound on the probability of the paths that were not kept
    rounding: float  # a bound on the relative error of each probability, apart from a factor common to all
    misplaced: float = 0.0  # a bound on the sum of their further, absolute errors


def snapshot_of(t: Fraction, states: Integers, rates: Floats, outcome: Outcome) -> Snapshot:
    """The snapshot of an outcome whose mass is on `states`, and positive."""
    lost = SLACK * outcome.lost + _UNDERFLOW * (1 + float(t)) if t else 0.0
    rounding = SLACK * UNIT_ROUNDOFF * (outcome.roundings + 1) if t else 0.0
    return Snapshot(t, states, rates, outcome.mass / tree_sum(outcome.mass), lost, rounding)
