import json
import re

import pytest

import hopdrift
from hopdrift._reports import report as report_module
from hopdrift._reports.output.pdf import typeset


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The main job, on a machine without TeX."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", "")
        return hopdrift.report(out=tmp_path_factory.mktemp("report"))


def test_without_tex_it_succeeds_and_says_how_to_get_a_pdf(written):
    assert written.passed
    assert {"report.tex", "report.html", "results.json", "figures/moments.csv"} <= set(written.files)
    assert "report.pdf" not in written.files
    assert "texlive" in written.notes[0]


def test_every_equation_is_a_file(written, assert_released_equations):
    assert_released_equations("ratchet", written.folder)
    assert "r^{0+}" in (written.folder / "equations/moment-r-2.tex").read_text()


def test_the_validation_says_which_case_it_is_about(written):
    text = (written.folder / "report.tex").read_text()
    assert "(case A)" in text.partition("Distance from the lattice")[2].partition("longtable")[0]


def test_the_page_needs_no_network(written):
    page = (written.folder / "report.html").read_text()
    assert "<math" in page
    assert not re.search(r"""(src|href)=["'](?!#|data:)""", page)


def test_it_compiles_with_no_overfull_line(written, needs_tex):
    assert typeset(contents(written.folder)).overfull == []


def test_an_interrupted_run_leaves_the_earlier_report_whole(written, monkeypatch):
    def interrupt(draft):
        raise KeyboardInterrupt

    before = contents(written.folder)
    monkeypatch.setattr(report_module, "_STAGES", (report_module._STAGES[0], ("Next", ("values",), interrupt)))
    with pytest.raises(KeyboardInterrupt):
        hopdrift.report(out=written.folder)
    assert contents(written.folder) == before


def test_a_users_file_is_not_overwritten(cli, tmp_path):
    (tmp_path / "report.tex").write_text("my thesis")
    run = cli("report", "--out", tmp_path)
    assert run.status == 2
    assert "report.tex" in run.err
    assert contents(tmp_path) == {"report.tex": b"my thesis"}


# The nine entries of errata.md, in order.
ERRATA = [
    "square-r",
    "density-x-B",
    "D_F-value",
    "taylor",
    "cross-term",
    "last-gaussian",
    "fourier-power",
    "mu_x-value",
    "joint-stationary",
]


@pytest.fixture(scope="module")
def audit(written):
    return {
        claim["id"]: claim for claim in json.loads((written.folder / "results.json").read_text())["audit"]["claims"]
    }


@pytest.mark.parametrize("erratum", [*ERRATA, "drift-diffusion"])
def test_each_erratum_is_refuted_and_its_correction_proved(audit, written, erratum):
    assert (audit[erratum]["verdict"], audit[f"{erratum}-right"]["verdict"]) == ("refuted", "proved")
    assert f"equations/paper-{erratum.replace('_', '-')}-right.tex" in written.files


def test_no_claim_of_the_paper_is_undecided(audit):
    assert {claim["verdict"] for claim in audit.values()} == {"proved", "refuted"}
    found = audit["square-r"]["counterexample"]
    assert [float(found["claimed"]), float(found["right"])] == pytest.approx([71.7715, 75.9243], abs=1e-4)  # errata.md
