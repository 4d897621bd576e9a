"""The closed forms against the lattice."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from hopdrift._derive.errors import InputError
from hopdrift._derive.language import Number
from hopdrift._derive.theories import Walls
from hopdrift._numeric import validation as core
from hopdrift._numeric.times import read_times
from hopdrift._reports.document import Block, Paragraph, Section
from hopdrift._reports.results.tables import setting
from hopdrift._reports.results.validation import convergence_blocks, distance_blocks, validation_csv, validation_json

from .model import ModelSource, as_model
from .shown import Shown


class Validation(core.Validation, Shown):
    """`passed` says whether every closed form converges to the lattice under diffusive scaling."""

    def _blocks(self) -> Sequence[Block]:
        return [
            Paragraph(f"{self.model.name}: {setting(self.model)}"),
            Section("Distance from the lattice", tuple(distance_blocks(self))),
            *([Section("Convergence under scaling", tuple(convergence_blocks(self)))] if self.convergence else []),
        ]

    def to_json(self) -> dict[str, Any]:
        return validation_json(self)

    def to_csv(self) -> str:
        """The distances at the model's parameters."""
        return validation_csv(self)


def validate(
    model: ModelSource,
    t: Number | Iterable[Number] | None = None,
    origin_wall: str = "none",
    wall_shift: str = "written",
    reflection: str | None = None,
) -> Validation:
    """Measure how far the continuum is from the lattice at the times `t`, and check that it converges to it."""
    loaded = as_model(model)
    times = None if t is None else read_times(t, loaded.clock)
    if times and all(time.value == math.inf for time in times):
        raise InputError("a validation needs a finite time. Add one, as in --t 100,inf")
    return Validation(**vars(core.validate_model(loaded, times, Walls(origin_wall, wall_shift, reflection))))
