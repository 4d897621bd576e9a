"""The law as t goes to infinity: exactly on a finite set of states, and on growing windows otherwise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from scipy.sparse import csgraph

from hopdrift._derive.algebra import Ball, precision, to_text
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model, change

from ..chain import Chain, Integers, Space, ball_function, field_values
from .elimination import Edge, bandwidth, exit_chances, stationary_law

_FIRST_WINDOW = 1_000
_MOST_STATES = {1: 16_000, 2: 64_000}  # by dimension; more dimensions get the first
_MOST_BALL_WORK, _MOST_FLOAT_WORK = 3e7, 2e10
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class LateLaw:
    """Probabilities on the `places` of a space. `doubt` is the mass at the window's edge or lost through it."""

    space: Space
    places: list[int]
    probabilities: list[Ball]
    doubt: float
    proved: bool

    def mean(self, field: Field) -> Ball:
        values = field_values(field, self.space, self.places)
        return sum((p * value for p, value in zip(self.probabilities, values, strict=True)), arb(0))


def _directions(expression: Any, variables: Sequence[sp.Symbol]) -> list[list[sp.Expr]]:
    """Rows that span the linear coordinates on which an expression or a condition depends."""
    if not isinstance(expression, sp.Expr):
        return [
            row for relation in expression.atoms(sp.Rel) for row in _directions(relation.lhs - relation.rhs, variables)
        ]
    if not expression.is_polynomial(*variables):
        return [row for part in expression.args for row in _directions(part, variables)]
    gradient = [sp.Poly(expression.diff(name), *variables).as_dict() for name in variables]
    rows = [[part.get(monomial, sp.S.Zero) for part in gradient] for monomial in set().union(*gradient)]
    units = [[sp.Integer(a == b) for b in variables] for a in variables if expression.has(a)]
    return rows if all(entry.is_Rational for row in rows for entry in row) else units


def projection_for(chain: Chain, fields: Sequence[Field], absorbing: Any) -> tuple[Integers, list[sp.Expr]]:
    """The coordinates that the chain's rates and the fields depend on, and the fields' expressions that add to them.

    The rest, such as the position of a group of particles, may wander for ever without harm.
    """
    variables, model = chain.variables, chain.model
    rows = [
        list(map(sp.Integer, wall.normal)) for wall in model.walls if any(wall.height(j.step) < 0 for j in chain.jumps)
    ]
    rows += [row for jump in chain.jumps for part in (jump.rate, *jump.guards) for row in _directions(part, variables)]
    own_rank, outside = sp.Matrix(rows).rank(), []
    extra = _directions(absorbing, variables)
    for field in fields:
        parts = [field.factor, *(sp.expand(change(field.moved, variables, jump.step)) for jump in chain.jumps)]
        needs = [row for part in parts for row in _directions(part, variables)]
        outside += [field.moved if field.power else field.factor] if sp.Matrix(rows + needs).rank() > own_rank else []
        extra += needs
    spanning = sp.Matrix(rows + extra).rref()[0].rowspace() if rows + extra else []
    basis = [row * math.lcm(*(entry.q for entry in row)) for row in spanning]
    return np.array([list(row) for row in basis], np.int64).reshape(len(basis), len(variables)), outside


def _period(size: int, edges: Sequence[Edge], graph: Any) -> int:
    depth = csgraph.shortest_path(graph, unweighted=True, indices=0).astype(int)
    return math.gcd(*(int(depth[source] + 1 - depth[target]) for source, target, _ in edges)) if size > 1 else 1


def _late_law(space: Space, complete: bool) -> LateLaw:
    """Mass ends in the window's closed classes. A move out of the window is blocked there, and lost before."""
    chain, explored = space.chain, sorted(space.moves)
    graph = space.rate_matrix()[explored][:, explored]
    labels = dict(zip(explored, csgraph.connected_components(graph, connection="strong")[1].tolist(), strict=True))
    inner = [(s, t, rate) for s in explored for _, t, rate in space.moves[s] if t in labels]
    work = len(explored) * (bandwidth(inner) + 3) ** 2
    if work > _MOST_FLOAT_WORK:
        raise NoAnswerError("the stationary law needs too many states. Ask for a late, finite time instead")
    proved = complete and work <= _MOST_BALL_WORK
    rates = [ball_function(jump.rate, chain.variables) for jump in chain.jumps]
    moves = [(s, t, rates[j](space.states[s]) if proved else rate) for s in explored for j, t, rate in space.moves[s]]
    one = arb(1) if proved else 1.0
    closed = set(labels.values()) - {labels[s] for s, t, _ in inner if labels[s] != labels[t]}
    edge = {s for s, t, _ in moves if t not in labels}
    classes = _grouped(labels, closed)
    *chances, escaped = _class_chances(classes, explored, moves, one)
    places, probabilities, doubt = list[int](), list[Ball](), float(escaped)
    for members, chance in zip(classes, chances, strict=True):
        index = {place: i for i, place in enumerate(members)}
        own = moves if len(members) > 1 else []
        edges = [(index[s], index[t], rate) for s, t, rate in own if s in index and t in index]
        if chain.discrete and edges and not _can_rest(space, members):
            sub = space.rate_matrix()[members][:, members]
            if (period := _period(len(members), edges, sub)) > 1:
                raise NoAnswerError(f"the law has no limit: on the discrete clock it cycles with period {period}")
        law = stationary_law(len(members), edges, one) * chance
        places, probabilities = places + members, probabilities + list(map(arb, law))
        doubt += sum(float(p) for place, p in zip(members, law, strict=True) if place in edge)
    return LateLaw(space, places, probabilities, doubt, proved)


def _grouped(labels: dict[int, int], closed: set[int]) -> list[list[int]]:
    groups: dict[int, list[int]] = {label: [] for label in closed}
    for place, label in labels.items():
        if label in groups:
            groups[label].append(place)
    return list(groups.values())


def _can_rest(space: Space, members: list[int]) -> bool:
    return bool(space.chain.rows(np.array([space.states[place] for place in members], np.int64))[1].any())


def _class_chances(classes: list[list[int]], explored: list[int], moves: list[Edge], one: Any) -> list[Any]:
    """The chance to end in each class, and last the chance to leave the window first."""
    home = {place: number for number, members in enumerate(classes) for place in members}
    if 0 in home:
        return [one * (number == home[0]) for number in range(len(classes) + 1)]
    index = {place: i for i, place in enumerate(place for place in explored if place not in home)}
    exits = np.zeros((len(index), len(classes) + 1), float if isinstance(one, float) else object)
    for source, target, rate in moves:
        if source in index and target not in index:
            exits[index[source], home.get(target, len(classes))] += rate
    return list(
        exit_chances(len(index), [(index[s], index[t], r) for s, t, r in moves if s in index and t in index], exits)
    )


@lru_cache(maxsize=16)
def _law_on_window(
    model: Model, absorbing: Any, rows: tuple[tuple[int, ...], ...], size: int, bits: int
) -> tuple[LateLaw, bool]:
    """Quantities of one request mostly share their law, which is slow to find."""
    space = Space(Chain(model, absorbing), np.array(rows, np.int64).reshape(len(rows), len(model.state)))
    complete = space.spread(size)
    with precision(bits):
        return _late_law(space, complete), complete


def late_laws(chain: Chain, absorbing: Any, projection: Integers, bits: int) -> Iterator[tuple[LateLaw, bool]]:
    """The law on ever larger windows, each with whether the window holds every state."""
    size = _FIRST_WINDOW
    dimension = int(np.linalg.matrix_rank(chain.steps @ projection.T)) if chain.steps.size and projection.size else 0
    while size <= _MOST_STATES.get(dimension, _MOST_STATES[1]):
        yield _law_on_window(chain.model, absorbing, tuple(map(tuple, projection.tolist())), size, bits)
        size *= 2


def settle(
    model: Model, fields: Sequence[Field], absorbing: Any, bits: int, measure: Callable[[LateLaw], Sequence[Ball]]
) -> tuple[LateLaw, list[Ball]]:
    """The late law that serves some fields, and what `measure` gives on it. On a window, radii are estimates."""
    chain = Chain(model, absorbing)
    projection, outside = projection_for(chain, fields, absorbing)
    if outside and absorbing == sp.false and not Space(chain).spread(_FIRST_WINDOW):
        bare = Space(chain, projection_for(chain, (), sp.false)[0])
        if _wanders(bare, projection):
            raise NoAnswerError(f"{to_text(outside[0])} has no stationary law: nothing holds it back")
    before: Sequence[Ball] | None = None
    with precision(bits):
        for law, complete in late_laws(chain, absorbing, projection, bits):
            values = measure(law) if law.doubt < _NEGLIGIBLE else None
            if values is not None and (complete or before is not None):
                rounding = 0 if law.proved else 1e-15 * math.sqrt(len(law.places)) + law.doubt
                spreads = [
                    abs(now - then) + abs(now) * rounding
                    for now, then in zip(values, values if complete else before or (), strict=True)
                ]
                if law.proved or all(s <= abs(v.mid()) * 1e-10 + 1e-25 for v, s in zip(values, spreads, strict=True)):
                    return law, list(values) if law.proved else [
                        v + arb(0, s.abs_upper()) for v, s in zip(values, spreads, strict=True)
                    ]
            before = values
    if law.doubt < _NEGLIGIBLE:
        raise NoAnswerError("its stationary mean does not settle as the window widens, and may be infinite")
    raise NoAnswerError(
        f"no stationary law was found: on {len(law.space.moves):,} states, {law.doubt:.1g} of the mass still "
        "reaches the edge. The process drifts or spreads for ever, or settles too far out. Ask for a finite time"
    )


def _wanders(bare: Space, projection: Integers) -> bool:
    """Whether a round trip in the coordinates that the rates depend on can change the others, for ever."""
    bare.spread(_FIRST_WINDOW)
    graph = bare.rate_matrix()
    labels = csgraph.connected_components(graph, connection="strong")[1]
    if any(labels[s] != labels[t] for s, moves in bare.moves.items() for _, t, _ in moves if t in bare.moves):
        return False
    states = np.array(bare.states, np.int64)
    gaps = (states[s] + bare.chain.steps[j] - states[t] for s, moves in bare.moves.items() for j, t, _ in moves)
    return any((projection @ gap).any() for gap in gaps)
