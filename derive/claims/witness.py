"""The lattice as a witness: a proved bound at one allowed point refutes a claim, whatever the theories know."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

import sympy as sp
from flint import arb

from ..algebra import TIME, Ball, Definition, enclose, precision, substitute, to_text
from ..errors import HopdriftError
from ..model import KINDS, Model, Need, Quantity, Values
from .claim import Claim, Counterexample
from .exactly import at_infinity
from .language import LATTICE, Pending
from .meaning import Meaning
from .points import model_at

# A ball for each quantity of the model at one time, from a solver that reads no formula. It may refuse.
# The last argument allows an estimated error, which may cast doubt on a proof but never refutes.
Witness = Callable[[Model, Sequence[Quantity], sp.Expr, bool], list[Ball]]

_SOLVED = [name for name, kind in KINDS.items() if kind.need in Need.LATTICE]
_AT_ONE_TIME = [name for name, kind in KINDS.items() if kind.need in Need.MEANS and not kind.rate_of]
_PLAIN = ("start", "rate", "jacobian")  # these calls need no theory
_MOST_SILENCES = 3  # in a row: the solver is then unlikely to answer at other points
_SLOW_SECONDS = 1.0  # one silence that takes so long counts as those
_BITS, _SHOWN_DIGITS, _FLOAT_DIGITS = 192, 12, 15


class Testimony(NamedTuple):
    agreeing: int = 0  # the points at which the claimed value lies within the bound
    against: Counterexample | None = None
    digits: int = 0  # the fewest to which the bounds pin that agreement


def testimony(claim: Claim, points: Iterable[Values], witness: Witness, is_proved: bool) -> Testimony:
    if (asked := _for_solver(claim)) is None:
        return Testimony()
    agreeing, silences, bits = 0, 0, _BITS
    is_late = not asked.formulas.has(TIME) and all(call.kind.startswith(LATTICE) for call in asked.calls)
    seen: set[tuple[Definition, ...]] = set()
    for point in points:
        if (key := tuple(pair for pair in point.items() if not (is_late and pair[0] == TIME))) in seen:
            continue
        seen.add(key)
        sides, began = None, monotonic()
        with suppress(HopdriftError, ArithmeticError, RuntimeError):
            sides = _sides(asked, point, witness, is_proved)
        if sides is None:
            silences += _MOST_SILENCES if monotonic() - began > _SLOW_SECONDS else 1
            if silences >= _MOST_SILENCES + agreeing:
                break
            continue
        with precision(_BITS):
            right, claimed = sides
            differs = right < claimed or right > claimed
            if differs and not (claim.within and not abs(claimed - right) > enclose(claim.within)):
                shown = tuple((name.name, value) for name, value in point.items())
                digits = (_shown(claimed), _shown(right), _shown(claimed - right, radius=True))
                return Testimony(agreeing, Counterexample(shown, *digits, ""))
            if right.is_finite() and not right.contains(0):
                bits = min(bits, right.union(claimed).rel_accuracy_bits())
        agreeing, silences = agreeing + 1, 0
    return Testimony(agreeing, digits=min(int(max(bits, 0) * math.log10(2)), _FLOAT_DIGITS))


def _shown(ball: Ball, radius: bool = False) -> str:
    if not ball.is_finite():
        return "inf" if ball > 0 else "-inf"
    return str(ball.str(_SHOWN_DIGITS, radius=radius or not ball.rel_accuracy_bits() > 4))


def _is_solved(call: Pending) -> bool:
    return call.kind.removeprefix(LATTICE) in _SOLVED


def _for_solver(claim: Claim) -> Claim | None:
    """The claim with each limit inside its call. None unless it is arithmetic on what the solver gives."""
    asked = at_infinity(claim) if claim.limit else claim
    if asked is None or claim.kind != "quantity" or claim.series or not any(map(_is_solved, asked.calls)):
        return None
    if claim.limit and any(call.outline.kind == "entropy_production" for call in claim.calls):
        return None  # the solver has that of the closed classes, which need not be its limit
    for call in asked.calls:
        inner = sp.Tuple(*call.args[1:])
        if not (call.kind in _PLAIN or _is_solved(call)) or any(map(_is_solved, inner.atoms(Pending))):
            return None
        if inner.has(TIME) and call.kind not in (*_AT_ONE_TIME, *_PLAIN):
            return None
    return asked


def _sides(claim: Claim, point: Values, witness: Witness, may_estimate: bool) -> tuple[Ball, Ball] | None:
    """What should have been claimed, and what was."""
    meaning, model = Meaning(claim, point), claim.model
    there = model_at(model, point)
    outside = {name: value for name, value in point.items() if name not in model.state}
    names, balls = {call: sp.Dummy(real=True) for call in claim.calls if _is_solved(call)}, dict[sp.Symbol, Ball]()
    for late in (False, True):
        calls = list(sp.ordered(call for call in names if call.kind.startswith(LATTICE) == late))
        arguments = ([substitute(meaning.value(part), outside) for part in call.args[1:]] for call in calls)
        asked = [Quantity(c.outline.kind, tuple(own), to_text(c)) for c, own in zip(calls, arguments, strict=True)]
        if asked:
            bounds = witness(there, asked, sp.oo if late else point[TIME], may_estimate)
            balls |= zip(map(names.get, calls), bounds, strict=True)
    sides = [substitute(meaning.value(side.xreplace(names)), point) for side in (claim.subject, claim.claimed)]
    if any(base.is_negative for base in meaning.radicands):
        return None
    with precision(_BITS):
        right, claimed = (arb(float(s)) if s in (sp.oo, -sp.oo) else enclose(s, balls=balls) for s in sides)
    # An infinite value says nothing about what is computed from it.
    is_known = all(ball.is_finite() for ball in balls.values()) or (sides[0] in balls and len(balls) == 1)
    has_value = (
        ball.is_finite() or (side.is_Atom and not ball.is_nan())
        for ball, side in zip((right, claimed), sides, strict=True)
    )
    return (right, claimed) if is_known and all(has_value) else None
