"""The main job."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from hopdrift._derive.claims import read_claims_file
from hopdrift._derive.errors import InputError
from hopdrift._derive.language import Number, typeset_with
from hopdrift._derive.model import Walls
from hopdrift._numeric.arithmetic import checked_digits
from hopdrift._numeric.times import read_times
from hopdrift._numeric.validation import standard_times
from hopdrift._reports.report import Draft, Report, chosen_chapters, write_report

from .model import ModelSource, as_model


def report(
    model: ModelSource = "ratchet",
    out: str | os.PathLike[str] = "build/report",
    t: Number | Iterable[Number] | None = None,
    digits: int = 20,
    origin_wall: str = "none",
    wall_shift: str = "written",
    progress: Callable[[str], None] | None = None,
    reflection: str | None = None,
    only: str | Iterable[str] = (),
    claims: str | os.PathLike[str] | None = None,
) -> Report:
    """Derive, evaluate and validate a model, and write the report into the folder `out`.

    `t` and `digits` set its tables. `progress` is called with the name of each stage as it starts. `only`
    chooses among the chapters derivation, currents, values, validation and claims, and the ratchet's audit, redrawn and
    beyond. `claims` is a claims file, which is decided for this model.
    """
    loaded = as_model(model)
    times = standard_times(loaded) if t is None else read_times(t, loaded.clock)
    walls = Walls(origin_wall, wall_shift, reflection)
    draft = Draft(loaded, times, checked_digits(digits), walls, chosen_chapters(loaded, only))
    if claims is not None and draft.wants("claims"):
        draft.claims = read_claims_file(Path(claims), loaded, partial=True)
    elif "claims" in draft.only:
        raise InputError("the chapter claims needs a file: add --claims FILE")
    with typeset_with(loaded.names, loaded.notation):
        return write_report(draft, Path(out), progress or (lambda stage: None))
