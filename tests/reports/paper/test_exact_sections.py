import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.telling import decimal
from hopdrift._reports.paper.beyond.derived_wall import derived_wall_section
from hopdrift._reports.paper.beyond.load import load_section, wall_section
from hopdrift._reports.paper.beyond.slow_filament import series_section


def test_the_series_follow_the_integrator(ratchet):
    _, found = series_section(ratchet)
    w = 1 / 50
    late = hopdrift.solve(ratchet.with_values({"w_F": w}), list(found["series"]), 400_000)
    for row in late:
        series = {name: float(sp.sympify(text).subs("w_F", w)) for name, text in found["series"][row.quantity].items()}
        assert series["lattice"] == pytest.approx(row.value, rel=40 * w**3)
        assert series["written"] != pytest.approx(row.value, rel=w / 2)
        assert (series["half"] == pytest.approx(row.value, rel=w**2)) == row.quantity.startswith("mean")


def test_the_lattice_stalls_where_the_section_says(ratchet):
    stall = next(row for row in load_section(ratchet)[1]["stalls"] if (row["w_F"], row["p_F"]) == ("1/2", "7/10"))
    free = ratchet.altered(walls=ratchet.walls[1:]).with_values({"w_F": "1/2", "p_F": "7/10"})
    for route, key in ((hopdrift.solve, "lattice"), (hopdrift.evaluate, "continuum")):
        loads = [float(stall[key]) + change for change in (-2e-5, 2e-5)]
        below, above = (route(free.with_values({"p_M": load}), "velocity(n_M)", 2000).rows[0].value for load in loads)
        assert below < 0 < above


def test_the_held_ratchets_means_are_the_integrators(ratchet):
    rows = [row for row in wall_section(ratchet)[1]["rows"] if row["w_F"] == "1/2"]
    held = ratchet.with_values({"w_F": "1/2", "p_F": "2/5", "p_M": "9/20"})
    late = hopdrift.solve(held, [row["quantity"] for row in rows], 5000)
    assert [float(row["lattice"]) for row in rows] == pytest.approx([row.value for row in late], rel=1e-6)


@pytest.mark.parametrize(("scale", "text"), [(1, "1.4142135623730950488..."), (10**30, "1.4142135623730950488...e+30")])
def test_decimals_with_dots_are_cut_off_not_rounded(scale, text):
    assert decimal(scale * sp.sqrt(2)).name == text
    assert decimal(sp.sqrt(7)).name == "2.6457513110645905905..."


def test_the_derived_wall_removes_the_papers_factor(ratchet):
    rows = derived_wall_section(ratchet)[1]["ratios"]
    assert [row["velocity_zero_flux"] for row in rows[:3]] == ["0.9604", "0.9358", "0.9116"]  # errata.md
    assert {row["velocity_derived"] for row in rows} == {"1.0000"}
