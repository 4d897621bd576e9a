"""The `sweep` command."""

from pathlib import Path
from typing import Annotated

import typer

import hopdrift
from hopdrift._cli import options as opt
from hopdrift._cli.progress import status_line
from hopdrift._derive.errors import InputError, NoAnswerError

_VARY = "A parameter or a start value, with 1,2,5 or lin:-1:1:21 or log:0.01:1:9. Repeatable."


def sweep(
    model: opt.ModelName,
    quantities: opt.Quantities,
    t: opt.Times,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.csv", help="The table. Run again to resume it.")],
    vary: Annotated[list[str] | None, typer.Option("--vary", metavar="NAME=VALUES", help=_VARY)] = None,
    by: Annotated[str, typer.Option("--by", metavar="eval|solve", help="Closed forms, or the lattice.")] = "eval",
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="A .pdf, .svg or .png. By default a PDF by the table.")
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write only the table.")] = False,
    jobs: Annotated[int | None, typer.Option("--jobs", metavar="N", help="Processes. By default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask cluster.")] = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Compute failed points again.")] = False,
    digits: opt.OptionalDigits = None,
    tol: opt.Tolerance = None,
    method: Annotated[
        str, typer.Option("--method", metavar="certified|mpmath|numpy", help="As in eval.")
    ] = "certified",
    memory: Annotated[str | None, typer.Option("--memory", metavar="SIZE", help="The limit for each process.")] = None,
    origin_wall: opt.OriginWall = "none",
    wall_shift: opt.WallShift = "written",
    settings: opt.Settings = None,
    starts: opt.Starts = None,
    clock: opt.Clock = None,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
) -> None:
    """Compute quantities over a grid of parameters, and plot them."""
    from hopdrift._numeric.sweep.grid import resolve

    opt.one_format(json=as_json, csv=as_csv)
    opt.one_format(**{"plot": plot is not None, "no-plot": no_plot})
    loaded, varied = opt.load(model, settings, starts, clock), opt.pairs("--vary", vary)
    fixed = {resolve(loaded, name)[1] for name in opt.pairs("--set", settings) | opt.pairs("--start", starts)}
    if both := fixed & {resolve(loaded, name)[1] for name in varied}:
        raise InputError(f"{min(both)} is both fixed and varied. Leave one out")
    with status_line() as progress:
        done = hopdrift.sweep(
            loaded,
            quantities,
            t,
            varied,
            out,
            by=by,
            plot=plot or not no_plot,
            jobs=jobs,
            scheduler=scheduler,
            retry_failed=retry_failed,
            digits=digits,
            tol=tol,
            origin_wall=origin_wall,
            wall_shift=wall_shift,
            method=method,
            memory=memory,
            progress=progress,
        )
    summary = f"{out}: {len(done)} rows, {done.failed} failed. Points computed in this run: {done.computed}."
    summary += f" Plot: {done.plot}" if done.plot else ""
    if as_json or as_csv:
        typer.echo(summary, err=True)
        opt.show(done, as_json, as_csv)
    else:
        opt.write(summary, *done.notes)
    if done.failed == len(done):
        raise NoAnswerError(f"every row failed. The first: {done.rows[0].reason}")
