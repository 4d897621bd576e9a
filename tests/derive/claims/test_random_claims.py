"""Random claims against plain numerics: the master equation's matrix, finite differences and quadrature.

Each subject is a text with a function that gives its value at a point. A wrong claim about it must be refuted with that
value, and the expression that comes with the refutation must have that value elsewhere too, and must not be refuted.
"""

import math
import random
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import hopdrift
from hopdrift._derive.algebra import to_text
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide

UP, DOWN = {"step": {"n": 1}}, {"step": {"n": -1}}
JUMPS = {
    "walk": [UP | {"rate": "a"}, DOWN | {"rate": "b"}],
    "decay": [UP | {"rate": "a"}, DOWN | {"rate": "b*n"}],
    "switch": [UP | {"rate": "a", "when": "n < 3"}, UP | {"rate": "b", "when": "n >= 3"}],
}
MODELS = {
    name: hopdrift.Model(variables=["n"], parameters={"a": 1, "b": 2}, start={"n": 0}, jumps=jumps)
    for name, jumps in JUMPS.items()
}
NODES, WEIGHTS = np.polynomial.laguerre.laggauss(3)
OBSERVABLES = [
    ("n", lambda n, p: n),
    ("(b*n + a)", lambda n, p: p["b"] * n + p["a"]),
    ("(n - a*t)", lambda n, p: n - p["a"] * p["t"]),
    ("(n*exp(-t) + f)", lambda n, p: n * math.exp(-p["t"]) + p["f"]),
]


def rates(model, n, p):
    if model == "switch":
        return p["a"] if n < 3 else p["b"], 0
    return p["a"] + 0 * n, p["b"] * (n if model == "decay" else 1 + 0 * n)


@lru_cache(maxsize=4096)
def law(model, a, b, start, t):
    sites = np.arange(-30.0 if model == "walk" else 0.0, 36.0)
    up, down = rates(model, sites, {"a": a, "b": b})
    moves = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    return sites, expm(t * (moves - np.diag(moves.sum(1))))[int(start - sites[0])]


def slope(function, name, h=0.01):
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    return lambda p: sum(w * function(p | {name: p[name] + k * h}) for k, w in weights.items()) / (12 * h)


def density(p):
    """The polynomial whose derivatives at the point are the point's dP(...)."""
    names = (f"dP({', '.join('n' * k)})" for k in range(5))
    return sum(p.get(name, 0) * (p["n"] - p["centre"]) ** k / math.factorial(k) for k, name in enumerate(names))


def call(rng, model):
    (A, a), (B, b) = rng.choices(OBSERVABLES, k=2)

    def mean(of):
        def value(p):
            sites, chances = law(model, p["a"], p["b"], p["n_0"], p["t"])
            return chances @ of(sites, p)

        return value

    def cov(a, b):
        return lambda p: mean(lambda n, p: a(n, p) * b(n, p))(p) - mean(a)(p) * mean(b)(p)

    def jumps(p):
        return zip((1, -1), rates(model, p["n"], p), strict=True)

    def hop(a, step, p):
        return a(p["n"] + step, p) - a(p["n"], p)

    def flux(p):
        return (p["a"] - p["b"]) * density(p) - (p["a"] + p["b"]) / 2 * slope(density, "n")(p)

    def spread(p):
        return math.sqrt(2 * cov(*[OBSERVABLES[0][1]] * 2)(p))

    def offset(p):
        return (p["f"] - mean(lambda n, p: n)(p)) / spread(p)

    calls = [
        ("rate(1)", lambda p: rates(model, p["n"], p)[0]),
        (f"start({A})", lambda p: a(p["n_0"], p | {"t": 0})),
        (f"jacobian({A})", lambda p: abs(hop(a, 1, p))),
    ]
    if model == "switch":
        return rng.choice(calls[:1] * 3 + calls)
    own_motion = slope(lambda p: a(p["n"], p), "t")
    calls += [
        (f"mean({A})", mean(a)),
        (f"moment({A}, 2)", mean(lambda n, p: a(n, p) ** 2)),
        (f"var({A})", cov(a, a)),
        (f"std({A})", lambda p: math.sqrt(cov(a, a)(p))),
        (f"cov({A}, {B})", cov(a, b)),
        (f"velocity({A})", slope(mean(a), "t")),
        (f"diffusivity({A})", lambda p: slope(cov(a, a), "t")(p) / 2),
        (f"drift({A})", lambda p: sum(rate * hop(a, s, p) for s, rate in jumps(p)) + own_motion(p)),
        (f"diffusion({A}, {B})", lambda p: sum(rate * hop(a, s, p) * hop(b, s, p) for s, rate in jumps(p)) / 2),
        ("leak(1)", lambda p: 0),
    ]
    if model == "decay":
        return rng.choice(
            [*calls, ("lattice(var(b*n - t))", lambda p: cov(*[lambda n, p: p["b"] * n] * 2)(p | {"t": 60}))]
        )
    calls += [
        (f"mgf({A}/9)", mean(lambda n, p: np.exp((a(n, p) - a(p["n_0"], p | {"t": 0})) / 9))),
        ("prob(n > f)", lambda p: math.erfc(offset(p)) / 2),
        ("density(n, f)", lambda p: math.exp(-(offset(p) ** 2)) / math.sqrt(math.pi) / spread(p)),
        ("dP()", density),
        ("flux(n, n)", flux),
        ("evolution(n)", lambda p: -slope(flux, "n")(p)),
    ]
    return rng.choice(calls)


def composed(rng):
    """A model, the keys of a claim, and the value of its subject."""
    model = rng.choice(["walk", "walk", "decay", "decay", "switch"])
    (first, one), (second, other) = call(rng, model), call(rng, model)
    text, plain = rng.choice(
        [
            (first, one),
            (f"{first} + f*{second}", lambda p: one(p) + p["f"] * other(p)),
            (f"{first}*{second}", lambda p: one(p) * other(p)),
            (f"integral((y + f)*{first}*exp(-y), y, 0)", lambda p: WEIGHTS @ (NODES + p["f"]) * one(p)),
            (f"abs(n - 1)*{first}", lambda p: abs(p["n"] - 1) * one(p)),
        ]
    )
    given, tie = rng.choice(
        [
            ({}, lambda p: {}),
            ({"a": "exp(f)"}, lambda p: {"a": math.exp(p["f"])}),
            ({"a": "2*b"}, lambda p: {"a": 2 * p["b"]}),
            ({"t": "1 + f/2"}, lambda p: {"t": 1 + p["f"] / 2}),
            ({"b": "3/2", "n_0": 2}, lambda p: {"b": 1.5, "n_0": 2}),
        ]
    )
    keys = {"symbols": ["f", "y"], "given": given, "assume": [rng.choice(["n > 1", "n >= 3"]), "f > -1"]}

    def value(p):
        return plain(p | tie(p))

    if rng.random() < 0.4:
        name = rng.choice([name for name in ("f", "b", "t", "n")[: 3 if model == "switch" else 4] if name not in given])
        text, value = f"diff({text}, {name})", slope(value, name)
    inner, ending = value, rng.random()
    if ending < 0.2:
        keys["series"], value = {"f": 1}, lambda p: inner(p | {"f": 0}) + p["f"] * slope(inner, "f")(p | {"f": 0})
    elif ending < 0.35:
        keys["limit"], value = {"f": "1/2"}, lambda p: inner(p | {"f": 0.5})
    elif ending < 0.6 and model == "decay" and "t" not in given and "*t" not in text:
        keys["limit"], value = {"t": "inf"}, lambda p: inner(p | {"t": 60})
    return model, keys | {"define": {"q": text}, "quantity": "q"}, value


def check(seed):
    """Whether the claim was decided. A false verdict or value fails."""
    rng = random.Random(seed)
    model, keys, value = composed(rng)

    def decided(**more):
        *_, last = decide(read_claims({"claims": [keys | more]}, Path(), MODELS[model])[0], search=False)
        return last

    def point():
        return {name: rng.randint(6, 14) / 10 for name in "abtf"} | {"n": rng.randint(3, 5), "n_0": rng.randint(1, 3)}

    here = point()
    wrong = decided(equals="1234", at=here)
    assert wrong.verdict != "proved", keys
    if wrong.verdict == "undecided":
        return False
    here |= {name: float(number) for name, number in wrong.counterexample.point}
    here["centre"] = here["n"]
    assert float(wrong.counterexample.right) == pytest.approx(value(here), rel=1e-4, abs=1e-4), keys
    if not wrong.reason:  # the right expression is a general one
        there = here | point()
        there["centre"] = there["n"]
        number = wrong.right.xreplace({name: sp.Float(there[name.name]) for name in wrong.right.free_symbols})
        assert float(number) == pytest.approx(value(there), rel=1e-4, abs=1e-4), keys
        assert decided(equals=to_text(wrong.right)).verdict != "refuted", keys
        assert decided(equals=f"{to_text(wrong.right)} + 1/100", within="1/200").verdict != "proved", keys
    return True


def test_random_claims_agree_with_numerics():
    assert sum(map(check, range(16))) >= 11
