"""Expressions at arrays of states, in float64: signs are exact, and values are rounded once."""

from .arrays import (
    FLUSHED,
    LANES,
    NO_SPAN,
    SLACK,
    SMALLEST_FLOAT,
    UNIT_ROUNDOFF,
    Flags,
    Floats,
    Integers,
    Places,
    tree_sum,
)
from .pairs import two_sum
from .scalars import constant_value
from .state_functions import FALSE, TRUE, UNDECIDED, Condition, StateFunction
