"""Proof by substitution: laws that no theory derives, and solutions of the equations that are not the law."""

from pathlib import Path

import pytest

import hopdrift
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide
from hopdrift._derive.claims.exactly import exact_routes
from hopdrift._derive.claims.meaning import Meaning
from hopdrift._derive.claims.substitution import substituted

LAW, IN_TIME = "lattice(prob(n == k))", "prob(n == k)"


def chain(jumps, start=0, walls=(), clock="continuous", **parameters):
    """A jump is a step or a target of n, with its rate."""
    entries = [{"to" if isinstance(n, str) else "step": {"n": n}, "rate": rate} for n, rate in jumps.items()]
    return hopdrift.Model(
        variables=["n"], start={"n": start}, parameters=parameters, jumps=entries, constraints=list(walls), clock=clock
    )


def claim(model, quantity, equals, assume=(), **keys):
    entry = {"quantity": quantity, "equals": equals, "assume": list(assume), "symbols": ["k", "i", "z"]} | keys
    return read_claims({"claims": [entry]}, Path(), model)[0]


def outcome(*given, **keys):
    return substituted(Meaning.for_proof(exact_routes(claim(*given, **keys))[0]))


QUEUE = chain({1: "a", -1: "b"}, walls=["n >= 0"], a=1, b=2)
ROOM = chain({1: "a", -1: "b"}, walls=["0 <= n <= K"], a=1, b=2, K=5)
BRANCHING = chain({1: "b*n", -1: "d*n"}, 3, b=2, d=1)
IMMIGRATION = chain({1: "a", -1: "g*n"}, a=1, g=2)
TANDEM = hopdrift.Model(
    variables=["x", "y"],
    start={"x": 0, "y": 0},
    parameters={"c": 1, "a": 2, "b": 3},
    constraints=["x >= 0", "y >= 0"],
    jumps=[{"step": step, "rate": r} for step, r in (({"x": 1}, "c"), ({"x": -1, "y": 1}, "a"), ({"y": -1}, "b"))],
)
UP_TO_A_CONSTANT, FROM_THE_START = {"proportional": True}, {"start": "model"}
KNOWN = {
    "machine repair": (
        chain({1: "a*(N - n)", -1: "b"}, walls=["n >= 0"], a=1, b=2, N=5),
        LAW,
        "(a/b)^k/factorial(N - k)/sum((a/b)^j/factorial(N - j), j, 0, N)",
        ["0 <= k <= N"],
        {},
    ),
    "Moran, with mutation": (
        chain({1: "(N - n)*(n + a)", -1: "n*(N - n + b)"}, a=0.5, b=1.5, N=6),
        LAW,
        "binomial(N, k)*Gamma(k + a)*Gamma(N - k + b)*Gamma(a + b)/(Gamma(a)*Gamma(b)*Gamma(N + a + b))",
        ["0 <= k <= N", "a > 0", "b > 0", "0 <= n_0 <= N"],
        {},
    ),
    "Yule": (
        chain({1: "a*n"}, 2, ["n >= 1"], a=1),
        IN_TIME,
        "binomial(k - 1, k - n_0)*exp(-a*t*n_0)*(1 - exp(-a*t))^(k - n_0)",
        ["k >= n_0"],
        {},
    ),
    "Yule and Simon": (
        chain({1: "n", "1": "r"}, 1, ["n >= 1"], r=2),
        LAW,
        "r*Gamma(k)*Gamma(r + 1)/Gamma(k + r + 1)",
        ["k >= 1"],
        {},
    ),
    "Erlang A": (
        chain({1: "a", -1: "b*min(n, c) + g*max(n - c, 0)"}, walls=["n >= 0"], a=3, b=1, g=0.5, c=2),
        LAW,
        "(a/b)^min(k, c)/factorial(min(k, c))*product(a/(c*b + j*g), j, 1, k - c)",
        ["k >= 0", "c >= 1"],
        UP_TO_A_CONSTANT,
    ),
    "Bernoulli and Laplace": (
        chain({1: "(N - n)^2", -1: "n^2"}, walls=["0 <= n <= N"], N=5),
        LAW,
        "binomial(N, k)^2/binomial(2*N, N)",
        ["0 <= k <= N"],
        {},
    ),
    "pair annihilation": (
        chain({1: "a", -2: "b*n*(n - 1)"}, a=3, b=1),
        LAW,
        "(a/b)^(k/2)/factorial(k)*besseli(k - 1, 2*sqrt(a/b))",
        ["k >= 0", "n_0 >= 0"],
        UP_TO_A_CONSTANT,
    ),
    "a queue with catastrophes": (
        chain({1: "a", -1: "b", "0": "g"}, walls=["n >= 0"], a=2, b=1, g=0.5),
        LAW,
        "(1 - r)*r^k",
        ["k >= 0"],
        {"define": {"r": "(a + b + g - sqrt((a + b + g)^2 - 4*a*b))/(2*b)"}},
    ),
    "Fisher's log series": (
        chain({1: "b*n", -1: "d*n"}, 1, ["n >= 1"], b=1, d=2),
        LAW,
        "-(b/d)^k/(k*log(1 - b/d))",
        ["k >= 1", "b < d"],
        {},
    ),
    "Schlögl": (
        chain({1: "a + b*n*(n - 1)", -1: "c*n + d*n*(n - 1)*(n - 2)"}, walls=["n >= 0"], a=1, b=3, c=2, d=1),
        LAW,
        "product((a + b*(j - 1)*(j - 2))/(c*j + d*j*(j - 1)*(j - 2)), j, 1, k)",
        ["k >= 0"],
        UP_TO_A_CONSTANT,
    ),
    "Jackson": (
        TANDEM,
        "lattice(prob(x == i and y == k))",
        "(1 - c/a)*(c/a)^i*(1 - c/b)*(c/b)^k",
        ["i >= 0", "k >= 0", "c < a", "c < b"],
        {},
    ),
    "pairs": (
        chain({2: "a", -2: "b*n*(n - 1)"}, a=1, b=2),
        LAW,
        "indicator(mod(k, 2) == 0)*(a/b)^(k/2)/factorial(k)",
        ["k >= 0"],
        UP_TO_A_CONSTANT | FROM_THE_START,
    ),
    "ticks": (
        chain({1: "p"}, clock="discrete", p=0.3),
        IN_TIME,
        "binomial(t, k)*p^k*(1 - p)^(t - k)",
        [],
        FROM_THE_START,
    ),
    "a rate in time": (
        chain({1: "a*(1 + sin(t))"}, a=1),
        IN_TIME,
        "exp(-m)*m^k/factorial(k)",
        ["k >= 0"],
        FROM_THE_START | {"define": {"m": "a*(t + 1 - cos(t))"}},
    ),
    "a generating function": (IMMIGRATION, "lattice(mean(z^n))", "exp(a/g*(z - 1))", [], {}),
    "a harmonic time": (chain({-1: "g*n"}, 5, g=2), "lattice(passage(n == 0))", "sum(1/j, j, 1, n_0)/g", [], {}),
    "extinction": (BRANCHING, "lattice(hit(n == 0))", "(d/b)^n_0", ["d < b"], {}),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_law_is_proved_and_a_near_one_is_not(name):
    model, quantity, equals, assume, keys = KNOWN[name]
    wrong = f"({equals})*(1 + indicator({'k' if 'prob' in quantity else 'n_0'} == 2)/1000)"
    assert outcome(model, quantity, equals, assume, **keys) is True
    assert outcome(model, quantity, wrong, assume, **keys) is not True


@pytest.mark.parametrize(
    ("model", "quantity", "equals", "assume", "keys", "cause"),
    [
        (QUEUE, LAW, "(1 - a/b)*(a/b)^k", ["k >= 0"], {}, "converge only where"),
        (QUEUE, LAW, "(a/b)^k", ["k >= 0", "a > b"], UP_TO_A_CONSTANT, "diverges"),
        # Odd and even never meet, so any mixture of their laws is a solution.
        (KNOWN["pairs"][0], LAW, "exp(-sqrt(a/b))*(a/b)^(k/2)/factorial(k)", ["k >= 0"], FROM_THE_START, "link all"),
        (BRANCHING, LAW, "indicator(k == 0)", ["k >= 0"], {}, "the start is not known"),
        # This one explodes, although its balance equations have a summable solution.
        (chain({1: "2*4^n", -1: "4^n"}, walls=["n >= 0"]), LAW, "2^(-k - 1)", ["k >= 0"], {}, "explosion is open"),
        (chain({1: "1", -1: "1"}, walls=["0 <= n <= 1"], clock="discrete"), LAW, "1/2", ["0 <= k <= 1"], {}, "period"),
        (BRANCHING, "lattice(hit(n == 0))", "1", ["d < b"], {}, "least solution"),
        (QUEUE, "lattice(passage(n == 0))", "n_0/(b - a) + (b/a)^n_0 - 1", ["a < b"], {}, "least solution"),
        (QUEUE, "lattice(passage(n == 0))", "n_0/(b - a)", ["a > b"], {}, "the sign is open"),
        (
            chain({1: "1"}),
            IN_TIME,
            "exp(-t)*t^k/factorial(k)*sqrt((1 - t)^2)/(1 - t)",
            ["k >= 0"],
            FROM_THE_START,
            "",
        ),
        # Past its pole the formula has a value, and the mean has none.
        (
            chain({1: "a + b*n", -1: "n"}, a=1, b=0.5),
            "lattice(mean(z^n))",
            "(1 - b)/(1 - b*z)",
            ["z > 0", "b < 1"],
            {"given": {"a": "b"}},
            "analytic",
        ),
    ],
)
def test_a_solution_that_is_not_the_answer_is_not_proved(model, quantity, equals, assume, keys, cause):
    found = outcome(model, quantity, equals, assume, **keys)
    assert isinstance(found, hopdrift.NoAnswerError) and cause in str(found)


@pytest.mark.parametrize(
    ("model", "quantity", "equals", "assume", "keys", "place"),
    [
        (QUEUE, LAW, "(a/b)^k", ["k >= 0", "a < b"], {}, "the normalisation"),
        (QUEUE, LAW, "(1 - a/b)*(a/b)^k", ["a < b"], {}, "behind the walls"),
        (ROOM, LAW, "(a/b)^k*(1 + indicator(k == K))", ["0 <= k <= K"], UP_TO_A_CONSTANT, "K == n"),
        (IMMIGRATION, IN_TIME, "exp(-a/g)*(a/g)^k/factorial(k)", ["k >= 0"], FROM_THE_START, "the start"),
        # No theory has this law, so the balance at the boundary is all that refutes it.
        (
            KNOWN["pair annihilation"][0],
            LAW,
            "(a/b)^(k/2)/factorial(k)*besseli(k - 1, 2*sqrt(a/b))*(1 + indicator(k == 0))",
            ["k >= 0", "n_0 >= 0"],
            UP_TO_A_CONSTANT,
            "n == ",
        ),
    ],
)
def test_a_refutation_names_the_place(model, quantity, equals, assume, keys, place):
    verdict = next(decide(claim(model, quantity, equals, assume, **keys)))
    assert verdict.verdict == "refuted" and place in verdict.place and verdict.counterexample


def test_a_part_of_a_law_is_not_refuted_for_being_a_part():
    assert next(decide(claim(QUEUE, LAW, "(1 - a/b)*(a/b)^k", ["k >= 3", "a < b"]))).verdict == "proved"


def test_proportional_needs_a_law():
    with pytest.raises(hopdrift.InputError, match="goes with a whole law"):
        claim(QUEUE, "lattice(mean(n))", "a", proportional=True)


RESAMPLED = chain({"N": "p", "0": "1 - p"}, 2, ["0 <= n <= N"], "discrete", p=0.3, N=5)
COUNTER = chain({1: "a"}, a=1)


@pytest.mark.parametrize(
    ("model", "quantity", "equals", "assume", "keys"),
    [
        (RESAMPLED, IN_TIME, "p*indicator(k == N) + (1 - p)*indicator(k == 0)", ["N >= 1"], {}),
        (
            chain({1: "p"}, 0, ["n <= K"], "discrete", p=0.3, K=3),
            IN_TIME,
            "binomial(t, k)*p^k*(1 - p)^(t - k)",
            ["t <= K"],
            FROM_THE_START,
        ),
        (
            chain({1: "2*a*t"}, a=1),
            IN_TIME,
            "exp(-a*t^2)*a*t^2*(a*t^2)^(k - 1)/factorial(k)",
            ["k >= 0"],
            FROM_THE_START,
        ),
        (QUEUE, LAW, "max(1 - a/b, 0)*2^(-k)", ["k >= 0", "a > b"], {}),
    ],
)
def test_an_equation_that_fails_outside_the_claim_refutes_nothing(model, quantity, equals, assume, keys):
    assert next(decide(claim(model, quantity, equals, assume, **keys))).verdict != "refuted"


@pytest.mark.parametrize(
    ("model", "quantity", "equals", "assume", "keys"),
    [
        (COUNTER, IN_TIME, "exp(-a*t)*((a*t)^k + a*t*(a*t)^(k - 1))/factorial(k)", ["k >= 0"], FROM_THE_START),
        (ROOM, LAW, "indicator(K >= 50)*(a/b)^k", ["0 <= k <= K"], UP_TO_A_CONSTANT),
        (COUNTER, "indicator(a > z)", "1", ["a >= z"], {}),
        (COUNTER, "sum(z*(1 - z)^j, j, 0, inf)", "1", ["0 <= z <= 1"], {}),
        (COUNTER, "hyp1f1(k - 1, 2*k - 2, a)", "exp(a)*hyp1f1(k - 1, 2*k - 2, -a)", ["k >= 0"], {"whole": ["k"]}),
    ],
)
def test_a_claim_that_fails_where_something_vanishes_is_not_proved(model, quantity, equals, assume, keys):
    assert next(decide(claim(model, quantity, equals, assume, **keys))).verdict != "proved"


def fed_by_bursts(*ratios):
    bursts = [{"for": "j = 1..inf", "step": {"n": "j"}, "rate": f"({r} - 1)/{r}^j"} for r in ratios]
    return hopdrift.Model(variables=["n"], start={"n": 1}, jumps=[*bursts, {"step": {"n": -1}, "rate": "n"}])


@pytest.mark.parametrize(("ratios", "t"), [((2,), 1), ((2, 4), "inf"), ((2, 4, 5), "inf")])
def test_a_convolution_has_all_its_parts(ratios, t):
    model = fed_by_bursts(*ratios)
    right = hopdrift.solve(model, "prob(n == 2)", 40 if t == "inf" else t).rows[0].value
    assert float(hopdrift.evaluate(model, "prob(n == 2)", t).rows[0].value) == pytest.approx(right, rel=1e-10)


def test_a_convolution_of_too_many_parts_is_refused():
    with pytest.raises(hopdrift.HopdriftError):
        hopdrift.evaluate(fed_by_bursts(2, 4, 5), "prob(n == 2)", 1)
