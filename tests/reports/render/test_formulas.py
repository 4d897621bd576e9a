import pytest
import sympy as sp

from hopdrift._derive.algebra import Label, symbol
from hopdrift._derive.language import (
    At,
    Average,
    Factors,
    Named,
    Partial,
    Ratio,
    Root,
    Terms,
    name_tex,
    text_from_tex,
    text_tex,
)
from hopdrift._reports.render.linear import linear
from hopdrift._reports.render.math_latex import tex

a, b, c, t = map(symbol, "abct")
P, plus = Label("P", "P"), Label("r0+", "r^{0+}")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("n_F", "n_{F}"),
        ("lambda", r"\lambda"),
        ("λ", r"\lambda"),
        ("Mu", r"\mathrm{Mu}"),
        ("xhat", r"\mathrm{xhat}"),
        ("k_on_1", r"k_{\mathrm{on},1}"),
        ("k_", r"\text{k\_}"),
        ("q_0^+", "q_{0}^{+}"),
        ("50% off", r"\text{50\% off}"),
        (r"\input{x}", r"\text{\textbackslash{}input\{x\}}"),
    ],
)
def test_names(name, expected):
    assert name_tex(name) == expected


def test_distinct_names_stay_distinct():
    names = ["P2", "P_2", "P__2", "P_2_", "M", "Mu", "mu", "o", "omicron", "k_1_2", "k_12", "ж", "з"]
    assert len(set(map(name_tex, names))) == len(names)


def test_escaped_text_can_be_read_back():
    text = "".join(map(chr, range(0x21, 0x7F))) + " -- {} {[U+0041]} λ≤é ж 😀"
    assert text_from_tex(text_tex(text)) == text


@pytest.mark.parametrize(
    ("expression", "typeset", "plain"),
    [
        (1 - a, "1 - a", "1 - a"),
        (plus**2, "(r^{0+})^{2}", "(r0+)**2"),
        (sp.exp(-a * t / (2 * b)), "e^{-a t/(2 b)}", "exp(-a*t/(2*b))"),
        (a * sp.erfc(-b, evaluate=False) / 2, r"\frac{a}{2} \operatorname{erfc}(-b)", "a*erfc(-b)/2"),
        (Named(P, a, b, t), "P(a, b; t)", "P(a, b; t)"),
        (Average(a) ** 2, r"\langle a\rangle^{2}", "<a>**2"),
        (Partial(P, a, a, b), r"\frac{\partial^{3} P}{\partial a^{2} \, \partial b}", "d^3/(da^2 db)[P]"),
        (At(P, a, 0), r"\left[P\right]_{a = 0}", "[P]_(a = 0)"),
        (Terms(b, Factors(-1, Terms(c, a), P)), "b - (c + a) P", "b - (c + a)*P"),
        (a - Terms(c, b), "a - (c + b)", "a - (c + b)"),
        (Factors(b, -a), "b (-a)", "b*(-a)"),
        (Factors(2, 3), r"2 \cdot 3", "2*3"),
        (Ratio(a, b * c) ** 2, r"\left(\frac{a}{b c}\right)^{2}", "(a/(b*c))**2"),
        (Root(4 * a), r"\sqrt{4 a}", "sqrt(4*a)"),
        (symbol("e") * sp.exp(a), r"e \exp(a)", "e*exp(a)"),
    ],
)
def test_formulas(expression, typeset, plain):
    assert tex(expression) == typeset
    assert linear(expression) == plain
