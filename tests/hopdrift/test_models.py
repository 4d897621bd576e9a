"""The built-in models and users' own, against published and classical results."""

import csv
import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

import hopdrift

# Evans, Gillespie and Wilkinson, "The SBML discrete stochastic models test suite", Bioinformatics 24:285 (2008).
DSMTS = Path(__file__).resolve().parents[3] / "shared" / "reference" / "dsmts"
LINEAR_CASES = ["001-01", "002-01", "004-01"]
MM1_MEAN_AT_1 = 0.5081243387647447


def values(table):
    return [float(row.value) for row in table]


def queue(rates, constraints):
    arrival, service = rates
    jumps = [{"step": {"n": 1}, "rate": arrival}, {"step": {"n": -1}, "rate": service}]
    return hopdrift.Model(variables=["n"], parameters=rates, start={"n": 0}, constraints=constraints, jumps=jumps)


def dsmts_model(number):
    case = next(c for c in json.loads((DSMTS / "cases.json").read_text())["cases"] if c["id"].endswith(number))
    jumps = [{"name": r["name"], "step": r["change"], "rate": r["propensity"]} for r in case["reactions"]]
    species = case["species"]
    return hopdrift.Model(variables=list(species), parameters=case["parameters"], start=species, jumps=jumps)


@pytest.mark.skipif(not DSMTS.exists(), reason="the DSMTS files are not beside this checkout")
@pytest.mark.parametrize(
    ("route", "number", "built_in"),
    [
        *(("solve", number, None) for number in [*LINEAR_CASES, "003-01"]),
        *(("evaluate", number, None) for number in LINEAR_CASES),
        ("evaluate", "001-01", "birth-death"),
        ("solve", "003-01", "dimerisation"),
    ],
)
def test_dsmts_at_all_times(route, number, built_in):
    model = hopdrift.load(built_in) if built_in else dsmts_model(number)
    quantities = [f"{kind}({name})" for kind in ("mean", "std") for name in model.variables]
    table = getattr(hopdrift, route)(model, quantities, t="lin:0:50:51")
    for kind, suffix in (("mean", "mean"), ("std", "sd")):
        rows = list(csv.DictReader((DSMTS / f"dsmts-{number}-{suffix}.csv").read_text().strip().splitlines()))
        assert len(rows) == 51
        for name in model.variables:
            found = [float(value) for value in table.column(f"{kind}({name})")]
            assert found == pytest.approx([float(row[name]) for row in rows], rel=2e-6, abs=1e-5)


def test_birth_death_dies_out_as_kendall_found():
    growth = math.exp((0.1 - 0.11) * 50)
    one_line = 0.11 * (growth - 1) / (0.1 * growth - 0.11)
    table = hopdrift.solve(hopdrift.load("birth-death", start={"X": 3}), ["prob(X == 0)", "mean(X)"], t=50)
    assert values(table) == pytest.approx([one_line**3, 3 * growth], rel=1e-9)


def test_dimerisation_settles_to_detailed_balance():
    weights = [0.05**d / (math.factorial(d) * math.factorial(100 - 2 * d)) for d in range(51)]
    table = hopdrift.solve("dimerisation", ["mean(P2)", "mean(P + 2*P2)"], t="inf")
    assert values(table) == pytest.approx([np.average(range(51), weights=weights), 100], rel=1e-12)


@pytest.mark.parametrize("model", ["mm1", queue({"E": 1, "I": 2}, ["n >= 0"])], ids=["built-in", "E and I"])
def test_mm1_mean(model):
    assert values(hopdrift.solve(model, "mean(n)", t=1, digits=20)) == pytest.approx([MM1_MEAN_AT_1], abs=2e-16)
    row = hopdrift.solve(model, "mean(n)", t=1).rows[0]
    assert abs(row.value - MM1_MEAN_AT_1) <= row.error + 1e-16 < 1e-10


def test_a_queue_of_capacity_3():
    model = queue({"lambda": "3/2", "mu": 3}, ["0 <= n <= 3"])
    assert values(hopdrift.solve(model, "mean(n)", t="inf")) == pytest.approx([11 / 15], rel=1e-14)
    hit = values(hopdrift.solve(model, "hit(n >= 3)", t=7.5, digits=20))[0]
    absorbing = np.array([[-1.5, 1.5, 0, 0], [3, -4.5, 1.5, 0], [0, 3, -4.5, 1.5], [0, 0, 0, 0]])
    assert hit == pytest.approx(expm(7.5 * absorbing)[0, 3], rel=1e-13)
    assert hit == pytest.approx(0.64047808847408, abs=1e-14)  # from the PRISM test suite


def test_tandem_settles_to_a_product_of_geometric_laws():
    table = hopdrift.solve("tandem", ["mean(n_1)", "mean(n_2)", "prob(n_1 == 1 and n_2 == 2)"], t=200)
    assert values(table) == pytest.approx([1, 1 / 2, (1 / 4) * (2 / 27)], rel=1e-8)


def test_the_independent_ratchet_moves_at_the_speed_of_its_geometric_gap():
    # The gap grows at rate 1/2 and shrinks at 1/2 + w, and F moves at rate w unless the gap is 1.
    ratio = 0.5 / (0.5 + 0.5)
    model = hopdrift.load("ratchet-independent", parameters={"w_F": 0.5})
    table = hopdrift.solve(model, ["mean(n_M - n_F)", "velocity(n_M)"], t=400)
    assert values(table) == pytest.approx([1 / (1 - ratio), 0.5 * ratio], rel=1e-8)


def test_one_of_two_hard_core_particles_spreads_as_aslangul_found(precise):
    """cond-mat/9903446. A free particle's variance is t here."""
    limit = hopdrift.evaluate("two-particles", "diffusivity(n_1)", t="inf", digits=40).rows[0].value
    assert abs(2 * limit - (1 - 1 / mpmath.pi)) < 1e-39
    times = [100, 400, 1600]
    ratios = np.array(values(hopdrift.solve("two-particles", "var(n_1)", t=times))) / times
    # The corrections go in powers of 1/sqrt(t).
    assert np.polyfit(1 / np.sqrt(times), ratios, 2)[-1] == pytest.approx(1 - 1 / math.pi, abs=1e-5)


def test_three_particles_spread_like_ordered_gaussians():
    times = [8, 16, 32]
    table = hopdrift.solve("three-particles", ["var(n_2)", "mean(n_3 - 1)"], t=times)
    powers = 1 / np.sqrt(times)
    median_variance = np.polyfit(powers, np.array(table.column("var(n_2)")) / times, 2)[-1]
    largest_mean = np.polyfit(powers, np.array(table.column("mean(n_3 - 1)")) * powers, 2)[-1]
    assert median_variance == pytest.approx(1 - math.sqrt(3) / math.pi, rel=5e-3)
    assert largest_mean == pytest.approx(1.5 / math.sqrt(math.pi), rel=5e-3)


def test_new_writes_a_file_that_runs_and_never_overwrites(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("new", "--json").json["file"] == "model.toml"
    assert values(hopdrift.solve("model.toml", "mean(n)", t="inf")) == pytest.approx([2])
    Path("model.toml").write_text("mine")
    assert cli("new").status == 2 and Path("model.toml").read_text() == "mine"
    assert cli("new", "no/such/folder.toml").status == 2
    assert "Did you mean 'tandem'" in cli("new", "a.toml", "--from", "tandum").err and not Path("a.toml").exists()


@pytest.mark.parametrize("name", hopdrift.models())
def test_new_copies_a_built_in_under_the_name_of_its_file(cli, tmp_path, name):
    assert cli("new", tmp_path / "mine.toml", "--from", name).status == 0
    copy, original = hopdrift.load(tmp_path / "mine.toml"), hopdrift.load(name)
    assert original.title and original.description
    assert vars(copy) == vars(original) | {"name": "mine"}
