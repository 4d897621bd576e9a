"""Rates that are linear in each phase of a finite state. The moments within each phase then obey closed equations."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ...algebra import Indicator, Label, substitute
from ...errors import NoAnswerError
from ...model import Conditions, Field, Jump, Phases, Structure, Values, change, summed
from .hierarchy import Hierarchy


class SwitchingHierarchy(Hierarchy):
    """Its monomials are those of the positions, each times the mark of a phase: 1 there, and 0 in the others."""

    def __init__(self, structure: Structure, phases: Phases) -> None:
        super().__init__(structure)
        self.phases, self.shaping = phases, phases.shaping
        self.marks = [Label(f"<phase {i}>", f"1_{{{i}}}") for i in range(len(phases.states))]
        self.variables = (*self.marks, *phases.positions)
        self.start = dict(zip(phases.positions, phases.start(self.known), strict=True))
        self.start |= {mark: sp.Integer(i == 0) for i, mark in enumerate(self.marks)}

    @property
    def written(self) -> Values:
        names, at = self.phases.names, self.phases.at
        return {e: Indicator(sp.And(*(sp.Eq(x, at(x, i)) for x in names))) for i, e in enumerate(self.marks)}

    def _local(self, node: Any, phase: int) -> Any:
        return self.phases.local(substitute(node, self.known), phase)

    @cached_property
    def _jumps(self) -> list[tuple[int, int, Jump]]:
        """Each jump within each phase, with the phase that it leads to."""
        phases, found = self.phases, []
        leads = {(move.source, move.jump): move.target for move in phases.transitions}
        for jump in self.model.entries:
            is_switch = phases.coordinates.is_moved_by(jump)
            for i in (i for i in range(len(phases.states)) if not is_switch or (i, jump) in leads):
                guards = {self._local(guard, i) for guard in jump.guards} - {sp.true}
                if sp.false not in guards and (rate := self._local(jump.rate, i)) != 0:
                    pairs = zip(self.model.state, jump.moves, strict=True)
                    moves = tuple(self._local(move, i) if x in phases.positions else 0 for x, move in pairs)
                    own = replace(jump, moves=moves, rate=sp.factor_terms(rate), guards=tuple(sp.ordered(guards)))
                    found.append((i, leads.get((i, jump), i), own))
        return found

    @property
    def reads_positions(self) -> bool:
        """If not, the finite part alone gives every moment."""
        parts = sp.Tuple(*self._gains, *(part for *_, jump in self._jumps for part in (jump.rate, *jump.moves)))
        return parts.has(*self.phases.positions) or any(jump.span for *_, jump in self._jumps)

    @cached_property
    def conditions(self) -> Conditions:
        """The positions go nowhere that they could not go if every phase's jumps were always possible."""
        model, phases = self.model, self.phases
        walls = tuple(wall for wall in model.walls if not phases.coordinates.fixes(wall.normal))
        if model.clock == "discrete" or any(w.height(model.state).free_symbols - {*phases.positions} for w in walls):
            raise NoAnswerError(
                "the moments within each phase need the continuous clock, and walls that ignore the phase"
            )
        envelope = model.outlined(jumps=tuple(dict.fromkeys(jump for *_, jump in self._jumps)), walls=walls)
        own = Hierarchy(Structure(envelope, self.known, self.structure.region)).conditions
        return own & Conditions.fixing(phases.shaping, phases.values)

    def _sum(self, jump: Jump, term: sp.Expr) -> sp.Expr:
        return summed(self.model, jump, sp.expand(term), self.known)

    def observable(self, field: Field) -> sp.Expr:
        if field.is_condition and not self.phases.decides(field.factor):
            raise NoAnswerError("of the conditions, only those on the finite state have one")
        if field.is_condition:
            return sp.Add(*(e for e, holds in zip(self.marks, self.phases.holds(field.factor), strict=True) if holds))
        idle = self.between_jumps(field.moved, field.power) if field.power else sp.S.One
        flows = [self._local(idle, i) for i in range(len(self.marks))]
        for i, j, jump in self._jumps if field.power else ():
            before, after = (self._local(field.moved, phase) for phase in (i, j))
            flows[i] += self._sum(jump, (after + change(after, self.model.state, jump.moves) - before) ** field.power)
        return sp.expand(sp.Add(*(e * self._local(field.factor, i) * flows[i] for i, e in enumerate(self.marks))))

    def rate_of(self, monomial: sp.Expr) -> sp.Expr:
        (phase,) = (i for i, mark in enumerate(self.marks) if monomial.has(mark))
        plain = monomial / self.marks[phase]
        terms = [self.marks[phase] * self._local(self.between_jumps(plain), phase)]
        for i, j, jump in (one for one in self._jumps if phase in one[:2]):
            after = plain + change(plain, self.model.state, jump.moves)
            terms.append(self.marks[i] * self._sum(jump, after * int(j == phase) - plain * int(i == phase)))
        return sp.expand(sp.Add(*terms))
