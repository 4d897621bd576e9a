"""A law put into the master equation, case by case.

At rest: a positive, summable solution on states that hang together, in a process that does not explode, is a multiple
of the law that every start among them tends to.

In time: with rates that grow at most linearly, each probability is analytic in t, and the equation gives its Taylor
series from the start. So an analytic solution with that start is the law. Tick by tick that is plain induction.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import sympy as sp

from ..algebra import TIME, Indicator, Polytope, branches, derivative, in_pieces, resolved, substitute, total, vanishes
from ..errors import NoAnswerError
from .findings import require_all, require_equal, unknown
from .lumping import LumpedProcess
from .paths import States
from .regularity import require_analytic_in_time, require_values


@dataclass(frozen=True, eq=False)
class Candidate:
    """A formula for the probability of each state at which `scope` holds. It is taken as 0 at all others."""

    process: LumpedProcess
    formula: sp.Expr
    scope: Any
    outer: Polytope  # of the parameters and the start

    @cached_property
    def base(self) -> Polytope:
        return self.outer.including(*self.process.state)

    @cached_property
    def factors(self) -> tuple[sp.Expr, sp.Expr]:
        """The constant, and what varies. The equation is linear, so the constant may stay out of it."""
        varying = [f for f in sp.Mul.make_args(self.formula) if f.free_symbols & {*self.process.state, TIME}]
        return sp.Mul(*(f for f in sp.Mul.make_args(self.formula) if f not in varying)), sp.Mul(*varying)

    @cached_property
    def _pieces(self) -> list[tuple[Polytope, sp.Expr]]:
        return list(States(self.process, self.base, self.scope).cases(self.factors[1]))

    def _states(self, *left_out: sp.Expr) -> States:
        is_whole = not any(value in left_out for _, value in self._pieces)
        kept = (part.condition(self.base) for part, value in self._pieces if value not in left_out)
        return States(self.process, self.base, sp.And(self.scope if is_whole else sp.Or(*kept), self.process.inside))

    @cached_property
    def support(self) -> States:
        return self._states(sp.S.Zero, sp.nan)

    @cached_property
    def weight(self) -> sp.Expr:
        return Indicator(self.support.condition) * self.factors[1]

    def _holds_start(self, states: States) -> bool:
        return vanishes(1 - Indicator(self.process.at(states.condition, self.process.start)), self.outer)

    def is_whole_law(self) -> bool:
        """Whether the process stays at states that the formula speaks of. Only then does a failure refute it."""
        return any(self._holds_start(own) and own.is_closed() for own in (self.support, self._states(sp.nan)))

    @cached_property
    def _arrivals(self) -> list[tuple[sp.Expr, list[sp.Symbol]]]:
        """What each jump brings to a state. The variables that it sets may have had any value, and are summed over."""
        process, state, found = self.process, self.process.state, []
        for move in process.moves:
            steps = dict(zip(state, move.step, strict=True))
            unknowns = {x: sp.Dummy(x.name, real=True) for x in state if steps[x].has(*state)}
            source = [unknowns.get(x, x - steps[x]) for x in state]
            lands = sp.And(*(sp.Eq(y + process.at(steps[x], source), x) for x, y in unknowns.items()))
            leaving = process.at(self.weight * Indicator(move.allowed) * move.rate, source)
            found.append((move.summed(Indicator(lands) * leaving), list(unknowns.values())))
        return found

    def require_equation(self, name: str, change: sp.Expr) -> None:
        """Inflow equals outflow plus the change, at every state. Behind the walls the formula must vanish."""
        process, varying = self.process, self.factors[1]
        behind = Indicator(sp.And(self.scope, sp.Not(process.inside))) * varying

        leaving = self.weight * sp.Add(*(move.flow() for move in process.moves)) + change

        def walls(cell: Polytope) -> tuple[sp.Expr, sp.Expr]:
            return sp.S.Zero, sp.S.Zero if (value := resolved(behind, cell)) is sp.nan else value

        def balance(cell: Polytope) -> tuple[sp.Expr, sp.Expr]:
            if not resolved(Indicator(process.inside), cell):
                return sp.S.Zero, sp.S.Zero
            return sp.Add(*(total(*arrival, cell) for arrival in self._arrivals)), resolved(leaving, cell)

        require_equal("the value 0 behind the walls", walls, self.base, process.state, lambda: True, self.factors[0])
        require_equal(name, balance, self.base, process.state, self.is_whole_law, self.factors[0])

    def require_positive(self) -> None:
        signs = set()
        for cell in self.support.cells:
            for _, sign in branches(cell, self._sign):
                signs.add(sign)
        if len(signs) != 1:
            raise unknown("the sign", self.formula, "keep one sign")

    def _sign(self, cell: Polytope) -> int:
        value = resolved(self.factors[1], cell)
        if not (sign := cell.sign(value) or cell.sign(sp.factor_terms(value))):
            cell.thinned(value.free_symbols)
            raise unknown("the sign", value, "keep one sign")
        return sign

    def require_one_class(self) -> None:
        if not self._holds_start(self.support):
            raise NoAnswerError("the support is open: the start is not known to be a state at which it is above 0")
        if not self.support.hang_together():
            raise NoAnswerError("the support is open: the jumps are not known to link all of its states")
        stays = 1 - sp.Add(*(move.flow() for move in self.process.moves))
        if self.process.is_discrete:
            resting = [part.condition(self.base) for part, value in self.support.cases(stays) if part.sign(value) == 1]
            if not States(self.process, self.base, self.support.condition).all_reach(sp.Or(*resting)):
                raise NoAnswerError("the period is open: no state is known at which the process can stay for a tick")

    def require_no_explosion(self) -> None:
        try:
            self.support.require_no_explosion()
        except NoAnswerError as error:  # with finitely many jumps in a unit of time, the chain of jumps comes back
            try:
                self.sum_of(sp.Add(*(move.flow() for move in self.process.moves)))
            except NoAnswerError:
                raise error from None

    def require_balance(self) -> None:
        self.process.setting.model.require_steady("a stationary law")
        if self.formula.has(TIME):
            raise NoAnswerError("a stationary law cannot hold t")
        self.require_equation("the balance equation", sp.S.Zero)

    def require_uniqueness(self) -> None:
        checks = [self.require_positive, self.require_one_class, self.require_no_explosion]
        require_all("the balance equations", [*checks, lambda: self.support.is_finite or self.mass])

    def sum_of(self, observable: sp.Expr, outer: Polytope | None = None) -> sp.Expr:
        """Over all states, weighted by the formula without its constant."""
        return in_pieces(partial(total, self.weight * observable, self.process.state), outer or self.outer)

    @cached_property
    def mass(self) -> sp.Expr:
        return self.sum_of(sp.S.One)


def prove_stationary(law: Candidate, proportional: bool = False) -> None:
    law.require_balance()
    law.require_uniqueness()
    if proportional:
        for cell, constant in branches(law.outer, partial(resolved, law.factors[0])):
            if not cell.sign(constant):
                raise unknown("its constant", constant, "differ from 0")
    else:
        whole = law.factors[0] * law.mass
        require_equal("the normalisation", lambda cell: (sp.S.One, resolved(whole, cell)), law.outer, (), lambda: True)


def prove_in_time(law: Candidate) -> None:
    process, (constant, varying) = law.process, law.factors
    later = substitute(law.weight, {TIME: TIME + 1}) - law.weight
    law.require_equation(
        "the master equation",
        later if process.is_discrete else Indicator(law.support.condition) * derivative(varying, TIME),
    )
    first, checks = (
        Indicator(sp.And(*map(sp.Eq, process.state, process.start))),
        (require_values, require_analytic_in_time),
    )

    def decides_later_times() -> bool:
        """A claim is about t > 0, so a wrong start refutes it only through its continuity."""
        with suppress(NoAnswerError):
            require_analytic_in_time(varying, law.support)
            return not process.is_discrete and law.is_whole_law()
        return False

    def at_start(cell: Polytope) -> tuple[sp.Expr, sp.Expr]:
        return resolved(first, cell), resolved(constant * law.weight, cell)

    require_equal("the start", at_start, law.base.fixing({TIME: sp.S.Zero}), process.state, decides_later_times)
    require_all("the master equation and its start", [partial(check, varying, law.support) for check in checks])
