"""A claim at single points: counter-examples, and the expressions that are shown beside them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..algebra import Definition, collected, enclose, has_terms, precision, sign_of, substitute, symbol, tidy, to_text
from ..errors import HopdriftError, InputError, NoAnswerError
from ..model import EXACT, KINDS, Quantity, Setting, Values, phases_of
from ..theories import shaping_of
from .calls import bounded_phases
from .claim import Claim, Counterexample, Verdict
from .exactly import exact_twin
from .language import LATTICE
from .meaning import Meaning, Pair

_SHOWN_DIGITS = 12
_MOST_SIMPLIFIED = 300  # operations; a longer expression reads better in the form in which it was derived
_NO_VALUE = (HopdriftError, ArithmeticError, RuntimeError)  # FLINT raises the last two on extreme numbers


def _theory_shaping(claim: Claim) -> set[sp.Symbol]:
    """The symbols whose values give the theories' formulas their form, such as those that set the internal states."""
    setting = Setting(claim.model, claim.walls, claim.numbers, theory=claim.theory)
    asked = [call.outline for call in claim.calls] + [Quantity("density", ())] * (claim.kind == "density")
    found = set[sp.Symbol]().union(*(shaping_of(setting, one) for one in asked if one.kind in KINDS))
    if any(call.kind.startswith(LATTICE) for call in claim.calls):  # also where one of them is solved on its own
        with suppress(NoAnswerError):
            found |= own.shaping if not (own := phases_of(setting.model, setting.fixed)).blocking_walls else set()
    if any(call.kind == "mgf" for call in claim.calls):
        with suppress(NoAnswerError):
            found |= phases.shaping if (phases := bounded_phases(Setting.at_values(setting.model))) else set()
    return found


def with_own_start(claim: Claim) -> Claim:
    """Where the start decides which internal states there are, a claim that is silent on it means the model's."""
    if claim.any_start or any(call.kind == "start" for call in claim.calls):
        return claim
    model, spoken = claim.model, sp.Tuple(claim.formulas, *claim.given).free_symbols
    own = zip(model.start_symbols, map(sp.Integer, claim.own_start or model.start_state), strict=True)
    silent = _theory_shaping(claim) - spoken
    return replace(claim, given=(*claim.given, *(pair for pair in own if pair[0] in silent)))


@lru_cache(maxsize=4)
def _meaning_at(claim: Claim, point: tuple[Definition, ...]) -> Meaning:
    return Meaning(claim, dict(point))


def _pairs_at(claim: Claim, point: Values) -> Iterator[tuple[str, Pair]]:
    with suppress(*_NO_VALUE):
        meaning = _meaning_at(claim, tuple(point.items()))
        if any(base.is_number and sign_of(base, 256) == -1 for base in meaning.radicands):
            yield "", (sp.nan, sp.nan)  # SymPy would multiply two imaginary roots into a real number
            return
        for aspect, work in meaning.obligations():
            with suppress(*_NO_VALUE):
                if not sp.Tuple(*(pair := work())).free_symbols:
                    yield aspect, pair


def is_finite(value: sp.Expr) -> bool:
    for bits in (128, 2048):
        with precision(bits), suppress(NoAnswerError):
            if enclose(value).is_finite():
                return True
    return False


def is_defined(claim: Claim, point: Values) -> bool | None:
    """Whether both sides have a real value there. None if they could not be worked out."""
    pairs = [pair for _, pair in _pairs_at(claim, point)]
    return all(side in (sp.oo, -sp.oo) or is_finite(side) for pair in pairs for side in pair) if pairs else None


def counterexample(claim: Claim, points: Iterable[Values]) -> Counterexample | None:
    for point in points:
        for aspect, (right, claimed) in _pairs_at(claim, point):
            with suppress(NoAnswerError):
                if found := differing(right, claimed, claim.within):
                    return Counterexample(tuple((name.name, value) for name, value in point.items()), *found, aspect)
    return None


def differing(right: sp.Expr, claimed: sp.Expr, within: sp.Expr | None = None) -> tuple[str, str, str] | None:
    """The digits of what is claimed, of what is right and of their difference, if that is proved."""
    difference = _proved_difference(right, claimed, within)
    return None if difference is None else (_digits(claimed), _digits(right), difference)


def _proved_difference(right: sp.Expr, claimed: sp.Expr, within: sp.Expr | None) -> str | None:
    """A ball around claimed - right that excludes zero, or everything `within` of it."""
    if not all(side in (sp.oo, -sp.oo) or is_finite(side) for side in (right, claimed)):
        return None
    if right.is_infinite or claimed.is_infinite:
        return None if right == claimed else to_text(claimed if claimed.is_infinite else -right)
    difference = claimed - right
    if sign_of(difference, 256 if has_terms(difference) else 1024) is None:
        difference = collected(difference)  # what cancels exactly goes, so that a tiny remainder shows
    bits = 256 if has_terms(difference) else 1 << 14  # a series is slow to sum that far, only to find no difference
    if sign_of(sp.Abs(difference, evaluate=False) - (within or 0), bits) != 1:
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


def explained(verdict: Verdict, general: Meaning) -> Verdict:
    """Add the right expression and the simplified difference: in general where possible, else at the point."""
    assert verdict.counterexample is not None
    at_point = _meaning_at(general.claim, tuple((symbol(name), value) for name, value in verdict.counterexample.point))
    late = [(Meaning.for_proof(twin), "")] if (twin := exact_twin(general.claim)) and verdict.theory == EXACT else []
    meanings = [(general, ""), *late, (at_point, "the right value and the difference are those at the point")]
    for meaning, reason in meanings:
        with suppress(NoAnswerError, InputError):
            right, claimed = meaning.sides()
            if meaning is not at_point and not _tells_of(right, claimed, at_point):
                continue
            infinite = right.is_infinite or claimed.is_infinite
            difference = claimed - right if infinite else collected(claimed - right, meaning.final_region)
            if not infinite and sp.count_ops(right) < _MOST_SIMPLIFIED:
                right = tidy(right, meaning.final_region)
            if difference == 0:
                continue
            return replace(verdict, right=right, difference=difference, reason=reason)
    return verdict


def _tells_of(right: sp.Expr, claimed: sp.Expr, at_point: Meaning) -> bool:
    """Whether the general sides are those that were refuted. On an edge the derivation may take another branch."""
    if at_point.claim.kind == "master":  # the same case of the same equation, with P(...) left in it
        return True
    for general, own in zip((right, claimed), at_point.sides(), strict=True):
        there = substitute(general, at_point.values)
        if there == own:
            continue
        if there.free_symbols or there.is_infinite or own.is_infinite:
            return False
        if is_finite(there) and sign_of(there - own, 256) in (1, -1):
            return False
    return True
