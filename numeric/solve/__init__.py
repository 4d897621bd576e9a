"""The lattice's values and laws, each from the first solver that can give it."""

from .laws import Law, distributions
from .solvers import solve_quantities
