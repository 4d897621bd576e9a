"""Exact moments across timed events, and from a start that is a mixture.

Between events the mean of a polynomial is a polynomial in the state at which that stretch starts, wherever the moment
equations close. So a mean is carried backwards: through each stretch, through the event before it, and over the starts.
"""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..algebra import TIME, substitute, to_text
from ..errors import NoAnswerError
from ..model import EXACT, Jump, Model, Quantity, Setting, Wall, event_time, summed
from .closed_forms import closed_form, conditions_of


@lru_cache(maxsize=512)
def _carried(stretch: Model, monomial: sp.Expr) -> sp.Expr:
    """Its mean after the time t, in the state before."""
    if monomial.is_number:
        return monomial
    setting, quantity = (
        Setting(stretch, fixed=tuple(stretch.values.items()), theory=EXACT),
        Quantity("mean", (monomial,)),
    )
    mean, starts = closed_form(setting, quantity).expanded(), stretch.start_symbols
    # A count that starts below 0 is no state of a network, and is refused by its rates.
    counts = {start: sp.Dummy(nonnegative=True, integer=True) for start in starts}
    needed = [one.xreplace(counts) for one in conditions_of(setting, quantity).needed if one.has(*starts)]
    if not mean.is_polynomial(*starts) or any(one is not sp.true for one in needed):
        raise NoAnswerError("across events and from mixed starts, moments are derived for linear networks. Use `solve`")
    return substitute(mean, dict(zip(starts, stretch.state, strict=True)))


def _polynomial(expression: sp.Expr, model: Model) -> sp.Poly:
    if not expression.is_polynomial(*model.state):
        raise NoAnswerError("across events and from mixed starts, only means of polynomials are derived. Use `solve`")
    return sp.Poly(expression, *model.state, domain="EX")


def _require_counts(case: Jump, model: Model) -> None:
    """The moments hold from whole numbers, which are not negative where a rate reads them."""
    read = sp.Tuple(*(jump.rate for jump in model.entries)).free_symbols
    counts = {name: sp.Dummy(integer=True, nonnegative=name in read or None) for name in model.state}
    counts |= {case.span.index: case.span.low + sp.Dummy(integer=True, nonnegative=True)} if case.span else {}
    for name, target in zip(model.state, case.target(model.state), strict=True):
        if not (own := sp.expand(target.xreplace(counts))).is_integer or (name in read and not own.is_nonnegative):
            raise NoAnswerError(
                f"{name} is set to {to_text(target)}, which may be negative or no whole number. Use `solve`"
            )


def staged_mean(model: Model, observable: sp.Expr, t: sp.Rational) -> sp.Expr:
    """A number. At the time of an event it is the mean after that."""
    plain, values, state = model.between_events, model.values, model.state
    events = [(event_time(event.time, values), event) for event in model.events]
    if model.clock == "discrete" and not all(time.is_Integer for time, _ in events):
        raise NoAnswerError("on the discrete clock an event needs a whole number of ticks")
    own_guards = {test(TIME, event.time) for event in model.events for test in (sp.Ge, sp.Lt)}
    if events and any(replace(jump, guards=tuple({*jump.guards} - own_guards)).is_timed for jump in plain.entries):
        raise NoAnswerError("across events, moments are derived only for rates that do not hold t. Use `solve`")
    for case in (*(case for time, event in events if time <= t for case in event.cases), *model.starts):
        _require_counts(case.at(values), plain)
    mean, end = observable.xreplace(values), t
    for start, event in [*((time, event) for time, event in events[::-1] if time <= t), (sp.S.Zero, None)]:
        if end > start:
            stretch = plain.at_values().at_time(start) if events else plain
            live = (jump for jump in stretch.entries if sp.false not in jump.guards)
            jumps = tuple(replace(jump, guards=tuple(g for g in jump.guards if g is not sp.true)) for jump in live)
            stretch, poly = stretch.outlined(jumps=jumps), _polynomial(mean, model)
            monomials = ((sp.Mul(*map(sp.Pow, state, powers)), weight) for powers, weight in poly.terms())
            carried = (weight * (_carried(stretch, one) if jumps else one) for one, weight in monomials)
            mean = substitute(sp.Add(*carried), {TIME: end - start})
        if event and event.cases:
            case, *others = (one.at(values) for one in event.cases)
            if (
                others
                or case.guards
                or any(case.may_lower(wall) and not _lands_inside(wall, case, model) for wall in model.walls)
            ):
                raise NoAnswerError(
                    "what an event does here depends on the state, so the moments do not close. Use `solve`"
                )
            mean = mean.xreplace(dict(zip(state, case.target(state), strict=True)))
        end = start
    if not model.starts:
        return mean.xreplace(dict(zip(state, map(sp.Integer, model.start_state), strict=True)))
    mean = _polynomial(mean, model).as_expr()
    ends = ((one, mean.xreplace(dict(zip(state, one.at(values).target(state), strict=True)))) for one in model.starts)
    return sp.Add(*(summed(plain, one, there, values) for one, there in ends))


def _lands_inside(wall: Wall, case: Jump, model: Model) -> bool:
    """Whether the event sets all that the constraint reads, to values that meet it."""
    height = wall.height(case.target(model.state))
    return bool(height.is_number and height >= wall.lowest(model.values))
