"""Where a process can go within a set of states: that the set hangs together, and is not left for infinity at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, product, starmap
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import Indicator, Polytope, branches, degree_in, in_pieces, resolved, substitute, vanishes
from ..errors import NoAnswerError
from .findings import unknown
from .lumping import LumpedJump, LumpedProcess

_MOST_DESCENTS = 60


class Link(NamedTuple):
    """A way from each state at which `exists` holds."""

    exists: Any
    step: tuple[sp.Expr, ...]


@dataclass(frozen=True, eq=False)
class States:
    """Those at which `condition` holds, for each value of the other symbols in `base`."""

    process: LumpedProcess
    base: Polytope  # it knows the coordinates as whole numbers
    condition: Any

    @cached_property
    def cells(self) -> list[Polytope]:
        return [part for part, holds in branches(self.base, partial(resolved, Indicator(self.condition))) if holds]

    def cases(self, expression: sp.Expr) -> Iterator[tuple[Polytope, sp.Expr]]:
        return (case for cell in self.cells for case in branches(cell, partial(resolved, expression)))

    def simplified(self, formula: sp.Expr) -> sp.Expr:
        """With its sums and products closed, for these states."""
        is_convex = len(self.cells) == 1 and not self.cells[0].solved
        return in_pieces(
            partial(resolved, formula * Indicator(sp.true if is_convex else self.condition)),
            self.cells[0] if is_convex else self.base,
        )

    def degree(self, expression: sp.Expr) -> float:
        return max((degree_in(part, value, self.process.state) for part, value in self.cases(expression)), default=0)

    @cached_property
    def is_finite(self) -> bool:
        state = self.process.state
        return all(cell.is_bounded(side * x, state) for cell in self.cells for x in state for side in (1, -1))

    @cached_property
    def is_confined(self) -> bool:
        """Whether only finitely many are reached from any one: no jump leads the way in which they have no end."""
        state, moves = self.process.state, self.process.moves
        ways = product(enumerate(state), (1, -1))
        open_ = [(i, side) for (i, x), side in ways if not all(c.is_bounded(-side * x, state) for c in self.cells)]
        return all(move.step[i].is_Integer and side * move.step[i] <= 0 for i, side in open_ for move in moves)

    def is_closed(self, exits: Any = sp.false) -> bool:
        """Whether every jump from them lands among them, or where `exits` holds."""
        beyond = sp.Not(sp.Or(self.condition, exits))
        leaks = (move.flow(Indicator(self.process.after(beyond, move.step))) for move in self.process.moves)
        return all(vanishes(leak, cell) for leak in leaks for cell in self.cells)

    def _is_live(self, move: LumpedJump, cell: Polytope) -> bool:
        if (rate := resolved(Indicator(move.allowed) * move.rate, cell)) == 0 or cell.sign(rate) == 1:
            return bool(rate != 0)
        for factor, _ in (f.as_base_exp() for f in sp.Mul.make_args(sp.factor(rate))):
            if factor.free_symbols and cell.row(factor):
                _ = cell.is_met(factor, strict=True) or cell.is_met(factor)
        cell.thinned(rate.free_symbols)
        raise unknown("the support", rate, "be a rate that is not negative")

    @cached_property
    def edges(self) -> list[Link]:
        """Where each jump has a rate above 0. A family gives its first member. No rate may be negative."""
        found = []
        for move in self.process.moves:
            if span := move.jump.span:
                members = (
                    cell.including(span.index).where(
                        span.index - span.low, sp.oo if span.high == sp.oo else span.high - span.index
                    )
                    for cell in self.cells
                )
                for cell in filter(None, members):
                    list(branches(cell, partial(self._is_live, move)))
                rate, allowed, *step = substitute(sp.Tuple(move.rate, move.allowed, *move.step), {span.index: span.low})
                move = LumpedJump(move.jump, rate, sp.And(allowed, span.low <= span.high), tuple(step))
            live = (part for cell in self.cells for part, yes in branches(cell, partial(self._is_live, move)) if yes)
            found.append(Link(sp.Or(*(part.condition(self.base) for part in live)), move.step))
        return found

    def hang_together(self) -> bool:
        """Whether jumps, taken forwards or backwards, link all of them."""
        fixed = (edge for edge in self.edges if not sp.Tuple(*edge.step).has(*self.process.state))
        back = (Link(self.process.after(exists, step, -1), tuple(-n for n in step)) for exists, step in fixed)
        return self._descends([*self.edges, *back], None)

    def all_reach(self, goal: Any) -> bool:
        """Whether jumps lead from each to where the goal holds."""
        return self._descends(self.edges, goal)

    def _descends(self, edges: list[Link], goal: Any) -> bool:
        def both(a: Link, b: Link) -> Link:
            exists, *step = self.process.after(sp.Tuple(b.exists, *b.step), a.step)
            return Link(sp.And(a.exists, exists), tuple(map(sp.Add, a.step, step)))

        if self._shrinks(edges, goal, count()):
            return True
        return self._shrinks([*edges, *starmap(both, product(edges, repeat=2))], goal, count())

    def _shrinks(self, edges: list[Link], goal: Any, tries: Iterator[int]) -> bool:
        """A state from which a way lowers a bounded coordinate, and stays in the set, need not be looked at again."""
        state, after = self.process.state, self.process.after
        if not self.cells or (goal is None and self._is_one_state()):
            return True
        for side, x in product((1, -1), reversed(state)):
            if next(tries) > _MOST_DESCENTS:
                break
            has_floor = all(cell.is_bounded(side * x, state) for cell in self.cells)
            ways = [sp.And(exists, after(goal, step)) for exists, step in edges if goal is not None]
            for exists, step in edges:
                if (move := side * step[state.index(x)]).is_nonnegative:
                    continue
                ways.append(sp.And(move < 0, has_floor or side * x + move >= 0, exists, after(self.condition, step)))
            cases = list(self.cases(Indicator(sp.Or(*ways))))
            rest = States(self.process, self.base, sp.Or(*(c.condition(self.base) for c, way in cases if not way)))
            if any(way for _, way in cases) and rest._shrinks(edges, goal, tries):
                return True
        return False

    def _is_one_state(self) -> bool:
        other = [sp.Dummy(real=True) for _ in self.process.state]
        differs = sp.Or(*map(sp.Ne, self.process.state, other))
        twin = Indicator(sp.And(self.process.at(self.condition, other), differs))
        return all(vanishes(twin, cell.including(*other)) for cell in self.cells)

    def fast_moves(self) -> list[LumpedJump]:
        """Those whose rate times the size of their step grows faster than the distance."""

        def degree(move: LumpedJump) -> float:
            is_reset = not any(sp.expand(x + n).has(*state) for x, n in zip(state, move.step, strict=True) if n != 0)
            sizes = (self.degree(n) for n in move.step if n.has(*state) and not is_reset)
            return self.degree(move.flow()) + max(sizes, default=0)

        state = self.process.state
        return [] if self.is_confined or self.process.is_discrete else [m for m in self.process.moves if degree(m) > 1]

    def require_no_explosion(self) -> None:
        """By Foster and Lyapunov's criterion: some weighted distance is raised at a rate that it bounds."""
        fast, state = self.fast_moves(), self.process.state
        if fast and not (
            all(move.is_step for move in fast)
            and all(cell.is_bounded(x, state) for cell in self.cells for x in state)
            and _has_weights([move.step for move in fast])
        ):
            raise NoAnswerError(f"explosion is open: the rate of {fast[0].jump} may grow faster than linearly")


def _has_weights(steps: Sequence[Sequence[sp.Expr]]) -> bool:
    """Whether none of the steps raises some sum of the coordinates with positive weights."""
    weights = [sp.Dummy(real=True) for _ in steps[0]]
    margins = (*(w - 1 for w in weights), *(-sp.Matrix(step).dot(weights) for step in steps))
    cell = Polytope(wholes=tuple(weights)).where(*margins)
    return bool(cell and cell.point({}))
