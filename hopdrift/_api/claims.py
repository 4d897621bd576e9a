"""Proving and refuting formulas."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hopdrift._derive.claims import (
    ClaimsDraft,
    Listed,
    Verdict,
    claim_workers,
    draft_claims,
    read_claims,
    read_claims_file,
    start_deciding,
)
from hopdrift._derive.errors import InputError
from hopdrift._derive.language import write_new
from hopdrift._derive.model import EXACT
from hopdrift._derive.workers import pool
from hopdrift._numeric.witness import lattice_bounds
from hopdrift._reports.document import Block
from hopdrift._reports.paper import CLAIMS
from hopdrift._reports.results.verdicts import verdict_blocks, verdicts_csv, verdicts_json

from .model import ModelSource, as_model
from .shown import Shown


@dataclass(frozen=True)
class Verification(Shown):
    """The verdicts on a list of claims. Index it with a claim's id."""

    _entries: tuple[Verdict | Listed, ...]

    @property
    def claims(self) -> tuple[Verdict, ...]:
        return tuple(entry for entry in self._entries if isinstance(entry, Verdict))

    @property
    def passed(self) -> bool:
        """Whether every verdict is the expected one."""
        return all(verdict.as_expected for verdict in self.claims)

    @property
    def notes(self) -> tuple[str, ...]:
        """Which verdicts are about an approximation, and which are otherwise on the lattice. The CSV does not say."""
        groups: dict[str, list[str]] = {}
        for verdict in self.claims:
            if verdict.theory not in (EXACT, ""):
                groups.setdefault(f"About the {verdict.theory} theory, an approximation", []).append(verdict.id)
            if verdict.on_lattice:
                groups.setdefault(f"On the lattice itself, {verdict.on_lattice}", []).append(verdict.id)
        return tuple(f"{heading}: {', '.join(ids)}." for heading, ids in groups.items())

    def __getitem__(self, id: str) -> Verdict:
        return {verdict.id: verdict for verdict in self.claims}[id]

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.claims)

    def _blocks(self) -> Sequence[Block]:
        return verdict_blocks(self._entries)

    def to_json(self) -> dict[str, Any]:
        return verdicts_json(self._entries)

    def to_csv(self) -> str:
        return verdicts_csv(self._entries)


def verify(
    claims: str | os.PathLike[str] | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    model: ModelSource | None = None,
    progress: Callable[[str], None] | None = None,
    partial: bool = False,
) -> Verification:
    """Decide claims: those of a file, of a dict like a file's content, or of a list of dicts. By default, the paper's.

    With `partial`, a claim that cannot be read gets the verdict `unread`, and the others are decided.

    >>> verify([{"id": "D", "quantity": "diffusion(n_F, n_F)", "equals": "w_F/2"}], "ratchet")["D"].verdict
    'proved'
    """
    loaded = None if model is None else as_model(model)
    if claims is None or isinstance(claims, str | os.PathLike):
        entries = read_claims_file(CLAIMS if claims is None else Path(claims), loaded, partial)
    else:
        whole_file = isinstance(claims, Mapping) and "claims" in claims
        entries = read_claims(claims if whole_file else {"claims": claims}, Path(), loaded, partial)  # type: ignore[arg-type]
    with pool(claim_workers(entries)) as submit:
        return Verification(tuple(start_deciding(entries, submit, lattice_bounds, progress, partial)()))


def claims(
    paper: str | os.PathLike[str], model: str | os.PathLike[str], out: str | os.PathLike[str] | None = None
) -> ClaimsDraft:
    """Draft a claims file for a manuscript. `model` is a built-in name or a file, which the draft names.

    It is written to `out`, if that is given and does not exist. Its paths are relative to there.
    """
    if not isinstance(model, str | os.PathLike):
        raise InputError("a claims file names its model, so give a built-in name or the path of a file")
    folder = Path() if out is None else Path(out).parent
    draft = draft_claims(Path(paper).expanduser(), as_model(model), os.fspath(model), folder)
    if out is not None:
        write_new(Path(out), draft.text)
    return draft
