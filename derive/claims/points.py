"""Points of a claim's allowed range at which to look for a counter-example."""

import itertools
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import sympy as sp

from ..algebra import TIME, collected, enclose, precision, sign_of, substitute
from ..errors import HopdriftError
from ..model import BULK_KINDS, Values, linear_form
from .claim import Claim
from .language import Pending, density_symbols
from .meaning import Meaning

_DRAWS = 3_000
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
    found = {node} if node.is_Symbol else set().union(*(_unbound_symbols(part, variables) for part in node.args))
    if not isinstance(node, Pending) or node.kind in ("P", "diff", "linear"):
        return found
    if node.kind == "integral":
        return found - {node.args[2]} | _unbound_symbols(node.args[3], variables)
    is_local = node.kind in BULK_KINDS and any(
        linear_form(a.xreplace(dict.fromkeys(a.atoms(Pending), sp.pi)), list(variables)) is None for a in node.args[1:]
    )
    return found if is_local else found - variables


def whole_symbols(claim: Claim) -> set[sp.Symbol]:
    whole = {*claim.model.start_symbols, *claim.model.state} - {claim.variable}
    whole |= {
        end for jump in claim.model.entries if jump.span for end in (jump.span.low, jump.span.high) if end.is_Symbol
    }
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
    tame = whole if general.wholes or general.follows_states else set()  # a chain is solved site by site
    tame = tame | model.end_symbols  # and a family member by member
    starts = list(map(sp.Integer, model.start_state))
    preferred = model.values | dict(zip((*model.start_symbols, *model.state), starts * 2, strict=True)) | dict(claim.at)
    for count in range(_DRAWS):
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


def is_allowed(general: Meaning, values: Values) -> bool:
    claim, model = general.claim, general.claim.model

    def sign(expression: sp.Expr) -> int | None:
        with precision(64):
            if (ball := enclose(expression, values)) > 0 or ball < 0:
                return 1 if ball > 0 else -1
        return sign_of(collected(substitute(expression, values)))

    limiting = {claim.limit[0]} if claim.limit else set()
    sites = (values.get(name, sp.S.Zero) for name in {*model.start_symbols, *model.state} - {claim.variable})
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
            start = dict(zip(model.variables, (values[name] for name in model.start_symbols), strict=True))
            model.with_values({name.name: values[name] for name in model.values}, start)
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


def allowed_points(general: Meaning, count: int, edges: bool = False) -> Iterator[Values]:
    """Up to `count` different points, each with a value for every symbol. They are the same on every run."""

    def points() -> Iterator[Values]:
        seen = set()
        names = _free_symbols(general)
        for point in itertools.islice(_candidates(general, names, edges), _DRAWS if names else 1):
            values = point | {name: substitute(value, point) for name, value in general.values.items()}
            if (key := tuple(values.values())) not in seen and is_allowed(general, values):
                yield values
            seen.add(key)

    return itertools.islice(points(), count)
