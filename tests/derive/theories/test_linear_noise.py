import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov

import hopdrift
from hopdrift._derive.model import Setting, Walls
from hopdrift._derive.theories.derivation import derive_topics
from hopdrift._derive.theories.linear_noise import network, theory
from hopdrift._numeric.evaluators import evaluate


def reactions(start, *jumps, size=None, **parameters):
    listed = [{"step": step, "rate": rate} for step, rate in jumps]
    return hopdrift.Model(variables=list(start), start=start, jumps=listed, parameters=parameters, size=size)


def noise(model, quantity, t):
    (row,) = hopdrift.evaluate(model, quantity, t, theory="linear-noise")
    assert row.theory == "linear-noise"
    return row


def told(model):
    return {
        statement.key: statement.sides[-1]
        for topic in derive_topics(model, 2, Walls())
        for step in topic.steps
        for statement in step.statements
    }


PAIRS = reactions({"A": 0}, ({"A": 1}, "k*V"), ({"A": -2}, "c*A*(A - 1)/V"), size="V", k=2, c=1, V=40)
BRUSSELATOR = reactions(
    {"X": 90, "Y": 120},
    ({"X": 1}, "V"),
    ({"X": -1}, "X"),
    ({"X": -1, "Y": 1}, "b*X"),
    ({"X": 1, "Y": -1}, "X*(X - 1)*Y/V^2"),
    size="V",
    b=1,
    V=100,
)
SCHLOEGL = reactions({"X": 250}, ({"X": 1}, "0.015*X*(X-1) + 200"), ({"X": -1}, "X*(X-1)*(X-2)/60000 + 3.5*X"))


def verdicts(tmp_path, model, *claims):
    path = tmp_path / "claims.toml"
    path.write_text("".join(f'[[claims]]\nid = "c{i}"\nlimit = {{ t = "inf" }}\n{c}\n' for i, c in enumerate(claims)))
    return list(hopdrift.verify(path, model))


def test_the_endemic_state_is_proved_only_where_the_start_flows_to_it(tmp_path):
    above = 'assume = ["beta > gamma", "I_0 > 0"]'
    found = verdicts(
        tmp_path,
        "sis",
        f'quantity = "mean(I)"\nequals = "N*(1 - gamma/beta)"\n{above}',
        f'quantity = "var(I)"\nequals = "N*gamma/beta"\n{above}',
        f'quantity = "var(I)"\nequals = "N*(1 - gamma/beta)"\n{above}',
        'quantity = "var(I)"\nequals = "N*gamma/beta"\nassume = ["I_0 > 0"]',
        'quantity = "var(I)"\nequals = "N*gamma/beta"\nassume = ["beta > gamma"]',
    )
    assert [one.verdict for one in found] == ["proved", "proved", "refuted", "refuted", "refuted"]
    assert {one.theory for one in found} == {"linear-noise"}
    assert found[0].on_lattice == "refuted"


def test_a_proof_with_several_variables_says_what_it_takes_for_granted(tmp_path):
    (found,) = verdicts(
        tmp_path,
        BRUSSELATOR,
        'quantity = "var(X)"\nequals = "V*(2 + b)/(2 - b)"\nassume = ["b < 2"]\ntheory = "linear-noise"',
    )
    assert found.verdict == "proved"
    assert "not proved that every start" in found.notes[0]


@pytest.mark.parametrize("start", [3, 45])
def test_the_closed_transient_matches_a_quadrature(start):
    def mean(t):
        return 25 / (1 + (25 / start - 1) * math.exp(-t))

    def drift(t):
        return mean(t) * (1 - mean(t) / 25)

    variance = drift(2) ** 2 * quad(lambda t: mean(t) * (3 - mean(t) / 25) / drift(t) ** 2, 0, 2, epsrel=1e-12)[0]
    row = noise(hopdrift.load("sis", start={"I": start}), "var(I)", 2)
    assert row.error_kind == "bound"
    assert row.value == pytest.approx(variance, 1e-11)


def test_the_integrated_equations_are_within_their_estimate(monkeypatch):
    quantities, times = ["mean(A)", "var(A)/mean(A)", "diffusivity(A)", "prob(A < 30)"], ["1/2", 2]
    closed = hopdrift.evaluate(PAIRS, quantities, times)

    def refuse(_):
        raise theory.NoFormulaError("none")

    monkeypatch.setattr(theory, "transient", refuse)
    evaluate._evaluator.cache_clear()
    for right, row in zip(
        closed, hopdrift.evaluate(PAIRS.with_values({"k": "2 + 1e-30"}), quantities, times), strict=True
    ):
        assert (right.error_kind, row.error_kind) == ("bound", "estimate")
        assert abs(row.value - right.value) <= row.error < 1e-5 * abs(right.value)


def test_the_stationary_covariance_solves_lyapunovs_equation():
    right = solve_continuous_lyapunov(np.array([[0.0, 1], [-1, -1]]), -100 * np.array([[4.0, -2], [-2, 2]]))
    for quantity, value in {"var(X)": right[0, 0], "cov(X, Y)": right[0, 1], "var(Y)": right[1, 1]}.items():
        assert noise(BRUSSELATOR, quantity, "inf").value == pytest.approx(value, 1e-12)
        assert noise(BRUSSELATOR, quantity, 80).value == pytest.approx(value, 1e-9)


def test_the_correction_to_the_mean_is_what_the_lattice_adds():
    corrected = told(PAIRS)["fixed-point-corrected-A"]
    for size in (40, 160):
        model = PAIRS.with_values({"V": size})
        leading, shift = (float(part.xreplace(model.values)) for part in corrected.args)
        (exact,) = hopdrift.solve(model, "mean(A)", "inf")
        assert shift == 1 / 8
        assert abs(exact.value - leading - shift) < 0.2 / size


def test_the_spectrum_integrates_to_the_variance():
    top, bottom = told(BRUSSELATOR)["fixed-point-spectrum-X"].args
    plain = (top / bottom).replace(lambda e: type(e).__name__ == "Terms", lambda e: sp.Add(*e.args))
    plain = plain.replace(lambda e: type(e).__name__ == "Factors", lambda e: sp.Mul(*e.args)).xreplace(
        BRUSSELATOR.values
    )
    assert quad(sp.lambdify(list(plain.free_symbols), plain), 0, math.inf)[0] / math.pi == pytest.approx(300)


def test_a_conservation_law_is_removed_and_keeps_no_noise():
    assert network.Network(Setting(hopdrift.load("dimerisation"))).x == (hopdrift.load("dimerisation").state[0],)
    assert noise("dimerisation", "var(P + 2*P2)", 3).value == 0


@pytest.mark.parametrize(("start", "end"), [(240, 84.79), (255, 569.86)])
def test_of_several_stable_states_it_takes_the_one_that_the_start_flows_to(start, end):
    table = hopdrift.evaluate(SCHLOEGL.with_values(start={"X": start}), "mean(X)", "inf", theory="linear-noise")
    assert table.rows[0].value == pytest.approx(end, abs=0.01)
    assert any("several stable fixed points" in note for note in table.notes)


def test_extinction_is_named_and_the_exact_answer_comes_first():
    assert any("dies out at I = 0" in note for note in hopdrift.evaluate("sis", "mean(I)", 1).notes)
    (row,) = hopdrift.evaluate("sis", "mean(I)", "inf")
    assert (row.theory, row.value) == ("exact", 0)


@pytest.mark.parametrize(
    ("model", "t", "cause"),
    [
        (BRUSSELATOR.with_values({"b": 3}), "inf", "no stable fixed point"),
        (reactions({"X": 5}, ({"X": 1}, "X^2")), 1, "without bound|blow up"),
        (reactions({"X": 5}, ({"X": -1}, "X^2"), size="V", V=3), 1, "not V times a function"),
        (
            hopdrift.Model(
                variables=["X"], start={"X": 1}, constraints=["X <= 9"], jumps=[{"step": {"X": 1}, "rate": "sqrt(X)"}]
            ),
            9,
            "meet the wall",
        ),
    ],
)
def test_what_linear_noise_cannot_follow_is_refused(model, t, cause, monkeypatch):
    monkeypatch.setattr("hopdrift._derive.theories.linear_noise.flow._MOST_CALLS", 20_000)
    with pytest.raises(hopdrift.NoAnswerError, match=cause):
        noise(model, "var(X)", t)


def test_the_size_must_be_a_parameter():
    with pytest.raises(hopdrift.InputError, match=r"size.*unknown parameter"):
        reactions({"X": 5}, ({"X": -1}, "X"), size="V")


def test_validation_measures_the_first_order_and_fails_a_wrong_noise(monkeypatch):
    found = hopdrift.validate("sis")
    assert (found.theory, found.is_limit, found.passed) == ("linear-noise", True, True)
    assert [series.order for series in found.convergence] == [pytest.approx(1, 0.01), pytest.approx(1, 0.15)]
    monkeypatch.setattr(network.Network, "noise", property(lambda own: sp.Matrix([own.jump_moment(0, 0) * 102 / 100])))
    assert not hopdrift.validate(hopdrift.load("sis", {"N": 52})).passed


def test_bursts_enter_the_noise_by_their_second_moment():
    burst = {"for": "j = 1..inf", "step": {"A": "j"}, "rate": "V/2^j"}
    jumps = [burst, {"step": {"A": -1}, "rate": "A^2/V"}]
    model = hopdrift.Model(variables=["A"], start={"A": 0}, parameters={"V": 200}, size="V", jumps=jumps)
    for quantity in ("mean(A)", "var(A)"):
        (exact,) = hopdrift.solve(model, quantity, 3)
        assert noise(model, quantity, 3).value == pytest.approx(exact.value, 0.01)


def test_a_mutant_that_is_mostly_lost_gets_a_warning():
    assert any("can die out at n = 0" in note for note in hopdrift.evaluate("moran", "mean(n)", 10).notes)
