"""Machines that are not like the developer's: no install, little memory, broken caches, threads and code pages."""

import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hopdrift
from hopdrift._cli.main import main
from hopdrift._derive import machine, workers
from hopdrift._derive.algebra import precision
from hopdrift._derive.language import decoded

ROOT = Path(hopdrift.__file__).parents[1]
linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


def in_worker(function, argument):
    worker = workers.Worker()
    try:
        return worker.call(workers.pickled(function), argument)
    finally:
        worker.close()


def test_a_worker_runs_the_clone_that_started_it(tmp_path, monkeypatch):
    clone, own = tmp_path / "clone", tmp_path / "own"
    clone.mkdir()
    (clone / "hopdrift").symlink_to(ROOT / "hopdrift")
    monkeypatch.setattr(hopdrift, "__path__", [str(clone / "hopdrift")])
    monkeypatch.setattr(sys, "path", [str(clone), *sys.path[1:]])
    assert in_worker(eval, "__import__('hopdrift').__path__") == hopdrift.__path__
    monkeypatch.setattr(sys, "path", [str(own), *sys.path])
    assert str(own) not in workers._search_path().split(os.pathsep)


def test_a_worker_that_cannot_start_is_an_error(tmp_path, monkeypatch):
    worker = workers.Worker()
    with pytest.raises(hopdrift.NoAnswerError, match="could not start"):
        worker.call(b"cmodule_that_is_missing\nfunction\n.", 0)
    worker.close()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with pytest.raises(hopdrift.NoAnswerError, match="could not start"):
        hopdrift.verify(ROOT / "examples/claims.toml")


VERSION_2 = {
    "proc/self/cgroup": "0::/job/step",
    "job/step/memory.max": "max",
    "job/step/cpu.max": "max 100000",
    "job/memory.max": "9000",
    "job/memory.current": "5000",
    "job/memory.stat": "anon 4000\ninactive_file 1000",
    "job/cpu.max": "250000 100000",
}
VERSION_1 = {
    "proc/self/cgroup": "5:memory:/job/step\n4:cpu,cpuacct:/job/step\n0::/",
    "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
    "memory/job/memory.limit_in_bytes": "9000",
    "memory/job/memory.usage_in_bytes": "5000",
    "memory/job/memory.stat": "inactive_file 7\ntotal_inactive_file 1000",
    "cpu/job/step/cpu.cfs_quota_us": "-1",
    "cpu/job/step/cpu.cfs_period_us": "100000",
    "cpu/cpu.cfs_quota_us": "250000",
    "cpu/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limits_of_outer_control_groups_count(files, tmp_path, monkeypatch):
    for name, text in files.items():
        path = tmp_path / (name if name.startswith("proc") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    monkeypatch.setattr(machine, "_SYSTEM", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {2, 3, 5, 7, 11}, raising=False)
    assert (machine.free_memory(), machine.usable_cores()) == (5000, [2, 3, 5])


@linux
def test_the_address_space_limit_counts():
    code = (
        "import psutil, resource; from hopdrift._derive.machine import free_memory\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2)\n"
        "print(free_memory())"
    )
    assert 5e7 < float(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)) <= 1e8


@pytest.mark.parametrize("failing", ["hopdrift._api.lattice.distributions", "hopdrift._cli.options.pairs"])
def test_running_out_of_memory_is_a_refusal(cli, tmp_path, monkeypatch, failing):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(failing, exhausted)
    run = cli("solve", "mm1", "--t", 1, "--distribution", tmp_path / "d.npz")
    assert run.status == 3 and "memory ran out" in run.err


def double(x):
    return 2 * x


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_broken_cache_only_costs_time(tmp_path, monkeypatch, ending):
    from hopdrift._numeric.compiling import compiled

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    fresh = compiled.__wrapped__
    assert fresh(double)(2) == 4
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(b"")
    assert fresh(double)(3) == 6
    mended = fresh(double)
    assert mended(4) == 8 and mended.stats.cache_hits
    file.unlink()
    file.mkdir()  # not even root can write to it now
    assert fresh(double)(5) == 10


def test_figures_on_two_threads_leave_the_settings():
    import matplotlib

    from hopdrift._reports.figures.plots import save

    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        save(lambda _: (first_in.set(), second_in.wait(0.3)), (1, 1), ())
        first_out.set()

    with matplotlib.rc_context({"font.size": 17}), ThreadPoolExecutor(1) as other:
        other.submit(first)
        first_in.wait(30)
        save(lambda _: (second_in.set(), first_out.wait(30)), (1, 1), ())
        assert matplotlib.rcParams["font.size"] == 17


def test_other_threads_may_use_balls_while_a_reduced_solve_ticks(monkeypatch):
    from hopdrift._numeric.lattice.reduced import evolve

    expected, mix, served = hopdrift.solve("ratchet", "var(n_M)", 200).rows, evolve.mix, []

    def ticking(*given):
        served.append(other.submit(precision(10)(lambda: True)).result(10))
        return mix(*given)

    monkeypatch.setattr(evolve, "mix", ticking)
    with ThreadPoolExecutor(1) as other:
        assert hopdrift.solve("ratchet", "var(n_M)", 200).rows == expected
    assert served


def test_csv_is_utf8_in_any_locale(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), encoding="cp1252"))
    with pytest.raises(SystemExit):
        main(["eval", "mm1", "mean(λ*n)", "--t", "1", "--csv"])
    assert "mean(λ*n)" in output.getvalue().decode()


@pytest.mark.parametrize(
    "words", ["待ち行列", "到着", "到着率、サービス率", "表示するモデル", "窓口が一つの待ち行列。"]
)
def test_shift_jis_is_named(words):
    with pytest.raises(hopdrift.InputError, match=r"line 2: .*Shift-JIS.*UTF-8"):
        decoded(f'name = "q"\ntitle = "{words}"\n'.encode("shift_jis"))


@pytest.mark.parametrize("words", ["éléments", "“I’m”s", "Größe", "l’état"])
def test_western_text_is_not_taken_for_it(words):
    assert decoded(words.encode("cp1252")) == words


@pytest.mark.parametrize(
    ("command", "arguments"), [("eval", "MODEL QUANTITY..."), ("solve", "MODEL [QUANTITY]..."), ("report", "[MODEL]")]
)
def test_usage_lines(cli, command, arguments):
    assert cli(command, "--help").out.splitlines()[0] == f"Usage: hopdrift {command} [OPTIONS] {arguments}"


def test_an_empty_model_name_is_not_read_as_a_folder(cli):
    assert "unknown model ''" in cli("derive", "").err
