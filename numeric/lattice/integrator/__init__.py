"""The float64 solver: it ticks a stencil or a sparse window, and averages until the tolerance is met."""

from .evolve import evolve
from .observables import Observable
from .solve import DEFAULT_TOLERANCE, FINEST_TOLERANCE, checked_tolerance, rounded_up, solve_lattice
