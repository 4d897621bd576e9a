"""Quantities over a grid of parameters."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import mpmath

from hopdrift._derive.errors import InputError, located, one_of
from hopdrift._derive.language import Number, exact, integer
from hopdrift._derive.model import EXACT, Walls, parse_quantities
from hopdrift._derive.theories import checked_theory
from hopdrift._numeric.arithmetic import checked_digits
from hopdrift._numeric.evaluators import METHODS
from hopdrift._numeric.lattice.integrator import checked_tolerance
from hopdrift._numeric.sweep.grid import read_varied
from hopdrift._numeric.sweep.plan import Plan
from hopdrift._numeric.times import times_for
from hopdrift._numeric.watch import watched
from hopdrift._reports.document import Block, Grid, Paragraph
from hopdrift._reports.output.files import check_target, write_whole
from hopdrift._reports.results.digits import backed
from hopdrift._reports.results.tables import csv_lines
from hopdrift._reports.sweep import figure
from hopdrift._reports.sweep.journal import identity, predates_reflection
from hopdrift._reports.sweep.notes import as_stored, sweep_notes
from hopdrift._reports.sweep.rows import Point, columns, records
from hopdrift._reports.sweep.run import run_sweep

from .model import ModelSource, as_model
from .shown import Shown

_SHOWN_ROWS = 40
_GUARD_DIGITS = 30  # reading a stored decimal then loses nothing that its two-digit error could show
FilePath = str | os.PathLike[str]


class SweepRow(NamedTuple):
    """One quantity at one time and point. Where it failed, `value` and `error` are None and `reason` says why."""

    point: Mapping[str, Any]  # exact SymPy numbers, by name
    t: Fraction | float
    quantity: str
    value: Any
    error: Any
    error_kind: str
    reason: str


@dataclass(frozen=True)
class Sweep(Shown):
    """`rows` in grid order. `computed` counts the points that this run did not find already done."""

    _plan: Plan = field(repr=False)
    _points: Sequence[Point] = field(repr=False)
    computed: int
    plot: Path | None
    notes: tuple[str, ...]

    @cached_property
    def rows(self) -> tuple[SweepRow, ...]:
        plan = self._plan
        return tuple(
            SweepRow(values, time.value, quantity, self._number(value), self._number(error), kind, reason)
            for index, point in enumerate(self._points)
            for values in [{v.name: exact(text) for v, text in zip(plan.varied, plan.point(index), strict=True)}]
            for (time, quantity), (value, error, kind, reason) in zip(plan.cells, point.entries, strict=True)
        )

    @property
    def theories(self) -> tuple[str, ...]:
        """The theory of each row, and an empty text for one that failed."""
        return tuple(theory for point in self._points for theory in point.theories)

    @property
    def failed(self) -> int:
        """The number of rows that have a reason in place of a value."""
        return sum(bool(entry.reason) for point in self._points for entry in point.entries)

    def __iter__(self) -> Iterator[SweepRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self._points) * len(self._plan.cells)

    def column(self, quantity: str) -> list[Any]:
        """The values of one quantity, spelt as it was asked for, in grid order."""
        one_of("quantity", quantity, dict.fromkeys(row.quantity for row in self.rows))
        return [row.value for row in self.rows if row.quantity == quantity]

    def to_csv(self) -> str:
        return csv_lines([columns(self._plan), *self._records()])

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. Numbers are strings."""
        plan, setting = self._plan, identity(self._plan)
        return {
            "model": plan.model.name,
            **{key: setting[key] for key in ("clock", "parameters", "start", "by")},
            "vary": dict(setting["varied values"]),
            "points": str(plan.size),
            "computed": str(self.computed),
            "failed": str(self.failed),
            "plot": self.plot and str(self.plot),
            "notes": list(self.notes),
            "rows": [
                dict(zip(columns(plan), record, strict=True), theory=theory)
                for record, theory in zip(self._records(), self.theories, strict=True)
            ],
        }

    def _records(self) -> list[tuple[str, ...]]:
        return [row for index, point in enumerate(self._points) for row in records(self._plan, index, point)]

    @property
    def _in_float64(self) -> bool:
        return self._plan.digits is None or self._plan.method == "numpy"

    def _number(self, text: str) -> Any:
        if not text:
            return None
        return float(text) if self._in_float64 else mpmath.mpf(text, dps=len(text) + _GUARD_DIGITS)

    def _blocks(self) -> Sequence[Block]:
        rows = []
        for *key, value, error, kind, reason in self._records()[:_SHOWN_ROWS]:
            rounded = self._in_float64 and value and math.isfinite(float(value))
            rows.append((*key, *(backed(float(value), float(error)) if rounded else (value, error)), kind, reason))
        header = columns(self._plan)
        if len(set(self.theories) - {""}) > 1:
            header = (*header[:-1], "theory", header[-1])
            rows = [(*row[:-1], theory, row[-1]) for row, theory in zip(rows, self.theories, strict=False)]
        cut = [f"These are the first {len(rows)} of {len(self)} rows."] * (len(rows) < len(self))
        return [Grid(header, tuple(rows), "l" * (len(header) - 1) + "w"), Paragraph(" ".join([*cut, *self.notes]))]


def sweep(
    model: ModelSource,
    quantities: str | Sequence[str],
    t: Number | Iterable[Number] | None = None,
    vary: Mapping[str, Number | Iterable[Number]] | None = None,
    out: FilePath | None = None,
    *,
    by: str = "eval",
    plot: FilePath | bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    digits: int | None = None,
    tol: Number | None = None,
    origin_wall: str = "none",
    wall_shift: str = "written",
    method: str = "certified",
    reflection: str | None = None,
    memory: int | str | None = None,
    progress: Callable[[str], None] | None = None,
    theory: str | None = None,
) -> Sweep:
    """`evaluate` or `solve` at every combination of the values in `vary`, on local cores or on a Dask cluster.

    With `out`, a CSV file, the sweep resumes where it stopped. `plot` is a file name, True for a PDF beside `out`
    where the shape allows one, or False. The arguments from `digits` on are those of `evaluate` and `solve`.

    >>> [float(row.value) for row in sweep("ratchet", "mean(n_M - n_F)", "inf", {"w_F": "0.05,0.1"}, jobs=1)]
    [10.5, 5.5]
    """
    loaded, walls = as_model(model), Walls(origin_wall, wall_shift, reflection)
    if one_of("way to compute", by, ("eval", "solve")) == "eval":
        if tol is not None or memory is not None:
            raise InputError("--tol and --memory go with --by solve")
        digits = 15 if digits is None else digits
    elif walls != Walls() or method != "certified" or checked_theory(theory) not in (None, EXACT):
        raise InputError("--origin-wall, --wall-shift, --reflection, --theory and --method go with --by eval")
    if tol is not None and digits is not None:
        raise InputError("choose one of --tol and --digits")
    if scheduler is not None and (jobs is not None or not scheduler):
        raise InputError("give either --jobs or --scheduler with an address")
    with located("jobs"):
        jobs = None if jobs is None else integer(jobs, least=1)
    wanted = parse_quantities(quantities, loaded, allow_late=by == "eval")
    plan = Plan(
        loaded,
        tuple(quantity.text for quantity in wanted),
        tuple(times_for(wanted, t, loaded.clock)),
        read_varied(loaded, vary or {}),
        by,
        None if digits is None else checked_digits(digits),
        checked_tolerance(tol),
        walls,
        one_of("method", method, METHODS),
        memory,
        checked_theory(theory),
    )
    table = None if out is None else Path(out)
    check_target(table, (".csv",))
    plan, inherited = as_stored(plan) if table and predates_reflection(table) else (plan, [])
    picture, remarks = _plot_target(plan, table, plot)
    with watched(None, memory):  # refuses a malformed limit before any point can fail on it
        points, computed = run_sweep(plan, table, jobs, scheduler, retry_failed, progress or (lambda line: None))
    if picture is not None:
        write_whole(picture, figure.sweep_plot(plan, points, picture.suffix[1:].lower()))
    notes = sweep_notes(plan, points, inherited)
    return Sweep(plan, points, computed, picture, (*notes, *remarks))


def _plot_target(plan: Plan, table: Path | None, plot: FilePath | bool) -> tuple[Path | None, list[str]]:
    """A plot asked for by name must be possible. The default one gives way, and says why."""
    if plot and not isinstance(plot, bool):
        check_target(Path(plot), figure.ENDINGS)
        figure.layout(plan)
        return Path(plot), []
    if not plot or table is None:
        return None, []
    try:
        figure.layout(plan)
    except InputError as error:
        return None, [f"There is no plot: {error}."]
    if (beside := table.with_suffix(".pdf")).exists() and not figure.is_our_plot(beside):
        return None, [f"There is no plot: {beside} is not a sweep's, and was left alone. Name a file with --plot."]
    return beside, []
