"""Correlations in the stationary process, and their spectra, from linear equations in the time lag.

A source gives the system whose solution is the covariance of A now and B later (Onsager's regression).
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from ...algebra import TIME, Ball, Region, absolute, enclose, relation, substitute, to_text, whole
from ...errors import InputError, NoAnswerError
from ...model import Conditions, Field, Quantity
from ..finite import LongRun, local_terms
from ..linear_system import LinearSystem
from ..matrices import Matrices, plus, scaled
from ..scalars import Balls, Formulas, Scalars

Source = Callable[[sp.Expr, sp.Expr], LinearSystem]
_MOST_IN_FORMULA, _MOST_IN_BALLS = 40, 400


def phase_correlation(run: LongRun, a: sp.Expr, b: sp.Expr) -> LinearSystem:
    """Its unknowns are the later means of B from each phase, less that from the first. So all its modes decay."""
    (home, *others), scalars, phases = run.recurrent, run.scalars, run.phases
    if len(others) > (_MOST_IN_FORMULA if scalars.is_exact else _MOST_IN_BALLS):
        raise NoAnswerError(f"its {len(others) + 1:,} states are too many")
    now, later = ([next(iter(one.values())) for one in local_terms(phases, Field(x), {home, *others})] for x in (a, b))
    rates, place = sp.zeros(len(others) + 1), {state: i for i, state in enumerate([*others, home])}
    for move in (move for move in phases.transitions if move.source in place):
        rates[place[move.source], place[move.target]] += move.rate
        rates[place[move.source], place[move.source]] -= move.rate
    mean, law = run.mean(list(map(scalars.of, now))), run.law
    weights = [scalars.result(law[state] * (scalars.of(now[state]) - mean)) for state in others]
    matrix = sp.Matrix(len(others), len(others), lambda i, j: rates[i, j] - rates[-1, j])
    return LinearSystem(matrix, weights, [later[state] - later[home] for state in others])


def _in_order(quantity: Quantity, discrete: bool, region: Region) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The earlier function, the later one, and the time between them."""
    a, b, lag = quantity.arguments
    if discrete and lag.is_number and not lag.is_Integer:
        raise InputError(f"the discrete clock counts whole ticks, and the lag {to_text(lag)} is not a whole number")
    if (sign := region.sign(lag)) is None:
        return a, b, absolute(lag) if a == b else lag
    return (b, a, -lag) if sign < 0 else (a, b, lag)


def lag_conditions(quantity: Quantity, discrete: bool, region: Region) -> Conditions:
    if quantity.kind != "correlation":
        return Conditions()
    lag = _in_order(quantity, discrete, region)[2]
    return Conditions.of(
        [*[relation(lag, ">=")] * (region.sign(lag) is None), *[whole(quantity.arguments[2])] * discrete]
    )


def _transform(system: LinearSystem, u: Any, discrete: bool, scalars: Scalars, of: Callable[[Any], Any]) -> list[Any]:
    """The spectrum, and u times the same sum without its numerator: as u falls, that tends to what never decays."""
    algebra = Matrices(scalars)
    matrix, unit = [list(map(of, row)) for row in system.matrix.tolist()], algebra.unit(system.matrix.rows)
    square = algebra.times(matrix, matrix)
    solved = algebra.solve(plus(square, scaled(plus(unit, *[matrix] * discrete), u)), [[of(x)] for x in system.start])
    weights, top = [list(map(of, system.weights))], plus(matrix, matrix, *[square] * discrete)
    return [-algebra.times(weights, top, solved)[0][0], u * algebra.times(weights, solved)[0][0]]


def _frequency(w: sp.Expr, discrete: bool) -> sp.Expr:
    return 2 - 2 * sp.cos(w) if discrete else w**2


def relaxation_formula(source: Source, quantity: Quantity, discrete: bool, region: Region) -> sp.Expr:
    if quantity.kind == "correlation":
        a, b, lag = _in_order(quantity, discrete, region)
        if not (system := source(a, b)).matrix.rows or lag == 0:
            return sp.Add(*map(sp.Mul, system.weights, system.start))
        return substitute(system.formula(discrete, region), {TIME: lag})
    (a, w), u = quantity.arguments, sp.Dummy("u", real=True)
    if not (system := source(a, a)).matrix.rows:
        return sp.S.Zero
    scalars = Formulas(region, [*system.matrix, *system.weights, *system.start])
    value, plateau = map(scalars.result, _transform(system, scalars.of(u), discrete, scalars, scalars.of))
    if substitute(plateau, {u: sp.S.Zero}) != 0:
        raise NoAnswerError("its correlation does not decay, since the process can end in separate classes of states")
    return substitute(value, {u: _frequency(w, discrete)})


def relaxation_ball(
    source: Source, quantity: Quantity, discrete: bool, values: Mapping[sp.Symbol, Ball] | None = None
) -> Ball | sp.Expr:
    """For a source all of whose modes decay, or one whose spectrum has been given a formula."""
    a, b, lag = _in_order(quantity, discrete, Region()) if quantity.kind == "correlation" else (*quantity.arguments, 0)
    if not (system := source(a, b if quantity.kind == "correlation" else a)).matrix.rows:
        return sp.S.Zero

    def of(entry: Any) -> Ball:
        return enclose(entry, balls=values) if isinstance(entry, sp.Expr) else entry

    if quantity.kind == "correlation":
        return system.ball(Fraction(int(lag)) if discrete else of(lag), discrete, of)
    return _transform(system, of(_frequency(b, discrete)), discrete, Balls(), of)[0]
