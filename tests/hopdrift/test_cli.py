import csv
import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import hopdrift


@pytest.mark.parametrize("command", ["eval", "solve"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mean(n_M)", "--t", 1, "--set", "p_F=1.2"], "p_F = 6/5"),
        (["mean(n_M)", "--t", 1, "--start", "n_M=1"], "breaks the constraint n_M > n_F"),
        (["mean(n_M)", "--t", -1], "negative"),
        (["mean(n_X)", "--t", 1], "unknown name 'n_X'"),
        (["mean(n_M)", "--t", 1, "--set", "w_f=1"], "Did you mean 'w_F'"),
        (["variance(n_M)", "--t", 1], "unknown quantity"),
        (["cov(n_M)", "--t", 1], "cov(A, A)"),
        (["mean(n_M)", "--t", 1, "--set", "p_F"], "NAME=VALUE"),
        (["mean(n_M)", "--t", 1, "--set", "p_F=1,w_F=1"], "Repeat --set"),
        (["mean(n_M)", "--t", 1, "--set", "n_M=3"], "with --start"),
        (["mean(n_M)", "--t", 1, "--start", "w_F=1"], "with --set"),
        (["mean(n_M)", "--t", 1, "--clock", "discret"], "Did you mean 'discrete'"),
        (["mean(n_M)", "--t", 1, "--json", "--csv"], "choose one"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(cli, command, arguments, cause):
    run = cli(command, "ratchet", *arguments)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err


def test_an_unknown_model_gets_a_suggestion(cli):
    assert "Did you mean 'ratchet'" in cli("derive", "rachet").err


def test_no_closed_form_gives_status_3(cli):
    run = cli("eval", "ratchet", "mean(sqrt(n_M))", "--t", 1)
    assert run.status == 3
    assert "hopdrift solve" in run.err


def test_derive_json(cli):
    found = cli("derive", "ratchet", "--json").json
    assert found["drift"]["n_F"] == "w_F*(2*p_F - 1)"
    assert found["diffusion"]["n_F,n_F"] == "w_F/2"


def test_rows_keep_the_order_and_the_spelling_given(cli):
    arguments = ("solve", "ratchet", "var( n_M )", "mean(n_F)", "--t", "133,0")
    rows = cli(*arguments, "--json").json["rows"]
    assert [(row["t"], row["quantity"]) for row in rows] == [(t, q) for t in ("133", "0") for q in arguments[2:4]]
    assert float(rows[0]["value"]) == pytest.approx(36.16124624552168, rel=1e-10)  # ratchet-lattice.json
    assert [{**row, "theory": "exact"} for row in csv.DictReader(io.StringIO(cli(*arguments, "--csv").out))] == rows


def test_help_imports_nothing_heavy():
    script = "import sys, hopdrift._cli.main; print({'sympy', 'numpy', 'mpmath', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_a_users_own_modules_do_not_shadow_ours(tmp_path):
    for name in ("derive", "numeric", "reports"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    command = [sys.executable, "-m", "hopdrift", "eval", "ratchet", "mean(n_M)", "--t", "0"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_every_public_name_exists():
    assert all(getattr(hopdrift, name) for name in hopdrift.__all__)


def test_validate_needs_a_finite_time(cli):
    run = cli("validate", "mm1", "--t", "inf")
    assert (run.status, "finite time" in run.err) == (2, True)


def test_models_as_csv(cli):
    assert list(csv.DictReader(io.StringIO(cli("models", "--csv").out))) == cli("models", "--json").json["models"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["export", "mm1", "mean(n)"],
        ["solve", "mm1", "--t", 1, "--distribution", "law.csv"],
        ["simulate", "mm1", "--t", 1, "--paths", 2, "--save", "paths.csv"],
        ["report", "mm1", "--out", "report", "--only", "derivation"],
    ],
)
def test_every_object_about_a_model_describes_it(cli, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = cli(*arguments, "--json").json
    assert (found["model"], found["clock"], found["start"]) == ("mm1", "continuous", {"n": "0"})
    assert found["parameters"] == {"lambda": "1", "mu": "2"}


def _version_into(stream):
    return subprocess.run([sys.executable, "-m", "hopdrift", "--version"], stdout=stream, stderr=subprocess.PIPE)


def test_a_closed_pipe_is_quiet_and_no_failed_claim():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as stream:
        run = _version_into(stream)
    assert (run.returncode, run.stderr) == (141, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_gives_one_message():
    with Path("/dev/full").open("w") as stream:
        run = _version_into(stream)
    assert (run.returncode, run.stderr.count(b"\n")) == (2, 1)


def test_an_exported_module_is_utf8_in_any_locale(tmp_path):
    model = tmp_path / "model.toml"
    model.write_text('name = "Größe"\nvariables = "n"\n[start]\nn = 0\n[[jumps]]\nstep = {n = 1}\nrate = 1', "utf-8")
    command = [sys.executable, "-m", "hopdrift", "export", model, "mean(n)"]
    run = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "Größe" in run.stdout.decode("utf-8")


def test_results_survive_pickling():
    model = hopdrift.load("mm1")
    for result in (model, hopdrift.derive(model), hopdrift.evaluate(model, "mean(n)", t=1, digits=40)):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_misspelt_column_is_refused():
    for table in (hopdrift.evaluate("mm1", "mean(n)", t=1), hopdrift.sweep("mm1", "mean(n)", 1, {"mu": [2]}, jobs=1)):
        with pytest.raises(hopdrift.InputError, match=r"Did you mean 'mean\(n\)'"):
            table.column("mean( n )")
