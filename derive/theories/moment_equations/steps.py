"""The moment equations of a model whose rates depend on the state, and their solutions."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp

from ...algebra import TIME, Label, collected
from ...equations import factored
from ...errors import NoAnswerError
from ...language import Average, Named, Total
from ...model import Quantity
from ...telling import Statement, Step, combination, equation, key
from ..interface import Theory
from .hierarchy import Hierarchy

# Larger models get their second moments from `eval` alone: the formulas would fill pages.
_MOST_WITH_SECOND_MOMENTS = 3
_MOST_OPERATIONS = 600


def moment_steps(theory: Theory, hierarchy: Hierarchy) -> Iterator[Step]:
    model = hierarchy.model
    pairs = list(combinations_with_replacement(model.state, 2)) if len(model.state) <= _MOST_WITH_SECOND_MOMENTS else []
    reason = (
        "The mean of a function changes by the sum over the jumps of rate times the function's change. No boundary "
        "blocks a jump whose rate is not zero, so these equations are exact on the lattice:"
    )
    yield Step(
        reason,
        *(tuple(_equation(hierarchy, (name,)) for name in model.state) + tuple(_equation(hierarchy, p) for p in pairs)),
    )
    wanted = [("mean", (name,)) for name in model.state] + [("cov", pair) for pair in pairs]
    solved, refusal = [], ""
    for kind, names in wanted:
        try:
            solved.append(_solution(theory, kind, names))
        except NoAnswerError as error:
            refusal = str(error)
            break
    if solved:
        lead = "The rates are linear, so the equations close at every order. With an index 0 for start values,"
        yield Step(lead, *solved)
        yield Step("Where a denominator vanishes, the solution is the limit. `eval` solves afresh with your numbers.")
    if refusal:
        yield Step(f"{'The rest are' if solved else 'They are'} not solved in symbols here: {refusal}.")


def _equation(hierarchy: Hierarchy, names: tuple[sp.Symbol, ...]) -> Statement:
    moment = Average(sp.Mul(*names))
    terms = sorted(
        hierarchy.terms(hierarchy.flow(sp.Mul(*names))).items(), key=lambda term: sp.default_sort_key(term[0])
    )
    right = combination(
        (1, factored(value)) if monomial == 1 else (factored(value), Average(monomial))
        for monomial, value in terms
        if value != 0
    )
    left = Total(moment, TIME) if hierarchy.model.clock == "continuous" else Named(Label("Delta", r"\Delta"), moment)
    return equation(key("moment-equation", *names), left, right)


def _solution(theory: Theory, kind: str, names: tuple[sp.Symbol, ...]) -> Statement:
    value = theory.formula(Quantity(kind, names)).expanded()
    if sp.count_ops(value) < 10 * _MOST_OPERATIONS and not value.has(sp.cos):
        value = collected(value, theory.region) if theory.model.clock == "continuous" else value
    if sp.count_ops(value) > _MOST_OPERATIONS:
        raise NoAnswerError("their formulas are too long to read")
    if kind == "mean":
        return equation(key("mean", *names), Average(names[0]), value)
    distinct = tuple(dict.fromkeys(names))
    word = "cov" if len(distinct) > 1 else "var"
    return equation(key({"cov": "covariance", "var": "variance"}[word], *distinct), sp.Function(word)(*distinct), value)
