"""Tables of the theories' closed forms."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import Literal

import sympy as sp

from hopdrift._derive.algebra import Ball, Formula, Region, bits_for, limit, precision, substitute, to_text
from hopdrift._derive.errors import InputError, NoAnswerError, located, remembering_refusals
from hopdrift._derive.model import (
    BULK_KINDS,
    DIFFUSION,
    EXACT,
    KINDS,
    STOPPED_KINDS,
    Model,
    Need,
    Quantity,
    Setting,
    Walls,
    guards_as_walls,
)
from hopdrift._derive.theories import (
    Times,
    answering,
    closed_form,
    evaluation_of,
    formula_in_time,
    has_plain_formula,
    has_theory,
    theory_name,
)

from ..arithmetic import CertifiedEvaluator, Enclosed, MpmathEvaluator, as_result, certify, exact_value
from ..expressions import Aim, with_expressions, with_slopes
from ..table import CONTINUUM_NOTE, Results, Row
from ..times import Time, require_whole_ticks
from .beyond_formulas import table_without_formulas
from .impossible import refuse_impossible

METHODS = ("certified", "mpmath", "numpy")
_FLOAT64_ERROR = 1e-12

_LATE_NOTE = "An exact value from the long-time law is the lattice's own at t = inf."


setting_at_values = lru_cache(maxsize=32)(Setting.at_values)


_Evaluator = Callable[[Sequence[Fraction | float], int], list[Enclosed]]


_Asked = tuple[Setting, Quantity]
_ErrorKind = Literal["bound", "estimate"]


@remembering_refusals(256)  # a partial table asks again for each time
def _evaluator(setting: Setting, quantity: Quantity, method: str) -> tuple[_Evaluator, _ErrorKind]:
    found = None
    if method == "certified" and not quantity.parts and not has_plain_formula(setting, quantity):
        found = evaluation_of(setting, quantity)
    try:
        formula = Formula(sp.nan) if found else formula_in_time(setting, quantity)
    except NoAnswerError:
        if (found := evaluation_of(setting, quantity)) is None:
            raise
        if method != "certified":
            raise NoAnswerError(f"{quantity.text} has no formula, so only the certified method evaluates it") from None
    if found:
        solution, values = found
        return lambda at, digits: list(map(partial(_enclosed, digits), at, values(at, digits))), solution.error_kind
    if formula.expression == sp.oo and quantity.need is Need.FLUXES:
        return lambda at, digits: [_enclosed(digits, t, formula) for t in at], "bound"
    if method == "certified":
        return CertifiedEvaluator(formula), "bound"
    return partial(_in_float64, setting, quantity) if method == "numpy" else MpmathEvaluator(formula), "estimate"


def _enclosed(digits: int, t: Fraction | float, value: Ball | Formula) -> Enclosed:
    if isinstance(value, Formula):
        constant = (
            value.expression if value.expression.is_infinite else exact_value(value, t if value.inputs else Fraction(1))
        )
        return certify(constant, bits_for(digits))
    with precision(bits_for(digits) + 64):
        return as_result(value)


def _in_float64(setting: Setting, quantity: Quantity, times: Sequence[Fraction | float], digits: int) -> list[Enclosed]:
    from .floats import numpy_function

    if digits > 15 or any(t and t != math.inf and not 1e-300 < t < 1e300 for t in times):
        raise NoAnswerError("float64 cannot hold these digits or times. Use the certified method")
    values = numpy_function(setting.model, quantity, setting.walls, setting.theory)(list(map(float, times)))
    return [(float(value), _FLOAT64_ERROR * abs(float(value)) if math.isfinite(value) else 0.0) for value in values]


def _values(setting: Setting, quantity: Quantity, times: Sequence[Time], digits: int, method: str) -> list[Enclosed]:
    with _blaming_condition(setting, quantity, times):
        return _plain_values(setting, quantity, times, digits, method)


@contextmanager
def _blaming_condition(setting: Setting, quantity: Quantity, times: Sequence[Time]) -> Iterator[None]:
    """A refusal that is due to a condition of probability 0 says so."""
    try:
        if quantity.need is Need.GIVEN and not quantity.late and not all(time.value for time in times):
            start = dict(zip(setting.model.state, map(sp.Integer, setting.model.start_state), strict=True))
            if (
                substitute(quantity.given, setting.known | start | dict.fromkeys(quantity.tallies, sp.S.Zero))
                == sp.false
            ):
                raise NoAnswerError(f"the condition {to_text(quantity.given)} has probability 0 at t = 0")
        yield
    except NoAnswerError:
        chances = []
        with suppress(NoAnswerError):
            chance = Quantity("prob", (quantity.given,))
            if quantity.need is Need.GIVEN and not quantity.late and all(time.finite for time in times):
                chances = _plain_values(replace(setting, theory=EXACT), chance, times, 1, "certified")
        for time in (time for time, (value, error) in zip(times, chances, strict=False) if value == error == 0):
            raise NoAnswerError(
                f"the condition {to_text(quantity.given)} has probability 0 at t = {time.text}"
            ) from None
        raise


def _plain_values(
    setting: Setting, quantity: Quantity, times: Sequence[Time], digits: int, method: str
) -> list[Enclosed]:
    evaluator, _ = _evaluator(setting, quantity, method)
    with located(quantity.text):
        if quantity.is_timeless:
            return evaluator([math.inf], digits) * len(times)
        if setting.model.clock == "discrete" and theory_name(setting, quantity) == EXACT:
            require_whole_ticks(times)
        return evaluator([time.value for time in times], digits)


def _column(
    setting: Setting, quantity: Quantity, times: Sequence[Time], digits: int, method: str
) -> list[tuple[_Asked, Enclosed]]:
    """For each time, the question as it was answered and its value. Exact routes stand by for the default one."""

    def first_answer(routes: Sequence[_Asked], own: Sequence[Time], blamed: int = 0) -> list[tuple[_Asked, Enclosed]]:
        refusals = []
        for asked in routes if own else ():
            try:
                return [(asked, value) for value in _values(*asked, own, digits, method)]
            except NoAnswerError as error:
                refusals.append(error)
        if refusals:
            raise refusals[blamed]
        return []

    plain, late = (setting, quantity), (setting, replace(quantity, late=True))
    exact = (replace(setting, theory=EXACT), quantity)
    # An option for the walls asks for the continuum.
    may_be_exact = setting.theory == EXACT or (setting.theory is None and setting.walls == Walls())
    if quantity.is_timeless or quantity.need not in Need.LATTICE or not may_be_exact:
        return first_answer([plain], times)
    try:
        found = first_answer([plain, exact][: 1 + (theory_name(*plain) != EXACT)], [t for t in times if t.finite])
    except NoAnswerError as error:
        with suppress(NoAnswerError, InputError):  # a rate may be at fault in a state that only long times reach
            if setting.theory or quantity.need is not Need.MOMENTS:
                _values(*late, times[:1], 1, method)
                error = type(error)(f"{error}. The long-time law gives exact values at --t inf")
        raise error from None
    if endless := [time for time in times if not time.finite]:
        # No limit is taken of a law in time, unless a condition may leave nothing else.
        if has_theory(*plain) and answering(*plain).theory.is_guess and quantity.need is not Need.GIVEN:
            plain = replace(setting, long_times=True), quantity
        # The continuum of constant rates and the moment equations give their own limits.
        routes = [plain, late][:: 1 if _has_own_limit(*plain) else -1] if has_theory(*late) else [plain]
        routes = [late] if quantity.need is Need.FLUXES else routes
        limits, values = first_answer(routes, endless, -1 if setting.theory else 0), iter(found)
        return [next(values) if time.finite else limits[0] for time in times]
    return found


def _has_own_limit(setting: Setting, quantity: Quantity) -> bool:
    if quantity.kind in STOPPED_KINDS and not guards_as_walls(setting.model).constant_rates:
        return False
    with suppress(NoAnswerError):
        found = answering(setting, quantity)
        return found.theory.times is Times.ALL and (found.name == EXACT or not quantity.tallies)
    return True


def _notes(answered: Sequence[_Asked]) -> tuple[str, ...]:
    notes = [CONTINUUM_NOTE] * any(theory_name(*asked) == DIFFUSION for asked in answered)
    for setting, quantity in answered:
        if quantity.late and not KINDS[quantity.kind].is_timeless:
            notes.append(_LATE_NOTE)
        elif quantity.kind not in BULK_KINDS:
            notes += answering(setting, quantity).notes
    return tuple(dict.fromkeys(notes))


def _as_one_formula(setting: Setting, digits: int, quantity: Quantity, time: Time, continuous: bool) -> Row:
    """An expression from its whole formula, in which zeros are recognised and limits taken exactly.

    Where it is `continuous` in its parts, their long-time values may stand for them at t = inf.
    """
    on_ticks = setting.model.clock == "discrete" and any(
        theory_name(setting, part) == EXACT and not part.is_timeless and part.kind not in BULK_KINDS
        for part in quantity.leaves
    )
    if on_ticks and not time.value and not continuous:
        raise NoAnswerError("whole ticks have no limit at t = 0")
    if time.finite:
        formula = formula_in_time(setting, quantity)
    else:
        try:
            formula = Formula(limit(closed_form(replace(setting, long_times=True), quantity).expanded(), Region()))
        except NoAnswerError:
            if not continuous or setting.theory not in (None, EXACT) or setting.walls != Walls():
                raise
            quantity = replace(quantity, parts=tuple((name, replace(part, late=True)) for name, part in quantity.parts))
            formula = formula_in_time(setting, quantity)
        if formula.inputs:
            raise NoAnswerError("its limit depends on terms that are not known")
    value = formula.expression
    (found,) = [certify(value, 1)] if value in (sp.oo, -sp.oo) else CertifiedEvaluator(formula)([time.value], digits)
    return Row(time.value, quantity.text, *found, "bound", time.text).of_theory(theory_name(setting, quantity))


def evaluate_closed_forms(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Time],
    digits: int,
    walls: Walls,
    method: str = "certified",
    theory: str | None = None,
    screened: bool = False,
) -> Results:
    """If `screened`, a value that the lattice cannot have is refused. A validation wants it as it is."""
    if method == "certified" and (plain := table_without_formulas(model, theory, digits)):
        return with_expressions(with_slopes(plain, model, digits), model, quantities, times, Aim(digits=digits))
    setting = setting_at_values(model, walls, theory)

    def compute(own: Model, some: Sequence[Quantity], at: Sequence[Time], more: int) -> Results:
        there = setting if own is model else setting_at_values(own, walls, theory)
        return _table(there, some, at, digits + more, method, screened)

    return with_expressions(
        with_slopes(compute, model, None if method == "numpy" else digits, has_formulas=True),
        model,
        quantities,
        times,
        Aim() if method == "numpy" else Aim(digits=digits, attempts=5),
        partial(_as_one_formula, setting, digits),
    )


def _table(
    setting: Setting, quantities: Sequence[Quantity], times: Sequence[Time], digits: int, method: str, screened: bool
) -> Results:
    model, walls = setting.model, setting.walls
    columns = [_column(setting, quantity, times, digits, method) for quantity in quantities]
    answered = {id(asked): asked for column in columns for asked, _ in column}  # a setting is slow to hash
    about = {key: (_evaluator(*asked, method)[1], theory_name(*asked)) for key, asked in answered.items()}
    rows = [
        Row(time.value, asked[1].text, value, error, about[id(asked)][0], time.text).of_theory(about[id(asked)][1])
        for time, cells in zip(times, zip(*columns, strict=True), strict=True)
        for asked, (value, error) in cells
    ]
    for quantity, row in zip(itertools.cycle(quantities), rows if screened else ()):
        refuse_impossible(setting, quantity, row)
    details = {"origin wall": walls.origin, "wall shift": walls.shift}
    notes = _notes(list(answered.values()))
    return Results(model, method, tuple(rows), None if method == "numpy" else digits, notes, details)
