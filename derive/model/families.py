"""Families of jumps: their members, their sums in closed form, and a bound on the tail of an infinite one.

`Process.jumps` refuses a model that has a family. Code gets past that by `written_out`, which is exact, or reads
`Process.entries` and takes each sum from `summed`.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeVar, cast

import sympy as sp

from ..algebra import COUNT, TIME, Weight, sign_of, to_text, weights_of
from ..errors import InputError, LimitError, NoAnswerError, located
from ..language import evaluated, input_limits
from .process import Jump, Process, Span, Values

P = TypeVar("P", bound=Process)

# A cut drops less than this share of a family's rate, which is far below what a float64 draw or sum resolves.
TAIL_SHARE = 1e-22
_MEMBERS_CHECKED = 24


class Dropped(NamedTuple):
    """What a cut drops of one family."""

    family: Jump  # at the model's values
    rates: tuple[tuple[sp.Expr, float], ...]  # its rate is at most the sum of |function of the state| * number


def _ends(span: Span, values: Values) -> tuple[sp.Expr, sp.Expr]:
    low, high = (end if end == sp.oo else evaluated(end, values) for end in (span.low, span.high))
    for written, end in ((span.low, low), (span.high, high)):
        if end.is_number and written != sp.oo and not end.is_Integer:
            raise InputError(f"the end {to_text(written)} is {to_text(end)}, which is not a whole number")
    if (high - low).is_number and high - low < 0:
        raise InputError(f"the range {low}..{high} is empty. Change its ends, or leave the jump out")
    return low, high


def members(family: Jump, values: Values, count: int | None = None) -> list[Jump]:
    """The members that can move, for ends that have these values; or those among the first `count`."""
    assert family.span is not None
    index, found, has_idle = family.span.index, [], False
    with located(f"{family}: for"):
        low, high = _ends(family.span, values)
        if count is None:
            input_limits.at_most(input_limits.JUMPS, count := int(high - low + 1), "the number of members")
    for value in range(low, low + count):
        point = {index: sp.Integer(value)}
        member = replace(family, span=None, member=f"{index} = {value}")
        with located(str(member)):
            try:
                guards = (evaluated(guard, point) for guard in family.guards)
                needed = list(itertools.takewhile(lambda guard: guard is not sp.false, guards))
                if len(needed) < len(family.guards):
                    continue
                moves, rate = tuple(evaluated(move, point) for move in family.moves), evaluated(family.rate, point)
            except InputError:
                raise
            except (TypeError, ValueError):
                raise InputError("a guard, a move or the rate has no real value") from None
            for step in (move.xreplace(values) for move in moves):
                if step.is_number and not step.is_Integer:
                    raise InputError(f"the step {to_text(step)} is not a whole number")
                if step.is_number:
                    input_limits.at_most(input_limits.STEP_SIZE, abs(step), "the size of its step")
        if any(move != 0 for move in moves):
            found.append(replace(member, moves=moves, rate=rate, guards=tuple(g for g in needed if g is not sp.true)))
        else:
            has_idle = True
    return [replace(member, lacks_members=True) for member in found] if has_idle else found


def numbered(jumps: list[Jump]) -> tuple[Jump, ...]:
    return tuple(j if j.number == n else replace(j, number=n, entry=j.place) for n, j in enumerate(jumps, 1))


def written_out(model: P, known: Values | None = None) -> P:
    """The same process with members in place of each finite family whose ends `known` fixes. By default all do."""
    if not model.families:
        return model
    numbers = model.values if known is None else {name: value for name, value in known.items() if value.is_number}
    return cast(P, _written_out(model, tuple(pair for pair in numbers.items() if pair[0] in model.end_symbols)))


@lru_cache(maxsize=64)
def _written_out(model: Process, ends: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> Process:
    values, jumps, pinned = dict(ends), list[Jump](), set(model.pinned)
    for jump in model.entries:
        if jump.span and jump.span.high != sp.oo and jump.span.symbols <= values.keys():
            jumps += members(jump, values)
            pinned |= jump.span.symbols
            input_limits.at_most(input_limits.JUMPS, len(jumps), "the number of jumps, with one for each member,")
        else:
            jumps.append(jump)
    fixed = model.supposing({name: values[name] for name in pinned & values.keys()})
    return fixed.outlined(jumps=numbered(jumps), pinned=frozenset(pinned))


def _counted(expression: sp.Expr, span: Span, known: Values) -> sp.Expr:
    return expression.xreplace({span.index: span.low + COUNT}).xreplace(known)


def _weights(model: Process, family: Jump, known: Values) -> list[Weight]:
    assert family.span is not None
    return weights_of(_counted(family.rate, family.span, known), (*model.state, TIME))


def summed(model: Process, jump: Jump, factor: sp.Expr, known: Values) -> sp.Expr:
    """rate * factor, summed over the members if the jump is a family. It holds where `family_needs` are positive."""
    if (span := jump.span) is None:
        return jump.rate.xreplace(known) * factor
    try:
        if any(guard.has(span.index) for guard in jump.guards):
            raise NoAnswerError("a guard holds the index")
        last, counted = (span.high - span.low).xreplace(known), _counted(factor, span, known)
        return sp.Add(*(weight.total(last, counted) for weight in _weights(model, jump, known)))
    except NoAnswerError as error:
        raise NoAnswerError(f"{jump} is not summed in closed form, since {error}{span.remedy}") from None


def family_needs(model: Process, family: Jump) -> list[sp.Expr]:
    """What is positive where the range is not empty, the weights keep their sign, and their sum converges."""
    assert family.span is not None
    last = family.span.high - family.span.low
    needs = [] if last == sp.oo else [last + 1]
    try:
        for weight in _weights(model, family, {}):
            needs += weight.needs(last)
    except NoAnswerError:  # then nothing is summed either
        pass
    plain = (1 / need if sp.numer(need) == 1 else need for need in needs)
    return [need for need in dict.fromkeys(plain) if need.free_symbols]


def family_scales(model: Process, family: Jump) -> list[sp.Expr]:
    """The factors without the index, where those have the sign of the rate."""
    assert family.span is not None
    scale, weight = family.rate.as_independent(family.span.index, as_Add=False)
    plain = all(
        f.is_Symbol or not (base := f.as_base_exp()[0]).has(family.span.index) or not (base.is_Add or base.is_Mul)
        for f in sp.Mul.make_args(weight)
    )
    return [scale] if plain and not weight.has(*model.state) and not family.span.low.is_negative else []


def check_families(model: P) -> P:
    """Refuse bad ends, steps and sums. Returns the model with the members whose rates loading is to try."""
    plain, jumps = written_out(model), []
    for jump in plain.entries:
        jumps += members(jump, model.values, _MEMBERS_CHECKED) if jump.span else [jump]
        if jump.span:
            with located(str(jump)):
                _check_infinite(plain, jump)
    return plain.outlined(jumps=numbered(jumps)) if plain.families else plain


def _check_infinite(model: Process, family: Jump) -> None:
    assert family.span is not None
    rate = _counted(family.rate, family.span, model.values)
    diverges = InputError(
        f"the total rate diverges: the sum of {to_text(family.rate)} over {family.span} is infinite. "
        "Make the weights fall faster, or give the range an end"
    )
    if rate != 0 and rate.is_rational_function(COUNT):
        top, bottom = (sp.degree(part, COUNT) for part in sp.together(rate).as_numer_denom())
        if bottom - top < 2:
            raise diverges
    try:
        weights = _live_weights(model, family)
        for weight in weights:
            if any(sign_of(base) == -1 for base, _ in weight.bases):
                raise InputError(f"the rate {to_text(family.rate)} holds a power of a negative number")
            if weight.kind == "binomial":
                raise NoAnswerError("binomial weights end at their first argument")
            if weight.kind != "poisson" and sign_of(1 - weight.ratio) != 1:
                raise diverges
            if not _keeps_sign(weight) or (len(weights) > 1 and not _is_positive(weight, model)):
                raise NoAnswerError("its rate is not known to keep its sign")
    except NoAnswerError as error:
        raise NoAnswerError(f"an infinite family must be summed, and {error}. Give the range an end") from None


def _live_weights(model: Process, family: Jump) -> list[Weight]:
    weights = _weights(model, family, model.values)
    return [weight for weight in weights if weight.scale != 0 and sp.expand(weight.polynomial) != 0]


def _signs(polynomial: sp.Expr) -> set[int | None]:
    """Those of its coefficients past the members that loading tries, and of its values before."""
    later = sp.Poly(polynomial.xreplace({COUNT: COUNT + _MEMBERS_CHECKED}), COUNT).coeffs()
    first = (polynomial.xreplace({COUNT: sp.Integer(k)}) for k in range(_MEMBERS_CHECKED))
    return {sign_of(number) for number in (*later, *first)} - {0}


def _keeps_sign(weight: Weight) -> bool:
    return _signs(weight.polynomial) in ({1}, {-1}) and (weight.kind != "negative" or sign_of(weight.size) == 1)


def _is_positive(weight: Weight, model: Process) -> bool:
    number, rest = weight.scale.as_independent(*model.state, TIME, as_Add=False)
    return _signs(number * weight.polynomial) == {1} and (rest == 1 or rest.is_Symbol)


def cut(model: P) -> tuple[P, tuple[Dropped, ...]]:
    """The process without the far members of its infinite families, and what that drops. The caller must count it."""
    plain, jumps, tails = written_out(model), [], []
    if not plain.families:
        return plain, ()
    for jump, numeric in zip(plain.entries, plain.at_values().entries, strict=True):
        if jump.span is None:
            jumps.append(jump)
            continue
        weights = _live_weights(plain, jump)
        with located(str(jump)):
            count = max((_kept(weight) for weight in weights), default=1)
        jumps += members(numeric, {}, count)
        tails.append(Dropped(numeric, tuple(_dropped(weight, count) for weight in weights)))
    return plain.outlined(jumps=numbered(jumps)), tuple(tails)


def _dropped(weight: Weight, count: int) -> tuple[sp.Expr, float]:
    number, varying = weight.scale.as_independent(*weight.scale.free_symbols, COUNT, as_Add=False)
    return varying, 1.01 * float(abs(number).evalf(20) * _tail(weight, count)) + 1e-300


def _tail(weight: Weight, count: int) -> sp.Expr:
    """A bound on the sum from k = count on, without the scale: a geometric series that starts with that term."""
    fall = weight.fall(count, _MEMBERS_CHECKED)
    if sign_of(1 - fall) != 1:
        return sp.oo
    term = weight.polynomial.xreplace({COUNT: sp.Integer(count)}) * weight.kernel(count + weight.skipped)
    return abs((term * sp.Pow(weight.ratio, count) / (1 - fall)).evalf(20))


def _kept(weight: Weight) -> int:
    total = abs(replace(weight, scale=sp.S.One).total(sp.oo).evalf(20))
    for count in _counts():
        if _tail(weight, count) <= TAIL_SHARE * total or weight.ratio == 0:
            return count
    raise LimitError(
        f"its weights fall so slowly that more than {input_limits.KEPT_MEMBERS:,} members count. "
        "`hopdrift eval` gives the moments of a linear model"
    )


def _counts() -> Iterator[int]:
    count = _MEMBERS_CHECKED + 1
    while count <= input_limits.KEPT_MEMBERS:
        yield count
        count += count // 8


def differences(family: Jump, known: Values) -> list[tuple[sp.Expr, ...]]:
    """Newton's forward differences of its moves. A member's move is the first, plus whole multiples of the rest."""
    assert family.span is not None
    moves, found = [_counted(move, family.span, known) for move in family.moves], list[tuple[sp.Expr, ...]]()
    if not all(move.is_polynomial(COUNT) for move in moves):
        raise NoAnswerError(f"the step of {family} is no polynomial in its index{family.span.remedy}")
    while not found or any(move != 0 for move in moves):
        found.append(tuple(sp.expand(move.xreplace({COUNT: sp.S.Zero})) for move in moves))
        moves = [sp.expand(move.xreplace({COUNT: COUNT + 1}) - move) for move in moves]
    return found


def stand_ins(model: Process, family: Jump) -> list[Jump]:
    """Jumps that share the family's total rate, and tell where it can go at the model's values."""
    assert family.span is not None
    total, moves = summed(model, family, sp.S.One, model.values), differences(family, model.values)
    if not all(move.is_Integer for own in moves[1:] for move in own):
        raise NoAnswerError(f"the steps of {family} differ by no fixed amount{family.span.remedy}")
    return [replace(family, span=None, moves=own, rate=total / len(moves)) for own in moves]
