"""The evaluators and exports under a wall that pushes obliquely, and where rates of 0 change the answer's form."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb

import hopdrift
from hopdrift._derive.algebra import TIME, Formula, precision, root
from hopdrift._derive.algebra.site_weights import site_weight_ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Walls, parse_quantity
from hopdrift._numeric.arithmetic import CertifiedEvaluator, MpmathEvaluator, to_mpf
from hopdrift._numeric.arithmetic.running_error import raise_precision
from hopdrift._numeric.evaluators import evaluate_closed_forms, mpmath_source
from hopdrift._numeric.evaluators.floats import functions, numpy_function, numpy_source, runtime
from hopdrift._numeric.evaluators.floats.regimes import Kernel
from hopdrift._numeric.times import Time

SERVED = """
variables = ["n", "d"]
constraints = ["n >= 0"]
parameters = { a = 1, mu = %s }
start = { n = 0, d = 0 }
jumps = [{ step = { n = 1 }, rate = "a" }, { step = { n = -1, d = 1 }, rate = "mu" }]
"""
TINY = Fraction(1, 10**30)


def weights(site, fall, rates, digits=30):
    """In balls, in mpmath, and in float64."""
    pairs = [Fraction(rate).as_integer_ratio() for rate in rates]
    with precision(4 * digits + 2000):
        ball = site_weight_ball(arb(site), arb(fall), *(arb(top) / bottom for top, bottom in pairs))
    assert ball.is_finite() and ball.rel_accuracy_bits() > 3.4 * digits
    pairs = [(site, 1), (fall, 1), *pairs]
    tracked = raise_precision(lambda f: f["site_weight"](*(f["rational"](*pair) for pair in pairs)), digits, 4096)[0]
    with np.errstate(all="ignore"):
        return to_mpf(ball.mid()), tracked, runtime.site_weight(site, fall, *map(float, rates))


@pytest.mark.parametrize(
    ("fall", "rates"), [(2, [3, 1, 1, 1]), (3, [2, 0, 5, 1, 1]), (3, [0, 2, 1, 1, 0]), (3, [1, 4, 2, 4])]
)
def test_site_weights_are_the_stationary_law(fall, rates):
    size, generator = 200, np.zeros((200, 200))
    for k, rate in enumerate(rates):
        generator += rate * np.eye(size, k=k - fall + (k >= fall))
    generator -= np.diag(generator.sum(axis=1))
    law = np.linalg.solve(generator.T[1:, 1:], -generator[0, 1:])
    ball, tracked, estimate = weights(1, fall, rates)
    assert [float(ball), float(tracked), estimate.value] == pytest.approx([law[0]] * 3, rel=1e-11)


@pytest.mark.parametrize(
    ("fall", "rates", "digits"),
    [
        (3, [1, 6, 1, 16], 30),  # (4u + 1)**2 (u - 1): a repeated root, and no drift
        (2, [1, 2, 2 + TINY, 1], 3000),
        (2, [TINY, 1, 1, 3], 30),
        (2, [2, 2, TINY], 30),
        (4, [2, 7, 2, 1, 2, 1, 1 / TINY], 30),
        (3, [1 / TINY, 7, 0.001, 0.001, 0.001, 3], 30),
        (5, [2, 2, 3, 3, 3, 1, 0, 0], 30),
        (3, [1, 2, 3, 1, TINY], 30),
        (2, [1, TINY, TINY, 2], 30),
        (3, [TINY, TINY, TINY, 1, 1], 30),
    ],
)
def test_site_weights_agree_in_hard_cases(fall, rates, digits):
    ball, tracked, estimate = weights(fall - 1, fall, rates, digits)
    assert abs(ball - tracked) < abs(ball) * mpmath.mpf(10) ** -digits
    assert np.isnan(estimate.value) or abs(estimate.value - ball) <= estimate.error + 4e-16 * abs(ball)


def test_site_weights_are_refused_on_separate_sublattices():
    with precision(200):
        assert not site_weight_ball(*map(arb, (1, 2, 2, 0, 0, 1))).is_finite()
    with pytest.raises(ArithmeticError):
        raise_precision(lambda f: f["site_weight"](*(f["rational"](n, 1) for n in (1, 2, 2, 0, 0, 1))), 15, 256)


@pytest.mark.parametrize("is_rate", [False, True])
def test_covariance_with_the_free_motion_in_float64(is_rate):
    kernel, rng = Kernel(2, is_rate=is_rate, responses=1), np.random.default_rng(1)
    a = np.concatenate([10 ** rng.uniform(-6, 1.5, 60), np.zeros(20)])
    b = np.concatenate([10 ** rng.uniform(-1.5, 1, 40), 10 ** rng.uniform(-30, 0.5, 40)]) * rng.choice([-1, 1], 80)
    t = 10 ** rng.uniform(-20, 20, 80)
    points = t, 2 * a * t**0.5, 2 * b / t**0.5, np.ones(80)
    found = runtime.trusted(functions._kernel_function(kernel), 1e-12, *points)
    for value, (time, *values) in zip(found, zip(*points, strict=True), strict=True):
        exact = functions._kernel_evaluator(kernel, True)([Fraction(time)], 17, list(map(sp.Rational, values)))
        assert value == pytest.approx(float(exact[0][0]), rel=1e-12, abs=0) or (is_rate and np.isnan(value))
    assert np.isnan(found).sum() <= 4


def routes(model, text, walls):
    """`numpy_function`, the two exported functions, and the certified value."""
    quantity, scopes = parse_quantity(text, model), ({}, {})
    for write, scope in zip((numpy_source, mpmath_source), scopes, strict=True):
        exec(write(model, quantity, walls, "f"), scope)

    def certified(t, **values):

        known = {name: sp.Rational(values.get(name.name, value)) for name, value in model.values.items()}
        time = Time(t if t == math.inf else Fraction(t), str(t))
        return float(evaluate_closed_forms(model.supposing(known), [quantity], [time], 17, walls).rows[0].value)

    return numpy_function(model, quantity, walls), scopes[0]["f"], scopes[1]["f"], certified


def served(tmp_path, mu=2):
    (path := tmp_path / "served.toml").write_text(SERVED % mu)
    return hopdrift.load(path)


@pytest.mark.parametrize("text", ["var(d)", "cov(n, d)", "velocity(d)", "diffusivity(d)"])
def test_every_route_through_zero_drift(tmp_path, text):
    function, in_numpy, in_mpmath, certified = routes(served(tmp_path), text, Walls())
    for mu in (1, 1 + 2**-40, 0.5):
        for t in (2.0**-40, 3, 2.0**20):
            expected = pytest.approx(certified(t, mu=mu), rel=1e-12, abs=0)
            assert (function(t, mu=mu), in_numpy(t, mu=mu), float(in_mpmath(Fraction(t), mu=Fraction(mu)))) == (
                expected,
            ) * 3
    if text.startswith(("velocity", "diffusivity")):
        for mu in (0.5, 1, 2):
            assert in_numpy(math.inf, mu=mu) == pytest.approx(certified(math.inf, mu=mu), rel=1e-12)


def test_weights_without_a_formula_on_every_route():
    *others, certified = routes(hopdrift.load("ratchet"), "var(n_M)", Walls(reflection="lattice"))
    for p_F in (0.875, 0.5, 1, 0):  # then no drift, no longest hop up, and no longest hop down
        expected = pytest.approx(certified(50, p_F=p_F), rel=1e-12)
        assert [float(route(50, p_F=p_F)) for route in others] == [expected] * 3


@pytest.mark.parametrize("case", ["wall left out", "stride"])
def test_a_change_of_form_gives_no_other_number(tmp_path, case):
    if case == "stride":
        model, text, walls, values = hopdrift.load("ratchet"), "mean(n_M)", Walls(shift="half"), {"w_F": 1}
    else:
        model, text, walls, values = served(tmp_path), "mean(n)", Walls(), {"mu": 0}
    function, in_numpy, in_mpmath, certified = routes(model, text, walls)
    assert function(3, **values) == pytest.approx(certified(3, **values), rel=1e-12)
    with pytest.warns(RuntimeWarning):
        assert np.isnan(in_numpy(3, **values))
    with pytest.raises(ArithmeticError, match="rates of 0"):
        in_mpmath(3, **values)


def test_an_export_at_special_values_has_their_form(tmp_path):
    assert [float(route(3)) for route in routes(served(tmp_path, 0), "mean(n)", Walls())] == [3] * 4


@pytest.mark.parametrize("write", [numpy_source, mpmath_source])
def test_an_export_says_what_it_is_about(tmp_path, write):
    model = served(tmp_path)
    source = write(model, parse_quantity("mean(d)", model), Walls(reflection="zero-flux"), "f")
    assert "approximation of the lattice" in source and "Zero flux is not how this lattice pushes" in source


@pytest.mark.parametrize("text", ["velocity(n_M)", "cov(n_F, n_M)"])
def test_a_wall_that_is_hardly_felt_keeps_its_digits(text):
    _, in_numpy, _, certified = routes(hopdrift.load("ratchet"), text, Walls(reflection="lattice"))
    for p_F, t in ((0.875, 2.0**-8), (0.25, 2.0**-6), (0.25, 2.0**12)):
        assert in_numpy(t, p_F=p_F, w_F=0.0625) == pytest.approx(certified(t, p_F=p_F, w_F=0.0625), rel=1e-11, abs=0)


@pytest.mark.parametrize("walls", [Walls(reflection="lattice", shift="half"), Walls(origin="separable")])
@pytest.mark.parametrize("text", ["mean(2*n_M + 1)", "var(n_F)", "cov(n_F, n_M)", "velocity(n_F)", "diffusivity(n_M)"])
def test_the_second_form_is_the_same_function(text, walls):
    model, scope = hopdrift.load("ratchet"), {}
    exec(numpy_source(model, parse_quantity(text, model), walls, "f"), scope)
    first = scope["f"]([0.5, 40.0], p_F=0.75, p_M=0.375)
    scope["_FORMS"] = [([], scope["_second_form_0"], scope["_totals_0"])]
    assert scope["f"]([0.5, 40.0], p_F=0.75, p_M=0.375) == pytest.approx(first, rel=1e-10)


def test_the_lattices_own_values_are_exported_where_it_settles(tmp_path):
    function, in_numpy, in_mpmath, _ = routes(served(tmp_path), "lattice(mean(n))", Walls())
    for route in (function, in_numpy, in_mpmath):
        assert float(route(1, a=3, mu=5)) == pytest.approx(3 / (5 - 3), rel=1e-14)  # the geometric law
    with pytest.warns(RuntimeWarning):
        assert np.isnan(in_numpy(1, a=3))
    with pytest.raises(ArithmeticError, match="does not settle"):
        in_mpmath(1, a=3)
    with pytest.raises(NoAnswerError):
        function(1, a=3)


def test_the_theory_asked_for_is_the_one_exported(tmp_path):
    with pytest.raises(NoAnswerError, match="exact theory"):
        hopdrift.export(served(tmp_path), "mean(n)", theory="exact")
    with pytest.raises(NoAnswerError, match="exact theory"):
        hopdrift.numpy_function(served(tmp_path), "mean(n)", theory="exact")


@pytest.mark.parametrize("evaluator", [CertifiedEvaluator, MpmathEvaluator])
def test_a_root_is_compiled(evaluator):
    ((value, _),) = evaluator(Formula(TIME * root(3, 1, 0, -3, 1)))([Fraction(1)], 40)
    with mpmath.workdps(50):
        assert abs(value - 2 * mpmath.cos(2 * mpmath.pi / 9)) < 1e-40
