"""Chooses the theory in which a claim is decided, and puts the verdict together."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import sympy as sp

from ..algebra import TIME, assignments, to_text
from ..errors import HopdriftError, NoAnswerError
from ..model import CLOCKS, EXACT, Setting, Walls, walls_ahead
from ..theories import approximation_of, zero_flux_notes
from .claim import Claim, Counterexample, Verdict
from .edges import Edges
from .evidence import counterexample, explained, with_own_start
from .exactly import default_theory, exact_routes, exact_twin, in_time
from .meaning import Meaning
from .partly import where_it_holds
from .points import allowed_points, modest_points, with_allowed_values
from .proof import BadGivenError, attempt, refuted, searched
from .substitution import fault_points
from .witness import Witness, testimony

_LATTICE_POINTS = 6
_CHECKED_POINTS, _REFUTING_POINTS = 8, 16
_BY_WITNESS = "the right value is that of the lattice's solver, with its proved bound"


def decide(claim: Claim, search: bool = True, witness: Witness | None = None) -> Iterator[Verdict]:
    """The verdict, and then the same with more detail: a time limit may end the work between them."""
    if not claim.links:
        yield from _decide_member(claim, search, witness)
        return
    done: list[Verdict] = []
    for link, member in enumerate(claim.members):
        late = Verdict(claim, "undecided", "the time limit ran out. Raise `time_limit`", link=link)
        yield (verdict := late)
        try:
            for verdict in _decide_member(member, search, witness):
                if verdict.verdict == "refuted":
                    yield replace(verdict, claim=claim, link=link)
        except BadGivenError:
            raise
        except HopdriftError as error:
            verdict = replace(late, reason=str(error)) if verdict is late else verdict
        if verdict.verdict == "refuted":
            return
        done.append(replace(verdict, claim=claim, link=link))
    yield _all_of(done)


def _all_of(verdicts: Sequence[Verdict]) -> Verdict:
    """Of the members of a chain, none of which is refuted."""
    last = replace(verdicts[-1], link=None)
    if undecided := [one for one in verdicts if one.verdict != "proved"]:
        return undecided[0]
    if len(theories := sorted({one.theory for one in verdicts})) > 1:
        reason = f"its members hold in different theories: {' and '.join(theories)}. Choose one with `theory`"
        return replace(last, verdict="undecided", reason=reason)
    last = next((one for one in verdicts if one.on_lattice), last)
    names = ("range", "notes", "failing_edges")
    joined: Any = {name: tuple(dict.fromkeys(x for one in verdicts for x in getattr(one, name))) for name in names}
    return replace(last, **joined)


def _decide_member(claim: Claim, search: bool, witness: Witness | None) -> Iterator[Verdict]:
    own = with_allowed_values(claim)
    default = default_theory(own)
    if (claim.theory or default) == EXACT and not (claim.theory and own.rests_on != EXACT and not exact_twin(own)):
        yield from _decided(exact_routes(own), search, witness)
        return
    # To name the theory that would have been chosen is to name none.
    own = replace(own, theory=None) if claim.theory == default else own
    if own.theory and own.rests_on not in (EXACT, own.theory):
        yield Verdict(claim, "undecided", f"it belongs to the {own.rests_on} theory. Leave out `theory`")
        return
    for verdict in _decided([own], search, witness):
        yield verdict
    if verdict.theory != EXACT:
        if notes := _zero_flux_notes(claim) + _provisos(verdict):
            yield (verdict := replace(verdict, notes=notes))
        if search and exact_twin(own):
            with suppress(HopdriftError):
                # An option for the walls asks for the continuum, as naming it does.
                yield _beside_lattice(verdict, own, witness, may_yield=not claim.theory and claim.walls == Walls())


def _decided(routes: Sequence[Claim], search: bool, witness: Witness | None) -> Iterator[Verdict]:
    """The routes are forms of one claim. The first that decides it counts; the long searches come last."""
    undecided: list[tuple[Verdict, Meaning]] = []
    for route in routes:
        own = with_own_start(route)
        starts = tuple(sp.Eq(*pair, evaluate=False) for pair in own.given[len(route.given) :])
        verdict = attempt(general := Meaning.for_proof(own), search)
        verdict = replace(verdict, range=verdict.range + starts, decided_in=own.rests_on)
        if verdict.verdict == "undecided" and verdict.is_open and search and not undecided:
            yield verdict
            verdict = _put_to_lattice(verdict, general, witness)
        if verdict.verdict != "undecided":
            yield from _detailed(verdict, general, search, witness)
            return
        undecided.append((verdict, general))
    first = undecided[0][0]
    for verdict, general in (pair for pair in undecided if pair[0].is_open and search):
        yield replace(first, reason=f"{first.reason}; and the time limit ended the search for a counter-example")
        if found := searched(general):
            yield from _detailed(refuted(verdict, found), general, search, witness)
            return
    yield (first := replace(first, reason=first.reason + "; and no counter-example was found" * first.is_open))
    if search and first.is_open and (part := where_it_holds(undecided[0][1], witness, by_conditions=True)):
        yield replace(first, holds_where=part)


def _put_to_lattice(verdict: Verdict, general: Meaning, witness: Witness | None) -> Verdict:
    """The lattice refutes what it can of an exact claim that is open, and checks one that is proved."""
    if witness is None or verdict.theory != EXACT:
        return verdict
    is_proved = verdict.verdict == "proved"
    points = Edges(general).within(modest_points(general, _CHECKED_POINTS if is_proved else _REFUTING_POINTS))
    if verdict.place:  # the states at which its equation fails come first
        points = chain((point for point, _ in islice(fault_points(general), _CHECKED_POINTS)), points)
    agreeing, found, digits = testimony(general.claim, points, witness, is_proved)
    if found is None:
        return replace(verdict, witnessed=agreeing) if is_proved else replace(verdict, agreement=(agreeing, digits))
    return _disputed(verdict, found) if is_proved else replace(refuted(verdict, found), reason=_BY_WITNESS)


def _disputed(verdict: Verdict, found: Counterexample) -> Verdict:
    reason = (
        f"the proof and the lattice's solver disagree: at {assignments(dict(found.point))} the claim gives "
        f"{found.claimed}, and the solver {found.right}. That is a bug in hopdrift: please report this claim"
    )
    return replace(verdict, verdict="undecided", reason=reason, lattice_counterexample=None)


def _detailed(verdict: Verdict, general: Meaning, search: bool, witness: Witness | None) -> Iterator[Verdict]:
    claim = general.claim
    yield (verdict := replace(verdict, notes=_mgf_notes(general)))
    if verdict.verdict == "proved":
        yield (verdict := _put_to_lattice(verdict, general, witness))
    if verdict.verdict == "proved" and search and (edges := Edges(general)).may_jump:
        yield replace(verdict, failing_edges=edges.failing())
    if verdict.verdict != "refuted":
        return
    if verdict.reason != _BY_WITNESS:
        yield (verdict := explained(verdict, general))
    with suppress(HopdriftError):
        (clock,) = set(CLOCKS) - {claim.model.clock}
        other = replace(claim, model=claim.model.with_values(clock=clock))
        on_other = attempt(there := Meaning.for_proof(other), search=False)
        if on_other.verdict == "proved" and _put_to_lattice(on_other, there, witness).verdict == "proved":
            yield (verdict := replace(verdict, holds_on=clock))
    if search and (part := where_it_holds(general, witness)):
        yield replace(verdict, holds_where=part)


def _mgf_notes(general: Meaning) -> tuple[str, ...]:
    claim = general.claim
    if not any(call.kind == "mgf" for call in claim.calls):
        return ()
    reach = Setting(claim.model).structure.reach
    blocking = walls_ahead(claim.model.walls, claim.model.entries)
    dropped = dict.fromkeys(to_text(wall.written) for wall in blocking if not reach.is_bounded(wall.normal))
    return (f"mgf is that of the lattice without {' and '.join(dropped)}.",) if dropped else ()


def _provisos(verdict: Verdict) -> tuple[str, ...]:
    claim = verdict.claim
    with suppress(NoAnswerError):
        setting = Setting(claim.model, claim.walls, theory=claim.theory, long_times=claim.limit == (TIME, sp.oo))
        return found.provisos if verdict.verdict == "proved" and (found := approximation_of(setting)) else ()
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


def _beside_lattice(verdict: Verdict, claim: Claim, witness: Witness | None, may_yield: bool) -> Verdict:
    """Add the lattice's verdict where it is another. A proof is tried only where it would be news.

    If the approximation `may_yield`, a claim that is true on the lattice is proved as that.
    """
    twin = with_own_start((routes := exact_routes(claim))[0])
    general = Meaning.for_proof(twin)
    points = list(allowed_points(general, _LATTICE_POINTS))
    if twin.model.clock == "discrete" and not all(point.get(TIME, sp.S.One).is_Integer for point in points):
        return verdict  # the lattice has no value between ticks
    # The model's own values make the best example. If they lie on an edge, a point inside must fail too.
    inside = Edges(general).within(allowed_points(general, 4 * _LATTICE_POINTS))
    if (found := counterexample(twin, points)) and counterexample(twin, inside):
        differs = verdict.verdict != "refuted"
        return replace(verdict, on_lattice="refuted", lattice_counterexample=found) if differs else verdict
    if verdict.verdict == "proved" or [*_decided(routes, False, None)][-1].verdict != "proved":
        return verdict
    *_, exact = _decided(routes, True, witness)
    if exact.verdict != "proved":
        return verdict
    if not may_yield:
        return replace(verdict, on_lattice="proved")
    return replace(exact, approximation=(verdict.theory, verdict.verdict))
