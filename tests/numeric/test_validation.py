import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.theories.diffusion import half_line
from hopdrift._numeric.evaluators import evaluate


def test_the_mean_gap_converges_at_first_order(ratchet):
    validation = hopdrift.validate(ratchet.with_values({"w_F": "1/2"}), t=10)
    gap = next(series for series in validation.convergence if series.quantity == "mean(n_M - n_F)")
    assert gap.errors == pytest.approx([-0.157, -0.083, -0.043, -0.022], abs=5e-4)
    assert gap.order == pytest.approx(1, abs=0.05)
    assert validation.passed


@pytest.mark.parametrize("steps", [{1: 1, -1: 2}, {3: 1}, {2: "1/10", -3: 5}, {1: "1/10", -2: 1, -3: "1/10"}])
def test_right_formulas_pass_for_long_steps(steps):
    jumps = [{"step": {"n": step}, "rate": rate} for step, rate in steps.items()]
    assert hopdrift.validate(
        hopdrift.Model(variables=["n"], start={"n": 0}, constraints=["n >= 0"], jumps=jumps), t=1
    ).passed


@pytest.fixture
def misprint(monkeypatch):
    """The paper's <r^2>, whose term (D/mu)(r0 + mu t) erfc(r0+) lacks the factor exp(mu r0/D)."""
    right, start, v, d = half_line.moment, half_line.START, half_line.DRIFT, half_line.DIFFUSION
    term = -d / v * (start - v * half_line.TIME) * sp.erfc(half_line.BEHIND)

    def moment(order, reflected, drifting=True):
        return right(order, reflected, drifting) + (
            term * (1 - sp.exp(-v * start / d)) if order == 2 and reflected else 0
        )

    monkeypatch.setattr(half_line, "moment", moment)
    evaluate._evaluator.cache_clear()
    yield
    evaluate._evaluator.cache_clear()


def test_the_papers_misprint_fails(misprint, cli):
    printed = hopdrift.evaluate("ratchet", "moment(n_M - n_F, 2)", 133).rows[0].value
    assert float(printed) == pytest.approx(71.7715, abs=1e-4)
    run = cli("validate", "ratchet", "--t", 10, "--json")
    verdicts = {series["quantity"]: series["passed"] for series in run.json["convergence"]}
    assert run.status == 1
    assert not verdicts["moment(n_M - n_F, 2)"]
    assert verdicts["mean(n_M - n_F)"]
