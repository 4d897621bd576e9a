"""The continuum of one coordinate at constant rates, with an absorbing wall or between two walls."""

from .averages import Series
from .sums import initial_value, series_ball
from .theory import GuardedInterval, Interval
