"""Sample paths against known laws and the integrator, and the calibration of their standard errors."""

import json
import math

import numpy as np
import pytest

import hopdrift
from hopdrift import InputError, NoAnswerError
from hopdrift._cli.main import main
from hopdrift._numeric.simulation import paths as driver

EVERY_KIND = [
    "mean(n_M)",
    "var(n_M)",
    "std(n_M - n_F)",
    "cov(n_F, n_M)",
    "moment(n_M, 3)",
    "velocity(n_M)",
    "diffusivity(n_M)",
    "prob(n_M - n_F == 1)",
    "hit(n_M >= 5 and n_F < 2 or n_F == 3)",
]


def chain(*jumps, start=0, **more):
    listed = [{"step": {"n": step}, "rate": rate, "when": list(when)} for step, rate, *when in jumps]
    return hopdrift.Model(variables=["n"], start={"n": start}, jumps=listed, **more)


def scores(estimates, truth):
    return np.array([(row.value - value) / row.error for row, value in zip(estimates, truth, strict=True)])


@pytest.mark.parametrize("clock", ["continuous", "discrete"])
def test_every_kind_is_unbiased_with_calibrated_errors(clock):
    model = hopdrift.load("ratchet", parameters={"w_F": "1/5"}, clock=clock)
    truth = [row.value for row in hopdrift.solve(model, EVERY_KIND, 12)]
    z = np.array([scores(hopdrift.simulate(model, EVERY_KIND, 12, 2000, seed), truth) for seed in range(100)])
    assert np.abs(z.mean(axis=0)).max() < 0.4
    assert np.abs(z.std(axis=0) - 1).max() < 0.25


def test_immigration_and_death_is_poisson():
    size = 10 * (1 - math.exp(-1))
    table = hopdrift.simulate(chain((1, "10"), (-1, "n")), ["mean(n)", "var(n)", "velocity(n)"], 1, 100_000)
    assert np.abs(scores(table, [size, size, 10 - size])).max() < 4


def test_first_passage_of_a_finite_queue():
    queue = chain((1, "3/2"), (-1, "3"), constraints=["0 <= n <= 3"])
    assert abs(scores(hopdrift.simulate(queue, "hit(n >= 3)", 7.5, 100_000), [0.64047808847408])[0]) < 4


@pytest.mark.parametrize(
    "rate", ["sqrt(n)", "n**2/(4 + n**2)", "min(n, 5/2)", "log(n + 1)*erfc(n/9)", "1 - exp(-n)", "abs(erf(n/2))", "n/3"]
)
def test_rates_of_every_form_agree_with_the_integrator(rate):
    model, wanted = chain((1, "2*(1 - n/10)"), (-1, rate)), ["mean(n)", "var(n)", "hit(n**2 > 10)"]
    truth = [row.value for row in hopdrift.solve(model, wanted, 3)]
    assert np.abs(scores(hopdrift.simulate(model, wanted, 3, 20_000), truth)).max() < 4


@pytest.mark.parametrize(
    ("guard", "end"),
    [("n/10 + 1/5 != 1/2", 3), ("2*n < 7", 4), ("sqrt(2*n) < sqrt(14)", 7), ("n**2 < 25 + 1e-30", 6), ("n < pi", 4)],
)
def test_guards_are_exact(guard, end):
    assert (hopdrift.sample_paths(chain((1, "1", guard)), 1000, 5) == end).all()


def test_paths_depend_on_the_seed_and_their_number_alone(monkeypatch):
    model = chain((1, "3"), (-1, "sqrt(n)"))
    first = hopdrift.sample_paths(model, [0, 5, 20], 40, 7)
    monkeypatch.setattr(driver, "_WORK_PER_CALL", 28)
    monkeypatch.setattr(driver, "_MEMO_SLOTS", 1)
    assert (hopdrift.sample_paths(model, [20, 1, 5, 20], 90, 7)[:40, [2, 3]] == first[:, 1:]).all()
    assert (hopdrift.sample_paths(model, [0, 5, 20], 40, 8) != first).any()
    assert hopdrift.simulate(model, ["mean(n)", "hit(n > 4)"], 20, 40, 7).rows[0].value == first[:, 2].mean()


def test_idle_ticks_are_skipped_and_certain_ones_are_not():
    assert abs(scores(hopdrift.simulate(chain((1, "1e-12"), clock="discrete"), "mean(n)", 10**13), [10])[0]) < 4
    assert hopdrift.sample_paths(chain((1, "1"), clock="discrete"), [3, 0, 1], 1).ravel().tolist() == [3, 0, 1]


def test_only_what_is_certain_has_no_error():
    wanted = ["prob(n > 0)", "hit(n == 1)", "mean(n)", "var(n)", "std(n)", "velocity(n**2)", "diffusivity(n**2)"]
    table = hopdrift.simulate(chain((1, "1e-9")), wanted, [1, 0], 1000)
    assert [row.error for row in table.rows[:4]] == [0.001] * 4
    assert all(row.error > 0 for row in table.rows[:7])
    assert all(row.error < 1e-20 for row in table.rows[7:])
    assert "all paths gave the same" in table.notes[1]


def test_a_first_passage_is_found_though_the_process_explodes_later():
    model = chain((1, "n**2"), start=1)
    truth = hopdrift.solve(model, "hit(n >= 20)", 2).rows[0].value
    assert abs(scores(hopdrift.simulate(model, "hit(n >= 20)", 2), [truth])[0]) < 4


def test_a_large_offset_keeps_the_variance():
    plain, shifted = hopdrift.simulate(chain((1, "1")), ["var(n)", "var(n + 1e30)"], 4, 500)
    assert shifted.value == pytest.approx(plain.value)


def test_fifty_variables():
    names = [f"x{i}" for i in range(50)]
    jumps = [{"step": {names[i]: -1, names[i + 1]: 1}, "rate": names[i]} for i in range(49)]
    model = hopdrift.Model(variables=names, start=dict.fromkeys(names, 0) | {"x0": 10}, jumps=jumps)
    assert abs(scores(hopdrift.simulate(model, "mean(x3)", 3, 4000), [45 * math.exp(-3)])[0]) < 4


@pytest.mark.parametrize(
    ("model", "quantity", "t", "error", "words"),
    [
        (chain((1, "1001/2 - n")), "mean(n)", 100, InputError, "is negative .* n = 501"),
        (chain((1, "n/500"), start=1, clock="discrete"), "mean(n)", 10**5, InputError, "more than 1.* n = 501"),
        (chain((1, "1")), "hit(1/(n - 3) > 5)", 50, InputError, "no value .* n = 3"),
        (chain((1, "1")), "mean(n)", "inf", InputError, "cannot reach t = inf"),
        (chain((1, "1"), clock="discrete"), "mean(n)", 1.5, InputError, "whole ticks"),
        (chain((1, "n**3"), start=1), "mean(n)", 100, NoAnswerError, "explode"),
        (chain((1, "1")), "mean(n)", 1e13, NoAnswerError, "pass the limit"),
    ],
)
def test_refusals(model, quantity, t, error, words):
    with pytest.raises(error, match=words):
        hopdrift.simulate(model, quantity, t, 10)


def test_the_command_prints_and_saves_the_same_paths(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["simulate", "ratchet", "--t", "50,5", "--paths", "1e3", "--seed", "3", *map(str, arguments)])
        assert stop.value.code == 0
        return capsys.readouterr().out

    found = json.loads(run("mean(n_M)", "--json", "--save", tmp_path / "paths.npz"))
    states = np.load(tmp_path / "paths.npz")["states"]
    assert (found["seed"], found["paths"], float(found["rows"][0]["value"])) == ("3", "1000", states[:, 0, 1].mean())
    assert f" {states[:, 0, 1].mean():.2f} " in run("mean(n_M)")
    run("--save", tmp_path / "paths.csv")
    assert (np.loadtxt(tmp_path / "paths.csv", delimiter=",", skiprows=1)[:, 2:] == states.reshape(-1, 2)).all()
