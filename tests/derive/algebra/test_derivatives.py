"""The quick derivative against mpmath's finite differences, and against SymPy where no rule of its own applies."""

import random

import mpmath
import pytest
import sympy as sp

from hopdrift._derive.algebra import derivative

x, y = sp.symbols("x y", positive=True)
FUNCTIONS = [sp.exp, sp.erf, sp.erfc, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, lambda z: sp.log(1 + z**2)]


def random_expression(rng, depth):
    if not depth:
        return rng.choice([x, x, y, sp.Rational(rng.randint(1, 9), 7)])
    a, b = (random_expression(rng, depth - 1) for _ in range(2))
    shapes = [lambda: a - b, lambda: a * b * x, lambda: a / (2 + b**2), lambda: (1 + a**2) ** b]
    return rng.choice([*shapes, lambda: rng.choice(FUNCTIONS)(a), lambda: rng.choice(FUNCTIONS)(a / 3) + b])()


@pytest.mark.parametrize("seed", range(12))
def test_against_finite_differences(seed):
    expression = random_expression(random.Random(seed), 3)
    function, slope = (sp.lambdify([x, y], one, "mpmath") for one in (expression, derivative(expression, x)))
    with mpmath.workdps(30):
        point = mpmath.mpf(3) / 7, mpmath.mpf(5) / 4
        assert mpmath.almosteq(slope(*point), mpmath.diff(function, point, (1, 0)), 1e-20, 1e-20)


def test_unknown_functions_and_bound_names():
    p = sp.Function("p")
    assert derivative(y * p(x) ** 2 + p(x + 1), p(x)) == 2 * y * p(x)
    assert derivative(y * p(x), x) == y * sp.Derivative(p(x), x)
    assert derivative(x * sp.Integral(p(x), (x, 0, 1)), x) == sp.Integral(p(x), (x, 0, 1))
