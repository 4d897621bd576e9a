"""The exact moments of a model with linear rates."""

from .theory import MomentEquations, MomentProblem, MomentSystem, solved
from .timed import TimedMoments
