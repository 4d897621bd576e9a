"""Positions that a finite internal state drives: motors, and tracks with a period."""

from .continuum import EffectiveDiffusion
from .theory import InternalStates, LateInternalStates
