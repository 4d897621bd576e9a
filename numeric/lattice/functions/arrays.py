"""Array types and float64 facts that the integrator's modules share."""

import ctypes
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Places: TypeAlias = NDArray[np.int32]
Flags: TypeAlias = NDArray[np.bool_]

UNIT_ROUNDOFF = 2.0**-53
SMALLEST_FLOAT = 5e-324
EXACT_IN_FLOAT, SAFE_IN_INT64 = 2**53, 2**62
# Error bounds are written to first order and computed in floats. This factor covers both, since the limit on
# work keeps every relative error under 1e-3.
SLACK = 1.01
# Cached code holds the next three constants: after changing one, touch each kernel.py.
# The compiled loops take a smaller mass as 0, and count it as lost, because denormal numbers are slow.
FLUSHED = 1e-290
LANES = 8  # cells that the kernel updates at once: one cache line
NO_SPAN = 2**40  # an empty row runs from here to minus this


def tree_sum(terms: Floats) -> float:
    """A sum in which no term meets more than `len(terms).bit_length()` roundings. NumPy promises no order."""
    while len(terms) > 1:
        half = len(terms) // 2
        terms = np.concatenate([terms[:half] + terms[half : 2 * half], terms[2 * half :]])
    return float(terms[0])


def address_of(array: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0  # quicker than `array.ctypes`


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    spare = np.zeros(math.prod(shape) + LANES)
    return spare[-address_of(spare) // spare.itemsize % LANES :][: math.prod(shape)].reshape(shape)
