"""The ways to solve a model. Each is a folder behind `interface.Theory`, and a line in `catalogue.THEORIES`."""

from .catalogue import Marginal, closed_form, formula_in_time, late_value, marginal, theory_for
from .interface import EXACT, Setting, Walls
