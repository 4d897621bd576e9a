"""Jumps that set a variable, on every path, against a dense generator that is built here from plain Python."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import hopdrift
from hopdrift import InputError, Model, NoAnswerError
from hopdrift._derive.algebra import Indicator, symbol
from hopdrift._derive.equations import master_equations
from hopdrift._numeric.lattice.chain import reach_of

pytestmark = pytest.mark.usefixtures("verify_here")

UP, DOWN = ({"step": {"x": step}, "rate": "k"} for step in (1, -1))


def line(*jumps, start=0, **keys):
    return Model(variables=["x"], parameters={"k": 1, "r": 0.5, "L": 5}, start={"x": start}, jumps=jumps, **keys)


def to(target, rate="r", **keys):
    return {"to": {"x": target}, "rate": rate, **keys}


RESET = line(UP, DOWN, to(0))
# Each with its moves from x as (target, rate), and sites enough to hold the law.
CASES = {
    "reset": (RESET, lambda x: [(x + 1, 1), (x - 1, 1), (0, 0.5)], range(-70, 71)),
    "far reset": (line(UP, DOWN, to("L")), lambda x: [(x + 1, 1), (x - 1, 1), (5, 0.5)], range(-70, 71)),
    "ring": (
        line(to("mod(x + 1, L)", "k*(1 + x)"), to("mod(x - 1, L)")),
        lambda x: [((x + 1) % 5, 1 + x), ((x - 1) % 5, 0.5)],
        range(5),
    ),
    "halving": (line(UP, to("floor(x/2)")), lambda x: [(x + 1, 1), (x // 2, 0.5)], range(90)),
    "blocked": (
        line(
            UP, to("2*x - 3", when="x == 1 or not x < 4"), to("x/2", when="mod(x, 2) == 0"), constraints="0 <= x <= 8"
        ),
        lambda x: [(x + 1, 1), (2 * x - 3, 0.5 * (x == 1 or x >= 4)), (x // 2, 0.5 * (x % 2 == 0))],
        range(9),
    ),
}


def dense(name):
    _, moves, sites = CASES[name]
    matrix = np.zeros((len(sites),) * 2)
    for x in sites:
        for target, rate in (move for move in moves(x) if move[0] in sites):
            matrix[sites.index(x), sites.index(target)] += rate
    return matrix - np.diag(matrix.sum(axis=1))


def expected(name, t):
    sites, matrix = np.array(CASES[name][2]), dense(name)
    law = expm(matrix * t)[list(sites).index(0)]
    return [law @ sites**2, law @ (sites % 3 == 1), law @ matrix @ sites]


ASKED = ["mean(x^2)", "prob(mod(x, 3) == 1)", "velocity(x)"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("t", "digits"), [(2, None), (2, 14), ("inf", None)])
def test_every_solver_proves_the_dense_value(name, t, digits):
    asked = ASKED[:2] if t == "inf" else ASKED
    rows = hopdrift.solve(CASES[name][0], asked, t=t, digits=digits).rows
    assert [row.error_kind for row in rows] == ["bound"] * len(asked)
    values = expected(name, 300 if t == "inf" else t)[: len(asked)]
    assert [float(row.value) for row in rows] == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_sample_paths_follow_the_dense_law(name):
    rows = hopdrift.simulate(CASES[name][0], ASKED, t=2, paths=20_000, seed=1).rows
    assert all(abs(row.value - value) < 4 * row.error for row, value in zip(rows, expected(name, 2), strict=True))


@pytest.mark.parametrize("name", ["ring", "blocked"])
def test_the_generator_and_the_master_equations_are_the_dense_ones(name):
    model, _, sites = CASES[name]
    assert hopdrift.generator(model)[0].toarray() == pytest.approx(dense(name))
    matrix = np.zeros((len(sites),) * 2)

    def number(expression, point):
        truths = {one: int(bool(one.args[0].subs(point))) for one in expression.atoms(Indicator)}
        return expression.xreplace(truths).subs(point)

    for case in master_equations(model):
        for x in sites:
            point = {**model.values, symbol("x"): x}
            if case.state[0].subs(point) != x or not all(condition.subs(point) for condition in case.conditions):
                continue
            matrix[x, x] -= float(sum(number(flow.rate, point) for flow in case.losses))
            for flow in (flow for flow in case.gains if all(need.subs(point) for need in flow.arrives)):
                for source in sites if flow.summed else [flow.source[0].subs(point)]:
                    matrix[source, x] += float(number(flow.rate, point | dict.fromkeys(flow.summed, source)))
    assert matrix == pytest.approx(dense(name))


def test_resetting_has_its_moments_derived_and_proved():
    assert float(hopdrift.evaluate(RESET, "var(x)", t=2).rows[0].value) == pytest.approx(4 * (1 - math.exp(-1)))
    assert "\\sum" in str(hopdrift.derive(RESET).to_json())
    claims = [{"id": text, "quantity": "lattice(var(x))", "equals": text} for text in ("2*k/r", "k/r")]
    assert [verdict.verdict for verdict in hopdrift.verify(claims, model=RESET)] == ["proved", "refuted"]


def test_a_catastrophe_closes_the_moments_of_a_population():
    model = line(UP, {"step": {"x": -1}, "rate": "x"}, to(0), constraints="x >= 0")
    exact, lattice = (route(model, "var(x)", t=2).rows[0].value for route in (hopdrift.evaluate, hopdrift.solve))
    assert float(exact) == pytest.approx(lattice, rel=1e-10)
    with pytest.raises(NoAnswerError, match="may block jump 3"):
        hopdrift.evaluate(line(UP, {"step": {"x": -1}, "rate": "x"}, to("3 - x"), constraints="x >= 0"), "mean(x)", t=1)


def test_a_copied_variable_is_followed_at_long_times():
    jumps = [{"to": {"y": "mod(y + 1, 3)"}, "rate": "1 + y"}, {"to": {"x": "y"}, "rate": 1}]
    model = Model(variables=["x", "y"], start={"x": 0, "y": 0}, jumps=jumps)
    assert hopdrift.solve(model, "mean(x)", t="inf").rows[0].value == pytest.approx(7 / 11)


def test_a_shift_is_a_step_and_staying_put_is_nothing():
    assert line(to("x + 1", "k"), to("x")).jumps == line(UP).jumps
    still = line(UP, to("x + L - 5"), to("max(x, 0)"))
    assert hopdrift.solve(still, "var(x)", t=3).rows[0].value == pytest.approx(3)


def test_doubling_gets_no_bound_that_rests_on_steps():
    with pytest.raises(NoAnswerError, match="no bound is known"):
        hopdrift.solve(line(UP, to("2*x", when="x < 10^5")), "mean(x)", t=0.01, digits=5)


@pytest.mark.parametrize("text", ["7", "floor(x/2) + 3", "y - 2", "x + mod(y, 4)", "max(x - 3, 0)", "floor(-2*y/3)"])
def test_a_reach_holds_at_every_state(text):
    model = Model(variables=["x", "y"], start={"x": 0, "y": 0}, jumps=[to(text, 1)])
    reach, target = reach_of(symbol("x"), model.jumps[0].moves[0], {}), model.jumps[0].target(model.state)[0]
    for point in ((a, b) for a in (-20, -1, 0, 3, 21) for b in (-19, 0, 1, 23)):
        size = abs(target.xreplace(dict(zip(model.state, map(sp.Integer, point), strict=True))))
        assert size <= max(reach.ceiling, max(map(abs, point)) + reach.stride)


@pytest.mark.parametrize(
    ("jump", "error", "message"),
    [
        (to("r"), InputError, "not a whole number"),
        (to("x/2"), InputError, "to 1/2 at the state x = 1, which is not a whole number"),
        (to("1/x"), InputError, "no value at the state x = 0"),
        (to("x + 10^7"), NoAnswerError, "past the limit"),
        (to("10^11"), NoAnswerError, "past the limit"),
        (to(0, step={"x": 1}), InputError, "in 'step' too"),
    ],
)
def test_a_faulty_target_is_refused(jump, error, message):
    with pytest.raises(error, match=message):
        line(UP, jump)


@pytest.mark.parametrize("route", [hopdrift.solve, hopdrift.simulate])
def test_a_fraction_far_from_the_start_is_refused_when_it_is_reached(route):
    with pytest.raises(InputError, match="not a whole number"):
        route(line(UP, to("x/2", when="x > 300")), "mean(x)", t=400)


def test_a_sweep_does_not_resume_under_another_target(tmp_path):
    def run(model):
        return hopdrift.sweep(model, "mean(x)", t=1, vary={"r": [1, 2]}, out=tmp_path / "sweep.csv", jobs=1, plot=False)

    run(line(UP, to(0)))
    with pytest.raises(InputError, match="model"):
        run(line(UP, to(1)))


def test_the_chance_of_the_origin_under_resetting_is_proved():
    claims = [
        {"id": f"c{n}", "quantity": "prob(x == 0)", "limit": {"t": "inf"}, "equals": f"sqrt(r/(r + {n}*k))"}
        for n in (4, 2)
    ]
    assert [verdict.verdict for verdict in hopdrift.verify(claims, model=RESET)] == ["proved", "refuted"]
