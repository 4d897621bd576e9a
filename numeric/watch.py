"""What watches a long computation: its progress, and its limit on memory."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from hopdrift._derive.errors import OUT_OF_MEMORY, InputError, LimitError, quoted
from hopdrift._derive.machine import free_memory

_QUIET_SECONDS = 1.0  # a run shorter than this reports nothing, and a longer one about this often
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class _Watcher:
    progress: Callable[[str], None] | None = None
    memory: float | None = None


_WATCHER: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(progress: Callable[[str], None] | None, memory: object = None) -> Iterator[None]:
    """Computations inside report to `progress`, and keep within `memory`: bytes, or text such as 2GB."""
    token = _WATCHER.set(_Watcher(progress, None if memory is None else _bytes(memory)))
    try:
        yield
    except MemoryError:
        raise LimitError(OUT_OF_MEMORY) from None
    finally:
        _WATCHER.reset(token)


def _bytes(given: object) -> float:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) ?([kmgt]i?|)b?", str(given).strip().lower())
    if not match or not float(match[1]):
        raise InputError(f"memory: expected a size such as 500MB or 2GB, found {quoted(given)}")
    return float(match[1]) * _UNITS[match[2]]


def require_memory(size: float, what: str, remedy: str = "Ask for an earlier time, or raise --memory") -> None:
    """Refuse before allocating `size` bytes, if that passes the limit: by default, half of the free memory."""
    watcher = _WATCHER.get() or _Watcher()
    if watcher.memory is None and size < 1e8:
        return
    most = watcher.memory or free_memory() / 2
    if size > most:
        raise LimitError(
            f"{what} needs about {size / 1e6:,.0f} MB, past the memory limit of {most / 1e6:,.0f} MB. {remedy}"
        )


class Progress:
    """Call it with the share of the work that is done. It is cheap enough to call often."""

    def __init__(self, what: str) -> None:
        self._what, self._report = what, (_WATCHER.get() or _Watcher()).progress
        self._began = self._last = time.monotonic()

    def __call__(self, share: float) -> None:
        if self._report is None or (now := time.monotonic()) < self._last + _QUIET_SECONDS or share <= 0:
            return
        self._last, left = now, (now - self._began) * max(1 / share - 1, 0)
        remaining = f"{left:.0f} s" if left < 120 else f"{left / 60:.0f} min" if left < 7200 else f"{left / 3600:.1f} h"
        self._report(f"{self._what}: {min(share, 1):.0%}, about {remaining} left")
