"""A second thread for a kernel, used only while that proves faster."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Self

from hopdrift._derive.machine import usable_cores

_LONGEST_PAUSE = 64


class SecondCore:
    """On a busy machine two cores are slower than one. Then it rests for a number of calls that doubles."""

    def __init__(self) -> None:
        self._helper = ThreadPoolExecutor(1)  # it starts its thread only when it is given work
        self._exists: bool | None = None
        self._speed_alone = 0.0
        self._pause, self._next_pause = 0, 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._helper.shutdown(cancel_futures=True)

    @property
    def is_ready(self) -> bool:
        if self._exists is None:
            self._exists = len(usable_cores()) > 1
        return self._exists and not self._pause

    def offer(self, work: Callable[[], object]) -> Future[object] | None:
        """The caller must do whatever part of the work this thread does not take."""
        try:
            return self._helper.submit(work)
        except RuntimeError:  # no room for a thread
            self._exists = False
            return None

    def join(self, work: Callable[[], object]) -> None:
        """Do work that shares itself out among those who call it, with the thread if that starts soon enough."""
        offered = self.offer(work)
        work()
        if offered is not None and not offered.cancel():
            offered.result()

    def learn(self, shared: bool, speed: float) -> None:
        if not shared:
            self._speed_alone, self._pause = speed, max(self._pause - 1, 0)
        elif speed < self._speed_alone or not self._speed_alone:
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause, _LONGEST_PAUSE)
        else:
            self._next_pause = max(self._next_pause // 2, 1)


@cache
def way_giver() -> int:
    """The address of the system's function that lets another thread run. A kernel calls it while it waits."""
    function = ctypes.CDLL("kernel32").SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)
