"""The master equation, case by case, and the proof that it conserves probability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..algebra import Indicator, Label, symbol
from ..errors import NoAnswerError
from ..language import Names
from ..model import Cell, Jump, Layout, Model, Wall, dot, is_feasible
from ..telling import Labels

Point = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Influx:
    """Probability that one jump carries from `source`, at `rate`. A `to` may have many sources to sum over."""

    jump: Jump
    source: Point
    rate: sp.Expr
    summed: tuple[sp.Symbol, ...] = ()
    arrives: tuple[Any, ...] = ()  # what it asks of the target, whichever the source


@dataclass(frozen=True)
class MasterEquation:
    """The change of P(state) is the gains less the losses, wherever `conditions` hold."""

    state: Point
    conditions: tuple[Any, ...]
    gains: tuple[Influx, ...]
    losses: tuple[Influx, ...]
    is_bulk: bool  # every jump can arrive and leave
    cell: tuple[Any, ...]  # the case, as the items of a Cell

    def change(self, probability: Any) -> sp.Expr:
        """The right-hand side, for a function `probability(*state)`."""
        for flow in self.gains:
            if not flow.jump.is_step:
                raise NoAnswerError(f"the gain from {flow.jump} is no single term, since it {flow.jump.why_no_step}")
        flows = [(1, flow) for flow in self.gains] + [(-1, flow) for flow in self.losses]
        return sp.Add(*(sign * flow.rate * probability(*flow.source) for sign, flow in flows))


def master_equations(model: Model) -> tuple[MasterEquation, ...]:
    """One equation for each case."""
    layout = Layout.of(model)
    return tuple(_equation(model, layout, cell) for cell in layout.cells())


def _equation(model: Model, layout: Layout, cell: Cell) -> MasterEquation:
    state, conditions = _describe(model, layout, cell)

    def flow(jump: Jump, source: Point) -> Influx:
        there = dict(zip(model.state, source, strict=True))
        curved = [
            type(guard)(*(side.xreplace(there) for side in guard.args), evaluate=False) for guard in layout.curved[jump]
        ]
        return Influx(jump, source, sp.Mul(jump.rate.xreplace(there), *map(_indicator, curved)))

    def gain(jump: Jump) -> Influx | None:
        source, pending = _sources(model, jump, state)
        there = dict(zip(model.state, source, strict=True))
        summed, found, arrives = tuple(source[place] for place in pending), flow(jump, source), []
        for place in pending:
            lands = sp.Eq(state[place], jump.target(model.state)[place].xreplace(there), evaluate=False)
            if (miss := lands.lhs - lands.rhs).is_number:
                if miss != 0:
                    return None
            elif lands.has(*summed):
                found = replace(found, rate=found.rate * Indicator(lands))
            else:
                arrives.append(lands)
        return replace(found, summed=summed, arrives=tuple(arrives))

    arriving = [jump for jump in model.entries if all(need.holds(cell) for need in layout.to_arrive(jump))]
    leaving = [jump for jump in model.entries if all(need.holds(cell) for need in layout.to_leave(jump))]
    gains = [gained for jump in arriving if (gained := gain(jump))]
    losses = [flow(jump, state) for jump in leaving]
    is_bulk = len(arriving) == len(leaving) == len(model.entries)
    return MasterEquation(state, conditions, tuple(gains), tuple(losses), is_bulk, tuple(cell.items()))


def _indicator(relation: Any) -> sp.Expr:
    margin = relation.lhs - relation.rhs
    return sp.Integer(bool(relation.func(margin, 0))) if margin.is_Rational else Indicator(relation)


def _sources(model: Model, jump: Jump, state: Point) -> tuple[Point, list[int]]:
    """The source of a jump that ends in `state`, and the places where that is the index of a sum."""
    source, pending = [], []
    for place, (name, end, move) in enumerate(zip(model.state, state, jump.moves, strict=True)):
        if not move.has(*model.state):
            source.append(end - move)
        elif not (mirror := move + 2 * name).has(*model.state):
            source.append(mirror - end)
        else:
            source.append(Label(f"{name}'", f"{{{Labels(model).tex(name)}}}'"))
            pending.append(place)
    return tuple(source), pending


def _describe(model: Model, layout: Layout, cell: Cell) -> tuple[Point, tuple[Any, ...]]:
    """The state with what the case fixes filled in, and the conditions that remain."""
    state, conditions = model.state, []
    for direction, (low, high) in sorted(cell.items(), key=lambda item: item[1][0] != item[1][1]):
        height = sp.expand(dot(direction, state))
        unknown = next((name for name in reversed(model.state) if abs(height.coeff(name)) == 1), None)
        if low == high and unknown is not None:
            value = sp.expand(unknown - (height - layout.height(direction, low)) / height.coeff(unknown))
            state = tuple(entry.xreplace({unknown: value}) for entry in state)
            continue
        bounds = [(sp.Eq, low)] if low == high else [(sp.Ge, low), (sp.Le, high)]
        conditions += [(relation, direction, bound) for relation, bound in bounds if math.isfinite(bound)]
    relations = []
    for relation, direction, bound in conditions:
        constant, height = sp.expand(dot(direction, state)).as_independent(*model.state, as_Add=True)
        if height != 0:
            relations.append(relation(height, layout.height(direction, bound) - constant, evaluate=False))
    return state, tuple(relations)


def unbalanced(model: Model, equations: Sequence[MasterEquation]) -> list[Jump]:
    """The jumps for which some loss has no matching gain, or some gain no matching loss.

    If there is none, the terms cancel in pairs when all equations are summed: probability is conserved.
    A `to` is not compared case by case: its gain is defined as the sum of its losses that end in the state.
    """
    cells = [dict(equation.cell) for equation in equations]
    walls = Layout.of(model).walls
    faulty = []
    for jump in (jump for jump in model.entries if jump.is_step):
        leaves = [any(flow.jump == jump for flow in equation.losses) for equation in equations]
        arrives = [any(flow.jump == jump for flow in equation.gains) for equation in equations]
        for sign, here, there in ((1, leaves, arrives), (-1, arrives, leaves)):
            # The other end of each term must not fall outside the lattice, or in a case that lacks its partner.
            lacking = [cell for cell, present in zip(cells, there, strict=True) if not present]
            for wall in walls:
                low, high = wall.span
                lacking.append({wall.direction: (-math.inf, low - 1) if high == math.inf else (high + 1, math.inf)})
            ends = (_moved(cell, jump.step, sign) for cell, present in zip(cells, here, strict=True) if present)
            if jump not in faulty and any(_overlap(end, other) for end in ends for other in lacking):
                faulty.append(jump)
    return faulty


def _moved(cell: Cell, step: Sequence[int], sign: int) -> Cell:
    return {d: (low + sign * dot(d, step), high + sign * dot(d, step)) for d, (low, high) in cell.items()}


def _overlap(cell: Cell, other: Cell) -> bool:
    both = dict(cell)
    for direction, (low, high) in other.items():
        both[direction] = (max(low, cell[direction][0]), min(high, cell[direction][1]))
        if both[direction][0] > both[direction][1]:
            return False
    return is_feasible(both)


def gap_model(model: Model, wall: Wall) -> Model:
    """The process of the height above one wall, for constant rates. Every other wall is left out."""
    taken = model.names
    name = next(name for name in ("n", "g", "m", *(f"g_{i}" for i in range(len(taken) + 1))) if name not in taken)
    jumps = [replace(jump, moves=(wall.height(jump.step),)) for jump in model.jumps if wall.height(jump.step)]
    written = (sp.Gt if wall.strict else sp.Ge)(symbol(name), wall.level, evaluate=False)
    return model.altered(
        variables=(name,),
        start=Names([(name, wall.height(model.start_state))]),
        jumps=tuple(jumps),
        walls=(replace(wall, normal=(1,), written=written),),
    )
