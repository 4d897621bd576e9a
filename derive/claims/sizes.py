"""The small sizes, which a formula for every size does not cover: there its ends and special sites meet."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ..algebra import substitute
from ..errors import NoAnswerError
from .claim import Claim
from .language import Pending
from .meaning import Meaning

_MOST_SIZES = 24
_MOST_STARTS = 100


def _with(claim: Claim, name: sp.Symbol, value: int) -> Meaning:
    fixed = {name: sp.Integer(value)}
    given = ((other, substitute(formula, fixed)) for other, formula in claim.given)
    there = replace(claim, given=(*given, *fixed.items()))
    return Meaning(there, dict(there.given))


def _is_outside(case: Meaning) -> bool:
    """Whether a rate has no value there, or an assumption plainly fails."""
    claim = case.claim
    rates = sp.Tuple(*(substitute(jump.rate, case.values) for jump in claim.model.jumps if not jump.guards))
    plain = (substitute(condition, case.values) for condition in claim.assume if not condition.has(Pending))
    return bool(rates.has(sp.zoo, sp.nan)) or sp.false in plain


def _whole_values(general: Meaning, name: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The ends of the whole values that the range leaves for a name, edges included."""
    low, high = -sp.oo, sp.oo
    for margin in (m for m in general.final_region.positive if m.free_symbols == {name}):
        if (slope := margin.diff(name)).is_Rational and slope:
            end = sp.expand(name - margin / slope)
            low, high = (max(low, sp.ceiling(end)), high) if slope > 0 else (low, min(high, sp.floor(end)))
    return low, high


def small_cases(general: Meaning) -> Iterator[tuple[str, Meaning]]:
    """The claim at each small size, and at each start where those are few."""
    if not general.sizes:
        return
    claim, ((name, least), *others) = general.claim, general.sizes
    if others:
        raise NoAnswerError(f"`given` must fix {name} or {others[0].name}")
    if name in claim.varied or name in (pair[0] for pair in (claim.limit, claim.series) if pair):
        raise NoAnswerError(f"{name} is a whole number, so no derivative, series or limit is taken in it")
    low, high = _whole_values(general, name)
    sizes = range(int(max(low, -least)), int(min(high, least - 1)) + 1)
    if len(sizes) > _MOST_SIZES:
        raise NoAnswerError(f"it holds where {name} >= {least}. Assume that, or give {name} a value")
    (start,) = claim.model.start_symbols
    for size in sizes:
        if _is_outside(there := _with(claim, name, size)):
            continue
        first, last = _whole_values(there, start)
        if start in there.values or last - first > _MOST_STARTS:
            yield f"{name} = {size}", there
            continue
        for site in range(first, last + 1):
            if not _is_outside(case := _with(there.claim, start, site)):
                yield f"{name} = {size} and {start} = {site}", case
