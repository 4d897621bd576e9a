"""A claim about the continuum, put to the lattice itself."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ..algebra import TIME, Indicator, Mod, binomial, factorial, floor
from ..errors import NoAnswerError
from ..model import BULK_KINDS, EXACT, KINDS, LATE_GROWTH, STOPPED_KINDS, Quantity, Setting, Walls, guards_as_walls
from ..theories import Times, approximation_of, has_theory, theory_for
from .claim import Claim
from .language import LATTICE, Pending, pending


def in_time(*parts: sp.Basic) -> set[Pending]:
    """The calls whose values depend on the time, and so on the theory."""
    return {call for call in sp.Tuple(*parts).atoms(Pending) if call.kind in KINDS and call.kind not in BULK_KINDS}


def default_theory(claim: Claim) -> str:
    """The theory that decides the claim if it names none. Where no approximation applies, that is the lattice."""
    claim = replace(claim, theory=None)
    if claim.rests_on == EXACT or _is_whole_law(claim) or (_prefers_late_law(claim) and exact_twin(claim)):
        return EXACT
    is_continuum = claim.kind != "quantity" or any(call.kind in ("density", *BULK_KINDS) for call in claim.calls)
    if not is_continuum and claim.walls == Walls():
        setting = Setting(claim.model, fixed=claim.numbers)
        if not any(_has_theory(setting, call.outline) for call in in_time(claim.subject, claim.claimed)):
            return EXACT
    return claim.rests_on


def _is_whole_law(claim: Claim) -> bool:
    """Whether it is about single sites, or a generating function. No approximation here has either."""
    if not isinstance(call := (claim.law or claim).subject, Pending) or claim.walls != Walls():
        return False
    if call.kind == "prob":
        return all(isinstance(one, sp.Eq) for one in sp.And.make_args(call.args[1]))
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(call.args[-1]))
    return call.kind == "mean" and all(base.is_Symbol and power in claim.model.state for base, power in powers)


def _has_theory(setting: Setting, quantity: Quantity) -> bool:
    own = Setting.at_values(setting.model, theory=setting.theory)
    return has_theory(setting, quantity) or has_theory(own, quantity.at(own.known))


def exact_routes(claim: Claim) -> list[Claim]:
    """The claim in the exact theory: at all times, and through the long-time law. The likelier to serve comes first."""
    unnamed = replace(claim, theory=None)
    routes = [replace(claim, theory=EXACT), *filter(None, [exact_twin(claim)])]
    is_late = len(routes) > 1 and (unnamed.rests_on != EXACT or _prefers_late_law(unnamed))
    return list(dict.fromkeys(routes[::-1] if is_late else routes))


def _prefers_late_law(claim: Claim) -> bool:
    """Whether, at t = inf, an exact law comes before the approximation that serves the model at finite times."""
    setting = Setting(claim.model, claim.walls, claim.numbers)
    is_constant = guards_as_walls(setting.model).constant_rates
    if any(call.kind in STOPPED_KINDS for call in claim.calls) and not is_constant:
        return claim.walls == Walls()
    with suppress(NoAnswerError):
        asks_chance = any(call.kind == "prob" for call in claim.calls)  # closed moments give none
        if (found := approximation_of(setting, "prob" if asks_chance else "mean")) is None:
            return theory_for(setting, "prob" if asks_chance else "mean").follows_states
        # Where the lattice dies out, a claim on long times means the state before that.
        return found.theory.times is Times.FINITE and claim.walls == Walls() and not found.is_metastable
    return claim.walls == Walls() and not is_constant


def exact_twin(claim: Claim) -> Claim | None:
    """The same claim in the exact theory, or None where no exact value is known."""
    if claim.kind != "quantity" or not in_time(claim.subject, claim.claimed) or in_time(*claim.assume):
        return None
    numbers = tuple(pair for pair in claim.numbers if pair[0] in claim.model.own_values)
    twin, setting = replace(claim, theory=EXACT), Setting(claim.model, fixed=numbers, theory=EXACT)
    asked = [call.outline for call in in_time(claim.subject, claim.claimed)]
    if (found := at_infinity(twin)) and all(_has_theory(setting, replace(one, late=True)) for one in asked):
        return found
    return twin if all(_has_theory(setting, one) for one in asked) else None


def at_infinity(claim: Claim) -> Claim | None:
    """A limit at t = inf, with the limit of each quantity in place of that quantity."""
    calls = in_time(claim.subject, claim.claimed)
    varies = any(call.kind in ("diff", "integral") for call in claim.calls)
    steps = any(node.has(Pending) for node in claim.formulas.atoms(floor, Mod, factorial, binomial, Indicator))
    if claim.limit != (TIME, sp.oo) or claim.series or varies or steps:
        return None
    if in_time(claim.claimed) and sp.Tuple(claim.subject, claim.claimed).has(TIME):
        return None
    late = {call: pending(f"{LATTICE}{call.kind}", *call.args[1:]) for call in calls}
    growing = dict.fromkeys(calls, sp.S.One)
    if claim.subject.has(TIME):  # as in mean(A)/t
        for call in (call for call in calls if call.kind in LATE_GROWTH):
            rate, factor = LATE_GROWTH[call.kind]
            late[call], growing[call] = pending(f"{LATTICE}{rate}", *call.args[1:]), factor * TIME
    # t must go whatever the limits are. Where they cancel, as in mean(A) - t*velocity(A), the next terms count.
    names = {call: sp.Dummy() for call in calls}
    subject = claim.subject.xreplace({call: growing[call] * name for call, name in names.items()})
    found = subject.xreplace({name: late[call] for call, name in names.items()})
    if subject.has(TIME) or found.has(TIME):
        return None
    return replace(claim, subject=found, claimed=claim.claimed.xreplace(late))
