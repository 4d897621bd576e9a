"""The integrator against published and independently computed figures."""

import csv
import json
from pathlib import Path

import pytest

from hopdrift._derive.model import Model

REFERENCE = Path(__file__).resolve().parents[4] / "shared" / "reference"
MOMENTS = ["mean(n_F)", "var(n_F)", "mean(n_M)", "var(n_M)", "mean(n_M - n_F)", "var(n_M - n_F)"]


# From reference/ratchet-lattice.json: SciPy's expm_multiply, or sparse products, on a fixed box. Good to 1e-10.
@pytest.mark.parametrize(
    ("parameters", "clock", "t", "expected"),
    [
        ({}, "continuous", 133, [6.59682777437453, 5.513175848042758, 13.706739479549164, 36.16124624552168]),
        ({}, "discrete", 133, [6.596190368314844, 5.250505987735187, 13.71364685269048, 35.71476851207066]),
        (
            {"w_F": "1/2", "p_F": "2/5", "p_M": "9/20"},
            "continuous",
            60,
            [1.9681919572519961, 1.7462070186408867, 5.947320559882277, 10.823446801510045],
        ),
    ],
)
def test_ratchet(solve, ratchet, parameters, clock, t, expected):
    table = solve(ratchet.with_values(parameters, clock=clock), MOMENTS[:4], t)
    assert [row.value for row in table] == pytest.approx(expected, rel=1e-10)
    assert {row.error_kind for row in table} == {"bound"}
    assert 0 < float(table.details["lost mass"]) < 1e-18


def test_late_ratchet_meets_a_fine_tolerance(solve, ratchet):
    table = solve(ratchet.with_values({"p_F": "9/10"}), ["mean(n_F)", "mean(n_M)"], 3398, 1e-12)
    assert [row.value for row in table] == pytest.approx([125.46294692740113, 139.02154442984298], rel=1e-10)
    assert all(row.error <= 1e-12 * row.value for row in table)


def test_ratchet_settles_to_its_long_time_values(solve, ratchet):
    # From reference/ratchet-long-time.json: the gap chain and its Poisson equation at 60 digits.
    table = solve(ratchet.with_values({"w_F": "1/5"}), ["mean(n_M - n_F)", "velocity(n_M)", "diffusivity(n_M)"], 1200)
    expected = [3.48062484748656973, 0.151937515251343026, 0.0745461164317218172]
    assert [row.value for row in table] == pytest.approx(expected, rel=1e-7)


def test_queue_with_a_capacity(solve, line):
    # The PRISM test suite's values for M/M/1 with capacity 3.
    queue = line((1, "3/2"), (-1, 3), constraints=["0 <= n <= K"], parameters={"K": 3})
    assert solve(queue, "hit(n >= 3)", 7.5).rows[0].value == pytest.approx(0.64047808847408, rel=1e-12)
    assert solve(queue, "mean(n)", 100).rows[0].value == pytest.approx(11 / 15, rel=1e-12)


@pytest.mark.skipif(not (REFERENCE / "dsmts").is_dir(), reason="the SBML stochastic test suite is not beside the code")
@pytest.mark.parametrize("number", range(4))
def test_sbml_stochastic_suite(solve, number):
    case = json.loads((REFERENCE / "dsmts" / "cases.json").read_text())["cases"][number]
    jumps = [{"step": reaction["change"], "rate": reaction["propensity"]} for reaction in case["reactions"]]
    model = Model(variables=list(case["species"]), start=case["species"], parameters=case["parameters"], jumps=jumps)
    table = solve(model, [f"{kind}({name})" for kind in ("mean", "std") for name in model.variables], "lin:0:50:51")
    assert {row.error_kind for row in table} == {"bound"}
    for kind, key in (("mean", "expected_mean_csv"), ("std", "expected_sd_csv")):
        lines = list(csv.DictReader((REFERENCE / "dsmts" / case[key]).read_text().splitlines()))
        for name in model.variables:
            expected = [float(entry[name]) for entry in lines]
            assert table.column(f"{kind}({name})") == pytest.approx(expected, rel=2e-6, abs=1e-5)
