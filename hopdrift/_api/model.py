"""Loading models."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.language import Number, typeset_with
from hopdrift._derive.model import built_in_models, find_model, read_model
from hopdrift._derive.model import model as core
from hopdrift._reports.document import Block, Paragraph

from .shown import Shown


class Model(core.Model, Shown):
    __doc__ = core.Model.__doc__

    def _repr_html_(self) -> str:
        with typeset_with(self.names, self.notation):
            return super()._repr_html_()

    def _blocks(self) -> Sequence[Block]:
        from hopdrift._derive.equations.master_steps import model_topic
        from hopdrift._reports.results.derivation import jump_grid
        from hopdrift._reports.results.tables import setting

        return [
            setting(self),
            *map(Paragraph, self.notes),
            Paragraph(*model_topic(self.between_events).steps[0].reason),
            jump_grid(self.between_events),
            *[Paragraph(f"Besides these jumps it has {self.staging}.")] * bool(self.staging),
        ]


ModelSource = core.Model | str | os.PathLike[str]


def load(
    source: str | os.PathLike[str],
    parameters: Mapping[str, Number] | None = None,
    start: Mapping[str, Number] | None = None,
    clock: str | None = None,
    scale: Number | None = None,
) -> Model:
    """A built-in model by name, or a model file by path, with other values if they are given.

    For an SBML file, `scale` is the number of molecules in one unit of its amounts.

    >>> load("ratchet", parameters={"p_F": 0.9}).parameters["p_F"]
    9/10
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, a built-in name or a path, found {quoted(source)}")
    path = find_model(source if isinstance(source, str) else Path(source))
    model = read_model(path, Model, scale)
    return (
        model if parameters is None and start is None and clock is None else model.with_values(parameters, start, clock)
    )


def as_model(source: ModelSource) -> core.Model:
    return source if isinstance(source, core.Model) else load(source)


def models() -> list[str]:
    """The names of the built-in models."""
    return list(built_in_models())
