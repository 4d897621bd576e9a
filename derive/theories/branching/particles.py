"""A model as independent particles, which a finite environment feeds.

The tilted mean over one particle and its offspring obeys a backward equation of its own. Where that settles, each
particle that the environment makes counts as its limit, and the environment's tilted generator gives the scgf.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import Label, Region, collected, substitute, to_text
from ...errors import NoAnswerError, OtherKindError
from ...markov import Formulas, Matrices
from ...markov.currents import FIELD, Metzler, Tilted
from ...markov.graph import communicating_classes, reached
from ...model import (
    Jump,
    Model,
    Phases,
    Setting,
    Tally,
    Values,
    dot,
    finite_part,
    guards_as_walls,
    linear_form,
    live_rates,
)

_NOT_ALONE = "its rates are not those of particles that act alone"


class Settled(NamedTuple):
    """Of the backward equations, as functions of FIELD."""

    values: Values
    margins: dict[sp.Expr, bool]  # all are above 0 where they settle. With each: whether the scgf is infinite below 0


class Particles:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.model = setting, guards_as_walls(setting.model)
        model, known = self.model, setting.known
        if model.clock == "discrete" or not all(jump.is_step for jump in model.jumps):
            raise OtherKindError(_NOT_ALONE)
        rates, axes = live_rates(model, known), dict(zip(model.state, sp.eye(len(model.state)).tolist(), strict=True))
        integrands = {total: substitute(gain, known) for total, gain in model.integrands.items()}
        read = sp.Tuple(*rates.values(), *integrands.values())
        self.types = [x for x in model.state if read.has(x) and not setting.structure.is_confined(axes[x])]
        self.acts: list[tuple[sp.Symbol, Jump, sp.Expr]] = []  # a particle's type, what it does, and how fast
        self.walls = [wall for wall in model.walls if not self._is_floor(wall)]
        self.gains = {total: self._split(gain) for total, gain in integrands.items()}
        self.feeds: list[Jump] = []  # the environment's own jumps
        for jump, rate in rates.items():
            each, rest = self._split(rate)
            self.acts += [(x, jump, part) for x, part in zip(self.types, each, strict=True) if part != 0]
            self.feeds += [replace(jump, rate=rest)] * (rest != 0)
        self._check(read)

    def _is_floor(self, wall: Any) -> bool:
        return wall.height(self.model.state) in self.types and wall.level.is_number and wall.lowest({}) <= 0

    def _split(self, expression: sp.Expr) -> tuple[tuple[sp.Expr, ...], sp.Expr]:
        if (
            not self.types
            or (form := linear_form(expression, self.types)) is None
            or sp.Tuple(*form[0]).has(*self.model.state)
        ):
            raise OtherKindError(_NOT_ALONE)
        return form

    def made(self, jump: Jump) -> dict[sp.Symbol, int]:
        return {x: n for x, n in zip(self.model.state, jump.step, strict=True) if x in self.types}

    def _check(self, read: sp.Tuple) -> None:
        """No particle is blocked, takes another, or changes what the environment reads."""
        state = self.model.state
        limits = sp.Tuple(*(g for jump in self.feeds for g in jump.guards), *(w.height(state) for w in self.walls))
        sensed = (read.free_symbols | limits.free_symbols) - {*self.types}
        for x, jump, _ in self.acts:
            takes = any(n + (y == x) < 0 for y, n in self.made(jump).items())
            if takes or jump.guards or any(n and y in sensed for y, n in zip(state, jump.step, strict=True)):
                raise OtherKindError(_NOT_ALONE)
        if not self.types or limits.has(*self.types) or any(min(self.made(jump).values()) < 0 for jump in self.feeds):
            raise OtherKindError(_NOT_ALONE)

    @cached_property
    def environment(self) -> Phases:
        model = self.model
        tallies = (Tally(one.name, self.gains[one][1]) if one in self.gains else one for one in model.tallies)
        own: Model = model.outlined(jumps=tuple(self.feeds), walls=tuple(self.walls), tallies=tuple(tallies))
        return finite_part(own, self.setting.fixed, may_be_one=True)

    @cached_property
    def offspring(self) -> dict[int, set[int]]:
        """By their places among the types."""
        graph: dict[int, set[int]] = {i: set() for i in range(len(self.types))}
        for x, jump, _ in self.acts:
            graph[self.types.index(x)] |= {i for i, n in enumerate(self.made(jump).values()) if n > 0}
        return graph

    def mean_matrix(self, present: list[int]) -> Metzler:
        entries: dict[tuple[int, int], sp.Expr] = defaultdict(int)
        for x, jump, rate in self.acts:
            for j, n in ((j, n) for j, n in enumerate(self.made(jump).values()) if n):
                entries[self.types.index(x), j] += n * rate
        return Metzler(entries, reached(self.offspring, present))

    def weights(self, observable: sp.Expr) -> Values:
        if (form := linear_form(observable, self.model.state)) is None:
            raise NoAnswerError(f"{to_text(observable)} is not linear in the variables, counts and totals")
        return dict(zip(self.model.state, form[0], strict=True))

    def scgf(self, observable: sp.Expr, region: Region) -> Settled:
        """Its one value is that of FIELD."""
        weights = self.weights(observable)
        outer = [sp.S.Zero if x in self.types else weight for x, weight in weights.items()]
        means = {x: Label(f"<u {x}>", f"u_{{{i}}}") for i, x in enumerate(self.types)}

        def brood(jump: Jump) -> sp.Expr:
            return sp.Mul(*(means[x] ** n for x, n in self.made(jump).items()))

        changes = {
            x: means[x] * FIELD * sum(weights[total] * each[i] for total, (each, _) in self.gains.items())
            for i, x in enumerate(self.types)
        }
        for x, jump, rate in self.acts:
            changes[x] += rate * means[x] * (sp.exp(sp.expand(FIELD * dot(outer, jump.step))) * brood(jump) - 1)
        phases, names = self.environment, self.model.variables
        tilted = Tilted(phases, [outer[names.index(position.name)] for position in phases.positions])
        limits = self._limits(changes, means, weights, self._fed(tilted), region)
        matrix = tilted.matrix_at(FIELD, lambda edge: brood(edge.jump) if edge.jump else sp.S.One)
        root = matrix.formula(region.narrowed(*means.values()))
        return Settled({FIELD: substitute(root, limits.values)}, limits.margins)

    def _fed(self, tilted: Tilted) -> set[int]:
        """The types that keep coming, in some class in which the environment may end."""
        ends = set().union(*tilted.chain.classes)
        jumps = {edge.jump for edge in tilted.chain.edges if edge.source in ends and edge.jump}
        return set(reached(self.offspring, {i for jump in jumps for i, n in enumerate(self.made(jump).values()) if n}))

    def _limits(self, changes: Values, means: Values, weights: Values, fed: set[int], region: Region) -> Settled:
        """Class by class, the offspring first."""
        found = Settled({}, {})
        for own in sorted(communicating_classes(self.offspring), key=lambda own: len(reached(self.offspring, own))):
            unknown = [means[self.types[i]] for i in own]
            rows = [sp.expand(changes[self.types[i]]) for i in own]
            degree, is_steady = (
                max(row.as_poly(*unknown).total_degree() for row in rows),
                not rows[0].has(*found.values),
            )
            rows = [substitute(row, found.values) for row in rows]
            if all(row.xreplace(dict.fromkeys(unknown, sp.S.Zero)) == 0 for row in rows):
                raise NoAnswerError(f"a particle of {self.types[own[0]]} never ends")
            if degree == 1:
                values, margins = _linear(rows, unknown, region)
            elif degree == 2 and len(own) == 1 and is_steady:
                values, margins = _riccati(rows[0], unknown[0], sp.exp(FIELD * weights[self.types[own[0]]]))
            else:
                raise NoAnswerError("its particles multiply in more ways than by one type that splits in two")
            found.values.update(zip(unknown, values, strict=True))
            first = self.model.start_symbols[self.model.state.index(self.types[own[0]])].xreplace(self.setting.known)
            found.margins.update(dict.fromkeys(margins, own[0] in fed or (degree == 2 and bool(first.is_positive))))
        return found


def _linear(rows: list[sp.Expr], unknown: list[sp.Symbol], region: Region) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """No gain is negative, so it settles exactly where the leading minors of its losses are positive."""
    loss, source = -sp.Matrix(rows).jacobian(unknown), sp.Matrix(rows).xreplace(dict.fromkeys(unknown, sp.S.Zero))
    scalars = Formulas(region, [*loss, *source])
    solved = Matrices(scalars).solve(*([list(map(scalars.of, row)) for row in m.tolist()] for m in (loss, source)))
    minors = [collected(loss[:k, :k].det(method="berkowitz"), region) for k in range(1, len(rows) + 1)]
    return [scalars.result(value) for (value,) in solved], minors


def _riccati(row: sp.Expr, unknown: sp.Symbol, first: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """It falls to the lower root from anywhere below the upper one. From above that it blows up in a finite time."""
    a, b, c = (collected(coefficient) for coefficient in row.as_poly(unknown).all_coeffs())
    square = b * b - 4 * a * c
    return [(-b - sp.sqrt(square)) / (2 * a)], [-b, square, sp.sqrt(square) - b - 2 * a * first]
