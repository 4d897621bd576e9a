"""Positions that a finite internal state drives: motors, and tracks with a period."""

from .continuum import EffectiveDiffusion
from .long_run import certified_phase_ball
from .number_kinds import BALLS, Numbers, exact_numbers
from .theory import InternalStates, LateInternalStates, LateProblem
