"""What a reader meets: the opening, the chapters that were chosen, and the web page in a browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.language import Factors, Ratio, Terms
from hopdrift._derive.telling import Statement
from hopdrift._reports.document import Code, Paragraph, Verbatim
from hopdrift._reports.render.latex import latex_fragment
from hopdrift._reports.results.typeset import Typesetter

# It scrolls, clicks a button, and leaves what it saw in the title.
PROBE = """<script>
let copied;
Object.defineProperty(navigator, "clipboard", {value: {writeText: async (text) => { copied = text; }}});
const equation = document.getElementById("eq-fokker-planck");
equation.scrollIntoView();
equation.querySelector("button").click();
const box = document.querySelector("nav").getBoundingClientRect();
const beside = box.right <= equation.getBoundingClientRect().left;
document.title = JSON.stringify({copied, scrolled: scrollY, top: box.top, beside});
</script>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("page") / "mm1"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hopdrift._reports.report.build_pdf", lambda files: None)
        hopdrift.report("mm1", out, only="derivation, values")
    return out


def test_validation_alone_stores_no_values(tmp_path):
    hopdrift.report("mm1", tmp_path, t=2, only="validation")
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["validation"]["passed"] and "values" not in results


def test_only_the_chosen_chapters_are_made(folder):
    assert {"derivation", "values", "validation"} & json.loads((folder / "results.json").read_text()).keys() == {
        "derivation",
        "values",
    }
    for only, cause in {"valeus": "Did you mean 'values'", "audit": "only the ratchet"}.items():
        with pytest.raises(hopdrift.InputError, match=cause):
            hopdrift.report("mm1", folder, only=only)


def test_what_does_not_apply_keeps_its_file_but_is_not_shown(folder):
    source = (folder / "report.tex").read_text()
    for key in ("diffusion-discrete-n", "jacobian"):
        assert (folder / "equations" / f"{key}.tex").exists() and f"eq:{key}}}" not in source
    opening = source.partition(r"\tableofcontents")[0]
    assert r"\mu_{n} = \lambda - \mu" in opening and r"\langle n\rangle" in opening
    assert "textasciigrave" not in source


def test_a_users_text_is_not_read_for_commands():
    ours, theirs = Typesetter(hopdrift.load("mm1")).blocks(
        (Paragraph("`x` mean(n)"), Paragraph(Verbatim("`x` mean(n)")))
    )
    assert Code("x") in ours.content and r"\langle" in latex_fragment([ours])
    assert theirs.content == ("`x` mean(n)",)


def test_a_named_root_keeps_the_value():
    a = sp.Symbol("a")
    value = (a * sp.sqrt(a + 1) + (a + 1) ** sp.Rational(3, 2) - 2) / (3 * sp.sqrt(a + 1) + a)
    (shown,) = Typesetter(hopdrift.load("mm1")).blocks((Statement("v", (a, value)),))
    plain = (
        shown.sides[1].replace(Terms, sp.Add).replace(Factors, sp.Mul).replace(Ratio, lambda top, bottom: top / bottom)
    )
    assert all(power.exp.is_Integer for power in plain.atoms(sp.Pow))
    assert plain.subs(*shown.conditions[0].args).subs(a, 8) == value.subs(a, 8)


@pytest.mark.skipif(shutil.which("chromium") is None, reason="chromium is not installed")
def test_the_contents_stay_in_view_and_a_button_copies_the_latex(folder, tmp_path):
    page = tmp_path / "page.html"
    page.write_text((folder / "report.html").read_text().replace("</body>", PROBE + "</body>"))
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options = [*quiet.split(), "--disable-sync", *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    command = ["chromium", "--headless", *options, "--window-size=1400,700", "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    equations = json.loads((folder / "results.json").read_text())["derivation"]["equations"]
    assert seen["copied"] == equations["fokker-planck"]["latex"]
    assert seen["scrolled"] > 700 and seen["top"] == 0 and seen["beside"]


def test_a_number_in_a_name_is_a_subscript_unless_that_would_be_another_name():
    jumps = [{"step": {"n": 1}, "rate": "u0 + k1 + k_1 + n0"}]
    model = hopdrift.Model(
        variables=["n"], start={"n": 0}, parameters=dict.fromkeys(["u0", "k1", "k_1", "n0"], 1), jumps=jumps
    )
    shown = hopdrift.derive(model).latex("drift-n")
    assert all(form in shown for form in ("u_{0}", r"\mathrm{k1}", "k_{1}", r"\mathrm{n0}"))
