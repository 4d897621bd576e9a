"""What watches a long computation: its progress, and its limit on memory."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from hopdrift._derive.errors import OUT_OF_MEMORY, InputError, LimitError, quoted
from hopdrift._derive.machine import free_memory

_QUIET_SECONDS = 1.0  # a run shorter than this reports nothing, and a longer one about this often
_LEAST_SHARE, _LONG_RUN_SECONDS = 0.1, 60.0
_AGREEMENT, _LEAST_FORECAST_SECONDS = 1.4, 2.0
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class _Watcher:
    progress: Callable[[str], None] | None = None
    memory: float | None = None
    passes: Counter[str] = field(default_factory=Counter)  # so that a second run does not seem to go backwards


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
    """Call it with the share of the work that is done, or with 0 where that is unknown. It is cheap to call often.

    The share shown never falls. The time left is shown only while the pace so far and the latest pace agree on it.
    """

    def __init__(self, what: str) -> None:
        self._what, self._watcher = what, _WATCHER.get() or _Watcher()
        self._marks = [(time.monotonic(), 0.0)]  # the time and the share of each report
        self._due = math.inf  # past this time a forecast has proved wrong, and no other is given

    def __call__(self, share: float) -> None:
        report = self._watcher.progress
        if report is None or (now := time.monotonic()) < self._marks[-1][0] + _QUIET_SECONDS:
            return
        if len(self._marks) == 1:
            passes = self._watcher.passes
            passes[self._what] += 1
            self._what += f", pass {passes[self._what]}" * (passes[self._what] > 1)
        self._marks.append((now, max(min(share, 1.0), self._marks[-1][1])))
        shown, left = self._marks[-1][1], self._time_left()
        done = f"{min(math.floor(100 * shown), 99)}%, " if shown >= 0.01 else ""
        timing = f"about {duration(left)} left" if left else f"{duration(now - self._marks[0][0])} so far"
        report(f"{self._what}: {done}{timing}")

    def _time_left(self) -> float | None:
        marks = self._marks
        (began, _), (then, earlier), (now, share) = marks[0], marks[-1 - max(len(marks) // 4, 1)], marks[-1]
        # A run may also end early, if its process settles or stops, so a small share says little.
        enough = _LEAST_SHARE if now - began < _LONG_RUN_SECONDS else _LEAST_SHARE / 5
        if len(marks) < 3 or not enough <= share < 1 or not share > marks[-2][1] or now <= then:
            return None
        overall, lately = (now - began) / share, (now - then) / (share - earlier)
        left = lately * (1 - share)
        if not 1 / _AGREEMENT < lately / overall < _AGREEMENT or left < _LEAST_FORECAST_SECONDS or now > self._due:
            return None
        self._due = min(self._due, now + 3 * left)
        return left


def duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
