import numpy as np
import pytest

import hopdrift


@pytest.mark.parametrize(("method", "kind"), [("certified", "bound"), ("mpmath", "estimate"), ("numpy", "estimate")])
def test_each_method_says_what_its_error_is(cli, method, kind):
    (row,) = cli("eval", "ratchet", "var(n_M)", "--t", 133, "--method", method, "--json").json["rows"]
    assert abs(float(row["value"]) - 35.575444079993802) <= float(row["error"]) < 1e-10  # ratchet-continuum.json
    assert row["error_kind"] == kind


def test_float64_refuses_more_digits_than_it_has(cli):
    assert cli("eval", "ratchet", "var(n_M)", "--t", 1, "--method", "numpy", "--digits", 30).status == 3


def test_arrays_broadcast_in_the_numpy_moment():
    found = hopdrift.reflected_moment(2, np.array([[5.0], [7.0]]), [2, "3"], [0, "3/10"], [1, 0.5], method="numpy")
    assert found.diagonal() == pytest.approx([14, 33.1399154143374837], rel=1e-13)  # reflected-moments.json


@pytest.mark.parametrize("target", ["mpmath", "numpy"])
def test_both_exports_compute_the_quantity(target):
    module = {}
    exec(hopdrift.export("ratchet", "mean(n_M)", to=target), module)
    assert float(module["quantity"](133, p_F=0.9)) == pytest.approx(12.878780666954735, rel=1e-12)
