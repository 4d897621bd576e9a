import itertools
import random
from dataclasses import replace

import pytest
import sympy as sp

from hopdrift import Model
from hopdrift._derive.equations import gap_model, master_equations, unbalanced

P = sp.Function("P")


def equation_at(model, equations, state):
    """The one derived equation that covers a state, with the state filled in."""
    point = model.values | dict(zip(model.state, map(sp.Integer, state), strict=True))
    covering = [
        equation
        for equation in equations
        if tuple(entry.xreplace(point) for entry in equation.state) == state
        and all(condition.xreplace(point) for condition in equation.conditions)
    ]
    assert len(covering) == 1
    return covering[0].change(P).xreplace(point)


def by_brute_force(model, state):
    def allowed(point):
        return all(wall.height(point) >= wall.lowest(model.values) for wall in model.walls)

    change = -sum(rate for _, rate in model.rates_at(state)) * P(*state)
    for jump in model.jumps:
        source = tuple(n - step for n, step in zip(state, jump.step, strict=True))
        if allowed(source):
            change += dict(model.rates_at(source)).get(jump, 0) * P(*source)
    return change


def random_model(seed):
    rng = random.Random(seed)
    steps = rng.sample([s for s in itertools.product(range(-2, 3), repeat=2) if any(s)], 3)
    guards = [[], [], ["a <= K"], ["b != 2"], ["a == 1"], ["a + b < 6"]]
    jumps = [
        {"step": {"a": da, "b": db}, "rate": rng.choice(["k", "k*(1 + a^2)", "3"]), "when": rng.choice(guards)}
        for da, db in steps
    ]
    constraints = rng.choice([["a >= 0", "b > a"], ["0 <= a <= K", "b >= 0"], ["a >= 0", "b >= 0", "a + 2*b <= 9"]])
    return Model(
        variables=["a", "b"], parameters={"k": 2, "K": 4}, start={"a": 0, "b": 1}, jumps=jumps, constraints=constraints
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_state_has_one_equation_and_it_is_right(seed, ratchet):
    model = random_model(seed) if seed else ratchet.with_values({"p_F": "2/3", "p_M": "2/5"})
    equations = master_equations(model)
    for state in itertools.product(range(7), repeat=2):
        if all(wall.height(state) >= wall.lowest(model.values) for wall in model.walls):
            assert equation_at(model, equations, state) == by_brute_force(model, state)
    assert unbalanced(model, equations) == []


def test_the_ratchet_has_six_cases_and_its_gap_three(ratchet):
    assert len(master_equations(ratchet)) == 6
    gap = gap_model(ratchet, ratchet.walls[1])
    assert [equation.state for equation in master_equations(gap)] == [(1,), (2,), gap.state]


@pytest.mark.parametrize("side", ["gains", "losses"])
def test_the_conservation_proof_notices_any_dropped_term(ratchet, side):
    equations = master_equations(ratchet)
    for index, equation in enumerate(equations):
        for flow in getattr(equation, side):
            damaged = replace(equation, **{side: tuple(f for f in getattr(equation, side) if f != flow)})
            assert unbalanced(ratchet, [*equations[:index], damaged, *equations[index + 1 :]]) == [flow.jump]
