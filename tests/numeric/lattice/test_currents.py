"""Currents, time correlations, survival and entropy production from `solve`, against published and exact values."""

import math

import mpmath
import pytest
import sympy

import hopdrift
from hopdrift import InputError, NoAnswerError
from hopdrift._derive.model import parse_quantity
from hopdrift._numeric.solve import solve_quantities
from hopdrift._numeric.times import times_for
from hopdrift._numeric.witness import lattice_bounds


def model(start, *jumps, **keys):
    """Each jump is a step and a rate, and perhaps its other keys."""
    tables = [{"step": step, "rate": rate, **(more[0] if more else {})} for step, rate, *more in jumps]
    return hopdrift.Model(variables=list(start), start=start, jumps=tables, **keys)


def network(*moves, **keys):
    """On the states of s, from 0. Each move is its two ends, its rate, and perhaps what it adds to X."""
    jumps = [({"s": to - at, "X": sum(gain)}, rate, {"when": f"s == {at}"}) for at, to, rate, *gain in moves]
    return model({"s": 0, "X": 0}, *jumps, **keys)


DOT = model(
    {"s": 0},
    ({"s": 1}, "3", {"name": "in_left", "reverse": "out_left"}),
    ({"s": -1}, "1/2", {"name": "out_left"}),
    ({"s": -1}, "2", {"name": "out_right", "reverse": "in_right"}),
    ({"s": 1}, "1/4", {"name": "in_right"}),
    constraints=["0 <= s <= 1"],
)
TWO_CYCLES = network(
    *[(0, 1, "3", 1), (1, 0, "1/2", -1), (1, 2, "1"), (2, 1, "1"), (2, 0, "1")],
    *[(0, 2, "1"), (2, 3, "2"), (3, 2, "1"), (3, 0, "1"), (0, 3, "1")],
)
RING = model(
    {"x": 0, "y": 1, "z": 2}, *(({name: 1}, "1") for name in "xyz"), constraints=["x < y", "y < z", "z < x + 6"]
)
RECEPTOR = network((0, 1, "2"), (1, 0, "3"))
COIN = network((0, 1, "1/2"), (1, 0, "1/2"), clock="discrete", constraints=["0 <= s <= 1"])  # a toss a tick
SIS = model({"I": 25}, ({"I": 1}, "2*I*(50 - I)/50"), ({"I": -1}, "I"), constraints=["0 <= I <= 50"])
IMMIGRATION = model({"n": 0}, ({"n": 1}, "3", {"name": "birth"}), ({"n": -1}, "n"))
FORK = network((0, 1, "1"), (0, 2, "3"), (1, 1, "1", 1), (2, 2, "2", 1))
WALK = model({"x": 0}, ({"x": 1}, "2"), ({"x": -1}, "1"))
MM1, MOTOR = hopdrift.load("mm1"), hopdrift.load("motor")
CURRENT = "count(out_right) - count(in_right)"


def annihilation(size):
    return model({"n": 40}, ({"n": 1}, "n"), ({"n": -2}, f"n*(n - 1)/(2*{size})"))


def branching(birth):
    return model({"n": 1}, ({"n": 1}, f"{birth}*n", {"name": "birth"}), ({"n": -1}, "n"))


def check(process, quantity, t, right, kind="bound", within=1e-9):
    (row,) = hopdrift.solve(process, quantity, t).rows
    assert row.error_kind == kind
    if math.isinf(right):
        assert (row.value, row.error) == (right, 0)
    else:
        assert abs(row.value - right) <= row.error + 6e-16 * abs(right)  # the references have 16 digits
        assert row.error <= within * (abs(right) or 1)


@pytest.mark.parametrize(
    ("process", "quantity", "right", "kind"),
    [
        (DOT, f"scgf({CURRENT}, 1/2)", 0.6047656468022165, "bound"),
        (DOT, f"cumulant({CURRENT}, 3)/t", 0.2731820693831886, "bound"),
        (DOT, f"rate_function({CURRENT}, 2)", 0.5797547629190339, "bound"),
        (DOT, "entropy_production()", 3.95535755462328, "bound"),
        (TWO_CYCLES, "entropy_production()", 0.4507715179202704, "bound"),
        (TWO_CYCLES, "velocity(X)", 1 / 5, "bound"),
        (TWO_CYCLES, "diffusivity(X)", 0.1015238095238095, "bound"),
        (RING, "scgf(x, 1/2)", 0.3328389734911791, "bound"),
        (RECEPTOR, "diffusivity(total(s == 1))", 6 / 125, "bound"),
        (RECEPTOR, "correlation(s, s, 0.3)", 0.05355123843562316, "bound"),
        (RECEPTOR, "spectrum(s, 2)", 12 / 145, "bound"),
        (annihilation(40), "passage(n == 0)", 26407485893.17794, "bound"),
        (annihilation(10), "mean(n | n > 0)", 9.396318333678071, "estimate"),
        (annihilation(10), "decay_rate(n == 0)", 0.001692361399888501, "estimate"),
        (SIS, "mean(I | I > 0)", 23.83119841486047, "bound"),
        (SIS, "1/decay_rate(I == 0)", 12217.15217656912, "bound"),
    ],
)
def test_published_values(process, quantity, right, kind):
    check(process, quantity, "inf", right, kind, within=1e-13)


@pytest.mark.parametrize(
    ("process", "quantity", "right"),
    [
        (WALK, "scgf(x, 1)", 2 * math.expm1(1) + math.expm1(-1)),
        (DOT, f"scgf({CURRENT}, 0)", 0),
        (MM1, "scgf(count(arrival), 1)", math.expm1(1)),  # no window of the queue has this value
        (FORK, "scgf(X, 1)", 2 * math.expm1(1)),
        (network((0, 0, "5", 1), (0, 1, "1")), "scgf(X, 1)", 5 * math.expm1(1) - 1),  # of the transient class
        (COIN, "scgf(total(s), 1)", math.log((1 + math.e) / 2)),
        (model({"x": 0}, ({"x": 1}, "2 + mod(x, 2)")), "scgf(total(mod(x, 2)), 1)", math.sqrt(6) - 2),
        (RECEPTOR, "rate_function(total(s == 1), 9/10)", (math.sqrt(0.2) - math.sqrt(2.7)) ** 2),
        (RECEPTOR, "rate_function(total(s == 1), 2/5)", 0),
        (RECEPTOR, "rate_function(total(s == 1), 1)", 3),
        (RECEPTOR, "rate_function(total(s), 11/10)", math.inf),
        (RECEPTOR, "rate_function(count(1), 0)", 2),
        (RECEPTOR, "rate_function(count(1) - count(2), 1)", math.inf),
        (MM1, "rate_function(count(arrival), -1)", math.inf),
        (COIN, "rate_function(total(s), 1)", math.log(2)),
        (COIN, "rate_function(count(1), 1/2)", math.log(2)),
        (COIN, "rate_function(count(1), 2/3)", math.inf),
        (network((0, 0, "1", 1), (0, 0, "1", -1), (0, 1, "1")), "rate_function(X, 0)", 0),  # a flat top
        (network((0, 0, "1", 1), (0, 1, "1")), "rate_function(X, 1)", math.log(2)),  # at a kink
        (MOTOR, "entropy_production()", (6 - 0.5) / 6.5 * math.log(12)),
        (WALK, "entropy_production()", math.log(2)),
        (RING, "entropy_production()", math.inf),
        (SIS, "entropy_production()", 0),
        (FORK, "correlation(s, s, 1)", 3 / 16),
        (COIN, "spectrum(s, 1)", 1 / 4),
        (FORK, "decay_rate(s == 1)", 0),
        (FORK, "decay_rate(s == 0)", math.inf),
        (network((0, 1, "1"), (1, 2, "1"), clock="discrete"), "decay_rate(s == 2)", math.inf),
        (branching(2), "decay_rate(n == 0)", 0),
        (FORK, "mean(s | s > 0)", 7 / 4),
        (network((0, 1, "1"), (1, 2, "3")), "prob(s == 1 | s < 2)", 1 / 3),
        (network((0, 1, "1"), (0, 2, "3")), "mean(total(s == 0) | s == 1)", 1 / 4),
        (RECEPTOR, "cumulant(total(s), 3)/t", 36 / 3125),
        (COIN, "diffusivity(total(s))", 1 / 8),
    ],
)
def test_late_values_of_finite_parts(process, quantity, right):
    check(process, quantity, "inf", right, within=1e-13)


@pytest.mark.parametrize(
    ("process", "quantity", "right"),
    [
        (MM1, "scgf(count(service), 1/2)", math.expm1(0.5)),
        (MM1, "rate_function(count(service), 1/2)", (1 - math.log(2)) / 2),
        (MM1, "rate_function(count(service), 0)", 1),
        (IMMIGRATION, "diffusivity(count(2))", 3 / 2),
        (IMMIGRATION, "scgf(total(n), 1/2)", 3),
        (IMMIGRATION, "diffusivity(total(n))", 3),
        (IMMIGRATION, "cumulant(total(n), 3)/t", 18),
        (IMMIGRATION, "correlation(n, n, 1/2)", 3 * math.exp(-0.5)),
        (IMMIGRATION, "spectrum(n, 2)", 6 / 5),
        (IMMIGRATION, "entropy_production()", 0),
        (hopdrift.load("tandem"), "scgf(count(3), 1/10)", math.expm1(0.1)),  # by Burke's theorem
        (branching("1/2"), "decay_rate(n == 0)", 1 / 2),
        (branching("1/2"), "mean(n | n > 0)", 2),
    ],
)
def test_infinite_chains_get_estimates(process, quantity, right):
    check(process, quantity, "inf", right, "estimate")


def test_a_tiny_decay_rate_keeps_its_digits():
    """Where the wait is so long, it is exponential, and its mean is the inverse of the rate."""
    large = model({"I": 750}, ({"I": 1}, "2*I*(1500 - I)/1500"), ({"I": -1}, "I"), constraints=["0 <= I <= 1500"])
    wait = hopdrift.solve(large, "passage(I == 0)", "inf").rows[0].value
    assert wait > 1e120
    check(large, "decay_rate(I == 0)", None, 1 / wait, within=1e-13)


def test_an_eigenvector_may_span_more_than_float64():
    """A tilt by a function of the state is a change of basis."""
    box = model({"n": 0}, ({"n": 1}, "1"), ({"n": -1}, "2"), constraints=["0 <= n <= 600"])
    check(box, "scgf(n, 3)", None, 0, within=1e-12)


@pytest.mark.parametrize(
    ("process", "quantity", "t", "right"),
    [
        (IMMIGRATION, "cumulant(count(birth), 4)", 20, 60),
        (IMMIGRATION, "prob(count(birth) == 1)", 1, 3 * math.exp(-3)),
        (IMMIGRATION, "hit(count(birth) == 1)", 1, -math.expm1(-3)),
        (IMMIGRATION, "passage(count(birth) == 2)", "inf", 2 / 3),
        (IMMIGRATION, "mean(count(birth) | count(birth) > 0)", 1, -3 / math.expm1(-3)),
        (COIN, "var(total(s))", 11, 10 / 4),
        (COIN, "cumulant(total(s == 1)/2 - total(s == 0)/2, 4)", 11, -10 / 8),
        (COIN, "mean(total(s/3))", 7, 1),
        (COIN, "entropy_production()", 0, math.inf),
        (COIN, "entropy_production()", 10**4, 0),
        (RECEPTOR, "entropy_production()", 0, math.inf),
        (RECEPTOR, "entropy_production()", 1, 2 * math.exp(-5) * math.log1p(5 / 3 / math.expm1(5))),
        (SIS, "entropy_production()", 0.01, math.inf),  # however unlikely the last recovery is by then
    ],
)
def test_finite_times(process, quantity, t, right):
    check(process, quantity, t, right, within=1e-8)


def test_entropy_production_of_a_free_walk_at_a_finite_time():
    def chance(x):
        return mpmath.exp(-3) * mpmath.mpf(2) ** (x / 2) * mpmath.besseli(x, mpmath.sqrt(8))

    fluxes = [(2 * chance(x), chance(x + 1)) for x in range(-30, 30)]
    check(WALK, "entropy_production()", 1, float(sum((a - b) * mpmath.log(a / b) for a, b in fluxes)), "estimate")


def test_totals_with_rates_that_hold_t():
    driven = model({"s": 0}, ({"s": 1}, "2*t", {"when": "s == 0"}))
    check(driven, "mean(total(s == 0))", 1, math.sqrt(math.pi) / 2 * math.erf(1), within=1e-8)
    with pytest.raises(NoAnswerError, match="holds t"):
        hopdrift.solve(driven, "decay_rate(s == 1)")


def test_tallies_leave_the_rest_of_a_table_alone():
    asked = ["mean(s)", "var(count(in_left))", "mean(total(s))", f"scgf({CURRENT}, 1)", "mean(s)"]
    table = hopdrift.solve(DOT, asked, [2, 1])
    assert table.model == DOT
    for quantity in asked[:4]:
        alone = hopdrift.solve(DOT, quantity, [2, 1]).rows
        assert set(alone) == {row for row in table.rows if row.quantity == quantity}
    assert [row.quantity for row in table.rows] == asked * 2
    assert len(set(table.column(asked[3]))) == 1


def test_digits_pass_through_totals_and_conditions(precise):
    table = hopdrift.solve(RECEPTOR, ["mean(total(s == 1))", "mean(3*s - 2 | s == 1)"], 1, digits=25)
    assert abs(table.rows[0].value - 2 * (4 + mpmath.exp(-5)) / 25) < 1e-25
    assert abs(table.rows[1].value - 1) < 1e-24


@pytest.mark.parametrize(
    ("process", "quantity", "t", "options", "cause"),
    [
        (MM1, "scgf(count(service) + n, 1)", None, {}, "escapes"),
        (MM1, "scgf(n, 1)", None, {}, "escapes"),
        (branching(2), "scgf(count(birth), 1/100)", None, {}, "may be infinite"),
        (MM1.with_values({"lambda": 3}), "rate_function(count(service), 0)", None, {}, "escapes"),
        (WALK, "scgf(x^2, 1)", None, {}, "no stationary law"),
        (WALK, "correlation(x, x, 1)", None, {}, "no stationary law"),
        (RECEPTOR, "scgf(s*total(s), 1)", None, {}, "constant multiples"),
        (FORK, "cumulant_rate(X, 2)", None, {}, "several closed classes"),
        (FORK, "spectrum(s, 1)", None, {}, "differs between the closed classes"),
        (network((0, 1, "1"), (1, 0, "1"), clock="discrete"), "correlation(s, s, 1)", None, {}, "period 2"),
        (RECEPTOR, "mean(s | s == 1)", 0, {}, "probability zero$"),
        (RECEPTOR, "prob(s == 2 | s == 2)", 1, {}, "probability zero"),
        (RECEPTOR, "mean(s | s == 2)", "inf", {}, "probability zero"),
        (network((0, 1, "1"), (1, 2, "1")), "mean(s | s < 2)", "inf", {}, "cannot be told apart"),
        (RECEPTOR, "prob(total(s) > 1)", 2, {}, "simulate"),
        (RECEPTOR, "passage(total(s) > 1)", "inf", {}, "not its law"),
        (RECEPTOR, "mean(exp(total(s)))", 2, {}, "polynomials"),
        (COIN, "mean(total(sqrt(s + 1)))", 2, {}, "multiples of one number"),
        (RECEPTOR, "spectrum(s, 1)", None, {"digits": 20}, "--digits"),
        (IMMIGRATION, "correlation(n, n, 1)", None, {"tol": 1e-15}, "misses the tolerance"),
    ],
)
def test_refusals(process, quantity, t, options, cause):
    with pytest.raises(NoAnswerError, match=cause):
        wanted = [parse_quantity(quantity, process)]
        solve_quantities(process, wanted, times_for(wanted, t, process.clock), **options, independent=True)


def test_an_exact_theory_stands_in_for_digits_and_for_paths_that_escape():
    (row,) = table = hopdrift.solve("mm1", "scgf(n, 1)")
    assert abs(row.value - (math.e + 2 / math.e - 3)) < row.error + 1e-15 and "exact theory" in table.method
    assert 0 < hopdrift.solve(RING, "scgf(x, 1/2)", digits=30).rows[0].error < 1e-30


def test_the_witness_gives_bounds_only():
    (ball,) = lattice_bounds(RING, [parse_quantity("scgf(x, 1/2)", RING)], sympy.oo)
    assert float(ball) == pytest.approx(0.3328389734911791, rel=1e-14)
    with pytest.raises(NoAnswerError, match="only an estimate"):
        lattice_bounds(IMMIGRATION, [parse_quantity("spectrum(n, 1)", IMMIGRATION)], sympy.oo)


def test_a_spectrum_from_a_sparse_solve():
    """Its law comes with wider radii than elimination leaves. Each queue of the two has this spectrum alone."""
    jumps = [({name: step}, rate) for name in "xy" for step, rate in ((1, "1"), (-1, "2"))]
    box = model({"x": 0, "y": 0}, *jumps, constraints=["0 <= x <= 59", "0 <= y <= 59"])
    check(box, "spectrum(x + y, 1)", None, 2 * hopdrift.solve(box, "spectrum(x, 1)").rows[0].value, within=1e-11)


def test_a_lag_is_whole_on_the_discrete_clock():
    with pytest.raises(InputError, match="whole ticks"):
        hopdrift.solve(COIN, "correlation(s, s, 1/2)")


QUEUE = model({"n": 0}, ({"n": 1}, "1"), ({"n": -1}, "2"), constraints=["n >= 0"])
SERVERS = model({"n": 0}, ({"n": 1}, "2"), ({"n": -1}, "n"))
ALLEE = model({"n": 1}, ({"n": 1}, "n"), ({"n": -1}, "2*n/(1 + n/5000)"))


@pytest.mark.parametrize(
    ("process", "quantity"),
    [
        (QUEUE, "scgf(total(n), 1e-5)"),  # inf
        (QUEUE, "rate_function(total(n), 1.0001)"),  # 0
        (QUEUE, "scgf(total(n >= 1500), 1)"),  # 1 - (sqrt(2) - 1)^2
        (SERVERS, "scgf(total(n^2), 1e-4)"),  # inf
        (SERVERS, "scgf(n^2, 1/1000)"),  # inf
        (ALLEE, "decay_rate(n == 0)"),  # 0
        (ALLEE, "mean(n | n > 0)"),  # inf
    ],
)
def test_what_is_decided_far_outside_every_window_is_not_taken_from_one(process, quantity):
    with pytest.raises(NoAnswerError, match="far outside every window"):
        hopdrift.solve(process, quantity, "inf")
