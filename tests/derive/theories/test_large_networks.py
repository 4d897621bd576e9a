"""Linear noise and sample paths, past the size that formulas take."""

import pytest

import hopdrift
from hopdrift import NoAnswerError


def test_a_large_network_has_the_noise_of_its_parts():
    """Thirty copies of one network, whose linear noise comes from the symbolic equations."""

    def copies(count):
        jumps = []
        for a, b in ((f"A{i}", f"B{i}") for i in range(count)):
            steps = [({a: 1}, "20"), ({a: -2, b: 1}, f"{a}^2/10"), ({b: -1}, f"{b}*(1 + {a}/20)")]
            jumps += [{"step": step, "rate": rate} for step, rate in steps]
        names = [f"{letter}{i}" for i in range(count) for letter in "AB"]
        return hopdrift.Model(variables=names, start=dict.fromkeys(names, 4), jumps=jumps)

    asked, large = ["mean(B0)", "var(B0)", "cov(A0, A0 + 2*B0)"], copies(30)
    right = hopdrift.evaluate(copies(1), asked, [0.5, "inf"], theory="linear-noise")
    for row, other in zip(hopdrift.evaluate(large, asked, [0.5, "inf"]), right, strict=True):
        assert abs(row.value - other.value) <= row.error < 1e-5
    (row,) = hopdrift.simulate(large, "mean(B29)", 0.5, paths=400)
    assert abs(row.value - right.rows[0].value) < 0.3 + 4 * row.error
    with pytest.raises(NoAnswerError, match="limit of 50 for formulas"):
        hopdrift.export(large, "mean(A0)")


def test_the_limit_waits_for_the_slowest_mode():
    rates = {f"x{i}": "1" for i in range(50)} | {"fast": "10^4", "slow": "1/10^6"}
    jumps = [{"step": {x: s}, "rate": f"{k}*{f}"} for x, k in rates.items() for s, f in ((1, 5), (-1, x))]
    model = hopdrift.Model(variables=list(rates), start=dict.fromkeys(rates, 5), jumps=jumps)
    (row,) = hopdrift.evaluate(model, "var(fast + slow)", "inf")
    assert abs(row.value - 10) <= row.error < 1e-3
