"""The first guess of a law that is proved, with the conditions of its proof."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import sympy as sp

from ...algebra import (
    TIME,
    Assumptions,
    DivergenceError,
    Indicator,
    Mod,
    Polytope,
    Region,
    relation,
    relation_at,
    substitute,
    whole,
    whole_part,
)
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ...laws import Candidate, LumpedProcess, States, positive_constants, prove_generating_function, prove_in_time
from ...model import Conditions, Coordinates, Setting, allowed_region, sites, sizes
from .balance import complex_balance, detailed_balance
from .first_order import Z, at_rest, by_characteristics, by_images
from .guess import Guess, shortened

T = TypeVar("T")
_MOST_COORDINATES, _MOST_MOVES, _MOST_CONDITIONS = 6, 24, 8


def range_of(setting: Setting, conditions: Iterable[Any]) -> Polytope:
    """The setting's region, where these conditions hold too."""
    relations = tuple(Conditions.of(conditions, positive_constants(setting)).at(setting.known))
    starts = [name for name in setting.model.start_symbols if name not in setting.known]
    wholes = {
        *starts,
        *(part[0] for c in relations if c.is_Relational and (part := whole_part(c)) and part[0].is_Symbol),
    }
    strict = (c.gts - c.lts for c in relations if c.is_Relational and c.rel_op in "<>" and not c.free_symbols <= wholes)
    allowed = allowed_region(setting.model, setting.known).narrowed(*setting.region.positive)
    region = Region((*(p for p in allowed.positive if not p.has(TIME)), *strict, TIME))
    if (
        sp.false in relations
        or (cell := Polytope.of(Assumptions(region, relations, frozenset(wholes)), starts)) is None
    ):
        raise NoAnswerError("its law does not hold at these values")
    return cell


def whole_sizes(setting: Setting, asked: Iterable[Any] = ()) -> list[Any]:
    """That the sizes are whole, unless the model's own values say otherwise."""
    names, own = sites(setting.model, asked) | sizes(setting.model, asked), setting.model.own_values
    return [whole(name) for name in sp.ordered(names - setting.known.keys()) if own.get(name, sp.S.One).is_Integer]


def converging(setting: Setting, needs: list[Any], work: Callable[[Polytope], T]) -> tuple[T, list[Any]]:
    """The work, and the conditions under which it was done. A sum may add one that the model's own values meet."""
    for _ in range(_MOST_CONDITIONS):
        try:
            return work(range_of(setting, needs)), needs
        except DivergenceError as error:
            need = relation(error.margin, ">") if error.margin is not None else sp.false
            if not need.is_Relational or need in needs or relation_at(need, setting.model.own_values) != sp.true:
                raise
            needs = [*needs, need]
    raise NoAnswerError("its sums converge under too many conditions")


@dataclass(frozen=True, eq=False)
class ProvedLaw:
    guess: Guess
    law: Candidate
    needs: list[Any]
    further: list[Any]  # those of the needs that its sums or its sizes added
    is_stationary: bool

    @property
    def lacks_constant(self) -> bool:
        return self.is_stationary and not self.guess.generating

    @property
    def conditions(self) -> Conditions:
        """Beyond what the model allows anyway."""
        setting = self.law.process.setting
        allowed = Assumptions(allowed_region(setting.model, setting.known))
        return Conditions.of(self.needs, positive_constants(setting)).beyond(allowed)

    def mean(self, observable: sp.Expr, cell: Polytope) -> sp.Expr:
        law = self.law
        if self.lacks_constant:
            return law.sum_of(observable, cell) / shortened(law.mass, law.outer.around)
        base, power = observable.as_base_exp()
        if self.guess.generating and (scale := power / law.process.state[0]).free_symbols.isdisjoint(law.process.state):
            z = base**scale
            if not z.has(*law.process.state) and cell.sign(z) == cell.sign(1 - z, False) == 1:
                return substitute(self.guess.generating.expr, {Z: z})
        try:
            return law.factors[0] * law.sum_of(observable, cell)
        except DivergenceError:
            if not isinstance(observable, Indicator):
                raise
            return 1 - law.factors[0] * law.sum_of(Indicator(sp.Not(observable.args[0])), cell)


def _domain(process: LumpedProcess) -> tuple[Any, list[Any]]:
    """Where the process may go, and what that needs."""
    needs = [need for _, own in process.invariants for need in own]
    strides = (
        sp.gcd_list([m.step[i] for m in process.moves]) if all(m.is_step for m in process.moves) else 1
        for i in range(len(process.state))
    )
    residues = (
        sp.Eq(Mod(x - first, n), 0) for x, first, n in zip(process.state, process.start, strides, strict=True) if n > 1
    )
    return sp.And(process.inside, *(condition for condition, _ in process.invariants), *residues), needs


def _proved(guess: Guess, domain: States, is_stationary: bool, cell: Polytope) -> Candidate:
    law = Candidate(domain.process, guess.formula, domain.condition, cell)
    if guess.generating:
        inside = replace(cell, region=cell.region.narrowed(Z, 1 - Z))
        prove_generating_function(domain.process, guess.generating.expr, [Z], inside, domain.condition, is_stationary)
    elif is_stationary:
        law.require_balance()
        _ = law.mass  # without it there is no law, so the rest need not be tried
        law.require_uniqueness()
    else:
        prove_in_time(law)
    return law


@remembering_refusals(128)
def proved_law(process: LumpedProcess, is_stationary: bool) -> ProvedLaw:
    setting, cause = process.setting, "no guess of its whole law was proved"
    read = [part for move in process.moves for part in (move.rate, move.allowed, *move.step)]
    wanders = is_stationary and len(Coordinates(process.state).reading(read).forms) < len(process.state)
    if wanders or not 0 < len(process.moves) <= _MOST_MOVES or len(process.state) > _MOST_COORDINATES:
        raise OtherKindError(cause)
    condition, needs = _domain(process)
    counts = whole_sizes(setting)
    guessers = (complex_balance, detailed_balance, at_rest) if is_stationary else (by_images, by_characteristics)
    # A size of 0 often leaves another process.
    large = [
        c
        for one in counts
        if relation_at(c := relation(one.lhs.args[0] - 1, ">="), setting.model.own_values) == sp.true
    ]
    for own in ([*counts, *needs], [*counts, *needs, *large])[: 1 + bool(large)]:
        for guesser in guessers:
            with suppress(NoAnswerError):
                domain = States(process, range_of(setting, own).including(*process.state), condition)
                for guess in (one for one in guesser(domain) if not one.formula.has(sp.nan)) if domain.cells else ():
                    law, found = converging(setting, own, partial(_proved, guess, domain, is_stationary))
                    return ProvedLaw(guess, law, found, found[len(counts) + len(needs) :], is_stationary)
    raise OtherKindError(cause)
