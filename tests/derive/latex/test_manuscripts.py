"""Claims that are read from a manuscript, and the notation of a model."""

import re
from pathlib import Path

import pytest

import hopdrift
from hopdrift._derive.claims import read_claims
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.language import read_toml
from hopdrift._derive.latex import Manuscript, Vocabulary, read_equation
from hopdrift._reports.paper import CLAIMS

pytestmark = pytest.mark.usefixtures("verify_here")

PAPER = Path(__file__).resolve().parents[4] / "shared" / "paper" / "narasimhan-baumgaertner.tex"
EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "manuscript.toml"

TEX = r"""\documentclass{article}
\newcommand{\half}{\tfrac{1}{2}}
\newcommand\pow[2][2]{\left(#2\right)^{#1}}
\def\be{\begin{equation}} \def\ee{\end{equation}}
\def\s{a+b} \def\rate{a} \let\old\rate \def\loop{\loop\loop}
\DeclareMathOperator{\Erfc}{erfc}
% \renewcommand{\half}{3}
\iffalse \renewcommand{\half}{4} \fi
\ifdraft \def\maybe{a} \else \def\maybe{b} \fi
{\def\local{a}} \def\until#1.{#1}
\begin{document} 100\% of \verb|\def\half{5}|
\be x = \half \pow{a} \pow[3]{b} \Erfc(c) % + 7
  - 2\s \,. \label{macros} \ee
\be x = \rate \label{before} \ee
\renewcommand{\rate}{b}
\be x = \rate \old \label{after} \ee
\begin{align}
  x &= a \label{first} \\
  y &= b + {} \nonumber \\
    &\quad c \label{second} \\
    &= 2c, \qquad a > 0 \label{third}
\end{align}
\begin{eqnarray} \label{pair} x &=& a \nonumber \\ \\ -y &=& b \nonumber \end{eqnarray}
\begin{equation} \label{split} \begin{split} x &= a \\ &\quad - b \end{split} \end{equation}
\begin{align} x &= a & y &= b \label{columns} \end{align}
\be x = \loop \label{loop} \ee
\be x = \maybe \label{maybe} \ee
\be x = \local \label{local} \ee
\be x = \until a. \label{until} \ee
\be x = a \label{twice} \ee \be x = b \label{twice} \ee
\be x = c
  + a/2b \label{slash} \ee
\begin{align} x &\leq a \label{bound} \\ y &= b \end{align}
\be x = a = c \qquad y = b \quad (a > 0) \label{apart} \ee
\input{more}
\be x = \more \label{input} \ee
\end{document}
\be x = a \label{past} \ee
"""


@pytest.mark.parametrize("stray", ["\0", "\0 ", "\0" * 500])
def test_a_nul_byte_is_named_with_its_line(tmp_path, stray):
    (tmp_path / "paper.tex").write_text(TEX.replace("\\def\\be", stray + "\\def\\be"))
    with pytest.raises(InputError, match="line 4: it holds a NUL byte"):
        Manuscript([tmp_path / "paper.tex"])


@pytest.fixture
def read(tmp_path):
    (tmp_path / "paper.tex").write_text(TEX)
    (tmp_path / "macros.tex").write_text(r"\def\more{c}")

    def reading(label, files=("paper.tex",), **more):
        manuscript = Manuscript([tmp_path / file for file in files])
        return read_equation(label, Vocabulary(["a", "b", "c"]), manuscript, **more)

    return reading


def test_macros_mean_what_they_mean_where_the_equation_stands(read):
    assert read("macros").formula == "(1/2)*a^2*b^3*erfc(c) - 2*a + b"
    assert (read("before").formula, read("after").formula) == ("a", "b*a")


def test_a_label_names_the_side_on_its_row(read):
    formulas = [read(label).formula for label in ("first", "second", "third", "split")]
    assert formulas == ["a", "b + c", "2*c", "a - b"]
    assert (read("third").left, read("third").condition) == ("y =", "a > 0")
    assert (read("apart", part="y").formula, read("apart", part=1).condition) == ("b", "(a > 0)")
    assert read("second").place == "second, paper.tex line 19"
    assert read("pair", part="2").formula == "b"
    assert read("pair", part="-y").formula == read("pair", part=2).formula == read("columns", part="y").formula == "b"


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("pair", "Set `part` to a left side, or to a number: 1 for x = a; 2 for -y = b"),
        ("bound", "the labelled row has no right side"),
        ("columns", "2 right sides"),
        ("maybe", "defined on line 9 inside a group or a condition"),
        ("local", "inside a group"),
        ("until", "delimited arguments"),
        ("twice", "lines 30, 30"),
        ("slash", "'slash' in paper.tex: line 32: a/2b is ambiguous"),
        ("input", r"\input{more} is not followed"),
        ("past", "unknown equation label"),
        ("frist", "Did you mean 'first'"),
    ],
)
def test_refusals(read, label, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(label)


def test_expansion_has_a_limit(read):
    with pytest.raises(NoAnswerError, match=r"line 26: \\loop .* limit"):
        read("loop")


def test_listed_files_are_read_and_amendments_are_shown(read):
    assert read("input", files=("macros.tex", "paper.tex")).formula == "c"
    amended = read("slash", amend={"/2b": "/(2b)"})
    assert (amended.formula, amended.notes) == ("c + a/(2*b)", ("Amended: /2b was read as /(2b).",))
    with pytest.raises(InputError, match="stands 0 times"):
        read("slash", amend={"/3b": ""})


def test_verdicts_show_the_reading():
    found = hopdrift.verify(EXAMPLE)
    assert [verdict.verdict for verdict in found] == ["proved", "refuted", "proved"]
    reading = found.to_json()["claims"][0]["reading"]
    assert reading["formula"] == "w_F*(2*p_F - 1)"
    assert reading["place"].startswith("eq:drift, manuscript.tex line")
    for shown in (str(found), found._repr_html_()):
        assert shown.count("Read as:") == 3
        assert reading["formula"] in shown


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"latex": "w_F", "equals": "w_F"}, "both 'equals' and 'latex'"),
        ({"equation": "eq:a"}, "manuscript = "),
        ({"equation": "eq:a", "manuscript": "absent.tex"}, "cannot read the file"),
        ({"equals": "w_F", "part": 1}, "'part' does not go with 'equals'"),
        ({"latex": r"w_F \quad (p_F \ll 1)"}, "follows the formula"),
        ({"latex": "w", "notation": {"w": "w"}}, "unknown name 'w'"),
    ],
)
def test_bad_claims(ratchet, keys, message):
    with pytest.raises(InputError, match=message):
        read_claims({"claims": [{"quantity": "drift(n_F)", **keys}]}, Path(), ratchet)


def walk(notation):
    jumps = [{"step": {"n": 1}, "rate": "kon"}, {"step": {"n": -1}, "rate": "k"}]
    return hopdrift.Model(
        variables=["n"], parameters={"kon": 2, "k": 1}, start={"n": 0}, jumps=jumps, notation=notation
    )


def test_notation_is_typeset_and_read_back():
    model = walk({"kon": [r"k_{\mathrm{on}}", "k^+"]})
    latex = hopdrift.derive(model).latex()
    assert r"k_{\mathrm{on}}" in latex
    assert "kon" not in latex
    (claim,) = read_claims({"claims": [{"quantity": "drift(n)", "latex": r"k_{\rm on} + k^+ - k"}]}, Path(), model)
    assert claim.claimed == 2 * model.symbol("kon") - model.symbol("k")
    assert r"\mathrm{kon}" in hopdrift.derive(walk({})).latex()


@pytest.mark.parametrize(
    "latex",
    [r"\input{x}", r"k_{\write18}", "k^^5cinput", "k%", "k}", "k_{", "k$a$", "a+b", "2", "", "k", "t", "k_a_b", 3],
)
def test_notation_is_checked(latex):
    with pytest.raises(InputError, match=r"^notation: "):
        walk({"kon": latex})


@pytest.mark.skipif(not PAPER.exists(), reason="the paper's source is not beside this checkout")
def test_the_papers_moments_and_density_have_the_audits_verdicts():
    audit = read_toml(CLAIMS)
    audited = {claim["id"]: claim for claim in audit["claims"]}
    file = audit | {"manuscript": str(PAPER), "notation": {"r_0": "r^0", "r_0p": "r^{0+}", "r_0m": "r^{0-}"}}

    def by_label(id, **more):
        return {key: value for key, value in audited[id].items() if key != "equals"} | {
            "equation": audited[id]["source"],
            **more,
        }

    with pytest.raises(InputError, match=r"line 466: the \( is not closed"):
        hopdrift.verify(file | {"claims": [by_label("square-r")]})
    # Two brackets are misprinted. The paper's g(ξ/σ) hides its σ, and its r is the density's argument.
    brackets = {r"\left[(\mbox": r"\left[\mbox", "(r^{0-)^2}}": "(r^{0-})^2}"}
    density = {
        "part": "P(r;t)",
        "define": {"G(z)": "g(z*sqrt(4*D_r*t), sqrt(4*D_r*t))"},
        "variable": "s",
        "notation": {"s": "r", "r": "R", "G": "g", "g": "G"},
    }
    claims = [by_label("mean-r"), by_label("square-r", amend=brackets), by_label("density-r", **density)]
    found = hopdrift.verify(file | {"claims": claims})
    assert [verdict.verdict for verdict in found] == ["proved", "refuted", "proved"]
    assert found.passed
    typed = read_claims(audit | {"claims": [audited["square-r"]]}, Path())
    assert (found["square-r"].claim.written[1] - typed[0].written[1]).expand() == 0
