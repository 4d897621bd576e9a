"""The `sweep` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import hopdrift
from hopdrift._derive.errors import InputError, NoAnswerError

from . import options as opt
from .progress import status_line

_VARY = "A parameter or a start value, with 1,2,5 or lin:-1:1:21 or log:0.01:1:9. Repeatable."


@dataclass
class _RunOptions:
    """Its fields are keywords of `hopdrift.sweep`."""

    jobs: Annotated[int | None, typer.Option("--jobs", metavar="N", help="Processes. By default one a core.")] = None
    scheduler: Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask cluster.")] = None
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Compute failed points again.")] = False
    digits: opt.OptionalDigits = None
    tol: opt.Tolerance = None
    method: opt.Method = "certified"
    theory: opt.Theory = None
    memory: opt.Memory = None


def sweep(
    model: opt.ModelName,
    quantities: opt.Quantities,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.csv", help="The table. Run again to resume it.")],
    t: opt.OptionalTimes = None,
    vary: Annotated[list[str] | None, typer.Option("--vary", metavar="NAME=VALUES", help=_VARY)] = None,
    by: Annotated[str, typer.Option("--by", metavar="eval|solve", help="Closed forms, or the lattice.")] = "eval",
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="A .pdf, .svg or .png. By default a PDF by the table.")
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write only the table.")] = False,
    *,
    how: _RunOptions,
    walls: opt.WallOptions,
    values: opt.Values,
    output: opt.Output,
) -> None:
    """Compute quantities over a grid of parameters, and plot them."""
    from hopdrift._numeric.sweep.grid import resolve

    opt.one_format(**{"plot": plot is not None, "no-plot": no_plot})
    loaded, varied = values.load(model), opt.pairs("--vary", vary)
    fixed = {
        resolve(loaded, name)[1] for name in opt.pairs("--set", values.settings) | opt.pairs("--start", values.starts)
    }
    if both := fixed & {resolve(loaded, name)[1] for name in varied}:
        raise InputError(f"{min(both)} is both fixed and varied. Leave one out")
    options = vars(how) | vars(walls)
    with status_line() as progress:
        done = hopdrift.sweep(
            loaded, quantities, t, varied, out, by=by, plot=plot or not no_plot, progress=progress, **options
        )
    summary = f"{out}: {len(done)} rows, {done.failed} failed. Points computed in this run: {done.computed}."
    summary += f" Plot: {done.plot}" if done.plot else ""
    if output.as_json or output.as_csv:
        typer.echo(summary, err=True)
        opt.show(done, **vars(output), model_notes=loaded.notes)
    else:
        opt.write(summary, *loaded.notes, *done.notes)
    if done.failed == len(done):
        raise NoAnswerError(f"every row failed. The first: {done.rows[0].reason}")
