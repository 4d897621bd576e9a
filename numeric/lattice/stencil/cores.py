"""Calls the kernel for a short while at a time, on two cores where that proves faster. The results are the same."""

import time
from typing import Any

import numpy as np

from ...compiling import compiled
from ..chain import SecondCore
from ..functions import Floats
from . import kernel
from .box import Box

_UPDATES_PER_CALL = 15_000_000  # some milliseconds, after which Python can see a Ctrl-C
_SHARED_UPDATES = 80_000  # a smaller block does not repay passing rows between the cores' caches


def run_blocks(box: Box, weights: Floats, done: int, leak: float, survival: Floats, second_core: SecondCore) -> Any:
    """The result of the kernel's `run_blocks`."""
    work, offer = box.work(weights), np.array([kernel.CLOSED, 0, 0, 0], np.int64)
    shared = bool(box.row_reach and box.block_updates > _SHARED_UPDATES and second_core.is_ready)
    try:
        if shared:
            assist = compiled(kernel.assist)
            assist(work, offer)  # returns at once: any compiling is done here, where Ctrl-C can reach it
            offer[0] = kernel.OPEN
            second_core.offer(lambda: assist(work, offer))
        blocks, began = compiled(kernel.run_blocks), time.perf_counter()
        outcome = blocks(work, box.bounds, done, leak, survival, _UPDATES_PER_CALL, offer)
    finally:
        offer[0] = kernel.CLOSED
    second_core.learn(shared, outcome[1] / max(time.perf_counter() - began, 1e-9))
    return outcome
