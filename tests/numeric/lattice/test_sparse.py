"""Rates that depend on the state, against dense matrices at 40 digits and against closed forms."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from hopdrift._derive.algebra import symbol
from hopdrift._derive.errors import InputError
from hopdrift._derive.language import parse_expression
from hopdrift._derive.model import Model
from hopdrift._numeric.lattice.chain import Budget, Chain, Envelopes, Window, directory, second_core, window
from hopdrift._numeric.lattice.functions import StateFunction
from hopdrift._numeric.lattice.integrator import evolve
from hopdrift._numeric.lattice.sparse import advance, slices
from hopdrift._numeric.lattice.ticks import poisson_ticks

SIR = [({"S": -1, "I": 1}, "2*S*I/(S + I + R)"), ({"I": -1, "R": 1}, "I")]


def network(start, reactions, **keys):
    return Model(variables=list(start), start=start, jumps=[{"step": s, "rate": r} for s, r in reactions], **keys)


def random_model(seed, clock):
    """Up to 50 states, with repeated steps, guards and resets. Odd seeds conserve a sum."""
    rng = random.Random(seed)
    names = list("xyz")[: [1, 2, 2, 3][seed % 4]]
    most = [49, 40, 8, 8][seed % 4]
    rates = ["1/3", "X/4", "X^2/50", "X*Y/(1 + X + Y)", "exp(-X/9)", "1/(1 + X^1.5)", "X^3/900", "(1 + Y)/1000"]
    jumps = []
    for number in range(rng.randint(2, 6)):
        to, origin = rng.sample(names, 2) if len(names) > 1 else names * 2
        to, origin = (to, origin) if number else (names[0], names[-1])
        size = rng.choice([1, 1, -1, -1, 2, -3, 9]) if number else 1
        rate = rng.choice(rates).replace("X", origin).replace("Y", to) if number else f"1 + {origin}/5"
        jump = {"step": {to: size, origin: -size} if seed % 2 else {to: size}}
        if number and rng.random() < 0.2:
            jump = {"to": {to: origin, origin: to} if seed % 2 else {to: rng.choice(["0", f"floor({to}/2)"])}}
        if number and rng.random() < 0.3:
            jump["when"] = [f"mod({to}, 3) != 1"]
        jumps.append(jump | {"rate": f"({rate})/(7 + 7*({rate}))" if clock == "discrete" else rate})
    start = dict.fromkeys(names, 0) | {names[-1]: most if seed % 2 else 1}
    walls = [*(f"{name} >= 0" for name in names), f"{' + '.join(names)} <= {most}"]
    return Model(variables=names, start=start, constraints=walls, jumps=jumps, clock=clock)


@pytest.fixture
def tight_window(monkeypatch):
    """Makes a small chain grow, retire its states and tick in waves as a large one does."""
    for name in ("_LEAST_GROWTH", "_LEAST_GROWTH_OF_A_LINE", "_RAY"):
        monkeypatch.setattr(window, name, 2)
    monkeypatch.setattr(advance, "_SHORTEST_BLOCK", 3)
    monkeypatch.setattr(slices, "_TILE", 1)


@pytest.mark.usefixtures("tight_window")
@pytest.mark.parametrize("clock", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_against_dense_exponentials(solve, dense_laws, seed, clock):
    model, times = random_model(seed, clock), [1, 4, 5, 40] if clock == "continuous" else [1, 30, 31, 700]
    truths = dense_laws(model, times)
    for loss in (1e-2, 1e-6, 1e-25):
        for snapshot, truth in zip(
            evolve(Chain(model), list(map(Fraction, times)), loss, Budget()), truths, strict=True
        ):
            law = dict(zip(map(tuple, snapshot.states.tolist()), snapshot.probabilities.tolist(), strict=True))
            assert law.keys() <= truth.keys()
            # Given that the path was kept, no state is likelier than it is in all.
            most = (1 + 2 * mpmath.mpf(snapshot.rounding) + 1e-15) / (1 - mpmath.mpf(snapshot.lost))
            assert all(p <= most * truth[state] + 1e-40 for state, p in law.items())
            assert sum(p for state, p in truth.items() if state not in law) <= snapshot.lost + 1e-40
            assert snapshot.lost <= 1.1 * loss
    for row, truth in zip(solve(model, "mean(x^2 + 1)", times, 1e-4), truths, strict=True):
        assert abs(row.value - mpmath.fsum(p * (s[0] ** 2 + 1) for s, p in truth.items())) <= row.error
        assert row.error_kind == "bound"


def test_waves_and_two_cores_change_no_bit(monkeypatch):
    chain, laws, used = Chain(network({"S": 150, "I": 5, "R": 0}, SIR)), [], []
    monkeypatch.setattr(second_core, "usable_cores", lambda: [0, 1])
    monkeypatch.setattr(second_core.SecondCore, "learn", lambda _, shared, speed: used.append(shared))
    for threshold, depth, tile in ((-1, 16, 2), (math.inf, 16, 2), (math.inf, 1, 10**6)):
        monkeypatch.setattr(slices, "_SHARED_TERMS", threshold)
        monkeypatch.setattr(slices, "_DEPTH", depth)
        monkeypatch.setattr(slices, "_TILE", tile)
        (snapshot,) = evolve(chain, [Fraction(5)], 1e-12, Budget())
        laws.append(snapshot.probabilities.tolist())
    assert laws[0] == laws[1] == laws[2] and sum(used) > 5


def test_window_and_clock_follow_a_conversion(solve, assert_covers):
    """Each molecule turns from A to B to C by itself, so B is binomial."""
    model = network({"A": 600, "B": 0, "C": 0}, [({"A": -1, "B": 1}, "2*A"), ({"B": -1, "C": 1}, "B")])
    chance = 2 * (mpmath.exp(-3) - mpmath.exp(-6))
    table = solve(model, ["mean(B)", "var(B)"], 3, 1e-6)
    assert_covers(table, [600 * chance, 600 * chance * (1 - chance)], within=1e-6)
    assert int(table.details["states"]) < 18_000  # a tenth of those that can be reached
    assert float(table.details["lost mass"]) > 1e-16  # no more was spent than the tolerance asks


@pytest.mark.parametrize(
    ("start", "reactions", "largest"),
    [
        ({"S": 9990, "I": 10, "R": 0}, SIR, [9990, 10_000, 10_000]),
        ({"M": 7001, "D": 3}, [({"M": -2, "D": 1}, "M*(M - 1)"), ({"M": 2, "D": -1}, "D^2")], [7007, 3503]),
        ({"A": 9000, "B": 0}, [({"A": -1, "B": 3}, "A*(1 + B)"), ({"B": -1}, "B")], [9000, 27_000]),
        ({"A": 90, "B": 0}, [({"A": -1, "B": 2}, "A*(1 + B)"), ({"B": -1, "A": 1}, "B")], [math.inf, math.inf]),
    ],
)
def test_sums_that_no_jump_raises_bound_the_variables(start, reactions, largest):
    chain = Chain(network(start, reactions))
    envelopes = Envelopes(chain, Fraction(100))
    assert [envelopes.envelope(StateFunction(x, chain.variables)).tolist() for x in chain.variables] == [
        [size] for size in largest
    ]


def test_a_quotient_is_rounded_once_and_keeps_its_poles():
    x, y = sp.symbols("x y")
    states = np.array([[1, 2], [-7, 10], [0, 5], [3, -3], [0, 0], [10**9, 7]])
    for count in (5, 6):  # the last state is past exact floats
        values = StateFunction(x**2 * y / (3 * (x + y)), [x, y])(states[:count])
        exact = [a * a * b / (3 * (a + b)) if a + b else math.nan for a, b in states[:count].tolist()]
        assert np.array_equal(values, exact, equal_nan=True)


@pytest.mark.parametrize(
    "text",
    [
        "x*(1/10 + 3/(1 + y^2.1))",
        "x*exp(-y/9) - y*exp(-x/9)",  # cancels wholly on the diagonal
        "(sqrt(x) - sqrt(y))^3/(x - 7)",
        "x/3 + 1/(1/8 + y/(x - 20))^2",
        "x*exp((x - y)/3)/(1 + (x + y)^1.5)",
        "exp(40*x)*exp(-41*y)*(y - 3) + sin(x*y)*exp(-700*y)",  # past the range in which pairs of floats are safe
    ],
)
def test_rates_in_several_variables_are_rounded_once(text):
    x, y = symbol("x"), symbol("y")
    rate, states = parse_expression(text, {"x": x, "y": y}), np.indices((12, 12)).reshape(2, -1).T
    function = sp.lambdify([x, y], rate, "mpmath")

    def rounded(state):
        try:
            value = function(*map(mpmath.mpf, state))
        except ZeroDivisionError:
            return math.nan
        return float(value) or float(mpmath.sign(value)) * 5e-324

    with mpmath.workdps(60):
        right = list(map(rounded, states.tolist()))
    assert np.array_equal(StateFunction(rate, [x, y])(states), right, equal_nan=True)


@pytest.mark.parametrize("mean", [1e-3, 0.7, 30.5, 4000])
@pytest.mark.parametrize("allowed", [1e-2, 1e-12, 1e-200])
def test_the_poisson_tail_is_covered(mean, allowed):
    law = poisson_ticks(mean, allowed)
    with mpmath.workdps(30):
        cut = mpmath.gammainc(law.last + 1, 0, mean, regularized=True)
        cut += mpmath.gammainc(law.first, mean, regularized=True) if law.first else 0
    assert cut <= law.tail * (1 + 1e-9) <= 1.001 * allowed


def test_states_too_far_apart_for_one_machine_word():
    names, far = list("abcd"), 10**6
    found = Window(Chain(network(dict.fromkeys(names, 0), [({n: far}, f"{2 * far} - {n}") for n in names])))
    while len(found.frontier):
        found.grow(found.frontier, 10)
    assert len(set(map(tuple, found.states.tolist()))) == len(found) == 3**4


def test_a_table_and_a_search_find_the_same_window(monkeypatch):
    chain, found = Chain(network({"S": 60, "I": 2, "R": 0}, SIR)), []
    for slots in (0, math.inf):
        monkeypatch.setattr(directory, "_SMALL_TABLE", slots)
        monkeypatch.setattr(directory, "_SLOTS_PER_STATE", 0)
        whole = Window(chain)
        while len(whole.frontier):
            whole.widen()
        states, possible = whole.states, whole.rates.T[: len(whole)] > 0
        assert (states[whole.targets.T[: len(whole)]] == states[:, None] + chain.fixed_moves)[possible].all()
        found.append(sorted(states[whole.order].tolist()))
    assert found[0] == found[1] == [[s, i, 62 - s - i] for s in range(61) for i in range(63 - s)]


def test_a_fault_is_refused_only_where_the_mass_gets_to(solve, line, assert_covers, monkeypatch):
    monkeypatch.setattr(window, "_LEAST_GROWTH_OF_A_LINE", 4000)
    model = line((1, 1), (2, "min(0, 3000 - n)"))
    assert_covers(solve(model, "mean(n)", 2300), [2300], "estimate")
    with pytest.raises(InputError, match="negative"):
        solve(model, "mean(n)", 3000)
