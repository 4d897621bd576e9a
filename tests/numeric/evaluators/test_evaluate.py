from fractions import Fraction

import mpmath
import pytest

import hopdrift
from hopdrift._numeric.times import read_times


def test_the_reference_values_to_45_digits(reference, ratchet, precise):
    for case in reference("ratchet-continuum.json"):
        model = ratchet.with_values({name: case[name] for name in ratchet.parameters})
        for row in hopdrift.evaluate(model, list(case["values"]), case["t"], 50, case["origin_wall"]):
            assert abs(row.value / mpmath.mpf(case["values"][row.quantity]) - 1) < 1e-48


def test_one_reference_value_of_each_case(cli):
    # From ratchet-continuum.json.
    expected = {
        "none": "35.575444079993802117598821209373420855681898697702",
        "separable": "35.265355793423362453646135024890104625141056471340",
    }
    for origin, value in expected.items():
        run = cli("eval", "ratchet", "var(n_M)", "--t", 133, "--digits", 50, "--origin-wall", origin, "--json")
        assert run.json["rows"][0]["value"] == value


def test_the_half_shift_moves_the_stationary_gap_by_half_a_site():
    values = [
        hopdrift.evaluate("ratchet", "mean(n_M - n_F)", "inf", wall_shift=s).rows[0].value for s in ("written", "half")
    ]
    assert list(map(float, values)) == [10.5, 11]


def test_quantities_agree_with_each_other(ratchet, precise):
    model, step = ratchet.with_values({"p_M": "2/5"}), Fraction(1, 10**20)
    names = ["mean(n_M)", "var(n_M)", "velocity(n_M)", "diffusivity(n_M)", "moment(n_M, 2)", "std(n_M)", "mean(n_F)"]
    table = hopdrift.evaluate(
        model, [*names, "cov(n_F, n_M)", "mean(n_F*n_M)"], [9 - step, 9, 9 + step], 70, "separable"
    )
    mean, var, velocity, diffusivity, square, std, other, cov, product = (
        table.column(row.quantity) for row in table.rows[:9]
    )
    assert abs((mean[2] - mean[0]) * 10**20 / 2 - velocity[1]) < 1e-38
    assert abs((var[2] - var[0]) * 10**20 / 4 - diffusivity[1]) < 1e-38
    assert abs(square[1] - mean[1] ** 2 - std[1] ** 2) < 1e-65
    assert abs(product[1] - mean[1] * other[1] - cov[1]) < 1e-65


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("10,1,1/3", [10, 1, Fraction(1, 3)]),
        ("lin:0:1:3", [0, Fraction(1, 2), 1]),
        ("log:1:1e4:5", [1, 10, 100, 1000, 10000]),
        ("inf", [float("inf")]),
    ],
)
def test_times(text, times):
    assert [time.value for time in read_times(text)] == times


@pytest.mark.parametrize("text", ["-1", "1,000", "log:0:1:5", "lin:0:1", "lin:0:1:0", "", "soon"])
def test_bad_times(text):
    with pytest.raises(hopdrift.InputError, match="time"):
        read_times(text)


def test_a_wall_on_a_variable_outside_the_gap_is_kept():
    rates = {("x", 1): 2, ("x", -1): 1, ("y", 1): 1, ("y", -1): 1, ("z", 1): 1, ("z", -1): 2}
    jumps = [{"step": {name: step}, "rate": rate} for (name, step), rate in rates.items()]
    model = hopdrift.Model(
        variables=["x", "y", "z"], constraints=["y > x", "z >= 0"], start={"x": 0, "y": 1, "z": 0}, jumps=jumps
    )
    assert [float(row.value) for row in hopdrift.evaluate(model, ["mean(z)", "mean(y - x)"], "inf")] == [1.5, 2.5]
