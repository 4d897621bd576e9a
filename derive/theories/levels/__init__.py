"""The exact lattice at t = inf, where one gap decides it, with or without internal states and special sites."""

from .theory import GapCurrents, Levels
