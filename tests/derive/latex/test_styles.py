"""Random expressions, printed as different authors would, are read right or refused.

The printer here shares nothing with the reader, and keeps each value by itself. Some styles are sloppy on purpose.
"""

import math
import random

import mpmath
import pytest
import sympy as sp

from hopdrift._derive.algebra import enclose, precision
from hopdrift._derive.errors import HopdriftError
from hopdrift._derive.language import Names, parse_expression
from hopdrift._derive.latex import Vocabulary, read_latex

VALUES = {"a": sp.Rational(7, 5), "b": sp.Rational(3, 8), "lambda": sp.Rational(9, 4), "k_1": sp.Rational(2, 7)}
TEX = {"lambda": r"\lambda ", "k_1": "k_1 "}
SUM, TERM, OPEN, ATOM = range(4)  # OPEN takes what follows it, as a sum sign does


class Author:
    """Each method gives LaTeX, how tightly that binds, and its value as a function of the indices."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.brackets = rng.choice(["(@)", r"\left(@\right)", r"\bigl[@\bigr]", r"\qty(@)", r"\pqty{@}", r"\{@\}"])
        self.fraction = rng.choice([r"\frac{@}{#}", r"\dfrac{@}{#}", r"{@ \over #}", "slash"])
        self.times = rng.choice([" ", r"\,", r" \cdot ", r" \times "])
        self.exponential = rng.choice(["e^{@}", r"\mathrm{e}^{@}", r"\exp(@)", r"\exp\left[@\right]"])
        self.is_sloppy = rng.random() < 0.3  # leaves out the brackets that only an ambiguity needs

    def held(self, part, least):
        return part[0] if part[1] >= least else self.brackets.replace("@", part[0])

    def any(self, depth, indices):
        rng = self.rng
        if depth == 0 or rng.random() < 0.1:
            name = rng.choice([*VALUES, *indices, *indices, str(rng.randint(2, 9))])
            return TEX.get(name, name), ATOM, lambda at: at[name] if name in at else mpmath.mpf(name)
        kinds = [self.sum, self.sum, self.product, self.product, self.quotient, self.quotient, self.power]
        kinds += [self.function, self.function, self.cases, self.repeated, self.repeated]
        return rng.choice(kinds)(depth - 1, indices)

    def sum(self, *where):
        a, b, sign = self.any(*where), self.any(*where), self.rng.choice([1, -1])
        return f"{a[0]} {'+-'[sign < 0]} {self.held(b, TERM)}", SUM, lambda at: a[2](at) + sign * b[2](at)

    def product(self, *where):
        a, b = self.any(*where), self.any(*where)
        first = self.held(a, TERM if self.is_sloppy and "sum" not in a[0] and "prod" not in a[0] else ATOM)
        return first + self.times + self.held(b, TERM), TERM, lambda at: a[2](at) * b[2](at)

    def quotient(self, *where):
        a, b = self.any(*where), self.any(*where)
        if self.fraction != "slash":
            return self.fraction.replace("#", b[0]).replace("@", a[0]), ATOM, lambda at: a[2](at) / b[2](at)
        is_short = self.is_sloppy and not any(mark in b[0] for mark in ("cdot", "times", "/"))
        return f"{self.held(a, ATOM)}/{self.held(b, TERM if is_short else ATOM)}", TERM, lambda at: a[2](at) / b[2](at)

    def power(self, *where):
        a, n = self.any(*where), self.rng.choice([2, 3, -1])
        return f"{self.held(a, ATOM + (len(a[0]) > 1))}^{{{n}}}", ATOM, lambda at: a[2](at) ** n

    def function(self, *where):
        a = self.any(*where)
        form, function = self.rng.choice(
            [
                (self.exponential, mpmath.exp),
                (r"\abs{@}", abs),
                (r"\left|@\right|", abs),
                (r"\sqrt{@}", mpmath.sqrt),
                (r"\Gamma(@)", mpmath.gamma),
                (r"I_1(@)", lambda x: mpmath.besseli(1, x)),
                (r"{}_1F_1(2; 3; @)", lambda x: mpmath.hyp1f1(2, 3, x)),
                (r"\cos(@)", mpmath.cos),
            ]
        )
        return form.replace("@", a[0]), ATOM, lambda at: function(_modest(a[2](at)))

    def cases(self, depth, indices):
        a, b, name = self.any(depth, indices), self.any(depth, indices), self.rng.choice(["a", "b", *indices])
        form = self.rng.choice(
            [
                r"\begin{cases} @, & ? \le 1, \\ # & \text{otherwise} \end{cases}",
                r"\begin{dcases} # & \text{if } ? > 1 \\[2pt] @ & \text{if $? \leq 1$} \end{dcases}",
                r"\left\{ \begin{array}{ll} @ & (? \le 1) \\ # & \mbox{for } 1 < ? \end{array} \right.",
            ]
        )
        latex = form.replace("?", name).replace("#", b[0]).replace("@", a[0])
        return latex, ATOM, lambda at: (a if at[name] <= 1 else b)[2](at)

    def repeated(self, depth, indices):
        index = "jmi"[len(indices)]
        a, (sign, total) = self.any(depth, (*indices, index)), self.rng.choice([("sum", sum), ("prod", math.prod)])
        ends = self.rng.choice([f"_{{{index}=1}}^{{3}}", rf"\limits_{{1 \le {index} \le 3}}", f"^3_{{{index} = 1}}"])
        latex = rf"\{sign}{ends} {self.held(a, TERM)}"
        return latex, OPEN, lambda at: total(a[2](at | {index: mpmath.mpf(k)}) for k in (1, 2, 3))


def _modest(value):
    if not abs(value) < 30:
        raise ValueError
    return value


def outcome(seed):
    latex, _, value = Author(seed).any(3, ())
    try:
        with mpmath.workdps(40):
            meant = value({name: mpmath.mpf(x.p) / x.q for name, x in VALUES.items()})
    except (ValueError, ZeroDivisionError):
        return "no value"
    if isinstance(meant, mpmath.mpc) or not abs(meant) < 1e30:
        return "no value"
    try:
        found = parse_expression(read_latex(latex, Vocabulary(list(VALUES))).formula, Names(VALUES.items()))
        with precision(200):
            ball = enclose(found)
    except HopdriftError:
        return "refused"
    if not ball.is_finite():
        return "refused"
    assert float(ball) == pytest.approx(float(meant), rel=1e-12, abs=1e-25), latex
    return "read"


def test_no_style_is_misread():
    outcomes = list(map(outcome, range(400)))
    assert outcomes.count("read") > 2 * outcomes.count("refused") > 0
