"""The separated continuum theory of a constant-rate model, and its quantities in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp

from ...algebra import Definition, Formula, Region, collected, sign_of, tidy, to_text
from ...equations import Coefficients, coefficients
from ...errors import NoAnswerError
from ...model import Model, Values, Wall, dot, linear_form, live_walls, origin_wall_of
from ...telling import Labels
from ..interface import Walls
from . import coordinates
from .axis import Axis


@dataclass(frozen=True)
class Continuum:
    """Independent coordinates, free ones first, and the model's variables in terms of them."""

    model: Model
    walls: Walls
    axes: tuple[Axis, ...]
    inverse: tuple[sp.Expr, ...]
    origin_wall: Wall | None  # left out in case A, replaced in case B
    region: Region = field(default_factory=Region)  # what is known of the symbols in an observable

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its values must know."""
        notes = []
        if any(axis.reflected for axis in self.axes):
            place = "where its constraint is written" if self.walls.shift == "written" else "midway between sites"
            notes.append(f"Each wall reflects with zero flux, and stands {place}.")
        if self.origin_wall is not None:
            fate = (
                "is left out (case A)" if self.walls.origin == "none" else "is replaced by one that separates (case B)"
            )
            notes.append(f"The wall {to_text(self.origin_wall.written)} {fate}.")
        elif self.walls.origin != "none":
            notes.append("The model has no wedge at the origin, so the choice of origin wall changes nothing.")
        return tuple(notes)

    def in_axes(self, observable: sp.Expr) -> sp.Expr:
        return observable.xreplace(dict(zip(self.model.state, self.inverse, strict=True)))

    def mean(self, observable: sp.Expr) -> Formula:
        """The mean of a polynomial: the coordinates are independent, so each monomial's mean is a product."""
        positions = [axis.position for axis in self.axes]
        if not observable.is_polynomial(*self.model.state):
            raise NoAnswerError(f"{to_text(observable)} is not a polynomial in the variables")
        terms = sp.Poly(self.in_axes(observable), *positions, domain=sp.EXRAW).terms()
        terms = [(powers, weight) for powers, value in terms if (weight := tidy(value, self.region)) != 0]
        mean = sp.Add(*(sp.Mul(c, *map(Axis.moment_label, self.axes, powers)) for powers, c in terms))
        definitions = []
        for index, axis in enumerate(self.axes):
            definitions += axis.definitions(0)
            orders = sorted({powers[index] for powers, _ in terms} - {0})
            definitions += [(axis.moment_label(order), axis.moment(order)) for order in orders]
        return Formula.of(mean, definitions)

    def covariance(self, first: sp.Expr, second: sp.Expr) -> Formula:
        if all(linear_form(observable, self.model.state) for observable in (first, second)):
            a, b = self.in_axes(first), self.in_axes(second)
            weights = {axis: tidy(a.diff(axis.position) * b.diff(axis.position), self.region) for axis in self.axes}
            used = [axis for axis in self.axes if weights[axis] != 0]
            total = sp.Add(*(weights[axis] * axis.variance_label for axis in used))
            return Formula.of(total, [definition for axis in used for definition in axis.definitions(2)])
        both, one, other = map(self.mean, (first * second, first, second))
        definitions = both.definitions + one.definitions + other.definitions
        return Formula.of(both.expression - one.expression * other.expression, definitions)


def separate(
    model: Model,
    walls: Walls,
    known: Values,
    bulk: Coefficients | None = None,
    start: Sequence[sp.Expr] | None = None,
    scaled: bool = False,
) -> Continuum:
    """Separate the model, with the symbols in `known` fixed.

    A report passes symbols for `bulk` and `start`. `scaled` asks for the paper's scale of x, on which no moment of
    the model's variables depends.
    """
    if not model.constant_rates:
        raise NoAnswerError("the rates depend on the state")
    exact = coefficients(model)
    drift, diffusion = (part.xreplace(known) for part in ((bulk or exact).drift, (bulk or exact).diffusion))
    start = start or [value.xreplace(known) for value in model.start_symbols]
    live = live_walls(model)
    origin = origin_wall_of(live)
    kept = [wall for wall in live if wall is not origin]
    coordinates.check_separable(kept, exact.diffusion.xreplace(known))
    heights = {wall: coordinates.wall_position(model, wall, walls.shift, known).xreplace(known) for wall in live}
    free = coordinates.complete([wall.normal for wall in kept], diffusion)
    offsets = [sp.S.Zero] * len(free)
    if scaled and len(free) == len(kept) == 1 and all(kept[0].normal):
        free[0] = coordinates.paper_scale(free[0], kept[0].normal, diffusion)
    replaced = origin is not None and walls.origin == "separable"
    if origin is not None and replaced:
        free[0], offsets[0] = _through_corner(free, origin, kept[0], heights)

    labels = Labels(model)
    axes = []
    members = [*zip(free, offsets, [None] * len(free), strict=True), *((w.normal, heights[w], w) for w in kept)]
    for index, (weights, offset, wall) in enumerate(members):
        weights = tuple(map(sp.sympify, weights))
        values = [
            tidy(dot(weights, start) - offset),
            tidy(dot(weights, drift) * (1 if wall is None else -1)),
            coordinates.coupling(weights, diffusion, weights),
        ]
        alone = len(free if wall is None else kept) == 1
        letter = labels.free_letter(*("rsgh" if wall else "xyzuw" if alone else "yzuw"))
        tag = [] if alone else [str(index + 1 - (len(free) if wall else 0))]
        axes.append(_axis(labels, letter, tag, weights, offset, wall, replaced or wall is not None, values))
    shifted = sp.Matrix([axis.position + axis.offset for axis in axes])
    inverse = _inverse(sp.Matrix([axis.weights for axis in axes])) * shifted
    return Continuum(model, walls, tuple(axes), tuple(inverse), origin)


def _inverse(matrix: sp.Matrix) -> sp.Matrix:
    if all(entry.is_Rational for entry in matrix):
        return matrix.inv()
    return (matrix.adjugate(method="berkowitz") / matrix.det(method="berkowitz")).applyfunc(collected)


def _through_corner(
    free: Sequence[coordinates.Vector], origin: Wall, gap: Wall, heights: dict[Wall, sp.Expr]
) -> tuple[coordinates.Vector, sp.Expr]:
    """Point x along the wedge, and put its zero at the corner."""
    if len(free) != 1:
        raise NoAnswerError("a separable origin wall is defined for two variables only")
    edges = sp.Matrix([origin.normal, gap.normal]).inv()
    # Along the gap's wall, x changes as the first variable does, times a positive factor.
    weights = tuple(sp.sign(edges[0, 0]) * weight for weight in free[0])
    return weights, collected(dot(weights, edges * sp.Matrix([heights[origin], heights[gap]])))


def _axis(
    labels: Labels,
    letter: str,
    tag: list[str],
    weights: coordinates.Vector,
    offset: sp.Expr,
    wall: Wall | None,
    reflected: bool,
    values: list[sp.Expr],
) -> Axis:
    name = letter + "".join(tag)
    start, drift, diffusion = labels.make(letter, *tag, power="0"), labels.make("mu", name), labels.make("D", name)
    ahead, behind = (labels.make(letter, *tag, power=power) for power in ("0+", "0-")[:: 1 if wall is None else -1])
    away = values[1] * (1 if wall is None else -1)
    if reflected and values[0].is_number and sign_of(values[0]) == -1:
        raise NoAnswerError(f"the start lies behind the wall at {name} = 0")
    if reflected and values[2] == 0:
        if not (away.is_number and sign_of(away) in (0, 1)):
            raise NoAnswerError(f"{name} runs into its wall without diffusing")
        reflected = False
    definitions: tuple[Definition, ...] = tuple(zip((start, drift, diffusion), values, strict=True))
    position = labels.make(letter, *tag)
    return Axis(
        position, start, drift, diffusion, ahead, behind, weights, offset, wall, reflected, away != 0, definitions
    )
