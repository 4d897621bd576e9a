"""A model in the fewest coordinates that decide what is asked, and that are a process of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import Definition, Indicator, SumOver, relation, relation_at, substitute
from ..errors import OtherKindError
from ..model import Coordinates, Field, Jump, Model, Setting, Values, change, dot, move_directions, sizes


class LumpedJump(NamedTuple):
    jump: Jump  # with the known values in. Its `span` makes the move a family
    rate: sp.Expr
    allowed: Any  # its guards hold, and its target is inside the walls
    step: tuple[sp.Expr, ...]

    @property
    def is_step(self) -> bool:
        return all(one.is_Integer for one in self.step) and not self.jump.span

    def summed(self, term: sp.Expr) -> sp.Expr:
        """Over the members of a family."""
        return term if (span := self.jump.span) is None else SumOver.over(term, span.index, span.low, span.high)

    def flow(self, gain: sp.Expr = sp.S.One) -> sp.Expr:
        return self.summed(Indicator(self.allowed) * self.rate * gain)


@lru_cache(maxsize=1024)  # SymPy is slow to rebuild a min or a comparison
def _at(node: Any, point: tuple[Definition, ...]) -> Any:
    return substitute(node, dict(point))


def _guarded(model: Model, jump: Jump, known: Values) -> Jump:
    """With the walls that it may run into among its guards."""
    walls = (wall for wall in model.walls if jump.may_lower(wall))
    inside = (relation(w.height(jump.target(model.state)) - w.level, ">" if w.strict else ">=") for w in walls)
    return replace(jump, guards=(*jump.guards, *inside)).at(known)


def positive_constants(setting: Setting) -> list[Any]:
    """That nu and lambda are above 0 in a rate nu + lambda n, if they are at the model's values. Proofs presume it."""
    model, found = setting.model, []
    for rate in (jump.rate.xreplace(setting.known) for jump in model.entries if not (jump.span or jump.is_timed)):
        sums = (f for f in sp.Mul.make_args(sp.factor_terms(rate)) if f.is_Add and f.has(*model.state))
        for terms in (one.as_coefficients_dict(*model.state) for one in sums):
            loose = (c for c in terms.values() if c.free_symbols - sizes(model) and not setting.region.sign(c))
            found += [c for one in loose if relation_at(c := relation(one, ">"), model.own_values) == sp.true]
    return list(dict.fromkeys(found))


def field_expression(setting: Setting, field: Field) -> sp.Expr:
    """The function of the model's state that has the field's mean."""
    if field.is_condition or not field.power:
        return Indicator(field.factor) if field.is_condition else field.factor
    jumps = (_guarded(setting.model, jump, setting.known) for jump in setting.model.entries)
    gains = ((jump, sp.expand(change(field.moved, setting.model.state, jump.moves))) for jump in jumps)
    flows = (LumpedJump(j, j.rate, sp.And(*j.guards), ()).flow(gain**field.power) for j, gain in gains if gain != 0)
    return field.factor * sp.Add(*flows)


@dataclass(frozen=True)
class LumpedProcess:
    """Each coordinate goes by the name of its first variable: the variables that are left out are put at 0."""

    setting: Setting
    coordinates: Coordinates
    ties: tuple[tuple[sp.Symbol, sp.Expr], ...]  # the variables that conservation laws give

    @cached_property
    def state(self) -> tuple[sp.Symbol, ...]:
        names = self.coordinates.variables
        return tuple(next(x for x, weight in zip(names, row, strict=True) if weight) for row in self.coordinates.forms)

    @cached_property
    def meanings(self) -> list[sp.Expr]:
        """Of the coordinates, in the model's variables."""
        return [dot(row, self.coordinates.variables) for row in self.coordinates.forms]

    @property
    def is_discrete(self) -> bool:
        return self.setting.model.clock == "discrete"

    def local(self, node: Any) -> Any:
        """A function of the coordinates, in their names."""
        others = dict.fromkeys(set(self.coordinates.variables) - set(self.state), sp.S.Zero)
        return substitute(substitute(node, dict(self.ties)), others)

    def reads(self, node: Any) -> bool:
        return self.coordinates.reading([substitute(node, dict(self.ties))]) == self.coordinates

    def at(self, node: Any, point: Sequence[sp.Expr]) -> Any:
        return _at(node, tuple(zip(self.state, point, strict=True)))

    def after(self, node: Any, step: Sequence[sp.Expr], side: int = 1) -> Any:
        return self.at(node, [x + side * move for x, move in zip(self.state, step, strict=True)])

    @cached_property
    def start(self) -> list[sp.Expr]:
        first = sp.Tuple(*self.setting.model.start_symbols).xreplace(self.setting.known)
        return [dot(row, first) for row in self.coordinates.forms]

    @cached_property
    def moves(self) -> list[LumpedJump]:
        model, found = self.setting.model, []
        for jump in (_guarded(model, jump, self.setting.known) for jump in model.entries):
            step = tuple(sp.expand(self.local(dot(row, jump.moves))) for row in self.coordinates.forms)
            if any(step) and jump.rate != 0:
                found.append(LumpedJump(jump, self.local(jump.rate), self.local(sp.And(*jump.guards)), step))
        return found

    @cached_property
    def inside(self) -> Any:
        """The walls, as far as they concern the coordinates."""
        model = self.setting.model
        walls = (relation(w.height(model.state) - w.level, ">" if w.strict else ">=") for w in model.walls)
        return sp.And(*(self.local(own) for wall in walls if self.reads(own := substitute(wall, self.setting.known))))

    @cached_property
    def invariants(self) -> list[tuple[Any, frozenset[Any]]]:
        """Half-spaces that the coordinates never leave, each with what that needs."""
        own = ((self.local(c), needs) for c, needs in self.setting.structure.reach.invariants if self.reads(c))
        return [(condition, needs) for condition, needs in own if condition.has(*self.state)]


@lru_cache(maxsize=256)
def lumped(setting: Setting, asked: tuple[Any, ...], tied: bool = True) -> LumpedProcess:
    """If `tied`, without the variables that whole conservation laws give. The ones that are asked about stay."""
    model, known = setting.model, setting.known
    jumps = [own for jump in model.entries if (own := _guarded(model, jump, known)).rate != 0]
    ties: Values = {}
    if tied and jumps:
        read = [i for i, x in enumerate(model.state) if sp.Tuple(*asked).has(x)]
        ties = setting.structure.conserved(move_directions(jumps).tolist(), read)
        if not all(weight.is_Integer for one in ties.values() for weight in one.as_coefficients_dict().values()):
            ties = {}
    parts = [substitute(part, ties) for part in asked]
    coordinates = Coordinates(model.state).reading(parts).closed([jump.at(ties) for jump in jumps], ())
    if not coordinates or not all(weight.is_Integer for row in coordinates.forms for weight in row):
        raise OtherKindError("it has no law in whole coordinates")
    return LumpedProcess(setting, coordinates, tuple(ties.items()))
