import gc
import json
import shutil
from pathlib import Path
from typing import NamedTuple

import mpmath
import pytest
from hypothesis import settings

import hopdrift
from hopdrift._api import claims
from hopdrift._cli.main import main
from hopdrift._derive.claims import Claim, Verdict
from hopdrift._derive.claims.decide import decide

SHARED = Path(__file__).resolve().parents[2] / "shared"

gc.set_threshold(100_000)  # as the command does: SymPy makes many objects and few cycles
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """What earlier modules left in SymPy's caches would be searched for cycles again and again."""
    gc.freeze()


@pytest.fixture
def verify_here(monkeypatch):
    """`verify` without a worker, which takes a second to start. So there is no time limit."""

    def verdict(claim, witness):
        return Verdict(claim, "unread") if claim.unread else [*decide(claim, witness=witness)][-1]

    def start(entries, submit, witness, *_):
        return lambda: [verdict(entry, witness) if isinstance(entry, Claim) else entry for entry in entries]

    monkeypatch.setattr(claims, "start_deciding", start)


@pytest.fixture(scope="session")
def ratchet():
    return hopdrift.load("ratchet")


@pytest.fixture
def reference():
    def cases(name):
        path = SHARED / "reference" / name
        if not path.exists():
            pytest.skip("the shared reference values are not beside this checkout")
        return json.loads(path.read_text())["cases"]

    return cases


@pytest.fixture
def assert_released_equations():
    """Each equation that a release offered for a built-in model is in this report's JSON and files."""

    def check(name, folder):
        offers = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("release/*/offered.json")]
        released = {key for offer in offers for key in offer["equations"].get(name, ())}
        keys = json.loads((folder / "results.json").read_text())["derivation"]["equations"].keys()
        assert released <= keys <= {path.stem for path in folder.glob("equations/*.tex")} and keys

    return check


@pytest.fixture
def precise():
    """Lets a test do its own arithmetic at 80 digits."""
    with mpmath.workdps(80):
        yield


@pytest.fixture
def needs_tex():
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not on PATH")
