"""Model and claims files as people save and type them, and the limits on them."""

import unicodedata
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import hopdrift
from hopdrift import HopdriftError, InputError, NoAnswerError
from hopdrift._derive.language import input_limits

pytestmark = pytest.mark.usefixtures("verify_here")

ROOT = Path(__file__).resolve().parents[3]
CLAIMS = (ROOT / "examples" / "claims.toml").read_text(encoding="utf-8")

# A file of the first release, with every key. Never edit it: later releases must still open it.
QUEUE = """\
name = "queue"
title = "Café queue"
description = "Customers who leave in pairs."
clock = "continuous"
variables = ["n", "served"]
constraints = ["n >= 0", "n <= K"]

[parameters]
lambda = 1.5
mu = "1/10"
bias = -0.25
K = 3

[start]
n = 1
served = 0

[[jumps]]
name = "arrival"
step = { n = 1 }
rate = "lambda*(1 - bias)"

[[jumps]]
step = { n = -2, served = 2 }
rate = "mu*n^2"
when = ["n >= 2"]
"""

SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "windows-1252": lambda text: text.replace("*", "·").replace(" - ", " – ").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "separate accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "code fence": lambda text: f"```toml\n{text}```\n".encode(),
    "no-break spaces": lambda text: text.replace(" = ", "\xa0=\xa0").encode(),
    "typographic signs": lambda text: text.replace(" -", " −").replace("*", "×").replace(">=", "≥").encode(),
}


@pytest.fixture
def load(tmp_path):
    def loaded(content):
        path = tmp_path / "mine.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return hopdrift.load(path)

    return loaded


def edited(old, new):
    assert old in QUEUE
    return QUEUE.replace(old, new)


def rates(model, n):
    return {jump.step: rate for jump, rate in model.rates_at((n, 0))}


def assert_is_the_queue(model):
    arrival = sp.Rational(15, 8)
    assert (model.title, model.clock, model.start_state) == ("Café queue", "continuous", (1, 0))
    assert rates(model, 1) == {(1, 0): arrival}
    assert rates(model, 2) == {(1, 0): arrival, (-2, 2): sp.Rational(2, 5)}
    assert rates(model, 3) == {(-2, 2): sp.Rational(9, 10)}


def test_a_file_of_the_first_release_still_opens(load):
    assert_is_the_queue(load(QUEUE))


@pytest.mark.parametrize("form", SAVED)
def test_however_it_is_saved(load, tmp_path, form):
    assert_is_the_queue(load(SAVED[form](QUEUE)))
    path = tmp_path / "claims.toml"
    path.write_bytes(SAVED[form](CLAIMS.rpartition("[[claims]]")[0]))
    found = hopdrift.verify(path)
    assert (found["drift"].verdict, found["diffusion"].verdict) == ("proved", "refuted")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("lambda", "λ"),
        ("lambda =", "λ ="),
        ('"mu*n^2"', '"µ·n²"'),
        ('"mu*n^2"', "“mu*n**2”"),
        ('"mu*n^2"', '"1·10⁻¹·n²"'),
        ('"1/10"', "1/10"),
        ('"1/10"', ".1"),
        ('"1/10"', "1e−1"),
        ("1.5", '"1.5"'),
        ("n = 1", 'n = "1"'),
        ('["n >= 2"]', '"n >= 2"'),
        ("K = 3", "K = 3\nclock = 2"),
        *(("bias", name) for name in ("gamma", "beta", "E", "I", "N", "S", "Q", "pi", "k_on_1", "k_")),
    ],
)
def test_however_it_is_typed(load, old, new):
    assert_is_the_queue(load(edited(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited("1.5", "1,5"), r"line 9, 'lambda = 1,5'.*Write 1\.5"),
        (edited("1.5", '"1,500"'), r"parameters: lambda: .*1\.500.*1500"),
        (edited("1.5", '"1 500"'), "lambda: .*side by side"),
        (edited("1.5", '"0·5"'), r"lambda: .*Write 0\.5 or 0\*5"),
        (edited("1.5", '"5%"'), r"lambda: .*0\.05"),
        (edited("1.5", '"2*mu"'), "lambda: .*cannot hold names"),
        (edited('"mu*n^2"', '"2mu"'), r"jump 2: rate: .*write 2\*mu"),
        (edited('"mu*n^2"', "2mu"), r'rate = "2\*mu"'),
        (edited("bias", "E").replace("n^2", "2E+1"), r"jump 2: rate: .*2\*10\^\+1 or 2\*E\+1"),
        (edited('"mu*n^2"', '"lg(n)"'), "log"),
        (edited("lambda*", "lamda*"), "jump 1: rate: .*Did you mean 'lambda'"),
        (edited("constraints", "constraint"), "Did you mean 'constraints'"),
        (edited("when", "wen"), "jump 2: .*Did you mean 'when'"),
        (edited("served = 2", "serve = 2"), "jump 2: step: .*Did you mean 'served'"),
        (edited("continuous", "Continuous"), "Did you mean 'continuous'"),
        (edited("K = 3", "K = 3\n'λ' = 2"), "given twice"),
        (edited("K = 3", 'K = 3\nclock = "discrete"'), r"'clock' stands below \[parameters\].*Move it above"),
        (QUEUE + 'constraints = ["n < 2"]', r"'constraints' stands below \[\[jumps\]\]"),
        (edited("[[jumps]]\nname", "name"), r"Start each jump with a line \[\[jumps\]\]"),
        (edited("arrival", r"\beta"), r"line 19: .*\\beta.*single quotes"),
        (edited("Café", "Очередь").encode("cp1251"), "line 2: .*code page.*UTF-8"),
        (edited("^2", "²").encode().replace("é".encode(), b"\xe9"), "line 2: .*not UTF-8"),
        ("", "empty"),
        (edited("mu*n^2", "mu*(2 - n)"), "jump 2 is negative .*n = 3"),
        (edited("continuous", "discrete"), r"jump 1 \(arrival\) sum to 15/8.*n = 1"),
    ],
    ids=lambda value: "file" if len(value) > 100 else None,
)
def test_messages_name_the_file_the_place_and_the_remedy(load, content, message):
    with pytest.raises(InputError, match=r"mine\.toml: .*" + message):
        load(content)


def test_two_spellings_cannot_give_one_parameter_two_values():
    with pytest.raises(InputError, match="given twice"):
        hopdrift.load("mm1", parameters={"λ": 1, "lambda": 2})


PAST_A_LIMIT = {
    "file": QUEUE + "#" * input_limits.FILE_BYTES,
    "brackets": "a = " + "[" * 100_000,
    "dotted key": '"a" . ' * 100_000 + "b = 1",
    "tower": edited("1.5", '"9**9**9"'),
    "tower at a state": edited("n^2", "9^9^9^n"),
    "tower of parameters": edited("n^2", "K^K^K^K"),
    "tower in a guard": edited("n >= 2", "K^K^K^K > n"),
    "tower in a constraint": edited("n <= K", "n <= K^K^K^K"),
    "exponentials": edited("n^2", "exp(exp(exp(exp(n))))"),
    "power by way of exp": edited("n^2", "exp(10^9*log(n))"),
    "erfc": edited("1.5", '"erfc(10^9999)"'),
    "roots": edited("1.5", '"sqrt(10^400 + 7)*sqrt(10^400 + 9)"'),
    "many powers": edited("1.5", '"' + "10^90000 + " * 200 + '1"'),
    "irrational bound": edited("n <= K", "n <= exp(10^17)"),
    "arguments": edited("n^2", "max(" + "n, " * input_limits.ARGUMENTS + "1)"),
    "parameters": edited("K = 3", "".join(f"k{i} = 1\n" for i in range(input_limits.PARAMETERS))),
    "variables": edited('"served"]', "".join(f'"v{i}",' for i in range(input_limits.VARIABLES)) + "]"),
    "guards": edited('"n >= 2"', '"n >= 2",' * (input_limits.CONDITIONS + 1)),
    "jumps": QUEUE + "[[jumps]]\nstep = { n = 1 }\nrate = 1\n" * input_limits.JUMPS,
    "step": edited("served = 2", f"served = {input_limits.STEP_SIZE + 1}"),
    "start": edited("served = 0", f"served = {input_limits.START_SIZE + 1}"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_limits_refuse(load, case):
    with pytest.raises(NoAnswerError, match=r"mine\.toml: .*past the limit"):
        load(PAST_A_LIMIT[case])


@pytest.mark.parametrize("unit", ['\\"', '"""\\', "‘", "“", "= "])
def test_unclosed_strings_do_not_stall_the_reader(load, unit):
    with pytest.raises(InputError, match="line 1"):
        load("a = " + unit * 100_000)


def test_the_documentation_states_every_limit():
    page = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("models.md", "sbml.md"))
    assert all(f"| {value:,} |" in page for name, value in vars(input_limits).items() if name.isupper())


@given(st.integers(0, len(QUEUE)), st.integers(0, 6), st.text("\"'[]{}=,.\n\\#-019 nλ“”·", max_size=3))
def test_any_slip_gives_a_model_or_our_own_error(tmp_path_factory, place, dropped, typed):
    path = tmp_path_factory.getbasetemp() / "slip.toml"
    path.write_text(QUEUE[:place] + typed + QUEUE[place + dropped :], encoding="utf-8")
    try:
        assert hopdrift.load(path).jumps
    except HopdriftError as error:
        assert "slip.toml" in str(error)


def test_a_power_with_a_long_exponent_loads_and_is_simulated():
    """SymPy's exact root of 12^0.123456789 would fill the memory."""
    rate = "(n/1000)^h + (n - 12)^2"
    jumps = [{"step": {"n": 1}, "rate": f"({rate})*(1 - n/13)"}]
    model = hopdrift.Model(variables=["n"], parameters={"h": "0.123456789013"}, start={"n": 12}, jumps=jumps)
    (row,) = hopdrift.solve(model, "prob(n == 12)", 1)
    assert float(row.value) == pytest.approx(2.718281828459045 ** (-(0.012**0.123456789013) / 13))
