"""The moment equations of the positions within each phase. They close, so their solution is exact."""

import itertools

import sympy as sp

from ...algebra import Powers, binomial_term, powers_below, to_text
from ...errors import NoAnswerError
from ...model import Field, Phases, Values, change, linear_form
from ..moment_equations import MomentProblem

MOST_UNKNOWNS = 400


def local_terms(phases: Phases, field: Field) -> list[dict[Powers, sp.Expr]]:
    """A field within each phase, as a polynomial in the positions."""
    flows = [sp.S.Zero if field.power else sp.S.One] * len(phases.states)
    for move in phases.transitions if field.power else ():
        flows[move.source] += move.rate * change(field.moved, phases.model.state, move.step) ** field.power
    found = []
    for phase, flow in enumerate(flows):
        value = phases.local(field.factor if field.is_condition else field.factor * flow, phase)
        if field.is_condition and value not in (sp.true, sp.false):
            raise NoAnswerError("of the conditions, only those on the internal state have one")
        value = sp.Integer(bool(value)) if field.is_condition else value
        if value.has(*phases.positions) and not value.is_polynomial(*phases.positions):
            raise NoAnswerError(
                f"{to_text(field.moved if field.power else field.factor)} is no polynomial in the positions"
            )
        constant = {(0,) * len(phases.positions): value}
        found.append(sp.Poly(value, *phases.positions).as_dict() if value.has(*phases.positions) else constant)
    return found


def start_of(phases: Phases, known: Values) -> list[sp.Expr]:
    starts = dict(zip(phases.model.state, phases.model.start_symbols, strict=True))
    return [starts[name].xreplace(known | phases.values) for name in phases.positions]


def moment_problem(phases: Phases, field: Field, known: Values) -> MomentProblem:
    """The unknowns are the means of each monomial in the positions, times the indicator of each phase."""
    polynomials, size = local_terms(phases, field), len(phases.states)
    every = powers_below(powers for polynomial in polynomials for powers in polynomial)
    if size * len(every) > MOST_UNKNOWNS:
        raise NoAnswerError(f"at finite times it couples more than {MOST_UNKNOWNS} moments; at t = inf it may have one")
    index = {key: place for place, key in enumerate(itertools.product(every, range(size)))}
    matrix = sp.zeros(len(index))
    for move, powers in itertools.product(phases.transitions, every):
        matrix[index[powers, move.source], index[powers, move.source]] -= move.rate
        for lower in powers_below([powers]):
            share = binomial_term(powers, lower, phases.advance(move))
            matrix[index[powers, move.target], index[lower, move.source]] += share * move.rate
    first = start_of(phases, known)
    weights = [polynomials[phase].get(powers, sp.S.Zero) for powers, phase in index]
    return MomentProblem(matrix, weights, [sp.Mul(*map(sp.Pow, first, p)) * int(phase == 0) for p, phase in index])


def position_weights(phases: Phases, observable: sp.Expr) -> tuple[sp.Expr, ...] | None:
    """The weights of an observable that is one linear combination of the positions, plus a function of the phase."""
    varies = observable.has(sp.Mod) or not observable.free_symbols.isdisjoint(
        set(phases.model.state) - set(phases.positions)
    )
    own = (phases.local(observable, phase) for phase in range(len(phases.states) if varies else 1))
    forms = {form and form[0] for form in (linear_form(value, phases.positions) for value in own)}
    return forms.pop() if len(forms) == 1 else None
