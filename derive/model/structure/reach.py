"""What holds at every state that the process can reach: linear invariants, proved by induction over the jumps.

Each wall, each zero of a rate and each guard suggests a half-space. Those that some jump can leave are struck out
until the rest prove each other. Parameters stay symbols, so a proof ends in conditions on them. Where several would
do, the model's own values choose among them; they never stand in for one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import (
    TIME,
    Assumptions,
    HalfSpace,
    Mod,
    Sign,
    cases_of,
    contradiction,
    eliminated,
    relation,
    relation_at,
    sign_of,
    substitute,
    whole,
)
from ...errors import NoAnswerError
from ..families import differences, summed
from ..model import Model
from ..process import Jump, Values, move_directions
from .marks import linear_factors

Needs = frozenset[Any]  # conditions under which a proof holds. None stands for no proof
Choice = list[list[HalfSpace]]  # one of these lists of rows holds

_MOST_CHOICES = 6
_MOST_FACTORS = 4


class Leap(NamedTuple):
    """A jump with the known values in. A family's members make the first move, plus multiples of the further ones."""

    jump: Jump
    rate: sp.Expr
    guards: tuple[Any, ...]
    move: Values
    further: tuple[Values, ...] = ()


def joined(proofs: Iterable[Needs | None]) -> Needs | None:
    """What all of these need together."""
    total: Needs = frozenset()
    for needs in proofs:
        if needs is None:
            return None
        total |= needs
    return total


class Reach:
    def __init__(self, model: Model, known: Values, given: Assumptions, jumps: Sequence[Jump]) -> None:
        self.model, self.known, self._given = model, known, given
        self.state, self._suggested = frozenset(model.state), model.own_values
        self._start = {x: known.get(first, first) for x, first in zip(model.state, model.start_symbols, strict=True)}
        self.leaps = [self._leap(jump) for jump in jumps]
        self.walls = {
            wall: HalfSpace(
                frozenset((x, sp.Integer(n)) for x, n in zip(model.state, wall.normal, strict=True) if n),
                sp.expand(-wall.level.xreplace(known)),
                wall.strict,
            )
            for wall in model.walls
        }
        self._strides: dict[Any, int] = {}
        self._rows = list(self.walls.values())
        self._establish()

    def _leap(self, jump: Jump) -> Leap:
        steps = differences(jump, self.known) if jump.span else [[move.xreplace(self.known) for move in jump.moves]]
        first, *further = ({x: n for x, n in zip(self.model.state, step, strict=True) if n != 0} for step in steps)
        hidden = (TIME, jump.span.index) if jump.span else (TIME,)
        guards = tuple(guard for guard in jump.guards if guard.is_Relational and not guard.has(*hidden))
        return Leap(jump, summed(self.model, jump, sp.S.One, self.known), guards, first, tuple(further))

    @property
    def invariants(self) -> list[tuple[Any, Needs]]:
        """The half-spaces that hold every reachable state, as relations, each with what its proof needs."""
        heights = ((sp.Add(row.constant, *(x * weight for x, weight in row.weights)), row) for row in self._rows)
        return [(relation(height, ">" if row.strict else ">="), row.needs) for height, row in heights]

    def cases(self, condition: Any) -> Choice | None:
        """A comparison as rows, if it is linear."""
        return cases_of(substitute(condition.lhs - condition.rhs, self.known), condition.rel_op, self.state)

    def possible(self, leap: Leap) -> list[Choice]:
        """What is known of a state at which the jump's rate is not zero."""
        factors = linear_factors(leap.rate, self.model.state)
        return [choice for factor in factors if (choice := cases_of(factor, "!=", self.state))]

    def crossing(self, row: HalfSpace, leap: Leap, where: Sequence[Choice]) -> Needs | None:
        """What keeps the jump from leaving the half-space, from the states that `where` describes."""
        rises = [_rise(row, move) for move in (leap.move, *leap.further)]
        height = sp.Add(row.constant, *(x * weight for x, weight in row.weights))
        outside = [(height + rises[0], "<=" if row.strict else "<"), *((rise, "<") for rise in rises[1:])]
        lowering = (pair for pair, rise in zip(outside, rises, strict=True) if not (rise.is_Rational and rise >= 0))
        escapes = (cases_of(*pair, self.state) for pair in lowering)
        return joined(None if escape is None else self.never([escape, *where]) for escape in escapes)

    def _establish(self) -> None:
        proved = {row: needs for row in self._candidates() if (needs := self._at_start(row)) is not None}
        while True:
            self._rows = [*self.walls.values(), *(row._replace(needs=needs) for row, needs in proved.items())]
            again = {row: joined([needs, *self._inductive(row)]) for row, needs in proved.items()}
            if again == proved:
                return
            proved = {row: needs for row, needs in again.items() if needs is not None}

    def _candidates(self) -> list[HalfSpace]:
        margins = [
            side * f for leap in self.leaps for f in linear_factors(leap.rate, self.model.state) for side in (1, -1)
        ]
        for x in self.model.state:
            moves = [move.get(x, sp.S.Zero) for leap in self.leaps for move in (leap.move, *leap.further)]
            sides = (side for side in (1, -1) if any(moves) and all((side * n).is_nonnegative for n in moves))
            margins += [x, *(side * (x - self._start[x]) for side in sides)]
        rows = [HalfSpace.of(margin, self.state) for margin in margins]
        for leap in self.leaps:
            for row in (row for guard in leap.guards for case in self.cases(guard) or () for row in case):
                if (rise := _rise(row, leap.move)).is_negative:
                    rows.append(row._replace(constant=row.constant - rise))
        return list(dict.fromkeys(row.reduced() for row in rows if row and row.weights and row.is_rational))

    def _at_start(self, row: HalfSpace) -> Needs | None:
        height = sp.Add(row.constant, *(self._start[x] * weight for x, weight in row.weights))
        need = relation(height, ">" if row.strict else ">=")
        is_ruled_out = need.is_Relational and self._given.imply(relation(height, "<=" if row.strict else "<"))
        return None if is_ruled_out else self._best([frozenset([need])])

    def _inductive(self, row: HalfSpace) -> Iterator[Needs | None]:
        for leap in self.leaps:
            if any(not row.unknowns.isdisjoint(move) for move in (leap.move, *leap.further)):
                guards = (choice for guard in leap.guards if (choice := self.cases(guard)))
                walls = (wall._replace(constant=wall.constant + _rise(wall, leap.move)) for wall in self.walls.values())
                inside = [wall for wall in walls if not leap.further and not wall.constant.has(*self.state)]
                yield (needs := self.crossing(row, leap, [[inside], *guards, *self.possible(leap)]))
                if needs is None:
                    return

    @cached_property
    def _conserved(self) -> list[HalfSpace]:
        moves = (
            [move.get(x, 0) for x in self.model.state] for leap in self.leaps for move in (leap.move, *leap.further)
        )
        jumps = [Jump("", tuple(move), sp.S.One, (), 1) for move in [*moves, [0] * len(self.state)]]
        spanned = move_directions(jumps)
        rows = (spanned if spanned.rows else sp.zeros(1, len(self.state))).nullspace()
        changes = (row.dot([x - first for x, first in self._start.items()]) for row in rows)
        return [row for change in changes for case in cases_of(change, "==", self.state) or () for row in case]

    def never(self, choices: Sequence[Choice], on_sites: bool = True) -> Needs | None:
        """What proves that no reachable state meets all the choices. Unless `on_sites`, no point between them does."""
        if not all(choices):
            return frozenset()
        rows, open_ = [row for one in choices if len(one) == 1 for row in one[0]], [c for c in choices if len(c) > 1]
        direct = self._refuted(rows, on_sites) if rows else None
        if direct == frozenset() or not open_:
            return direct
        first, *rest = open_[:_MOST_CHOICES]
        return self._best([direct, joined(self.never([[rows + case], *rest], on_sites) for case in first)])

    def _refuted(self, rows: list[HalfSpace], on_sites: bool) -> Needs | None:
        def proofs(known: Iterable[HalfSpace]) -> Iterator[Needs]:
            for row in eliminated([*rows, *known], self._on_sites if on_sites else lambda row: [row], self._side):
                yield row.needs | {contradiction(row)}

        # Most proofs need only what is known of their own variables.
        own = frozenset().union(*(row.unknowns for row in rows))
        near = [row for row in self._rows if row.unknowns <= own]
        if (best := self._best(proofs(near))) is not None and self._doubts(best) == 0:
            return best
        linked, others = list[HalfSpace](), [*self._rows, *self._conserved]
        while more := [row for row in others if row.unknowns & own and row not in linked]:
            linked, own = linked + more, own.union(*(row.unknowns for row in more))
        return best if len(linked) == len(near) else self._best([best, self._best(proofs(linked))])

    def _best(self, proofs: Iterable[Needs | None]) -> Needs | None:
        """Of those whose needs can be met, the one that asks least."""
        found = []
        for needs in (needs - {sp.true} for needs in proofs if needs is not None and sp.false not in needs):
            if not needs:
                return needs
            if all(relation_at(need, self._suggested) == sp.true or self._given.imply(need) for need in needs):
                found.append(needs)
        return min(found, key=self._cost, default=None)

    def _doubts(self, needs: Needs) -> int:
        return sum(not self._given.imply(need) for need in needs)

    def _cost(self, needs: Needs) -> tuple[Any, ...]:
        """Among equals, what holds by a wider margin at the model's own values is the weaker."""
        margins = (need.gts - need.lts for need in needs if need.rel_op not in ("==", "!="))
        room = sp.Add(*(value for margin in margins if (value := margin.xreplace(self._suggested)).is_Rational))
        return self._doubts(needs), len(needs), -room, sorted(map(str, needs))

    def _side(self, weight: sp.Expr) -> Sign:
        if weight.is_number and (sign := sign_of(weight)):
            return Sign(sign)
        own = weight.xreplace(self._suggested)
        sign = self._given.region.sign(weight) or (sign_of(own) if own.is_number else 1) or 1
        return Sign(sign, False, frozenset([relation(sign * weight, ">=")]))

    def _on_sites(self, row: HalfSpace) -> Iterator[HalfSpace]:
        """The row moved in to the last site that it holds. With symbols, that asks for them to be whole."""
        if not row.is_rational:
            yield row
            return
        start = sp.Add(*(self._start[x] * weight for x, weight in row.weights))
        forms = [row]
        for stride in dict.fromkeys([1, self._stride(row)]):
            offset = sp.expand(row.constant + start * int(stride > 1))
            with suppress(NoAnswerError):
                if (slack := Mod(offset.xreplace(self._suggested), stride)).is_number and slack.is_real:
                    need = whole(offset - slack, stride) if offset.free_symbols else sp.true
                    is_free = need == sp.true or Assumptions(wholes=frozenset(self.model.start_symbols)).imply(need)
                    if (slack or row.strict) and (is_free or (offset.as_coeff_Add()[0] - slack).is_Integer):
                        own = HalfSpace(row.weights, row.constant - (slack or stride), False, row.needs)
                        forms = [own] if is_free else [*forms, own._replace(needs=row.needs | {need})]
        yield from forms

    def _stride(self, row: HalfSpace) -> int:
        if row.weights not in self._strides:
            rises = [_rise(row, move) for leap in self.leaps for move in (leap.move, *leap.further)]
            self._strides[row.weights] = math.gcd(*(int(rise) if rise.is_Integer else 1 for rise in rises)) or 1
        return self._strides[row.weights]

    def never_negative(self, function: sp.Expr) -> Needs | None:
        """What proves that a polynomial in the state is never below zero."""
        if (below := cases_of(function, "<", self.state)) is not None:
            return self.never([below])
        scale, rest = sp.factor(function).as_independent(*self.state, as_Add=False)
        powers = (part.as_base_exp() for part in sp.Mul.make_args(rest))
        odd = [base for base, power in powers if not power.is_even]
        rows = [row._replace(strict=True) for base in odd if (row := HalfSpace.of(base, self.state))]
        if len(rows) == len(odd) <= _MOST_FACTORS and rest.is_polynomial(*self.state):
            side = self._side(scale)
            patterns = (signs for signs in product((1, -1), repeat=len(rows)) if math.prod(signs) != side.sign)
            signed = (
                [row.times(sp.Integer(sign)) for row, sign in zip(rows, signs, strict=True)] for signs in patterns
            )
            return self._best([joined([side.needs, *(self.never([[case]]) for case in signed)])])
        terms = sp.Add.make_args(sp.expand(function))
        return joined(map(self.never_negative, terms)) if len(terms) > 1 else None

    def excludes(self, condition: Any) -> bool:
        """Whether the condition fails at all reachable states, and between them too."""
        parts = sp.Or.make_args(sp.to_dnf(sp.to_nnf(condition, simplify=False)))
        choices = ([self.cases(c) for c in sp.And.make_args(part) if c.is_Relational] for part in parts)
        return all(self.never([one for one in own if one], on_sites=False) == frozenset() for own in choices)

    def is_bounded(self, direction: Sequence[int]) -> bool:
        """Whether `direction . state` stays below some level."""
        far = sp.Dummy("far", real=True)
        beyond = HalfSpace.of(sp.Matrix(direction).dot(self.model.state) - far, self.state)
        assert beyond is not None
        rows = [beyond, *(row for row in (*self._rows, *self._conserved) if row.is_rational)]
        return any(row.constant.has(far) for row in eliminated(rows, lambda row: [row], self._side))


def _rise(row: HalfSpace, move: Values) -> sp.Expr:
    return sp.Add(*(weight * move[x] for x, weight in row.weights if x in move))
