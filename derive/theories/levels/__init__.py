"""The exact lattice at t = inf, where a gap with internal states and special sites decides it."""

from .late_values import level_ball, settling_levels
from .theory import LevelProblem, LevelTheory
