"""The arguments and options that commands share, and how their results are printed."""

import inspect
import io
import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hopdrift
from hopdrift._derive.errors import InputError, NoAnswerError, quoted

if TYPE_CHECKING:
    from hopdrift import Model

_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE; 1 would read as a failed claim

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, or the path of a model file or an SBML file.")
]
Quantities = Annotated[
    list[str], typer.Argument(metavar="QUANTITY...", help='Such as "mean(n_M)" or "var(n_M - n_F)".')
]
OptionalQuantities = Annotated[list[str] | None, typer.Argument(metavar="[QUANTITY]...", help='Such as "mean(n_M)".')]
Tolerance = Annotated[str | None, typer.Option("--tol", metavar="E", help="The relative error to keep within.")]
OptionalDigits = Annotated[int | None, typer.Option("--digits", metavar="N", help="Significant digits, all proved.")]
_TIMES = typer.Option("--t", metavar="T", help="100, or 1,10,100, or log:1:1e4:50, or lin:0:50:51, or inf.")
FiniteTimes = Annotated[
    list[str], typer.Option("--t", metavar="T", help="100, or 1,10,100, or log:1:1e4:50, or lin:0:50:51.")
]
OptionalTimes = Annotated[list[str] | None, _TIMES]
Digits = Annotated[int, typer.Option("--digits", metavar="N", help="Significant digits, all proved.")]
Method = Annotated[
    str, typer.Option("--method", metavar="certified|mpmath|numpy", help="Only the first proves its digits.")
]
Memory = Annotated[str | None, typer.Option("--memory", metavar="SIZE", help="The most for a run's arrays, as in 2GB.")]
Scale = Annotated[
    str | None, typer.Option("--scale", metavar="N", help="For SBML: the molecules in one unit of its amounts.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
WallShift = Annotated[
    str, typer.Option("--wall-shift", metavar="written|half", help="Walls stand as written, or midway between sites.")
]
Reflection = Annotated[
    str | None,
    typer.Option("--reflection", metavar="lattice|zero-flux", help="How walls push. By default, the model's."),
]
Theory = Annotated[
    str | None, typer.Option("--theory", metavar="NAME", help="exact (the lattice itself), diffusion or linear-noise.")
]
_ORIGIN_WALL = "Leave the origin's wall out (case A), or move it (B)."
_Pairs = list[str] | None


@dataclass
class WallOptions:
    """Its fields are keywords of the Python functions."""

    origin_wall: Annotated[str, typer.Option("--origin-wall", metavar="none|separable", help=_ORIGIN_WALL)] = "none"
    wall_shift: WallShift = "written"
    reflection: Reflection = None


@dataclass
class Values:
    settings: Annotated[_Pairs, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")] = None
    starts: Annotated[_Pairs, typer.Option("--start", metavar="NAME=VALUE", help="Set a start. Repeatable.")] = None
    clock: Annotated[str | None, typer.Option("--clock", metavar="continuous|discrete", help="Use this clock.")] = None
    scale: Scale = None
    notes: tuple[str, ...] = field(default=(), init=False)  # of the model that was loaded

    def load(self, model: str) -> "Model":
        parameters, start = pairs("--set", self.settings), pairs("--start", self.starts)
        loaded = hopdrift.load(model, scale=self.scale)
        self.notes = loaded.notes
        for name in parameters:
            if name in loaded.start:
                raise InputError(f"{name} is a variable, not a parameter. Give its start value with --start")
        for name in start:
            if name in loaded.parameters:
                raise InputError(f"{name} is a parameter, not a variable. Give its value with --set")
        return (
            loaded.with_values(parameters, start, self.clock)
            if parameters or start or self.clock is not None
            else loaded
        )


@dataclass
class Output:
    as_json: Json = False
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")] = False

    def __post_init__(self) -> None:
        one_format(json=self.as_json, csv=self.as_csv)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer sees it: an argument whose class is a dataclass becomes that class's options."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: one.annotation for name, one in own.items() if is_dataclass(one.annotation)}
    parts = [inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]] for name in own]
    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for part in parts for parameter in part]

    def run(**given: Any) -> None:
        built = {name: group(*map(given.pop, group.__match_args__)) for name, group in groups.items()}
        try:
            command(**given, **built)
        except NoAnswerError:
            remark(*getattr(built.get("values"), "notes", ()))  # a guard that we added may be the cause
            raise

    annotations = {parameter.name: parameter.annotation for parameter in flat}
    run.__name__, run.__doc__, run.__annotations__ = command.__name__, command.__doc__, annotations
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return run


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """NAME=VALUE arguments as a dict."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = map(str.strip, text.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} takes NAME=VALUE, not {quoted(text)}")
        if "=" in value:
            raise InputError(f"{option} takes one NAME=VALUE, not {quoted(text)}. Repeat {option} for each name")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {quoted(name)} two values. Leave one out")
    return found


def one_format(**flags: bool) -> None:
    """Refuse two output formats before any work is done."""
    if len(chosen := [f"--{name}" for name, given in flags.items() if given]) > 1:
        raise InputError(f"choose one of {' and '.join(chosen)}")


def write(*lines: object, end: str = "\n") -> None:
    """Print a result at once, so that a closed pipe or a full disk gets its own exit status."""
    text = "\n".join(map(str, lines))
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(_CLOSED_PIPE) from None
        raise InputError(f"cannot write the output: {error.strerror}. Send it somewhere else") from None


def write_file(text: str) -> None:
    """Print what a program will read, such as CSV or Python. It is UTF-8, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    write(text, end="")


def complain(message: str) -> None:
    print("hopdrift:", "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message), file=sys.stderr)


def print_json(content: object) -> None:
    write(json.dumps(content, indent=1))


def print_json_about(model: "Model", **content: object) -> None:
    from hopdrift._reports.results.tables import model_json

    print_json(model_json(model) | content)


def notes_json(model_notes: Sequence[str]) -> dict[str, list[str]]:
    return {"model_notes": list(model_notes)} if model_notes else {}


def remark(*lines: str) -> None:
    """Say on standard error what a file or a program on standard output has no room for."""
    for line in lines:
        typer.echo(line, err=True)


def show(result: Any, as_json: bool, as_csv: bool = False, model_notes: Sequence[str] = ()) -> None:
    """Print a result, and exit as it says. `model_notes` is for one that does not show those itself."""
    if as_json:
        print_json(result.to_json() | notes_json(model_notes))
    elif as_csv:
        write_file(result.to_csv())
        remark(*model_notes, *getattr(result, "notes", ()))
    else:
        write(result, *model_notes)
    if refused := getattr(result, "refused", ()):
        from hopdrift._reports.results.tables import refusal_lines

        for line in refusal_lines(refused):
            complain(line)
    if not getattr(result, "passed", True):  # a failed claim or validation has a status of its own
        raise typer.Exit(1)
    if refused:
        raise typer.Exit(NoAnswerError.exit_status)


def show_saved(table: Any, output: Output, model: "Model", **saved: Path | None) -> None:
    """The table, if there is one, of a command that may also have saved a file."""
    for path in filter(None, saved.values()):
        typer.echo(f"Wrote {path}", err=True)
    if table is not None:
        show(table, **vars(output))
    elif output.as_json:
        print_json_about(model, rows=[], **{key: str(path) for key, path in saved.items()})
    else:
        remark(*model.notes)
