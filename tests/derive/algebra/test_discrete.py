"""Sums, products and special functions: identities over whole numbers, and their digits by every route."""

import itertools
import random

import mpmath
import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.algebra import Polytope, Region, enclose, precision, substitute, symbol, to_text, vanishes
from hopdrift._derive.language import parse_expression
from hopdrift._reports.render.math_latex import tex

NAMES = {name: symbol(name) for name in "abcxynk"}
a, b, c, x, y, n, k = NAMES.values()
CELL = Polytope(Region((a, b, c, x, 1 - x, y)), (n, k)).where(n, k)


def read(text):
    return parse_expression(text, NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "sum(j^2*binomial(a + j - 1, j)*x^j, j, 0, inf) - a*x*(1 + a*x)/(1 - x)^(a + 2)",
        "sum(j*binomial(n, j)*y^j, j, 0, n) - n*y*(1 + y)^(n - 1)",
        "sum(binomial(n, j)*Gamma(a + j)*Gamma(b + n - j), j, 0, n) - Gamma(a)*Gamma(b)*Gamma(a + b + n)/Gamma(a + b)",
        "product(a + j*b, j, 0, k) - (a + k*b)*product(a + j*b, j, 0, k - 1)",
        "product(1 + x^j, j, k, inf) - (1 + x^k)*product(1 + x^j, j, k + 1, inf)",
        "besseli(k - 1, x) - besseli(k + 1, x) - 2*k/x*besseli(-k, x)",
        "(b - a)*hyp1f1(a - 1, b, x) + (2*a - b + x)*hyp1f1(a, b, x) - a*exp(x)*hyp1f1(b - a - 1, b, -x)",
        "(c - a)*hyp2f1(a - 1, b, c, x) + (2*a - c + (b - a)*x)*hyp2f1(a, b, c, x) + a*(x - 1)*hyp2f1(b, a + 1, c, x)",
        "sum(j*y^j/factorial(j), j, 0, n + 1) - y*sum(y^j/factorial(j), j, 0, n)",
        "sum(j*factorial(j), j, 0, n) - factorial(n + 1) + 1",
        "sum(y^j/factorial(j), j, n, inf) - exp(y) + sum(y^j/factorial(j), j, 0, n - 1)",
        "sum(indicator(2*j <= n) + mod(j, 2), j, 0, n) - n - 1",
        "sum(min(j, n)*x^j, j, 0, inf) - x*(1 - x^n)/(1 - x)^2",
        "sum(1, j, k, n) - max(n - k + 1, 0)",
        "(-1)^k*(-y)^k - y^k",
        "binomial(n, k) + binomial(n, k + 1) - binomial(n + 1, k + 1)",
    ],
)
def test_an_identity_is_proved_and_holds_in_numbers(text):
    identity, point = read(text), {one: sp.Rational(i + 2, 9) for i, one in enumerate((a, b, c, x, y))}
    assert vanishes(identity, CELL) and not vanishes(identity + read("indicator(n == 0 and k == 1)"), CELL)
    with precision(128):
        for pair in itertools.product((0, 1, 30), repeat=2):
            value = enclose(substitute(identity, point | dict(zip((n, k), map(sp.Integer, pair), strict=True))))
            assert value.is_finite() and value.contains(0)


def test_sums_in_cases_are_those_that_are_counted():
    rng = random.Random(4)
    for _ in range(12):
        p, q, r = (rng.randint(-2, 3) for _ in range(3))
        term = rng.choice([f"min(j, n + {p})", f"abs(2*j - n + {q})", f"indicator(j > {r})*2^j", f"mod(j + n, 3)*{p}"])
        total, small = read(f"sum({term}, j, {q}, n + {r})"), Polytope(Region(), (n,)).where(n, 40 - n)
        for site in (0, 2, 37):
            counted = sum(read(term.replace("j", f"({j})")).subs(n, site) for j in range(q, site + r + 1))
            there = read(f"indicator(n == {site})")
            assert vanishes(there * (total - counted), small) and not vanishes(there * (total - counted - 1), small)


def test_an_index_is_no_other_symbol():
    inner = read("sum(n*k, k, 1, n)")
    assert substitute(inner, {k: sp.Integer(9), n: sp.Integer(3)}) == 18
    assert substitute(substitute(inner, {n: inner.args[1]}), {inner.args[1]: sp.Integer(3)}) == 18
    assert to_text(read("sum(x^j, j, 0, inf)")) == "sum(x**j, j, 0, inf)"


def rate_model(rate):
    jumps = [{"step": {"n": 1}, "rate": rate}, {"step": {"n": -1}, "rate": "n"}]
    return hopdrift.Model(variables=["n"], start={"n": 0}, parameters={"a": 0.3, "m": 4}, jumps=jumps)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (
            "Gamma(a)*binomial(a, m)^2*factorial(m)",
            lambda a: mpmath.gamma(a) * mpmath.binomial(a, 40) ** 2 * mpmath.fac(40),
        ),
        ("besseli(m - 38, 9*a)", lambda a: mpmath.besseli(2, 9 * a)),
        ("hyp1f1(a, 2, -30*a)", lambda a: mpmath.hyp1f1(a, 2, -30 * a)),
        ("hyp2f1(a, 3, 5/2, -a) + hyp2f1(a, 3, 5/2, a)", lambda a: sum(mpmath.hyp2f1(a, 3, 2.5, z) for z in (-a, a))),
        ("sum(j*(-a)^j, j, 0, m)^2", lambda a: sum(j * (-a) ** j for j in range(41)) ** 2),
        (
            "sum(a^j*besseli(j, 3)/(j + 1), j, 1, inf)",
            lambda a: sum(a**j * mpmath.besseli(j, 3) / (j + 1) for j in range(1, 60)),
        ),
        ("product(1 - a^j, j, 1, inf)", lambda a: mpmath.qp(a)),
        ("sum(product(a/i, i, 1, j), j, 0, m)", mpmath.exp),
    ],
)
def test_each_function_works_on_every_route(text, right, precise):
    model, quantity, values = rate_model("1"), f"mean(n)*({text})", {"a": "3/4", "m": 40}
    there, exact = model.with_values(values), right(mpmath.mpf(3) / 4) * (1 - mpmath.exp(-1))
    found = [hopdrift.evaluate(there, quantity, 1, 40, method=way).rows[0].value for way in ("certified", "mpmath")]
    exec(hopdrift.export(model, quantity, "mpmath"), scope := {})
    assert all(abs(value / exact - 1) < 1e-39 for value in (*found, scope["quantity"](1, 40, **values)))
    exec(hopdrift.export(model, quantity, "numpy"), scope := {})
    assert scope["quantity"]([1, 1], a=[0.2, 0.75], m=[39, 40])[1] == pytest.approx(float(exact), rel=1e-10)


def test_a_law_is_exported_with_its_conditions(precise):
    exec(hopdrift.export("mm1", "prob(n == 2)", "mpmath", theory="exact"), scope := {})
    model = hopdrift.load("mm1").with_values({"mu": 0.5}, {"n": 3})
    right = hopdrift.solve(model, "prob(n == 2)", 4, digits=30).rows[0].value
    assert abs(scope["quantity"](4, 30, mu="1/2", n_0=3) / right - 1) < 1e-28
    assert hopdrift.numpy_function("mm1", "prob(n == 2)", theory="exact")(4, mu=0.5, n_0=3) == pytest.approx(
        float(right)
    )


@pytest.mark.parametrize(
    ("rate", "same"),
    [
        (
            "2*indicator(n < 3) + indicator(n == 3 or n == 4)",
            "2*max(min(1, 3 - n), 0) + 1 - min(abs(2*n - 7) - 1, 2)/2",
        ),
        ("indicator(n < 40)*Gamma(n + 2)/factorial(n)/(n + 1)", "1"),
        ("sum(a^j, j, 0, 10*m)", "(1 - a^41)/(1 - a)"),
    ],
)
def test_the_functions_may_stand_in_a_rate(rate, same):
    found, right = (hopdrift.solve(rate_model(text), "mean(n)", 2).rows[0].value for text in (rate, same))
    assert found == pytest.approx(right, rel=1e-11)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sum(2^j, j, 0, inf)", "diverges"),
        ("sum(factorial(j)*a^j, j, 0, inf)", "diverges"),
        ("sum(1/j^2, j, 1, inf)", "does not fall off geometrically"),
        ("sum(j^(-j), j, 1, inf)", "cannot be bounded"),
        ("sum(j, j, 0, 5/2)", "whole numbers"),
        ("sum(j, 0, 3)", r"write sum\(TERM, INDEX, FIRST, LAST\)"),
        ("hyp1f1(1, -2, a)", "lower parameter"),
        ("hyp1f1(-30, -10*m, a)", "undefined|no real value"),
        ("Gamma(0)", "poles"),
    ],
)
def test_what_has_no_value_is_refused_with_the_cause(text, cause):
    with pytest.raises(hopdrift.HopdriftError, match=cause):
        hopdrift.evaluate(rate_model("1"), f"mean(n)*{text}", 1)


def test_they_are_typeset_as_papers_print_them():
    assert tex(read("sum(binomial(n, j)/factorial(j + 1), j, 0, inf)")) == (
        r"\sum_{j=0}^{\infty} \frac{1}{(j + 1)!} \binom{n}{j}"
    )
    assert tex(read("besseli(k, x)*hyp2f1(a, b, c, x)*Gamma(a)")) == r"\Gamma(a) {{}_2F_1}(a, b; c; x) I_{k}(x)"


@pytest.mark.parametrize(
    ("text", "right"),
    [("sum(binomial(m + j - 7, j - 3)/2^j, j, 0, inf)", 1 / 4), ("sum(besseli(j, m - 4), j, -40, inf)", 1)],
)
def test_a_series_that_starts_with_zeros_is_not_cut_short(text, right):
    (row,) = hopdrift.evaluate(rate_model("1"), f"mean(n)*{text}", "inf")
    assert float(row.value) == pytest.approx(right, rel=1e-14)
