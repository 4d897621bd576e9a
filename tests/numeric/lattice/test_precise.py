"""`solve --digits` and `--t inf`, against closed forms and dense matrices."""

import csv
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import hopdrift


def line(*jumps, start=0, **keys):
    entries = [{"step": {"n": step}, "rate": rate, "when": guards} for step, rate, *guards in jumps]
    return hopdrift.Model(variables=["n"], start={"n": start}, jumps=entries, **keys)


def assert_proved(table, truths, digits):
    for row, truth in zip(table, truths, strict=True):
        assert abs(row.value - truth) <= row.error + mpmath.mpf(10) ** -70, row
        assert row.error <= mpmath.mpf(10) ** -digits * (abs(truth) or 1), row
        assert row.error_kind == "bound"


def test_birth_and_death_to_40_digits(precise):
    model = line((1, "n/10"), (-1, "11*n/100"), start=20, constraints=["n >= 0"])
    decay = mpmath.exp(mpmath.mpf(-3) / 100)
    extinct = (11 * (1 - decay) / (11 - 10 * decay)) ** 20  # about 1e-12
    truths = [20 * decay, 20 * 21 * decay * (1 - decay), -decay / 5, extinct, extinct]
    assert_proved(
        hopdrift.solve(model, ["mean(n)", "var(n)", "velocity(n)", "prob(n == 0)", "hit(n < 1)"], 3, digits=40),
        truths,
        40,
    )


def test_irrational_rates_zeros_and_the_order_of_times(precise):
    table = hopdrift.solve(
        line((1, "sqrt(2)"), (-1, "sqrt(2)")), ["mean(n)", "diffusivity(n)", "std(n)"], [2, 0], digits=25
    )
    assert_proved(table, [0, mpmath.sqrt(2), mpmath.root(32, 4), 0, mpmath.sqrt(2), 0], 25)


@pytest.mark.parametrize("seed", range(6))
def test_random_finite_chains_against_dense_matrices(seed, precise):
    rng, size, discrete = random.Random(seed), 6, seed % 2
    rates = {step: Fraction(rng.randint(0, 3), 300) for step in rng.sample([-2, -1, 1, 2], 3)}
    jumps = [(step, f"{rate}*(1 + n^2)") for step, rate in rates.items()]
    model = line(*jumps, start=2, constraints=["0 <= n <= 5"], clock="discrete" if discrete else "continuous")
    q = mpmath.zeros(size)
    for n in range(size):
        for step, rate in rates.items():
            if 0 <= n + step < size:
                q[n, n + step] = mpmath.mpf(rate.numerator) * (1 + n * n) / rate.denominator
                q[n, n] -= q[n, n + step]

    def moments(law):
        mean = sum(n * law[2, n] for n in range(size))
        return [mean, sum(n * n * law[2, n] for n in range(size)) - mean**2]

    tick = mpmath.eye(size) + q
    early = moments(tick**100 if discrete else mpmath.expm(100 * q))
    late = moments(tick ** (2**20))
    table = hopdrift.solve(model, ["mean(n)", "var(n)"], ["inf", 100], digits=30)
    assert_proved(table, [mpmath.chop(value, 1e-60) for value in late + early], 30)


def test_the_ratchet_with_its_origin_wall(cli):
    run = cli(
        "solve",
        "ratchet",
        "var(n_M)",
        "--t",
        60,
        "--digits",
        20,
        "--json",
        *["--set", "w_F=1/2", "--set", "p_F=2/5", "--set", "p_M=9/20"],
    )
    assert float(run.json["rows"][0]["value"]) == pytest.approx(10.823446801510045, rel=1e-10)  # ratchet-lattice.json


def test_digits_without_a_bound_are_refused():
    with pytest.raises(hopdrift.NoAnswerError, match="no bound"):
        hopdrift.solve(line((1, 1)), "mean(exp(n))", 1, digits=20)


def test_a_queue_with_a_capacity_and_a_gamblers_ruin(precise):
    queue = line((1, "3/2"), (-1, 3), constraints=["0 <= n <= 3"])
    assert_proved(hopdrift.solve(queue, ["mean(n)", "hit(n >= 3)"], "inf", digits=50), [mpmath.mpf(11) / 15, 1], 50)
    ruin = line((1, 2, "0 < n < 10"), (-1, 1, "0 < n < 10"), start=1)
    assert_proved(hopdrift.solve(ruin, "prob(n == 10)", "inf", digits=50), [mpmath.mpf(512) / 1023], 50)


def test_infinite_stationary_laws_have_bounds():
    poisson = hopdrift.solve(line((1, 30), (-1, "n")), ["mean(n)", "var(n)", "prob(n == 0)"], "inf")
    assert [row.value for row in poisson] == pytest.approx([30, 30, np.exp(-30)], rel=1e-11)
    assert {row.error_kind for row in poisson} == {"bound"}
    (law,) = hopdrift.distribution(line((1, 30), (-1, "n")), "inf")
    assert law.probabilities.min() >= 0
    assert law.probabilities.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (line((1, "2*n"), (-1, "n"), start=1), "not found"),
        (line((1, 1), (-1, 1)), "no stationary law"),
        (line((1, 1), (-1, 1), constraints=["0 <= n <= 1"], clock="discrete"), "period 2"),
    ],
)
def test_no_stationary_law_is_said(model, cause):
    with pytest.raises(hopdrift.NoAnswerError, match=cause):
        hopdrift.distribution(model, "inf")


def test_distributions_are_saved_as_csv_and_npz(cli, tmp_path):
    for name in ("gap.csv", "gap.npz"):
        assert (
            cli("solve", "ratchet", "--t", "133,0", "--distribution", tmp_path / name, "--of", "n_M - n_F").status == 0
        )
    rows = list(csv.DictReader((tmp_path / "gap.csv").open()))
    mean = sum(int(row["n_M - n_F"]) * float(row["probability"]) for row in rows if row["t"] == "133")
    assert mean == pytest.approx(7.10991170517463, rel=1e-10)  # ratchet-lattice.json
    assert np.load(tmp_path / "gap.npz")["probability"].tolist() == [float(row["probability"]) for row in rows]
    assert cli("solve", "ratchet", "--t", 1, "--distribution", tmp_path / "gap.txt").status == 2


def test_the_generator_integrates_to_the_reference():
    matrix, states = hopdrift.generator("ratchet", within=["n_F <= 45", "n_M <= 110"])
    law = expm_multiply(133 * matrix.T, np.eye(1, len(states))[0])
    assert law @ states[:, 1] == pytest.approx(13.706739479549164, rel=1e-10)  # ratchet-lattice.json
    with pytest.raises(hopdrift.NoAnswerError, match="within"):
        hopdrift.generator("ratchet", max_states=500)


def test_late_values_outside_float64():
    model = line((1, 1), (-1, 2), constraints=["n >= 0"])
    with pytest.raises(hopdrift.NoAnswerError, match="too large for float64"):
        hopdrift.solve(model, ["var(10^200*n)"], "inf")
    (row,) = hopdrift.solve(model, ["var(10^200*n)"], "inf", digits=20)
    assert mpmath.nstr(row.value, 15) == "2.0e+400"
    (law,) = hopdrift.distribution(line((1, 1), (-1, 10**10), constraints=["n >= 0", "n <= 40"]), t="inf")
    assert 0 < law.lost < 1e-320
