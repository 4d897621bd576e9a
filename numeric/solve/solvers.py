"""The list of lattice solvers, and the one place that decides which of them answers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from hopdrift._derive.errors import InputError, LimitError
from hopdrift._derive.model import Model, Quantity, guards_as_walls, marginal_process, written_out

from ..expressions import Aim, with_expressions, with_slopes
from ..lattice.chain import Request
from ..lattice.integrator import FINEST_TOLERANCE, solve_lattice
from ..lattice.passage import is_passage_problem, solve_passage
from ..lattice.precise import solve_precisely
from ..lattice.reduced import solve_reduced
from ..lattice.stiff import solve_stiff
from ..lattice.timed import solve_timed
from ..table import Results, merged
from ..times import Time
from .long_time import solve_at_infinity
from .remedies import other_ways

Solvers = tuple[Callable[[Request], Results | None], ...]
# The times of a request are all finite or all infinite. None passes it on. One for digits never gets to the last.
SOLVERS: Solvers = (solve_passage, solve_at_infinity, solve_reduced, solve_stiff, solve_precisely, solve_lattice)
# At t = inf, `solve` shares exact laws with the theories. These share nothing, and so can check them.
WITNESSES = tuple(partial(solve_at_infinity, independent=True) if one is solve_at_infinity else one for one in SOLVERS)
# Only these are asked about a model whose rates or guards hold t.
TIMED_SOLVERS: Solvers = (solve_timed,)


def solve_quantities(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    tol: float | None = None,
    digits: int | None = None,
    independent: bool = False,
) -> Results:
    if tol is not None and digits is not None:
        raise InputError("choose one of --tol and --digits")

    solvers = TIMED_SOLVERS if model.is_timed else WITNESSES if independent else SOLVERS

    def compute(own: Model, some: Sequence[Quantity], at: Sequence[Time], more: int) -> Results:
        finer = max(tol * 0.1**more, FINEST_TOLERANCE) if tol and more else tol
        return _solved(Request(own, some, at, finer, digits and digits + more), solvers)

    aim = Aim(digits, tol, 3 if digits or tol else 1)
    return with_expressions(with_slopes(compute, model, digits), model, quantities, times, aim)


def _first_answer(request: Request, solvers: Solvers) -> Results:
    try:
        answers = (solver(request) for solver in solvers)
        return next(table for table in answers if table is not None)
    except LimitError as error:
        if not request.times[0].finite:
            raise
        if not request.model.is_timed and (table := solve_stiff(request, after_refusal=True)):
            return table
        raise LimitError(f"{error}. {other_ways(request.model, request.quantities)}") from None


def _solved(request: Request, solvers: Solvers) -> Results:
    model, quantities, times, tol, digits = request
    plain, tables = guards_as_walls(written_out(model)), {}  # the fast paths know walls, not guards
    cells = [(time.finite, is_passage_problem(quantity, time)) for time in times for quantity in quantities]
    for finite, passage in sorted(set(cells)):
        own = [time for time in times if time.finite == finite]
        asked = [quantity for quantity in quantities if is_passage_problem(quantity, own[0]) == passage]
        read = frozenset(sp.Tuple(*(part for one in asked for part in one.arguments)).free_symbols & {*model.state})
        process = plain if finite and passage else marginal_process(plain, read)
        tables[finite, passage] = _first_answer(Request(process, asked, own, tol, digits), solvers)
    rows, parts = {group: iter(table) for group, table in tables.items()}, list(tables.values())[::-1]
    return replace(merged(parts, (next(rows[group]) for group in cells)), model=model)
