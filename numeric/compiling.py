"""Machine code for the inner loops. Importing this module imports Numba."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba


@cache
def compiled(loop: Callable[..., Any], **options: Any) -> Any:
    """A loop as machine code, cached on disk. Always call it with the same types.

    Numba replaces each cache file atomically, but two runs that add different signatures to one function's index
    could mix them up.
    """
    try:
        return numba.njit(loop, cache=True, **{"nogil": True, **options})
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return numba.njit(loop, **{"nogil": True, **options})
