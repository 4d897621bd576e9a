"""The solver for t = inf: finding the states, eliminating them, and bounding what lies outside."""

from .settle import late_law, late_means
