import csv
import io
import subprocess
import sys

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
    assert list(csv.DictReader(io.StringIO(cli(*arguments, "--csv").out))) == rows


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
