"""A process on one line: its coefficients, and what happens at the two ends of its range."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal, NamedTuple

import sympy as sp

from ..algebra import Indicator, Region, is_zero, to_text
from ..equations import bulk_rates, coefficients
from ..errors import NoAnswerError, OtherKindError
from ..model import Model, Quantity, Setting, linear_form, live_rates, steps_from

SIDES = (-1, 1)


class End(NamedTuple):
    place: sp.Expr
    kind: Literal["reflects", "absorbs", "open"]
    stops: bool = False  # whether it is where a hit or a passage ends
    counts: bool = False  # and whether as a success
    shift: sp.Expr = sp.S.Zero  # of a wall from its last site

    @property
    def site(self) -> sp.Expr:
        return self.place - self.shift


@dataclass(frozen=True)
class Landscape:
    model: Model
    setting: Setting
    x: sp.Symbol
    others: Mapping[sp.Symbol, sp.Expr]  # the variables that conservation laws tie to x
    start: sp.Expr
    drift: sp.Expr
    diffusion: sp.Expr
    moves: tuple[tuple[int, sp.Expr], ...]  # each jump's step and bulk rate
    ends: Mapping[int, End]  # by side

    @cached_property
    def force(self) -> sp.Expr:
        """Minus the slope of the potential."""
        return sp.factor(self.drift / self.diffusion)

    @property
    def stride(self) -> int:
        return max(abs(step) for step, _ in self.moves)

    def landmarks(self, quantity: Quantity) -> set[sp.Expr]:
        """Its ends, and the places at which a wall, a guard or the quantity's target changes anything."""
        ends = (end.site for end in self.ends.values() if end.kind != "open")
        return {*ends, *self._edges_of([*self._guards, self.local(quantity.absorbing)]), *self._zeros(self._heights)}

    @property
    def _heights(self) -> list[sp.Expr]:
        return [self.local(wall.height(self.model.state) - wall.level) for wall in self.model.walls]

    @property
    def _guards(self) -> list[Any]:
        return [self.local(guard) for jump in live_rates(self.model, self.setting.known) for guard in jump.guards]

    @property
    def inside(self) -> Region:
        gaps = (side * (end.place - self.x) for side, end in self.ends.items() if end.kind != "open")
        return self.setting.region.narrowed(*gaps)

    def local(self, expression: Any) -> Any:
        """An expression or a condition in x alone."""
        return expression.xreplace(self.setting.known).xreplace(self.others)

    def number(self, expression: Any) -> Any:
        """With the model's own values for what the setting leaves as symbols."""
        return expression.xreplace(self.model.own_values)

    def escapes(self, side: int) -> bool:
        """Whether the drift far out on an open side leads further out."""
        if not self.force.is_rational_function(self.x):
            raise NoAnswerError("on a range without end, the rates must be rational functions of the variable")
        top, bottom = (sp.Poly(part, self.x) for part in sp.fraction(sp.together(self.force)))
        lead = top.LC() / bottom.LC() if top.degree() == bottom.degree() else sp.S.Zero
        if not (sign := self.setting.region.strict_sign(sp.factor(lead))):
            raise NoAnswerError(f"far out, the drift of {self.x} vanishes beside its diffusion, or has no known sign")
        return sign == side

    def stopped(self, quantity: Quantity) -> "Landscape":
        """The line cut at the nearest sites at which the quantity stops the process. The start is not one."""
        target, ends = self.local(quantity.absorbing), dict(self.ends)
        counted = self.local(quantity.counted) if quantity.kind == "hit" else target
        for side, end in self.ends.items():
            sites = self._outwards(side, self._sites_beside([target]))
            place = next((site for site in sites if self.holds(target, site)), None)
            if place is None or side * self.number(end.place - place) < 0:
                continue
            beyond = (place + side * i for i in range(1, max(side * step for step, _ in self.moves)))
            for site in (site for site in beyond if side * self.number(end.place - site) >= 0):
                if not self.holds(target, site) or self.holds(counted, site) != self.holds(counted, place):
                    raise NoAnswerError(f"a jump can pass over {self.x} = {to_text(place)}, which a diffusion cannot")
            ends[side] = End(place, "absorbs", True, self.holds(counted, place))
        return replace(self, ends=ends)

    def holds(self, condition: Any, site: sp.Expr) -> bool:
        return bool(self.number(condition.xreplace({self.x: site})))

    def _sites_beside(self, conditions: Iterable[Any]) -> list[sp.Expr]:
        return [site for edge in self._edges_of(conditions) for site in self._around(edge)]

    def _zeros(self, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        forms = (linear_form(zero, [self.x]) for zero in expressions if zero.has(self.x))
        return [-form[1] / form[0][0] for form in forms if form]

    def _edges_of(self, conditions: Iterable[Any]) -> list[sp.Expr]:
        edges = []
        for relation in (relation for condition in conditions for relation in condition.atoms(sp.Rel)):
            if (form := linear_form(relation.lhs - relation.rhs, [self.x])) is None or form[0][0].free_symbols:
                raise NoAnswerError(f"{to_text(relation)} must compare {self.x} with a value")
            if form[0][0] == 0:
                raise NoAnswerError(f"{to_text(relation)} does not depend on the state")
            edges.append(-form[1] / form[0][0])
        return edges

    def _around(self, edge: sp.Expr) -> list[sp.Expr]:
        if edge.free_symbols and not self.number(edge).is_Integer:
            raise NoAnswerError(f"{to_text(edge)} is not a whole number. Give its parameters values")
        return [(edge if edge.free_symbols else sp.floor(edge)) + shift for shift in (-1, 0, 1)]

    def _outwards(self, side: int, sites: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The sites from the start on, nearest first."""
        ahead = (site for site in sp.ordered(set(sites)) if side * self.number(site - self.start) >= 0)
        return sorted(ahead, key=lambda site: side * self.number(site))

    def _with_ends(self) -> "Landscape":
        switches = self._sites_beside(self._guards)
        factors = (f.as_base_exp()[0] for _, rate in self.moves for f in sp.Mul.make_args(sp.factor(rate)))
        edges = self._zeros((*self._heights, *factors))
        whole = (edge for edge in edges if not edge.free_symbols or self.number(edge).is_Integer)
        sites = [*switches, *(site for edge in whole for site in self._around(edge))]
        ends = {side: self._end(side, self._outwards(side, sites)) for side in SIDES}
        for site in switches:
            if all(side * self.number(end.place - site) > self.stride + 1 for side, end in ends.items()):
                raise NoAnswerError("a guard switches the rates inside the range")
        low, high = (self.number(ends[side].place) for side in SIDES)
        if low != high:
            self._check_bulk(low, high, [self.number(site) for site in sites])
        return replace(self, ends=ends)

    def _check_bulk(self, low: sp.Expr, high: sp.Expr, sites: list[sp.Expr]) -> None:
        """Every jump is possible in the middle of the range, and no rate turns negative at one of its zeros."""
        first = self.number(self.start)
        near = [site for site in (first, *sites) if low <= site <= high]
        bottom, top = (
            end if end.is_finite else pick(near) + 8 * sp.sign(end) * self.stride
            for end, pick in ((low, min), (high, max))
        )
        if high - low > 1 and not all(self.holds(guard, sp.floor((bottom + top) / 2)) for guard in self._guards):
            raise NoAnswerError("a guard switches a jump off all over the range")
        for site, (step, rate) in product(near, self.moves):
            is_bulk = low < site < high and low <= site + step <= high
            if is_bulk and self.number(rate.xreplace({self.x: site})).is_negative:
                raise NoAnswerError(f"the rate {to_text(rate)} is negative at {self.x} = {site}")

    def _end(self, side: int, sites: Iterable[sp.Expr]) -> End:
        """The first of the sites that no jump carries the process past."""
        for site in sites:
            steps = [self._steps_at(site - side * back) for back in range(self.stride)]
            if steps[0] is not None and all(side * s <= back for back, own in enumerate(steps) for s in own or ()):
                return End(site, "reflects" if steps[0] else "absorbs")
        return End(side * sp.oo, "open")

    def _steps_at(self, site: sp.Expr) -> list[int] | None:
        steps = steps_from(self.model, [self.number(self.local(n).xreplace({self.x: site})) for n in self.model.state])
        return None if steps is None else [step[self.model.state.index(self.x)] for step in steps]


def landscape_of(setting: Setting) -> Landscape:
    known, own = setting.known, setting.model.own_values
    tied = {name: value.xreplace(own) for name, value in known.items() if name in own and not value.is_number}
    if not all(value.is_number for value in tied.values()):
        raise NoAnswerError("the ends of the range are found at the model's own values, and a given name has none")
    model = setting.model.supposing({name: value for name, value in tied.items() if name in setting.model.values})
    live = live_rates(model, known)
    if any(move.free_symbols for jump in live for move in jump.moves) or sp.Matrix([j.step for j in live]).rank() != 1:
        raise OtherKindError("the rates depend on the state, and the jumps do not keep to one line")
    direction = next(jump.step for jump in live if any(jump.step))
    index = min((i for i, move in enumerate(direction) if move), key=lambda i: abs(direction[i]))
    if math.gcd(*(jump.step[index] for jump in live)) != 1:
        raise NoAnswerError("the jumps reach only every few sites. Count in those")
    x, first = model.state[index], model.start_symbols[index].xreplace(known)
    others = setting.structure.conserved([direction], [index])
    bulk = coefficients(model)
    drift, diffusion, *rates = (
        sp.factor(part.xreplace(known).xreplace(others))
        for part in (bulk.drift[index], bulk.diffusion[index, index], *bulk_rates(model))
    )
    if any(rate.has(Indicator, sp.Mod, sp.floor, sp.Min, sp.Max, sp.Abs) and rate.has(x) for rate in rates):
        raise NoAnswerError("the rates are not smooth in the variable")
    if is_zero(diffusion):
        raise NoAnswerError(f"{x} does not diffuse")
    moves = tuple((jump.step[index], rate) for jump, rate in zip(model.jumps, rates, strict=True) if jump in live)
    line = Landscape(model, setting, x, others, first, drift, diffusion, moves, {})._with_ends()
    if setting.walls.shift == "half":
        shifts = {side: sp.Rational(side, 2) for side, end in line.ends.items() if end.kind == "reflects"}
        moved = {s: line.ends[s]._replace(place=line.ends[s].place + by, shift=by) for s, by in shifts.items()}
        line = replace(line, ends={**line.ends, **moved})
    if line.ends[1].place == line.ends[-1].place:
        raise NoAnswerError("the process never leaves its start")
    return line
