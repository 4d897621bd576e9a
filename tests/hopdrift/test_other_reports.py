"""Reports of every built-in model but the ratchet, and of a model with awkward names."""

import json
import math

import pytest

import hopdrift
from hopdrift._reports import report as report_module
from hopdrift._reports.output import pdf


@pytest.fixture
def typeset_logs(monkeypatch, needs_tex):
    logs = []

    def build(files):
        logs.append(pdf.typeset(files))
        return logs[-1].pdf

    monkeypatch.setattr(report_module, "build_pdf", build)
    return logs


@pytest.mark.parametrize("name", [name for name in hopdrift.models() if name != "ratchet"])
def test_a_built_in_report_compiles_with_no_overfull_line(name, tmp_path, typeset_logs, assert_released_equations):
    done = hopdrift.report(name, tmp_path)
    assert done.passed
    assert {"report.pdf", "figures/moments.pdf"} <= set(done.files)
    assert typeset_logs[0].overfull == []
    assert "could not be made" not in (tmp_path / "report.html").read_text()
    assert_released_equations(name, tmp_path)


def test_the_first_page_gives_the_lattices_own_late_values(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    hopdrift.report("mm1", tmp_path, t=1, only="values")
    # The geometric law of ratio 1/2 has mean 1 and variance 2. The continuum's are 3/2 and 9/4.
    assert "1.00000 & 2.00000 & 0 & exact" in (tmp_path / "report.tex").read_text().replace("$", "")


def test_names_are_plain_symbols_and_titles_stay_text(tmp_path, typeset_logs):
    title = r"50% of A_1 & <b>B</b> \input{secret} $x$"
    rates = dict.fromkeys(["lambda", "gamma", "beta", "E", "I", "N", "S", "Q", "k_on_1", "k_", "μ"], 1)
    jumps = [
        {"name": title, "step": {"x": 1}, "rate": "lambda*gamma*beta + E*I"},
        {"name": "=1+1", "step": {"x": -1}, "rate": "N*S*Q + k_on_1*k_ + μ"},
    ]
    model = hopdrift.Model(
        name=title,
        description=title,
        variables=["x"],
        parameters=rates,
        start={"x": 0},
        jumps=jumps,
        constraints=["x >= 0"],
    )
    assert hopdrift.report(model, tmp_path).passed
    assert typeset_logs[0].overfull == []
    assert "<b>B</b>" not in (tmp_path / "report.html").read_text()
    assert r"\input{secret}" not in (tmp_path / "report.tex").read_text()
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["model"] == title
    assert "E*I" in results["derivation"]["drift"]["x"]


def test_a_motors_report_has_its_cycle_and_its_uncertainty_product(tmp_path):
    model = hopdrift.load("motor").with_values({"u0": 5, "w1": 0.25})
    hopdrift.report(model, tmp_path / "out", only="currents")
    found = json.loads((tmp_path / "out/results.json").read_text())["currents"]
    v, affinity = (10 - 0.125) / 7.75, math.log(10 / 0.125)
    d = (10.125 - 2 * v**2) / (2 * 7.75)
    assert [float(cycle["value"]) for cycle in found["cycles"]] == pytest.approx([affinity], rel=1e-5)
    values = [float(row["value"]) for row in found["values"]["rows"]]
    assert values == pytest.approx([v * affinity, v, d, affinity * d / v])
    rows = [line.split(",") for line in (tmp_path / "out/figures/rate-function.csv").read_text().splitlines()]
    speed, rate = (float(cell) for cell in next(row for row in rows if "exact" in row)[-2:])
    assert rate == pytest.approx(float(hopdrift.evaluate(model, f"rate_function(n, {speed})").rows[0].value), rel=1e-6)
