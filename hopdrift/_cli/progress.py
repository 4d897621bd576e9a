"""One line of progress on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    shown = 0

    def update(text: str) -> None:
        nonlocal shown
        if sys.stderr.isatty():
            print(f"\r{text:{shown}}\r", end="", file=sys.stderr, flush=True)
            shown = len(text)

    try:
        yield update
    finally:
        update("")
