"""Points of a claim's allowed range at which to look for a counter-example."""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp

from ..algebra import (
    TIME,
    Definition,
    Repeated,
    collected,
    enclose,
    has_terms,
    precision,
    relation_at,
    sign_of,
    substitute,
)
from ..errors import HopdriftError
from ..model import BULK_KINDS, Model, Tally, Values, linear_form, thresholds
from .claim import Claim
from .language import Pending, density_symbols
from .meaning import Meaning

_DRAWS, _MODEST_DRAWS, _TRIES_AT_THRESHOLD = 3_000, 120, 6
_MOST_CORNERS = 16
_HOLDS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (1, 0), "!=": (1, -1)}


def _free_symbols(general: Meaning) -> list[sp.Symbol]:
    claim, model = general.claim, general.claim.model
    parts = sp.Tuple(claim.subject, claim.claimed, *claim.assume, *general.values.values(), claim.limit or ())
    variables = frozenset(model.state)
    names = {*model.values, *model.start_symbols, TIME, *filter(None, [claim.variable])}
    if claim.kind == "density":
        parts = sp.Tuple(*parts[1:], *(claim.subject.free_symbols - variables))
    names |= _unbound_symbols(parts, variables)
    if claim.varied and density_symbols(parts):
        with suppress(HopdriftError):  # a derivative brings in further ones
            names |= density_symbols(sp.Tuple(*general.sides())).keys()
    has_local_rates = not model.constant_rates and any(
        call.kind in (*BULK_KINDS, "rate") for call in parts.atoms(Pending)
    )
    if claim.kind == "quantity" and (names & variables or has_local_rates):
        names |= variables
    return sorted(names - general.values.keys() - {claim.limit[0] if claim.limit else None}, key=str)


@lru_cache(maxsize=4096)
def _unbound_symbols(node: sp.Basic, variables: frozenset[sp.Symbol]) -> set[sp.Symbol]:
    """The symbols on which the value depends: not those that an average or an integral runs over."""
    if isinstance(node, Tally):
        return set()
    found = {node} if node.is_Symbol else set().union(*(_unbound_symbols(part, variables) for part in node.args))
    if isinstance(node, Repeated):
        return found - {node.args[1]}
    if not isinstance(node, Pending) or node.kind in ("P", "diff", "linear"):
        return found
    if node.kind == "integral":
        return (found - {node.args[2]}).union(*(_unbound_symbols(end, variables) for end in node.args[3:]))
    is_local = node.kind in BULK_KINDS and any(
        linear_form(a.xreplace(dict.fromkeys(a.atoms(Pending), sp.pi)), list(variables)) is None for a in node.args[1:]
    )
    return found if is_local else found - variables


def whole_symbols(claim: Claim) -> set[sp.Symbol]:
    whole = {*claim.model.start_symbols, *claim.model.state} - {claim.variable}
    whole |= claim.needs_whole
    whole |= claim.subject.free_symbols if claim.kind == "master" else set()
    if claim.model.clock == "discrete":
        whole |= dict(claim.given).get(TIME, TIME).free_symbols
    return whole


def _draw(rng: random.Random, low: sp.Expr, high: sp.Expr, whole: bool, wild: bool) -> sp.Expr:
    """Tame draws are simple numbers, for a readable counter-example. Wild ones go near edges and far out."""
    size = sp.Integer(10) ** rng.choice([-30, -9, -3, -1, 0, 1, 2, 4, 9, 30]) if wild else sp.S.One
    if low.is_finite and high.is_finite:
        share = sp.Rational(rng.randint(1, 19), 20) * min(size, 1)
        value = rng.choice([low + share * (high - low), high - share * (high - low)])
    else:
        distance = sp.Rational(rng.randint(1, 50), 5) * (min(max(size, 1), 10**9) if whole else size)
        value = (
            low + distance if low.is_finite else high - distance if high.is_finite else rng.choice([1, -1]) * distance
        )
    return sp.ceiling(value) if whole else value


def _candidates(general: Meaning, names: Sequence[sp.Symbol], edges: bool) -> Iterator[Values]:
    claim, model, rng = general.claim, general.claim.model, random.Random(0)
    box = {name: general.final_region.box.get(name, (-sp.oo, sp.oo)) for name in names}
    if claim.variable in box and box[claim.variable][0] == -sp.oo and box[claim.variable][1] > 0:
        box[claim.variable] = (sp.S.Zero, box[claim.variable][1])
    whole = whole_symbols(claim) | {*general.wholes}
    tame = (
        whole if (general.wholes and claim.limit) or general.follows_states else set()
    )  # a chain is solved site by site
    tame = tame | model.end_symbols  # and a family member by member
    tame = tame | (whole if has_terms(claim.formulas) else set())  # and a sum or a factorial term by term
    starts = list(map(sp.Integer, model.start_state))
    preferred = model.values | dict(zip((*model.start_symbols, *model.state), starts * 2, strict=True)) | dict(claim.at)
    for count in range(_DRAWS if names else 1):
        point = {
            name: _draw(rng, *box[name], name in whole, wild=count > 8 and rng.random() < 0.5 and name not in tame)
            for name in names
        }
        if count < 3 and not edges:
            point |= {name: preferred[name] for name in names if name in preferred}
        elif edges:
            # A start on a wall, or a free name at 0, is in the range, and a limit may jump there.
            movable = (name for name in names if name != TIME and (name in whole or box[name] == (-sp.oo, sp.oo)))
            for name in (name for name in movable if (count == 0 and name in whole) or rng.random() < 0.5):
                point[name] = rng.choice(
                    [end for end in box[name] if end.is_finite] or [preferred.get(name, sp.S.Zero)]
                )
        yield point


def model_at(model: Model, point: Values) -> Model:
    """With the point's values for the parameters and the start, as far as it holds them."""
    return _checked_model(model, tuple((name, point[name]) for name in model.own_values if name in point))


@lru_cache(maxsize=1024)  # each stage of a proof draws the same points, and checking the rates is its largest cost
def _checked_model(model: Model, given: tuple[Definition, ...]) -> Model:
    point = dict(given)
    start = {x: point[name] for x, name in zip(model.variables, model.start_symbols, strict=True) if name in point}
    return model.with_values({name.name: point[name] for name in model.values if name in point}, start)


def is_allowed(general: Meaning, values: Values) -> bool:
    claim, model = general.claim, general.claim.model

    def sign(expression: sp.Expr) -> int | None:
        with precision(64):
            if (ball := enclose(expression, values)) > 0 or ball < 0:
                return 1 if ball > 0 else -1
        return sign_of(collected(substitute(expression, values)))

    limiting = {claim.limit[0]} if claim.limit else set()
    whole = {*model.start_symbols, *model.state, *general.wholes} - {claim.variable}
    sites = (values.get(name, sp.S.Zero) for name in whole)
    if any(site.is_number and not site.is_Integer for site in sites if site not in dict(claim.given).values()):
        return False
    try:
        if any(sign(p) not in (0, 1) for p in general.region.positive if not p.free_symbols & limiting):
            return False
        if any(
            sign(c.lhs - c.rhs) not in _HOLDS[c.rel_op] for c in general.assumptions if not c.free_symbols & limiting
        ):
            return False
        if not limiting & model.values.keys():
            model_at(model, values)
    except (HopdriftError, ArithmeticError):
        return False
    if claim.kind == "quantity" and all(name in values for name in model.state):
        state = [values[name] for name in model.state]
        rates = (substitute(jump.rate, values) for jump in model.entries if not jump.guards)
        if not model.constant_rates and any(rate.is_negative for rate in rates):
            return False
        return all(
            wall.height(state) >= wall.lowest(values) for wall in model.walls if not wall.level.free_symbols & limiting
        )
    return True


def _allowed(general: Meaning, points: Iterable[Values], seen: set[Any]) -> Iterator[Values]:
    for point in points:
        values = point | {name: substitute(value, point) for name, value in general.values.items()}
        if (key := tuple(values.values())) not in seen:
            seen.add(key)
            if is_allowed(general, values):
                yield values


def allowed_points(general: Meaning, count: int, edges: bool = False) -> Iterator[Values]:
    """Values for every symbol, the model's own first. They are the same in every run."""
    yield from itertools.islice(_allowed(general, _candidates(general, _free_symbols(general), edges), set()), count)


def points_on_walls(general: Meaning) -> Iterator[Values]:
    """The start on each set of the walls that bound its variables, the small and the large sets first."""
    yield from allowed_points(general, 2, edges=True)
    names, box = _free_symbols(general), general.final_region.box
    starts = [name for name in general.claim.model.start_symbols if name in names and name in box]
    sides = [(name, end) for name in starts for end in box[name] if end.is_finite]
    counts = sorted(range(1, len(starts) + 1), key=lambda count: min(count, len(starts) - count))
    sets = (dict(own) for count in counts for own in itertools.combinations(sides, count))
    inside = (p for p in allowed_points(general, _MODEST_DRAWS) if all(p[name] != end for name, end in sides))
    for base in itertools.islice(inside, int(bool(sides))):
        points = ({name: own.get(name, base[name]) for name in names} for own in itertools.islice(sets, _MOST_CORNERS))
        yield from _allowed(general, points, set())


def _modest(general: Meaning, names: Sequence[sp.Symbol]) -> Iterator[Values]:
    """Small numbers, or else ones near the model's own, at an early time."""
    claim, rng = general.claim, random.Random(1)
    own, whole = claim.model.own_values, whole_symbols(claim) | {*general.wholes}
    unit = sp.Rational(1, 53 if claim.model.clock == "discrete" else 7)

    def draw(name: sp.Symbol, near: bool) -> sp.Expr:
        low, high = general.final_region.box.get(name, (-sp.oo, sp.oo))
        if near and name in own and low <= own[name] <= high:
            return own[name] + rng.randint(-2, 2) if name in whole else (own[name] or unit) * rng.randint(6, 16) / 11
        if name not in whole and low.is_finite and high.is_finite:
            return _draw(rng, low, high, whole=False, wild=False)
        step = sp.Integer(rng.randint(int(name == TIME), 7)) if name in whole else unit * rng.randint(2, 15)
        return (
            (sp.ceiling(low) if name in whole else low) + step
            if low.is_finite
            else ((sp.floor(high) if name in whole else high) - step if high.is_finite else step)
        )

    for count in range(_MODEST_DRAWS if names else 1):
        yield {name: draw(name, near=count % 3 == 2) for name in names}


def modest_points(general: Meaning, count: int) -> Iterator[Values]:
    """Points at which the lattice is cheap to solve, away from the model's own, and on both sides of each threshold."""

    def points() -> Iterator[Values]:
        names, seen = _free_symbols(general), set[Any]()
        drawn = _allowed(general, _modest(general, names), seen)
        yield from (bases := list(itertools.islice(drawn, 2)))
        hints = {name: value for name, value in general.claim.at if name in names}
        bases = [{name: base[name] for name in names} for base in bases]
        yield from _allowed(general, (base | hints for base in bases[:1]), seen)
        for offset, margin in itertools.product((-1, 1, 0), general.thresholds):
            movable = sorted(
                margin.free_symbols & {*names}, key=lambda n: (n in general.claim.model.start_symbols, str(n))
            )
            others = itertools.islice(_modest(general, names), _TRIES_AT_THRESHOLD)
            moved = (_moved(base, n, margin - offset) for base in itertools.chain(bases, others) for n in movable)
            yield from itertools.islice(_allowed(general, filter(None, moved), seen), 1)
        yield from drawn

    return itertools.islice(points(), count)


def _moved(point: Values, name: sp.Symbol, zero: sp.Expr) -> Values | None:
    """The point with this name moved to where a linear expression vanishes."""
    form = linear_form(substitute(zero, {other: value for other, value in point.items() if other != name}), [name])
    return point | {name: -form[1] / form[0][0]} if form and form[1].is_number and form[0][0] != 0 else None


def with_allowed_values(claim: Claim) -> Claim:
    """The model's own values suggest its structure, so they must meet what is assumed of its sites and switches."""
    model, given = claim.model, dict(claim.given)
    own = model.own_values | {name: value.xreplace(model.own_values) for name, value in given.items()}
    plain = (condition for condition in claim.assume if not condition.has(Pending))
    marked = sp.Tuple(*thresholds(model)).free_symbols & model.values.keys()
    if not any(condition.has(*marked) and relation_at(condition, own) == sp.false for condition in plain):
        return claim
    with suppress(HopdriftError):
        general = Meaning(claim, given)
        names = _free_symbols(general)
        # As little as possible is changed, and the start only if need be.
        for moved in (marked, model.values.keys(), marked | {*model.start_symbols}, own.keys()):
            kept = {name: own[name] for name in names if name in own and name not in moved}
            for point in _allowed(general, (point | kept for point in _modest(general, names)), set()):
                return replace(claim, model=model_at(model, point), own_start=model.start_state)
    return claim
