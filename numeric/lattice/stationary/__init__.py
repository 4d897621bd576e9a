"""The solver for t = inf, by eliminating states."""

from .late_law import settle
