"""The separated continuum theory of a constant-rate model, and its quantities in closed form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from ..algebra import Definition, Formula, Region, collected, is_zero, sign_of, tidy, to_text
from ..equations import Coefficients, Push, coefficients, named_slip, slip_between, slip_of
from ..errors import NoAnswerError
from ..model import Model, Values, Wall, Walls, dot, linear_form, live_walls, origin_wall_of
from ..telling import Labels
from . import coordinates
from .axis import Axis

_Member = tuple[Sequence[sp.Expr], sp.Expr, Wall | None]  # an axis's weights, its offset and its wall


class Motion(NamedTuple):
    """Effective coefficients, and the direction in which each wall pushes under them."""

    bulk: Coefficients
    pushes: tuple[tuple[Wall, tuple[sp.Expr, ...]], ...]


@dataclass(frozen=True)
class Continuum:
    """Independent coordinates, free ones first, and the model's variables in terms of them.

    An oblique wall adds to `inverse` its slip times the push so far, and the free coordinates leave that out.
    """

    model: Model
    walls: Walls
    axes: tuple[Axis, ...]
    inverse: tuple[sp.Expr, ...]
    origin_wall: Wall | None  # left out in case A, replaced in case B
    region: Region = field(default_factory=Region)  # what is known of the symbols in an observable
    motion: Motion | None = None  # where the coefficients are not the model's own
    slips: tuple[Definition, ...] = ()  # the values of the symbols in the axes' slips

    @property
    def motions(self) -> tuple[Axis, ...]:
        """The axes, and the free motions that drive those with a slip."""
        return (*self.axes, *(axis.free for axis in self.axes if axis.slip))

    def in_axes(self, observable: sp.Expr) -> sp.Expr:
        pushes = [[(a.position - a.free.position) * part for part in a.slip] for a in self.axes if a.slip]
        return observable.xreplace(dict(zip(self.model.state, map(sp.Add, self.inverse, *pushes), strict=True)))

    def weight(self, value: sp.Expr) -> sp.Expr:
        """A coefficient in short form, and 0 if the slips' values make it so."""
        slipping = value.has(*dict(self.slips)) and self.slips
        return (
            sp.S.Zero
            if slipping and is_zero(value.xreplace(dict(self.slips)), self.region)
            else tidy(value, self.region)
        )

    def mean(self, observable: sp.Expr) -> Formula:
        """The mean of a polynomial: the coordinates are independent, so each monomial's mean is a product."""
        if not observable.is_polynomial(*self.model.state):
            raise NoAnswerError(f"{to_text(observable)} is not a polynomial in the variables")
        positions = [axis.position for axis in self.motions]
        terms = sp.Poly(self.in_axes(observable), *positions, domain=sp.EXRAW).terms()
        terms = [(dict(zip(positions, n, strict=True)), c) for n, value in terms if (c := self.weight(value)) != 0]
        products, definitions = [[weight] for _, weight in terms], list(self.slips)
        for axis in self.axes:
            orders = [(powers[axis.position], powers.get(axis.free.position, 0)) for powers, _ in terms]
            moments = {pair: axis.mixed_moment(*pair) for pair in sorted(set(orders))}
            definitions += [*axis.definitions(0), *(one for _, own in moments.values() for one in own)]
            for product, pair in zip(products, orders, strict=True):
                product.append(moments[pair][0])
        return Formula.of(sp.Add(*(sp.Mul(*product) for product in products)), definitions)

    def covariance(self, first: sp.Expr, second: sp.Expr) -> Formula:
        if all(linear_form(observable, self.model.state) for observable in (first, second)):
            a, b = self.in_axes(first), self.in_axes(second)
            terms, definitions = list[sp.Expr](), list(self.slips)
            for axis in self.axes:
                r, free = axis.position, axis.free.position
                weights = {
                    axis.variance_label: a.diff(r) * b.diff(r),
                    axis.response_label(1, 1): a.diff(r) * b.diff(free) + a.diff(free) * b.diff(r),
                    axis.free.variance_label: a.diff(free) * b.diff(free),
                }
                used = [weight * label for label, value in weights.items() if (weight := self.weight(value)) != 0]
                terms, definitions = terms + used, definitions + (axis.definitions(2) if used else [])
            return Formula.of(sp.Add(*terms), definitions)
        both, one, other = map(self.mean, (first * second, first, second))
        needed = both.definitions + one.definitions + other.definitions
        return Formula.of(both.expression - one.expression * other.expression, needed)


def separate(
    model: Model,
    walls: Walls,
    known: Values,
    bulk: Coefficients | None = None,
    start: Sequence[sp.Expr] | None = None,
    scaled: bool = False,
    motion: Motion | None = None,
) -> Continuum:
    """Separate the model, with the symbols in `known` fixed.

    A report passes symbols for `bulk` and `start`. `scaled` asks for the paper's scale of x, on which no moment of
    the model's variables depends.
    """
    if not model.constant_rates:
        raise NoAnswerError("the rates depend on the state")
    exact = motion.bulk if motion else coefficients(model)
    drift, diffusion = (part.xreplace(known) for part in ((bulk or exact).drift, (bulk or exact).diffusion))
    start = start or [value.xreplace(known) for value in model.start_symbols]
    fixed, zero_flux = tuple(known.items()), walls.is_zero_flux(model)
    live = [wall for wall in live_walls(model) if zero_flux or Push.of(model, wall, fixed)]
    origin = origin_wall_of(live)
    kept = [wall for wall in live if wall is not origin]
    coordinates.check_separable(kept, exact.diffusion.xreplace(known))
    if motion:
        slips = {wall: slip_between(push, wall, exact.diffusion) for wall, push in motion.pushes}
    else:
        slips = {wall: slip_of(model, wall, fixed) for wall in kept if not zero_flux}
    slips = {wall: slip for wall, slip in slips.items() if any(slip)}
    coordinates.check_pushes_apart(kept, slips)
    if slips and origin is not None and walls.origin == "separable":
        raise NoAnswerError("the separable origin wall separates under zero flux only. Leave out --reflection lattice")
    heights = {wall: coordinates.wall_position(model, wall, walls.shift, known).xreplace(known) for wall in live}
    free = coordinates.complete([wall.normal for wall in kept], diffusion)
    offsets = [sp.S.Zero] * len(free)
    if scaled and len(free) == len(kept) == 1 and all(kept[0].normal):
        free[0] = coordinates.paper_scale(free[0], kept[0].normal, diffusion)
    replaced = origin is not None and walls.origin == "separable"
    if origin is not None and replaced:
        free[0], offsets[0] = _through_corner(free, origin, kept[0], heights)

    members = [*zip(free, offsets, [None] * len(free), strict=True), *((w.normal, heights[w], w) for w in kept)]
    axes = list(_axes(Labels(model), members, start, Coefficients(drift, diffusion), replaced))
    names: dict[sp.Symbol, sp.Expr] = {}
    for index, axis in enumerate(axes):
        if axis.reflected and axis.wall in slips:
            slip, own = named_slip(model, axis.wall, slips[axis.wall], always=bulk is not None)
            axes[index], names = replace(axis, slip=slip), names | own
    shifted = sp.Matrix([axis.position + axis.offset for axis in axes])
    inverse = _inverse(sp.Matrix([axis.weights for axis in axes])) * shifted
    return Continuum(model, walls, tuple(axes), tuple(inverse), origin, motion=motion, slips=tuple(names.items()))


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


def _axes(
    labels: Labels, members: Sequence[_Member], first: Sequence[sp.Expr], bulk: Coefficients, all_reflected: bool
) -> Iterator[Axis]:
    free = sum(wall is None for *_, wall in members)
    for index, (given, offset, wall) in enumerate(members):
        weights, side = tuple(map(sp.sympify, given)), 1 if wall is None else -1
        place, speed = tidy(dot(weights, first) - offset), tidy(dot(weights, bulk.drift) * side)
        spread, away = coordinates.coupling(weights, bulk.diffusion, weights), speed * side
        alone = (free if wall is None else len(members) - free) == 1
        letter = labels.free_letter(*("rsgh" if wall else "xyzuw" if alone else "yzuw"))
        tag = [] if alone else [str(index + 1 - (free if wall else 0))]
        name, reflected = letter + "".join(tag), all_reflected or wall is not None
        if reflected and place.is_number and sign_of(place) == -1:
            raise NoAnswerError(f"the start lies behind the wall at {name} = 0")
        if reflected and spread == 0:
            if not (away.is_number and sign_of(away) in (0, 1)):
                raise NoAnswerError(f"{name} runs into its wall without diffusing")
            reflected = False
        position, start, ahead, behind = (labels.make(letter, *tag, power=p) for p in ("", "0", *("0+", "0-")[::side]))
        drift, diffusion = labels.make("mu", name), labels.make("D", name)
        values = ((start, place), (drift, speed), (diffusion, spread))
        yield Axis(
            position, start, drift, diffusion, ahead, behind, weights, offset, wall, reflected, away != 0, values
        )
