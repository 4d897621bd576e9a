"""A model whose rates hold t, as a steady one in which a name stands for each function of t."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import TIME, Indicator, sign_of, symbol, to_text
from ...errors import NoAnswerError
from ...language import Names
from ...model import Jump, Model, Values

_MOST_BOUNDED = 6


class Drive(NamedTuple):
    """A factor of a jump's rate that holds no variable, and the guards on t under which it acts."""

    jump: Jump
    factor: sp.Expr
    guards: tuple[Any, ...]


class Epoch(NamedTuple):
    """The time between two switches, with what each drive is there."""

    start: sp.Expr
    end: sp.Expr
    drives: Values


class Schedule:
    def __init__(self, model: Model, known: Values) -> None:
        self._model, self._known = model, known
        self.drives: dict[sp.Symbol, Drive] = {}
        jumps = [own for jump in model.entries for own in (self._split(jump) if jump.is_timed else [jump])]
        values = Names([*model.parameters.items(), *((name.name, sp.S.One) for name in self.drives)])
        self.steady = model.outlined(jumps=tuple(jumps), parameters=values)

    def _split(self, jump: Jump) -> list[Jump]:
        state, guards = self._model.state, tuple(guard for guard in jump.guards if guard.has(TIME))
        common, rest = jump.factors_in_time
        factors: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(sp.expand_mul(rest) if rest.has(*state) else rest):
            factor, own = term.as_independent(*state, as_Add=False)
            factors[own] = factors.get(own, 0) + factor
        if sp.Tuple(*factors).has(TIME) or sp.Tuple(*guards).has(*state):
            raise NoAnswerError(f"{jump} ties t to the state, so the moment equations do not close")
        if jump.span and sp.Tuple(*factors.values(), *guards).has(jump.span.index):
            raise NoAnswerError(f"{jump} ties t to its index, so it is not summed")
        jumps = []
        for own, factor in factors.items():
            self.drives[name := symbol(f"<drive {len(self.drives)}>")] = Drive(jump, factor, guards)
            jumps.append(
                replace(jump, rate=name * common * own, guards=tuple(g for g in jump.guards if g not in guards))
            )
        return jumps

    @property
    def written(self) -> Values:
        """Each drive at all times."""
        return {name: sp.Mul(drive.factor, *map(Indicator, drive.guards)) for name, drive in self.drives.items()}

    @cached_property
    def stretches(self) -> list[Epoch]:
        """In order. Refuses unless no drive is ever negative at the model's values."""
        switches = {self._switch(drive.jump, guard) for drive in self.drives.values() for guard in drive.guards}
        edges = [sp.S.Zero, *sorted(time for time in switches if sign_of(time) == 1), sp.oo]
        found = []
        for start, end in pairwise(edges):
            inside = self._known | {TIME: start + 1 if end == sp.oo else (start + end) / 2}
            drives = {}
            for name, (jump, factor, guards) in self.drives.items():
                drives[name] = factor.xreplace(self._known) * int(all(guard.xreplace(inside) for guard in guards))
                if not _is_never_negative(drives[name].xreplace(self._model.values), start, end):
                    raise NoAnswerError(f"the rate of {jump} may turn negative, or have no value, at some time")
            found.append(Epoch(start, end, drives))
        return found

    def _switch(self, jump: Jump, guard: Any) -> sp.Expr:
        margin = (guard.lhs - guard.rhs).xreplace(self._known)
        if not margin.is_polynomial(TIME) or sp.degree(margin, TIME) > 1:
            raise NoAnswerError(f"the guard {to_text(guard)} of {jump} does not switch once, at a given time")
        if margin.free_symbols - {TIME}:
            raise NoAnswerError(f"the time at which {to_text(guard)} switches {jump} needs a value")
        return -margin.xreplace({TIME: sp.S.Zero}) / margin.diff(TIME) if margin.has(TIME) else sp.S.Zero


def _is_never_negative(drive: sp.Expr, start: sp.Expr, end: sp.Expr) -> bool:
    """Whether it provably is real and not negative from `start` to `end`."""
    y = sp.Dummy(positive=True)
    time = start + y if end == sp.oo else (start + end * y) / (1 + y)
    # A function that is linear in a bounded part is least at one of that part's extremes.
    cases, names = [drive], 0
    for part in sp.ordered(drive.atoms(sp.sin, sp.cos, sp.exp)):
        extremes = _extremes(part, start, end) if part.has(TIME) and part.args[0].xreplace({TIME: time}).is_real else ()
        free = [case.xreplace({part: y}) for case in cases]
        if extremes and names < _MOST_BOUNDED and not any(case.diff(y).has(y) for case in free):
            cases, names = [case.xreplace({y: extreme}) for case in free for extreme in extremes], names + 1
    waves = {wave: sp.Dummy(real=True) for wave in drive.atoms(sp.sin, sp.cos) if wave.args[0].is_real}
    least = (case.xreplace(waves).xreplace({TIME: time}) for case in cases)
    return all(value.is_nonnegative or sp.factor(value).is_nonnegative for value in least)


def _extremes(part: sp.Expr, start: sp.Expr, end: sp.Expr) -> tuple[sp.Expr, ...]:
    if not isinstance(part, sp.exp):
        return sp.S.NegativeOne, sp.S.One
    if (slope := part.args[0].diff(TIME)).has(TIME) or (end == sp.oo and not slope.is_negative):
        return ()
    return part.xreplace({TIME: start}), sp.S.Zero if end == sp.oo else part.xreplace({TIME: end})
