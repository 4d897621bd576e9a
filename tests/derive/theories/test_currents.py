"""Counting statistics, correlations, survival and entropy: published values, infinite chains, proofs and refusals."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import hopdrift
from hopdrift import InputError, NoAnswerError

PUBLISHED = Path(__file__).parent / "published"
CURRENT = "count(out_right) - count(in_right)"


def load(name, **values):
    return hopdrift.load(PUBLISHED / f"{name}.toml").with_values(values)


def network(variables, start, *jumps, **keys):
    entries = [{"name": f"j{k}", "step": step, "rate": rate} for k, (step, rate) in enumerate(jumps)]
    return hopdrift.Model(
        variables=list(variables), start=dict(zip(variables, start, strict=True)), jumps=entries, **keys
    )


def value(model, quantity, t="inf", **options):
    return float(hopdrift.evaluate(model, quantity, t, **options).rows[0].value)


def verdict(model, quantity, equals, **keys):
    (found,) = hopdrift.verify({"claims": [{"quantity": quantity, "equals": equals, **keys}]}, model=model).to_json()[
        "claims"
    ]
    return found["verdict"]


def tilted(model, within, gain=lambda before, after: 0, diagonal=lambda state: 0):
    """On a window of states, from the plain generator."""
    generator, states = hopdrift.generator(model, within)
    matrix = generator.toarray()
    for i, j in zip(*matrix.nonzero(), strict=True):
        matrix[i, j] *= math.exp(gain(states[i], states[j])) if i != j else 1
    return matrix + np.diag([diagonal(state) for state in states]), states


def top(matrix):
    return np.linalg.eigvals(matrix).real.max()


SIS = network("I", [25], ({"I": 1}, "2*I*(50 - I)/50"), ({"I": -1}, "I"))
TELEGRAPH = network(
    "gm",
    [0, 0],
    *(({"g": 1}, "0.7*(1 - g)"), ({"g": -1}, "1.3*g"), ({"m": 1}, "3*g + 0.2"), ({"m": -1}, "d*m")),
    parameters={"d": 2},
)
BRANCHING = network("n", [1], ({"n": 1}, "b*n + a"), ({"n": -1}, "3*n"), parameters={"a": 0.5, "b": 1})


@pytest.mark.parametrize(
    ("model", "quantity", "right"),
    [
        (load("dot"), f"scgf({CURRENT}, 1/2)", 0.6047656468022165),
        (load("dot"), f"cumulant({CURRENT}, 3)/t", 0.2731820693831886),
        (load("dot"), f"rate_function({CURRENT}, 2)", 0.5797547629190339),
        (load("dot"), "entropy_production()", 3.95535755462328),
        (load("two-cycles"), "entropy_production()", 0.4507715179202704),
        (load("two-cycles"), "diffusivity(X)/velocity(X)", 5 * 0.1015238095238095),
        (load("tasep-ring"), "scgf(x, 1/2)", 0.3328389734911791),
        (load("receptor"), "diffusivity(total(s == 1))", 6 / 125),
        (load("receptor"), "correlation(s, s, 0.3)", 0.05355123843562316),
        (load("receptor"), "spectrum(s, 2)", 12 / 145),
        (load("predator-prey"), "spectrum(n, 1/8)", 128429.5835922933),
        (SIS, "mean(I | I > 0)", 23.83119841486047),
        (SIS, "1/decay_rate(I == 0)", 12217.15217656912),
    ],
)
def test_published_values(model, quantity, right):
    assert value(model, quantity) == pytest.approx(right, rel=2e-15)


LOADED = hopdrift.Model(
    variables=["x", "s"],
    start={"x": 0, "s": 0},
    parameters={"a": 2, "b": 3, "c": 5, "f": 0.3, "share": 0.25},
    jumps=[
        {"when": "s == 0", "step": {"s": 1}, "rate": "a"},
        {"when": "s == 1", "step": {"s": -1}, "rate": "b"},
        {"when": "s == 1", "step": {"s": 1}, "rate": "c"},
        {"when": "s == 2", "step": {"s": -1}, "rate": "a"},
        {"when": "s == 2", "step": {"s": -2, "x": 1}, "rate": "b*exp(share*f)"},
        {"when": "s == 0", "step": {"s": 2, "x": -1}, "rate": "c*exp((share - 1)*f)"},
    ],
)
WALK = network("x", [0], ({"x": 1}, "p"), ({"x": -1}, "q"), parameters={"p": 2, "q": 1})


RELATIONS = [
    (
        LOADED,
        "diff(lattice(velocity(x)), f)",
        "lattice(diffusivity(x))",
        "2*lattice(diffusivity(x))",
        {"given": {"f": 0}},
    ),
    (LOADED, "scgf(x, z)", "scgf(x, -z - f)", "scgf(x, -z - f*(1 + 1e-30))", {}),
    (
        WALK,
        "rate_function(x, z)",
        "z*log((z + r)/(2*p)) - r + p + q",
        "z*log((z + r)/(2*q)) - r + p + q",
        {"define": {"r": "sqrt(z^2 + 4*p*q)"}},
    ),
    (
        load("receptor"),
        "rate_function(total(s), z)",
        "(sqrt(a*(1 - z)) - sqrt(b*z))^2",
        "(sqrt(a*z) - sqrt(b*(1 - z)))^2",
        {"assume": ["0 < z < 1"]},
    ),
    (
        load("receptor"),
        "correlation(s, s, z)",
        "a*b/(a + b)^2*exp(-(a + b)*abs(z))",
        "a*b/(a + b)^2*exp(-(a + b)*z)",
        {},
    ),
    (WALK, "var(total(x) - z*t)", "(p + q)*t^3/3", "(p + q)*t^3/2", {}),
    (WALK, "velocity(t*count(j0))", "2*p*t", "p*t", {}),
]


@pytest.mark.parametrize(("model", "quantity", "right", "wrong", "keys"), RELATIONS)
def test_relations_are_proved_and_near_ones_refuted(verify_here, model, quantity, right, wrong, keys):
    """The first two are Einstein's relation, and Gallavotti and Cohen's symmetry."""
    assert [verdict(model, quantity, side, symbols=["z"], **keys) for side in (right, wrong)] == ["proved", "refuted"]


def test_einsteins_relation_fails_under_load(verify_here):
    assert verdict(LOADED, "diff(lattice(velocity(x)), f)", "lattice(diffusivity(x))") == "refuted"


def test_a_formula_is_not_proved_past_its_pole(verify_here):
    model = BRANCHING.with_values({"b": 0})
    claim = (model, "scgf(total(n), z)", "a*z/(3 - z)")
    keys = {"symbols": ["z"], "given": {"b": 0}}
    assert [verdict(*claim, **keys, assume=["z < 3"]), verdict(*claim, **keys)] == ["proved", "refuted"]
    assert value(model, "scgf(total(n), 3.1)") == math.inf


@pytest.mark.parametrize(("model", "within"), [(TELEGRAPH, "m <= 40"), (BRANCHING, "n <= 40")])
def test_particles_against_a_window(model, within):
    def scgf(z):
        return top(tilted(model, within, lambda a, b: z * (b[-1] < a[-1]), lambda state: z * state[-1] / 2)[0])

    x = model.variables[-1]
    a, best = f"count(j{len(model.entries) - 1}) + total({x})/2", minimize_scalar(lambda z: scgf(z) - z / 2, (-0.5, 0))
    assert [value(model, f"scgf({a}, {z})") for z in (-1, 0.1)] == pytest.approx([scgf(-1), scgf(0.1)], rel=1e-9)
    assert value(model, f"rate_function({a}, 1/2)") == pytest.approx(-best.fun, rel=1e-8)
    second = (scgf(1e-3) + scgf(-1e-3)) / 1e-6
    assert [value(model, f"cumulant_rate({a}, 2)"), value(model, f"var({a})/t")] == pytest.approx(
        [second] * 2, rel=1e-4
    )
    assert value(model, f"rate_function({a}, -1)") == math.inf

    matrix, states = tilted(model, within)
    law, counts, first = expm(matrix * 40)[0], states[:, -1], states[:, 0]
    later = law * (first - law @ first) @ expm(matrix * 0.6) @ counts**2
    assert value(model, f"correlation({model.variables[0]}, {x}^2, 0.6)") == pytest.approx(later, rel=1e-8)
    spectrum = 2 * law * (counts - law @ counts) @ np.linalg.solve(1.5j * np.eye(len(law)) - matrix, counts)
    assert value(model, f"spectrum({x}, 1.5)") == pytest.approx(spectrum.real, rel=1e-8)


def test_extinction_of_particles():
    alone = BRANCHING.with_values({"a": 0, "b": 1.25})
    assert value(alone, "decay_rate(n == 0)") == pytest.approx(-top(tilted(alone, "1 <= n <= 60")[0]), rel=1e-9)
    assert value(alone.with_values({"b": 4}), "decay_rate(n == 0)") == 0
    assert value(alone, "mean(n | n > 0)") == pytest.approx(1 / (1 - 1.25 / 3))  # Yaglom's geometric law


def test_the_entropy_of_an_open_linear_network():
    """Its law is a product of Poisson laws, so each reaction's affinity is that of the mean rates."""
    rates = [
        ({"a": 1}, "4"),
        ({"a": -1}, "a"),
        ({"a": -1, "b": 1}, "2*a"),
        ({"a": 1, "b": -1}, "b/2"),
        ({"b": -1}, "3*b"),
    ]
    a, b = np.linalg.solve([[3, -0.5], [-2, 3.5]], [4, 0.1])
    right = sum((p - q) * math.log(p / q) for p, q in ((4, a), (2 * a, b / 2), (3 * b, 0.1)))
    assert value(network("ab", [0, 0], *rates, ({"b": 1}, "0.1")), "entropy_production()") == pytest.approx(right)
    assert value(network("ab", [0, 0], *rates), "entropy_production()") == math.inf


def gap_growth(model, name, z, ticks=1500):
    """From the paths themselves: no window is reached in so few ticks."""
    own, axis = model.at_values(), model.variables.index(name)
    jumps = [(jump.step[1] - jump.step[0], float(jump.rate), jump.step[axis]) for jump in own.jumps]
    weights, logs = np.eye(2 * ticks + 3)[0], []
    for _ in range(ticks):
        after = weights.copy()
        for hop, rate, gain in jumps:
            free = slice(max(-hop, 0), len(weights) - max(hop, 0))
            after[free] -= rate * weights[free]
            after[free.start + hop : free.stop + hop] += rate * math.exp(z * gain) * weights[free]
        logs.append(math.log(after.sum()))
        weights = after / after.sum()
    return 2 * logs[-1] - logs[ticks // 2 - 1]  # a power of t in front leaves 1/t in each


@pytest.mark.parametrize(("name", "z"), [("n_F", -1), ("n_F", 0.3), ("n_M", -0.6), ("n_M", 0.8), ("n_F", 2)])
def test_the_ratchets_scgf_whether_paths_stay_at_the_wall_or_leave(ratchet, name, z):
    model = ratchet.with_values({"w_F": 0.4, "p_M": 0.45}, clock="discrete")
    assert value(model, f"scgf({name}, {z})") == pytest.approx(gap_growth(model, name, z), rel=1e-4)


def test_a_queue_that_a_window_would_get_wrong(precise):
    """Its departures are bounded by its arrivals, and by what a busy server makes."""
    queue = hopdrift.load("mm1")
    rows = hopdrift.evaluate(queue, [f"scgf(count(2), {z})" for z in (0.5, 3)], digits=60).rows
    right = mpmath.expm1(0.5), 2 * mpmath.sqrt(2 * mpmath.exp(3)) - 3
    assert all(abs(row.value - own) < 1e-59 for row, own in zip(rows, right, strict=True))
    assert value(queue, "scgf(n, 1)") == pytest.approx(math.e + 2 / math.e - 3)
    assert [value(queue, f"rate_function(count(2), {v})") for v in (-1, 1)] == [math.inf, 0]
    assert value(queue, "rate_function(count(2), 3)") == pytest.approx(3 * math.log(3) + 3 * math.log(1.5) - 3)
    assert abs(value(queue, "scgf(n, 0.1)")) < 1e-300


def test_the_edges_of_a_rate_function():
    receptor = load("receptor", a=1.5, b=4)
    assert [value(receptor, f"rate_function(total(s), {v})") for v in (-0.1, 0, 1, 1.1)] == [math.inf, 1.5, 4, math.inf]
    ticking = load("receptor", a=0.25, b=0.5).with_values(clock="discrete")
    assert value(ticking, "rate_function(count(1), 1/2)") == pytest.approx(-math.log(0.25 * 0.5) / 2)
    assert value(ticking, "rate_function(count(1), 0.51)") == math.inf


def test_without_reverses_the_transitions_are_pooled():
    dot = load("dot")
    pooled = network(
        "s", [0], ({"s": 1}, 3), ({"s": -1}, 0.5), ({"s": -1}, 2), ({"s": 1}, 0.25), constraints=["0 <= s <= 1"]
    )
    assert value(pooled, "entropy_production()") == 0 < value(dot, "entropy_production()")


@pytest.mark.parametrize("to", ["mpmath", "numpy"])
@pytest.mark.parametrize(
    "quantity", ["scgf(X, 0.4)", "rate_function(X, 0.5)", "spectrum(s, 2)", "diff(decay_rate(s == 3), a)"]
)
def test_exports_hold_away_from_the_defaults(to, quantity):
    exec(hopdrift.export(load("two-cycles"), quantity, to), scope := {})
    right = hopdrift.solve(load("two-cycles", a=1.25, c=4), quantity).rows[0]
    assert abs(scope["quantity"](1, a=1.25, c=4) - right.value) <= right.error + 1e-11


def test_a_sweep_needs_no_time():
    rows = hopdrift.sweep(load("receptor"), "decay_rate(s == 1)", vary={"a": "1,7"}, jobs=1)
    assert [float(row.value) for row in rows] == [1, 7]


@pytest.mark.parametrize("route", [hopdrift.evaluate, hopdrift.solve])
def test_derivatives(route):
    model, decay = load("receptor", a=0.5, b=1), math.exp(-3)
    rows = route(model, ["diff(mean(s), b)", "diff(prob(s == 1), t)", "diff(log(mean(s)), a, a)"], 2).rows
    right = [decay * 2 / 3 - (1 - decay) / 4.5, decay / 2, -4 + 1 / 2.25 - 4 * decay / (1 - decay) ** 2]
    assert all(abs(row.value - own) <= row.error + 1e-15 < 1e-5 for row, own in zip(rows, right, strict=True))
    with pytest.raises(NoAnswerError, match="kink"):
        route(network("n", [0], ({"n": 1}, "min(a, 2)"), parameters={"a": 2}), "diff(mean(n), a)", 1)


@pytest.mark.parametrize(
    ("model", "quantity", "t", "error", "words"),
    [
        (load("dot"), "mean(count(out_rite))", 1, InputError, "unknown jump 'out_rite'. Did you mean 'out_right'"),
        (load("dot"), "count(out_right)", 1, InputError, r"Write mean\(count"),
        (load("dot"), "mean(s)", None, InputError, "depends on time"),
        (load("dot"), "scgf(s, s)", None, InputError, "is a value"),
        (load("dot"), "diff(mean(s), s)", 1, InputError, "name of a parameter or t"),
        (load("dot"), "velocity(s | s > 0)", 1, InputError, "cannot be given a condition"),
        (load("dot"), "mean(s | s == 2)", 1, NoAnswerError, "s == 2 has probability 0"),
        (load("dot"), "mean(s | s == 2)", "inf", NoAnswerError, "s == 2 has probability 0"),
        (load("dot"), "mean(s | s == 1)", 0, NoAnswerError, "probability 0 at t = 0"),
        (load("dot"), "prob(total(s) > 1/2)", 1, NoAnswerError, "only its moments"),
        (load("dot"), "scgf(s*total(s), 1)", None, NoAnswerError, "continuum of values"),
        (load("two-cycles"), "spectrum(X, 1)", None, NoAnswerError, "no stationary law"),
        (WALK, "correlation(x, x, 1)", None, NoAnswerError, "no stationary law"),
        (BRANCHING.with_values({"b": 4}), "spectrum(n, 1)", None, NoAnswerError, "no stationary law"),
    ],
)
def test_refusals_name_their_cause(model, quantity, t, error, words):
    with pytest.raises(error, match=words):
        hopdrift.evaluate(model, quantity, t)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reverse": "of"}, "unknown jump 'of'"),
        ({"reverse": "on"}, "does not undo"),
        ({"name": "", "reverse": "off"}, "needs a name"),
    ],
)
def test_a_bad_reverse_is_refused(keys, words):
    jumps = [{"name": "on", "step": {"s": 1}, "rate": 1} | keys, {"name": "off", "step": {"s": -1}, "rate": 1}]
    with pytest.raises(InputError, match=words):
        hopdrift.Model(variables=["s"], start={"s": 0}, jumps=jumps)


def test_no_balance_is_claimed_of_a_motor_that_is_absorbed():
    text = str(hopdrift.derive(load("cargo")).to_json()) + hopdrift.derive(load("cargo")).latex()
    assert "absorbed" in text and "etailed balance" not in text


def _chain(*jumps, top=1, **values):
    entries = [{"name": f"j{k}", "step": {"s": s}, "rate": rate, **more} for k, (s, rate, more) in enumerate(jumps)]
    return hopdrift.Model(
        variables=["s"], start={"s": 0}, jumps=entries, parameters=values, constraints=[f"0 <= s <= {top}"]
    )


ONE_WAY = _chain((1, "a", {"when": "s == 0"}), (1, "b", {"when": "s == 1"}), top=2, a=1, b=2)
SWITCH = _chain((1, "a", {}), (-1, "b", {}), (-1, "1", {"when": "c >= 1"}), a=1, b=2, c=0)


@pytest.mark.parametrize(
    ("model", "quantity", "equals", "keys"),
    [
        (ONE_WAY, "diff(decay_rate(s == 2), a)", "1/2", {"given": {"a": 2, "b": 2}}),
        (ONE_WAY, "diff(decay_rate(s == 2), a)", "1", {"given": {"a": 2, "b": 2}, "assume": ["a <= b"]}),
        (SWITCH, "diff(correlation(s, s, z), z)", "0", {"given": {"z": 0, "c": 0}, "symbols": ["z"]}),
        (SWITCH, "diff(lattice(mean(s)), c)", "0", {"given": {"c": 1}}),
        (ONE_WAY, "entropy_production()", "0", {"limit": {"t": "inf"}}),
        (ONE_WAY, "entropy_production()", "inf", {"limit": {"t": "inf"}}),
    ],
)
def test_a_kink_has_no_slope_and_a_closed_class_is_not_a_limit(model, quantity, equals, keys):
    assert verdict(model, quantity, equals, **keys) == "undecided"


def test_beside_a_kink_the_slope_is_proved():
    assert verdict(ONE_WAY, "diff(decay_rate(s == 2), a)", "1", assume=["a < b"]) == "proved"


def test_what_never_moves_and_what_never_returns():
    assert value(SWITCH, "cumulant_rate(count(j2), 2)") == 0
    assert value(SWITCH, "rate_function(s, 1)") == value(ONE_WAY, "entropy_production()", 1) == math.inf


def test_the_end_of_a_family_has_no_derivative():
    jumps = [{"for": "j = 1..K", "step": {"n": "j"}, "rate": "1/j"}, {"step": {"n": -1}, "rate": "n"}]
    model = hopdrift.Model(variables=["n"], start={"n": 0}, jumps=jumps, parameters={"K": 3})
    with pytest.raises(NoAnswerError, match="cannot vary smoothly"):
        value(model, "diff(mean(n), K)")


def test_a_supremum_on_the_edge_of_the_scgf_is_refused_at_once():
    with pytest.raises(NoAnswerError, match="turns infinite"):
        value(network("n", [1], ({"n": 1}, "n"), ({"n": -1}, "2*n")), "rate_function(count(j0), 1)")
