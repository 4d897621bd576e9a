"""Quantities on the lattice of a model whose rates or guards hold t, each with its error."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from hopdrift._derive.errors import NoAnswerError, quoted
from hopdrift._derive.model import Field, Model, written_out

from ...table import Results
from ..chain import Chain, Envelopes, Request
from ..functions import Floats, Integers, StateFunction
from ..integrator import Cell, Observable, Result, require_settled, rounded_up, table_of
from ..snapshot import Snapshot
from .evolve import evolve_timed
from .schedule import Interventions


class _Envelopes(Envelopes):
    """For a chain whose variable t starts at the horizon, which bounds it. Its states are those of no other time."""

    _all_states: Integers | None = None
    has_far_starts = False  # an infinite family of starts was cut

    def envelope(self, formula: StateFunction) -> Floats:
        return np.array([np.inf]) if self.has_far_starts else super().envelope(formula)

    def has_finite_mean(self, field: Field, t: Fraction) -> bool:
        is_tame = not self.has_far_starts or field.is_condition or field.factor.is_polynomial()
        return bool(is_tame) and super().has_finite_mean(field, t)


def solve_timed(request: Request) -> Results:
    model, quantities, times, tol, digits = request
    if not all(time.finite for time in times):
        model.require_steady("the limit t = inf", "Ask for a finite time")
    if digits is not None:
        model.require_steady("--digits", "Leave it out")
    if any(one.kind == "passage" for one in quantities):
        model.require_steady("passage(...)", "Ask for hit(...), or use `simulate`")
    schedule = Interventions(model)
    plain, moving = written_out(schedule.model), written_out(model.with_every_move(schedule.starts))
    chain, values = Chain(moving.with_time_as_variable(), cuts=True), request.stops
    latest = Chain(moving.with_time_as_variable(math.ceil(max(values))), cuts=True)
    envelopes = _Envelopes(latest, max(values), len(model.events))
    envelopes.has_far_starts = bool(schedule.dropped)
    observables = [Observable(quantity, chain, envelopes) for quantity in quantities]
    results: dict[Cell, Result] = {}
    for absorbing in dict.fromkeys(observable.absorbing for observable in observables):
        own = [observable for observable in observables if observable.absorbing == absorbing]
        for snapshot in evolve_timed(model, values, absorbing):
            is_measured = bool(snapshot.t or model.staging)
            if is_measured and any(observable.is_rate for observable in own):
                snapshot = replace(snapshot, rates=_rates(plain, chain, snapshot))
            for one in own:
                figure = one.measure(snapshot) if is_measured and not one.is_constant else one.at_start()
                results[snapshot.t, one] = Result(figure, snapshot.lost * is_measured, len(snapshot.states))
    for time, t in zip(times, values, strict=True):
        for observable in observables:
            require_settled(figure := results[t, observable].figure, observable, t)
            if tol is not None and figure.error > tol * figure.size:
                raise NoAnswerError(
                    f"{quoted(observable.text)} at t = {time.text} misses the tolerance {tol:g}: it is "
                    f"{figure.value:.3g} with an error of {rounded_up(figure.error)}, the least that float64 proves "
                    "for rates that hold t. Use a larger --tol, or none"
                )
    how = "tick by tick" if chain.discrete else "by power series on enclosed rates"
    return table_of(request, how, observables, results)


def _rates(model: Model, chain: Chain, snapshot: Snapshot) -> Floats:
    """Of each of the chain's jumps, at the snapshot's time exactly."""
    frozen = Chain(model.at_time(sp.Rational(snapshot.t)))
    columns = dict(zip((jump.number for jump in frozen.jumps), frozen.rows(snapshot.states[:, :-1])[0].T, strict=True))
    return np.column_stack([columns.get(jump.number, np.zeros(len(snapshot.states))) for jump in chain.jumps])
