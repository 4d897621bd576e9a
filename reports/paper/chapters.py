"""The ratchet's own chapters. They stand at the paper's parameters, whatever the report's are."""

from collections.abc import Callable, Sequence
from typing import Any

from hopdrift._derive.claims import Listed, Verdict
from hopdrift._derive.model import Model, find_model, read_model

from ..document import Paragraph, Section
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


def paper_chapters(
    verdicts: Callable[[], Sequence[Verdict | Listed]] | None, wants: Callable[[str], bool]
) -> dict[str, Chapter]:
    """Each chapter with its findings. The verdicts are asked for last, so that they can be found meanwhile."""
    builders = {"redrawn": lambda: redrawn_section(_ratchet()), "beyond": _beyond}
    later = {name: build() for name, build in builders.items() if wants(name)}
    return {"audit": audit_section(verdicts()), **later} if verdicts else later
