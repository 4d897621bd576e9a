"""A whole manuscript: finding its displays, chains of equalities, the draft, and the report's chapter."""

import json
import tomllib
from pathlib import Path

import pytest

import hopdrift
from hopdrift import InputError, NoAnswerError
from hopdrift._derive.latex import Manuscript, Vocabulary, read_equation, read_latex

PAPER = Path(__file__).parent / "kendall"
KENDALL = PAPER / "model.toml"
LATE = {"limit": {"t": "inf"}, "assume": ["lambda < mu"], "define": {"rho": "lambda/mu"}}


def formula(tmp_path, text, line, name="p.tex"):
    (file := tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_equation(f"{name}:{line}", Vocabulary(["a", "b"]), Manuscript([file])).formula


def decided(**keys):
    return hopdrift.verify([keys], model=KENDALL, partial=True).claims[0]


@pytest.mark.parametrize(
    "display",
    [
        r"\[ x = a + b \]",
        r"$a$$b$ and $$ x = a + b $$",
        r"\begin{align*} x &= a + b \end{align*}",
        r"\begin{subequations}\begin{equation}\begin{split} x &= a \\ &+ b \end{split}\end{equation}\end{subequations}",
        r"\[ \begin{aligned}[t] x &= a + b \end{aligned} \]",
        r"\begin{equation*} \begin{alignedat}{2} x &= a &+ b \end{alignedat} \end{equation*}",
        r"\begin{alignat}{2} x &= a &+ b \end{alignat}",
        r"\begin{IEEEeqnarray*}{rCl} x & = & a + b \IEEEyesnumber \end{IEEEeqnarray*}",
        r"\def\bd{\[}\def\ed{\]} \bd x = a + b \ed",
    ],
)
def test_a_display_is_found_by_its_line(tmp_path, display):
    assert formula(tmp_path, f"\\[ x = b \\]\n{display}\n$$ x = a $$\n", 2) == "a + b"
    assert formula(tmp_path, f"\\[ x = b \\]\n{display}\n$$ x = a $$\n", 3) == "a"


def test_a_line_chooses_its_row_or_is_refused(tmp_path):
    text = "text\n\\begin{align}\nx &= a \\\\\ny &= b\n\\end{align}\n$$x = a$$ $$y = b$$"
    assert [formula(tmp_path, text, line) for line in (3, 4)] == ["a", "b"]
    for line, cause in [(1, "nearest starts on line 2"), (2, "2 right sides"), (6, "2 displays share")]:
        with pytest.raises(InputError, match=cause):
            formula(tmp_path, text, line)


def test_markdown(tmp_path):
    text = "$\\newcommand{\\s}{a + b}$ costs $5, or 9%\n```\n$$ x = a $$\n```\n$$\nx = \\s\n$$\n```math\nx = 2b\n```\n"
    assert [formula(tmp_path, text, line, "p.md") for line in (6, 9)] == ["a + b", "2*b"]
    with pytest.raises(InputError, match="no display stands on line 3"):
        formula(tmp_path, text, 3, "p.md")


def test_a_comment_may_hold_any_bytes(tmp_path):
    assert formula(tmp_path, "Gauß\n".encode() + b"% J\xf6rg \x81\n\\[ x = a \\]", 3) == "a"


@pytest.mark.parametrize(
    ("latex", "meant"),
    [
        (r"\mathbb{E}[n(t)^2] - \operatorname{Var}(n) + \ev{n}^2", "mean(n^2) - var(n) + mean(n)^2"),
        (r"\Pr\{1 \le n < 3 \mid n > 0\}", "prob(1 <= n and n < 3 | n > 0)"),
        (
            r"\dv{\ev{n}}{t} + \pdv[2]{a}(a^3) + \pdv{(a n)}{a}{n}",
            "diff(mean(n), t) + diff(a^3, a, a) + diff(a*n, a, n)",
        ),
        (
            r"\sum_{k \ge 0} a^k/k! + \int_0^t e^{-a s} \dd{s}",
            "sum(a^k/factorial(k), k, 0, inf) + integral(exp(-a*s), s, 0, t)",
        ),
        (r"\delta_{n,0} + \mathbb{1}_{n > a}", "indicator(n == 0) + indicator(n > a)"),
        (r"a \pi_{n-1} - \pi_n(t)", "a*P(n - 1) - P(n)"),
    ],
)
def test_statistics_and_calculus(latex, meant):
    vocabulary = Vocabulary(["a", "n", "t"], notation={"P": (r"\pi",)}, probability="state", variables=["n"])
    assert read_latex(latex, vocabulary).formula == meant


@pytest.mark.parametrize(
    "latex",
    [
        r"\sum_{j=1}^{2} j + " * 900 + "1",
        r"\qty{" * 1500 + "a" + "}" * 1500,
        r"\dv{" * 1500 + "a" + "}{a}" * 1500,
        r"\cases{" * 500 + "}" * 500,
        "a = " * 3000 + "a",
        r"\Pr(" * 500 + "a" + "> 0)" * 500,
    ],
    ids=lambda latex: latex[:6],
)
def test_limits(latex):
    with pytest.raises(NoAnswerError, match="limit"):
        read_latex(latex, Vocabulary(["a"]))


def test_the_manuscript_gets_its_verdicts(verify_here):
    found = hopdrift.verify(PAPER / "claims.toml")
    assert [one.verdict for one in found] == ["proved"] * 6 + ["refuted"]
    assert str(found["fano"].right) == "mu/(-lambda + mu)"


@pytest.mark.parametrize(
    ("latex", "verdict", "member", "left_out"),
    [
        (r"m = \frac{\nu}{\mu - \lambda} = \frac{\nu/\mu}{1 - \rho}", "proved", None, 0),
        (r"m = \frac{\nu}{\mu + \lambda} = \frac{\nu/\mu}{1 - \rho}", "refuted", 1, 0),
        (r"m = \frac{\nu}{\mu - \lambda} = \frac{\nu}{1 - \rho} = (1 - \rho) \mathrm{Var}(n)", "refuted", 2, 0),
        (r"m = G'(1) = \frac{\nu}{\mu - \lambda} \approx \nu/\mu", "proved", None, 2),
    ],
)
def test_each_member_of_a_chain_counts(verify_here, latex, verdict, member, left_out):
    (found,) = hopdrift.verify([{"quantity": "mean(n)", "latex": latex, **LATE}], KENDALL).to_json()["claims"]
    assert (found["verdict"], found.get("member")) == (verdict, member)
    assert len(found["reading"].get("left_out", ())) == left_out


def test_a_chain_that_only_repeats_its_subject_proves_nothing(verify_here):
    assert decided(quantity="mean(n)", latex=r"m = \langle n \rangle = G'(1)").verdict == "unread"


@pytest.mark.parametrize(
    ("latex", "verdict"),
    [
        (r"P_n = \frac{\ev{n}^n}{n!} e^{-\ev{n}}, \quad n = 0, 1, 2, \dots", "proved"),
        (r"P_n = \frac{\nu}{\mu n} P_{n-1} \quad \text{for } n \geq 1", "proved"),
        (r"P_n = e^{-\nu/\mu} \quad (n = 0)", "proved"),
        (r"P_n = e^{-\nu/\mu} \quad (n = 1)", "refuted"),
        (r"P_n = e^{-\nu/\mu} \begin{cases} 1 & n = 0 \\ \nu/\mu & n = 1 \end{cases}", "not refuted"),
        (r"P_n = e^{-\nu/\mu} \begin{cases} 1 & n = 0 \\ 2\nu/\mu & n = 1 \end{cases}", "not proved"),
    ],
)
def test_a_law_with_its_condition(verify_here, latex, verdict):
    keys = {"symbols": ["k"], "given": {"lambda": 0}, "notation": {"P": "P"}}
    found = decided(quantity="lattice(prob(n == k))", latex=latex, **keys)
    assert found.verdict in {verdict, *({"proved", "refuted", "undecided"} - {verdict[4:]} if " " in verdict else ())}


@pytest.mark.parametrize(
    ("latex", "verdict"),
    [
        (r"\nu \int_0^t e^{(\lambda - \mu) s}\, ds", "proved"),
        (r"\nu \int_0^{2t} e^{(\lambda - \mu) s}\, ds", "refuted"),
    ],
)
def test_a_finite_integral(verify_here, latex, verdict):
    assert decided(quantity="mean(n)", start="model", latex=latex).verdict == verdict


def test_an_unread_claim_stops_no_other(cli, tmp_path):
    entries = [
        ("a", "latex = 'x/2y'"),
        ("b", "equals = 'nu/(mu - lambda)'"),
        ("c", "equals = '0'\ngiven = { nu = -1, n_0 = 0 }"),
    ]
    text = "".join(f"[[claims]]\nid = '{i}'\nquantity = 'lattice(mean(n))'\n{keys}\n" for i, keys in entries)
    (file := tmp_path / "c.toml").write_text(f"model = '{KENDALL}'\nassume = ['lambda < mu']\n{text}")
    status, out, err = cli("verify", file, "--json")
    assert [one["verdict"] for one in json.loads(out)["claims"]] == ["unread", "proved", "unread"]
    assert status == 2
    assert "claim 'a': latex: line 1: unknown symbol x" in err
    with pytest.raises(InputError, match="unknown symbol x"):
        hopdrift.verify(file)


def test_the_draft_finds_the_misprint(tmp_path, verify_here):
    draft = hopdrift.claims(PAPER / "paper.tex", KENDALL, out := tmp_path / "c.toml")
    assert (draft.displays, draft.used, draft.claims, draft.lacking) == (7, 7, 7, ())
    out.write_text('assume = ["lambda < mu"]\nstart = "model"\n' + out.read_text())
    assert {one.id: one.verdict for one in hopdrift.verify(out) if one.verdict != "proved"} == {"eq:fano": "refuted"}
    with pytest.raises(InputError, match="exists already"):
        hopdrift.claims(PAPER / "paper.tex", KENDALL, out)


def test_the_draft_says_what_it_could_not_use(tmp_path):
    displays = [
        r"g(z) = e^{-\mu z}",
        r"\ev{n} = \kappa g(t)",
        r"\ev{n^2} = \kappa + \xi^*",
        "a < b",
        r"\ev{n} = \mu/2\nu",
    ]
    (file := tmp_path / "p.tex").write_text("".join(f"\\[ {one} \\]\n" for one in displays))
    draft = hopdrift.claims(file, KENDALL)
    content = tomllib.loads(draft.text)
    assert content["define"] == {"g(z)": "exp(-mu*z)"}
    assert draft.lacking == (r"\kappa", r"\xi^{*}")
    causes = ["lacks", "lacks", "no right side", "ambiguous"]
    assert all(cause in entry["quoted"] for cause, entry in zip(causes, content["claims"][1:], strict=True))


def test_the_report_corrects_in_the_authors_notation_and_keeps_text_as_text(tmp_path):
    words = r"<script>\input{x} 50% $"
    (file := tmp_path / "c.toml").write_text(
        f"""
        manuscript = '{PAPER / "paper.tex"}'
        assume = ["lambda < mu"]
        define = {{ rho = "lambda/mu" }}
        [[claims]]
        id = '{words}'
        note = '{words}'
        quantity = "var(n)/mean(n)"
        limit = {{ t = "inf" }}
        equation = "eq:fano"
        [[claims]]
        quantity = "mean(n)"
        latex = '\\input{{x}} <script>'
        """
    )
    done = hopdrift.report(KENDALL, out := tmp_path / "out", only="claims", claims=file)
    assert not done.passed
    assert not any("No PDF was made:" in note for note in done.notes)
    assert [one["verdict"] for one in json.loads((out / "results.json").read_text())["claims"]["claims"]] == [
        "refuted",
        "unread",
    ]
    assert r"\frac{1}{1 - \rho}" in (out / "equations" / "claim-1-right.tex").read_text()
    assert (out / "report.html").read_text().count("<script>") == 1  # its own
    assert r"\input{x}" not in (out / "report.tex").read_text()


POISSON = {"symbols": ["k"], "given": {"lambda": 0}, "assume": ["k >= 0"], "notation": {"P": "P"}}


@pytest.mark.parametrize(
    ("quantity", "latex", "verdict"),
    [
        ("lattice(prob(n == k))", r"e^{-\nu/\mu} \prod_{k=1}^n \frac{\nu}{\mu n}", "refuted"),
        ("lattice(prob(n == k))", r"e^{-\nu/\mu} \prod_{k=1}^n \frac{\nu}{\mu k}", "proved"),
        ("lattice(prob(n <= 2))", r"\sum_{n=0}^2 P_n", "proved"),
        ("lattice(prob(n >= 0))", r"\sum_{n=0}^0 P_n", "refuted"),
        ("lattice(prob(n >= 0))", "P_n", "unread"),
        ("nu", r"x = 7 \implies y = \nu", "unread"),
        ("nu", r"x &= \nu \\ &\le \nu + \mu \\ &= \mu + \nu", "unread"),
        ("abs(nu - mu)", r"x &= 7 \quad (\nu > \mu) \\ &= \mu - \nu \quad (\nu \le \mu)", "refuted"),
        ("abs(nu - mu)", r"\begin{cases} \nu - \mu & \nu > \mu \end{cases}", "undecided"),
        ("nu", r"\sin[2](\nu)", "unread"),
    ],
)
def test_an_index_a_relation_and_a_condition_reach_no_further_than_they_should(verify_here, quantity, latex, verdict):
    assert decided(quantity=quantity, latex=latex, **POISSON).verdict == verdict


def test_a_condition_on_a_later_row_is_not_taken_for_an_earlier_one(verify_here):
    found = decided(quantity="nu - mu", latex=r"v &= \mu - \nu \\ &= 0 \quad (\nu = \mu)")
    assert "1 left out" in str(hopdrift.Verification((found,)))
