"""The solver for any number of digits, in fixed point."""

from .solve import solve_precisely
