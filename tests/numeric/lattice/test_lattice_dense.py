"""Seeded random small models against dense matrices at 40 digits: the true error never exceeds the bound."""

import random

import mpmath
import pytest

from hopdrift._derive.model import Model

RATES = ["0", "1/7", "0.3", "x/9", "(x + 1)*y/20", "1/(3 + x)", "exp(-y)/3", "sqrt(x + y)/7", "min(x, 1)/4"]
GUARDS = [[], [], [], ["x != 1"], ["y >= 0.1*10"], ["x*y < 2"]]
QUANTITIES = [
    *("mean(x - y/3)", "var(x - y/3)", "cov(x - y/3, exp(y))", "moment(x - y/3, 3)"),
    *("velocity(x - y/3)", "diffusivity(x - y/3)", "std(x - y/3)", "prob(x > y or y == 2)", "hit(x > y or y == 2)"),
]


def random_model(seed, clock):
    rng = random.Random(seed)
    steps = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-2, 1), (1, 1), (-1, -1)]
    scale = "1/5" if clock == "discrete" else rng.choice(["1", "5"])
    jumps = [
        {"step": {"x": x, "y": y}, "rate": f"{scale}*({rng.choice(RATES)})", "when": rng.choice(GUARDS)}
        for x, y in rng.choices(steps, k=8)
    ]
    walls = ["x >= 0", "y >= 0", "x + y < 3.5"]
    return Model(variables=["x", "y"], start={"x": 1, "y": 1}, constraints=walls, jumps=jumps, clock=clock)


def holds(state):
    return state[0] > state[1] or state[1] == 2


def dense_generator(model, states, stopped):
    generator = mpmath.zeros(len(states))
    for i, state in enumerate(states):
        for jump, rate in [] if stopped and holds(state) else model.rates_at(state):
            generator[states.index((state[0] + jump.step[0], state[1] + jump.step[1])), i] += mpmath.mpf(rate.n(45))
            generator[i, i] -= mpmath.mpf(rate.n(45))
    return generator


def dense_values(model, times):
    states = [(x, y) for x in range(4) for y in range(4 - x)]
    discrete = model.clock == "discrete"
    free, stopped = (dense_generator(model, states, flag) for flag in (False, True))
    units = [mpmath.eye(len(states)) + q if discrete else mpmath.expm(q) for q in (free, stopped)]
    a, b = [x - mpmath.mpf(y) / 3 for x, y in states], [mpmath.exp(y) for _, y in states]
    squares = [value**2 for value in a]
    for t in times:
        law, stopped_law = ((unit**t)[:, states.index(model.start_state)] for unit in units)
        mean, slope = mpmath.fdot(law, a), free * law
        variance = mpmath.fdot(law, [(value - mean) ** 2 for value in a])
        velocity = mpmath.fdot(slope, a)
        if discrete:
            spreading = mpmath.fdot(law + slope, squares) - mpmath.fdot(law + slope, a) ** 2 - variance
        else:
            spreading = mpmath.fdot(slope, squares) - 2 * mean * velocity
        covariance = mpmath.fdot(law, [(u - mean) * v for u, v in zip(a, b, strict=True)])
        yield from (mean, variance, covariance, mpmath.fdot(law, [value**3 for value in a]))
        yield from (velocity, spreading / 2, mpmath.sqrt(abs(variance)))
        yield from (mpmath.fdot(p, map(holds, states)) for p in (law, stopped_law))


@pytest.mark.parametrize("clock", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold(solve, seed, clock):
    model = random_model(seed, clock)
    times = [101, 0, 1, 100, 7]
    for row, truth in zip(solve(model, QUANTITIES, times), dense_values(model, times), strict=True):
        assert abs(row.value - truth) <= row.error + mpmath.mpf("1e-33"), row
        assert row.error_kind == "bound"
        assert row.error < 1e-9
