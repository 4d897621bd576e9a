"""Published laws: their claims, small changes to them, and their values by routes that know nothing of the guesses."""

import functools
import tomllib
from pathlib import Path

import mpmath
import pytest
from mpmath import mpf

import hopdrift
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide
from hopdrift._derive.claims.exactly import exact_routes
from hopdrift._derive.claims.meaning import Meaning
from hopdrift._derive.claims.proof import obstacle
from hopdrift._derive.claims.substitution import substituted

CASES = Path(__file__).with_name("cases")
QUEUE = {
    "id": "law",
    "quantity": "prob(n == k)",
    "symbols": ["k"],
    "assume": ["k >= 0"],
    "define": {"r": "lambda/mu", "a": "2*sqrt(lambda*mu)*t"},
    "equals": "exp(-(lambda + mu)*t)*(r^((k - n_0)/2)*besseli(k - n_0, a) + r^((k - n_0 - 1)/2)*besseli(k + n_0 + 1, a)"
    " + (1 - r)*r^k*sum(r^(-j/2)*besseli(j, a), j, k + n_0 + 2, inf))",
}
# An index and a sign in each formula. Its constant and one boundary are changed alike for all.
CHANGES = {
    ("bursts", "law"): [("k - 1, k", "k, k"), ("^(-a)", "^a"), "k == 0"],
    ("bursts", "generating-function"): [(")))^a", ")))^(a + 1)"), ("exp(-t)", "exp(t)"), "z > 1/2"],
    ("kendall", "law"): [("k - 1, k", "k, k"), ("(1 - B)", "(1 + B)"), "k == 0"],
    ("free-walk", "law"): [("besseli(k,", "besseli(k + 1,"), ("(k/2)", "(-k/2)"), "k == -3"],
    ("mm1", "law"): [("n_0 + 2, inf", "n_0 + 1, inf"), ("(1 - r)", "(1 + r)"), "k == 0"],
    ("gene", "law"): [("hyp1f1(A + k", "hyp1f1(A + k + 1"), ("-r/g", "r/g"), "k == 0"],
    ("erlang", "wait"): [("c - 1)", "c)"), ("B + sum", "B - sum"), "c == 1"],
    ("retrial", "law"): [("k - 1 + i", "k + i"), ("lambda + j", "lambda - j"), "k == 0 and i == 1"],
    ("open-dimers", "law"): [("factorial(j)", "factorial(j + 1)"), ("(p/d)^i", "(p/d)^(-i)"), "i == 0"],
    ("search", "time"): [("z^L", "z^(L + 1)"), ("L - 1", "L + 1"), "L == 1"],
}


@functools.cache
def content(name):
    if name == "mm1":
        return {"model": "mm1", "claims": [QUEUE]}
    return tomllib.loads((CASES / f"{name}-claims.toml").read_text())


def claim(name, key, change=str):
    (entry,) = (one for one in content(name)["claims"] if one["id"] == key)
    return read_claims(content(name) | {"claims": [entry | {"equals": change(entry["equals"])}]}, CASES)[0]


def is_proved(one):
    """By the two provers alone. No counter-example gets the chance to hide a false proof."""
    meanings = [Meaning.for_proof(route) for route in exact_routes(one)]
    return any(substituted(meaning) is True or obstacle(meaning) is None for meaning in meanings)


@pytest.mark.parametrize(
    ("name", "key"), [*CHANGES, ("retrial", "orbit"), ("retrial", "orbit-misprinted"), ("three-filaments", "stall")]
)
def test_it_gets_its_verdict(name, key):
    verdict = next(decide(one := claim(name, key)))
    assert (verdict.verdict, verdict.theory) == (one.expect, "exact")


@pytest.mark.parametrize(("name", "key"), CHANGES)
def test_no_small_change_is_proved(name, key):
    *swaps, place = CHANGES[name, key]
    changes = [lambda text, swap=swap: text.replace(*swap) for swap in swaps]
    changes += [lambda text: f"({text})*(1 + indicator({place})/10^30)"]
    changes += [lambda text: f"({text})*(1 + 1/10^30)"] * (name != "open-dimers")  # that one leaves its constant open
    assert is_proved(right := claim(name, key))
    for change in changes:
        assert (changed := claim(name, key, change)).claimed != right.claimed and not is_proved(changed)


def test_no_small_change_of_the_stall_is_proved():
    (entry,) = content("three-filaments")["claims"]
    for change in ({"equals": "kon/10^30"}, {"given": {"koff": "kon*q^2"}}):
        assert not is_proved(read_claims(content("three-filaments") | {"claims": [entry | change]}, CASES)[0])


def test_the_priority_queue_is_not_refuted():
    assert next(decide(claim("priority", "first-class"))).verdict != "refuted"


def test_a_claim_that_stays_open_says_how_far_it_agrees(verify_here):
    """It is true by Euler's reflection formula, which the prover does not know."""
    equals = "Gamma(1/3)*Gamma(2/3)*sqrt(3)/(2*pi)*sum(j*(lambda/mu)^j, j, 0, inf)*(1 - lambda/mu)"
    entry = {"id": "mean", "quantity": "lattice(mean(n))", "equals": equals, "given": {"lambda": 1, "mu": 3, "n_0": 0}}
    found = hopdrift.verify([entry], "mm1")
    assert (found["mean"].verdict, found["mean"].agreement) == ("undecided", (1, 15))
    assert "agrees with the lattice at 1 point, to 15 digits" in str(found)
    assert found.to_json()["claims"][0]["agreement"] == {"points": 1, "digits": 15}


def coefficient(function, k):
    """By Cauchy's integral, on a circle of radius 1/2."""
    points = [mpmath.expjpi(mpf(j) / 128) / 2 for j in range(256)]
    return mpmath.fsum(function(z) / z**k for z in points).real / 256


def kendall(z, t=2):
    up, down, inflow = 1, mpf(3) / 2, mpf(7) / 10
    grown = mpmath.exp((up - down) * t)
    return ((up - down) / (up * grown - down - up * (grown - 1) * z)) ** (inflow / up)


def queue(k, t=3):
    """By the spectral integral, which has no Bessel function."""
    root = mpmath.sqrt(mpf(1) / 2)

    def mode(y):
        gap = 1 + root**2 - 2 * root * mpmath.cos(y)
        first, last = (mpmath.sin(n * y) - root * mpmath.sin((n + 1) * y) for n in (0, k))
        return mpmath.exp(-2 * t * gap) * first * last / gap

    return 2 / mpmath.pi * root**k * mpmath.quad(mode, [0, mpmath.pi]) + (1 - root**2) * root ** (2 * k)


def gene(k):
    """Poisson's law, mixed over a beta law of its mean."""
    return mpmath.quad(lambda x: 2 * (1 - x) * mpmath.exp(-5 * x) * (5 * x) ** k, [0, 1]) / mpmath.factorial(k)


def search():
    root = (21 + mpmath.sqrt(41)) / 20
    return 10 * (root**5 - 1)


@pytest.mark.parametrize(
    ("name", "quantity", "t", "right"),
    [
        ("bursts", "prob(n == 5)", "inf", lambda: coefficient(lambda z: (5 - 4 * z) ** -2.5, 5)),
        (
            "bursts",
            "prob(n == 5)",
            1,
            lambda: coefficient(lambda z: ((1 + 4 * (1 - z) / mpmath.e) / (5 - 4 * z)) ** 2.5, 5),
        ),
        ("bursts", "prob(n == 700)", "inf", lambda: mpmath.binomial(701.5, 700) * (mpf(4) / 5) ** 700 / mpf(5) ** 2.5),
        ("bursts", "mean((1/2)^n)", 1, lambda: ((1 + 2 / mpmath.e) / 3) ** 2.5),
        ("kendall", "prob(n == 3)", 2, lambda: coefficient(kendall, 3)),
        ("free-walk", "prob(x == -2)", 3, lambda: coefficient(lambda z: mpmath.exp(6 * z + 3 / z - 9), -2)),
        ("mm1", "prob(n == 2)", 3, lambda: queue(2)),
        ("mm1", "prob(n == 0)", 0, lambda: 1),
        ("gene", "prob(m == 4)", "inf", lambda: gene(4)),
        ("gene", "prob(m >= 3)", "inf", lambda: 1 - sum(map(gene, range(3)))),
        ("erlang", "prob(n >= c)", "inf", lambda: mpf(125) / 178),
        ("retrial", "mean(n)", "inf", lambda: mpf(27) / 10),
        (
            "retrial",
            "prob(n == 3 and s == 0)",
            "inf",
            lambda: coefficient(lambda z: 2 * (2 / (5 - 3 * z)) ** (mpf(6) / 5) / 5, 3),
        ),
        ("open-dimers", "mean(X)", "inf", lambda: 5),
        ("open-dimers", "mean(D)", "inf", lambda: 5),
        ("search", "passage(x >= L)", "inf", search),
    ],
)
def test_its_value_is_exact_to_fifty_digits(name, quantity, t, right, precise):
    (row,) = hopdrift.evaluate(name if name == "mm1" else CASES / f"{name}.toml", quantity, t, digits=50)
    assert (row.theory, row.error_kind) == ("exact", "bound") and abs(row.value / right() - 1) < 1e-49


def test_the_filaments_stall():
    model = hopdrift.load(CASES / "three-filaments.toml", parameters={"koff": "8/5"})
    (row,) = hopdrift.evaluate(model, "velocity(a)", "inf", digits=50)
    assert (row.theory, row.value, row.error) == ("exact", 0, 0)


@pytest.mark.parametrize(
    ("name", "values", "start", "quantities", "t"),
    [
        ("kendall", {"lambda": 2, "mu": 2}, {"n": 3}, ["prob(n == 4)", "prob(n > 6)"], 0.7),
        ("bursts", {"a": 0.7, "b": 1.5}, {"n": 2}, ["prob(n <= 1)", "prob(n == 30)"], 0.4),
        ("gene", {"on": 0.3, "off": 0.8, "r": 9, "g": 2}, {"s": 1}, ["prob(m == 2 and s == 1)", "mean(2^-m)"], "inf"),
        ("retrial", {"lambda": 0.2, "theta": 3}, {"n": 2}, ["var(n)", "prob(n >= 2)", "cov(n, s)"], "inf"),
        ("search", {"k": 3, "r": 0.6, "L": 2}, {"x": -1}, ["passage(x >= L)", "passage(x >= L or x <= -3)"], "inf"),
    ],
)
def test_it_agrees_with_the_lattice_away_from_the_defaults(name, values, start, quantities, t):
    model = hopdrift.load(CASES / f"{name}.toml").with_values(values, start)
    found = hopdrift.evaluate(model, quantities, t, theory="exact")
    solved = hopdrift.solve(model, quantities, 300 if t == "inf" else t)
    assert [float(row.value) for row in found] == pytest.approx([row.value for row in solved], rel=1e-7)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bursts", ["The stationary law is negative binomial", "G(z; t) ="]),
        ("erlang", ["Erlang's", "lambda < c*mu"]),
        ("free-walk", ["Skellam's law", "besseli(x - x_0, "]),
        ("gene", ["confluent hypergeometric", "P(s, m) ="]),
    ],
)
def test_a_derivation_names_the_law(name, words):
    text = " ".join(str(hopdrift.derive(CASES / f"{name}.toml")).split())  # at any width of the terminal
    assert [word for word in words if word not in text] == []
