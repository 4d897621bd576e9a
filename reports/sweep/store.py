"""A sweep's two files. A point goes into the journal when it is done, and into the CSV when all before it are."""

import csv
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from hopdrift._derive.errors import InputError, located
from hopdrift._numeric.sweep.plan import Plan

from ..output.files import write_whole
from ..results.tables import csv_lines
from . import journal
from .journal import journal_path
from .rows import Point, columns, keys, records


class Store:
    """Use `opened`. Every refusal comes before the first write."""

    def __init__(self, plan: Plan, out: Path, log: BinaryIO, retry_failed: bool) -> None:
        self._plan, self._out, self._log, self._written = plan, out, log, 0
        log.seek(0)
        content = log.read()
        if not journal.is_journal(content):
            raise InputError(f"{journal_path(out).name} is in the way, and is not hopdrift's. Choose another --out")
        self.points: dict[int, Point] = {}
        table = out.read_bytes() if out.exists() else None
        if table is None:  # deleting the CSV is how one starts again
            log.truncate(0)
            self._record(journal.heading(plan))
        else:
            self.points = journal.read_points(content, plan)
            self._require_ours(table)
            if not content.endswith(b"\n"):
                log.truncate(content.rfind(b"\n") + 1)
        if retry_failed:
            self.points = {index: point for index, point in self.points.items() if not point.failed}
        if (whole := csv_lines([columns(plan)]).encode() + self._next_rows()) != table:
            write_whole(out, whole)

    def add(self, index: int, point: Point) -> None:
        try:
            self._record(journal.point_line(index, point))
            self.points[index] = point
            with self._out.open("ab") as table:
                table.write(self._next_rows())
        except OSError as error:
            raise InputError(f"{self._out}: cannot write: {error.strerror}. Run the sweep again to resume") from None

    def _record(self, line: bytes) -> None:
        self._log.write(line)
        self._log.flush()
        os.fsync(self._log.fileno())

    def _next_rows(self) -> bytes:
        rows = []
        while self._written in self.points:
            rows += records(self._plan, self._written, self.points[self._written])
            self._written += 1
        return csv_lines(rows).encode()

    def _require_ours(self, table: bytes) -> None:
        """The whole lines must be a beginning of this sweep's table. Rows that the journal lost need only fit it."""
        plan, header = self._plan, columns(self._plan)
        expected = chain.from_iterable(
            records(plan, index, self.points[index]) if index in self.points else keys(plan, index)
            for index in range(plan.size)
        )
        text = table[: table.rfind(b"\n") + 1].decode(errors="replace")
        limit = csv.field_size_limit(len(text) + 1)  # a value may have more digits than the default allows
        try:
            rows = [tuple(row) for row in csv.reader(io.StringIO(text))]
        except csv.Error:
            rows = [()]
        finally:
            csv.field_size_limit(limit)
        ours = (
            len(rows) <= 1 + plan.size * len(plan.cells)
            and (bool(rows) or csv_lines([header]).encode().startswith(table))
            and all(
                len(row) == len(header) and row[: len(known)] == known
                for row, known in zip(rows, chain([header], expected), strict=False)
            )
        )
        if not ours:
            raise InputError("it was edited or replaced since hopdrift wrote it. Choose another --out, or delete it")


def _lock(log: BinaryIO) -> None:
    """The system lets go of this lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            log.seek(0)
            msvcrt.locking(log.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError("another sweep is writing it. Wait for that one, or choose another --out") from None


@contextmanager
def opened(plan: Plan, out: Path, retry_failed: bool = False) -> Iterator[Store]:
    target = out.resolve()  # two links to one file must share one lock
    with ExitStack() as stack:
        with located(str(out)):
            if target.exists() and not journal_path(target).exists():
                raise InputError(
                    f"it exists without {journal_path(target).name}, so it is no sweep to resume. "
                    "Choose another --out, or delete it"
                )
            try:
                log = stack.enter_context(journal_path(target).open("a+b"))
                _lock(log)
                store = Store(plan, target, log, retry_failed)
            except OSError as error:
                raise InputError(f"cannot use the file: {error.strerror}") from None
        yield store
