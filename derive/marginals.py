"""The density and the distribution function of a linear expression in the variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import sympy as sp

from hopdrift._derive.axis import Axis
from hopdrift._derive.balls import sign_of
from hopdrift._derive.continuum import Continuum
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.formula import Definition, Formula, substitute
from hopdrift._derive.normal import collected
from hopdrift._derive.region import Region
from hopdrift._derive.symbols import Label
from hopdrift._derive.text import to_text
from hopdrift._derive.walls import linear_form


@dataclass(frozen=True)
class Part:
    """`scale * axis + shift`: one independent part of a linear expression."""

    axis: Axis
    scale: sp.Expr
    shift: sp.Expr
    region: Region

    @property
    def direction(self) -> int:
        if not (sign := self.region.sign(self.scale)):
            raise NoAnswerError(f"the sign of {to_text(self.scale)} is not known")
        return sign

    def _at(self, value: sp.Expr, inside: sp.Expr, behind_wall: int) -> Formula:
        place = collected((value - self.shift) / self.scale, self.region)
        side = self.region.sign(place) if self.axis.reflected else 1
        if side is None:
            raise NoAnswerError(f"it is not known on which side of the wall {to_text(value)} lies")
        if side < 0:
            return Formula(sp.Integer(behind_wall))
        point = Label(f"{self.axis.position} = {to_text(place)}", self.axis.position.tex)
        return Formula.of(substitute(inside, {self.axis.position: point}), [*self.axis.values, (point, place)])

    def density(self, value: sp.Expr) -> Formula:
        return self._at(value, self.axis.density() / (self.direction * self.scale), 0)

    def above(self, value: sp.Expr) -> Formula:
        """The probability that it exceeds the value."""
        tail = self._at(value, self.axis.tail(), 1)
        return tail if self.direction > 0 else replace(tail, expression=1 - tail.expression)


def independent_parts(continuum: Continuum, observable: sp.Expr) -> list[Part]:
    """A linear expression as a sum of independent parts. The free coordinates merge into one Gaussian, first."""
    if linear_form(observable, continuum.model.state) is None:
        raise NoAnswerError(f"{to_text(observable)} is not linear in the variables")
    value, region = continuum.in_axes(observable), continuum.region
    shift = collected(value.xreplace({axis.position: sp.S.Zero for axis in continuum.axes}), region)
    weights = {axis: weight for axis in continuum.axes if (weight := collected(value.diff(axis.position), region)) != 0}
    parts = [Part(axis, weight, sp.S.Zero, region) for axis, weight in weights.items() if axis.reflected]
    free = {axis: weight for axis, weight in weights.items() if not axis.reflected}
    if free:
        first = next(iter(free))
        start, drift, diffusion = (
            collected(sp.Add(*(w**power * getattr(a, name).xreplace(dict(a.values)) for a, w in free.items())))
            for power, name in ((1, "start"), (1, "velocity"), (2, "diffusion"))
        )
        if diffusion == 0:
            if drift != 0:
                raise NoAnswerError(f"a part of {to_text(observable)} moves without diffusing")
            shift += start
        else:
            values = ((first.start, start), (first.drift, drift), (first.diffusion, diffusion))
            parts.insert(
                0, Part(replace(first, wall=None, drifting=drift != 0, values=values), sp.S.One, sp.S.Zero, region)
            )
    if not parts:
        raise NoAnswerError(f"{to_text(observable)} does not diffuse, so it has no density")
    return [replace(parts[0], shift=shift), *parts[1:]]


def single_part(continuum: Continuum, observable: sp.Expr) -> Part:
    parts = independent_parts(continuum, observable)
    if len(parts) > 1:
        raise NoAnswerError(f"the density of {to_text(observable)} is an integral with no elementary form")
    return parts[0]


def intervals(
    condition: Any, variables: Sequence[sp.Symbol], region: Region
) -> tuple[sp.Expr, list[tuple[sp.Expr, sp.Expr]]]:
    """A condition as the intervals in which one linear expression must lie."""
    observable, edges = None, {}
    for relation in condition.atoms(sp.Rel):
        form = linear_form(relation.lhs - relation.rhs, variables)
        if relation.rel_op in ("==", "!="):
            raise NoAnswerError("a single site has no probability in the continuum. Ask for density(A, value)")
        if form is None or not any(form[0]):
            raise NoAnswerError("each comparison must be linear in the variables")
        height = sp.Add(*(weight * name for weight, name in zip(form[0], variables, strict=True)))
        observable = height if observable is None else observable
        ratio = collected(height / observable, region)
        if ratio.has(*variables) or not (sign := region.sign(ratio)):
            raise NoAnswerError("its comparisons must all concern the same linear expression")
        edges[relation] = (collected(-form[1] / ratio, region), (sign > 0) == (relation.rel_op[0] == ">"))
    if observable is None:
        raise NoAnswerError("the condition does not depend on the state")
    places = [-sp.oo, *_ordered({edge for edge, _ in edges.values()}, region), sp.oo]
    found: list[tuple[sp.Expr, sp.Expr]] = []
    for index, (low, high) in enumerate(pairwise(places)):
        truths = {r: sp.sympify((edge in places[: index + 1]) == upwards) for r, (edge, upwards) in edges.items()}
        if condition.xreplace(truths):
            found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
    return observable, found


def _ordered(places: set[sp.Expr], region: Region) -> list[sp.Expr]:
    signs = {(a, b): sign_of(a - b) if (a - b).is_number else region.sign(a - b) for a in places for b in places}
    if None in signs.values():
        raise NoAnswerError("the order of the bounds in the condition is not known")
    return sorted(places, key=lambda a: sum(signs[a, b] or 0 for b in places))


def probability(continuum: Continuum, condition: Any) -> Formula:
    observable, spans = intervals(condition, continuum.model.state, continuum.region)
    part = single_part(continuum, observable)
    total, definitions = sp.S.Zero, list[Definition]()
    for span in spans:
        for sign, edge in zip((1, -1), span, strict=True):
            tail = Formula(sp.Integer(int(bool(edge < 0)))) if edge.is_infinite else part.above(edge)
            total += sign * tail.expression
            definitions += tail.definitions
    return Formula.of(total, definitions)
