"""Exported functions at values where the answer has another form."""

import math

import pytest

import hopdrift


def exported(model, quantity, to):
    exec(hopdrift.export(model, quantity, to), scope := {})
    return scope["quantity"]


@pytest.mark.parametrize("to", ["mpmath", "numpy"])
def test_a_special_value_keeps_its_keyword(to):
    mean = exported(hopdrift.load("mm1", {"mu": 0}), "mean(n)", to)
    assert float(mean(3)) == pytest.approx(3)  # a Poisson count
    assert float(mean(3, lambda_=2, n_0=1)) == pytest.approx(7)
    served = float(hopdrift.evaluate("mm1", "mean(n)", 3).rows[0].value)
    assert float(mean(3, mu=2)) == pytest.approx(served, rel=1e-12)
    if to == "numpy":
        assert mean(3, mu=[0, 2]).tolist() == pytest.approx([3, served], rel=1e-12)


def test_a_process_that_does_not_settle_is_named_as_the_cause():
    with pytest.warns(RuntimeWarning, match="1 of 2 .*does not settle") as caught:
        unsettled, settled = exported("mm1", "lattice(mean(n))", "numpy")(1, mu=[0.5, 3])
    assert math.isnan(unsettled) and settled == pytest.approx(0.5) and len(caught) == 1
