"""The one place that decides which theory answers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..errors import InputError, NoAnswerError, OtherKindError, one_of, remembering_refusals
from ..model import DIFFUSION, EXACT, KINDS, THEORY_NAMES, Need, Quantity, Setting, guards_as_walls, least_exact
from .interface import ANY_MEAN, Approximation, Refusal, Solution, Theory, Times
from .table import LAST_RESORTS, THEORIES


def checked_theory(name: str | None) -> str | None:
    return None if name is None else one_of("theory", name, THEORY_NAMES)


def _candidates(setting: Setting, late: bool, need: Need) -> list[Theory]:
    """Rates that hold t have no long-time law, so there lattice(Q) is the limit of a formula in t."""
    name, is_timed = EXACT if late else checked_theory(setting.theory), setting.model.is_timed
    if any(need in one.meets for one in THEORIES if one.times is Times.NONE):
        setting.model.require_steady("a quantity of the stationary process")
        own = [one for one in THEORIES if one.times is Times.NONE and need in one.meets]
        if not (own := [one for one in own if name in (None, one.name)]):
            raise NoAnswerError(f"the {name} theory does not give it. Leave out the theory")
        return own
    ours = (one for one in THEORIES if one.times is not Times.NONE and name in (None, one.name))
    own = [one for one in ours if (one.times is Times.LATE) == (late and not is_timed)]
    if not (found := [one for one in own if one.takes_time or not is_timed]) or (late and need not in found[0].meets):
        setting.model.require_steady("the long-time law" if late else f"the {name} theory")
    return found


def solutions(setting: Setting, quantity: Quantity, guessing: bool = True) -> Iterator[Solution]:
    """Those that match, in order. If none does, the nearest refusal is raised.

    An exact theory is asked first about the variables that the quantity depends on. An approximation is asked about
    them alone only if it refuses the whole model.
    """
    if quantity.need is Need.DENSITY and sp.Tuple(*quantity.arguments[1:]).has(*setting.model.state):
        raise InputError("the second argument of density is a value, and cannot hold a variable")
    theories = [one for one in _candidates(setting, quantity.late, quantity.need) if guessing or not one.is_guess]
    setting = setting.tallying(sp.Tuple(*quantity.arguments))
    totals = setting.model.integrands
    if any(
        one.has(*totals) and not (isinstance(one, sp.Expr) and one.is_polynomial(*totals)) for one in quantity.arguments
    ):
        raise NoAnswerError("a total has no sites, so only its moments are derived")
    views = dict.fromkeys([setting.reduced_to(sp.Tuple(*quantity.arguments)), setting])
    asked = [(theory, view) for view in views for theory in theories]
    if quantity.tallies or quantity.is_timeless:
        asked.sort(key=lambda pair: pair[0].name != EXACT)
    elif setting.theory != EXACT:
        whole = next((one for one in theories if isinstance(one.match(setting, quantity), Solution)), None)
        if whole and whole.name != EXACT:
            asked = [(whole, setting)]
        asked.sort(key=lambda pair: bool(whole) and pair[0].name != EXACT)
    refusals = []
    for theory, view in asked:
        if isinstance(found := theory.match(view, quantity), Refusal):
            refusals.append(found)
        else:
            yield found
    if len(refusals) == len(asked):
        plain = [theory for theory in theories if not theory.is_guess]
        raise _nearest(refusals[-len(theories) :][: len(plain)], plain, setting, quantity)


def _nearest(refusals: list[Refusal], theories: list[Theory], setting: Setting, quantity: Quantity) -> NoAnswerError:
    """That of the last theory of this kind of model; else that a theory which solves it lacks the quantity."""
    if near := [refusal for refusal in refusals if refusal.is_near]:
        return NoAnswerError(near[0 if KINDS[quantity.kind].is_timeless else -1].cause)
    if quantity.need not in Need.APPROXIMATED or setting.model.integrands:
        pairs = zip(theories, refusals, strict=True)
        causes = [own.cause for one, own in pairs if one.solution.follows_states and quantity.need in one.meets]
        if not causes:
            return OtherKindError("none of the theories that serve this model, and this clock, gives it")
        return OtherKindError(
            f"no finite part carries it, since {causes[-1]}; and no theory of infinite chains applies"
        )
    if theories[-1] in LAST_RESORTS and quantity.need is Need.STOPPING:
        return OtherKindError(refusals[-1].cause)
    if theories[-1] is LAST_RESORTS[1] and quantity.need in Need.MEANS:
        return OtherKindError("it is no finite chain, no single gap with rates that repeat, and no linear network")
    for theory, refusal in zip(theories, refusals, strict=True):
        if quantity.need not in theory.meets and isinstance(theory.match(setting, ANY_MEAN), Solution):
            return NoAnswerError(refusal.cause)
    own = (refusal for theory, refusal in zip(theories, refusals, strict=True) if quantity.need in theory.meets)
    return OtherKindError(next(own, refusals[0]).cause)


@remembering_refusals(1024)
def answering(setting: Setting, quantity: Quantity) -> Solution:
    return next(solutions(setting, quantity))


def theory_for(setting: Setting, kind: str = "mean", late: bool = False) -> Solution:
    """For all of the model's variables."""
    return answering(setting, Quantity(kind, (), late=late))


def approximation_of(setting: Setting, kind: str = "mean") -> Approximation | None:
    """The model's theory, unless that is exact."""
    return found if isinstance(found := theory_for(setting, kind), Approximation) else None


@lru_cache(maxsize=1024)
def theory_name(setting: Setting, quantity: Quantity) -> str:
    """What the quantity's closed form is about, or would be, without deriving it."""
    if quantity.parts:
        return least_exact(theory_name(setting, part) for part in quantity.leaves)
    with suppress(NoAnswerError):
        return EXACT if quantity.late else answering(setting, quantity).name
    if quantity.tallies or quantity.need not in Need.APPROXIMATED:
        return setting.theory or EXACT
    return setting.theory or (DIFFUSION if guards_as_walls(setting.model).constant_rates else EXACT)


def has_theory(setting: Setting, quantity: Quantity, late: bool | None = None) -> bool:
    with suppress(NoAnswerError):
        return bool(answering(setting, quantity if late is None else replace(quantity, late=late)))
    return False
