"""The redrawn figures, against values found by other methods.

LATTICE is from SciPy's expm_multiply on a box, and CONTINUUM from an independent evaluation at 50 digits.
Figures marked "errata" are from a separate check of the paper.
"""

import csv
import io
import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest

import hopdrift
from hopdrift._reports.document import Document, Figure, Grid
from hopdrift._reports.output.pdf import build_pdf
from hopdrift._reports.paper.beyond.crossover import crossover_section
from hopdrift._reports.paper.figures.criteria import all_of, clearly_beyond, percent, rough_time, rounds_to, within
from hopdrift._reports.paper.figures.redrawn import redrawn_section
from hopdrift._reports.paper.figures.trace import Trace
from hopdrift._reports.render.html import html_page
from hopdrift._reports.render.latex import latex_files

# Figure, panel, curve and the value at t = 3398.
LATTICE = [
    ("gap", "b", "lattice", 10.990549755453934),
    ("membrane", "a", "lattice", math.sqrt(261.7362457773698)),
    ("crossover", "a", "F", math.sqrt(153.47697225317137)),
    ("crossover", "b", "$p_F = 0.9$", math.sqrt(317.6241594060382 / 3398)),
    ("cases", "a", "lattice", math.sqrt(317.6241594060382)),
]
CONTINUUM = [
    ("gap", "b", "continuum", 10.492423025178443),
    ("membrane", "a", "case A", math.sqrt(261.48846126995506)),
    ("membrane", "a", "case B", math.sqrt(261.16535595446910)),
    ("crossover", "a", "F", math.sqrt(161.73561583768893)),
    ("cases", "a", "case A", math.sqrt(314.92492497226052)),
    ("cases", "a", "case B", math.sqrt(314.27510694882024)),
    ("cases", "b", "B / A", 100 * (math.sqrt(314.27510694882024 / 314.92492497226052) - 1)),
]


@pytest.fixture(scope="module")
def chapter(ratchet):
    # The captions' values must win over all of these.
    return redrawn_section(ratchet.with_values({"w_F": "1/3", "p_M": "2/5"}, {"n_F": 4, "n_M": 9}, "discrete"))


@pytest.fixture(scope="module")
def figures(chapter):
    blocks = [block for part in chapter[0].blocks for block in getattr(part, "blocks", ())]
    return {block.key.removeprefix("paper-"): block for block in blocks if isinstance(block, Figure)}


@pytest.fixture(scope="module")
def findings(chapter):
    return {finding["key"]: finding for finding in chapter[1]["findings"]}


def points(figure, panel, curve, source):
    rows = csv.DictReader(io.StringIO(figure.files["csv"].decode()))
    return [
        (float(r["x"]), float(r["y"])) for r in rows if (r["panel"], r["curve"], r["source"]) == (panel, curve, source)
    ]


def test_every_figure_comes_as_pdf_svg_and_csv(figures):
    assert list(figures) == ["model", "domains", "gap", "membrane", "mobility", "crossover", "cases", "exponent"]
    for figure in figures.values():
        assert figure.files["pdf"].startswith(b"%PDF")
        assert ElementTree.fromstring(figure.files["svg"]).tag.endswith("svg")
        rows = list(csv.DictReader(io.StringIO(figure.files["csv"].decode())))
        assert any(row["source"] == "lattice" for row in rows)
        assert all(math.isfinite(float(row["y"])) for row in rows)


@pytest.mark.parametrize(
    ("source", "key", "panel", "curve", "value"),
    [*(("lattice", *case) for case in LATTICE), *(("continuum", *case) for case in CONTINUUM)],
)
def test_curves_pass_through_the_reference_values(figures, source, key, panel, curve, value):
    assert dict(points(figures[key], panel, curve, source))[3398] == pytest.approx(value, rel=1e-9)


def test_the_gap_laws_have_the_reference_means(figures):
    gaps, lattice = np.array(points(figures["gap"], "a", "$t = 133$", "lattice")).T
    assert gaps @ lattice == pytest.approx(7.10991170517463, rel=1e-6)
    gaps, density = np.array(points(figures["gap"], "a", "$t = 133$", "continuum")).T
    # The trapezoid rule on unit steps, with its end correction.
    assert gaps @ density + density[0] / 12 == pytest.approx(6.60945312063746, rel=1e-5)


def test_the_walls_stand_where_the_paper_puts_them(figures):
    assert not points(figures["domains"], "a", "$x = 0$", "wall")
    for key, panel, curve, slope in [
        ("model", "b", "$x_F = 0$", 0),
        ("domains", "a", "$x_F = x_M$", 1),
        ("domains", "b", "$x = 0$", -1 / 20),  # -D_F/D_M
    ]:
        x_F, x_M = np.array(points(figures[key], panel, curve, "wall")).T
        assert len(set(x_M)) == 2
        assert x_F == pytest.approx(slope * x_M)


@pytest.mark.parametrize("source", ["lattice", "continuum"])
def test_the_local_exponent_is_the_slope_of_the_drawn_spread(figures, source):
    times, sigma = np.array(points(figures["crossover"], "a", "M", source)).T
    exponent = np.array(points(figures["exponent"], "a", "M", source))[:, 1]
    slopes = 2 * np.diff(np.log(sigma)) / np.diff(np.log(times))
    assert slopes == pytest.approx((exponent[1:] + exponent[:-1]) / 2, abs=2e-3)


def test_the_findings_have_the_numbers_of_the_errata(findings):
    assert list(findings["proportional-velocities"]["numbers"].values()) == ["0.9604", "0.9358", "0.9116"]
    fit = findings["exponential-fit"]["numbers"]
    # The stationary law is 0.1009 exp(-0.09573 r), and t = 3398 is just short of it.
    assert float(fit["amplitude"]) == pytest.approx(0.1009, abs=5e-4)
    assert float(fit["decay"]) == pytest.approx(0.09573, abs=2e-4)
    assert findings["stationary-gap"]["numbers"] == {"mean": "10.5000", "prefactor": f"{2 / 21:.5f}"}
    assert 0 < float(findings["long-time-gap"]["numbers"]["cases_percent"]) < 0.3


def test_what_was_not_fully_reproduced(findings):
    assert {key: found["verdict"] for key, found in findings.items() if found["verdict"] != "reproduced"} == {
        "mean-gap": "not reproduced",
        "initial-growth": "partly",
        "not-stationary": "partly",
        "long-time-gap": "not reproduced",
        "disagreement-0.2": "partly",
        "wall-as-cause": "not reproduced",
        "asymptotic-onset": "not reproduced",
        "pronounced-in-case-b": "not reproduced",
    }


@pytest.mark.parametrize(
    ("key", "name", "level", "digits"),
    [
        ("subdiffusive-window", "case_b_opens", 0.8, 3),
        ("subdiffusive-window", "case_b_closes", 0.8, 3),
        ("asymptotic-onset", "onset", 0.9, 2),
    ],
)
def test_all_digits_of_a_crossing_time_are_right(ratchet, findings, key, name, level, digits):
    text = findings[key]["numbers"][name]
    half_unit = 5 * 10 ** (len(text) - digits - 1)
    excesses = []
    for t in (int(text) - half_unit, int(text) + half_unit):
        rate, variance = hopdrift.evaluate(ratchet, ["diffusivity(n_M)", "var(n_M)"], t=t, origin_wall="separable")
        excesses.append(2 * t * rate.value / variance.value - level)
    assert excesses[0] * excesses[1] < 0


@pytest.mark.parametrize(("index", "p_F"), list(enumerate(["0.6", "0.7", "0.8", "0.9", "1"], 1)))
def test_all_digits_of_the_time_of_a_dip_are_right(ratchet, findings, index, p_F):
    model = ratchet.with_values({"p_F": p_F})

    def exponent(t):
        rate, variance = hopdrift.evaluate(model, ["diffusivity(n_M)", "var(n_M)"], t=t, origin_wall="separable")
        return 2 * t * rate.value / variance.value

    text = findings["earlier-with-drift"]["numbers"][f"time_{index}"]
    early, late = (int(text) + sign * 5 * 10 ** (len(text) - 4) for sign in (-1, 1))
    assert exponent(early - 1) > exponent(early + 1)
    assert exponent(late - 1) < exponent(late + 1)


def test_the_crossover_section_gives_the_same_figures(ratchet, findings):
    rows = {(row["p_F"], row["description"], row["wall"]): row for row in crossover_section(ratchet)[1]["windows"]}
    for key, name, row in [
        ("subdiffusive-window", "case_b", rows["1", "continuum", "yes"]),
        ("subdiffusive-window", "lattice", rows["1", "lattice", "yes"]),
        ("pronounced-in-case-b", "case_a", rows["0.9", "continuum", "no"]),
        ("pronounced-in-case-b", "case_b", rows["0.9", "continuum", "yes"]),
    ]:
        numbers = findings[key]["numbers"].items()
        shared = {label.removeprefix(f"{name}_"): text for label, text in numbers if label.startswith(name)}
        assert len(shared) >= 2
        assert shared.items() <= row.items()


def test_the_table_and_the_json_hold_the_same_findings(chapter):
    section, results = chapter
    (grid,) = (block for block in section.blocks[-1].blocks if isinstance(block, Grid))
    assert json.loads(json.dumps(results)) == results
    for row, found in zip(grid.rows, results["findings"], strict=True):
        assert row[-1] == found["verdict"]
        assert "".join(map(str, row[1])).endswith(found["measured"])
        assert all(number in found["measured"] for number in found["numbers"].values())


def test_the_chapter_typesets(chapter, needs_tex):
    document = Document("The ratchet", "", (), (chapter[0],))
    assert "<msqrt>" in html_page(document)
    assert build_pdf(latex_files(document)).startswith(b"%PDF")


def test_a_trace_finds_a_dip_and_crossings_between_its_times():
    times = np.geomspace(1, 1e4, 49)
    trace = Trace(times, 1 - np.exp(-(np.log(times / 137) ** 2)) / 2)
    assert trace.dip() == pytest.approx((137, 0.5, 0.5), rel=1e-3)
    reach = math.exp(math.sqrt(math.log(5)))
    assert trace.crossings(0.9) == pytest.approx([137 / reach, 137 * reach], rel=1e-3)
    assert trace.settling_time(1, 0.1) == pytest.approx(137 * reach, rel=1e-3)
    assert trace.between(last=137).settling_time(1, 0.1) == math.inf
    assert Trace(times, np.log(times)).dip().depth == 0


def test_verdicts_follow_their_measurements():
    grades = ["reproduced", "partly", "not reproduced"]
    assert [within(distance, 0.05) for distance in (0.04, 0.06, 0.11)] == grades
    assert [clearly_beyond(distance, 0.05) for distance in (0.11, 0.06, 0.04)] == grades
    assert [all_of(True, True), all_of(False, True), all_of(False)] == grades
    assert rounds_to(0.09573, "0.096")
    assert not rounds_to(0.0954, "0.096")
    assert [percent(0.03), percent(0.2495), rough_time(19349), rough_time(1.26)] == ["3.0", "25", "19000", "1.3"]
