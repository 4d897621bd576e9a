"""A claim about the continuum, put to the lattice itself."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ..algebra import TIME
from ..errors import NoAnswerError
from ..model import BULK_KINDS, SIGNATURES, STOPPED_KINDS, guards_as_walls
from ..theories import EXACT, Setting, Walls, theory_for
from .claim import Claim
from .language import LATTICE, Pending, pending

# What grows in proportion to t, with the rate that it comes to and a factor.
_GROWTH = {"mean": ("velocity", 1), "var": ("diffusivity", 2)}


def in_time(*parts: sp.Basic) -> set[Pending]:
    """The calls whose values depend on the time, and so on the theory."""
    return {call for call in sp.Tuple(*parts).atoms(Pending) if call.kind in SIGNATURES and call.kind not in BULK_KINDS}


def _stopped_kind(claim: Claim) -> str | None:
    return min((call.kind for call in claim.calls if call.kind in STOPPED_KINDS), default=None)


def prefers_late_law(claim: Claim) -> bool:
    """Whether, at t = inf, an exact law comes before the approximation that serves the model at finite times."""
    if _stopped_kind(claim) and not guards_as_walls(claim.model).constant_rates:
        return claim.walls == Walls()
    with suppress(NoAnswerError):
        asks_chance = any(call.kind == "prob" for call in claim.calls)  # closed moments give none
        theory = theory_for(Setting(claim.model, claim.walls), "prob" if asks_chance else "mean")
        is_stand_in = theory.name != EXACT and not theory.gives_limits and claim.walls == Walls()
        # Where the lattice dies out, a claim on long times means the state before that.
        return is_stand_in and not theory.is_metastable
    return claim.walls == Walls() and not guards_as_walls(claim.model).constant_rates


def exact_twin(claim: Claim) -> Claim | None:
    """The same claim in the exact theory, or None where no exact value is known."""
    if claim.kind != "quantity" or not in_time(claim.subject, claim.claimed) or in_time(*claim.assume):
        return None
    twin, setting = replace(claim, theory=EXACT), Setting(claim.model, theory=EXACT)
    with suppress(NoAnswerError):
        late = theory_for(setting, _stopped_kind(claim) or "mean", late=True)
        if (found := _at_infinity(twin)) or not late.stops:
            return found
    with suppress(NoAnswerError):
        theory_for(setting)
        return twin
    return None


def _at_infinity(claim: Claim) -> Claim | None:
    """A limit at t = inf, with the limit of each quantity in place of that quantity."""
    calls = in_time(claim.subject)
    varies = any(call.kind in ("diff", "integral") for call in claim.calls)
    if claim.limit != (TIME, sp.oo) or claim.series or varies or in_time(claim.claimed):
        return None
    late = {call: pending(f"{LATTICE}{call.kind}", *call.args[1:]) for call in calls}
    growing = dict.fromkeys(calls, sp.S.One)
    if claim.subject.has(TIME):  # as in mean(A)/t
        for call in (call for call in calls if call.kind in _GROWTH):
            rate, factor = _GROWTH[call.kind]
            late[call], growing[call] = pending(f"{LATTICE}{rate}", *call.args[1:]), factor * TIME
    # t must go whatever the limits are. Where they cancel, as in mean(A) - t*velocity(A), the next terms count.
    names = {call: sp.Dummy() for call in calls}
    subject = claim.subject.xreplace({call: growing[call] * name for call, name in names.items()})
    found = subject.xreplace({name: late[call] for call, name in names.items()})
    return None if subject.has(TIME) or found.has(TIME) else replace(claim, subject=found)
