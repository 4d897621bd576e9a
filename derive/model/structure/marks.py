"""The places at which a model's behaviour changes: walls, guards, zeros of rates and targets, and their symbols."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import Any

import sympy as sp

from ...algebra import TIME, HalfSpace, Mod
from ..model import Model

_MOST_FACTORED = 400  # operations in a rate


def level_symbols(model: Model) -> set[sp.Symbol]:
    return set().union(*(wall.level.free_symbols for wall in model.walls))


def guard_symbols(model: Model) -> set[sp.Symbol]:
    """Those that decide where a jump can happen: in guards, and in whether a `to` lands inside the boundaries."""
    parts = [guard for jump in model.entries for guard in jump.guards]
    moves = [move for jump in model.entries if not jump.is_step for move in jump.moves]
    if moves and (model.walls or any(jump.rate.has(*model.state) for jump in model.entries)):
        parts += [
            *moves,
            *(jump.span.low for jump in model.entries if jump.span),
            *(wall.level for wall in model.walls),
        ]
    indices = (jump.span.index for jump in model.entries if jump.span)
    return set().union(*(part.free_symbols for part in parts)) - {*model.state, TIME, *indices}


@lru_cache(maxsize=4096)
def linear_factors(rate: sp.Expr, state: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
    """The factors that are linear in the state. The rate is zero where one of them is."""
    if not rate.has(*state):
        return ()
    is_plain = all(part.as_base_exp()[0].is_Symbol or not part.has(*state) for part in sp.Mul.make_args(rate))
    product = rate if is_plain or sp.count_ops(rate) > _MOST_FACTORED else sp.factor(rate)
    powers = (part.as_base_exp() for part in sp.Mul.make_args(product))
    bases = (base for base, power in powers if power.is_positive)
    return tuple(base for base in bases if base.has(*state) and HalfSpace.of(base, state) is not None)


def _rows(margins: Iterable[sp.Expr], model: Model) -> Iterator[HalfSpace]:
    rows = (HalfSpace.of(margin, model.state) for margin in margins if not margin.has(TIME))
    return (row.reduced() for row in rows if row and row.weights and row.is_rational)


def _comparisons(model: Model, asked: Iterable[Any]) -> list[Any]:
    return list(sp.ordered(sp.Tuple(*asked, *(g for jump in model.entries for g in jump.guards)).atoms(sp.Rel)))


def _borders(model: Model, asked: Iterable[Any]) -> list[HalfSpace]:
    walls = (wall.height(model.state) - wall.level for wall in model.walls)
    return list(_rows((*walls, *(one.lhs - one.rhs for one in _comparisons(model, asked))), model))


def _zeros(model: Model) -> list[HalfSpace]:
    return list(_rows((factor for jump in model.entries for factor in linear_factors(jump.rate, model.state)), model))


def _counted(number: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """The symbols with their weights, if it is a sum of symbols times fractions."""
    terms = sp.expand(number).as_coefficients_dict()
    return {n: w for n, w in terms.items() if n.is_Symbol} if all(n.is_Atom for n in terms) else {}


def sites(model: Model, asked: Iterable[Any] = ()) -> set[sp.Symbol]:
    """The symbols that have a meaning only as whole numbers: steps, targets, ends of ranges, and k in n == k."""
    equal = _rows((c.lhs - c.rhs for c in _comparisons(model, asked) if c.rel_op in ("==", "!=")), model)
    moves = (HalfSpace.of(move, model.state) for jump in model.entries if not jump.is_step for move in jump.moves)
    ends = (end for jump in model.entries if jump.span for end in (jump.span.low, jump.span.high))
    numbers = (*(row.constant for row in (*equal, *moves) if row), *ends)
    found = {name for number in numbers for name, weight in _counted(number).items() if abs(weight) <= 1}
    return found - {jump.span.index for jump in model.entries if jump.span}


def sizes(model: Model, asked: Iterable[Any] = ()) -> set[sp.Symbol]:
    """The symbols that count sites, as N does in n <= N, in a rate's factor N - n, in min(n, N) and in mod(n, N)."""
    found = {name for row in _borders(model, asked) for name in _counted(row.constant)}
    for row in _zeros(model):
        found |= {n for n, weight in _counted(row.constant).items() if any(weight * w < 0 for _, w in row.weights)}
    parts = sp.Tuple(*(part for jump in model.entries for part in (jump.rate, *jump.guards, *jump.moves)))
    kinks = (a - b for node in parts.atoms(sp.Min, sp.Max) for a, b in combinations(node.args, 2))
    found |= {name for row in _rows(kinks, model) for name in _counted(row.constant)}
    found |= {name for node in parts.atoms(Mod) if node.has(*model.state) for name in _counted(node.args[1])}
    return found - {jump.span.index for jump in model.entries if jump.span}


def thresholds(model: Model, asked: Iterable[Any] = ()) -> list[sp.Expr]:
    """Expressions in the parameters and the start, at whose zeros two such places meet, or a switch turns."""
    heights: dict[sp.Expr, dict[sp.Expr, None]] = {}
    for row in (*_borders(model, asked), *_zeros(model)):
        direction = sp.Add(*(name * weight for name, weight in row.weights))
        side = -1 if direction.could_extract_minus_sign() else 1
        heights.setdefault(side * direction, {})[-side * row.constant] = None
    places = [model.start_symbols, *(jump.target(model.state) for jump in model.entries if not jump.is_step)]
    for direction, own in heights.items():
        own |= dict.fromkeys(direction.xreplace(dict(zip(model.state, place, strict=True))) for place in places)
    gaps = [sp.expand(a - b) for own in heights.values() for a, b in combinations(own, 2)]
    switches = [one.lhs - one.rhs for one in _comparisons(model, ())]
    hidden = (*model.state, TIME, *(jump.span.index for jump in model.entries if jump.span))
    found = (gap for gap in (*switches, *gaps) if gap.free_symbols and not gap.has(*hidden))
    return list(dict.fromkeys(-gap if gap.could_extract_minus_sign() else gap for gap in found))
