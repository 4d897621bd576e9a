"""Chooses how each lattice quantity is computed."""

from collections.abc import Sequence
from dataclasses import replace

from hopdrift._derive.errors import InputError
from hopdrift._derive.guards import guards_as_walls
from hopdrift._derive.model import Model
from hopdrift._derive.quantity import Quantity
from hopdrift._numeric.lattice.precise import solve_precisely
from hopdrift._numeric.lattice.reduced import solve_reduced
from hopdrift._numeric.lattice.solve import check_tolerance, solve_lattice
from hopdrift._numeric.longtime import solve_at_infinity
from hopdrift._numeric.table import Table
from hopdrift._numeric.times import Time


def solve_quantities(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    tol: float | None = None,
    digits: int | None = None,
) -> Table:
    if tol is not None and digits is not None:
        raise InputError("choose one of --tol and --digits")
    check_tolerance(tol)
    given, model = model, guards_as_walls(model)  # the fast paths know walls, not guards
    return replace(_routed(model, quantities, times, tol, digits), model=given)


def _routed(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], tol: float | None, digits: int | None
) -> Table:
    finite = [time for time in times if time.finite]
    late = solve_at_infinity(model, quantities, tol, digits) if len(finite) < len(times) else None
    if late is not None and not finite:
        return replace(late, rows=late.rows * len(times))
    if digits is not None:
        table = solve_precisely(model, quantities, finite, digits)
    else:
        table = solve_reduced(model, quantities, finite, tol) or solve_lattice(model, quantities, finite, tol)
    if late is None:
        return table
    early = iter(table.rows)
    rows = [next(early) if time.finite else row for time in times for row in late.rows]
    return replace(table, rows=tuple(rows), notes=table.notes + late.notes, method=f"{table.method}; {late.method}")
