"""An SBML reaction network as the keys of a model file."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import sympy as sp

from ..algebra import to_text
from ..errors import InputError
from ..language import input_limits
from .counting import StartCounts, counts_of, listed
from .events import events_of
from .reactions import Reactions
from .screening import open_document
from .support import Causes, note_unsupported
from .symbols import Symbols


def read_sbml(
    path: Path, keys: Collection[str], scale: sp.Expr | None = None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The keys of the model in `path`, and notes on what was assumed. `scale` is the molecules in a unit of amount.

    Its description has those too, and says what else was renamed or decided. No definition is in `keys`.
    """
    document, causes = open_document(path), Causes()
    model = document.root.getModel()
    note_unsupported(model, causes)
    input_limits.at_most(input_limits.JUMPS, model.getNumReactions(), "the number of reactions")
    counts, content = StartCounts(None, {}, [], []), dict[str, Any]()
    with causes.gathering("faults"):
        symbols = Symbols(document, keys)
        with causes.gathering("faults"):
            counts = counts_of(symbols, scale)
        if counts.scale is not None:  # from here on, a species' name is its count
            symbols = Symbols(document, keys, counts.scale)
        symbols.declare_all(causes)
        reactions = Reactions(symbols, counts.start, causes)
        content = {"jumps": reactions.jumps, "events": events_of(symbols, causes)}
    causes.refuse()
    if not content["jumps"]:
        raise InputError("no reaction changes a species")
    shown = [*_scale_notes(symbols, counts), *reactions.notes]
    if any("at" in event for event in content["events"]):
        shown.append(
            "The times of its events were computed once, and setting a parameter or a start does not move them."
        )
    if assumed := sorted({*document.assumed, *symbols.assumed}):
        shown.append(f"The file leaves out values that were taken as other simulators take them: {listed(assumed)}.")
    notes = [*counts.remarks, *reactions.remarks, *shown]
    used = set(re.findall(r"[^\W\d]\w*", str([symbols.definitions.values(), _texts(content)])))
    if symbols.naming.changes:
        notes.append(f"Renamed: {'; '.join(symbols.naming.changes)}.")
    if symbols.frozen:
        notes.append(
            f"Initial values and steps were computed once, from the file's {', '.join(sorted(symbols.frozen))}."
        )
    if symbols.written_out:
        notes.append(f"Piecewise, and so written out in the rates: {', '.join(symbols.written_out)}.")
    unused = symbols.frozen - used - {name for event in content["events"] for name in event["to"]}
    return {
        "title": reactions.line(model.getName() or model.getId()),
        "description": " ".join(["Read from SBML.", *notes]),
        **({"size": symbols.size} if symbols.size else {}),
        "variables": list(counts.start),
        # A parameter that only went into numbers is left out, so that setting it is an error and not without effect.
        "parameters": {name: text for name, text in symbols.parameters.items() if name not in unused},
        "define": symbols.definitions,
        "start": counts.start,
        **content,
    }, tuple(shown)


def _texts(content: dict[str, Any]) -> list[Any]:
    events = [(event.get("at"), event.get("when"), *event["to"].values()) for event in content["events"]]
    return [*events, *((jump["rate"], jump.get("when")) for jump in content["jumps"])]


def _scale_notes(symbols: Symbols, counts: StartCounts) -> list[str]:
    if counts.scale is None:
        return []
    size = to_text(counts.scale) if counts.scale.is_Integer and counts.scale < 10**7 else f"{float(counts.scale):.9g}"
    meaning = (
        f"Variables count molecules, {symbols.size} = {size} to one unit of the file's amounts. The noise depends on "
        f"that scale. Change it with --scale, since setting {symbols.size} leaves the starts as they are."
    )
    return [meaning, *counts.notes]
