"""The ratchet's own chapters. They stand at the paper's parameters, whatever the report's are."""

from collections.abc import Callable, Sequence
from typing import Any

from hopdrift._derive.claims.claim import Listed, Verdict
from hopdrift._derive.model import Model
from hopdrift._derive.modelfile import find_model, read_model
from hopdrift._reports.document import Paragraph, Section
from hopdrift._reports.paper.accuracy import accuracy_section
from hopdrift._reports.paper.audit import audit_section
from hopdrift._reports.paper.crossover import crossover_section
from hopdrift._reports.paper.exact_load import load_section, wall_section
from hopdrift._reports.paper.exact_series import series_section
from hopdrift._reports.paper.redrawn import redrawn_section

_BEYOND = {
    "slow_filament": series_section,
    "load": load_section,
    "crossover": crossover_section,
    "separable_wall": wall_section,
    "accuracy": accuracy_section,
}


def _ratchet() -> Model:
    return read_model(find_model("ratchet"), Model)


def is_the_papers(model: Model) -> bool:
    ratchet = _ratchet()
    return all(getattr(model, part) == getattr(ratchet, part) for part in ("variables", "jumps", "walls"))


def paper_chapters(verdicts: Callable[[], Sequence[Verdict | Listed]]) -> dict[str, tuple[Section, dict[str, Any]]]:
    """Each chapter with its findings. The verdicts are asked for last, so that they can be found meanwhile."""
    redrawn = redrawn_section(_ratchet())
    parts = {name: build(_ratchet()) for name, build in _BEYOND.items()}
    opening = Paragraph(
        ("The paper stops at the continuum. These sections use the exact lattice, on the continuous clock.",)
    )
    beyond = Section("Past the paper", (opening, *(section for section, _ in parts.values())))
    found = {name: findings for name, (_, findings) in parts.items()} | {"summary": parts["crossover"][1]["summary"]}
    return {"audit": audit_section(verdicts()), "redrawn": redrawn, "beyond": (beyond, found)}
