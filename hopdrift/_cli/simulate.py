"""The `simulate` command."""

from pathlib import Path
from typing import Annotated

import typer

import hopdrift

from . import options as opt
from .progress import status_line


def simulate(
    model: opt.ModelName,
    t: opt.FiniteTimes,
    quantities: opt.OptionalQuantities = None,
    paths: Annotated[str, typer.Option("--paths", metavar="N", help="The number of sample paths.")] = "10000",
    seed: Annotated[str, typer.Option("--seed", metavar="S", help="The same seed gives the same paths.")] = "0",
    save: Annotated[
        Path | None, typer.Option("--save", metavar="FILE", help="Save the paths, as .csv or .npz.")
    ] = None,
    *,
    values: opt.Values,
    output: opt.Output,
) -> None:
    """Estimate quantities from exact sample paths, with standard errors."""
    loaded = values.load(model)
    table = None
    with status_line() as progress:
        if quantities or save is None:
            table = hopdrift.simulate(loaded, quantities or (), t, paths, seed, progress, save, partial=True)
        else:
            hopdrift.sample_paths(loaded, t, paths, seed, progress, save)
    opt.show_saved(table, output, loaded, saved=save)
