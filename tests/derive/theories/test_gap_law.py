"""The lattice's exact long-time values, against references, the integrator and known laws."""

import random

import mpmath
import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.equations import coefficients
from hopdrift._derive.model import Setting, parse_quantity
from hopdrift._derive.theories import late_value
from hopdrift._derive.theories.diffusion import Wedge

pytestmark = pytest.mark.usefixtures("verify_here")

DEFAULTS = {"w_F": "1/20", "p_F": 1, "p_M": "1/2"}


def exact(model, text):
    return late_value(Setting(model, fixed=tuple(model.values.items())), parse_quantity(text, model))


def test_the_reference_values_to_28_digits(reference, ratchet, precise):
    for case in reference("ratchet-long-time.json"):
        model = ratchet.with_values({name: case[name] for name in ratchet.parameters})
        for row in hopdrift.solve(model, list(case["values"]), "inf", digits=35):
            expected = mpmath.mpf(case["values"][row.quantity])
            assert abs(row.value / expected - 1) < 1e-28
            assert abs(mpmath.mpf(str(exact(model, row.quantity).evalf(35))) / expected - 1) < 1e-28
            assert row.error_kind == "bound"


def test_claims_about_the_lattice():
    velocity, cubic = "lattice(velocity(n_M))", DEFAULTS | {"p_F": "9/10"}
    claims = {
        "proved": [
            {"quantity": velocity, "equals": "(253 - 19*sqrt(119))/1000", "given": DEFAULTS},
            {"quantity": velocity, "equals": "lattice(velocity(n_F))", "given": {"p_F": 1, "p_M": "1/2"}},
            {"quantity": f"1/{velocity}", "equals": "1/lattice(velocity(n_F))", "given": cubic},
            # From ratchet-long-time.json.
            {"quantity": velocity, "equals": "0.0368638382421121996393281117735", "within": 1e-30, "given": cubic},
            {"quantity": "root(1, 1, 0, 0, -2)^2", "equals": "root(1, 1, 0, 0, -4)"},
        ],
        "refuted": [
            {"quantity": velocity, "equals": "(253 - 19*sqrt(119))/1000 + 1e-50", "given": DEFAULTS},
            {"quantity": velocity, "equals": "0.0368638382421121996393281117735", "given": cubic},
            {"quantity": velocity, "equals": "w_F/(1 + w_F)"},
        ],
    }
    for verdict, group in claims.items():
        assert [found.verdict for found in hopdrift.verify(group, "ratchet")] == [verdict] * len(group)


def test_the_queues_geometric_law():
    laws = {
        "mean(n)": "rho/(1 - rho)",
        "var(n)": "rho/(1 - rho)^2",
        "prob(n == 3)": "(1 - rho)*rho^3",
        "prob(n > 4)": "rho^5",
    }
    claims = [{"quantity": f"lattice({quantity})", "equals": value} for quantity, value in laws.items()]
    assert hopdrift.verify({"claims": claims, "define": {"rho": "lambda/mu"}, "assume": "lambda < mu"}, "mm1").passed


@pytest.mark.parametrize("seed", range(8))
def test_steps_of_size_three_against_the_integrator(seed):
    rng = random.Random(seed)
    steps = [(-3, 8), (3, 1), *((step, 1) for step in rng.sample([-2, -1, 0, 1, 2], seed % 3))][: 2 + seed % 3]
    steps = steps if seed < 6 else [(-3 if seed == 6 else -1, 9), (1 if seed == 6 else 3, 1)]
    jumps = [
        {"step": {"a": (a := rng.choice([-2, -1, 1, 2])), "b": a + step}, "rate": f"{rate}/14"} for step, rate in steps
    ]
    clock = "discrete" if seed % 2 else "continuous"
    model = hopdrift.Model(
        variables=["a", "b"], start={"a": 0, "b": 2}, constraints=["b > a"], jumps=jumps, clock=clock
    )
    quantities = [
        "mean(b - a)",
        "std(b - a)",
        "prob(b - a >= 4)",
        "velocity(a)",
        "diffusivity(a)",
        "diffusivity(a + 2*b)",
    ]
    for late, row in zip(
        hopdrift.solve(model, quantities, "inf", digits=20), hopdrift.solve(model, quantities, 3000), strict=True
    ):
        assert float(late.value) == pytest.approx(row.value, rel=1e-8)
        assert float(exact(model, row.quantity)) == pytest.approx(float(late.value), rel=1e-14)


def test_irrational_rates(precise):
    (row,) = hopdrift.solve(hopdrift.load("mm1", {"mu": "pi"}), "mean(n)", "inf", digits=40)
    assert abs(row.value - 1 / (mpmath.pi - 1)) < 1e-40


@pytest.mark.parametrize("arrivals", [2, 3])
def test_a_gap_without_a_stationary_law_is_said(cli, arrivals):
    run = cli("solve", "mm1", "mean(n)", "--t", "inf", "--set", f"lambda={arrivals}")
    assert run.status == 3
    assert "no stationary law" in run.err


def test_an_origin_wall_that_holds_the_ratchet_is_not_ignored(ratchet):
    # Detailed balance makes n_F and the gap independent and geometric, with these ratios.
    stalled, ratios = ratchet.with_values({"w_F": "1/2", "p_F": "3/5", "p_M": "1/5"}), (3 / 8, 1 / 4)
    table = hopdrift.solve(stalled, ["mean(n_F)", "mean(n_M - n_F)"], "inf")
    assert [row.value for row in table] == pytest.approx([1 / (1 - ratio) for ratio in ratios], rel=1e-10)


def test_the_wedges_density_tends_to_the_lattices_for_weak_drift(ratchet):
    model = ratchet.with_values({"w_F": "1/2", "p_F": "0.5005", "p_M": "0.499"})
    p, q = sp.Rational(5005, 4995), sp.Rational(499, 501)
    decays = [decay.subs(model.values) for decay in Wedge.of(model, coefficients(model), "written").decays]
    assert list(map(float, decays)) == pytest.approx([-float(sp.log(p * q)), -float(sp.log(q))], rel=1e-4)


def queue(*jumps, **keys):
    entries = [{"step": {"n": step}, "rate": rate, "when": guards} for step, rate, *guards in jumps]
    return hopdrift.Model(variables=["n"], start={"n": 4}, jumps=entries, **keys)


def decided(model, quantity, equals, **keys):
    return hopdrift.verify([{"id": "c", "quantity": quantity, "equals": equals, **keys}], model=model)["c"]


def test_a_given_start_chooses_the_sublattice_of_a_half_shift():
    model = queue((2, 1), (-2, 2), constraints=["n >= 0"])
    keys = {"wall_shift": "half", "given": {"n_0": 3}, "limit": {"t": "inf"}}
    assert [decided(model, "mean(n)", value, **keys).verdict for value in "23"] == ["refuted", "proved"]


def test_a_stride_from_a_guard_or_a_zero_rate_needs_the_start():
    guarded = queue((2, 1), (-2, 2, "n >= 2"))
    switched = queue((2, 1), (-2, 2), (1, "a"), constraints=["n >= 0"], parameters={"a": 1})
    for model, given in ((guarded, {}), (switched, {"a": 0})):
        assert decided(model, "lattice(mean(n))", "2", given=given).verdict != "proved"
        assert decided(model, "lattice(mean(n))", "3", given=given | {"n_0": 3}).verdict == "proved"


def test_the_right_value_is_not_that_of_a_default_wall():
    model = queue((1, 1), (-1, 2), constraints=["n >= K"], parameters={"K": 0})
    assert decided(model, "lattice(mean(n))", "K", at={"K": 2, "n_0": 4}).right == 3
