"""The arguments and options that commands share, and how their results are printed."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hopdrift
from hopdrift._derive.errors import InputError, quoted

if TYPE_CHECKING:
    from hopdrift import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name, or the path of a model file.")]
Quantities = Annotated[
    list[str], typer.Argument(metavar="QUANTITY...", help='Such as "mean(n_M)" or "var(n_M - n_F)".')
]
OptionalQuantities = Annotated[list[str] | None, typer.Argument(metavar="[QUANTITY]...", help='Such as "mean(n_M)".')]
Tolerance = Annotated[str | None, typer.Option("--tol", metavar="E", help="The relative error to keep within.")]
OptionalDigits = Annotated[int | None, typer.Option("--digits", metavar="N", help="Significant digits, all proved.")]
_TIMES = typer.Option("--t", metavar="T", help="100, or 1,10,100, or log:1:1e4:50, or lin:0:50:51, or inf.")
Times = Annotated[list[str], _TIMES]
OptionalTimes = Annotated[list[str] | None, _TIMES]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")]
Starts = Annotated[
    list[str] | None, typer.Option("--start", metavar="NAME=VALUE", help="Set a start value. Repeatable.")
]
Clock = Annotated[
    str | None, typer.Option("--clock", metavar="continuous|discrete", help="Override the model's clock.")
]
Digits = Annotated[int, typer.Option("--digits", metavar="N", help="Significant digits, all proved.")]
OriginWall = Annotated[
    str,
    typer.Option(
        "--origin-wall", metavar="none|separable", help="Leave the origin's wall out (case A), or move it (B)."
    ),
]
WallShift = Annotated[
    str,
    typer.Option("--wall-shift", metavar="written|half", help="Walls stand as written, or midway between sites."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")]


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """NAME=VALUE arguments as a dict."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = map(str.strip, text.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} takes NAME=VALUE, not {quoted(text)}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {quoted(name)} two values")
    return found


def load(model: str, settings: Sequence[str] | None, starts: Sequence[str] | None, clock: str | None) -> "Model":
    return hopdrift.load(model, pairs("--set", settings), pairs("--start", starts), clock)


def one_format(**flags: bool) -> None:
    """Refuse two output formats before any work is done."""
    if len(chosen := [f"--{name}" for name, given in flags.items() if given]) > 1:
        raise InputError(f"choose one of {' and '.join(chosen)}")


def print_json(content: object) -> None:
    print(json.dumps(content, indent=1))


def show(result: Any, as_json: bool, as_csv: bool = False) -> None:
    if as_json:
        print_json(result.to_json())
    elif as_csv:
        print(result.to_csv(), end="")
        # A CSV has no room for the assumptions, and they must not be lost.
        for note in getattr(result, "notes", ()):
            typer.echo(note, err=True)
    else:
        print(result)
