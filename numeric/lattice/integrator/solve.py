"""Quantities on the lattice, each to a tolerance and with its error.

Constant rates on up to four axes go to the stencil, unless the run is too small to repay its kernel. All else goes to
the sparse path. A run loses as much mass as the tolerance is likely to allow, and is repeated with less if that was too
much.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from hopdrift._derive.errors import InputError, NoAnswerError, located, quoted
from hopdrift._derive.language import Number, exact
from hopdrift._derive.model import TAIL_SHARE

from ...table import Results, Row
from ...times import fraction_text
from ..chain import WORK, Budget, Chain, Envelopes, Request
from .averages import Computed
from .evolve import LEAST_LOSS, evolve, is_long_stencil_run
from .observables import Observable

DEFAULT_TOLERANCE = 1e-10
FINEST_TOLERANCE = 1e-15

# The first run's loss, over the tolerance, where nothing better is known. It spares most second runs.
_FIRST_LOSS = 1e-10
_ASKED_LOSS = 1e-4  # the same where a tolerance was asked for, and so a second run is sure to be made
# A long run takes the sizes of its quantities from a rough pilot run over a part of the time, and leaves this margin.
_PILOT_PARTS, _PILOT_TICKS, _PILOT_LOSS, _PILOT_MARGIN = 24, 10_000, 1e-4, 0.3
_RETRY_MARGIN = 1e-4
_LEAST_LOSS_WITH_TAILS = 1e-2 * TAIL_SHARE  # below it, the members that were cut are the larger loss
# Where no tolerance was asked for, a second run may take this many times the work of the first.
_RETRY_EFFORT = 10
# An estimated error above this share of the value says only that the value is unknown.
_TRUSTED_ESTIMATE = 1e-3
_ESTIMATE_NOTE = (
    "Where an error is an estimate, no bound was found for the quantity on the paths that left the window. "
    "Its mean is proved finite, and its size there was taken from the largest value on the window."
)

Cell = tuple[Fraction, Observable]


class Result(NamedTuple):
    figure: Computed
    lost: float = 0.0
    states: int = 1


def solve_lattice(request: Request) -> Results:
    """Integrate the master equation, and give each quantity at each time with an absolute error.

    With `tol`, each error is at most `tol` times the size of its quantity, or NoAnswerError says why not. Without
    it the aim is 1e-10, and the errors say what was achieved. The size of a quantity is its absolute value. Where
    rounding cannot tell that from zero, as for a mean that vanishes by symmetry, it is the size of the terms that
    cancel: E|A| for a mean, E|(A - mean A)(B - mean B)| for a covariance, and the sum over the jumps of
    E|rate * change| for a velocity. No size counts as less than 1e-200 (1e-100 for `std`).

    On the discrete clock, velocity and diffusivity are the changes from tick t to tick t + 1.
    """
    model, tol = request.model, checked_tolerance(request.tol)
    chain, values = Chain(model, cuts=True), request.stops
    envelopes = Envelopes(chain, max(values, default=Fraction(0)))
    observables = [Observable(quantity, chain, envelopes) for quantity in request.quantities]

    results: dict[Cell, Result] = {}
    runs: dict[Any, list[Cell]] = {}  # each `hit` needs a process of its own, stopped at its condition
    for observable in observables:
        first = Result(observable.at_start()) if observable.is_constant or 0 in values else None
        for t in dict.fromkeys(values):
            if first is not None and (observable.is_constant or t == 0):
                results[t, observable] = first
            else:
                runs.setdefault(observable.absorbing, []).append((t, observable))
    for absorbing, cells in runs.items():
        results |= _converge(chain if absorbing is sp.false else Chain(model, absorbing, cuts=True), cells, tol)

    method = "repeated sparse products" if chain.discrete else "uniformisation"
    return table_of(request, f"by {method}", observables, results)


def table_of(request: Request, how: str, observables: Sequence[Observable], results: Mapping[Cell, Result]) -> Results:
    rows = []
    for time in request.times:
        for observable in observables:
            figure = results[Fraction(time.value), observable].figure
            kind: Any = "bound" if figure.proved else "estimate"
            rows.append(Row(Fraction(time.value), observable.text, figure.value, figure.error, kind, time.text))
    return Results(
        request.model,
        f"lattice master equation, {how}",
        tuple(rows),
        notes=(_ESTIMATE_NOTE,) if any(row.error_kind == "estimate" for row in rows) else (),
        details={
            "lost mass": rounded_up(max((result.lost for result in results.values()), default=0.0)),
            "states": str(max((result.states for result in results.values()), default=1)),
        },
    )


def checked_tolerance(given: Number | None) -> float | None:
    if given is None:
        return None
    with located("the tolerance"):
        tol = exact(given)
    if not tol > 0:
        raise InputError(f"the tolerance must be a positive number, such as 1e-10, not {quoted(given)}")
    if float(tol) < FINEST_TOLERANCE:
        raise NoAnswerError(
            f"float64 cannot meet a tolerance of {given}. Ask for {FINEST_TOLERANCE:g} or more, or use --digits"
        )
    return float(tol)


def _converge(chain: Chain, cells: list[Cell], tol: float | None) -> dict[Cell, Result]:
    """Run, and run again with less loss for the cells that lost mass keeps from the tolerance."""
    aim = DEFAULT_TOLERANCE if tol is None else tol
    loss = min(aim, 1e-3) * _first_loss(chain, cells, tol)
    budget = Budget()
    results = _run(chain, cells, loss, budget, tol)
    retry_work = WORK if tol is not None else min(WORK, _RETRY_EFFORT * budget.spent)
    least = _LEAST_LOSS_WITH_TAILS if chain.tails else LEAST_LOSS
    while loss > least and (cells := [cell for cell in cells if _needs_less_loss(results[cell].figure, aim)]):
        loss = max(min(_next_loss(results[cell], loss, aim) for cell in cells), least)
        try:
            results |= _run(chain, cells, loss, Budget(retry_work), tol)
        except NoAnswerError as error:
            if tol is None:
                break
            if isinstance(error, _ToleranceError):
                raise
            raise _refusal(cells[0], results[cells[0]].figure, tol, f"a wider window failed: {error}") from None
    for cell, (figure, *_) in results.items():
        if tol is not None and figure.error > tol * figure.size:
            raise _refusal(cell, figure, tol, "the tails of the distribution weigh too much in it")
        require_settled(figure, cell[1], cell[0])
    return results


def require_settled(figure: Computed, observable: Observable, t: Fraction) -> None:
    _require_finite(figure, observable, t)
    if not figure.proved and figure.truncation > _TRUSTED_ESTIMATE * figure.scale > 0:
        raise NoAnswerError(
            f"{quoted(observable.text)} at t = {fraction_text(t)} does not settle as the window widens: far "
            "tails dominate it, and it may be infinite. Ask for a quantity that grows more slowly"
        )


def _require_finite(figure: Computed, observable: Observable, t: Fraction) -> None:
    """A sum may settle on every window that float64 can hold, and still diverge."""
    if not (figure.proved or observable.is_finite(t)):
        raise NoAnswerError(
            f"{quoted(observable.text)} at t = {fraction_text(t)} may be infinite: no proof was found that the law "
            "falls off faster than the quantity grows, that no pole is reached, and that the process does not explode. "
            "Ask for a quantity that grows more slowly, or cap it with min(...), or bound the variables by constraints"
        )


def _first_loss(chain: Chain, cells: list[Cell], tol: float | None) -> float:
    """The loss to try first, over the tolerance. A bad guess costs a second run, and never a wrong bound."""
    horizon = max(t for t, _ in cells)
    is_long = is_long_stencil_run(chain, horizon)
    if tol is None and not is_long:
        return _FIRST_LOSS
    leverages = {observable: observable.leverage(horizon) for observable in dict.fromkeys(cell[1] for cell in cells)}
    if math.inf in leverages.values():
        return _FIRST_LOSS if tol is None else _ASKED_LOSS
    if not is_long:
        return max(1 / max(leverages.values()), _FIRST_LOSS)
    rate = Fraction(1 if chain.discrete else chain.top_rate)
    ticks = min(horizon * rate // _PILOT_PARTS, _PILOT_TICKS)
    (pilot,) = evolve(chain, [ticks / rate], _PILOT_LOSS, Budget(), "stencil")
    shares = [observable.rough_size(pilot) / leverage for observable, leverage in leverages.items()]
    return max(_PILOT_MARGIN * min(*shares, 1.0), _FIRST_LOSS)


def _run(chain: Chain, cells: list[Cell], loss: float, budget: Budget, tol: float | None) -> dict[Cell, Result]:
    wanted: dict[Fraction, list[Observable]] = {}
    for t, observable in cells:
        wanted.setdefault(t, []).append(observable)
    results = {}
    for snapshot in evolve(chain, list(wanted), loss, budget):
        for observable in wanted[snapshot.t]:
            figure = observable.measure(snapshot)
            _require_finite(figure, observable, snapshot.t)
            if tol is not None and figure.error > tol * figure.size and not _needs_less_loss(figure, tol):
                raise _refusal((snapshot.t, observable), figure, tol, "rounding in float64 adds up to that")
            results[snapshot.t, observable] = Result(figure, snapshot.lost, len(snapshot.states))
    return results


def _needs_less_loss(figure: Computed, aim: float) -> bool:
    return figure.error > aim * figure.size and figure.truncation > 0.01 * figure.rounding


def _next_loss(result: Result, loss: float, aim: float) -> float:
    figure = result.figure
    if figure.truncation >= figure.size:  # even the order of the quantity is unknown
        return loss * loss
    return min(loss, result.lost) * _RETRY_MARGIN * min(aim * figure.size / figure.truncation, 1.0)


class _ToleranceError(NoAnswerError):
    """A tolerance that is out of reach."""


def _refusal(cell: Cell, figure: Computed, tol: float, cause: str) -> NoAnswerError:
    t, observable = cell
    return _ToleranceError(
        f"{quoted(observable.text)} at t = {fraction_text(t)} misses the tolerance {tol:g}: it is {figure.value:.3g} "
        f"with an error of {rounded_up(figure.error)}, and {cause}. Use a larger --tol, none, or --digits"
    )


def rounded_up(bound: float) -> str:
    """Two digits that are still a bound."""
    return f"{1.05 * bound:.1e}" if bound else "0"
