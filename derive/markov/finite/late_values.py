"""The quantities of a finite part at t = inf, as formulas and as balls."""

import math
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from ...algebra import TIME, Ball, Formula, Powers, Region, is_zero, limit, tighten, to_text
from ...errors import NoAnswerError
from ...model import Field, Means, Need, Phases, Quantity, Values, change, dot, fields_of
from ..generator import Generator
from ..scalars import Balls, Expressions
from .cumulants import cumulants_of
from .long_run import LongRun

_MOST_EXTRA_BITS = 1 << 13


def passage_weights(order: int, discrete: bool) -> list[int]:
    """The backward equation of the moment of this order is L u + (these weights) . (the lower moments) = 0."""
    if discrete:  # after one tick, T - 1 is left
        return [(-1) ** (order - j + 1) * math.comb(order, j) for j in range(order)]
    return [0] * (order - 1) + [order]


def local_terms(phases: Phases, field: Field, only: set[int] | None = None) -> list[dict[Powers, sp.Expr]]:
    """A field within each phase, as a polynomial in the positions. Outside the phases in `only` it is taken as 0."""
    constant = (0,) * len(phases.positions)
    if field.is_condition:
        if not phases.decides(field.factor):
            raise NoAnswerError("of the conditions, only those on the internal state have one")
        return [{constant: sp.S.One if truth else sp.S.Zero} for truth in phases.holds(field.factor)]
    flows = [sp.S.Zero if field.power else sp.S.One] * len(phases.states)
    for move in phases.transitions if field.power else ():
        if not phases.flows(move):
            flows[move.source] += move.rate * change(field.moved, phases.model.state, move.step) ** field.power
        elif field.power == 1:
            flows[move.source] += dot(
                move.step, [field.moved.diff(x) if x in phases.model.integrands else 0 for x in phases.model.state]
            )
    found = []
    for phase, flow in enumerate(flows):
        value = phases.local(field.factor * flow, phase) if only is None or phase in only else sp.S.Zero
        if value.has(sp.nan, sp.zoo, sp.I):
            raise NoAnswerError("it has no real value at a state that the process can be in")
        if value.has(*phases.positions) and not value.is_polynomial(*phases.positions):
            observable = field.moved if field.power else field.factor
            raise NoAnswerError(f"{to_text(observable)} is no polynomial in the positions")
        found.append(sp.Poly(value, *phases.positions).as_dict() if value.has(*phases.positions) else {constant: value})
    return found


@lru_cache(maxsize=32)
def _ends(phases: Phases) -> set[int]:
    return set().union(*Generator.of(phases, Expressions()).classes)


def pauses(phases: Phases, quantity: Quantity) -> dict[sp.Expr, int]:
    """On the discrete clock, for each closed class whose jumps cycle: its total chance to stay, and its period."""
    if phases.model.clock != "discrete" or quantity.need in Need.STOPPING | Need.TILTING | Need.SURVIVAL:
        return {}
    chain = Generator(
        Expressions(), len(phases.states), (e for e in Generator.of(phases, Expressions()).edges if e.jump)
    )
    leaving = chain.flow([sp.S.One] * len(chain.edges))
    cycling = ((own, period) for own in chain.classes if (period := chain.period(own)) > 1)
    return {sp.Add(*(sp.S.One - leaving[state] for state in own)): period for own, period in cycling}


def require_aperiodic(phases: Phases, quantity: Quantity) -> None:
    for period in (period for stay, period in pauses(phases, quantity).items() if is_zero(stay)):
        raise NoAnswerError(f"on the discrete clock the state cycles with period {period}")


def _settled_values(phases: Phases, quantity: Quantity) -> dict[Field, list[sp.Expr]] | None:
    """Its fields in each phase. None unless it is a function of the phase alone. Refuses where there is no limit."""
    require_aperiodic(phases, quantity)
    if not all(map(phases.decides, quantity.arguments)):
        return None
    own = Quantity("var", quantity.arguments) if quantity.is_rate else quantity
    fields = () if quantity.kind == "passage" else fields_of(own)
    return {f: [next(iter(terms.values())) for terms in local_terms(phases, f, _ends(phases))] for f in fields}


def _settled(run: LongRun, quantity: Quantity, values: dict[Field, list[sp.Expr]]) -> Any:
    phases, scalars, discrete = run.phases, run.scalars, run.phases.model.clock == "discrete"
    if quantity.is_rate:
        return sp.S.Zero
    if quantity.kind != "passage":
        means = Means(lambda field: run.mean(list(map(scalars.of, values[field]))), scalars.root, discrete)
        return scalars.result(means.of(quantity))
    order, stopped = int(quantity.arguments[1]), phases.holds(quantity.absorbing)
    if not order or not all(stopped[state] for state in _ends(phases)):
        return sp.oo if order else sp.S.One
    moments = [[scalars.of(int(not there)) for there in stopped]]
    for k in range(1, order + 1):
        weights = list(map(scalars.of, passage_weights(k, discrete)))
        moments.append(run.generator.poisson([scalars.dot(weights, row) for row in zip(*moments, strict=True)]))
    return scalars.result(moments[-1][0])


def late_formula(phases: Phases, quantity: Quantity, region: Region, known: Values, grows: bool = False) -> Formula:
    """The limit of the quantity; or, if it `grows`, all of it that does not decay."""
    discrete = phases.model.clock == "discrete"
    if (values := _settled_values(phases, quantity)) is not None:
        more = dict.fromkeys(value for own in values.values() for value in own if not value.is_Rational)
        return Formula(_settled(LongRun.exact(phases, region, *more), quantity, values))
    weights = phases.weights_of(quantity.arguments[0]) if quantity.is_rate else None
    if weights is not None and len(LongRun.exact(phases, region).generator.classes) == 1:
        found, row = cumulants_of(phases, region), sp.Matrix(weights)
        spreading = row.dot(found.spreading * row)
        rates = Means(lambda _: dot(weights, found.velocities), sp.sqrt, discrete, spreading=lambda _: spreading)
        return found.formula(rates.of(quantity))
    terms = {field: local_terms(phases, field) for field in fields_of(quantity)}
    more = dict.fromkeys(value for own in terms.values() for one in own for value in one.values())
    run, first = LongRun.exact(phases, region, *more), phases.start(known)

    @cache
    def mean(field: Field) -> sp.Expr:
        total = sp.S.Zero
        for (powers, k), value in run.growth(terms[field]).items():
            in_time = sp.expand_func(sp.binomial(TIME, k)) if discrete else TIME**k / sp.factorial(k)
            total += run.scalars.result(value) * sp.Mul(*map(sp.Pow, first, powers)) * in_time
        return total

    polynomial = Means(mean, sp.sqrt, discrete).of(quantity)
    return Formula(polynomial if grows else limit(polynomial, region))


def late_ball(phases: Phases, quantity: Quantity, bits: int) -> Ball | Formula:
    """A mean over the phases, a passage time, a velocity or a diffusivity, for any number of phases."""

    def ball() -> Ball:
        run, discrete = LongRun(phases, Balls()), phases.model.clock == "discrete"
        if values is not None:
            return run.scalars.of(value) if isinstance(value := _settled(run, quantity, values), sp.Expr) else value
        steps = run.steps(weights or ())
        rates = Means(lambda _: run.velocity(steps), abs, discrete, None, lambda _: run.spreading(steps, steps))
        return rates.of(quantity)

    if (values := _settled_values(phases, quantity)) is not None:
        if quantity.kind == "passage" and not all(phases.holds(quantity.absorbing)[state] for state in _ends(phases)):
            return Formula(sp.oo ** quantity.arguments[1])
    elif not quantity.is_rate:
        raise NoAnswerError("a position has no stationary law. Ask for its velocity or its diffusivity")
    elif (weights := phases.weights_of(quantity.arguments[0])) is None:
        raise NoAnswerError(f"{to_text(quantity.arguments[0])} is not linear in the positions")
    return tighten(ball, bits, _MOST_EXTRA_BITS, may_vanish=True)
