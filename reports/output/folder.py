"""Puts a report into a folder that may hold an earlier report and the user's own files.

A manifest records the hash of each file that we wrote, and only a file that still has that hash is ever replaced or
deleted. New files and copies of the old ones are staged first, and a journal then lists the changes. The run has
succeeded once the journal is gone; until then this run, or the next one, undoes the changes.
"""

import hashlib
import json
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hopdrift._derive.errors import HopdriftError, InputError

MANIFEST = ".hopdrift-manifest.json"
_STAGING = ".hopdrift-staging"
_JOURNAL = "journal"
_STAGED_NAME = re.compile(rf"(new|old)-\d+|{_JOURNAL}(-draft)?")
_REMEDY = "Move or delete it, or choose another folder with --out"


class _Change(NamedTuple):
    name: str
    digest: str | None  # of the new content; None deletes the file
    existed: bool


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _holds(path: Path, digest: str | None) -> bool:
    return not path.is_symlink() and path.is_file() and _digest(path.read_bytes()) == digest


def _is_inside(name: object) -> bool:
    return isinstance(name, str) and all(
        part not in ("", ".", "..", _STAGING) and not re.search(r"[\\:\0]", part) for part in name.split("/")
    )


def _folders_above(out: Path, name: str) -> list[Path]:
    """The folders between `out` and the file, innermost first."""
    return [out / parent for parent in PurePosixPath(name).parents[:-1]]


def _obstacle(out: Path, name: str) -> Path | None:
    """A link or a file where the path needs a folder."""
    folders = reversed(_folders_above(out, name))
    return next((path for path in folders if path.is_symlink() or (path.exists() and not path.is_dir())), None)


def _is_reachable(out: Path, name: str) -> bool:
    return _is_inside(name) and _obstacle(out, name) is None


def _recorded(out: Path) -> dict[str, str]:
    path = out / MANIFEST
    if not os.path.lexists(path):
        return {}
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        if path.is_file() and not path.is_symlink():
            entries = json.loads(path.read_bytes())["sha256"].items()
            return {name: digest for name, digest in entries if _is_reachable(out, name) and name != MANIFEST}
    raise InputError(f"{path} is not a list of files that hopdrift wrote. {_REMEDY}")


def _require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another folder with --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not writable. Change its permissions, or choose another folder with --out")


def _refuse_clashes(out: Path, names: Iterable[str], recorded: Mapping[str, str]) -> None:
    for name in names:
        if not _is_inside(name) or name == MANIFEST:
            raise ValueError(f"{name!r} is not a path inside the report")
        if obstacle := _obstacle(out, name):
            raise InputError(f"{obstacle} is a link or a file, and the report needs a folder there. {_REMEDY}")
        path = out / name
        _require_writable(path.parent)
        if os.path.lexists(path) and not _holds(path, recorded.get(name)):
            why = "has been changed since hopdrift wrote it" if name in recorded else "was not written by hopdrift"
            raise InputError(f"{path} {why}, and the report would overwrite it. {_REMEDY}")


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """Wait for other runs. The lock is on the folder itself, so it leaves no file and dies with its process."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(out, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Collect the signals that end a run, and deliver them afterwards."""
    received: list[int] = []
    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    handlers = {number: signal.signal(number, lambda caught, _: received.append(caught)) for number in heeded}
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _explained(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot write the report to {out}: {cause}. Choose another folder with --out") from None


def _write(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _delete(out: Path, name: str) -> None:
    (out / name).unlink(missing_ok=True)
    with suppress(OSError):  # a folder that holds anything else stays
        for folder in _folders_above(out, name):
            folder.rmdir()


def _stage(out: Path, contents: Mapping[str, bytes | None]) -> list[_Change]:
    """Do all that needs disk space, and touch nothing of the earlier report."""
    staging = out / _STAGING
    staging.mkdir()
    changes = []
    for index, (name, content) in enumerate(contents.items()):
        changes.append(_Change(name, None if content is None else _digest(content), (out / name).exists()))
        if content is not None:
            _write(staging / f"new-{index}", content)
        if changes[-1].existed:
            try:
                os.link(out / name, staging / f"old-{index}")
            except OSError:  # a file system without hard links
                shutil.copy2(out / name, staging / f"old-{index}")
    _write(staging / f"{_JOURNAL}-draft", json.dumps(changes).encode())
    (staging / f"{_JOURNAL}-draft").replace(staging / _JOURNAL)
    return changes


def _apply(out: Path, changes: list[_Change]) -> None:
    for index, change in enumerate(changes):
        if change.digest is None:
            _delete(out, change.name)
        else:
            (out / change.name).parent.mkdir(parents=True, exist_ok=True)
            (out / _STAGING / f"new-{index}").replace(out / change.name)


def _undo(out: Path, changes: list[_Change]) -> None:
    for index, change in enumerate(changes):
        path, backup = out / change.name, out / _STAGING / f"old-{index}"
        if not _is_reachable(out, change.name) or (os.path.lexists(path) and not _holds(path, change.digest)):
            continue  # not replaced yet, or the user's by now
        if not change.existed:
            _delete(out, change.name)
        elif backup.is_file():
            path.parent.mkdir(parents=True, exist_ok=True)
            backup.replace(path)


def _settle(out: Path) -> None:
    """Undo an unfinished run, and clear away what it staged."""
    staging = out / _STAGING
    if not os.path.lexists(staging):
        return
    foreign = InputError(f"{staging} holds something that hopdrift did not write. {_REMEDY}")
    if staging.is_symlink() or not staging.is_dir():
        raise foreign
    if not all(_STAGED_NAME.fullmatch(path.name) for path in staging.iterdir()):
        raise foreign
    if (staging / _JOURNAL).exists():
        try:
            changes = [_Change(*entry) for entry in json.loads((staging / _JOURNAL).read_bytes())]
        except (ValueError, TypeError):
            raise foreign from None
        _undo(out, changes)
        (staging / _JOURNAL).unlink()
    shutil.rmtree(staging)


def check_folder(out: Path, names: Iterable[str]) -> None:
    """Raise now the `InputError` that publishing files of these names would raise. Repairs a killed run's work."""
    with _explained(out):
        _require_writable(out)
        if out.exists():
            with _locked(out):
                _settle(out)
                _refuse_clashes(out, names, _recorded(out))


def publish(out: Path, files: Mapping[str, bytes]) -> None:
    """Replace the report in `out` by `files`, entirely or not at all."""
    with _explained(out):
        _require_writable(out)
        out.mkdir(parents=True, exist_ok=True)
        with _locked(out), _deferred_signals() as received:
            _settle(out)
            recorded = _recorded(out)
            _refuse_clashes(out, files, recorded)
            # A stale file that the user has edited is theirs now, and stays.
            stale = [name for name, digest in recorded.items() if name not in files and _holds(out / name, digest)]
            digests = {name: _digest(content) for name, content in sorted(files.items())}
            changed = {name: content for name, content in files.items() if not _holds(out / name, digests[name])}
            manifest = json.dumps({"sha256": digests}, indent=1).encode() + b"\n"
            try:
                _apply(out, _stage(out, {**dict.fromkeys(stale), **changed, MANIFEST: manifest}))
                if received:
                    raise HopdriftError(f"interrupted; {out} is as it was")
                (out / _STAGING / _JOURNAL).unlink()
            finally:
                _settle(out)
