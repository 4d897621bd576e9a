"""Currents, correlations, survival and entropy production on random networks, against dense matrices."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import hopdrift

CURRENT = "X + count(first) - total(s - 1)/2"
LATE = 2**12  # far past every relaxation of these networks


class RandomNetwork:
    """A reducible one has a cycle that leaks into a second, which leaks into a closed third and a dead end."""

    def __init__(self, seed, discrete, reducible):
        draw, self.discrete, self.size = random.Random(seed), discrete, 8 if reducible else 4
        if reducible:
            pairs, leaks = [(0, 1), (2, 3), (4, 5), (5, 6), (6, 4)], [(1, 2), (3, 4), (2, 7)]
        else:
            pairs, leaks = [(0, 1), (1, 2), (2, 3), (3, 0), tuple(draw.sample(range(4), 2))], []
        ends = [(a, b, draw.randint(-1, 2)) for a, b in pairs + leaks]
        ends += [(b, a, -gain) for a, b, gain in ends[: len(pairs)]]
        rates = [Fraction(draw.randint(20, 100), 400 if discrete else 50) for _ in ends]
        self.moves = [(*end, float(rate)) for end, rate in zip(ends, rates, strict=True)]
        jumps = [
            {"when": f"s == {a}", "step": {"s": b - a, "X": gain}, "rate": str(rate), "name": "other" if n else "first"}
            for n, ((a, b, gain), rate) in enumerate(zip(ends, rates, strict=True))
        ]
        self.model = hopdrift.Model(
            variables=["s", "X"],
            start={"s": 0, "X": 0},
            jumps=jumps,
            clock="discrete" if discrete else "continuous",
            constraints=[f"0 <= s < {self.size}"],
        )
        self.s = np.arange(self.size)

    def matrix(self, z=0.0, counting=True):
        """The generator, or the matrix of a tick, tilted by the current or by its total alone."""
        matrix, income = np.zeros((self.size,) * 2, type(z)), -(self.s - 1) / 2
        for n, (a, b, gain, rate) in enumerate(self.moves):
            matrix[a, b] += rate * np.exp(z * counting * (gain + (n == 0)))
            matrix[a, a] -= rate
        if self.discrete:
            return np.exp(z * income)[:, None] * (matrix + np.eye(self.size))
        return matrix + np.diag(z * income)

    def after(self, matrix, t):
        return np.linalg.matrix_power(matrix, t) if self.discrete else expm(matrix * t)

    def growth(self, matrix):
        top = max(np.linalg.eigvals(matrix), key=np.real)
        return np.log(top) if self.discrete else top

    def scgf(self, z):
        return self.growth(self.matrix(z))

    def assert_gives(self, t, expected):
        for row, right in zip(hopdrift.solve(self.model, list(expected), t), expected.values(), strict=True):
            assert row.error_kind == "bound" and row.error < 1e-8, row
            assert row.value == pytest.approx(np.real(right), rel=1e-8, abs=1e-9), row


def derivative(function, order, radius=0.02):
    """At 0, by Cauchy's integral."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    return math.factorial(order) * np.mean([function(radius * u) / (radius * u) ** order for u in turns]).real


def production(fluxes):
    return sum(flux * math.log(flux / fluxes[b, a, -gain]) for (a, b, gain), flux in fluxes.items())


@pytest.fixture(params=range(8))
def net(request):
    return RandomNetwork(request.param, discrete=request.param % 2 == 1, reducible=request.param % 4 > 1)


def test_large_deviations(net):
    v = round(derivative(lambda z: net.scgf(z + 0.4), 1, 1e-4), 3)
    best = minimize_scalar(lambda z: net.scgf(z).real - z * v, bracket=(0, 1), tol=1e-13)
    expected = {f"scgf({CURRENT}, {z})": net.scgf(z) for z in (-2.0, 0.3, 1.5)}
    net.assert_gives(None, expected | {f"rate_function({CURRENT}, {v})": -best.fun})


def test_stationary_process(net):
    law = net.after(net.matrix(), LATE)[0]
    a, b = (values - law @ values for values in (net.s, net.s**2))
    later = net.after(net.matrix(), 2)
    expected = {"correlation(s, s^2, 2)": law * a @ later @ b, "correlation(s, s^2, -2)": law * b @ later @ a}
    fluxes = {}
    for source, target, gain, rate in (move for move in net.moves if law[move[0]] > 1e-12):
        fluxes[source, target, gain] = fluxes.get((source, target, gain), 0) + law[source] * rate
    expected["entropy_production()"] = production(fluxes)
    if net.size == 4:
        rates, vectors = np.linalg.eig(net.matrix())
        weights = (law * a @ vectors) * np.linalg.solve(vectors, a)
        shapes = (1 - rates**2) / (1 - 2 * rates * math.cos(0.7) + rates**2) if net.discrete else None
        expected["spectrum(s, 0.7)"] = weights @ (shapes if net.discrete else -2 * rates / (rates**2 + 0.49))
        expected |= {f"cumulant_rate({CURRENT}, {k})": derivative(net.scgf, k) for k in (1, 2, 3)}
    net.assert_gives("inf", expected)


@pytest.mark.parametrize("seed", range(4))
def test_uncertainty_relation(seed):
    model = RandomNetwork(seed, discrete=False, reducible=False).model
    (row,) = hopdrift.solve(model, "entropy_production()*diffusivity(X)/velocity(X)^2", "inf")
    assert row.value - row.error >= 1


def test_survival(net):
    alive = 4 if net.size == 8 else 3
    killed = net.matrix()[:alive, :alive]
    expected = {f"decay_rate(s >= {alive})": -net.growth(killed)}
    if net.size == 8:
        rates, vectors = np.linalg.eig(killed.T)
        law = vectors[:, rates.real.argmax()].real[1:]
        expected["mean(s^2 | 0 < s < 4)"] = law @ net.s[1:4] ** 2 / law.sum()
    else:
        law = net.after(net.matrix(), LATE)[0, 1:]
        expected["mean(s^2 | s > 0)"] = law @ net.s[1:] ** 2 / law.sum()
    net.assert_gives("inf", expected)


@pytest.mark.parametrize("discrete", [False, True])
def test_finite_times(discrete):
    net, t = RandomNetwork(9, discrete, reducible=False), 3 if discrete else 0.25

    def cumulant(order, t=t, ends=slice(None), counting=True):
        return derivative(lambda z: np.log(net.after(net.matrix(z, counting), t)[0, ends].sum()), order, 0.05)

    if discrete:
        slope = cumulant(2, t + 1) - cumulant(2)
    else:
        slope = np.dot([1, -8, 8, -1], [cumulant(2, t + step / 1000) for step in (-2, -1, 1, 2)]) * 1000 / 12
    expected = {f"var({CURRENT})": cumulant(2), f"cumulant({CURRENT}, 3)": cumulant(3)}
    expected[f"diffusivity({CURRENT})"] = slope / 2
    expected["cumulant(-total(s - 1)/2, 3 | s > 1)"] = cumulant(3, ends=slice(2, 4), counting=False)
    for row, right in zip(hopdrift.solve(net.model, list(expected), t), expected.values(), strict=True):
        assert row.error < 1e-7 and row.value == pytest.approx(right, abs=1e-8), row


def test_entropy_production_at_a_finite_time(net):
    law, fluxes = net.after(net.matrix(), 5)[0], {}
    for a, b, _, rate in net.moves:
        fluxes[a, b, 0] = fluxes.get((a, b, 0), 0) + law[a] * rate
    jumps = [{"when": f"s == {a}", "to": {"s": b}, "rate": str(rate)} for a, b, _, rate in net.moves]
    net.model = hopdrift.Model(variables=["s"], start={"s": 0}, jumps=jumps, clock=net.model.clock)
    net.assert_gives(5, {"entropy_production()": production(fluxes) if net.size == 4 else math.inf})


@pytest.mark.parametrize(("names", "side", "clock"), [("xyz", 15, "continuous"), ("xy", 9, "discrete")])
def test_large_chains(names, side, clock):
    """Independent walks in a box. In a tick only one moves, so each relaxes as if it were alone."""
    jumps = [{"step": {name: step}, "rate": rate} for name in names for step, rate in ((1, "1/5"), (-1, "1/4"))]
    walls, start = [f"0 <= {name} < {side}" for name in names], dict.fromkeys(names, 0)
    model = hopdrift.Model(variables=list(names), start=start, jumps=jumps, constraints=walls, clock=clock)
    one = np.eye(side, k=1) / 5 + np.eye(side, k=-1) / 4
    one -= np.diag(one.sum(axis=1))
    sites, law, whole = np.arange(side), 0.8 ** np.arange(side) / sum(0.8 ** np.arange(side)), " + ".join(names)
    later = expm(30 * one) if clock == "continuous" else np.linalg.matrix_power(np.eye(side) + one, 30)
    a = sites - law @ sites
    expected = {f"correlation({whole}, {whole}, 30)": law * a @ later @ a}
    if clock == "continuous":
        expected |= {f"scgf(total({whole}), {z})": max(np.linalg.eigvals(one + np.diag(z * sites))) for z in (0.01, -1)}
        expected[f"diffusivity(total({whole}))"] = law * a @ np.linalg.solve(np.outer(sites**0, law) - one, a)
    for row, right in zip(hopdrift.solve(model, list(expected), "inf"), expected.values(), strict=True):
        assert row.error_kind == "bound" and row.error < 1e-9 * abs(row.value), row
        assert abs(row.value - len(names) * right) < row.error + 1e-12 * abs(row.value), row
