"""The edges of a claim's range. One that the user wrote is part of the claim; one where a rate is zero is not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import Any

import sympy as sp

from ..algebra import TIME, Definition, Indicator, Repeated, collected, substitute
from ..model import BULK_KINDS, EXACT_KINDS, STOPPED_KINDS, Values, allowed_region, guards_as_walls
from .claim import Claim
from .evidence import counterexample
from .exactly import in_time
from .language import LATTICE
from .meaning import Meaning
from .points import allowed_points, is_allowed, whole_symbols

_BASE_POINTS = 3
_MOST_SIDES = 3  # with more, there are too many corners to try


class _AtAllTimes(sp.GreaterThan):  # type: ignore[misc]
    """A rate is not negative wherever and whenever its jump acts, and not only at the claim's own t."""

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.doprint(self.lhs)} >= 0 at all times"


@dataclass(frozen=True, eq=False)
class Edges:
    general: Meaning

    @cached_property
    def may_jump(self) -> bool:
        """Whether the claim's value on an edge can differ from its limit there."""
        claim, model = self.general.claim, self.general.claim.model
        kinds = {call.kind for call in claim.calls}
        if claim.limit or claim.formulas.has(Indicator, Repeated) or any(kind.startswith(LATTICE) for kind in kinds):
            return True
        if kinds & {*STOPPED_KINDS, *EXACT_KINDS}:  # two targets may come to coincide
            return True
        if any(jump.guards for jump in model.entries) and kinds & {"rate", "prob", *BULK_KINDS}:
            return True
        # A wall that blocks nothing is left out, and a half-shifted one follows the stride.
        walls_vary = claim.walls.shift == "half" or not claim.walls.is_zero_flux(model)
        feels_walls = claim.kind == "density" or in_time(claim.subject, claim.claimed)
        return bool(walls_vary and feels_walls and guards_as_walls(model).walls)

    @cached_property
    def _written(self) -> list[sp.Expr]:
        """The factors that `assume` allows to be zero."""
        weak = (c.gts - c.lts for c in self.general.assumptions if c.rel_op in ("<=", ">="))
        return _factors(substitute(margin, self.general.values) for margin in weak)

    @cached_property
    def _of_rates(self) -> list[sp.Expr]:
        """The factors that vanish where a rate does, unless `assume` allows that."""
        model, given, moving = self.general.claim.model, self.general.values, self.general.claim.approached
        positive = (
            substitute(p, given) for p in allowed_region(model, {}).positive if not p.has(TIME, *model.start_symbols)
        )
        return [f for f in _factors(positive) if not {f, -f} & {*self._written} and not f.free_symbols & moving]

    def within(self, points: Iterable[Values]) -> Iterator[Values]:
        """The points at which no rate is zero, unless the claim says that it may be."""
        return (point for point in points if all(substitute(factor, point) != 0 for factor in self._of_rates))

    def clipped(self, points: Iterable[Values]) -> Iterator[Values]:
        """The points at which the only rates that are zero are those like max(a - b, 0), which are meant to be."""
        for point in points if any(isinstance(factor, sp.Max) for factor in self._of_rates) else ():
            zeros = [factor for factor in self._of_rates if substitute(factor, point) == 0]
            if zeros and all(isinstance(factor, sp.Max) for factor in zeros):
                yield point

    def range(self) -> tuple[Any, ...]:
        """The range as relations, with the edges that the user wrote."""
        relations = tuple(
            (sp.Ge if c.rel_op == ">" else sp.Le)(*c.args, evaluate=False)
            if self._written and all({f, -f} & {*self._written} for f in _factors([c.lhs - c.rhs]))
            else c
            for c in self.general.final_region.conditions()
        )
        return relations + self._timed_rates()

    def _timed_rates(self) -> tuple[Any, ...]:
        """A rate that holds t is checked at numbers only, so a proof in its symbols presumes that it stays a rate."""
        model = self.general.claim.model
        given = {name: value for name, value in self.general.values.items() if name not in (TIME, *model.state)}
        parts = ((jump.rate, substitute(jump.factors_in_time[1], given)) for jump in model.entries)
        loose = (rate for rate, own in parts if own.free_symbols - {TIME, *model.state} and not own.is_nonnegative)
        return tuple(_AtAllTimes(substitute(rate, given), 0, evaluate=False) for rate in dict.fromkeys(loose))

    def written(self) -> Iterator[tuple[Any, Claim | None]]:
        """Each edge that the user wrote, with the claim on it. That is None where no name can be solved for."""
        claim = self.general.claim
        for factor in (f for f in self._written if not f.free_symbols & claim.approached):
            there = None
            if solved := self._solved(factor):
                if solved[0] in whole_symbols(claim) and solved[1].is_number and not solved[1].is_Integer:
                    continue
                there = claim.fixing(dict([solved]))
            yield sp.Eq(*(solved or (factor, 0)), evaluate=False), there

    def failing(self) -> tuple[tuple[Definition, ...], ...]:
        """The edges where a rate is zero, and some corners of two, on which a counter-example was found."""
        sides = list(filter(None, map(self._solved, self._of_rates)))
        if (found := tuple((side,) for side in sides if self._fails((side,)))) or len(sides) > _MOST_SIDES:
            return found
        return tuple(pair for pair in combinations(sides, 2) if pair[0][0] != pair[1][0] and self._fails(pair))

    @cached_property
    def _bases(self) -> list[Values]:
        return list(islice(self.within(allowed_points(self.general, 4 * _BASE_POINTS)), _BASE_POINTS))[::-1]

    def _fails(self, edge: tuple[Definition, ...]) -> bool:
        def moved(point: Values) -> Values:
            for name, value in (*edge, *self.general.values.items()):
                point = point | {name: substitute(value, point)}
            return point

        points = (point for point in map(moved, self._bases) if is_allowed(self.general, point))
        return counterexample(self.general.claim, islice(points, 1)) is not None

    def _solved(self, factor: sp.Expr) -> Definition | None:
        """A name, and its value where the factor is zero."""
        claim = self.general.claim
        whole, varied = {TIME, *whole_symbols(claim)}, factor.free_symbols & {*claim.varied}
        # Any other name would follow the one that is varied, and turn the derivative along the edge.
        if len(varied) > 1 or sp.Tuple(*(value for _, value in claim.given)).has(*varied):
            return None
        for name in sorted(varied or factor.free_symbols, key=lambda name: (name in whole, name.name)):
            slope = factor.diff(name)
            if not slope.has(name) and self.general.final_region.never_zero(slope):
                return name, collected(name - factor / slope)
        return None


def _factors(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The factors that can vanish."""
    parts = (
        part for one in expressions for part in sp.Mul.make_args(sp.factor(one) if one.is_rational_function() else one)
    )
    powers = (part.args if part.is_Pow else (part, sp.S.One) for part in parts if not isinstance(part, sp.exp))
    return list(dict.fromkeys(base for base, power in powers if base.free_symbols and not power.is_negative))
