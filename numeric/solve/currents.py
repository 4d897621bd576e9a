"""Tables of the quantities that are no means at one time: currents, correlations, survival and entropy production."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import enclose, precision
from hopdrift._derive.errors import InputError, NoAnswerError, located
from hopdrift._derive.markov.levels import without_passed_wall
from hopdrift._derive.model import EXACT, Model, Need, Quantity, Walls, tallies_in

from ..evaluators import evaluate_closed_forms
from ..lattice import currents
from ..lattice.chain import Entries, Request
from ..lattice.currents import Current, Reckoning
from ..lattice.integrator import DEFAULT_TOLERANCE
from ..lattice.passage import solve_passage
from ..table import Results
from ..times import INFINITY
from .processes import process_for

_BITS = 256
_METHODS = {
    Need.TILTING: "tilted generator of the lattice",
    Need.SURVIVAL: "top eigenvalue of the surviving paths",
    Need.GIVEN: "quasi-stationary law of the lattice",
    Need.RELAXATION: "stationary process of the lattice",
    Need.FLUXES: "fluxes of the lattice",
    Need.MOMENTS: "tilted generator of the lattice",
}
_ESTIMATE_NOTE = (
    "Where the error of a current, a correlation, a survival or an entropy production is an estimate, the value is "
    "that of a window of states whose edge carries next to no weight, or rests on closed classes that seem to agree."
)


def solve_currents(request: Request) -> Results:
    """The timeless kinds and entropy production; and at t = inf, diffusivities and quasi-stationary values."""
    entries, solver = Entries(), _Currents(request)
    with precision(_BITS):
        for quantity in dict.fromkeys(request.asked):
            request.model.require_steady(quantity.text)
            with located(quantity.text):
                if request.digits:
                    raise NoAnswerError("without an exact theory, it comes in float64 only. Leave out --digits")
                for t, (ball, proved, _) in solver.findings(quantity):
                    if ball.is_finite():
                        value, error, _ = request.checked_entry(ball, "Use a larger --tol, or none")
                    elif ball > 0:
                        value, error = math.inf, 0.0
                    else:
                        raise NoAnswerError("rounding leaves it without a finite bound")
                    entries[t, quantity] = value, error, "bound" if proved else "estimate"
    notes = [_ESTIMATE_NOTE for *_, kind in entries.values() if kind == "estimate"]
    return request.table("; ".join(dict.fromkeys(_METHODS[one.need] for one in request.quantities)), entries, notes)


def from_exact_theory(request: Request) -> Results:
    """For more digits than float64 has, and for paths that escape every window."""
    model, quantities, times, _, digits = request
    table, entries = evaluate_closed_forms(model, quantities, times, digits or 17, Walls(), theory=EXACT), Entries()
    with precision(request.bits + _BITS):
        for (time, quantity), row in zip(product(times, request.asked), table, strict=True):
            if digits or mpmath.isinf(row.value):
                entries[time.value, quantity] = row.value if digits else float(row.value), row.error, row.error_kind
            else:
                entries[time.value, quantity] = request.checked_entry(
                    arb(row.value) + arb(0, row.error), "Use --digits"
                )
    return request.table("exact theory of the lattice, as in `eval`", entries)


class _Currents:
    """Quantities of one current share its states and eigenvectors."""

    def __init__(self, request: Request) -> None:
        self._request, self._current = request, cache(Current)

    def findings(self, quantity: Quantity) -> Iterator[tuple[Fraction | float, Reckoning]]:
        request, times = self._request, {time.value for time in self._request.times}
        if quantity.need is not Need.FLUXES:
            yield from dict.fromkeys(times, self._late(quantity)).items()
            return
        model = process_for(request.model, request.model.state)
        if math.inf in times:
            yield math.inf, currents.late_entropy(without_passed_wall(model))
        if finite := [time for time in request.times if time.finite]:
            yield from currents.entropy_at(model, request._replace(times=finite).stops)

    def _late(self, quantity: Quantity) -> Reckoning:
        kind, (first, *others), aim = quantity.kind, quantity.arguments, self._request.tol or DEFAULT_TOLERANCE
        model = process_for(self._request.model, quantity.arguments)
        if quantity.need is Need.GIVEN or kind == "decay_rate":
            if any(tally.is_total for tally in tallies_in(*quantity.arguments)):
                raise NoAnswerError("a total takes a continuum of values, and has no law that the lattice can hold")
            return _decay_rate(model, first) if kind == "decay_rate" else currents.quasi_stationary(model, quantity)
        if others and not enclose(others[-1]).is_finite():
            raise InputError("its last argument has no real, finite value")
        # However surely a wall is left behind, the tilted paths may stay at it.
        if kind == "scgf":
            return currents.scgf(self._current(model, first), enclose(others[0]), aim)
        if kind == "rate_function":
            return currents.rate_function(self._current(model, first), others[0], aim)
        return self._settled(without_passed_wall(model), kind, first, *others)

    def _settled(self, model: Model, kind: str, first: sp.Expr, *others: sp.Expr) -> Reckoning:
        if kind == "cumulant_rate":
            return currents.cumulant_rate(self._current(model, first), int(others[0]))
        if kind == "diffusivity":
            found = currents.cumulant_rate(self._current(model, first), 2, aperiodic=True)
            return found._replace(ball=found.ball / 2)
        if kind == "spectrum":
            return currents.spectrum(model, first, *others)
        return currents.correlation(model, first, *others)


def _decay_rate(model: Model, target: Any) -> Reckoning:
    try:
        return currents.decay_rate(model, target)
    except NoAnswerError:
        with suppress(NoAnswerError):  # no window shows that paths escape for good, but the solver of `hit` may
            hits = solve_passage(Request(model, [Quantity("hit", (target, sp.false))], [INFINITY], None, None))
            if hits and arb(hits.rows[0].value) + hits.rows[0].error < 1:
                return Reckoning(arb(0), True)
        raise
