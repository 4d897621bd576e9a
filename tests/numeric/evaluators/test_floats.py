"""The float64 evaluator and its export, against the certified evaluator."""

import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest

import hopdrift
from hopdrift._derive.errors import InputError
from hopdrift._derive.model import Walls, parse_quantity
from hopdrift._numeric.evaluators.floats import functions, numpy_function, numpy_source, reflected_moment_float64
from hopdrift._numeric.evaluators.floats.generate import loaded
from hopdrift._numeric.evaluators.floats.regimes import Kernel, kernel_source
from hopdrift._numeric.evaluators.floats.runtime import in_chunks, trusted

pytestmark = pytest.mark.filterwarnings("error")
RATCHET = hopdrift.load("ratchet")


def hard_points(count, seed=0):
    """Rows t, start, drift, diffusion: over the whole range, then on the seams between regimes."""
    rng = np.random.default_rng(seed)

    def sizes(low, high):
        return 10 ** rng.uniform(low, high, count)

    def either(*choices):
        return rng.choice(choices, count)

    groups = [(sizes(-30, 30), sizes(-20, 10) * either(0, 1, 1), sizes(-40, 6) * either(-1, -1, 0, 1, 1), sizes(-3, 3))]
    huge, wobble = sizes(1, 11), 1 + sizes(-15, -1) * either(-1, 1)
    for a, b in [
        (sizes(-3, 1.5), either(-0.25, 0.25) * wobble),
        (sizes(-2, 1.6), sizes(-3, 1.6) * either(-1, 1)),
        (huge / 1e10 * wobble, huge / 1e10 * either(-1, 1)),
        (huge + rng.uniform(-10, 6, count), -huge),
        (huge - 2.5 * wobble, -huge),
        (rng.uniform(14, 20, count), -20 * wobble),
        (sizes(-9, 1) / huge, huge),
    ]:
        t, diffusion = sizes(-3, 3), sizes(-3, 3)
        width = np.sqrt(4 * diffusion * t)
        groups.append((t, a * width, b * width / t, diffusion))
    return np.concatenate(groups, axis=1)


def certified(k, point, digits=20):
    return hopdrift.reflected_moment(k, *map(Fraction, point), digits=digits)


def certified_variance(point):
    with mpmath.workdps(100):
        return certified(2, point, 90) - certified(1, point, 90) ** 2


def reflected_variance_float64(*point):
    return functions._reflected(Kernel(2, is_variance=True), *point)


def assert_close(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=tolerance, atol=1e-300, equal_nan=False)


@pytest.mark.parametrize("kernel", [Kernel(1), Kernel(2), Kernel(2, is_variance=True)], ids=lambda kernel: kernel.name)
def test_the_regimes_alone_meet_the_tolerance(kernel):
    points = hard_points(100)
    expected = [certified_variance(p) if kernel.is_variance else certified(kernel.order, p) for p in points.T]
    function = loaded(kernel_source(kernel))[kernel.name]
    assert_close(in_chunks(function, *points), expected)
    assert_close(trusted(function, 1e-10, *points), expected)


@pytest.mark.parametrize("k", [0, 3, 6, 13])
def test_other_orders(k):
    points = hard_points(6, seed=k)
    assert_close(reflected_moment_float64(k, *points), [certified(k, point) for point in points.T])


def test_reference_figures():
    path = Path(__file__).parents[4] / "shared/reference/reflected-moments.json"
    if not path.exists():
        pytest.skip("the reference figures are not beside this checkout")
    for case in json.loads(path.read_text())["cases"]:
        point = [Fraction(case[key]) for key in ("t", "start", "drift", "diffusion")]
        if max(point) < sys.float_info.max:
            assert_close(reflected_moment_float64(case["k"], *point), float(case["value"]))


def test_limits_and_broadcasting():
    t, drift = [[0], [math.inf]], [-0.5, 0, 0.5]
    assert_close(reflected_moment_float64(2, t, 3, drift, 1), [[9, 9, 9], [8, math.inf, math.inf]])
    assert_close(reflected_variance_float64(t, 0, drift, 1), [[0, 0, 0], [4, math.inf, math.inf]])
    assert reflected_moment_float64(1, [], 1, 1, 1).shape == (0,)


@pytest.mark.parametrize("point", [(1e300, 1, -1e10, 1), (1e-300, 0, 1, 1e-20), (1e200, 1, -1e60, 1e-10)])
def test_far_outside_the_stated_range(point):
    for k in (1, 2):
        assert_close(reflected_moment_float64(k, *point), certified(k, point))


@pytest.mark.parametrize(
    "point",
    [(-1, 1, 1, 1), (1, -1, 1, 1), (1, 1, math.nan, 1), (1, 1, 1, 0), (1j, 1, 1, 1), ([1, 2], [1, 2, 3], 1, 1)],
)
def test_bad_values(point):
    with pytest.raises(InputError):
        reflected_variance_float64(*point)


QUANTITIES = [
    "mean(n_M)",
    "std(n_M)",
    "cov(n_F, n_M)",
    "moment(n_M, 3)",
    "velocity(n_M - n_F)",
    "diffusivity(n_M)",
    "density(n_M - n_F, 3)",
    "prob(n_M - n_F < 2)",
    "drift(n_F)",
]


@pytest.mark.parametrize("text", QUANTITIES)
def test_quantities_as_the_drift_passes_through_zero(text):
    model = RATCHET.with_values({"w_F": "1/4"})
    times, chances = [0, 2.0**-7, 1, 100, 1e4, 1e9, math.inf], [0.5, 0.625, 0.75]
    found = numpy_function(model, parse_quantity(text, model), Walls())(times, p_M=np.c_[chances])
    for row, chance in zip(found, chances, strict=True):
        assert_close(row, [r.value for r in hopdrift.evaluate(model.with_values({"p_M": chance}), text, times).rows])


@pytest.mark.parametrize("values", [{"w": 1}, {"p_M": [0.5, 1.5]}, {"n_M_0": 0}, {"w_F": math.nan}])
def test_bad_parameters(values):
    with pytest.raises(InputError):
        numpy_function(RATCHET, parse_quantity("mean(n_M)", RATCHET), Walls())(1, **values)


def test_export_runs_alone_and_keeps_text_as_text(tmp_path):
    model = hopdrift.Model(
        name='a """ \\ name\nraise SystemExit(1)',
        variables=["n"],
        constraints=["n >= 0"],
        parameters={"λ": 1, "np": 2},
        start={"n": 3},
        jumps=[{"step": {"n": 1}, "rate": "lambda", "name": "'\"\n"}, {"step": {"n": -1}, "rate": "np"}],
    )
    source = numpy_source(model, parse_quantity("var(n)", model), Walls(), "spread")
    call = "print(spread([[0], [1e-20], [7], [1e20], [math.inf]], lambda_=[1, 2, 3]).tolist())"
    script = tmp_path / "exported.py"
    script.write_text(f"import sys\nsys.modules['hopdrift'] = sys.modules['sympy'] = None\n{source}\n{call}")
    run = subprocess.run([sys.executable, "-W", "error", script], capture_output=True, text=True, check=True)
    expected = reflected_variance_float64([[0], [1e-20], [7], [1e20], [math.inf]], 3, [-1, 0, 1], [1.5, 2, 2.5])
    assert_close(json.loads(run.stdout.replace("inf", "Infinity")), expected)


def test_export_declines_where_digits_are_lost():
    scope = {}
    exec(numpy_source(RATCHET, parse_quantity("prob(n_M - n_F < 1e-12)", RATCHET), Walls(), "f"), scope)
    with pytest.warns(RuntimeWarning, match="beyond float64"):
        assert np.isnan(scope["f"](10))


@pytest.mark.parametrize("name", ["lambda", "a b", "np", "abs", "_formula"])
def test_export_refuses_bad_names(name):
    with pytest.raises(InputError):
        numpy_source(RATCHET, parse_quantity("drift(n_F)", RATCHET), Walls(), name)


def _queue(step, guards=(), **keys):
    jumps = [{"step": {"n": step}, "rate": 1}, {"step": {"n": -step}, "rate": 2, "when": list(guards)}]
    return hopdrift.Model(variables=["n"], start={"n": 4}, jumps=jumps, **keys)


def _exported(model, to, **keys):
    scope = {}
    exec(hopdrift.export(model, "mean(n)", to=to, name="f", **keys), scope)
    return scope["f"]


@pytest.mark.parametrize(
    ("model", "shift", "values", "default", "moved"),
    [
        (_queue(1, constraints=["n >= K"], parameters={"K": 0}), "half", {"K": 2.5}, 1, 4),
        (_queue(1, constraints=["n >= K", "n >= 0"], parameters={"K": -1}), "written", {"K": 2}, 1.5, 3.5),
        (_queue(2, constraints=["n >= 0"]), "half", {"n_0": 3}, 2, 3),
        (_queue(1, ["n >= 1"]), "half", {"n_0": 3}, 1, None),
    ],
)
def test_values_that_shape_the_boundary(model, shift, values, default, moved):
    function = hopdrift.numpy_function(model, "mean(n)", wall_shift=shift)
    assert function(1e4, **values) == pytest.approx(moved or default)
    for exported in (_exported(model, to, wall_shift=shift) for to in ("mpmath", "numpy")):
        assert float(exported(1e4)) == pytest.approx(default)
        if moved:  # either it is no keyword, or the formula's conditions fail
            with pytest.raises((TypeError, ValueError, RuntimeWarning)):
                exported(1e4, **values)


def test_a_start_behind_a_guard_is_refused():
    model = _queue(1, ["n >= 1"])
    with pytest.raises(InputError, match="start"):
        hopdrift.numpy_function(model, "mean(n)")(1, n_0=-3)
    for to in ("mpmath", "numpy"):
        with pytest.raises(ValueError, match="start"):
            _exported(model, to)(1, n_0=-3)
