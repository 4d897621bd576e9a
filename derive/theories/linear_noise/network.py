"""The rate equations of a model, without its conserved quantities, and the linear noise about them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import TIME, Indicator, Label, collected, is_zero, symbol, to_text
from ...equations import bulk_rates
from ...errors import NoAnswerError, OtherKindError
from ...model import Jump, Model, Setting, Values, guards_as_walls, linear_form, rate_walls, stand_ins, summed
from ...telling import Labels

_ROUGH = (Indicator, sp.Mod, sp.floor, sp.Min, sp.Max, sp.Abs, sp.factorial)


class Reaction(NamedTuple):
    steps: tuple[tuple[int, ...], ...]  # of the independent variables; for a family, those that its steps are sums of
    rate: sp.Expr  # the leading order in the size, or as it stands


class Network:
    def __init__(self, setting: Setting) -> None:
        model, known = guards_as_walls(setting.model), setting.known
        self.setting, self.model = setting, model
        self._rates = rates = _smooth_rates(model, known)
        steps = {jump: [one.step for one in (stand_ins(model, jump) if jump.span else [jump])] for jump in rates}
        if any(min(step) < 0 for jump in rates if jump.span for step in steps[jump]):
            raise OtherKindError("linear noise takes a family of jumps only where it lowers no variable")

        self.others = setting.structure.conserved([step for own in steps.values() for step in own])
        self._pivots = pivots = [i for i, name in enumerate(model.state) if name not in self.others]
        self.x = tuple(model.state[i] for i in pivots)  # the independent variables
        self.pairs = list(combinations_with_replacement(range(len(pivots)), 2))
        start = {name: first.xreplace(known) for name, first in zip(model.state, model.start_symbols, strict=True)}
        self.start, self._moments = tuple(start[name] for name in self.x), cache(self._moments_of)
        self.reactions = tuple(
            Reaction(tuple(tuple(step[i] for i in pivots) for step in steps[jump]), self._moments(jump, ())[0])
            for jump in rates
        )
        margins = [wall.height(model.state) - wall.level for wall in (*model.walls, *rate_walls(model, known))]
        margins += [margin_of(guard, jump, model) for jump in rates for guard in jump.guards]
        # Linear, and not negative in the range in which these rates hold.
        self.margins = tuple(dict.fromkeys(own for m in margins if (own := sp.expand(self.local(m))).has(*self.x)))
        self.doubts: list[Any] = []  # conditions on symbols, under which the start lies in that range
        for jump, guard in [(own, guard) for own in rates for guard in own.guards]:
            margin = sp.expand(self.local(margin_of(guard, jump, model)))
            # A guard on what never changes must hold outright. Any other may just fail, as on a wall.
            need = sp.Ge(margin.xreplace(start), 0) if margin.has(*self.x) else self.local(guard)
            if need == sp.false:
                raise NoAnswerError(f"linear noise takes every jump to be possible, and {jump} needs {to_text(guard)}")
            if need != sp.true and setting.region.sign(need.gts - need.lts - int(need.rel_op in "<>")) not in (0, 1):
                self.doubts.append(need)

    def local(self, expression: Any) -> Any:
        return expression.xreplace(self.setting.known).xreplace(self.others)

    def _moments_of(self, jump: Jump, index: tuple[int, ...]) -> tuple[sp.Expr, ...]:
        """Rate times entries of the step: the leading order and the next."""
        product = sp.Mul(*(jump.moves[self._pivots[i]] for i in index))
        total = summed(self.model, replace(jump, rate=self._rates[jump]), product, {})
        return tuple(map(self.local, by_order(self.model, jump, total)))

    def jump_moment(self, *index: int, rest: bool = False) -> sp.Expr:
        """The sum of rate times the product of these entries of the step."""
        return sp.Add(*(self._moments(jump, index)[rest] for jump in self._rates))

    @cached_property
    def drift(self) -> sp.Matrix:
        return sp.Matrix([self.jump_moment(i) for i in range(len(self.x))])

    @cached_property
    def jacobian(self) -> sp.Matrix:
        return self.drift.jacobian(self.x)

    @cached_property
    def noise(self) -> sp.Matrix:
        return sp.Matrix(len(self.x), len(self.x), self.jump_moment)

    @cached_property
    def covariance(self) -> sp.Matrix:
        """Its entries as symbols."""

        def entry(*pair: int) -> Label:
            names = [self.x[i] for i in sorted(pair)]
            return Label(f"<C {names[0]} {names[1]}>", f"C_{{{','.join(map(Labels(self.model).tex, names))}}}")

        return sp.Matrix(len(self.x), len(self.x), entry)

    @cached_property
    def equations(self) -> dict[sp.Symbol, sp.Expr]:
        """The rate of change of each mean and covariance."""
        spread = self.jacobian * self.covariance
        change = spread + spread.T + self.noise
        return dict(zip(self.x, self.drift, strict=True)) | {self.covariance[p]: change[p] for p in self.pairs}

    @cached_property
    def counters(self) -> tuple[sp.Symbol, ...]:
        """The variables that only keep count. They may grow for ever while all the others settle."""
        read = sp.Tuple(*self.drift, *self.noise, *self.margins).free_symbols
        found = tuple(x for x in self.x if x in self.setting.structure.counters and x not in read)
        return found if len(found) < len(self.x) else ()

    def has_negative_rate(self, place: Mapping[sp.Symbol, sp.Expr]) -> bool:
        rates = (collected(reaction.rate.xreplace(place), self.setting.region) for reaction in self.reactions)
        return any(self.setting.region.strict_sign(rate) == -1 for rate in rates)

    @cached_property
    def keeps_inside(self) -> bool:
        """Whether the rate equations cannot leave the range: on each face, whatever crosses it has no rate."""
        for margin in self.margins:
            weights = [margin.diff(name) for name in self.x]
            name, weight = next(pair for pair in zip(self.x, weights, strict=True) if pair[1])
            face = {name: sp.expand(name - margin / weight)}
            for step, rate in ((step, r.rate) for r in self.reactions for step in r.steps):
                if sum(map(sp.Mul, weights, step)) < 0 and not is_zero(sp.numer(sp.together(rate)).xreplace(face)):
                    return False
        return True


def require_smooth(model: Model, rates: Mapping[Jump, sp.Expr]) -> None:
    if model.clock == "discrete":
        raise OtherKindError("linear noise is derived for the continuous clock only")
    for jump, rate in rates.items():
        if rate.has(TIME) or any(part.has(*model.state) for part in rate.atoms(*_ROUGH)):
            raise OtherKindError(f"linear noise needs rates that are smooth and free of t, and that of {jump} is not")


def _smooth_rates(model: Model, known: Values) -> dict[Jump, sp.Expr]:
    require_smooth(model, {})
    bulk = zip(model.entries, bulk_rates(model), strict=True)
    require_smooth(model, rates := {jump: rate for jump, rate in bulk if not is_zero(jump.rate.xreplace(known))})
    if not rates:
        raise OtherKindError("no jump has a rate")
    return rates


def margin_of(guard: Any, jump: Jump, model: Model) -> sp.Expr:
    """Up to the first site at which the guard fails."""
    if (
        not isinstance(guard, sp.Rel)
        or guard.rel_op in ("==", "!=")
        or not linear_form(
            guard.gts - guard.lts, [name for name in guard.free_symbols if name in model.state] or model.state
        )
    ):
        raise OtherKindError(f"the guard {to_text(guard)} of {jump} has no smooth limit")
    return guard.gts - guard.lts + int("=" in guard.rel_op)


def by_order(model: Model, jump: Jump, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The parts of a rate that grow as the size, and that stay finite, where the variables grow as the size."""
    if not model.size:
        return rate, sp.S.Zero
    size, small = symbol(model.size), sp.Dummy("small", positive=True)
    grown = sp.factor(small * rate.xreplace({name: name / small for name in (size, *model.state)}))
    orders = [part.xreplace({small: sp.S.Zero}) for part in (grown, sp.factor(grown.diff(small)))]
    if any(part.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for part in orders):
        raise NoAnswerError(
            f"the rate of {jump} is not {size} times a function of the variables over {size}. Correct it, or leave "
            "out `size` to take the rates as they stand"
        )
    return orders[0], orders[1]
