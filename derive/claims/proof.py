"""Proves or refutes one claim in one theory.

A proof is a difference whose normal form is zero, wherever the conditions of the formulas in it hold. A refutation is a
point at which the claim is derived afresh with numbers, and a ball around the difference excludes zero. Agreement at
points never counts as proof.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import sympy as sp

from ..algebra import (
    TIME,
    Polytope,
    Region,
    collected,
    failures,
    has_terms,
    is_zero,
    resolved,
    root,
    sign_of,
    substitute,
    to_text,
    whole,
)
from ..errors import InputError, NoAnswerError
from ..laws import MismatchError
from ..model import Conditions, Values, linear_form
from .claim import Claim, Counterexample, Verdict
from .edges import Edges
from .evidence import counterexample, is_defined, is_finite
from .meaning import Meaning
from .points import allowed_points, is_allowed, model_at, modest_points, points_on_walls
from .sizes import Case, each_start, small_cases
from .substitution import fault_points, substituted

_SEARCHED_POINTS = 80
_MODEST_POINTS = 16
_TRIAL_POINTS = 6


class BadGivenError(InputError):
    """`given` breaks the model: a fault of the file, and no verdict."""


def refuted(verdict: Verdict, found: Counterexample) -> Verdict:
    return replace(verdict, verdict="refuted", counterexample=found, reason="", is_open=False)


def attempt(general: Meaning, search: bool) -> Verdict:
    """The verdict without the long search. If it `is_open`, that search may yet refute the claim."""
    claim = general.claim
    try:
        if general.final_region.is_plainly_empty or (first := next(allowed_points(general, 1), None)) is None:
            _refuse_bad_given(claim)
            return Verdict(
                claim, "undecided", "no point was found that meets `given` and `assume` in the model's range"
            )
    except NoAnswerError as error:
        return Verdict(claim, "undecided", str(error))
    return _attempt(general, first, search)


def _attempt(general: Meaning, first: Values, search: bool) -> Verdict:
    claim, edges = general.claim, Edges(general)
    ends = (end for jump in claim.model.entries if jump.span for end in (jump.span.low, jump.span.high))
    wholes = (whole(end.xreplace(general.values)) for end in (*general.wholes, *ends) if end != sp.oo)
    verdict = Verdict(claim, "undecided", range=edges.range() + tuple(Conditions.of(wholes)))
    if (outcome := substituted(general)) is True:
        return _after_substitution(general, edges, _presuming(general, verdict), search)
    verdict = _derived(general, edges, first, verdict, search)
    if not outcome or verdict.verdict == "proved":
        return verdict
    faults = {found.aspect: found for _, found in fault_points(general)}
    fault = next(iter(faults.values()), None)
    equation, *others = sorted(faults) or [""]
    place = equation + "".join(f", and where{other.partition(' where')[2]}" for other in others)
    if fault and isinstance(outcome, MismatchError) and verdict.verdict != "refuted" and outcome.is_conclusive():
        verdict = refuted(verdict, fault)
    if verdict.verdict == "refuted":
        return replace(verdict, place=place)
    return replace(verdict, reason=f"{outcome}. Besides, {verdict.reason}", place=place)


def _presuming(general: Meaning, verdict: Verdict) -> Verdict:
    presumed = Conditions.of(general.presumed).beyond(general.given_range).shortened()
    return replace(verdict, range=(*verdict.range, *presumed))


def _after_substitution(general: Meaning, edges: Edges, verdict: Verdict, search: bool) -> Verdict:
    """It covers the edges of whole numbers. The others that the user wrote are claims of their own."""
    claim = general.claim
    points = islice(edges.within(allowed_points(general, _SEARCHED_POINTS)), 2 * _TRIAL_POINTS)
    if not any(is_finite(substitute(claim.claimed, point)) for point in points):
        return replace(verdict, reason="the claim has no real, finite value at any point that was tried")
    wholes = {*general.wholes, *claim.model.start_symbols}
    written = ((edge, there) for edge, there in edges.written() if not edge.free_symbols <= wholes)
    return _on_edges(written, replace(verdict, by_substitution=True), search)


def _derived(general: Meaning, edges: Edges, first: Values, verdict: Verdict, search: bool) -> Verdict:
    """By comparison with what a theory derives."""
    claim = general.claim
    # One point refutes most wrong claims, far sooner than their proof would fail.
    if found := counterexample(claim, edges.within([first]) if edges.may_jump else [first]):
        return refuted(verdict, found)
    if found := counterexample(claim, islice(edges.clipped(allowed_points(general, _SEARCHED_POINTS)), _TRIAL_POINTS)):
        return refuted(verdict, found)
    reason = obstacle(general)
    # A chain with no formula in its start may have one from each start.
    if reason and general.follows_states and not general.sizes and (cases := each_start(general, general)):
        if isinstance(fault := _fault_in(cases), Counterexample):
            return refuted(verdict, fault)
        reason = fault
    if reason is None:
        return _after_proof(general, edges, _presuming(general, verdict), search)
    if (
        search
        and general.thresholds
        and (found := counterexample(claim, edges.within(modest_points(general, _MODEST_POINTS))))
    ):
        return refuted(verdict, found)
    return replace(verdict, reason=reason, is_open=True)


def searched(general: Meaning) -> Counterexample | None:
    """The long search: far out, near the edges, and at the start."""
    claim, edges, found = general.claim, Edges(general), None
    # Where no theory has a value even at plain numbers, it has none far out.
    trials = chain(allowed_points(general, 2), modest_points(general, _TRIAL_POINTS))
    if any(is_defined(claim, point) is not None for point in trials):
        found = counterexample(claim, edges.within(allowed_points(general, _SEARCHED_POINTS)))
        found = found or counterexample(claim, edges.within(allowed_points(general, 2 * _TRIAL_POINTS, True)))
    if found or claim.kind != "quantity" or TIME in general.values:
        return found
    # Some means have no closed form, but are known at the start.
    points = (point for point in edges.within(allowed_points(general, _TRIAL_POINTS)) if TIME in point)
    starts = (point | {TIME: sp.S.Zero} for point in points)
    return counterexample(claim, (point for point in starts if is_allowed(general, point)))


def _after_proof(general: Meaning, edges: Edges, verdict: Verdict, search: bool) -> Verdict:
    """The difference vanishes inside the range. The claim must also have a value, and hold on its edges."""
    claim = general.claim
    if next(edges.within(allowed_points(general, _SEARCHED_POINTS)), None) is None:
        return replace(verdict, reason="no point of the range was found at which every rate is above 0")
    if not any(is_defined(claim, point) for point in allowed_points(general, _TRIAL_POINTS)):
        return replace(verdict, reason="the claim has no real, finite value at any point that was tried")
    if isinstance(fault := _fault_in(small_cases(general)), Counterexample):
        return refuted(verdict, fault)
    if fault:
        return replace(verdict, reason=fault)
    if edges.may_jump and (found := counterexample(claim, edges.within(points_on_walls(general)))):
        return refuted(verdict, found)
    return _on_edges(edges.written() if edges.may_jump else (), verdict, search)


def _on_edges(written: Iterable[tuple[Any, Claim | None]], verdict: Verdict, search: bool) -> Verdict:
    for relation, there in written:
        if there is None:
            return replace(verdict, reason=f"it holds inside, but the edge {to_text(relation)} could not be solved")
        points = list(allowed_points(on_edge := Meaning.for_proof(there), _TRIAL_POINTS))
        if all(
            is_defined(there, point) is False or substitute(there.claimed, point).has(sp.nan, sp.zoo)
            for point in points
        ):
            continue
        own = _attempt(on_edge, points[0], search)
        if found := own.counterexample or (searched(on_edge) if own.is_open and search else None):
            return refuted(verdict, found)
        if own.verdict != "proved":
            cause = own.reason.replace("it holds inside, but on the edge", "and")
            return replace(verdict, reason=f"it holds inside, but on the edge {to_text(relation)} {cause}")
    return replace(verdict, verdict="proved")


def _fault_in(cases: Iterable[Case]) -> Counterexample | str | None:
    """A counter-example, or what stood in the way of a proof, in one of these cases."""
    try:
        for case, small in cases:
            if small.sizes:
                return f"at {case}, `given` must fix {small.sizes[0].name}"
            points = list(Edges(small).within(allowed_points(small, _TRIAL_POINTS)))
            if points and all(is_defined(small.claim, point) is False for point in points):
                continue
            if (reason := obstacle(small)) is not None:
                return counterexample(small.claim, points) or f"at {case}, {reason}"
    except (NoAnswerError, InputError) as error:
        return str(error)
    return None


def _refuse_bad_given(claim: Claim) -> None:
    """Raise the model's own error if `given` alone is what breaks it."""
    try:
        model_at(claim.model, dict(claim.numbers))
    except InputError as error:
        raise BadGivenError(str(error)) from None


def obstacle(general: Meaning) -> str | None:
    """None if the claim is proved, and otherwise what stood in the way."""
    claim = general.claim
    try:
        for aspect, pair in general.obligations():
            sides = pair()
            if not (
                any(_equal(*sides, claim.within, region) for region in _regions(general))
                or _equal_in_cases(*sides, general)
            ):
                return f"the difference{f' ({aspect})' if aspect else ''} does not reduce to zero"
    except NoAnswerError as error:
        return str(error)
    return None


def _regions(general: Meaning) -> Iterator[Region]:
    """The range, and then the part of it in which the claim's roots of linear expressions are real."""
    yield (region := general.final_region)
    lines = [
        b for b in general.radicands if b.free_symbols and linear_form(b, list(b.free_symbols)) and not region.sign(b)
    ]
    if lines and not (real := region.narrowed(*lines)).is_plainly_empty:
        yield real


def _equal(right: sp.Expr, claimed: sp.Expr, within: sp.Expr | None, region: Region) -> bool:
    if right.is_infinite or claimed.is_infinite:
        return bool(right == claimed and right != sp.zoo)
    if within is not None:
        return region.sign(collected(within**2 - (claimed - right) ** 2, region)) in (0, 1)
    if is_zero(claimed - right, region):
        return True
    if (difference := claimed - right).is_number and difference.has(root) and sign_of(difference, 1024) is None:
        return _is_algebraic_zero(difference)
    # Roots of sums, as in std, are equal if their squares are and their signs agree.
    signs = {_sign_of_product(side, region) for side in (right, claimed)}
    return signs in ({1}, {-1}) and is_zero(claimed**2 - right**2, region)


def _equal_in_cases(right: sp.Expr, claimed: sp.Expr, general: Meaning) -> bool:
    """Over the whole numbers. A case in which the claim has no value is not proved."""
    both = sp.Tuple(right, claimed)
    if (
        general.claim.within is not None
        or both.has(sp.oo, -sp.oo)
        or not (has_terms(both) or both.has(*general.wholes))
    ):
        return False

    def difference(cell: Polytope) -> sp.Expr:
        return resolved(claimed, cell) - resolved(right, cell)

    cell = Polytope.of(general.given_range, general.claim.model.start_symbols)
    return cell is not None and not any(failures(difference, cell))


def _is_algebraic_zero(number: sp.Expr) -> bool:
    """For numbers written with different roots of one field, which the normal form cannot relate."""
    x = sp.Dummy("x")
    roots = {r: sp.CRootOf(sp.Poly(r.args[1:], x), r.args[0] - 1) for r in number.atoms(root)}
    with suppress(sp.BasePolynomialError, NotImplementedError):
        return bool(sp.minimal_polynomial(number.xreplace(roots), x) == x)
    return False


def _sign_of_product(product: sp.Expr, region: Region) -> int:
    if not any(factor.is_Pow and factor.exp.is_Rational and factor.exp.q == 2 for factor in sp.Mul.make_args(product)):
        return 0
    return int(sp.prod(region.sign(factor) or 0 for factor in sp.Mul.make_args(product)))
