"""The process that a solver is given: with the counts that a question reads, and with totals as whole numbers.

A counter N that fires at the rate g is, given the path, a Poisson number whose mean is total(g). So under a mean,
N (N - 1) ... (N - k + 1) stands for the k-th power of that total.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import Indicator, is_whole
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.language import as_joined, disjoint_cases
from hopdrift._derive.model import (
    Jump,
    Model,
    Tally,
    guards_as_walls,
    marginal_process,
    tallies_in,
    with_tallies,
    written_out,
)

from ..lattice.chain import Chain


def process_for(model: Model, parts: Sequence[Any]) -> Model:
    """All that acts on these expressions and on the integrands of their totals. The totals are left to the caller."""
    tallies = tallies_in(*parts)
    counting = with_tallies(model, tuple(tally for tally in tallies if not tally.is_total))
    read = sp.Tuple(*parts, *(tally.gathered for tally in tallies if tally.is_total)).free_symbols
    return marginal_process(guards_as_walls(written_out(counting)), frozenset(read & {*counting.state}))


class Counters:
    """A model with counters that stand for some totals. On the discrete clock a counter is the total itself."""

    def __init__(self, model: Model, tallies: tuple[Tally, ...]) -> None:
        self.model = with_tallies(model, tuple(tally for tally in tallies if not tally.is_total))
        self._poisson, self._meanings = list[Tally](), dict[Tally, sp.Expr]()
        for total in (tally for tally in tallies if tally.is_total):
            # Without its constant factor, so that a counter takes as long as the process, whatever the units.
            integrand = sp.factor_terms(total.gathered.xreplace(model.values))
            unit, rate = integrand.as_independent(*model.state, as_Add=False)
            self._meanings[total] = unit * (self._summed if model.clock == "discrete" else self._fired)(total, rate)

    def _counter(self, name: str) -> Tally:
        self.model = with_tallies(self.model, (counter := Tally(name, frozenset()),))
        return counter

    def _add(self, rate: sp.Expr, guards: Sequence[Any], gain: sp.Expr) -> None:
        """A jump that moves the newest counter alone."""
        jumps, moves = self.model.entries, (*[0] * (len(self.model.state) - 1), gain)
        number = max((max(jump.number, jump.place) for jump in jumps), default=0) + 1
        self.model = self.model.outlined(jumps=(*jumps, Jump("", moves, rate, tuple(guards), number)))

    def _fired(self, total: Tally, rate: sp.Expr) -> sp.Expr:
        if isinstance(rate, Indicator):
            parts = [(1, sp.S.One, disjoint_cases(as_joined(rate.args[0])))]
        else:
            parts = [(sign, sign * rate, [[sp.Gt(sign * rate, 0)]]) for sign in (1, -1)]
        whole = sp.S.Zero
        for sign, size, cases in (part for part in parts if part[2] != [[sp.false]]):
            self._poisson.append(counter := self._counter(f"{total}_{'+' if sign > 0 else '-'}"))
            whole += sign * counter
            for guards in cases:
                self._add(size, [guard for guard in guards if guard is not sp.true], sp.S.One)
        return whole

    def _summed(self, total: Tally, gain: sp.Expr) -> sp.Expr:
        """Every tick adds the gain, and so staying put becomes a jump."""
        self.model.require_steady(f"on the discrete clock, {total}", "Use `simulate`")
        if not is_whole(gain.xreplace(dict.fromkeys(gain.atoms(Indicator), self.model.state[0])), self.model.state):
            raise NoAnswerError(f"on the discrete clock, {total} must add multiples of one number. Use `simulate`")
        self.model = written_out(self.model)
        tests, jumps = Chain(self.model).requirements, self.model.at_values().jumps
        taken = sp.Add(*(jump.rate * Indicator(sp.And(*(t.func(*t.args) for t in tests(jump)))) for jump in jumps))
        counter = self._counter(f"{total}_+")
        self.model = self.model.outlined(jumps=tuple(replace(j, moves=(*j.moves[:-1], gain)) for j in self.model.jumps))
        self._add(1 - taken, (), gain)
        return counter

    def unbiased(self, expression: Any) -> Any:
        """What has the same mean as a polynomial in the totals."""
        own = expression.xreplace(self._meanings)
        if not (counters := [counter for counter in self._poisson if own.has(counter)]):
            return own
        hidden = {node: sp.Dummy(real=True) for node in own.atoms(Indicator)}
        terms = (
            weight * math.prod(counter - j for counter, k in zip(counters, powers, strict=True) for j in range(k))
            for powers, weight in sp.Poly(own.xreplace(hidden), *counters, domain="EX").terms()
        )
        return sp.Add(*terms).xreplace({name: node for node, name in hidden.items()})

    def bias(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        """What has the mean that cov(a, b) exceeds the covariance of their unbiased forms by."""
        return sp.expand(self.unbiased(a * b) - self.unbiased(a) * self.unbiased(b))
