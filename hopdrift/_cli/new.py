"""`hopdrift new` and `hopdrift claims`: a first model file, and a first claims file."""

from pathlib import Path
from typing import Annotated

import typer

import hopdrift
from hopdrift._derive.errors import InputError, one_of

from . import options as opt

_STARTER = """\
# A model for hopdrift. It runs as it is, so change one thing at a time. Give this file's path as MODEL:
#   hopdrift derive MODEL
#   hopdrift solve MODEL "mean(n)" "var(n)" --t 1,10,100
#   hopdrift report MODEL

# These keys must stay above the first [table].
title = "A walker beside a wall"
description = "A particle that hops along a half-line, more often towards the wall than away from it."
clock = "continuous"        # or "discrete": rates are then probabilities per tick, and the rest stays put
variables = ["n"]           # whole numbers, as many as you need
constraints = ["n >= 0"]    # linear; a jump that would break one does not happen

[parameters]                # default values; change them with --set a=0.3. They stay symbols in a derivation
a = 0.4                     # a decimal is exact
b = "3/5"

[start]                     # one value for each variable
n = 5

[[jumps]]                   # one such table for each jump
name = "away"               # optional; shown in equations
step = { n = 1 }            # a variable left out does not move
rate = "a"                  # may hold variables, as in "a*n"
# when = ["n < 20"]         # optional guards, on the state before the jump

[[jumps]]
name = "back"
step = { n = -1 }
rate = "b"
"""


def new(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path("model.toml"),
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="BUILTIN|MODEL.xml", help="Copy a built-in model, or convert an SBML file."),
    ] = None,
    scale: opt.Scale = None,
    as_json: opt.Json = False,
) -> None:
    """Write a commented model file to start from. It never overwrites."""
    from hopdrift._derive.language import write_new
    from hopdrift._derive.sbml import is_sbml

    if is_sbml(file):
        raise InputError(f"{file} would be read as SBML, and this writes TOML. To convert it: new --from {file}")
    if scale is not None and not (source and is_sbml(Path(source))):
        raise InputError("--scale goes with an SBML file in --from")
    text, notes = (_STARTER, ()) if source is None else _copy_of(source, scale)
    write_new(file, text)
    if as_json:
        opt.print_json({"file": str(file), "from": source} | opt.notes_json(notes))
    else:
        opt.write(f"Wrote {file}. Edit it, and pass its path to derive, eval, solve or report.", *notes)


def claims(
    paper: Annotated[Path, typer.Argument(metavar="PAPER.tex", help="The main file, in LaTeX or Markdown.")],
    model: Annotated[str, typer.Option("--model", metavar="MODEL", help="A built-in name, or a model file.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="By default PAPER-claims.toml, in this folder.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Draft a claims file with an entry for each equation of a paper. It never overwrites."""
    out = out or Path(f"{paper.stem}-claims.toml")
    draft = hopdrift.claims(paper, model, out)
    if as_json:
        opt.print_json({"file": str(out)} | {key: value for key, value in vars(draft).items() if key != "text"})
        return
    opt.write(
        f"Wrote {out}. It uses {draft.used} of {draft.displays} displays, and has {draft.claims} claims.",
        *[f"The model lacks {len(draft.lacking)} of the paper's symbols, which its top lists."] * bool(draft.lacking),
        f"Check its guesses, add the paper's assumptions, and run: hopdrift verify {out}",
    )


def _copy_of(name: str, scale: str | None) -> tuple[str, tuple[str, ...]]:
    from hopdrift._derive.model import built_in_models, sbml_as_toml
    from hopdrift._derive.sbml import is_sbml

    if is_sbml(Path(name)):
        return sbml_as_toml(Path(name).expanduser(), scale)
    built_in = built_in_models()
    text = built_in[one_of("built-in model", name, built_in)].read_text(encoding="utf-8")
    # The copy takes its file's name, so that an edited model is not reported as the built-in one.
    return text.replace(f'\nname = "{name}"\n', "\n", 1), ()
