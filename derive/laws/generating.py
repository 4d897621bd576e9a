"""A generating function put into its equation. Each factor of a polynomial rate acts on it as z d/dz.

In time it is unique for the same reason as a law is. At rest its Taylor series at z = 1 holds the moments, which closed
and stable moment equations fix. Beyond z = 1 it stays the mean until its first singularity, by Pringsheim's theorem.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from ..algebra import TIME, Indicator, Polytope, Region, derivative, is_polynomial, resolved, substitute, vanishes
from ..errors import NoAnswerError
from ..model import Values, linear_form
from .findings import require_all, require_equal, unknown
from .lumping import LumpedProcess
from .paths import States
from .regularity import require_analytic, require_analytic_in_time


def prove_generating_function(
    process: LumpedProcess, formula: sp.Expr, bases: Sequence[sp.Expr], outer: Polytope, domain: Any, late: bool
) -> None:
    """The formula is the mean of the product of base**coordinate. Each base is a symbol, or its exponential."""
    state, names = process.state, [base if base.is_Symbol else base.args[0] for base in bases]
    states = States(process, outer.including(*state), domain)
    for move in process.moves:
        blocked = move.summed(Indicator(sp.Not(move.allowed)) * move.rate)
        if (
            sp.Tuple(*move.step).has(*state)
            or not is_polynomial(move.rate, *state)
            or not all(vanishes(blocked, c) for c in states.cells)
        ):
            raise NoAnswerError(
                f"a generating function has no closed equation: {move.jump} is blocked or not polynomial"
            )

    def acting(rate: sp.Expr) -> sp.Expr:
        terms = []
        for powers, weight in sp.Poly(rate, *state).terms():
            term = formula
            for name, base, power in zip(names, bases, powers, strict=True):
                for _ in range(power):
                    term = derivative(term, name) * (name if base.is_Symbol else 1)
            terms.append(weight * term)
        return sp.Add(*terms)

    gain = sp.Add(*(m.summed((sp.Mul(*map(sp.Pow, bases, m.step)) - 1) * acting(m.rate)) for m in process.moves))
    if late:
        process.setting.model.require_steady("a stationary law")
        change, edge, first = sp.S.Zero, _at_one(bases), sp.S.One
    else:
        change = substitute(formula, {TIME: TIME + 1}) - formula if process.is_discrete else derivative(formula, TIME)
        edge, first = {TIME: sp.S.Zero}, sp.Mul(*map(sp.Pow, bases, process.start))
    require_equal("its equation", lambda cell: (resolved(gain, cell), resolved(change, cell)), outer, (), bool)
    what, there = "the normalisation" if late else "the start", outer.fixing(edge)
    require_equal(what, lambda cell: (resolved(first, cell), resolved(formula, cell)), there, (), bool)

    def is_continued() -> None:
        if not late and (states.is_confined or all(m.is_step and not m.rate.has(*state) for m in process.moves)):
            return  # the mean is finite for every base
        if not all(cell.is_bounded(x, state) for cell in states.cells for x in state):
            raise NoAnswerError("uniqueness is open: a variable has no lower bound")
        hull = _reaching_one(outer, bases)
        inside = [name for name, base in zip(names, bases, strict=True) if hull.sign(1 - base, False) == 1]
        require_analytic(formula, hull, [*names, TIME], [*inside, TIME], edge)

    is_unique = partial(_require_stable, states) if late else partial(require_analytic_in_time, formula, states)
    require_all("the equation of the generating function", [is_continued, is_unique])


def _at_one(bases: Sequence[sp.Expr]) -> Values:
    return dict((base, sp.S.One) if base.is_Symbol else (base.args[0], sp.S.Zero) for base in bases)


def _reaching_one(outer: Polytope, bases: Sequence[sp.Expr]) -> Polytope:
    """A convex range that holds the given one, and bases just below 1."""
    ones, facts = _at_one(bases), []
    for fact in outer.region.positive:
        if (own := [name for name in ones if fact.has(name)]) and linear_form(fact, own) is None:
            raise unknown("uniqueness", fact, "bound an interval")
        if not own or outer.sign(substitute(fact, ones)) == 1:
            facts.append(fact)
        elif own[1:] or not (side := outer.sign(fact.diff(own[0]))):
            raise unknown("uniqueness", fact, "leave room beside 1")
        else:
            facts.append(ones[own[0]] - own[0] if side < 0 else own[0] + 1 - ones[own[0]])
    hull = replace(outer, region=Region(tuple(facts)))
    for base in (base for base in bases if hull.sign(base + 1, False) != 1 and hull.region.positive):
        if any(fact.has(base) and hull.sign(fact.diff(base)) != 1 for fact in facts):
            raise NoAnswerError(f"convergence is open below {base} = -1. Assume that 0 < {base} < 1")
    return hull


def _require_stable(states: States) -> None:
    """The means feed each other and decay, by the leading minors. Higher moments relax at sums of their rates."""
    process, cell = states.process, states.base
    drifts = (sp.Add(*(m.summed(m.rate * m.step[i]) for m in process.moves)) for i in range(len(process.state)))
    slopes = -sp.Matrix([resolved(drift, cell) for drift in drifts]).jacobian(process.state)
    if process.is_discrete or any(linear_form(move.rate, process.state) is None for move in process.moves):
        raise NoAnswerError("uniqueness is open: the moment equations do not close in continuous time")
    feeds = (slopes[i, j] for i in range(slopes.rows) for j in range(slopes.rows) if i != j)
    for margin, strict in (
        *((-feed, False) for feed in feeds),
        *((slopes[:k, :k].det(), True) for k in range(1, slopes.rows + 1)),
    ):
        if cell.sign(margin := sp.factor(margin), strict) != 1:
            raise unknown("whether the moments settle", margin, "be positive")
