"""Events and mixed starts, against dense matrices that are built by hand, and values worked out by hand."""

import json
import math
import random

import numpy as np
import pytest
from scipy.linalg import expm

import hopdrift
from hopdrift import InputError, NoAnswerError

POISSON = [{"for": "j = 0..inf", "state": {"n": "j"}, "weight": "exp(-3)*3^j/factorial(j)"}]


def process(**keys):
    jumps = [{"step": {"n": 1}, "rate": "a"}, {"step": {"n": -1}, "rate": "n"}]
    first = {} if "starts" in keys else {"start": {"n": 0}}
    return hopdrift.Model(**{"variables": ["n"], "parameters": {"a": 2, "T": 0.5}, "jumps": jumps, **first, **keys})


def assert_all_give(model, quantities, t, right, methods=("evaluate", "solve", "simulate")):
    for method in methods:
        for row, value in zip(getattr(hopdrift, method)(model, quantities, t), right, strict=True):
            allowed = float(row.error) * (4.5 if method == "simulate" else 1) + 1e-12
            assert abs(float(row.value) - value) <= allowed < 0.05 * abs(value) + 1, (method, row)


def test_a_poisson_number_that_dies():
    model = process(starts=POISSON, parameters={"a": 0})
    assert_all_give(model, ["mean(n)", "var(n)"], [0, 1], [3, 3, 3 / math.e, 3 / math.e])
    assert_all_give(model, ["prob(n == 0)"], 1, [math.exp(-3 / math.e)], ("solve", "simulate"))
    (law,) = hopdrift.distribution(model, 1)
    assert law.probabilities[1] == pytest.approx(3 / math.e * math.exp(-3 / math.e))


def test_timed_events_set_the_state_and_parameters():
    model = process(events=[{"at": "T", "to": {"n": 10, "a": "a + 3"}}, {"at": 1, "step": {"n": 3}}])
    kept = math.exp(-0.75)  # each of the ten, from T = 1/4
    mean, variance = 10 * kept + 5 * (1 - kept) + 3, 10 * kept * (1 - kept) + 5 * (1 - kept)
    assert_all_give(model.with_values({"T": 0.25}), ["mean(n)", "var(n)"], 1, [mean, variance])
    assert {row.error_kind for row in hopdrift.solve(model, "var(n)", [1, 2])} == {"bound"}


def test_on_the_discrete_clock_an_event_follows_its_tick():
    starts = [{"state": {"n": 1}, "weight": "1/4"}, {"state": {"n": 5}, "weight": "3/4"}]
    jumps, events = [{"step": {"n": 1}, "rate": "1/3"}], [{"at": 1, "to": {"n": "2*n"}}]
    model = process(clock="discrete", jumps=jumps, starts=starts, events=events)
    assert_all_give(model, ["mean(n)", "var(n)"], 2, [2 * (4 + 1 / 3) + 1 / 3, 4 * (3 + 2 / 9) + 2 / 9])


@pytest.mark.parametrize("seed", range(4))
def test_random_events_against_a_dense_matrix(seed):
    """Past `top` the count is reset and births change their rate. At 0 they get their first rate back."""
    rng = random.Random(seed)
    top, reset, slow, kick = rng.randint(3, 5), rng.randint(0, 2), rng.randint(1, 9) / 4, rng.randint(3, 7)
    events = [
        {"when": f"n > {top}", "to": {"n": reset, "a": slow}},
        {"when": "n == 0", "to": {"a": 6}},
        {"at": 0.5, "step": {"n": kick}},
    ]
    states = [(n, rate) for n in range(top + 1) for rate in (2, slow, 6)]

    def after(before, n, rate):
        if n > top:
            before, n, rate = n, reset, slow
        return states.index((n, 6 if n == 0 and before != 0 else rate))

    generator, kicked = np.zeros((2, len(states), len(states)))
    for place, (n, rate) in enumerate(states):
        kicked[place, after(n, n + kick, rate)] = 1
        for step, own in ((1, rate), (-1, n))[: 1 + (n > 0)]:
            generator[place, after(n, n + step, rate)] += own
            generator[place, place] -= own
    law = (expm(0.5 * generator) @ kicked @ expm(generator))[0]
    mean = law @ [n for n, _ in states]
    assert_all_give(process(events=events), ["mean(n)"], 1.5, [mean], ("solve", "simulate"))


def test_an_event_on_the_state_leaves_every_theory_at_hand():
    model = process(parameters={"a": 5}, events=[{"when": "n > 1", "to": {"n": 0}}])
    assert_all_give(model, ["mean(n)"], "inf", [5 / 11], ("evaluate", "solve"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"events": [{"when": "n > 2", "to": {"n": 0}}, {"when": "n < 1", "to": {"n": 3}}]}, "without end"),
        ({"events": [{"when": "n > t", "to": {"n": 0}}]}, "cannot hold t"),
        ({"events": [{"at": 1, "when": "n > 2", "to": {"n": 0}}]}, "either"),
        ({"events": [{"at": -1, "to": {"n": 0}}]}, "not negative"),
        ({"events": [{"at": 1, "to": {"a": "n"}}]}, "cannot hold n"),
        ({"events": [{"at": 1, "to": {"a": 1}}, {"when": "n > a", "to": {"n": 0}}]}, "cannot hold a"),
        ({"events": [{"at": 1, "delay": 1, "to": {"n": 0}}]}, "delay"),
        ({"starts": [{"state": {"n": 1}, "weight": "1/2"}]}, "sum is 1/2"),
        ({"starts": [{"state": {"n": 1}, "weight": 2}, {"state": {"n": 2}, "weight": -1}]}, "negative"),
        ({"starts": POISSON, "constraints": ["n >= 1"]}, "breaks the constraint"),
        ({"starts": POISSON, "start": {"n": 1}}, "either"),
    ],
)
def test_bad_events_and_starts(keys, cause):
    with pytest.raises(InputError, match=cause):
        process(**keys)


def test_nothing_takes_the_jumps_for_the_whole_process():
    model = process(events=[{"at": "T", "to": {"n": 10, "a": 1}}, {"at": 1, "to": {"n": 0}}])
    calls = [
        lambda: str(hopdrift.derive(model)),
        lambda: hopdrift.export(model, "mean(n)"),
        lambda: hopdrift.generator(model),
        lambda: hopdrift.validate(model),
        lambda: hopdrift.solve(model, "mean(n)", "inf"),
        lambda: hopdrift.solve(model, "passage(n > 12)", 3),
        lambda: hopdrift.solve(model, "mean(total(n))", 3),
        lambda: hopdrift.evaluate(model, "prob(n > 2)", 3),
    ]
    for call in calls:
        with pytest.raises(NoAnswerError, match="events that move its state"):
            call()
    with pytest.raises(InputError, match="an event sets a"):
        hopdrift.solve(model, "mean(a*n)", 1)
    with pytest.raises(InputError, match="order of the events"):
        model.with_values({"T": 2})


def test_a_file_with_events_is_swept_and_verified(cli, tmp_path):
    text = 'variables = ["n"]\nparameters = { T = 1 }\njumps = [{ step = { n = -1 }, rate = "n" }]\n'
    text += '[[events]]\nat = "T"\nstep = { n = 2 }\n[[starts]]\nstate = { n = 0 }\nweight = 1\n'
    (file := tmp_path / "m.toml").write_text(text)
    done = hopdrift.sweep(file, "mean(n)", t=2, vary={"T": [1, 3]}, out=tmp_path / "sweep.csv")
    assert [float(row.value) for row in done] == pytest.approx([2 / math.e, 0])
    assert json.loads(cli("solve", file, "mean(n)", "--t", 1, "--json").out)["start"] == {}
    assert hopdrift.verify([{"quantity": "mean(n)", "equals": "0"}], file, partial=True).claims[0].verdict != "proved"


BIRTHS = [{"name": "B", "step": {"n": 1}, "rate": "a"}]


@pytest.mark.parametrize(
    ("keys", "t", "mean"),
    [
        ({"events": [{"at": 1, "to": {"a": "2*a"}}, {"at": 2, "to": {"n": "a"}}]}, 2, 4),
        ({"events": [{"at": 1, "to": {"a": 7, "n": "a"}}]}, 1, 2),
        ({"events": [{"at": 1, "to": {"a": "d"}}], "define": {"d": "t"}}, 3, 4),
    ],
)
def test_an_event_reads_the_values_of_its_own_time(keys, t, mean):
    assert_all_give(process(jumps=BIRTHS, **keys), ["mean(n)"], t, [mean])


def test_no_state_between_events_is_seen_or_breaks_a_constraint():
    cascade = [{"when": "n == 1", "to": {"n": 9}}, {"when": "n > 8", "to": {"n": 3}}]
    jumps = [*BIRTHS, {"step": {"n": -1}, "rate": 1}]
    assert_all_give(
        process(jumps=jumps, events=cascade, constraints=["0 <= n <= 5"]), ["prob(n == 0)"], 1, [1], ["solve"]
    )
    both = process(parameters={"a": 0}, events=[{"at": 1, "to": {"n": 5}}, {"at": 1, "to": {"n": 0}}])
    assert_all_give(both, ["hit(n >= 5)"], 2, [0], ("solve", "simulate"))


def test_what_would_be_silently_wrong_is_refused():
    geometric = [{"for": "j = 0..inf", "state": {"n": "j"}, "weight": "(49/50)^j/50"}]
    tie = process(parameters={"a": 2, "T": 2}, events=[{"at": "T", "to": {"n": 10}}, {"at": 1, "to": {"n": 0}}])
    undone = process(jumps=BIRTHS, events=[{"when": "n == 2", "step": {"n": -1}}])
    for call, cause in [
        (lambda: process(starts=geometric, constraints=["n <= 100"]), "far starts"),
        (lambda: process(events=[{"at": 0, "step": {"n": -1}, "to": {"a": 5}}], constraints=["n >= 0"]), "may block"),
        (lambda: tie.with_values({"T": 1}), "order of the events"),
        (lambda: hopdrift.solve(undone, "mean(count(B))", 3), "undoes it"),
        (lambda: hopdrift.evaluate(process(events=[{"at": 1, "step": {"n": -5}}]), "var(n)", 2), "may be negative"),
        (lambda: hopdrift.evaluate(process(events=[{"at": 1, "to": {"n": "n/2"}}]), "mean(n)", 2), "no whole number"),
    ]:
        with pytest.raises(hopdrift.HopdriftError, match=cause):
            call()
