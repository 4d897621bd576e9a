"""Sample paths, and estimates from them."""

import io
import os
from collections.abc import Callable, Iterable, Sequence
from decimal import Context, Decimal
from pathlib import Path

import numpy as np

from hopdrift._derive.errors import located
from hopdrift._derive.language import Number, integer
from hopdrift._derive.model import parse_quantities
from hopdrift._numeric.lattice.functions import Integers
from hopdrift._numeric.simulation import Sample, Simulation, draw_paths, require_room
from hopdrift._numeric.table import Row
from hopdrift._numeric.times import Time, read_times
from hopdrift._numeric.watch import watched
from hopdrift._reports.document import Block, Code, Grid
from hopdrift._reports.output.files import check_target, write_whole
from hopdrift._reports.results.digits import backed
from hopdrift._reports.results.tables import csv_text, table_blocks

from .model import ModelSource, as_model
from .table import Table


class _Estimates(Table):
    """Shown as measurements are: the standard error to two digits, and the value to the same place."""

    def _blocks(self) -> Sequence[Block]:
        rows = tuple((row.t_text, Code(row.quantity), *_measurement(row)) for row in self.rows)
        grid = Grid(("t", "quantity", "value", "standard error"), rows, "rlll")
        return [grid if isinstance(block, Grid) else block for block in table_blocks(self)]


def _measurement(row: Row) -> tuple[str, str]:
    if row.error <= 1e-14 * abs(row.value):  # only rounding
        return backed(row.value, row.error)
    error = Decimal(f"{row.error:.1e}")
    value = Decimal(row.value).quantize(error, context=Context(prec=30))
    return f"{value or abs(value):g}", f"{error:g}"


def simulate(
    model: ModelSource,
    quantities: str | Sequence[str],
    t: Number | Iterable[Number],
    paths: Number = 10_000,
    seed: Number = 0,
    progress: Callable[[str], None] | None = None,
    save: str | os.PathLike[str] | None = None,
    partial: bool = False,
) -> Table:
    """Estimate quantities from exact sample paths. Each `error` is one standard error.

    `save` names a CSV or NPZ file for the paths. `progress` is called with a line of text during long runs.
    With `partial`, a quantity or time that has no answer goes into the table's `refused` instead of raising.

    >>> (row,) = simulate("ratchet", "mean(n_M)", t=133, paths=1000)
    >>> abs(row.value - 13.706739) < 4 * row.error
    True
    """
    loaded = as_model(model)
    wanted, times = parse_quantities(quantities, loaded), read_times(t, loaded.clock)
    check_target(save, (".csv", ".npz"))
    with watched(progress):
        simulation = Simulation(loaded, *_counts(paths, 2, seed), save is not None)
        sample = None if save is None else simulation.own_sample(wanted, times)  # a file holds every time, or none
        table = _Estimates._of(simulation.table, wanted, times, partial)
        if sample is not None and save is not None:
            _save(_as_asked(sample), times, loaded.variables, Path(save))
    return table


def sample_paths(
    model: ModelSource,
    t: Number | Iterable[Number],
    paths: Number = 10_000,
    seed: Number = 0,
    progress: Callable[[str], None] | None = None,
    save: str | os.PathLike[str] | None = None,
) -> Integers:
    """The states of the paths that `simulate` averages, as an integer array indexed by path, time and variable.

    >>> sample_paths("ratchet", t=[0, 10, 100], paths=5).shape
    (5, 3, 2)
    """
    loaded = as_model(model)
    times = read_times(t, loaded.clock)
    check_target(save, (".csv", ".npz"))
    with watched(progress):
        states = _as_asked(draw_paths(loaded, times, *_counts(paths, 1, seed)))
    if save is not None:
        _save(states, times, loaded.variables, Path(save))
    return states


def _counts(paths: Number, fewest: int, seed: Number) -> tuple[int, int]:
    with located("paths"):
        count = integer(paths, least=fewest)
    with located("seed"):
        return count, integer(seed, least=0)


def _as_asked(sample: Sample) -> Integers:
    if sample.places == list(range(len(sample.places))):
        return sample.states
    require_room(sample.states[:, 0].nbytes * len(sample.places))
    return sample.states[:, sample.places]


def _save(states: Integers, times: Sequence[Time], names: Sequence[str], path: Path) -> None:
    if path.suffix.lower() == ".csv":
        rows = (
            (number, time.text, *state)
            for number, visited in enumerate(states)
            for time, state in zip(times, visited.tolist(), strict=True)
        )
        write_whole(path, csv_text(("path", "t", *names), rows).encode())
        return
    output = io.BytesIO()
    np.savez_compressed(output, names=np.array(names), t=np.array([float(time.value) for time in times]), states=states)
    write_whole(path, output.getvalue())
