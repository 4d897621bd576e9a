"""The quantities that follow from a proved law."""

import contextlib
import os
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeVar

import sympy as sp

from ...algebra import (
    TIME,
    Assumptions,
    DivergenceError,
    Formula,
    Indicator,
    Mod,
    Polytope,
    Region,
    is_polynomial,
    relation,
    relation_at,
    substitute,
    vanishes,
    whole,
    whole_part,
    with_plain_indices,
)
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ...laws import (
    Candidate,
    LumpedProcess,
    States,
    field_expression,
    lumped,
    prove_generating_function,
    prove_in_time,
    prove_passage,
    prove_stationary,
    rising_rates,
)
from ...model import Conditions, Field, Means, Need, Quantity, Setting, allowed_region, fields_of, sites, sizes
from ...telling import Topic
from ..interface import Solution
from .balance import complex_balance, detailed_balance
from .first_order import Z, at_rest, by_characteristics, by_images
from .guess import Guess, ends
from .resetting import reset_rates, with_reset


@contextlib.contextmanager
def DBG():
    try:
        yield
    except NoAnswerError as e:
        if os.environ.get("DBG"):
            print("DBG", repr(e)[:500], traceback.extract_tb(e.__traceback__)[-1][:3])


T = TypeVar("T")
_MOST_COORDINATES, _MOST_MOVES, _MOST_CONDITIONS = 6, 24, 8


def _range(setting: Setting, conditions: Iterable[Any]) -> Polytope:
    """The setting's region, where these conditions hold too."""
    relations = tuple(Conditions.of(conditions, rising_rates(setting)).at(setting.known))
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


def _counts(setting: Setting, asked: Iterable[Any] = ()) -> list[Any]:
    """That the sizes are whole, unless the model's own values say otherwise."""
    names, own = sites(setting.model, asked) | sizes(setting.model, asked), setting.model.own_values
    return [whole(name) for name in sp.ordered(names - setting.known.keys()) if own.get(name, sp.S.One).is_Integer]


def _converging(setting: Setting, needs: list[Any], work: Callable[[Polytope], T]) -> tuple[T, list[Any]]:
    """The work, and the conditions under which it was done. A sum may add one that the model's own values meet."""
    for _ in range(_MOST_CONDITIONS):
        try:
            return work(_range(setting, needs)), needs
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

    def mean(self, observable: sp.Expr, cell: Polytope) -> sp.Expr:
        law = self.law
        if self.is_stationary:
            return law.sum_of(observable, cell) / law.mass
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
    if is_stationary:
        prove_stationary(law, proportional=True)
    elif guess.generating:
        inside = replace(cell, region=cell.region.narrowed(Z, 1 - Z))
        prove_generating_function(domain.process, guess.generating.expr, [Z], inside, domain.condition, late=False)
    else:
        prove_in_time(law)
    return law


@remembering_refusals(128)
def proved_law(process: LumpedProcess, is_stationary: bool) -> ProvedLaw:
    setting, cause = process.setting, "no guess of its whole law was proved"
    if not 0 < len(process.moves) <= _MOST_MOVES or len(process.state) > _MOST_COORDINATES:
        raise OtherKindError(cause)
    condition, needs = _domain(process)
    counts = _counts(setting)
    guessers = (complex_balance, detailed_balance, at_rest) if is_stationary else (by_images, by_characteristics)
    # A size of 0 often leaves another process.
    large = [
        c
        for one in counts
        if relation_at(c := relation(one.lhs.args[0] - 1, ">="), setting.model.own_values) == sp.true
    ]
    for own in ([*counts, *needs], [*counts, *needs, *large])[: 1 + bool(large)]:
        for guesser in guessers:
            with DBG():
                domain = States(process, _range(setting, own).including(*process.state), condition)
                for guess in guesser(domain) if domain.cells else ():
                    law, found = _converging(setting, own, partial(_proved, guess, domain, is_stationary))
                    return ProvedLaw(guess, law, found, found[len(counts) + len(needs) :], is_stationary)
    raise OtherKindError(cause)


class _Substituted(Solution):
    reads_layout = False

    @abstractmethod
    def _solved(self, quantity: Quantity) -> tuple[sp.Expr, list[Any]]: ...

    @remembering_refusals(256)
    def solved(self, quantity: Quantity) -> tuple[sp.Expr, list[Any]]:
        """The formula and its conditions."""
        return self._solved(quantity)

    def formula(self, quantity: Quantity) -> Formula:
        value = self.solved(quantity)[0]
        return Formula(with_plain_indices(value, {*self.model.names, *map(str, value.free_symbols)}))

    def conditions(self, quantity: Quantity) -> Conditions:
        return Conditions.of(self.solved(quantity)[1], rising_rates(self.setting))


class StationaryLaw(_Substituted):
    is_stationary = True

    def _observables(self, quantity: Quantity) -> dict[Field, sp.Expr]:
        fields = fields_of(quantity.at(self.known)) if quantity.arguments else map(Field, self.model.state)
        return {field: field_expression(self.setting, field) for field in fields}

    def law(self, quantity: Quantity) -> ProvedLaw:
        asked = tuple(self._observables(quantity).values())
        plain = Setting(self.model, fixed=self.setting.fixed)
        read = sp.Tuple(*self.model.own_values, *self.known.values()).free_symbols
        facts = {p for p in self.region.positive if p.free_symbols <= read} - {
            *allowed_region(self.model, self.known).positive
        }
        try:  # one proof for all that the model allows serves most ranges within that
            found = proved_law(lumped(plain, asked), self.is_stationary)
            cell = _range(self.setting, _counts(plain))
            if not facts:
                return found
            if all(cell.sign(c.gts - c.lts, len(c.rel_op) == 1) == 1 for c in found.further):
                return replace(found, needs=[need for need in found.needs if need not in found.further])
        except NoAnswerError:
            if not facts:
                raise
        return proved_law(lumped(replace(plain, region=Region(tuple(sp.ordered(facts)))), asked), self.is_stationary)

    def admit(self, quantity: Quantity) -> None:
        self.law(quantity)

    def _solved(self, quantity: Quantity) -> tuple[sp.Expr, list[Any]]:
        found, observables = self.law(quantity), self._observables(quantity)

        process = found.law.process

        def value(cell: Polytope) -> sp.Expr:
            mean = cache(lambda field: found.mean(process.local(observables[field]), cell))
            if (
                quantity.is_rate
                and self.is_stationary
                and process.reads(settled := quantity.at(self.known).arguments[0])
            ):
                found.mean(process.local(settled) ** 2, cell)  # it converges, and what settles stops changing
                return sp.S.Zero
            return Means(mean, sp.sqrt, self.model.clock == "discrete").of(quantity.at(self.known))

        marks = [argument for argument in quantity.arguments if not isinstance(argument, sp.Expr)]
        return _converging(self.setting, [*found.needs, *_counts(self.setting, marks)], value)

    def topics(self) -> list[Topic]:
        from .steps import law_topic

        return [law_topic(self.model, self.is_stationary)]


class LawInTime(StationaryLaw):
    is_stationary = False
    notes = ("The law in time is proved by substitution, so these values are exact for the lattice.",)

    def admit(self, quantity: Quantity) -> None:
        """Polynomials have their moment equations, or else no sum that is known."""
        is_plain = quantity.need is Need.MOMENTS and all(
            is_polynomial(a, *self.model.state) for a in quantity.arguments
        )
        if is_plain or quantity.is_rate or not quantity.arguments:
            raise OtherKindError("it asks for no whole law")
        super().admit(quantity)


class ResetPassage(_Substituted):
    def admit(self, quantity: Quantity) -> None:
        if quantity.kind == "passage" and quantity.arguments[1:] != (1,):
            raise OtherKindError("only the mean time is guessed")
        reset_rates(self._process(quantity))

    def _process(self, quantity: Quantity) -> LumpedProcess:
        return lumped(self.setting, quantity.at(self.known).arguments or self.model.state, tied=False)

    def _solved(self, quantity: Quantity) -> tuple[sp.Expr, list[Any]]:
        process, own = self._process(quantity), self.model.own_values
        (x,), home, stop = process.state, reset_rates(process)[-1], process.local(quantity.absorbing)
        counted = process.local(quantity.counted) if quantity.kind == "hit" else None
        needs = _counts(self.setting, [quantity.absorbing])
        free = States(process, _range(self.setting, needs).including(x), sp.And(process.inside, sp.Not(stop)))
        parts = (States(process, free.base, part.condition(free.base)) for part in free.cells)
        part = next((one for one in parts if substitute(process.at(one.condition, [home]), own) == sp.true), None)
        if part is None:
            raise NoAnswerError("the reset does not lead to a site from which the goal is still to be reached")
        low, high = ends(part, x)
        margins = (home - low, high - home, process.start[0] - low + 1, high + 1 - process.start[0])
        needs += [relation(margin, ">=") for margin in margins if not margin.is_infinite]
        cell = _range(self.setting, needs)
        formula = with_reset(process, low, high, stop, counted, lambda c: vanishes(1 - Indicator(c), cell))
        scope = sp.And(process.inside, *(relation(m, ">=") for m in (x - low + 1, high + 1 - x) if not m.is_infinite))
        prove_passage(process, formula, cell.including(x), scope, stop, counted)
        return process.at(formula, process.start), needs
