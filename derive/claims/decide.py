"""Proves or refutes one claim.

A proof is a difference whose normal form is zero. A refutation is a point at which the claim is derived afresh with
numbers, and a ball around the difference excludes zero. Agreement at points never counts as proof.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ..algebra import TIME, Mod, Region, assignments, collected, is_zero, root, sign_of, to_text
from ..errors import HopdriftError, InputError, NoAnswerError
from ..model import CLOCKS, Values, linear_form
from ..theories import EXACT, Setting, theory_for, zero_flux_notes
from .claim import Claim, Counterexample, Verdict
from .edges import Edges
from .evidence import counterexample, explained, is_defined, unfixed, with_own_start
from .exactly import exact_twin, in_time, prefers_late_law
from .meaning import Meaning
from .points import allowed_points, is_allowed
from .sizes import Case, each_start, small_cases

_SEARCHED_POINTS = 80
_TRIAL_POINTS = 6
_EDGE_POINTS = 2
_LATTICE_POINTS = 6


class BadGivenError(InputError):
    """`given` breaks the model: a fault of the file, and no verdict."""


def decide(claim: Claim, search: bool = True) -> Iterator[Verdict]:
    """The verdict, and then the same with more detail: a time limit may end the work between them."""
    if claim.theory and claim.rests_on not in (EXACT, claim.theory):
        yield Verdict(claim, "undecided", f"it belongs to the {claim.rests_on} theory. Leave out `theory`")
        return
    wants_exact = claim.theory == EXACT or (claim.theory is None and prefers_late_law(claim))
    own = with_own_start(meant := (wants_exact and exact_twin(claim)) or claim)
    starts = tuple(sp.Eq(*pair, evaluate=False) for pair in own.given[len(meant.given) :])
    for verdict in _decided(own, search):
        yield (verdict := replace(verdict, range=verdict.range + starts, decided_in=own.rests_on))
    if verdict.theory != EXACT:
        if notes := _zero_flux_notes(claim) + _provisos(verdict):
            yield (verdict := replace(verdict, notes=notes))
        if search and (twin := exact_twin(claim)):
            with suppress(HopdriftError):
                yield _beside_lattice(verdict, with_own_start(twin))


def _provisos(verdict: Verdict) -> tuple[str, ...]:
    claim = verdict.claim
    with suppress(NoAnswerError):
        setting = Setting(claim.model, claim.walls, theory=claim.theory, long_times=claim.limit == (TIME, sp.oo))
        return theory_for(setting).provisos if verdict.verdict == "proved" else ()
    return ()


def _zero_flux_notes(claim: Claim) -> tuple[str, ...]:
    """With figures for the model's own values, as far as `given` leaves them."""
    model, walls = claim.model, claim.walls
    if not walls.is_zero_flux(model) or not (claim.kind == "density" or in_time(claim.subject, claim.claimed)):
        return ()
    given = {name: value for name, value in claim.given if name in model.values}
    with suppress(HopdriftError):
        model = model.with_values({name.name: value.xreplace(model.values) for name, value in given.items()})
        if notes := zero_flux_notes(Setting.at_values(model, walls)):
            return tuple(
                f"{note} These figures are for {assignments(model.parameters)}." if model.parameters else note
                for note in notes
            )
    return zero_flux_notes(Setting(claim.model, walls, tuple(given.items())))


def _beside_lattice(verdict: Verdict, twin: Claim) -> Verdict:
    """Add the lattice's verdict where it is another. A proof is tried only where it would be news."""
    general = Meaning(twin, dict(twin.given))
    points = list(allowed_points(general, _LATTICE_POINTS))
    if twin.model.clock == "discrete" and not all(point.get(TIME, sp.S.One).is_Integer for point in points):
        return verdict  # the lattice has no value between ticks
    # The model's own values make the best example. If they lie on an edge, a point inside must fail too.
    inside = Edges(general).within(allowed_points(general, 4 * _LATTICE_POINTS))
    if (found := counterexample(twin, points)) and counterexample(twin, inside):
        differs = verdict.verdict != "refuted"
        return replace(verdict, on_lattice="refuted", lattice_counterexample=found) if differs else verdict
    if verdict.verdict != "proved" and points and _verdict(general, points[0], search=False).verdict == "proved":
        return replace(verdict, on_lattice="proved")
    return verdict


def _decided(claim: Claim, search: bool) -> Iterator[Verdict]:
    general = Meaning(claim, dict(claim.given))
    try:
        if general.final_region.is_plainly_empty or (first := next(allowed_points(general, 1), None)) is None:
            _refuse_bad_given(claim)
            yield Verdict(claim, "undecided", "no point was found that meets `given` and `assume` in the model's range")
            return
    except NoAnswerError as error:
        yield Verdict(claim, "undecided", str(error))
        return
    for verdict in _verdicts(general, first, search):
        yield verdict
    if verdict.verdict == "proved" and search and (edges := Edges(general)).may_jump:
        yield replace(verdict, failing_edges=edges.failing())
    if verdict.counterexample:
        with suppress(HopdriftError):
            (clock,) = set(CLOCKS) - {claim.model.clock}
            other = replace(claim, model=claim.model.with_values(clock=clock))
            if next(decide(other, search=False)).verdict == "proved":
                yield (verdict := replace(verdict, holds_on=clock))
        yield explained(verdict, general)


def _verdict(general: Meaning, first: Values, search: bool) -> Verdict:
    *_, last = _verdicts(general, first, search)
    return last


def _verdicts(general: Meaning, first: Values, search: bool) -> Iterator[Verdict]:
    """The last one counts. Where a time limit ends the search, the reader still learns what stopped the proof."""
    claim, edges = general.claim, Edges(general)
    whole = tuple(sp.Eq(Mod(name, 1), 0, evaluate=False) for name in general.wholes)
    ends = (end for jump in claim.model.entries if jump.span for end in (jump.span.low, jump.span.high))
    free = (end.xreplace(general.values) for end in ends)
    unsigned = dict.fromkeys(-end if end.could_extract_minus_sign() else end for end in free if end.free_symbols)
    whole += tuple(sp.Eq(Mod(end, 1), 0, evaluate=False) for end in unsigned)
    verdict = Verdict(claim, "undecided", range=edges.range() + whole)

    def refuted(found: Counterexample) -> Verdict:
        return replace(verdict, verdict="refuted", counterexample=found)

    def tried(count: int, special: bool = False) -> Counterexample | None:
        return counterexample(claim, edges.within(allowed_points(general, count, special)))

    # One point refutes most wrong claims, far sooner than their proof would fail.
    if found := counterexample(claim, edges.within([first]) if edges.may_jump else [first]):
        yield refuted(found)
        return
    reason = obstacle(general)
    # A chain with no formula in its start may have one from each start.
    if reason and general.follows_states and not general.sizes and (cases := each_start(general, general)):
        if isinstance(fault := _fault_in(cases), Counterexample):
            yield refuted(fault)
            return
        reason = fault
    if reason is not None:
        if search:
            yield replace(verdict, reason=f"{reason}; and the time limit ended the search for a counter-example")
        found = tried(_SEARCHED_POINTS * search) or tried(2 * _TRIAL_POINTS * search, special=True)
        if not found and search and TIME in first and TIME not in general.values and claim.kind == "quantity":
            # Some means have no closed form, but are known at the start.
            starts = (point | {TIME: sp.S.Zero} for point in edges.within(allowed_points(general, _TRIAL_POINTS)))
            found = counterexample(claim, (point for point in starts if is_allowed(general, point)))
        yield refuted(found) if found else replace(verdict, reason=f"{reason}; and no counter-example was found")
    else:
        yield _after_proof(general, edges, verdict, search)


def _after_proof(general: Meaning, edges: Edges, verdict: Verdict, search: bool) -> Verdict:
    """The difference vanishes inside the range. The claim must also have a value, and hold on its edges."""
    claim = general.claim

    def refuted(found: Counterexample) -> Verdict:
        return replace(verdict, verdict="refuted", counterexample=found)

    if not any(is_defined(claim, point) for point in allowed_points(general, _TRIAL_POINTS)):
        return replace(verdict, reason="the claim has no real, finite value at any point that was tried")
    if isinstance(fault := _fault_in(small_cases(general)), Counterexample):
        return refuted(fault)
    if fault:
        return replace(verdict, reason=fault)
    if edges.may_jump:
        if found := counterexample(claim, edges.within(allowed_points(general, _EDGE_POINTS, True))):
            return refuted(found)
        for relation, there in edges.written():
            if there is None:
                return replace(verdict, reason=f"it holds inside, but the edge {to_text(relation)} could not be solved")
            points = list(allowed_points(on_edge := Meaning(there, dict(there.given)), _TRIAL_POINTS))
            if all(is_defined(there, point) is False for point in points):
                continue
            if (own := _verdict(on_edge, points[0], search)).counterexample:
                return refuted(own.counterexample)
            if own.verdict != "proved":
                return replace(verdict, reason=f"it holds inside, but on the edge {to_text(relation)} {own.reason}")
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
    numbers = {name: value for name, value in claim.given if value.is_number}
    start = zip(claim.model.variables, claim.model.start_symbols, strict=True)
    try:
        claim.model.with_values(
            {name.name: value for name, value in numbers.items() if name in claim.model.values},
            {variable: numbers[name] for variable, name in start if name in numbers},
        )
    except InputError as error:
        raise BadGivenError(str(error)) from None


def obstacle(general: Meaning) -> str | None:
    """None if the claim is proved, and otherwise what stood in the way."""
    claim = general.claim
    try:
        if loose := unfixed(claim):
            return f"the boundary cases depend on {', '.join(sorted(map(str, loose)))}, which `given` must fix"
        for aspect, pair in general.obligations():
            sides = pair()
            if not any(_equal(*sides, claim.within, region) for region in _regions(general)):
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
