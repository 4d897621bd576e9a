"""Random finite networks, against dense matrices that are built here from the jumps."""

import math
import random
from collections import defaultdict

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import hopdrift

A = "x + count(j0) - total(s^2)/4 + s"


class Network:
    """A ring with chords. Each jump has its reverse, and each moves the position x by its own step."""

    def __init__(self, seed, size, clock):
        rng, self.size, self.discrete = random.Random(seed), size, clock == "discrete"
        pairs = [(i, (i + 1) % size) for i in range(size)] + [rng.sample(range(size), 2) for _ in range(2)]
        self.edges = []
        for (i, j), step in zip(pairs, [1, *(rng.randint(-1, 2) for _ in pairs)], strict=False):
            self.edges += [(i, j, step, rng.randint(1, 9)), (j, i, -step, rng.randint(1, 9))]
        self.scale = 80 if self.discrete else 4
        self.clock, self.sites = clock, np.arange(size)

    def model(self, moves=True):
        jumps = [
            {"name": f"j{k}", "when": f"s == {i}", "step": {"s": j - i, "x": step * moves}, "rate": f"{r}/{self.scale}"}
            for k, (i, j, step, r) in enumerate(self.edges)
        ]
        return hopdrift.Model(variables=["s", "x"], start={"s": 0, "x": 0}, jumps=jumps, clock=self.clock)

    def tilted(self, z=0.0, counted=1, gathered=-0.25):
        """The generator, or a tick's matrix, for x + count(j0) - total(s^2)/4."""
        matrix = np.zeros((self.size, self.size), complex if isinstance(z, complex) else float)
        for k, (i, j, step, rate) in enumerate(self.edges):
            matrix[i, j] += rate / self.scale * np.exp(z * (step + counted * (k == 0)))
            matrix[i, i] -= rate / self.scale
        gains = z * gathered * self.sites**2
        return np.diag(np.exp(gains)) @ (np.eye(self.size) + matrix) if self.discrete else matrix + np.diag(gains)

    def flow(self, matrix, t):
        return np.linalg.matrix_power(matrix, t) if self.discrete else expm(matrix * t)

    def growth(self, matrix):
        top = max(np.linalg.eigvals(matrix), key=lambda root: root.real)
        return np.log(top) if self.discrete else top

    def entropy(self, law, moves=True):
        fluxes = defaultdict(float)
        for i, j, step, rate in self.edges:
            fluxes[i, j, step * moves] += law[i] * rate / self.scale
        return sum(flux * math.log(flux / fluxes[j, i, -step]) for (i, j, step), flux in fluxes.items())


def derivative(function, order, radius=0.05):
    """At 0, by Cauchy's integral."""
    points = radius * np.exp(2j * np.pi * np.arange(24) / 24)
    return (np.mean([function(complex(z)) / z**order for z in points]) * math.factorial(order)).real


def left_vector(matrix):
    roots, vectors = np.linalg.eig(matrix.T)
    vector = vectors[:, roots.real.argmax()].real
    return vector / vector.sum()


def check(model, expected, t="inf"):
    for row, right in zip(hopdrift.evaluate(model, list(expected), t), expected.values(), strict=True):
        assert float(row.value) == pytest.approx(right, rel=2e-7, abs=1e-9), row.quantity


CASES = [(1, 2, "continuous"), (2, 3, "discrete"), (3, 5, "continuous"), (4, 18, "continuous"), (5, 18, "discrete")]


@pytest.mark.parametrize("case", CASES)
def test_counting_statistics(case):
    net = Network(*case)
    gathered = "total(s^2)/4" if net.size < 10 else "0"

    def scgf(z):
        return net.growth(net.tilted(z, gathered=-0.25 * (net.size < 10)))

    a, radius = A.replace("total(s^2)/4", gathered), 0.05 if net.size < 10 else 0.01
    v = round(derivative(scgf, 1, radius) + 0.05, 2)
    best = minimize_scalar(lambda z: scgf(z).real - z * v, (-0.1, 0.1), tol=1e-12)
    expected = {f"scgf({a}, {z})": scgf(z).real for z in (-0.7, 0.3)} | {f"rate_function({a}, {v})": -best.fun}
    check(net.model(), expected | {f"cumulant({a}, {k})/t": derivative(scgf, k, radius) for k in (1, 2, 3)})


@pytest.mark.parametrize("case", CASES[:3])
def test_counts_and_totals_at_a_finite_time(case):
    net, t = Network(*case), 2

    def weights(z):
        return net.flow(net.tilted(z), t)[0] * np.exp(z * net.sites)

    def cumulant(order, kept=slice(None)):
        return derivative(lambda z: np.log(weights(z)[kept].sum()), order)

    expected = {f"mean({A})": cumulant(1), f"var({A})": cumulant(2), f"cumulant({A}, 3)": cumulant(3)}
    check(net.model(), expected | {f"var({A} | s > 0)": cumulant(2, slice(1, None))}, t)


@pytest.mark.parametrize("case", CASES)
def test_correlations_survival_and_entropy(case):
    net = Network(*case)
    matrix, s = net.tilted(), net.sites
    law, unit = left_vector(matrix), np.eye(net.size)
    weights, shift = law * (s - law @ s), np.exp(-0.7j) if net.discrete else 0.7j
    if net.discrete:
        spectrum = 2 * (weights @ np.linalg.solve(unit - shift * matrix, s)).real - weights @ s
    else:
        spectrum = 2 * (weights @ np.linalg.solve(shift * unit - matrix, s)).real
    expected = {
        "correlation(s, s^2, 2)": weights @ net.flow(matrix, 2) @ s**2,
        "correlation(s^2, s, -1)": weights @ net.flow(matrix, 1) @ s**2,
        "spectrum(s, 0.7)": spectrum,
        "decay_rate(s == 1)": -net.growth(np.delete(np.delete(matrix, 1, 0), 1, 1)).real,
        "mean(s | s > 0)": law @ s / (1 - law[0]),
        "entropy_production()": net.entropy(law),
    }
    check(net.model(), expected)
    early = net.entropy(net.flow(matrix, 20 if net.discrete else 2)[0], moves=False)
    check(net.model(moves=False), {"entropy_production()": early}, 20 if net.discrete else 2)


@pytest.mark.parametrize("case", CASES[1:])
def test_the_law_of_the_survivors(case):
    net = Network(*case)
    last = net.size - 1
    net.edges = [edge for edge in net.edges if edge[0] != last]
    law, s = left_vector(net.tilted()[:-1, :-1]), net.sites[:-1]
    expected = {f"var(s | s < {last})": law @ s**2 - (law @ s) ** 2, f"prob(s == 0 | s < {last})": law[0]}
    check(net.model(), expected | {"entropy_production()": 0, "scgf(x, 2)": net.growth(net.tilted(2.0, 0, 0)).real})


def test_the_uncertainty_relation():
    product = "entropy_production()*diffusivity(x)/velocity(x)^2"
    found = [
        hopdrift.evaluate(Network(seed, 2 + seed % 4, "continuous").model(), product, "inf").rows[0]
        for seed in range(12)
    ]
    assert 1 <= min(row.value for row in found) < 2
