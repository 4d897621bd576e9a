"""The answers for independent particles."""

from functools import cached_property

import sympy as sp

from ...algebra import TIME, Formula, collected, derivative, limit, relation, substitute, to_text
from ...errors import NoAnswerError, remembering_refusals
from ...markov.currents import FIELD, legendre_transform
from ...model import Conditions, Need, Quantity, dot, linear_form
from ..interface import Solution
from .particles import Particles, Settled


class Branching(Solution):
    @cached_property
    def particles(self) -> Particles:
        return Particles(self.setting)

    @property
    def _starts(self) -> list[sp.Symbol]:
        return [self.model.start_symbols[self.model.state.index(x)] for x in self.particles.types]

    def admit(self, quantity: Quantity) -> None:
        _ = self.particles.environment

    def shaping(self, quantity: Quantity) -> frozenset[sp.Symbol]:
        return self.particles.environment.shaping.union(self._starts * (quantity.need is Need.SURVIVAL))

    @remembering_refusals(64)
    def _scgf(self, observable: sp.Expr) -> Settled:
        return self.particles.scgf(observable, self.region)

    def _margins(self, quantity: Quantity) -> dict[sp.Expr, bool]:
        """Those that are not known to be above 0, at the field that the quantity needs. Each presumes those before."""
        z = quantity.arguments[1] if quantity.kind == "scgf" else sp.S.Zero
        if quantity.need is Need.SURVIVAL or (quantity.kind == "scgf" and z == 0):
            return {}
        found: dict[sp.Expr, bool] = {}
        for margin, diverges in self._scgf(quantity.arguments[0]).margins.items():
            if (sign := self.region.sign(own := collected(substitute(margin, {FIELD: z}), self.region))) in (0, -1):
                return {sp.S.NegativeOne: diverges and self.region.strict_sign(own) == -1 and not found}
            found |= {} if sign and self.region.never_zero(own) else {own: diverges}
        return found

    def conditions(self, quantity: Quantity) -> Conditions:
        own = self.particles
        rates = (*(rate for *_, rate in own.acts), *(move.rate for move in own.environment.transitions if move.jump))
        margins = [
            *(r for r in rates if self.region.strict_sign(r) != 1),
            *(m for m in self._margins(quantity) if m != -1),
        ]
        if quantity.kind == "rate_function" and (side := self._side(quantity.arguments[0])):
            margins += [side * v for v in quantity.arguments[1:] if self.region.sign(v) is None]
        found = Conditions.of((relation(m, ">") for m in margins), (relation(x, ">=") for x in self._starts))
        return super().conditions(quantity) & found

    def formula(self, quantity: Quantity) -> Formula:
        own = self.particles
        for rate in (rate for *_, rate in own.acts if self.region.sign(rate) == -1):
            raise NoAnswerError(f"{to_text(rate)} is no rate of one particle")
        if any(start.xreplace(self.known).is_negative for start in self._starts):
            raise NoAnswerError("it starts with a negative number of particles")
        if quantity.need is Need.SURVIVAL:
            return Formula(self._decay_rate(quantity.arguments[0]))
        (observable, last), margins = quantity.arguments, self._margins(quantity)
        if quantity.kind == "scgf" and (last == 0 or margins.get(-1)):
            return Formula(sp.S.Zero if last == 0 else sp.oo)
        if -1 in margins:
            raise NoAnswerError("the mean over one particle's offspring does not settle")
        scgf = (found := self._scgf(observable)).values[FIELD]
        if quantity.kind == "rate_function":
            return Formula(self._rate_function(found, self._side(observable), last))
        if quantity.kind == "cumulant_rate" and scgf.has(sp.Max):
            raise NoAnswerError("its environment has several classes of states")
        for _ in range(int(last) if quantity.kind == "cumulant_rate" else 0):
            scgf = derivative(scgf, FIELD)
        return Formula(collected(substitute(scgf, {FIELD: last * int(quantity.kind == "scgf")}), self.region))

    def _side(self, observable: sp.Expr) -> int:
        """1 if it never falls, -1 if it never rises, and else 0."""
        own, weights = self.particles, self.particles.weights(observable)
        gains = [dot(list(weights.values()), jump.step) for jump in self.model.jumps]
        gains += [weights[total] * part for total, (each, rest) in own.gains.items() for part in (*each, rest)]
        signs = {self.region.sign(sp.S(gain)) for gain in gains} - {0}
        return (signs.pop() or 0) if len(signs) == 1 else 0

    def _rate_function(self, found: Settled, side: int, v: sp.Expr) -> sp.Expr:
        if side and self.region.strict_sign(v) == -side:
            return sp.oo
        if side and v == 0:
            return -limit(substitute(found.values[FIELD], {FIELD: -side * TIME}), self.region.narrowed(TIME))
        margins = [margin for margin in found.margins if margin.has(FIELD)]
        if not all(found.margins[margin] for margin in margins):
            raise NoAnswerError("its scgf is not known where the particles are not fed")
        if collected(substitute(derivative(found.values[FIELD], FIELD), {FIELD: sp.S.Zero}) - v, self.region) == 0:
            return sp.S.Zero
        return legendre_transform(found.values[FIELD], v, self.region, margins)

    def _decay_rate(self, target: sp.Basic) -> sp.Expr:
        """Of the chance that a particle is left. Below the critical point that falls as the mean does."""
        own, types = self.particles, self.particles.types
        forms = (
            c.is_Relational and c.rel_op != "!=" and linear_form(c.lhs - c.rhs, types) for c in sp.And.make_args(target)
        )
        is_monotone = all(form and len({sp.sign(weight) for weight in form[0]} - {0}) == 1 for form in forms)
        truths = [target.xreplace({x: sp.Integer(x == one) for x in types}) for one in (None, *types)]
        if (
            not is_monotone
            or truths != [sp.true, *[sp.false] * len(types)]
            or any(any(own.made(j).values()) for j in own.feeds)
        ):
            raise NoAnswerError("of a linear network, only the extinction of particles that nothing feeds is derived")
        if not (present := [i for i, start in enumerate(self._starts) if self.model.own_values[start]]):
            return sp.oo
        rate = -own.mean_matrix(present).formula(self.region)
        return {1: rate, 0: sp.S.Zero, -1: sp.S.Zero}.get(self.region.sign(rate), sp.Max(rate, 0))  # type: ignore[arg-type]
