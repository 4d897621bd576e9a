"""The solver for rates that one coordinate decides: conditional moments along it."""

from .solve import solve_reduced
