"""A theory's answers as certified, mpmath and float64 functions, and as modules to export."""

from .evaluate import METHODS, evaluate_closed_forms
from .export import mpmath_source
