"""The derived wall against the lattice's own solvers, and against known results."""

import itertools
import random

import mpmath
import numpy as np
import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.equations import Push

pytestmark = pytest.mark.usefixtures("verify_here")


def model(start, constraints, *jumps, **keys):
    entries = [{"step": step, "rate": rate, "when": guards} for step, rate, *guards in jumps]
    return hopdrift.Model(variables=list(start), start=start, constraints=constraints, jumps=entries, **keys)


def values(route, *request, **options):
    return [float(row.value) for row in route(*request, **options)]


def text(process, **options):
    return " ".join(str(hopdrift.derive(process, **options)).split())


SERVED = model(
    {"n": 0, "d": 0}, "n >= 0", ({"n": 1}, "lambda"), ({"n": -1, "d": 1}, "mu"), parameters={"lambda": 1, "mu": 1}
)
OBLIQUE = model({"x": 0, "y": 0}, "x >= 0", ({"x": 1}, 1), ({"y": 1}, 1), ({"x": -1, "y": -1}, 1))
UNEVEN = model({"x": 0, "y": 1}, "y > x", ({"x": 2}, 1), ({"x": -1}, 2), ({"y": 2}, 1), ({"y": -1}, 2))
LOADED = model(
    {"F": 0, "M": 0},
    "M >= 4*F",
    *(({"F": 1}, 2), ({"F": -1}, "1/4"), ({"M": 1}, "160*exp(-f/8)"), ({"M": -1}, "160*exp(f/8)")),
    parameters={"f": "1.8"},
)


def test_all_who_arrive_are_served():
    assert values(hopdrift.evaluate, SERVED.with_values({"mu": 2}), "velocity(d)", "inf") == [1]


def test_the_departures_of_a_critical_queue(precise):
    # Al Hanbali, Mandjes, Nazarathy and Whitt, Adv. Appl. Probab. 43:243.
    (row,) = hopdrift.evaluate(SERVED, "diffusivity(d)", "inf", digits=50)
    assert abs(row.value - (1 - 2 / mpmath.pi)) < 1e-49
    claim = {"quantity": "diffusivity(d)", "limit": {"t": "inf"}, "given": {"mu": "lambda"}}
    assert hopdrift.verify([claim | {"equals": "lambda*(1 - 2/pi)"}], SERVED).passed


def test_a_leader_that_is_never_blocked_is_free():
    process = hopdrift.load("ratchet-independent", parameters={"w_F": 1, "p_F": 1, "p_M": 1})
    assert values(hopdrift.evaluate, process, ["var(n_M)", "mean(n_M)"], 1000) == [1000, 1002]


@pytest.mark.parametrize(("process", "quantity"), [(OBLIQUE, "mean(y)"), (UNEVEN, "mean(x + y)")])
def test_without_drift_the_error_falls_as_the_root_of_time(process, quantity):
    closed, lattice = (values(route, process, quantity, [100, 1600]) for route in (hopdrift.evaluate, hopdrift.solve))
    early, late = (abs(a / b - 1) for a, b in zip(closed, lattice, strict=True))
    assert late < 0.012
    assert early / late == pytest.approx(4, rel=0.15)


def test_a_ratchet_under_load_moves_at_the_lattices_speed():
    closed, lattice = (
        route(LOADED, "velocity(F)", "inf", digits=40).rows[0] for route in (hopdrift.evaluate, hopdrift.solve)
    )
    assert float(closed.value) == pytest.approx(0.07553459612, abs=1e-11)
    assert abs(closed.value - lattice.value) < 1e-40


def random_model(seed, drift):
    """Uneven and joint steps at the wall y >= x. The gap's drift is `drift` times the flux away from the wall.

    z - x - 2y is conserved, and w has no drift on any site.
    """
    rng = random.Random(seed)
    steps = [step for step in itertools.product(range(-2, 3), repeat=2) if any(step) and abs(step[1] - step[0]) < 4]
    up, down = ([step for step in steps if side * (step[1] - step[0]) > 0] for side in (1, -1))
    rates = {step: sp.Rational(rng.randint(1, 9), 200) for step in [*rng.sample(up, 2), *rng.sample(down, 3), (1, 1)]}
    rise, fall = (sum(rate * abs(y - x) for (x, y), rate in rates.items() if (x, y) in side) for side in (up, down))
    factors = {step: (1 - drift) * rise / fall if step in down else 1 for step in rates}
    jumps = [
        ({"x": x, "y": y, "z": x + 2 * y, "w": side * (1 + abs(x))}, rate * factors[x, y] / 2)
        for (x, y), rate in rates.items()
        for side in (1, -1)
    ]
    clock = ["continuous", "discrete"][seed % 2]
    return model({"x": 0, "y": rng.randint(0, 3), "z": 0, "w": 0}, "y >= x", *jumps, clock=clock)


@pytest.mark.parametrize("seed", range(6))
def test_what_the_lattice_conserves_holds_exactly(seed):
    process = random_model(seed, sp.Rational(seed % 3 - 1, 5))
    quantities = ["mean(z - x - 2*y)", "var(z - x - 2*y)", "cov(z - x - 2*y, x^2)", "mean(w)", "cov(w, x)"]
    assert values(hopdrift.evaluate, process, quantities, 70) == [-2 * process.start["y"], 0, 0, 0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_martingale_along_the_wall_keeps_its_mean(seed):
    rng = random.Random(seed)
    falls = [({"x": -k, "y": -k}, rng.randint(1, 5)) for k in rng.sample(range(1, 4), 2)]
    process = model({"x": 1, "y": 0}, "x >= 0", ({"x": 2}, 1), ({"x": 1, "y": -1}, 2), ({"y": 3}, 2), *falls)
    assert values(hopdrift.evaluate, process, "mean(y - x)", [3, 1000]) == [-1, -1]


@pytest.mark.parametrize("seed", range(6))
def test_a_settled_gap_gives_the_lattices_velocity(seed):
    process = random_model(seed, sp.Rational(-1, 2))
    closed, lattice = (
        route(process, "velocity(x)", "inf", digits=25).rows[0] for route in (hopdrift.evaluate, hopdrift.solve)
    )
    assert abs(closed.value - lattice.value) < 1e-25


@pytest.mark.parametrize("seed", range(6))
def test_means_and_covariances_converge_to_the_lattices(seed):
    errors = []
    for n in (8, 32):
        process, t = random_model(seed, sp.Rational(seed % 3 - 1, n)), 20 * n * n
        centre = sum(jump.rate * jump.step[0] for jump in process.jumps) * t
        quantities = ["mean(x)", "var(x)", "cov(x, y - x)", f"moment(x - ({centre}), 3)"]
        closed, lattice = (
            np.array(values(route, process, quantities, t)) for route in (hopdrift.evaluate, hopdrift.solve)
        )
        errors.append((closed - lattice) / np.sqrt(lattice[1]) ** np.array([1, 2, 2, 3]))
    # At first order in 1/n, this combination is the error at infinite n.
    assert np.abs(4 * errors[1] - errors[0]).max() / 3 < 0.07 * np.abs(errors[0]).max()


@pytest.mark.parametrize("seed", range(4))
def test_the_push_is_continuous_through_zero_drift(seed):
    processes = [random_model(seed, sp.Rational(side, 10**12)) for side in (-1, 0, 1)]
    inwards, still, outwards = (float(Push.of(p, p.walls[0]).direction[0]) for p in processes)
    assert [inwards, outwards] == pytest.approx([still, still], abs=1e-10)


@pytest.mark.parametrize(
    "hops",
    [
        {1: 3, -1: 1, -2: 2},
        {2: 1, 1: 2, -1: 2, -2: 1},
        {2: 1, 1: 4, -1: 2, -2: 2},
        {1: 6, -1: 1, -2: 1, -3: 1},
        {3: 2, -1: 1, -3: 1},
    ],
)
def test_the_weights_are_those_of_a_long_finite_chain(hops):
    process = model({"n": 0, "y": 0}, "n >= 0", *(({"n": hop, "y": hop * hop}, rate) for hop, rate in hops.items()))
    generator = np.zeros((24, 24))
    for site, (hop, rate) in itertools.product(range(24), hops.items()):
        if 0 <= site + hop < 24:
            generator[site, site + hop] += rate
            generator[site, site] -= rate
    law = np.linalg.svd(generator.T)[2][-1]
    weights = list(map(float, Push.of(process, process.walls[0]).weights))
    assert weights == pytest.approx(law[: len(weights)] / law[0], rel=1e-3)


def test_densities_that_are_known_and_one_that_is_not():
    assert values(hopdrift.evaluate, OBLIQUE, "density(y - x, 0)", 2) == pytest.approx([(8 * np.pi) ** -0.5])
    assert values(hopdrift.evaluate, OBLIQUE, "density(x, 0)", 2) == pytest.approx([(2 * np.pi) ** -0.5])
    with pytest.raises(hopdrift.NoAnswerError, match="obliquely"):
        hopdrift.evaluate(OBLIQUE, "density(y, 0)", 2)


def test_zero_flux_says_what_it_costs():
    table = hopdrift.evaluate(SERVED.with_values({"mu": 2}), "velocity(d)", "inf", reflection="zero-flux")
    assert float(table.rows[0].value) == pytest.approx(4 / 3)
    assert "1.333 for d, not 1." in " ".join(table.notes)
    assert "not how" not in " ".join(hopdrift.evaluate("two-particles", "var(n_1)", 1, reflection="zero-flux").notes)


def test_case_b_implies_zero_flux():
    request = ("ratchet-independent", "mean(n_M)", 10)
    assert "Zero flux is not how" in " ".join(hopdrift.evaluate(*request, origin_wall="separable").notes)
    with pytest.raises(hopdrift.NoAnswerError, match="zero flux only"):
        hopdrift.evaluate(
            hopdrift.load(request[0], {"p_F": 0.9}), *request[1:], origin_wall="separable", reflection="lattice"
        )


def test_walls_that_push_at_each_other_do_not_separate():
    process = model(
        {"a": 0, "b": 0}, ["a >= 0", "b >= 0"], ({"a": -1, "b": 1}, 1), ({"a": 1, "b": 1}, 1), ({"b": -1}, 3)
    )
    with pytest.raises(hopdrift.NoAnswerError, match="changes the distance"):
        hopdrift.evaluate(process, "mean(b)", 1)


@pytest.mark.parametrize("rates", [*itertools.permutations((1, 2, 3)), (1, 1, 2), (2, 3, 2), (1, 9, 1.1)])
def test_the_tandem_queue_is_stable_where_jackson_says(rates):
    process = hopdrift.load("tandem", parameters=dict(zip(("lambda", "mu_1", "mu_2"), rates, strict=True)))
    assert f"values that {'holds' if rates[0] < min(rates[1:]) else 'does not hold'}." in text(process)


def test_a_tandem_queue_in_heavy_traffic_is_skew_symmetric_and_decays_as_jackson_says():
    equations, rates = hopdrift.derive("tandem").to_json()["equations"], {"lam": 1, "mu_1": 1.001, "mu_2": 1.002}
    decays = [equations[f"wedge-decay-{i}"]["text"].split("=")[1].replace("lambda", "lam") for i in (1, 2)]
    assert [float(sp.sympify(decay, rates)) for decay in decays] == pytest.approx(np.log([1.001, 1.002]), rel=2e-3)
    assert equations["wedge-density"]["conditions"] == ["-lambda + mu_1 == 0"]


@pytest.mark.parametrize("constraints", [["0 <= n <= N"], []])
def test_a_boundary_that_absorbs_has_no_density(constraints):
    ruin = model({"n": 3}, constraints, ({"n": 1}, 3, "0 < n < N"), ({"n": -1}, 2, "0 < n < N"), parameters={"N": 10})
    equations = hopdrift.derive(ruin).to_json()["equations"]
    assert [equations[key]["text"] for key in ("wall-1", "wall-2")] == ["[P]_(x_n = 0) = 0", "[P]_(x_n = N) = 0"]


@pytest.mark.parametrize(
    ("process", "cause"),
    [
        (model({"n": 1}, "n >= 0", ({"n": 1}, "n"), ({"n": -1}, "2*n")), "diffusion vanishes"),
        (model({"n": 1}, "n >= 0", ({"n": 1}, 1), ({"n": -1}, "2*n")), "neither blocks nor absorbs"),
        (model({"n": 1, "m": 1}, "n >= 0", ({"n": 1}, "m"), ({"n": -1, "m": 1}, 2)), "changes with the state"),
    ],
)
def test_a_boundary_that_is_neither_gets_no_condition(process, cause):
    assert cause in text(process)
    assert "wall-1" not in hopdrift.derive(process).equations


def test_a_jump_of_rate_zero_does_not_move_a_half_shifted_wall():
    jumps = ({"n": 2}, 1), ({"n": -2}, 2)
    plain, idle = (
        model({"n": 0}, "n >= 0", *jumps),
        model({"n": 0}, "n >= 0", *jumps, ({"n": 1}, "k"), parameters={"k": 0}),
    )
    assert [values(hopdrift.evaluate, p, "mean(n)", "inf", wall_shift="half") for p in (plain, idle)] == [[2], [2]]
