from pathlib import Path

import pytest
import sympy as sp

import hopdrift
from hopdrift._derive.claims import read_claims
from hopdrift._derive.claims.decide import decide
from hopdrift._derive.language import parse_expression

QUEUE = hopdrift.Model(
    variables=["n"],
    parameters={"lambda": 1, "mu": 2},
    start={"n": 0},
    constraints=["n >= 0"],
    jumps=[{"step": {"n": 1}, "rate": "lambda"}, {"step": {"n": -1}, "rate": "mu"}],
)
QUEUE_NAMES = {
    "v": "lambda - mu",
    "D": "(lambda + mu)/2",
    "z": "(n_0 + v*t)/sqrt(4*D*t)",
    "y": "(n_0 - v*t)/sqrt(4*D*t)",
}


def verdict(model="ratchet", **claim):
    model = hopdrift.load(model) if isinstance(model, str) else model
    *_, last = decide(read_claims({"claims": [claim]}, Path(), model)[0])
    return last


@pytest.mark.parametrize(
    "spelling",
    [
        "(n_0 + v*t)*erfc(-z)/2 + sqrt(D*t/pi)*exp(-z^2) + D/(2*v)*(exp(-v*n_0/D)*erfc(y) - erfc(z))",
        "(n_0 + v*t)*(1 + erf(z))/2 + sqrt(D)*sqrt(t/pi)/exp(z*z) + D/v/2*((1 - erf(y))/exp(v*n_0/D) - 1 + erf(z))",
        "n_0 + v*t - (n_0 + v*t + D/v)*erfc(z)/2 + exp(-v*n_0/D)*(D*t/sqrt(pi*D*t)/exp(y^2) + D/v - D*erfc(-y)/2/v)",
    ],
)
def test_equivalent_spellings_are_proved(spelling):
    assert verdict(QUEUE, quantity="mean(n)", equals=spelling, define=QUEUE_NAMES).verdict == "proved"


@pytest.mark.parametrize(
    "wrong",
    [
        "w_F/2 + 1e-40",
        "w_F/2*(1 + 1e-3000)",
        "w_F/2 + (w_F - 1/20)*(p_F - 1)*(p_M - 1/2)",
        "w_F/2*abs(2*p_F - 1)/(2*p_F - 1)",
        "w_F/2 + max(0, w_F - 0.999)",
        "w_F/2 + max(0, t - 1e8)",
        "w_F/2 + exp(-1000/w_F)",
    ],
)
def test_small_and_hidden_errors_are_found_at_an_allowed_point(wrong, ratchet):
    found = verdict(quantity="diffusion(n_F, n_F)", equals=wrong)
    point = {ratchet.symbol(name): value for name, value in found.counterexample.point}
    assert found.verdict == "refuted"
    assert found.right == ratchet.symbol("w_F") / 2
    assert all(0 <= point[name] <= 1 for name in ratchet.values)
    assert (parse_expression(wrong, {name.name: name for name in point}) - found.right).subs(point) != 0


def test_the_other_clock_is_named():
    assert verdict(quantity="diffusion(n_M, n_M)", equals="2*p_M*(1 - p_M)").holds_on == "discrete"
    assert verdict(quantity="diffusion(n_M, n_M)", equals="p_M").holds_on is None


def test_given_fixes_only_what_it_names():
    claim = {"quantity": "drift(n_M - n_F)", "equals": "-w_F"}
    assert verdict(**claim, given={"p_M": "1/2"}).verdict == "refuted"
    assert verdict(**claim, given={"p_M": "1/2", "p_F": 1}).verdict == "proved"


def test_zero_drift_takes_its_own_branch():
    assert verdict(QUEUE, quantity="moment(n, 2)", equals="n_0^2 + 2*mu*t", given={"lambda": "mu"}).verdict == "proved"


def test_a_limit_needs_its_condition():
    claim = {"quantity": "mean(n)", "limit": {"t": "inf"}, "equals": "(lambda + mu)/(2*(mu - lambda))"}
    assert verdict(QUEUE, **claim).verdict == "refuted"
    assert verdict(QUEUE, **claim, assume=["mu > lambda"]).verdict == "proved"
    assert verdict(QUEUE, **claim | {"equals": "inf"}, assume=["mu < lambda"]).verdict == "proved"


def test_a_limit_that_jumps_on_a_wall_or_a_line_is_not_proved():
    early = verdict(QUEUE, quantity="velocity(n)", limit={"t": 0}, equals="lambda - mu")
    assert (early.verdict, dict(early.counterexample.point)["n_0"]) == ("refuted", 0)
    assert verdict(quantity="(3*p_M - 1)^2*t", limit={"t": "inf"}, equals="inf").verdict != "proved"


def test_a_standard_deviation():
    walk = hopdrift.Model(variables=["n"], parameters={"k": 1}, start={"n": 0}, jumps=[{"step": {"n": 2}, "rate": "k"}])
    assert verdict(walk, quantity="std(n)", equals="2*sqrt(k)*sqrt(t)").verdict == "proved"
    assert verdict(walk, quantity="std(n)", equals="-2*sqrt(k*t)").verdict == "refuted"


@pytest.mark.parametrize(
    ("check", "expected"),
    [("equation", "proved"), ("start", "refuted"), ("wall", "refuted"), ("normalised", "refuted")],
)
def test_each_property_of_a_density_stands_alone(check, expected):
    free = "exp(-(u + n_0 - v*t)^2/(4*D*t))/sqrt(4*pi*D*t)"
    assert verdict(QUEUE, density="n", variable="u", equals=free, check=check, define=QUEUE_NAMES).verdict == expected


def test_a_master_line_must_hold_in_every_case_that_it_covers():
    claim = {"master": "P(n)", "equals": "lambda*P(n - 1) + mu*P(n + 1) - (lambda + mu)*P(n)"}
    assert verdict(QUEUE, **claim, assume=["n >= 1"]).verdict == "proved"
    found = verdict(QUEUE, **claim)
    assert (found.verdict, dict(found.counterexample.point)["n"]) == ("refuted", 0)
    assert found.difference == -QUEUE.symbol("mu") * sp.Symbol("P(0)")


def test_a_derivative_in_a_parameter_is_taken_before_the_point_is_put_in():
    assert verdict(quantity="diff(drift(n_F), p_F)", equals="2*w_F").verdict == "proved"
    assert verdict(quantity="diff(drift(n_F), p_F)", equals="0").verdict == "refuted"


@pytest.mark.parametrize(
    ("claim", "reason"),
    [
        ({"quantity": "hit(n_M > 5)", "equals": "1"}, "no closed form"),
        ({"quantity": "w_F", "equals": "0", "assume": ["w_F > 2"]}, "no point"),
        ({"quantity": "sqrt(w_F - 2)", "equals": "sqrt(w_F - 2)"}, "negative|no real"),
        (
            {"quantity": "sqrt(3 + 2*sqrt(2))", "equals": "1 + sqrt(2)*w_F/w_F + max(0, 1e-9 - abs(w_F - 0.123457))"},
            "reduce",
        ),
    ],
)
def test_undecided_gives_the_reason(claim, reason):
    found = verdict(**claim)
    assert found.verdict == "undecided"
    assert any(part in found.reason for part in reason.split("|"))


def test_the_time_limit_stops_one_claim_and_not_the_next():
    slow = {
        "id": "slow",
        "quantity": "moment(n_M, 60)",
        "equals": "moment(n_M, 60)*(erf(t) + erfc(t))",
        "time_limit": 0.3,
    }
    found = hopdrift.verify([slow, {"id": "next", "quantity": "drift(n_M)", "equals": "2*p_M - 1"}], "ratchet")
    assert (found["slow"].verdict, found["next"].verdict) == ("undecided", "proved")
    assert "time limit" in found["slow"].reason


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('quantity = "mean(n_M)"\nequal = "1"', "Did you mean 'equals'"),
        ('quantity = "mean(n_M)"', "'equals' is missing"),
        ('quantity = "drift(n_F)"\nequals = "2w_F"', "claim 'c': equals: in '2w_F'"),
        ('quantity = "drift(n_F)"\nequals = "w_F"\ngiven = { p_F = 1.2 }', "is negative"),
        ('quantity = "drift(n_F)"\nequals = "w_F"\ngiven = { pF = 1 }', "Did you mean 'p_F'"),
        ('quantity = "drift(n_F)"\nequals = "w_F"\nexpect = "true"', "unknown verdict"),
        ('master = "P(1, 2)"\nequals = "0"\nwithin = 1', "does not go with"),
    ],
)
def test_a_bad_claims_file_gives_status_2(cli, tmp_path, lines, cause):
    (tmp_path / "c.toml").write_text(f'model = "ratchet"\n[[claims]]\nid = "c"\n{lines}\n')
    run = cli("verify", tmp_path / "c.toml")
    assert run.status == 2
    assert cause in run.err


@pytest.mark.parametrize(("expect", "status"), [("proved", 1), ("refuted", 0)])
def test_the_exit_status_follows_expect(cli, tmp_path, expect, status):
    (tmp_path / "m.toml").write_text('variables = ["n"]\nstart = { n = 0 }\n[[jumps]]\nstep = { n = 1 }\nrate = 3\n')
    (tmp_path / "c.toml").write_text(
        f'model = "m.toml"\n[[claims]]\nid = "c"\nquantity = "drift(n)"\nequals = 2\nexpect = "{expect}"'
    )
    run = cli("verify", tmp_path / "c.toml", "--json")
    assert run.status == status
    assert [run.json["claims"][0][key] for key in ("id", "verdict", "right", "difference")] == [
        "c",
        "refuted",
        "3",
        "-1",
    ]


WALK = hopdrift.Model(
    variables=["n"],
    parameters={"lambda": 1, "mu": 2},
    start={"n": 0},
    jumps=[{"step": {"n": 1}, "rate": "lambda"}, {"step": {"n": -1}, "rate": "mu"}],
)
BULK_LINE = "lambda*P(n - 1) + mu*P(n + 1) - (lambda + mu)*P(n)"


@pytest.mark.parametrize("quantity", ["var(n)/mean(n)^2", "std(n)/mean(n)"])
def test_a_limit_that_jumps_at_zero_drift_needs_the_drift_excluded(quantity):
    claim = {"quantity": quantity, "equals": "0", "limit": {"t": "inf"}}
    assert verdict(WALK, **claim).verdict != "proved"
    assert verdict(WALK, **claim, assume=["lambda != mu"]).verdict == "proved"


def test_a_limit_is_approached_from_within_the_range():
    pole = {"quantity": "1/(mu - lambda)", "equals": "inf", "limit": {"lambda": "mu"}, "assume": ["lambda < mu"]}
    assert verdict(QUEUE, **pole).verdict == "proved"
    claim = {"quantity": "abs(drift(n_M))", "equals": "1 - 2*p_M", "limit": {"w_F": 0}}
    assert verdict(**claim, assume=["drift(n_F) > drift(n_M)"]).verdict != "refuted"


@pytest.mark.parametrize(
    "claim",
    [
        {"equals": BULK_LINE, "assume": ["n != 0"]},
        {"equals": BULK_LINE, "given": {"n": 3}},
        {"equals": "lambda*P(n - 1) + mu*P(n + 1) - (lambda + mu*min(n, 1))*P(n)"},
    ],
)
def test_a_master_line_is_not_refuted_at_a_state_that_it_does_not_cover(claim):
    assert verdict(QUEUE, master="P(n)", **claim).verdict != "refuted"


@pytest.mark.parametrize(
    "claim",
    [
        {"quantity": "max(0, y)", "equals": "y/2", "series": {"y": 1}},
        {"quantity": "abs(y)", "equals": "0", "series": {"y": 1}},
        {"quantity": "integral(abs(y - 1)*exp(-y), y, 0)", "equals": "0", "assume": ["y > 1"]},
    ],
)
def test_a_kink_is_not_smoothed_over(claim):
    assert verdict(QUEUE, symbols=["y"], **claim).verdict != "proved"


def test_a_density_is_compared_by_value_too():
    claim = {"density": "n", "variable": "y"}
    given = {"lambda": 1, "mu": 1, "n_0": 0}
    assert verdict(WALK, **claim, given=given, equals="exp(-y^2/4/t)/sqrt(4*pi*t)*(1 + y/t)").verdict == "refuted"
    assert verdict(WALK, **claim, given={**given, "t": 1}, equals="exp(-y^2/4)/sqrt(4*pi)").verdict == "proved"


def test_the_range_holds_a_wall_that_only_a_guard_makes():
    jumps = [{"step": {"n": 1}, "rate": 1}, {"step": {"n": -1}, "rate": 1, "when": "n >= 1"}]
    guarded = hopdrift.Model(variables=["n"], start={"n": 0}, jumps=jumps)
    found = verdict(guarded, quantity="moment(n, 2)", equals="n_0^2 + 2*t")
    assert found.verdict == "proved"
    assert (guarded.symbol("n_0") > 0) in found.range
