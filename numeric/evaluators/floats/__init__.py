"""Closed forms in NumPy float64, generated from the derived expressions."""

from .export import numpy_source
from .functions import numpy_function, reflected_moment_float64
