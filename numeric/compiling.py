"""Machine code for the inner loops. Importing this module imports Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba


class _Forgiving:
    """Numba's cache of one function. A file that cannot be read or written only costs the time to compile."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._files.load_overload(*key)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self._files.flush()  # so that the next save mends it
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(*entry)


@cache
def compiled(loop: Callable[..., Any], **options: Any) -> Any:
    """A loop as machine code, cached on disk. Always call it with the same types.

    Numba replaces each cache file atomically, but two runs that add different signatures to one function's index
    could mix them up.
    """
    try:
        function = numba.njit(loop, cache=True, **{"nogil": True, **options})
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return numba.njit(loop, **{"nogil": True, **options})
    if hasattr(function, "_cache"):  # not where NUMBA_DISABLE_JIT is set
        function._cache = _Forgiving(function._cache)
    return function
