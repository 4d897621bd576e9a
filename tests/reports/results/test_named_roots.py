"""A repeated root gets a name. What is then shown, read back from its LaTeX, must still have the formula's value."""

import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.algebra import symbol
from hopdrift._derive.telling import Statement
from hopdrift._reports.render.math_latex import tex
from hopdrift._reports.results.typeset import Typesetter

pytestmark = pytest.mark.usefixtures("verify_here")

w, p = symbol("w_F"), symbol("p_F")
SQUARE = 1 + 4 * w - 4 * w**2
ROOT = sp.sqrt(SQUARE)


@pytest.mark.parametrize(
    "formula",
    [
        (w * ROOT + p * ROOT + w**2 * ROOT + 3) / (5 * w + 1),
        (sp.expand((w + 2) * -SQUARE) + w**3 * ROOT - p * ROOT + w * ROOT) / sp.expand(-8 * SQUARE * (w + 1)),
        w / ROOT + p / ROOT**3 + w * p * ROOT + 1,
    ],
)
def test_the_shown_formula_keeps_its_value(ratchet, formula):
    (shown,) = Typesetter(ratchet).blocks((Statement("root", (symbol("v"), formula)),))
    latex = tex(shown.sides[1])
    assert "R" in latex and r"\sqrt" not in latex
    value = str(formula.subs({w: sp.Rational(1, 7), p: sp.Rational(2, 3)}).evalf(20))
    claim = {"id": "same", "quantity": value, "latex": latex, "within": "1e-15"}
    keys = {"define": {"R": str(ROOT)}, "given": {"w_F": "1/7", "p_F": "2/3"}}
    assert hopdrift.verify([claim | keys], ratchet).passed
