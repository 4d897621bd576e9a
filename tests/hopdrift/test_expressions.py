"""Expressions in quantities, against laws that are known by other routes."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import hopdrift
from hopdrift import InputError, NoAnswerError


def _model(start, *jumps, **keys):
    steps = [{"step": step, "rate": rate} for step, rate in jumps]
    return hopdrift.Model(name="test", variables=list(start), start=start, jumps=steps, **keys)


# Its law is Poisson, with the mean 5(1 - exp(-t)).
POISSON = _model({"n": 0}, ({"n": 1}, "k"), ({"n": -1}, "n"), parameters={"k": 5})
TELEGRAPH = _model(
    {"g": 0, "m": 0}, ({"g": 1}, "1 - g"), ({"g": -1}, "2*g"), ({"m": 1}, "k*g"), ({"m": -1}, "m"), parameters={"k": 30}
)
RANDOMNESS = "2*diffusivity(n)/velocity(n)"
# The two-state motor, by Fisher and Kolomeisky's formula (u0 u1 + w0 w1 - 2 V^2)/(u0 u1 - w0 w1), with V = 11/13.
MOTOR_RANDOMNESS = (Fraction(13, 2) - 2 * Fraction(11, 13) ** 2) / Fraction(11, 2)


def _holds(row, true, relative):
    with mpmath.workdps(150):
        true = mpmath.mpf(true.numerator) / true.denominator if isinstance(true, Fraction | int) else true
        return abs(row.value - true) <= row.error <= relative * abs(true)


@pytest.mark.parametrize(
    ("model", "text", "t", "true"),
    [
        ("motor", RANDOMNESS, "inf", MOTOR_RANDOMNESS),
        ("motor", "var(n)/mean(n)", "inf", MOTOR_RANDOMNESS),
        ("motor", "std(n)^2/t", "inf", MOTOR_RANDOMNESS * Fraction(11, 13)),
        ("motor", "mean(n)/t", 0, Fraction(-1, 2)),
        ("motor", "1/lattice(var(n))", 1, 0),
        ("birth-death", "var(X)/mean(X)", "inf", 21),  # (lambda + mu)/(mu - lambda), though both parts vanish
        ("mm1", "lattice(var(n))/lattice(mean(n))", 3, 2),
        (TELEGRAPH, "var(m)/mean(m)", "inf", 6),  # 1 + k koff/((kon + koff)(kon + koff + d))
        (POISSON, "var(n) - mean(n)", 1, 0),
        (POISSON, "(var(n) + k/10^90 - mean(n))*10^90", 1, 5),
        (POISSON, "(mean(n) - k)*exp(t)", "inf", -5),
    ],
)
def test_eval_proves_values_and_limits(model, text, t, true):
    (row,) = hopdrift.evaluate(model, text, t, digits=30)
    assert _holds(row, true, 1e-30)
    assert (row.quantity, row.theory, row.error_kind) == (text, "exact", "bound")


def test_a_limit_may_diverge():
    assert hopdrift.evaluate("motor", "1 - var(n)/velocity(n)", "inf").rows[0].value == -math.inf


def test_the_least_exact_part_names_the_theory():
    (row,) = hopdrift.evaluate("mm1", "mean(n)/lattice(mean(n))", 2)
    assert row.theory == "diffusion"
    assert float(row.value) == pytest.approx(float(hopdrift.evaluate("mm1", "mean(n)", 2).rows[0].value))


def test_parts_without_a_formula_agree_with_the_integrator():
    rates = enumerate([1, 2, 3, 5, 7])
    jumps = [{"step": {"n": 1}, "rate": str(rate), "when": f"s == {s}"} for s, rate in rates]
    for s, jump in enumerate(jumps):
        jump["step"]["s"] = 1 if s < 4 else -4
    ring = hopdrift.Model(
        name="ring", variables=["n", "s"], start={"n": 0, "s": 0}, jumps=jumps, constraints=["0 <= s <= 4"]
    )
    (proved,), (solved,) = (run(ring, "var(n)/mean(n)", 2) for run in (hopdrift.evaluate, hopdrift.solve))
    assert _holds(solved, proved.value, 1e-8)


@pytest.mark.parametrize(("accuracy", "relative"), [({}, 1e-5), ({"tol": 1e-7}, 1e-7), ({"digits": 20}, 1e-20)])
def test_solve_bounds_the_whole_through_cancellation(accuracy, relative):
    shift = 10**30 if "digits" in accuracy else 1000
    table = hopdrift.solve(POISSON, [f"var(n) - mean(n) + t/{shift}", "mean(n)"], [2, 1], **accuracy)
    assert [row.t for row in table] == [2, 2, 1, 1]
    assert _holds(table.rows[0], Fraction(2, shift), relative)
    assert _holds(table.rows[2], Fraction(1, shift), relative)
    assert table.rows[0].error > 0


def test_solve_at_infinity():
    fano, slope = hopdrift.solve("mm1", ["var(n)/mean(n)", "mean(n)/t"], "inf", digits=25)
    assert _holds(fano, 2, 1e-25)
    assert slope.value == 0


@pytest.mark.parametrize("run", [hopdrift.evaluate, hopdrift.solve, hopdrift.simulate])
def test_a_zero_divisor_costs_only_its_own_row(run):
    table = run(POISSON, [" 1/(var(n) - mean(n))", "mean(n) / k"], 1, partial=True)
    assert [row.quantity for row in table] == ["mean(n) / k"]
    (refusal,) = table.refused
    assert refusal.quantity.strip() == "1/(var(n) - mean(n))"
    assert "cannot be told from zero" in refusal.reason


def test_a_zero_has_no_relative_accuracy():
    with pytest.raises(NoAnswerError, match="misses the tolerance"):
        hopdrift.solve(POISSON, "var(n) - mean(n)", 1, tol=1e-6)


def test_simulate_carries_the_correlations():
    texts = ["var(n)/mean(n)", "mean(n + 1) - mean(n)", "prob(n > 2) + prob(n <= 2)"]
    fano, *sure = hopdrift.simulate(POISSON, texts, 1, paths=20_000)
    assert fano.error == pytest.approx(math.sqrt(2 / 20_000), rel=0.05)  # the index of dispersion is chi-squared
    assert abs(fano.value - 1) < 4 * fano.error
    assert all(abs(row.value - 1) <= row.error < 1e-12 for row in sure)


def test_formulas_and_exported_functions():
    text, true = "mean(n)^2/(k*var(n)) + t", 3 - math.exp(-2)
    formula = hopdrift.derive(POISSON).formula(text)
    point = {name: {"t": 2, "k": 7}.get(name.name, 0) for name in formula.free_symbols}
    assert float(sp.N(formula.subs(point))) == pytest.approx(true)
    assert hopdrift.numpy_function(POISSON, text)(2, k=[1, 7]) == pytest.approx(np.full(2, true))
    for target in ("mpmath", "numpy"):
        exec(hopdrift.export(POISSON, text, target), scope := {})
        assert float(scope["quantity"](2, k=7)) == pytest.approx(true)


def test_sweep():
    rows = hopdrift.sweep(TELEGRAPH, "var(m)/mean(m)", t="inf", vary={"k": [6, 30]}, jobs=1).rows
    assert [float(row.value) for row in rows] == pytest.approx([2, 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n/mean(n)", "'n' is not a quantity"),
        ("2*meen(n)", "Did you mean 'mean'"),
        ("var(n)/meen(n)", "Did you mean 'mean'"),
        ("mean(n)/kk", "unknown name 'kk'"),
        ("mean(n - mean(n))", "inside another"),
        ("lattice(var(n)/mean(n))", "lattice takes one quantity"),
        ("2*lattice(mean(n))", "goes with `eval`"),
        ("mean(n) var(n)", "operator is missing"),
    ],
)
def test_bad_input(text, message):
    with pytest.raises(InputError, match=message):
        hopdrift.solve(POISSON, text, 1)


def test_defined_names_work_inside_and_outside():
    model = _model({"n": 0}, ({"n": 1}, "k"), ({"n": -1}, "n"), parameters={"k": 5}, define={"c": "2*k", "y": "3*n"})
    assert _holds(hopdrift.evaluate(model, "c*var(y)/mean(y)", 1).rows[0], 30, 1e-15)
    with pytest.raises(InputError, match="not a quantity"):
        hopdrift.evaluate(model, "y/mean(y)", 1)


@pytest.mark.parametrize("text", ["floor(mean(n))", "mod(t, 2)*mean(n)", "factorial(mean(n))", "binomial(3, var(n))"])
def test_no_error_passes_through_functions_of_whole_numbers(text):
    with pytest.raises(InputError, match="no error can be carried"):
        hopdrift.evaluate(POISSON, text, 1)
