"""The continuum of one variable whose rates depend on the state, at t = inf: potential, scale and speed."""

from .line import Line, line_of
from .theory import ONLY_LATE, Potential, ScaleProblem
from .values import late_value
