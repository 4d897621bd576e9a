"""Calls the kernel for a short while at a time, on two cores where that proves faster. The results are the same."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np

from hopdrift._derive.machine import usable_cores

from ...compiling import compiled
from ..chain import Floats
from . import kernel
from .box import Box

_UPDATES_PER_CALL = 15_000_000  # some milliseconds, after which Python can see a Ctrl-C
_SHARED_UPDATES = 80_000  # a smaller block does not repay passing rows between the cores' caches
_LONGEST_PAUSE = 64


class Cores:
    """On a busy machine two cores are slower than one. Then it uses one for a number of calls that doubles."""

    def __init__(self) -> None:
        self._helper = ThreadPoolExecutor(1)  # it starts its thread only when it is given work
        self._has_two = len(usable_cores()) > 1
        self._speed_alone = 0.0
        self._pause, self._next_pause = 0, 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._helper.shutdown(cancel_futures=True)

    def run_blocks(self, box: Box, weights: Floats, done: int, leak: float, survival: Floats) -> Any:
        """The result of the kernel's `run_blocks`."""
        work, offer = box.work(weights), np.array([kernel.CLOSED, 0, 0, 0], np.int64)
        shared = self._has_two and box.row_reach and not self._pause and box.block_updates > _SHARED_UPDATES
        try:
            if shared:
                assist = compiled(kernel.assist)
                assist(work, offer)  # returns at once: any compiling is done here, where Ctrl-C can reach it
                offer[0] = kernel.OPEN
                try:
                    self._helper.submit(assist, work, offer)
                except RuntimeError:  # no room for a thread; an offer that nobody takes is done by this one
                    self._has_two = False
            run_blocks, began = compiled(kernel.run_blocks), time.perf_counter()
            outcome = run_blocks(work, box.bounds, done, leak, survival, _UPDATES_PER_CALL, offer)
        finally:
            offer[0] = kernel.CLOSED
        self._learn(bool(shared), outcome[1] / max(time.perf_counter() - began, 1e-9))
        return outcome

    def _learn(self, shared: bool, speed: float) -> None:
        if not shared:
            self._speed_alone, self._pause = speed, max(self._pause - 1, 0)
        elif speed < self._speed_alone or not self._speed_alone:
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause, _LONGEST_PAUSE)
        else:
            self._next_pause = max(self._next_pause // 2, 1)
