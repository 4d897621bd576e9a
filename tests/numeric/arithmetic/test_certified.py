"""The certified and mpmath evaluators, against routes that share no formula with them."""

import random
import subprocess
import sys
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest

import hopdrift
from hopdrift import reflected_moment

METHODS = ["certified", "mpmath"]


def mpf(value):
    return mpmath.mpf(value.numerator) / value.denominator


def draw(seed):
    """t, start, drift and diffusion over the whole supported range."""
    rng = random.Random(seed)

    def size(low, high):
        return Fraction(rng.randint(100, 999), 1000) * Fraction(10) ** rng.randint(low + 1, high)

    start = rng.choice([0, 1, 1, 1]) * size(-5, 10)
    drift = rng.choice([-1, -1, -1, 0, 1, 1]) * size(*rng.choice([(-40, 6), (-3, 6)]))
    arrival = abs(start / drift) if start and drift and rng.random() < 0.3 else 0  # where start + drift*t cancels
    return arrival or size(-30, 30), start, drift, size(-2, 2)


@pytest.mark.parametrize("method", METHODS)
def test_the_reference_moments_to_55_digits(reference, precise, method):
    for case in reference("reflected-moments.json"):
        expected = mpmath.mpf(case.pop("value"))
        assert abs(reflected_moment(**case, digits=58, method=method) / expected - 1) < 1e-57


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_drift_and_an_enormous_time(precise, method):
    # From reflected-moments.json. Plain lambdify keeps no digit of the first, and overflows on the second.
    value = reflected_moment(2, 100, 1, "1e-30", "21/40", 55, method)
    assert abs(value - mpmath.mpf("106.000000000000000000000000001105068388606784371432226488742")) < 1e-54
    assert abs(reflected_moment(2, "1e320", 1, -1, "3/2", 55, method) - 4.5) < 1e-55


@pytest.mark.parametrize("seed", range(12))
def test_laplace_inversion(seed):
    """u(x) = the transform of <x^k> solves D u'' + v u' - s u = -x^k with u'(0) = 0."""
    rng = random.Random(seed)
    k, t, x, v = (
        rng.randint(1, 4),
        rng.randint(1, 30),
        rng.randint(0, 4),
        Fraction(rng.randint(-8, 8), 10 ** rng.choice([1, 1, 25])),
    )

    def transform(s):
        c = [0] * (k + 3)
        for n in range(k, -1, -1):
            c[n] = ((n == k) + mpf(v) * (n + 1) * c[n + 1] + 2 * (n + 1) * (n + 2) * c[n + 2]) / s
        decay = (mpf(v) + mpmath.sqrt(mpf(v) ** 2 + 8 * s)) / 4
        return mpmath.polyval(c[::-1], x) + c[1] / decay * mpmath.exp(-decay * x)

    value, bound = reflected_moment(k, t, x, v, 2, 15, with_error=True)
    with mpmath.workdps(70):
        assert abs(value - mpmath.invertlaplace(transform, t)) <= bound + value * mpmath.mpf(10) ** -50
        assert bound < 1e-15 * value


@pytest.mark.parametrize("seed", range(150))
def test_scaling_laws_and_the_other_evaluator_over_the_whole_range(seed):
    (t, start, drift, diffusion), k = draw(seed), 1 + seed % 4
    value, bound = reflected_moment(k, t, start, drift, diffusion, 20, with_error=True)
    # Lengths times 7 and times over 3 give the same process in other units.
    scaled, tight = reflected_moment(k, t / 3, 7 * start, 21 * drift, 147 * diffusion, 70, with_error=True)
    other, estimate = reflected_moment(k, t, start, drift, diffusion, 20, "mpmath", with_error=True)
    with mpmath.workdps(200):
        assert abs(scaled / 7**k - value) <= bound + tight / 7**k + value * mpmath.mpf(10) ** -190
        assert abs(scaled / 7**k - other) <= estimate + tight / 7**k + value * mpmath.mpf(10) ** -190
        assert max(bound, estimate) < 1e-20 * value


@pytest.mark.parametrize("seed", range(150))
def test_the_moment_recurrence_over_the_whole_range(seed):
    """d<x^k>/dt = k v <x^(k-1)> + k (k-1) D <x^(k-2)> for k >= 2, and the moments start at start^k."""
    (t, start, drift, diffusion), k, step = draw(seed), 2 + seed % 4, Fraction(1, 10**60)

    def moment(order, time):
        return reflected_moment(order, time, start, drift, diffusion, 250)

    with mpmath.workdps(260):
        rate = (moment(k, t * (1 + step)) - moment(k, t * (1 - step))) / mpf(2 * t * step)
        terms = k * mpf(drift) * moment(k - 1, t), k * (k - 1) * mpf(diffusion) * moment(k - 2, t)
        assert abs(rate - sum(terms)) < 1e-70 * max(map(abs, terms))
        assert abs(moment(k, 0) - mpf(start) ** k) <= 1e-250 * mpf(start) ** k


@pytest.mark.parametrize("digits", [1000, 20_000])
def test_many_digits(cli, digits):
    # Without drift, from the wall, the mean is sqrt(4 D t/pi).
    with mpmath.workdps(digits + 10):
        assert abs(reflected_moment(1, 1, 0, 0, 1, digits) * mpmath.sqrt(mpmath.pi) - 2) < mpmath.mpf(10) ** -digits
    value = cli("eval", "ratchet", "var(n_M)", "--t", 133, "--digits", digits, "--json").json["rows"][0]["value"]
    assert value.startswith("35.575444079993802117598821209373420855681898697")  # ratchet-continuum.json
    assert len(value) == digits + 1


def test_the_limit_on_digits_is_a_refusal(cli):
    assert cli("eval", "ratchet", "var(n_M)", "--t", 1, "--digits", 100_001).status == 3


@pytest.mark.parametrize("method", METHODS)
def test_exact_zeros_limits_and_values_too_small_for_any_float(method):
    table = hopdrift.evaluate(
        "ratchet", ["var(n_M)", "velocity(n_M - n_F)", "mean(-n_M)"], [0, "inf", "1e20"], method=method
    )
    assert (table.rows[0].value, table.rows[0].error) == (0, 0)
    assert [row.value for row in table.rows[3:6]] == [mpmath.inf, 0, -mpmath.inf]
    # The gap relaxes as exp(-drift^2 t/(4 D)).
    assert float(mpmath.log(table.rows[7].value)) == pytest.approx(-1e20 / 840, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_the_callers_precision_is_neither_changed_nor_used(method):
    results = []
    for digits in (3, 200):
        with mpmath.workdps(digits), flint.ctx.workdps(digits):
            before = mpmath.mp.prec, flint.ctx.prec
            table = hopdrift.evaluate("ratchet", ["std(n_M)", "density(n_M - n_F, 2)"], "0,77/3,inf", 40, method=method)
            results.append(([row.value._mpf_ for row in table], table.to_json()))
            assert (mpmath.mp.prec, flint.ctx.prec) == before
    assert results[0] == results[1]


def test_the_gaps_distribution_function_is_the_integral_of_its_density():
    def density(r):
        return hopdrift.evaluate("ratchet", f"density(n_M - n_F, {float(r)!r})", 20).rows[0].value

    found = hopdrift.evaluate("ratchet", ["prob(1 < n_M - n_F <= 4)", "prob(n_F - n_M > -1 or 2*n_M > 2*n_F + 8)"], 20)
    integral = sum(
        1.5 * w * float(density(2.5 + 1.5 * x)) for x, w in zip(*np.polynomial.legendre.leggauss(8), strict=True)
    )
    assert [float(row.value) for row in found] == pytest.approx([integral, 1 - integral], rel=1e-7)


@pytest.mark.parametrize("origin", ["none", "separable"])
@pytest.mark.parametrize("name", ["n_M", "n_F"])
def test_a_tagged_particles_law_has_the_closed_forms_mean(ratchet, origin, name):
    model = ratchet.with_values({"w_F": "1/2", "p_M": "2/5"})

    def value(quantity):
        return float(hopdrift.evaluate(model, quantity, 2, 10, origin).rows[0].value)

    # The mean of a variable is the integral of its upper tail, here by the trapezoid rule with a step of 1/2.
    tails = [value(f"prob({name} > {y}/2)") for y in range(-12, 22)]
    assert -6.25 + sum(tails) / 2 == pytest.approx(value(f"mean({name})"), abs=3e-3)
    slope = value(f"prob(1.9995 < {name} < 2.0005)") / 1e-3
    assert slope == pytest.approx(value(f"density({name}, 2)"), rel=1e-6)


def test_the_exported_function_runs_without_hopdrift(cli, tmp_path):
    (tmp_path / "spread.py").write_text(
        cli("export", "ratchet", "var(n_M)", "--origin-wall", "separable", "--name", "f").out
    )
    script = (
        "import sys; sys.modules.update(hopdrift=None, sympy=None, flint=None); import mpmath, spread\n"
        "for p in (1, '1/2', '0.5' + '0'*29 + '1'): print(mpmath.nstr(spread.f(133, 45, p_F=p), 45))"
    )
    lines = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout.split()
    assert lines[0] == "35.2653557934233624536461350248901046251410565"  # ratchet-continuum.json
    assert lines[1][:28] == lines[2][:28] != lines[0][:28]
    assert lines[1] != lines[2]
