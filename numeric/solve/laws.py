"""Joint and marginal distributions on the lattice, at finite times and at infinity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.language import parse_expression
from hopdrift._derive.markov.levels import without_passed_wall
from hopdrift._derive.model import Field, Model, linear_form, written_out

from ..lattice.chain import Budget, Chain, finite_times
from ..lattice.functions import SLACK, SMALLEST_FLOAT, UNIT_ROUNDOFF, Floats, Integers
from ..lattice.integrator import evolve
from ..lattice.stationary import late_law
from ..lattice.timed import evolve_timed
from ..times import Time

_LOSS = 1e-15
_LOOSEST_RELATIVE = 1e-10


@dataclass(frozen=True, eq=False)
class Law:
    """The distribution of `names` at one time. Each probability p is right to within `relative_error * p + lost`."""

    t: Fraction | float
    t_text: str
    names: tuple[str, ...]
    states: Integers  # a row for each state, sorted; a column for each name
    probabilities: Floats
    lost: float
    relative_error: float
    error_kind: str


def distributions(model: Model, times: Sequence[Time], names: Sequence[str]) -> list[Law]:
    """The joint law of the expressions `names`, which are whole-number combinations of the variables."""
    model.require_small()
    expressions = [parse_expression(name, model.names).xreplace(model.values) for name in names]
    rows = []
    for name, expression in zip(names, expressions, strict=True):
        form = linear_form(expression, model.state)
        if not (form and form[1].is_Integer and all(number.is_Integer and abs(number) < 1000 for number in form[0])):
            raise InputError(f"a marginal is of a sum of whole multiples of the variables, and {quoted(name)} is not")
        rows.append([*map(int, form[0]), int(form[1])])
    weights = np.array(rows, np.int64)

    def law(time: Time, states: Integers, masses: Floats, lost: float, relative: float) -> Law:
        held = masses > 0
        values, groups = np.unique(states[held] @ weights[:, :-1].T + weights[:, -1], axis=0, return_inverse=True)
        summing = np.bincount(groups.ravel()).max() * np.finfo(float).eps
        chances = np.bincount(groups.ravel(), masses[held]).astype(float)
        return Law(time.value, time.text, tuple(names), values, chances, lost, relative + summing, "bound")

    laws, finite = dict[Time, Law](), [time for time in times if time.finite]
    if len(finite) < len(times):
        model.require_steady("the limit t = inf", "Ask for a finite time")
    stops = finite_times(finite, model.clock == "discrete")
    if model.staging or model.is_timed:
        snapshots = evolve_timed(model, stops)
    else:
        snapshots = evolve(Chain(model, cuts=len(finite) == len(times)), stops, _LOSS, Budget())
    for found in snapshots:
        order = np.lexsort(found.states.T[::-1])
        # The total that normalised the probabilities has their error, and that of its own sum.
        error = SLACK * (2 * found.rounding + UNIT_ROUNDOFF * (len(order) - 1).bit_length())
        parts = found.states[order, : len(model.state)], found.probabilities[order], found.lost + found.misplaced, error
        laws |= {time: law(time, *parts) for time in finite if time.value == found.t}
    for time in {time for time in times if time.value == math.inf}:
        late = late_law(Chain(without_passed_wall(written_out(model))), list(map(Field, expressions)))
        states = late.states
        masses = np.array(list(map(float, late.probabilities)))
        underflow = SMALLEST_FLOAT * int((masses < np.finfo(float).tiny).sum())
        lost = SLACK * float(late.outside.upper()) + underflow + SMALLEST_FLOAT * (late.outside != 0)
        # A sparse solve bounds tiny probabilities only absolutely.
        radii = np.array([float(p.rad()) for p in late.probabilities])
        loose = radii > _LOOSEST_RELATIVE * masses
        lost += SLACK * float(radii[loose].sum())
        relative = SLACK * float((radii / np.maximum(masses, np.finfo(float).tiny))[~loose].max(initial=0)) + 1e-15
        laws[time] = law(time, states, masses, lost, relative)
    return [laws[time] for time in times]
