"""A claim of a whole law, a generating function or a passage time, put into its equation. No theory is needed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import sympy as sp

from ..algebra import TIME, Polytope, Region, branches, relation, substitute
from ..errors import HopdriftError, NoAnswerError
from ..laws import (
    Candidate,
    MismatchError,
    lumped,
    positive_constants,
    prove_generating_function,
    prove_in_time,
    prove_passage,
    prove_stationary,
)
from ..model import EXACT, STOPPED_KINDS, Conditions, Setting, Tally, Values, linear_form
from .claim import Counterexample
from .edges import Edges
from .evidence import differing
from .exactly import at_infinity
from .language import LATTICE, Pending
from .meaning import Meaning
from .points import allowed_points, is_allowed, modest_points

Proof = Callable[[], None]
_POINTS = 4


@lru_cache(maxsize=8)
def substituted(general: Meaning) -> NoAnswerError | bool:
    """True for a proof, False for a claim of another form, and else what stood in the way."""
    try:
        if (proof := _proof_of(general)) is not None:
            proof()
    except NoAnswerError as error:
        return error
    return proof is not None


def _proof_of(general: Meaning) -> Proof | None:
    written = general.claim.law or general.claim
    claim = at_infinity(written) if written.limit else written
    if claim is None or claim.kind != "quantity" or claim.series or claim.within is not None or claim.rests_on != EXACT:
        return None
    if not isinstance(call := claim.subject, Pending) or sp.Tuple(*call.args[1:], claim.claimed, *claim.assume).has(
        Pending
    ):
        return None
    kind, late, model = call.kind.removeprefix(LATTICE), call.kind.startswith(LATTICE), claim.model
    given = {name: value for name, value in general.values.items() if name not in model.state}
    formula, *arguments = (substitute(part, given) for part in (claim.claimed, *call.args[1:]))
    if formula.has(*model.state) or sp.Tuple(*arguments).has(TIME, Tally) or (TIME in given and not late):
        return None
    fixed = tuple(pair for pair in given.items() if pair[0] in model.own_values)
    own = (
        sp.Tuple(*arguments).free_symbols
        - {*model.state, *model.own_values}
        - sp.Tuple(*dict(fixed).values()).free_symbols
    )
    region = Region((*(p for p in general.final_region.positive if not p.has(TIME, *model.state)), TIME))
    setting = Setting(model, fixed=fixed, region=region)
    if kind == "prob" and own:
        proof = _law(general, setting, formula, arguments[0], own, late)
    elif kind == "mean" and own:
        proof = _generating_function(general, setting, formula, arguments[0], own, late)
    elif kind in STOPPED_KINDS and late and (kind == "hit" or arguments[1] == 1):
        proof = _passage(general, setting, formula, replace(call.outline, arguments=tuple(arguments)))
    else:
        return None
    if proof:
        general.require(Conditions.of(setting.model.switches, positive_constants(setting)))
    return proof


def _outer(general: Meaning, setting: Setting, without: set[sp.Symbol]) -> Polytope:
    """The range of the parameters and the start."""
    given, without = general.given_range, without | {TIME, *setting.model.state}
    region = Region(tuple(p for p in given.region.positive if not p.has(*without)))
    region = region.narrowed(*(c.gts - c.lts for c in positive_constants(setting)))
    relations = tuple(c for c in given.relations if not c.has(*without))
    cell = Polytope.of(
        replace(given, region=region, relations=relations, wholes=given.wholes - without), setting.model.start_symbols
    )
    if cell is None:
        raise NoAnswerError("no whole numbers meet the assumptions")
    if setting.model.clock == "discrete":
        return cell.including(TIME).where(TIME) or cell
    return replace(cell, region=cell.region.narrowed(TIME))


def _law(
    general: Meaning, setting: Setting, formula: sp.Expr, event: Any, names: set[sp.Symbol], late: bool
) -> Proof | None:
    """The event must fix each coordinate by a symbol of its own."""
    equalities, indices = sp.And.make_args(event), sorted(names, key=str)
    if not all(isinstance(one, sp.Eq) for one in equalities):
        return None
    for process in (lumped(setting, (event,), tied) for tied in (True, False)):
        margins = [process.local(one.lhs - one.rhs) for one in equalities]
        if not all(linear_form(margin, [*indices, *process.state]) for margin in margins):
            return None
        found = sp.solve(margins, indices, dict=True)
        if not (found and len(found[0]) == len(indices) == len(process.state)):
            continue
        if any(sp.expand(margin.xreplace(found[0])) != 0 for margin in margins):
            continue
        outer, slopes = (
            _outer(general, setting, names),
            sp.Matrix([found[0][k] for k in indices]).jacobian(process.state),
        )
        if abs(slopes.det()) != 1 or not all(map(outer.including(*process.state).is_whole, found[0].values())):
            return None
        scope = (c for c in (substitute(c, general.values) for c in general.assumptions) if c.has(*indices))
        law = Candidate(process, substitute(formula, found[0]), substitute(sp.And(*scope), found[0]), outer)
        if general.claim.law and not late:
            return None
        return partial(prove_stationary, law, bool(general.claim.law)) if late else partial(prove_in_time, law)
    return None


def _generating_function(
    general: Meaning, setting: Setting, formula: sp.Expr, observable: sp.Expr, names: set[sp.Symbol], late: bool
) -> Proof | None:
    state, powers = setting.model.state, {}
    for factor in sp.Mul.make_args(sp.expand_power_exp(observable)):
        base, power = factor.as_base_exp()
        if base is sp.E and len(own := power.free_symbols & names) == 1:
            base, power = sp.exp(*own), power / own.pop()
        if power not in state or not (base in names or (isinstance(base, sp.exp) and base.args[0] in names)):
            return None
        powers[power] = base
    if not len(powers) == len(names) == len(sp.Mul.make_args(sp.expand_power_exp(observable))) or names & {
        *general.wholes
    }:
        return None
    if {*(process := lumped(setting, tuple(powers))).meanings} != {*powers}:
        return None
    domain = sp.And(*(c for c, needs in process.invariants if all(map(general.given_range.imply, needs))))
    bases, outer = [powers[x] for x in process.state], _outer(general, setting, set())
    return partial(prove_generating_function, process, formula, bases, outer, domain, late)


def _passage(general: Meaning, setting: Setting, formula: sp.Expr, quantity: Any) -> Proof | None:
    """The formula must be one for every start."""
    model = setting.model
    states = dict(zip(model.start_symbols, model.state, strict=True))
    if sp.Tuple(*quantity.arguments, *setting.known, *setting.known.values()).has(*states) or formula.has(TIME, sp.oo):
        return None
    formula = substitute(formula, states)
    process = lumped(setting, (*quantity.arguments, formula), tied=False)
    starts, outer = _outer(general, setting, set()), _outer(general, setting, {*states})
    bounds = [relation(starts.margin(row), ">=") for row in starts.rows] + [sp.Eq(*pair) for pair in starts.solved]
    scope = sp.And(*(process.local(own) for c in bounds if process.reads(own := substitute(c, states))))
    counted = process.local(quantity.counted) if quantity.kind == "hit" else None
    base = outer.including(*process.state)
    return partial(
        prove_passage, process, process.local(formula), base, scope, process.local(quantity.absorbing), counted
    )


def fault_points(general: Meaning) -> Iterator[tuple[Values, Counterexample]]:
    """Allowed points, each with a state at which the two sides of an equation provably differ."""
    if not isinstance(error := substituted(general), MismatchError):
        return
    model = general.claim.model
    bases = Edges(general).within(chain(allowed_points(general, 1), modest_points(general, _POINTS)))
    found_at: set[str] = set()
    for base, (aspect, cell, sides, constant) in (
        (base, one) for base in bases for one in error.faults if one.aspect not in found_at
    ):
        with suppress(HopdriftError):
            if (wholes := cell.point(base)) is None:
                continue
            point = base | {name: value for name, value in wholes.items() if name in base and name not in model.state}
            point |= {name: substitute(value, point) for name, value in general.values.items()}
            values = point | wholes | {name: value for name, value in cell.solved if value.is_number}
            # From tick to tick, the equation holds the formula to two times. The claim must be about both.
            ticks = [values[TIME], values[TIME] + 1] if TIME in cell.wholes and "master" in aspect else []
            if 0 in ticks or not all(is_allowed(general, point | own) for own in ({}, *({TIME: t} for t in ticks))):
                continue
            for part, pair in branches(cell, sides):
                if part.has(values) and (found := differing(*(substitute(constant * side, values) for side in pair))):
                    indices = sp.Tuple(*general.claim.targets).free_symbols - model.own_values.keys()
                    shown = (pair for pair in values.items() if pair[0] not in indices and not pair[0].is_Dummy)
                    found_at.add(aspect)
                    yield point, Counterexample(tuple((name.name, value) for name, value in shown), *found, aspect)
