"""The commands. Each loads what it needs when it runs, so that --help answers at once."""

import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import hopdrift
from hopdrift._derive.errors import OUT_OF_MEMORY, HopdriftError, InputError, NoAnswerError, quoted

from . import options as opt
from .new import claims, new
from .progress import status_line
from .sweep import sweep

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        opt.write(f"hopdrift {hopdrift.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """From the jumps of a lattice process to its continuum theory: derived, proved, evaluated and validated.

    Exit status: 0 done; 1 a claim or a validation failed; 2 bad input; 3 no answer.
    """


def report(
    model: opt.ModelName = "ratchet",
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write into.")] = Path("build/report"),
    t: opt.OptionalTimes = None,
    digits: opt.Digits = 20,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only",
            metavar="NAMES",
            help="Chapters: derivation, currents, values, validation, claims; audit, redrawn, beyond.",
        ),
    ] = None,
    file: Annotated[
        Path | None, typer.Option("--claims", metavar="FILE", help="Add a chapter with the verdicts on these claims.")
    ] = None,
    *,
    walls: opt.WallOptions,
    values: opt.Values,
    as_json: opt.Json = False,
) -> None:
    """Derive, evaluate and validate a model, and write its report."""
    loaded = values.load(model)
    done = hopdrift.report(
        loaded,
        out,
        t,
        digits,
        **vars(walls),
        only=only or (),
        claims=file,
        progress=lambda s: typer.echo(f"{s}...", err=True),
    )
    if as_json:
        opt.print_json_about(loaded, folder=str(out), files=done.files, passed=done.passed, notes=done.notes)
    else:
        main_files = [name for name in done.files if "/" not in name]
        opt.write(f"Wrote {', '.join(main_files)}, equations/ and figures/ to {out}", *loaded.notes, *done.notes)
    if not done.passed:
        typer.echo("A validation or a claim did not come out as expected. The report's summary says which.", err=True)
        raise typer.Exit(1)


def derive(
    model: opt.ModelName,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    order: Annotated[int, typer.Option("--order", metavar="K", help="The order of the Kramers-Moyal expansion.")] = 2,
    wall_shift: opt.WallShift = "written",
    reflection: opt.Reflection = None,
    *,
    values: opt.Values,
    as_json: opt.Json = False,
) -> None:
    """Print the derivation. Parameters stay symbols."""
    opt.one_format(latex=latex, json=as_json)
    with status_line("Deriving"):
        derivation = hopdrift.derive(values.load(model), order, wall_shift, reflection)
    opt.show(derivation.latex() if latex else derivation, as_json)


def verify(
    file: Annotated[Path | None, typer.Argument(metavar="[CLAIMS.toml]", help="By default, the paper's.")] = None,
    *,
    output: opt.Output,
) -> None:
    """Prove or refute the formulas of a claims file."""
    with status_line() as progress:
        verification = hopdrift.verify(file, progress=progress, partial=True)
    notes = dict.fromkeys(note for verdict in verification for note in verdict.claim.model.notes)
    unread = {verdict.id: verdict.claim.unread for verdict in verification if verdict.claim.unread}
    try:
        opt.show(verification, **vars(output), model_notes=list(notes))
    except typer.Exit:
        for name, error in unread.items():
            opt.complain(f"{file}: claim {quoted(name)}: {error}")
        raise typer.Exit(min((error.exit_status for error in unread.values()), default=1)) from None


def evaluate(
    model: opt.ModelName,
    quantities: opt.Quantities,
    t: opt.OptionalTimes = None,
    digits: opt.Digits = 15,
    method: opt.Method = "certified",
    theory: opt.Theory = None,
    *,
    walls: opt.WallOptions,
    values: opt.Values,
    output: opt.Output,
) -> None:
    """Evaluate closed forms to any number of digits."""
    loaded = values.load(model)
    with status_line("Deriving and evaluating"):
        table = hopdrift.evaluate(
            loaded, quantities, t, digits, method=method, theory=theory, partial=True, **vars(walls)
        )
    opt.show(table, **vars(output))


def export(
    model: opt.ModelName,
    quantity: Annotated[str, typer.Argument(metavar="QUANTITY")],
    to: Annotated[str, typer.Option("--to", metavar="mpmath|numpy", help="The library that it uses.")] = "mpmath",
    name: Annotated[str, typer.Option("--name", help="The function's name.")] = "quantity",
    theory: opt.Theory = None,
    *,
    walls: opt.WallOptions,
    values: opt.Values,
    as_json: opt.Json = False,
) -> None:
    """Print a Python module that computes a closed form without hopdrift."""
    loaded = values.load(model)
    with status_line("Deriving"):
        source = hopdrift.export(loaded, quantity, to, name, theory=theory, **vars(walls))
    if as_json:
        opt.print_json_about(loaded, source=source)
    else:
        opt.write_file(source)
        opt.remark(*loaded.notes)


def solve(
    model: opt.ModelName,
    t: opt.OptionalTimes = None,
    quantities: opt.OptionalQuantities = None,
    tol: opt.Tolerance = None,
    digits: opt.OptionalDigits = None,
    distribution: Annotated[
        Path | None, typer.Option("--distribution", metavar="FILE", help="Save the law, as .csv or .npz.")
    ] = None,
    of: Annotated[
        list[str] | None, typer.Option("--of", metavar="A", help="Save only the law of A. Repeatable.")
    ] = None,
    memory: opt.Memory = None,
    *,
    values: opt.Values,
    output: opt.Output,
) -> None:
    """Integrate the master equation on the lattice."""
    loaded = values.load(model)
    if distribution is None and of:
        raise InputError("--of goes with --distribution")
    if distribution is not None and t is None:
        raise InputError("--distribution needs a time, as in --t 10")
    if distribution is not None and not quantities and (tol or digits):
        raise InputError("--tol and --digits concern quantities. A distribution is float64, with its errors")
    table = refusal = None
    with status_line("Solving") as progress:
        if quantities or not distribution:
            table = hopdrift.solve(loaded, quantities or (), t, tol, digits, memory, progress, partial=True)
        if distribution is not None:
            try:
                hopdrift.distribution(loaded, t or (), of, distribution, memory, progress)
            except NoAnswerError as error:
                if table is None:
                    raise
                refusal, distribution = error, None
    if refusal:
        opt.complain(f"no distribution was saved: {refusal}")
    opt.show_saved(table, output, loaded, distribution=distribution)
    if refusal:
        raise typer.Exit(refusal.exit_status)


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


def validate(
    model: opt.ModelName,
    t: opt.OptionalTimes = None,
    *,
    walls: opt.WallOptions,
    values: opt.Values,
    output: opt.Output,
) -> None:
    """Check the closed forms against the lattice."""
    with status_line("Validating"):
        validation = hopdrift.validate(values.load(model), t, partial=True, **vars(walls))
    opt.show(validation, **vars(output), model_notes=validation.model.notes)


def models(output: opt.Output) -> None:
    """List the built-in models."""
    from hopdrift._reports.results.tables import csv_text

    descriptions = {name: hopdrift.load(name).description for name in hopdrift.models()}
    if output.as_json:
        opt.print_json({"models": [{"name": name, "description": text} for name, text in descriptions.items()]})
    elif output.as_csv:
        opt.write_file(csv_text(("name", "description"), descriptions.items()))
    else:
        opt.write(*(f"{name:{max(map(len, descriptions))}}  {text}" for name, text in descriptions.items()))


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Arguments as we spell them. Some releases of Typer add braces, brackets and dots of their own."""
        names = {str(one.metavar): one.required for one in self.get_params(ctx) if one.param_type_name == "argument"}
        return ["[OPTIONS]", *(name if required or "[" in name else f"[{name}]" for name, required in names.items())]


for _command in (report, derive, claims, verify, evaluate, export, solve, simulate, sweep, validate, models, new):
    app.command("eval" if _command is evaluate else None, cls=_Command)(opt.with_groups(_command))


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks λ must not end the run
    try:
        app(arguments, prog_name="hopdrift")
    except HopdriftError as error:
        opt.complain(str(error))
        sys.exit(error.exit_status)
    except MemoryError:
        opt.complain(OUT_OF_MEMORY)
        sys.exit(NoAnswerError.exit_status)


def run() -> None:
    """The command as a process of its own."""
    # Importing SymPy makes many objects and few cycles. Collecting them, also at exit, is a quarter of a short run.
    gc.set_threshold(100_000)
    try:
        main()
    finally:
        gc.freeze()
