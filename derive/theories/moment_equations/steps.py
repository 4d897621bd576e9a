"""The moment equations of a model whose rates depend on the state, and their solutions."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations_with_replacement

import sympy as sp

from ...algebra import TIME, Label, Region, collected, gathered, sign_of
from ...equations import factored
from ...errors import NoAnswerError
from ...language import Average, Factors, Named, Terms, Total
from ...model import Field, Model, Quantity, Values
from ...telling import Statement, Step, Topic, combination, equation, key
from ..interface import ANY_MEAN, Solution
from .hierarchy import Hierarchy
from .stationary import Rest, at_rest

# Larger models get their second moments from `eval` alone: the formulas would fill pages.
_MOST_WITH_SECOND_MOMENTS = 3
_MOST_WITH_STATIONARY_MEANS = 6
_MOST_OPERATIONS = 600
_MOST_EQUATIONS = 24


def moment_topic(theory: Solution, hierarchy: Hierarchy) -> Topic:
    """`theory` leaves every parameter a symbol."""
    lead = "The rates are linear, so the equations close at every order. With an index 0 for start values,"
    limit = Step("Where a denominator vanishes, the solution is the limit. `eval` solves afresh with your numbers.")
    solutions = (moment_solution(theory, *one) for one in wanted_moments(theory.model))
    steps, results = [equations_step(hierarchy, {}), *solved_steps(lead, solutions, limit)], list[Step]()
    with suppress(NoAnswerError):  # the step before says why equations that do not close are not solved
        theory.admit(ANY_MEAN)
        results, rest = _stationary(hierarchy, theory.region)
        steps[1:1] = [*results, *rest]
    return Topic("moment-equations", "Moment equations", tuple(steps), tuple(results))


def wanted_moments(model: Model) -> list[tuple[str, tuple[sp.Symbol, ...]]]:
    pairs = combinations_with_replacement(model.state, 2) if len(model.state) <= _MOST_WITH_SECOND_MOMENTS else ()
    return [("mean", (name,)) for name in model.state] + [("cov", pair) for pair in pairs]


def equations_step(hierarchy: Hierarchy, meanings: Values) -> Step:
    reason = (
        "The mean of a function changes by the sum over the jumps of rate times the function's change. No boundary "
        "blocks a jump whose rate is not zero, so these equations are exact on the lattice:"
    )
    own = [(names, sp.Mul(*names)) for _, names in wanted_moments(hierarchy.model)]
    if marks := list(hierarchy.written):  # the chance of each phase, and the means within it
        reason = f"{reason[:-1]}. A bracket is 1 in its phase of the finite state, and 0 in the others:"
        parts = [(mark, x) for x in (1, *hierarchy.variables[len(marks) :]) for mark in marks]
        own = [(("phase", marks.index(e), x), e * x) for e, x in parts] if len(parts) <= _MOST_EQUATIONS else []
    return Step(reason, *(_equation(hierarchy, *pair, meanings) for pair in own))


def _stationary(hierarchy: Hierarchy, region: Region) -> tuple[list[Step], list[Step]]:
    """The steps that state the stationary moments, and those that say which have none."""
    model, results, rest = hierarchy.model, list[Step](), list[Step]()
    wanted = wanted_moments(model) if len(model.state) <= _MOST_WITH_STATIONARY_MEANS else []
    for order, what in ((1, "means"), (2, "second moments")):
        if not any(len(names) == order for _, names in wanted):
            break
        try:
            found = at_rest(hierarchy, [Field(sp.Mul(*names)) for _, names in wanted if len(names) <= order], region)
            statements = [s for _, names in wanted if len(names) == order for s in _at_rest(names, found)]
        except NoAnswerError as error:
            return results, [Step(f"No stationary {what} are given here: {error}.")]
        lead = (
            "Setting their changes to zero gives the stationary means"
            if order == 1
            else "The same gives the stationary variances and covariances, and the Fano factors, variance over mean"
        )
        reach = "where the conditions beside them hold" if found.margins else "whenever the rate constants are positive"
        results.append(Step(f"{lead}. The moments tend to these values {reach}:", *statements))
        if any(sign_of(margin.xreplace(model.values)) != 1 for margin in found.margins):
            rest = [Step("The model's own parameter values do not meet those conditions.")]
    return results, rest


def _at_rest(names: tuple[sp.Symbol, ...], rest: Rest) -> Iterator[Statement]:
    means, when = (
        [rest.scalars.result(rest.means[Field(name)]) for name in names],
        [sp.Gt(m, 0, evaluate=False) for m in rest.margins],
    )
    value = sp.factor(
        rest.scalars.result(rest.means[Field(sp.Mul(*names))]) - (sp.Mul(*means) if len(names) == 2 else 0)
    )
    found = [(*_named("mean" if len(names) == 1 else "cov", names), value)]
    if names == names[:1] * 2 and means[0] != 0:
        # Papers write a count's noise as Poisson's, plus an excess.
        whole, excess = sp.factor(value / means[0]), sp.factor(value / means[0] - 1)
        if whole.free_symbols and sp.count_ops(excess) < sp.count_ops(whole):
            whole = Terms(1, excess)
            found = [(*found[0][:2], Factors(sp.factor(means[0]), whole))]
        found.append((key("fano", names[0]), sp.Function("Fano")(names[0]), whole))
    for name, left, right in found:
        if sp.count_ops(right) > _MOST_OPERATIONS:
            raise NoAnswerError("their formulas are too long to read")
        yield Statement(f"stationary-{name}", (left, right), tuple(when), "->")


def solved_steps(lead: str, solutions: Iterable[Statement], *remarks: Step) -> Iterator[Step]:
    """The solutions up to the first refusal, and then its cause."""
    solved, refusal = list[Statement](), ""
    try:
        solved.extend(solutions)
    except NoAnswerError as error:
        refusal = str(error)
    if solved:
        yield from (Step(lead, *solved), *remarks)
    if refusal:
        yield Step(f"{'The rest are' if solved else 'They are'} not solved in symbols here: {refusal}.")


def _equation(hierarchy: Hierarchy, names: tuple[object, ...], plain: sp.Expr, meanings: Values) -> Statement:
    moment = Average(plain.xreplace(written := hierarchy.written))
    terms = sorted(hierarchy.terms(hierarchy.rate_of(plain)).items(), key=lambda term: sp.default_sort_key(term[0]))
    right = combination(
        (1, shown) if monomial == 1 else (shown, Average(monomial.xreplace(written)))
        for monomial, value in terms
        if (shown := factored(value).xreplace(meanings)) != 0
    )
    left = Total(moment, TIME) if hierarchy.model.clock == "continuous" else Named(Label("Delta", r"\Delta"), moment)
    return equation(key("moment-equation", *names), left, right)


def moment_solution(theory: Solution, kind: str, names: tuple[sp.Symbol, ...]) -> Statement:
    value = theory.formula(Quantity(kind, names)).expanded()
    if theory.model.is_timed and value.has(sp.sin, sp.cos) and sp.count_ops(value) < 3 * _MOST_OPERATIONS:
        value = gathered(value, sp.factor)
    elif sp.count_ops(value) < 10 * _MOST_OPERATIONS and not value.has(sp.cos):
        value = collected(value, theory.region) if theory.model.clock == "continuous" else value
    if sp.count_ops(value) > _MOST_OPERATIONS:
        raise NoAnswerError("their formulas are too long to read")
    return equation(*_named(kind, names), value)


def _named(kind: str, names: tuple[sp.Symbol, ...]) -> tuple[str, sp.Expr]:
    """The key and the left side of a moment's equation."""
    if kind == "mean":
        return key("mean", *names), Average(names[0])
    distinct = tuple(dict.fromkeys(names))
    word = "cov" if len(distinct) > 1 else "var"
    return key({"cov": "covariance", "var": "variance"}[word], *distinct), sp.Function(word)(*distinct)
