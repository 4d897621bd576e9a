"""Lattice quantities from arrays over one coordinate, the gap, where it alone decides the rates.

It serves polynomial quantities, by conditional moments in extended precision. Once the gap has settled, the remaining
time is one step.
"""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import powers_below, precision
from hopdrift._derive.errors import InputError
from hopdrift._derive.model import Quantity

from ...arithmetic import above, in_floats
from ...table import Results
from ..chain import Chain, Envelopes, Request
from ..integrator import DEFAULT_TOLERANCE, Cell, Computed, Observable, Result, solve_lattice, table_of
from ..stiff import solve_stiff
from .evolve import Pass
from .gap import Gap, find_gap
from .moments import PolynomialQuantity, Sums, UnsuitedError
from .system import BITS, System

_MOST_ARRAYS = 130
_FEW_JUMPS = 100  # here the general path is cheap, and it resolves tiny values better
_LEAST_LOSS = 1e-50
_RETRY_LOSS = 1e-10  # of the first run's
_NEGLIGIBLE = 1e-12  # without a tolerance, a value known to be this near zero is not worth a second run

_Polynomials = dict[Observable, PolynomialQuantity]
_Found = dict[Cell, Result]


class _Bounded(Computed):
    """A figure whose `rounding` is its whole error, which needs no further slack."""

    @property
    def error(self) -> float:
        return self.rounding


def solve_reduced(request: Request) -> Results | None:
    """What `solve_lattice` gives, but on one coordinate. None leaves the request, or its refusal, to `solve_lattice`.

    The rates, the guards and the walls that a jump can meet must depend on one linear coordinate at most. Each
    quantity must concern that coordinate alone, or be a moment of degree 8 or less of polynomials in any variables.
    """
    model, quantities, times, _, digits = request
    if digits or not all(time.finite for time in times) or (gap := find_gap(model)) is None or not gap.jumps:
        return None
    if not any(values := request.stops):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        chain = Chain(model)
        envelopes = Envelopes(chain, max(values))
        asked = {Observable(quantity, chain, envelopes): quantity for quantity in quantities}
        try:
            results = _solve(gap, envelopes, asked, request)
        except (UnsuitedError, OverflowError, sp.PrecisionExhausted):
            return None
    if 0 in values:
        results |= {(Fraction(0), observable): Result(observable.at_start()) for observable in asked}
    method = "repeated sparse products" if chain.discrete else "uniformisation"
    return table_of(request, f"reduced exactly to one coordinate, by {method}", list(asked), results)


def _solve(gap: Gap, envelopes: Envelopes, quantities: dict[Observable, Quantity], request: Request) -> _Found:
    polynomials: _Polynomials = {}
    for observable, quantity in quantities.items():
        with precision(BITS), suppress(UnsuitedError, TypeError, ValueError):  # the last two: a coefficient is not real
            polynomials[observable] = PolynomialQuantity(quantity, gap, envelopes)
    rest = {observable: quantity for observable, quantity in quantities.items() if observable not in polynomials}
    results = _projected(gap, rest, request) if rest else {}
    return results | (_converged(gap, envelopes, polynomials, request) if polynomials else {})


def _projected(gap: Gap, quantities: dict[Observable, Quantity], request: Request) -> _Found:
    """Quantities of the gap alone, from the general solvers on the gap's own process."""
    arguments = [[part.xreplace(gap.model.values) for part in quantity.arguments] for quantity in quantities.values()]
    try:
        if not all(gap.decides(part) for parts in arguments for part in parts) or (model := gap.projected()) is None:
            raise UnsuitedError
        rewritten = [
            replace(quantity, arguments=tuple(gap.rewritten(part, model.state[0]) for part in parts))
            for quantity, parts in zip(quantities.values(), arguments, strict=True)
        ]
        own = request._replace(model=model, quantities=rewritten)
        table = solve_stiff(own) or solve_lattice(own)
    except InputError:  # the general path words it in the user's own variables
        raise UnsuitedError from None
    lost, states = float(table.details["lost mass"]), int(table.details["states"])
    return {
        cell: Result(_Bounded(row.value, row.error, proved=row.error_kind == "bound"), lost, states)
        for cell, row in zip(product(request.stops, quantities), table, strict=True)
    }


def _converged(gap: Gap, envelopes: Envelopes, quantities: _Polynomials, request: Request) -> _Found:
    """Run, and run again with less loss if that misses the tolerance."""
    times, tol = request.stops, request.tol
    powers = powers_below({(0,) * len(gap.others)}.union(*(quantity.powers for quantity in quantities.values())))
    if len(powers) > _MOST_ARRAYS:
        raise UnsuitedError
    with precision(BITS):
        system = System(gap, powers)
        jumps = float(max(times)) * above(system.window(0, 0).rates.sum())
    aim = DEFAULT_TOLERANCE if tol is None else float(tol)
    # A lost path may have gone as far as it had jumps.
    loss = 1e-3 * min(aim, DEFAULT_TOLERANCE) / (jumps + 100) ** max(q.degree for q in quantities.values())
    for share in (1, _RETRY_LOSS):
        results = _measured(Pass(system, max(loss * share, _LEAST_LOSS)), envelopes, quantities, times)
        misses = [figure for figure, *_ in results.values() if figure.error > aim * abs(figure.value)]
        if misses and jumps < _FEW_JUMPS:
            raise UnsuitedError
        if all(tol is None and abs(figure.value) <= figure.error <= _NEGLIGIBLE for figure in misses):
            return results
    if tol is not None:
        raise UnsuitedError
    return results


def _measured(run: Pass, envelopes: Envelopes, quantities: _Polynomials, times: list[Fraction]) -> _Found:
    results = {}
    for snapshot in run.snapshots(times):
        with precision(BITS):
            sums = Sums(run.system, snapshot, envelopes)
            for observable, quantity in quantities.items():
                figure = _Bounded(*in_floats(quantity.measure(sums)))
                if not math.isfinite(figure.value + figure.error):
                    raise OverflowError
                results[snapshot.t, observable] = Result(figure, snapshot.lost, len(snapshot.window.kinds))
    return results
