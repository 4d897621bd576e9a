"""Progress on standard error: one line that is rewritten in a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FIRST_LOG_SECONDS, _LOG_SECONDS = 1.0, 10.0
_SILENT_SECONDS, _SILENT_LOG_SECONDS, _BEAT_SECONDS = 2.5, 10.0, 1.0


@contextmanager
def status_line(work: str | None = None) -> Iterator[Callable[[str], None]]:
    """With `work`, a computation that reports nothing is shown by that name, with the time that it has taken."""
    began = heard = time.monotonic()
    shown, due, lock, ended = 0, began + _FIRST_LOG_SECONDS, threading.Lock(), threading.Event()

    def show(text: str) -> None:
        nonlocal shown, due
        with lock:
            if sys.stderr.isatty():
                print(f"\r{text:{shown}}\r", end="", file=sys.stderr, flush=True)
                shown = len(text)
            elif text and time.monotonic() >= due:
                print(text, file=sys.stderr, flush=True)
                due = time.monotonic() + _LOG_SECONDS

    def update(text: str) -> None:
        nonlocal heard
        heard = time.monotonic()
        show(text)

    def beat() -> None:
        """Symbolic work cannot tell how much of it is left."""
        while not ended.wait(_BEAT_SECONDS):
            if (now := time.monotonic()) > heard + (_SILENT_SECONDS if sys.stderr.isatty() else _SILENT_LOG_SECONDS):
                show(f"{work}: {now - began:.0f} s so far")

    heart = threading.Thread(target=beat, daemon=True)
    if work:
        heart.start()
    try:
        yield update
    finally:
        ended.set()
        if work:
            heart.join()
        show("")
