"""Progress against a clock that the test sets, so that the true time left is known."""

import re
import threading
from types import SimpleNamespace

import pytest

from hopdrift._cli import progress as cli
from hopdrift._numeric import watch

COURSES = {
    "even": lambda x: x,
    "slowing": lambda x: x**0.5,
    "quickening": lambda x: x**3,
    "ending early": lambda x: x / 5000,
    "falling back": lambda x: x if x < 0.5 else x - 0.3,
    "stuck at the end": lambda x: min(30 * x, 1 - 1e-9 / x),
}


def lines_of(course, monkeypatch, seconds=100, runs=1):
    clock, lines = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with watch.watched(lambda line: lines.append((seconds - clock.now, line))):
        for _ in range(runs):
            clock.now = 0.0
            progress = watch.Progress("run")
            for clock.now in range(1, seconds):
                progress(course(clock.now / seconds))
    return lines


@pytest.mark.parametrize("name", COURSES)
def test_progress_is_honest(name, monkeypatch):
    lines = lines_of(COURSES[name], monkeypatch)
    shares = [int(found[1]) if (found := re.search(r"(\d+)%", line)) else 0 for _, line in lines]
    assert shares == sorted(shares)
    assert shares[-1] < 100
    forecasts = [(left, found) for left, line in lines if (found := re.search(r"about (\d+) (\w+) left", line))]
    assert forecasts or name != "even"
    for left, found in forecasts:
        assert found[2] == "s"
        assert int(found[1]) > 0
        assert name == "falling back" or left / 3 <= int(found[1]) <= 3 * left


def test_a_second_run_says_so(monkeypatch):
    assert lines_of(COURSES["even"], monkeypatch, seconds=3, runs=2)[2][1] == "run, pass 2: 33%, 1 s so far"


def test_silent_work_shows_its_time(monkeypatch):
    written = []
    heard = threading.Event()
    stream = SimpleNamespace(isatty=lambda: True, write=lambda text: (written.append(text), heard.set()), flush=int)
    monkeypatch.setattr(cli.sys, "stderr", stream)
    monkeypatch.setattr(cli, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(cli, "_BEAT_SECONDS", 0.001)
    with cli.status_line("Deriving"):
        heard.wait(30)
    assert re.fullmatch(r"\rDeriving: \d+ s so far\r", written[0])
