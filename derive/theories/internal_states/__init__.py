"""Positions that a finite internal state drives: motors, and tracks with a period."""

from .continuum import EffectiveDiffusion
from .long_run import certified_phase_ball
from .theory import InternalStates, LateInternalStates, LateProblem
