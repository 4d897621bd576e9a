import errno
import hashlib
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hopdrift._derive.errors import InputError
from hopdrift._reports.output.folder import MANIFEST, check_folder, publish

OLD = {"report.tex": b"old", "report.pdf": b"old pdf", "equations/a.tex": b"a"}
NEW = {"report.tex": b"new", "equations/b.tex": b"b", "figures/c.svg": b"c"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_our_stale_files_go_and_the_users_stay(out):
    (out / "equations/mine.tex").write_bytes(b"mine")
    (out / "equations/a.tex").write_bytes(b"edited")
    publish(out, NEW)
    assert contents(out) == NEW | {"equations/mine.tex": b"mine", "equations/a.tex": b"edited"}


@pytest.mark.parametrize("attempt", [check_folder, publish])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("report.tex", "has been changed"), ("equations/b.tex", "was not written"), ("figures", "is a link")],
)
def test_a_clash_is_refused_before_anything_changes(out, attempt, name, cause):
    (out / name).write_bytes(b"mine")
    with pytest.raises(InputError, match=f"{name} {cause}.*--out"):
        attempt(out, NEW)
    assert contents(out) == OLD | {name: b"mine"}


def test_nothing_outside_the_folder_is_touched(out, tmp_path):
    (tmp_path / "thesis").write_bytes(b"mine")
    (out / "figures").symlink_to(tmp_path)
    names = ["../thesis", str(tmp_path / "thesis"), "figures/thesis"]
    (out / MANIFEST).write_text(json.dumps({"sha256": dict.fromkeys(names, hashlib.sha256(b"mine").hexdigest())}))
    with pytest.raises(InputError, match="figures is a link"):
        publish(out, {"figures/c.svg": b""})
    publish(out, {"other": b""})
    assert (tmp_path / "thesis").read_bytes() == b"mine"


def test_a_file_is_no_folder(out):
    for path in (out / "report.tex", out / "report.tex/below"):
        with pytest.raises(InputError, match="not a folder"):
            publish(path, NEW)


def test_an_unwritable_folder_is_refused(out, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with pytest.raises(InputError, match="not writable"):
        check_folder(out, NEW)


@pytest.mark.parametrize("step", range(5))
@pytest.mark.parametrize(("owner", "function"), [(os, "fsync"), (Path, "replace")])
def test_a_full_disk_at_any_step_leaves_the_earlier_report(out, monkeypatch, owner, function, step):
    real, calls = getattr(owner, function), iter(range(100))

    def failing(*arguments):
        if next(calls) == step:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, function, failing)
    with pytest.raises(InputError, match="No space"):
        publish(out, NEW)
    assert contents(out) == OLD
    publish(out, NEW)
    assert contents(out) == NEW


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_in_mid_swap_leaves_the_earlier_report(out, name):
    script = f"""
import pathlib, signal
from hopdrift._reports.output.folder import publish
signal.signal(signal.SIGINT, signal.default_int_handler)
real = pathlib.Path.replace
def replace(source, target):
    real(source, target)
    if target.name == "b.tex":
        signal.raise_signal(signal.{name})
pathlib.Path.replace = replace
publish(pathlib.Path({str(out)!r}), {NEW!r})
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -getattr(signal, name)
    if name == "SIGKILL":
        check_folder(out, NEW)
    assert contents(out) == OLD


def test_concurrent_runs_do_not_mix(out):
    reports = [{f"equations/{run}.tex": b"", "report.tex": bytes([run])} for run in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda files: publish(out, files), reports))
    assert contents(out) in reports
