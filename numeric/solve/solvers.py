"""The list of lattice solvers, and the one place that decides which of them answers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import sympy as sp

from hopdrift._derive.errors import InputError, LimitError, NoAnswerError
from hopdrift._derive.model import Model, Need, Quantity, guards_as_walls, marginal_process, with_tallies, written_out

from ..expressions import Aim, with_expressions, with_slopes
from ..lattice.chain import Request
from ..lattice.integrator import FINEST_TOLERANCE, solve_lattice
from ..lattice.passage import is_passage_problem, solve_passage
from ..lattice.precise import solve_precisely
from ..lattice.reduced import solve_reduced
from ..lattice.stiff import solve_stiff
from ..lattice.timed import solve_timed
from ..table import Results, Row, merged
from ..times import Time
from .currents import from_exact_theory, solve_currents
from .long_time import solve_at_infinity
from .remedies import other_ways
from .rewriting import needs_centre, solve_given, solve_totals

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
    model.require_small()

    solvers = TIMED_SOLVERS if model.staging or model.is_timed else WITNESSES if independent else SOLVERS

    def compute(own: Model, some: Sequence[Quantity], at: Sequence[Time], more: int) -> Results:
        finer = max(tol * 0.1**more, FINEST_TOLERANCE) if tol and more else tol
        return _routed(Request(own, some, at, finer, digits and digits + more), solvers, independent)

    aim = Aim(digits, tol, 3 if digits or tol else 1)
    return with_expressions(with_slopes(compute, model, digits), model, quantities, times, aim)


def _routed(request: Request, solvers: Solvers, independent: bool) -> Results:
    """Quantities with other tallies are solved apart, so that none pays for the variables of another."""

    def anew(own: Request) -> Results:
        return solve_quantities(*own, independent)

    def answer(way: str, own: Request) -> Results:
        if way == "means" and own.model.staging and not own.quantities[0].tallies:
            return solve_timed(own)
        if way == "means":
            return _solved(own._replace(model=with_tallies(own.model, own.quantities[0].tallies)), solvers)
        if way == "late diffusivity":
            return _late_diffusivity(own, partial(answer, _way_of_means(own.quantities[0])))
        if way == "totals":
            return solve_totals(own, anew)
        try:
            return solve_currents(own) if way == "currents" else solve_given(own, anew)
        except NoAnswerError:
            with suppress(NoAnswerError):
                if not independent:
                    return from_exact_theory(own)
            raise

    groups: dict[tuple[Any, ...], tuple[dict[Quantity, None], dict[Time, None]]] = {}
    for time, quantity in product(request.times, dict.fromkeys(request.quantities)):
        quantities, times = groups.setdefault(_group(quantity, time), ({}, {}))
        quantities[quantity] = times[time] = None
    tables, rows = [], dict[tuple[Time, Quantity], Row]()
    for (way, *_), (quantities, times) in sorted(groups.items(), key=lambda group: group[0][:2]):
        tables.append(answer(way, request._replace(quantities=list(quantities), times=list(times))))
        rows.update(zip(product(times, quantities), tables[-1], strict=True))
    found = merged(tables[::-1], map(rows.__getitem__, product(request.times, request.quantities)))
    return replace(found, model=request.model, method="; ".join(dict.fromkeys(found.method.split("; "))))


def _way_of_means(quantity: Quantity) -> str:
    return "totals" if any(tally.is_total for tally in quantity.tallies) else "means"


def _group(quantity: Quantity, time: Time) -> tuple[Any, ...]:
    """The way to its value, and all else that the cells of one request must share."""
    if quantity.is_timeless or quantity.need is Need.FLUXES:
        return "currents", False
    way = "given" if quantity.need is Need.GIVEN else _way_of_means(quantity)
    if quantity.kind == "diffusivity" and not time.finite:
        way = "late diffusivity"
    is_alone = way != "means" and (not time.finite or needs_centre(quantity, time))
    return way, time.finite, quantity.tallies, (quantity, time) if is_alone else None


def _late_diffusivity(request: Request, from_means: Callable[[Request], Results]) -> Results:
    """Half the rate of the second cumulant serves where no exact law does, and gives a total without cancellation."""
    if _way_of_means(request.quantities[0]) == "totals" and not request.digits:
        return solve_currents(request)
    try:
        return from_means(request)
    except NoAnswerError:
        with suppress(NoAnswerError):
            return solve_currents(request)
        raise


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
