"""Whole documents through the three renderers: an ordinary one, and one made to break them."""

import io
import re
import shutil
from html.parser import HTMLParser

import pytest
import sympy as sp

from hopdrift._derive.algebra import Indicator, Label, symbol
from hopdrift._derive.language import At, Average, Factors, Named, Partial, Ratio, Root, Terms, Total, name_tex
from hopdrift._derive.telling import Statement
from hopdrift._reports.document import Bullets, Code, Document, Figure, Grid, Paragraph, Section
from hopdrift._reports.output.pdf import TexError, build_pdf, typeset
from hopdrift._reports.render.html import html_fragment, html_page
from hopdrift._reports.render.latex import latex_files, latex_fragment, statement_tex
from hopdrift._reports.render.terminal import terminal_text

needs_tex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")

n, m, r, t, D, mu, p, w = map(symbol, ["n_F", "n_M", "r", "t", "D_r", "mu_r", "p_F", "w_F"])
P, r0, plus = Label("P", "P"), Label("r0", "r^{0}"), Label("r0+", "r^{0+}")
HOSTILE = '[x] 50% a_b & \\input{x} <script>alert(1)</script> # $ ^ ~ } { " `` -- λ é ą ж 漢 😀 \x1b[2J\n\n^^5c'
DIGITS = "1." + "2345678901" * 5


def master_equation(key, terms):
    rates = [Label(f"q{k}", name_tex(f"q_{k}^+")) for k in range(terms)]
    gains = [Factors(rate, Named(P, n + k - 2, m - 1, t)) for k, rate in enumerate(rates)]
    loss = Factors(-1, Terms(*rates), Named(P, n, m, t))
    return Statement(key, (Partial(Named(P, n, m, t), t), Terms(*gains, loss)), (n >= 2, m - n >= 3))


def figure():
    from matplotlib.figure import Figure as Canvas

    canvas, files = Canvas(figsize=(6, 2.5)), {"csv": b"t\n"}
    canvas.subplots().plot([0, 1, 4])
    for ending in ("pdf", "svg"):
        canvas.savefig(buffer := io.BytesIO(), format=ending)
        files[ending] = buffer.getvalue()
    return Figure("gap", ("The mean gap ", Average(r), "."), files)


def ordinary_blocks():
    cubic = sp.expand((r0 - mu * t) ** 3 + 6 * D * t * (r0 - mu * t) + 3 * (D / mu + r0) ** 3 + (D * t / r0) ** 3)
    third = cubic * sp.erfc(-plus, evaluate=False) / 2 - 3 * D**3 / mu**3 * sp.exp(mu * r0 / D) * sp.erfc(plus)
    third += Root(D * t / sp.pi) * sp.exp(-(plus**2))
    gaussian = sp.exp(-((r - r0 + mu * t) ** 2) / (4 * D * t)) / Root(4 * sp.pi * D * t)
    cases = sp.Piecewise((D / mu, mu > 0), (sp.oo, True))
    return (
        Paragraph("The filament grows at the rate ", w * p * (1 - p), " while ", sp.And(n > 0, m > n), "."),
        master_equation("bulk", 6),
        Statement("third", (Average(r**3), third)),
        Statement("wall", (At(Terms(D * Partial(P, r), mu * P), r, 0), 0)),
        Statement("norm", (sp.Integral(gaussian, (r, -sp.oo, sp.oo)), sp.Sum(2**-n, (n, 1, sp.oo)), 1)),
        Statement("limit", (sp.Limit(Average(r), t, sp.oo), cases)),
        Statement("matrix", (symbol("D"), sp.Matrix([[w / 2, w * (2 * p - 1) / 2], [w * (2 * p - 1) / 2, 1 - p]]))),
        Statement("flow", (Total(Average(n), t), Factors(-w, Indicator(n > 1), Partial(n * P, n, n, m))), (), "~"),
        Grid(
            ("t", "Quantity", "Value"),
            (("100", Code("var(n_M)"), DIGITS), ("1", (Average(r**2),), "2")),
            "rlr",
            ("Values",),
        ),
    )


def awkward_blocks():
    long, wide, foreign = symbol("k_" + "m" * 62), symbol("W" * 64), symbol("漢" * 30)
    total = sp.expand((w + p + D + 1) ** 4)
    formulas = {
        "numerator": total / (1 + w),
        "quotient": total / sp.expand((w + mu + r) ** 5),
        "root": sp.sqrt(total) * sp.exp(total) * sp.erfc(total),
        "names": Ratio(long * wide**2, foreign) + Named(P, long, wide, t),
        "power": w**total,
        "digits": sp.Rational(7**200, 3**100),
        "entries": sp.Matrix([[total, 1], [w, total]]),
        "columns": sp.eye(12),
        "cases": sp.Piecewise((total, total > 0), (0, True)),
        "jump": Label(HOSTILE, name_tex(HOSTILE)) ** 2 * symbol("k_") * symbol("k_on_1"),
    }
    return (
        Paragraph(HOSTILE, " ", total / (1 + w), " ", wide, " ", "W" * 200),
        Bullets(((HOSTILE,), ("".join(map(chr, range(0x250))),))),
        master_equation("twenty", 20),
        *(Statement(key, (symbol("A"), formula)) for key, formula in formulas.items()),
        Statement("left", (Partial(Named(P, long, wide, t), wide, wide), 0), (total > 0, wide > long)),
        Grid(
            ("a", HOSTILE, "c"),
            ((HOSTILE, Code("w_F*" * 60), (total,)), ("*", Code(HOSTILE), (wide,))),
            "llw",
            (HOSTILE,),
        ),
        Grid(tuple(f"column {k}" for k in range(14)), ((DIGITS,) * 14,), "r" * 14),
        Grid(("taller", "than a page"), ((Code("w_F*" * 900), (total, " and ") * 12),), "lw"),
        Grid(("t", "a", "b"), (("1", DIGITS, DIGITS),) * 30, "rrr"),
    )


@pytest.fixture(scope="module")
def document():
    sections = (
        Section("Theory", (*ordinary_blocks(), figure())),
        Section(HOSTILE, (Section("W" * 64, awkward_blocks()),)),
    )
    return Document(HOSTILE, "W" * 64, (Paragraph("A summary."),), sections)


@pytest.fixture(scope="module")
def files(document):
    return latex_files(document)


@needs_tex
def test_the_report_compiles_with_nothing_overfull(files):
    result = typeset(files)
    assert result.pdf.startswith(b"%PDF")
    assert result.overfull == []
    assert "Rerun to get" not in result.log


@needs_tex
def test_every_equation_fits_a_manuscript_with_only_amsmath(files):
    inputs = "".join(f"Text\n\\input{{{name}}}\n" for name in files if name.startswith("equations/"))
    letters = " ".join(f"${name_tex(chr(code))}$" for code in [*range(0x20, 0x180), *range(0x391, 0x3CA)])
    manuscript = rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}\sloppy {inputs} {letters}"
    assert typeset({**files, "report.tex": (manuscript + r"\end{document}").encode()}).overfull == []


@needs_tex
def test_a_tex_failure_names_the_first_error():
    with pytest.raises(TexError, match=r"absent\.sty' not found.*Install"):
        build_pdf({"report.tex": rb"\documentclass{article}\usepackage{absent}\begin{document}x\end{document}"})


@needs_tex
def test_tex_has_no_shell_and_a_time_limit():
    with pytest.raises(TexError, match="shell 0"):
        build_pdf({"report.tex": rb"\errmessage{shell \the\pdfshellescape}"})
    with pytest.raises(TexError, match="did not finish"):
        typeset({"report.tex": rb"\def\again{\again}\again"}, timeout=0.2)


def test_without_tex_there_is_no_pdf(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert build_pdf({"report.tex": b""}) is None


def test_the_files_of_a_report(files):
    assert {"report.tex", "equations/bulk.tex", "figures/gap.pdf", "figures/gap.svg", "figures/gap.csv"} <= set(files)
    assert rb"\input" not in files["report.tex"]


def test_a_long_sum_breaks_between_its_terms_and_loses_none():
    lines = statement_tex(master_equation("bulk", 8)).splitlines()[1:-2]
    assert len(lines) > 2
    assert all(re.match(r"&\\quad \{\} [-+]", line) and line.count("(") == line.count(")") for line in lines[1:])
    assert "".join(lines).count("P") == 10


def test_a_short_statement_is_one_numbered_line():
    expected = "\\begin{equation}\\label{eq:a}\n  r \\to 0\n\\end{equation}\n"
    assert latex_fragment([Statement("a", (r, 0), (), "->")]) == expected


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.addresses = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_numbered_like_the_pdf(document, files):
    html = html_page(document)
    page = Page(html)
    assert {"math", "img", "nav"} <= page.tags
    assert html.count("<script") == 1 and "alert" not in html.partition("<script")[2]  # the page's own
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    keys = re.findall(r"\\label\{eq:(.*?)\}", files["report.tex"].decode())
    assert re.findall(r'(?s)id="eq-(.*?)".*?"number">\((\d+)\)', html) == [
        (key, str(k)) for k, key in enumerate(keys, 1)
    ]
    assert set(re.findall(r"\\[a-zA-Z]+", page.text)) == {r"\input"}


@pytest.mark.parametrize("name", ["<b>&amp;", r"\input{x}", "50% off}", "ж漢"])
def test_a_name_stays_text_in_mathml(name):
    page = Page(html_fragment([Statement("a", (Label(name, name_tex(name)), 1))]))
    assert f"{name}=1" in page.text.replace("\xa0", " ")


def test_terminal_text_is_wrapped_and_has_no_control_characters(document):
    assert max(map(len, terminal_text(document.sections[:1], 80).splitlines())) <= 80
    text = terminal_text(document.sections)
    assert "\x1b" not in text
    assert r"\x1b[2J" in text


def test_a_terminal_table_aligns_and_never_cuts_a_number():
    grid = Grid(("name", "value"), (("漢", DIGITS), ("abc", "1")), "lr")
    assert terminal_text([grid], 20).splitlines()[2:] == [f"漢    {DIGITS}", f"abc   {'1':>52}"]
