"""The ratchet's own chapters. They stand at the paper's parameters, whatever the report's are."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from hopdrift._derive.claims import deciding, read_claims_file
from hopdrift._derive.errors import HopdriftError, NoAnswerError
from hopdrift._derive.model import Model, find_model, read_model
from hopdrift._derive.workers import Crash, Worker, pickled, pool

from ..document import Paragraph, Section
from . import CLAIMS
from .audit import audit_section
from .beyond.accuracy import accuracy_section
from .beyond.crossover import crossover_section
from .beyond.derived_wall import derived_wall_section
from .beyond.load import load_section, wall_section
from .beyond.slow_filament import series_section
from .figures.redrawn import redrawn_section

PAPER_CHAPTERS = ("audit", "redrawn", "beyond")
Chapter = tuple[Section, dict[str, Any]]
_BEYOND = {
    "slow_filament": series_section,
    "derived_wall": derived_wall_section,
    "load": load_section,
    "crossover": crossover_section,
    "separable_wall": wall_section,
    "accuracy": accuracy_section,
}


def _ratchet() -> Model:
    return read_model(find_model("ratchet"), Model)


def is_the_papers(model: Model) -> bool:
    ratchet = _ratchet()
    return all(getattr(model, part) == getattr(ratchet, part) for part in ("variables", "entries", "walls"))


def _beyond() -> Chapter:
    parts = {name: build(_ratchet()) for name, build in _BEYOND.items()}
    opening = Paragraph(
        "The paper stops at the continuum. These sections use the exact lattice, on the continuous clock."
    )
    found = {name: findings for name, (_, findings) in parts.items()} | {"summary": parts["crossover"][1]["summary"]}
    return Section("Past the paper", (opening, *(section for section, _ in parts.values()))), found


def _in_worker(build: Callable[[], Chapter]) -> Chapter | HopdriftError:
    try:
        return build()
    except HopdriftError as error:
        return error


@contextmanager
def paper_chapters(names: Sequence[str]) -> Iterator[Callable[[], dict[str, Chapter]]]:
    """Start on the chapters that need no more than the ratchet. Gives a function that finishes all, and waits."""
    with ExitStack() as stack:
        waiting: dict[str, Callable[[], Any]] = {}
        if "redrawn" in names:
            waiting["redrawn"] = lambda: redrawn_section(_ratchet())
        if "beyond" in names:
            submit = stack.enter_context(pool([Worker()]))
            waiting["beyond"] = submit(lambda worker: worker.call(pickled(_in_worker), _beyond)).result
        if "audit" in names:
            verdicts = stack.enter_context(deciding(read_claims_file(CLAIMS)))
            waiting["audit"] = lambda: audit_section(verdicts())

        def finished() -> dict[str, Chapter]:
            found = {name: wait() for name, wait in waiting.items()}
            for failure in (one for one in found.values() if isinstance(one, HopdriftError | Crash)):
                raise NoAnswerError(failure.reason) if isinstance(failure, Crash) else failure
            return {name: found[name] for name in names}

        yield finished
