"""Expressions in quantities, from the values and errors that any method gives for their parts."""

from .enclosure import at_values, ball_of, sensitive_bases
from .slopes import ComputeFor, with_slopes
from .tables import Aim, with_expressions
