"""A theory's answers as certified, mpmath and float64 functions, and as modules to export."""

from .evaluate import METHODS, evaluate_closed_forms, setting_at_values
from .export import checked_function_name, mpmath_source
