"""Tables for the models that have numbers and no formulas: those with timed events or mixed starts, and large ones."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import sympy as sp

from hopdrift._derive.algebra import bits_for, precision
from hopdrift._derive.errors import NoAnswerError, located
from hopdrift._derive.model import EXACT, LINEAR_NOISE, Means, Model, Need, Quantity
from hopdrift._derive.theories import NOISE_NOTE, LargeNetwork, staged_mean

from ..arithmetic import as_result, certify
from ..expressions import ComputeFor
from ..table import Results, Row
from ..times import Time, require_whole_ticks

_network = lru_cache(maxsize=2)(LargeNetwork)


def table_without_formulas(model: Model, theory: str | None, digits: int) -> ComputeFor | None:
    """None for any other model, or if another theory is asked for."""
    if model.staging and theory in (None, EXACT):
        return lambda own, some, at, more: _staged_table(own, some, at, digits + more)
    if model.is_large and theory in (None, LINEAR_NOISE):
        return lambda own, some, at, more: _noise_table(own, some, at, digits + more)
    return None


def _noise_table(model: Model, quantities: Sequence[Quantity], times: Sequence[Time], digits: int) -> Results:
    network = _network(model)

    def row(time: Time, quantity: Quantity) -> Row:
        with located(quantity.text), precision(bits_for(digits) + 64):
            value, error = as_result(network.value(quantity.at(model.values), float(time.value)))
        return Row(time.value, quantity.text, value, error, "estimate", time.text).of_theory(LINEAR_NOISE)

    return Results(model, "certified", tuple(row(*cell) for cell in product(times, quantities)), digits, (NOISE_NOTE,))


def _staged_table(model: Model, quantities: Sequence[Quantity], times: Sequence[Time], digits: int) -> Results:
    require_whole_ticks(times if model.clock == "discrete" else ())

    def row(time: Time, quantity: Quantity) -> Row:
        with located(quantity.text):
            if quantity.need not in Need.MOMENTS | Need.CUMULANTS or quantity.is_rate or not time.finite:
                raise NoAnswerError(f"with {model.staging}, `eval` has only moments at finite times. Use `solve`")
            t = sp.Rational(time.value)
            means = Means(lambda field: staged_mean(model, field.factor, t), sp.sqrt, model.clock == "discrete")
            value, error = certify(sp.expand(means.of(quantity.at(model.values))), bits_for(digits))
        return Row(time.value, quantity.text, value, error, "bound", time.text).of_theory(EXACT)

    return Results(model, "certified", tuple(row(*cell) for cell in product(times, quantities)), digits)
