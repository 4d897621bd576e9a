"""Quantities that hold a total or are given a condition, as expressions in quantities that every solver knows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import Indicator
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import EXPRESSION, Field, Means, Quantity, in_means, spelt

from ..lattice.chain import Request
from ..table import Results, Row
from ..times import Time
from .currents import solve_currents
from .processes import Counters

Solve = Callable[[Request], Results]  # takes expressions too


def solve_given(request: Request, solve: Solve) -> Results:
    """At t = inf, for one quantity."""
    quantities, discrete = request.quantities, request.model.clock == "discrete"
    for quantity in quantities:
        _require_polynomial(quantity)

    def chances(quantity: Quantity) -> list[Row]:
        chance = Quantity("prob", (quantity.given,), spelt("prob", [quantity.given]))
        with suppress(NoAnswerError):
            return list(solve(request._replace(quantities=[chance], tol=None, digits=None)))
        return []

    def require_possible(quantity: Quantity) -> None:
        for row in (row for row in chances(quantity) if row.value <= row.error):
            doubt = f", or one too small to tell from zero (below {3 * row.error:.0e})" if row.error else ""
            raise NoAnswerError(f"{quantity.text} at t = {row.t_text}: its condition has probability zero{doubt}")

    if not request.times[0].finite and not any(row.value > row.error for row in chances(quantities[0])):
        return solve_currents(request)
    try:
        ratios = [in_means(_centred(one, request, solve), discrete) for one in quantities]
        table = solve(request._replace(quantities=ratios))
    except NoAnswerError:
        for quantity in quantities:
            require_possible(quantity)
        raise
    for quantity, ratio in zip(quantities, ratios, strict=True):
        if ratio.arguments[0].is_number:  # as in prob(B | B), the chance has cancelled
            require_possible(quantity)
    return table


def needs_centre(quantity: Quantity, time: Time) -> bool:
    """Whether it is best shifted by its mean, which differs from time to time."""
    return quantity.plain.kind == "cumulant" and quantity.arguments[1] > 2 and time.finite


def _centred(quantity: Quantity, request: Request, solve: Solve) -> Quantity:
    """A shift leaves a cumulant alone, and keeps the moments that cancel in it small."""
    if not needs_centre(quantity, request.times[0]):
        return quantity
    first, order, *given = quantity.arguments
    mean = replace(quantity, kind=quantity.kind.replace("cumulant", "mean"), arguments=(first, *given))
    centre = solve(request._replace(quantities=[mean], tol=None, digits=None)).rows[0].value
    return replace(quantity, arguments=(first - round(centre), order, *given))


def _require_polynomial(quantity: Quantity) -> None:
    totals = [tally for tally in quantity.tallies if tally.is_total]
    for argument in (argument for argument in quantity.arguments if argument.has(*totals)):
        if not isinstance(argument, sp.Expr) or any(node.has(*totals) for node in argument.atoms(Indicator)):
            raise NoAnswerError(
                f"{quantity.text}: the lattice has the moments of a total, but not its law. Use `simulate` for prob"
            )
        if not argument.is_polynomial(*totals):
            raise NoAnswerError(f"{quantity.text}: the lattice has polynomials in a total only. Use `simulate`")


def solve_totals(request: Request, solve: Solve) -> Results:
    """For quantities with the same tallies."""
    for quantity in request.quantities:
        _require_polynomial(quantity)
    counters = Counters(request.model, request.quantities[0].tallies)
    counted = [_counted(_centred(one, request, solve), counters) for one in request.quantities]
    return solve(request._replace(model=counters.model, quantities=counted))


def _counted(quantity: Quantity, counters: Counters) -> Quantity:
    parts: dict[Quantity, sp.Symbol] = {}

    def part(kind: str, *arguments: Any) -> sp.Expr:
        if arguments[0] == 0 and parts:
            return sp.S.Zero
        return parts.setdefault(Quantity(kind, arguments, quantity.text), sp.Symbol(f"<part {len(parts)}>", real=True))

    def covariance(a: Field, b: Field) -> sp.Expr:
        own = [counters.unbiased(field.factor) for field in dict.fromkeys((a, b))]
        return part("cov" if own[1:] else "var", *own) + part("mean", counters.bias(a.factor, b.factor))

    first = quantity.arguments[0]
    if quantity.kind == "diffusivity":
        whole = part("diffusivity", counters.unbiased(first)) + part("velocity", counters.bias(first, first)) / 2
    elif quantity.kind == "velocity":
        whole = part("velocity", counters.unbiased(first))
    else:
        means = Means(lambda field: part("mean", counters.unbiased(field.factor)), sp.sqrt, False, covariance)
        whole = means.of(quantity)
    names = {name: own for own, name in parts.items()}
    return names.get(whole) or Quantity(EXPRESSION, (whole,), quantity.text, parts=tuple(names.items()))
