"""Tables of results as JSON, CSV and document blocks."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import assignments, symbol, to_text
from hopdrift._derive.model import Model
from hopdrift._derive.telling import Sentence
from hopdrift._numeric.table import Refused, Results

from ..document import Block, Code, Grid, Paragraph
from .digits import for_people, in_full

COLUMNS = ("t", "quantity", "value", "error", "error_kind")


def model_json(model: Model) -> dict[str, Any]:
    return {
        "model": model.name,
        "clock": model.clock,
        "parameters": {name: to_text(value) for name, value in model.parameters.items()},
        "start": {} if model.starts else {name: str(value) for name, value in model.start.items()},
        **({"model_notes": list(model.notes)} if model.notes else {}),
    }


def setting(model: Model) -> Paragraph:
    """The name, the clock, the parameters and the start, in a line."""
    values, start = (
        assignments(model.parameters),
        "mixed starts" if model.starts else f"start {assignments(model.start)}",
    )
    parts = [f"{model.clock} clock", values, start]
    if model.is_large:  # the JSON has them
        parts[1:] = [f"{len(model.parameters):,} parameters", f"{len(model.variables):,} variables"]
    return Paragraph(f"{model.name}: {'; '.join(filter(None, parts))}")


def typeset_setting(model: Model) -> Sentence:
    """The clock, the parameters and the start as mathematics, with the model's notes. It has no full stop."""
    parts: list[Any] = [f"{model.clock} clock"]
    for lead, values in (("; ", model.parameters), ("; start ", {} if model.starts else model.start)):
        for index, (name, value) in enumerate(values.items()):
            parts += [", " if index else lead, sp.Eq(symbol(name), value, evaluate=False)]
    return (*parts, *(f". {note.removesuffix('.')}" for note in model.notes))


def _records(table: Results) -> list[tuple[str, ...]]:
    return [(row.t_text, row.quantity, *in_full(row, table.digits), row.error_kind) for row in table.rows]


def table_json(table: Results) -> dict[str, Any]:
    return {
        **model_json(table.model),
        "method": table.method,
        **({} if table.digits is None else {"digits": str(table.digits)}),
        **{name.replace(" ", "_"): value for name, value in table.details.items()},
        "notes": list(table.notes),
        "rows": [
            dict(zip(COLUMNS, record, strict=True), theory=row.theory)
            for row, record in zip(table, _records(table), strict=True)
        ],
        **refused_json(table.refused),
    }


def refused_json(refused: Sequence[Refused]) -> dict[str, Any]:
    records = [{"t": one.t_text, "quantity": one.quantity, "reason": one.reason} for one in refused]
    return {"refused": records} if records else {}


def refusal_lines(refused: Sequence[Refused]) -> list[str]:
    """A sentence for each reason, with the quantities and times that it concerns."""
    times: dict[tuple[str, str], list[str]] = {}
    for one in refused:
        reason = one.reason.removeprefix(f"{one.quantity} at t = {one.t_text}: ").removeprefix(f"{one.quantity}: ")
        times.setdefault((reason, one.quantity), []).append(one.t_text)
    names: dict[tuple[str, str], list[str]] = {}
    for (reason, quantity), own in times.items():
        when = ", ".join(own) if len(own) < 7 else f"{own[0]}, {own[1]}, ..., {own[-1]} ({len(own)} times)"
        names.setdefault((reason, when), []).append(quantity)
    return [f"no value for {', '.join(own)} at t = {when}: {reason}" for (reason, when), own in names.items()]


def _inert(cell: object) -> str:
    """A spreadsheet would run text that starts like a formula. A leading apostrophe keeps it text."""
    text = str(cell)
    try:
        float(text)
    except ValueError:
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
    return text


def csv_lines(rows: Iterable[Iterable[str]]) -> str:
    """CSV with no cell altered: in a sweep, a value such as -1/3 must read back as it was written."""
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(rows)
    return output.getvalue()


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return csv_lines(map(_inert, row) for row in (header, *rows))


def table_csv(table: Results) -> str:
    return csv_text(COLUMNS, _records(table))


def table_blocks(table: Results) -> list[Block]:
    """What all rows share is said once, and what they do not gets a column."""
    kinds, theories = {row.error_kind for row in table}, {row.theory for row in table}
    mixed, several = len(kinds) > 1, len(theories) > 1
    error = "error" if mixed else f"error {kinds.pop()}"
    header = ("t", "quantity", "value", error, "kind", "theory")
    rows = (
        (row.t_text, Code(row.quantity), *for_people(row, table.digits), row.error_kind, row.theory) for row in table
    )
    about = {"Method": table.method, **({} if several else {"theory": theories.pop()}), **table.details}
    facts = "; ".join(f"{name}: {value}" for name, value in about.items())
    return [
        setting(table.model),
        Grid(header, tuple(rows), "rlllll").showing(kind=mixed, theory=several),
        Paragraph(" ".join([f"{facts}.", *table.notes])),
    ]
