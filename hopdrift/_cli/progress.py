"""Progress on standard error: one line that is rewritten in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FIRST_LOG_SECONDS, _LOG_SECONDS = 1.0, 10.0


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    shown, due = 0, time.monotonic() + _FIRST_LOG_SECONDS

    def update(text: str) -> None:
        nonlocal shown, due
        if sys.stderr.isatty():
            print(f"\r{text:{shown}}\r", end="", file=sys.stderr, flush=True)
            shown = len(text)
        elif text and time.monotonic() >= due:
            print(text, file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_SECONDS

    try:
        yield update
    finally:
        update("")
