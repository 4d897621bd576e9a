"""Proves or refutes one claim.

A proof is a difference whose normal form is zero. A refutation is a point at which the claim is derived afresh with
numbers, and a ball around the difference excludes zero. Agreement at points never counts as proof.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..algebra import (
    TIME,
    Definition,
    Region,
    assignments,
    collected,
    enclose,
    is_zero,
    precision,
    root,
    sign_of,
    tidy,
    to_text,
)
from ..errors import HopdriftError, InputError, NoAnswerError
from ..model import CLOCKS, Values, guard_symbols, level_symbols, structural_symbols
from ..theories import EXACT, Setting, zero_flux_notes
from .claim import Claim, Counterexample, Verdict
from .exactly import exact_twin, in_time
from .language import LATTICE, Pending
from .meaning import Meaning, Pair
from .points import allowed_points

_SEARCHED_POINTS = 80
_TRIAL_POINTS = 6
_LATTICE_POINTS = 6
_SHOWN_DIGITS = 12
_MOST_SIMPLIFIED = 300  # operations; a longer expression reads better in the form in which it was derived


def decide(claim: Claim, search: bool = True) -> Iterator[Verdict]:
    """The verdict, and then the same with more detail: a time limit may end the work between them."""
    if claim.theory and claim.rests_on not in (EXACT, claim.theory):
        yield Verdict(claim, "undecided", f"it belongs to the {claim.rests_on} theory. Leave out `theory`")
        return
    for verdict in _decided((claim.theory == EXACT and exact_twin(claim)) or claim, search):
        yield verdict
    if verdict.theory != EXACT:
        if notes := _zero_flux_notes(claim):
            yield (verdict := replace(verdict, notes=notes))
        if search and (twin := exact_twin(claim)):
            with suppress(HopdriftError):
                yield _beside_lattice(verdict, twin)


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
    if found := counterexample(twin, points):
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
    verdict = _verdict(general, first, search)
    yield verdict
    if verdict.counterexample:
        with suppress(HopdriftError):
            (clock,) = set(CLOCKS) - {claim.model.clock}
            other = replace(claim, model=claim.model.with_values(clock=clock))
            if next(decide(other, search=False)).verdict == "proved":
                yield (verdict := replace(verdict, holds_on=clock))
        yield _explained(verdict, general)


def _verdict(general: Meaning, first: Values, search: bool) -> Verdict:
    claim = general.claim
    verdict = Verdict(claim, "undecided", range=tuple(general.final_region.conditions()))
    # One point refutes most wrong claims, far sooner than their proof would fail.
    if (found := counterexample(claim, [first])) is None:
        if (reason := obstacle(general)) is not None:
            found = counterexample(claim, allowed_points(general, _SEARCHED_POINTS * search))
            verdict = replace(verdict, reason=f"{reason}; and no counter-example was found")
        elif not any(_is_defined(claim, point) for point in allowed_points(general, _TRIAL_POINTS)):
            verdict = replace(verdict, reason="the claim has no real, finite value at any point that was tried")
        else:
            # Continuity carries a proof to the edge of the range, but a limit can jump there.
            late = not claim.model.constant_rates and any(call.kind.startswith(LATTICE) for call in claim.calls)
            edge = allowed_points(general, _TRIAL_POINTS * bool(claim.limit or late), edges=True)
            found = counterexample(claim, edge)
            verdict = replace(verdict, verdict="proved")
    return verdict if found is None else replace(verdict, verdict="refuted", reason="", counterexample=found)


def _refuse_bad_given(claim: Claim) -> None:
    """Raise the model's own error if `given` alone is what breaks it."""
    numbers = {name: value for name, value in claim.given if value.is_number}
    start = zip(claim.model.variables, claim.model.start_symbols, strict=True)
    claim.model.with_values(
        {name.name: value for name, value in numbers.items() if name in claim.model.values},
        {variable: numbers[name] for variable, name in start if name in numbers},
    )


def obstacle(general: Meaning) -> str | None:
    """None if the claim is proved, and otherwise what stood in the way."""
    claim = general.claim
    try:
        if unfixed := _unfixed(claim):
            return f"the boundary cases depend on {', '.join(sorted(map(str, unfixed)))}, which `given` must fix"
        for aspect, pair in general.obligations():
            if not _equal(*pair(), claim.within, general.final_region):
                return f"the difference{f' ({aspect})' if aspect else ''} does not reduce to zero"
    except NoAnswerError as error:
        return str(error)
    return None


def _unfixed(claim: Claim) -> set[sp.Symbol]:
    return _structural_symbols(claim) - {name for name, value in claim.given if value.is_number}


def _structural_symbols(claim: Claim) -> set[sp.Symbol]:
    """Symbols whose default values shaped the derivation, so that it proves nothing about their other values."""
    model = claim.model
    if claim.kind == "master":
        return level_symbols(model) | guard_symbols(model)
    calls = sp.Tuple(claim.subject, claim.claimed, *claim.assume).atoms(Pending)
    by_site = claim.walls.shift == "half" or any(call.kind.startswith(LATTICE) for call in calls)
    return structural_symbols(model, dict(claim.given), by_site)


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


@lru_cache(maxsize=4)
def _meaning_at(claim: Claim, point: tuple[Definition, ...]) -> Meaning:
    return Meaning(claim, dict(point))


def _pairs_at(claim: Claim, point: Values) -> Iterator[tuple[str, Pair]]:
    with suppress(NoAnswerError):
        for aspect, work in _meaning_at(claim, tuple(point.items())).obligations():
            with suppress(NoAnswerError):
                if not sp.Tuple(*(pair := work())).free_symbols:
                    yield aspect, pair


def _is_finite(value: sp.Expr) -> bool:
    return any(_ball_at(value, bits).is_finite() for bits in (128, 2048))


def _ball_at(value: sp.Expr, bits: int) -> sp.Expr:
    with precision(bits):
        return enclose(value)


def _is_defined(claim: Claim, point: Values) -> bool:
    pairs = [pair for _, pair in _pairs_at(claim, point)]
    return bool(pairs) and all(side in (sp.oo, -sp.oo) or _is_finite(side) for pair in pairs for side in pair)


def counterexample(claim: Claim, points: Iterable[Values]) -> Counterexample | None:
    for point in points:
        for aspect, (right, claimed) in _pairs_at(claim, point):
            with suppress(NoAnswerError):
                if (difference := _proved_difference(right, claimed, claim.within)) is not None:
                    shown = tuple((name.name, value) for name, value in point.items())
                    return Counterexample(shown, _digits(claimed), _digits(right), difference, aspect)
    return None


def _proved_difference(right: sp.Expr, claimed: sp.Expr, within: sp.Expr | None) -> str | None:
    """A ball around claimed - right that excludes zero, or everything `within` of it."""
    if not all(side in (sp.oo, -sp.oo) or _is_finite(side) for side in (right, claimed)):
        return None
    if right.is_infinite or claimed.is_infinite:
        return None if right == claimed else to_text(claimed if claimed.is_infinite else -right)
    difference = claimed - right
    if sign_of(difference, 1024) is None:
        difference = collected(difference)  # what cancels exactly goes, so that a tiny remainder shows
    if sign_of(sp.Abs(difference, evaluate=False) - (within or 0)) != 1:
        return None
    return _digits(difference, ball=True)


def _digits(value: sp.Expr, ball: bool = False) -> str:
    if value.is_infinite or (value.is_Integer and abs(value) < 10**_SHOWN_DIGITS):
        return to_text(value)
    for bits in (128, 1024, 1 << 14):
        with precision(bits):
            enclosure = enclose(value)
            if enclosure.rel_accuracy_bits() > 4 * _SHOWN_DIGITS + 20:
                return str(enclosure.str(_SHOWN_DIGITS, radius=ball))
    simpler = collected(value)
    return _digits(simpler, ball) if simpler.is_Rational else str(enclosure.str(_SHOWN_DIGITS))


def _explained(verdict: Verdict, general: Meaning) -> Verdict:
    """Add the right expression and the simplified difference: in general where possible, else at the point."""
    assert verdict.counterexample is not None
    at_point = Meaning(
        general.claim, {sp.Symbol(name, real=True): value for name, value in verdict.counterexample.point}
    )
    meanings = [(general, ""), (at_point, "the right value and the difference are those at the point")]
    # The general expression holds only for the default values of the symbols that shape the boundary.
    for meaning, reason in meanings[1:] if _unfixed(general.claim) else meanings:
        with suppress(NoAnswerError, InputError):
            right, claimed = meaning.sides()
            infinite = right.is_infinite or claimed.is_infinite
            difference = claimed - right if infinite else collected(claimed - right, meaning.final_region)
            if not infinite and sp.count_ops(right) < _MOST_SIMPLIFIED:
                right = tidy(right, meaning.final_region)
            return replace(verdict, right=right, difference=difference, reason=reason)
    return verdict
