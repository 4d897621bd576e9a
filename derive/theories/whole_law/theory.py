"""The quantities that follow from a proved law."""

from abc import abstractmethod
from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp

from ...algebra import (
    Formula,
    Indicator,
    Polytope,
    Region,
    is_polynomial,
    relation,
    substitute,
    vanishes,
    with_plain_indices,
)
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ...laws import LumpedProcess, States, field_expression, lumped, positive_constants, prove_passage
from ...model import Conditions, Field, Means, Need, Quantity, Setting, allowed_region, fields_of
from ...telling import Topic
from ..interface import Solution
from .guess import ends, shortened
from .proved import ProvedLaw, converging, proved_law, range_of, whole_sizes
from .resetting import reset_rates, with_reset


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
        return Conditions.of(self.solved(quantity)[1], positive_constants(self.setting))


class StationaryLaw(_Substituted):
    is_stationary = True

    def _observables(self, quantity: Quantity) -> dict[Field, sp.Expr]:
        return {field: field_expression(self.setting, field) for field in fields_of(quantity.at(self.known))}

    def law(self, quantity: Quantity) -> ProvedLaw:
        asked = tuple(self._observables(quantity).values())
        plain = Setting(self.model, fixed=self.setting.fixed)
        read = sp.Tuple(*self.model.own_values, *self.known.values()).free_symbols
        facts = {p for p in self.region.positive if p.free_symbols <= read} - {
            *allowed_region(self.model, self.known).positive
        }
        try:  # one proof for all that the model allows serves most ranges within that
            found = proved_law(lumped(plain, asked), self.is_stationary)
            cell = range_of(self.setting, whole_sizes(plain))
            if not facts:
                return found
            if all(cell.sign(c.gts - c.lts, len(c.rel_op) == 1) == 1 for c in found.further):
                return replace(found, needs=[need for need in found.needs if need not in found.further])
        except NoAnswerError:
            if not facts:
                raise
        return proved_law(lumped(replace(plain, region=Region(tuple(sp.ordered(facts)))), asked), self.is_stationary)

    def admit(self, quantity: Quantity) -> None:
        if not quantity.arguments:
            raise OtherKindError("a law is sought for the coordinates that a quantity reads")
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
            own = Means(mean, sp.sqrt, self.model.clock == "discrete").of(quantity.at(self.known))
            return shortened(own, cell.around) if self.is_stationary else own

        marks = [argument for argument in quantity.arguments if not isinstance(argument, sp.Expr)]
        return converging(self.setting, [*found.needs, *whole_sizes(self.setting, marks)], value)

    def topics(self) -> list[Topic]:
        from .steps import law_topic

        # All that the jumps read has the law. A free position beside it has none at long times.
        moves = lumped(self.setting, self.model.state, tied=False).moves
        read = tuple(part for move in moves for part in (move.rate, move.allowed) if part.has(*self.model.state))
        asked = read if read and self.is_stationary else self.model.state
        found = proved_law(lumped(Setting(self.model), asked), self.is_stationary)
        if (
            found.guess.generating and not self.is_stationary
        ):  # from any start it is a convolution, and from the model's own seldom one
            start = tuple((name, self.model.own_values[name]) for name in self.model.start_symbols)
            found = proved_law(lumped(Setting(self.model, fixed=start), asked), self.is_stationary)
        return [law_topic(found)]


class LawInTime(StationaryLaw):
    is_stationary = False
    notes = ("The law in time is proved by substitution, so these values are exact for the lattice.",)

    def admit(self, quantity: Quantity) -> None:
        """Polynomials have their moment equations, or else no sum that is known."""
        is_plain = quantity.need is Need.MOMENTS and all(
            is_polynomial(a, *self.model.state) for a in quantity.arguments
        )
        if is_plain or quantity.is_rate or self.setting.long_times:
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
        needs = whole_sizes(self.setting, [quantity.absorbing])
        free = States(process, range_of(self.setting, needs).including(x), sp.And(process.inside, sp.Not(stop)))
        parts = (States(process, free.base, part.condition(free.base)) for part in free.cells)
        part = next((one for one in parts if substitute(process.at(one.condition, [home]), own) == sp.true), None)
        if part is None:
            raise NoAnswerError("the reset does not lead to a site from which the goal is still to be reached")
        low, high = ends(part, x)
        margins = (home - low, high - home, process.start[0] - low + 1, high + 1 - process.start[0])
        needs += [relation(margin, ">=") for margin in margins if not margin.is_infinite]
        cell = range_of(self.setting, needs)
        formula = with_reset(process, low, high, stop, counted, lambda c: vanishes(1 - Indicator(c), cell))
        scope = sp.And(process.inside, *(relation(m, ">=") for m in (x - low + 1, high + 1 - x) if not m.is_infinite))
        prove_passage(process, formula, cell.including(x), scope, stop, counted)
        return process.at(formula, process.start), needs
