"""The change to coordinates in which the equation separates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ....algebra import TIME, Label, Region, collected, require_zero
from ....continuum import Axis, Continuum, coupling, separate
from ....equations import Coefficients, coefficients, labelled
from ....language import At, Factors, Named, Partial, Terms
from ....model import Model, Walls, allowed_region, dot
from ....telling import (
    Labels,
    Sentence,
    Statement,
    Step,
    Topic,
    assumed,
    combination,
    definition,
    density_of,
    equation,
    key,
    one_root,
    probability,
    series,
)

# With more variables, symbols for a matrix that may be singular would hide its zeros and swell the formulas.
_MOST_LABELLED = 2


@dataclass(frozen=True)
class Separation:
    """A model's separated theory, written in the symbols of its coefficients."""

    model: Model
    walls: Walls
    cross: bool = True  # false: what the formulas become where cross-diffusion vanishes

    @cached_property
    def bulk(self) -> Coefficients:
        exact = coefficients(self.model)
        if len(self.model.state) > _MOST_LABELLED or collected(exact.diffusion.det()) == 0:
            return exact
        bulk = labelled(self.model)
        return bulk if self.cross else Coefficients(bulk.drift, sp.ImmutableMatrix.diag(*bulk.diffusion.diagonal()))

    def case(self, walls: Walls) -> Continuum:
        return separate(self.model, walls, {}, self.bulk, Labels(self.model).starts, scaled=True)

    @cached_property
    def free(self) -> Continuum:
        """Case A."""
        return self.case(replace(self.walls, origin="none"))

    @cached_property
    def walled(self) -> Continuum | None:
        """Case B, where the model has one."""
        wanted = self.free.origin_wall and len(self.model.state) == 2 and self.no_slip is not None
        return self.case(Walls("separable", self.walls.shift, "zero-flux")) if wanted else None

    @cached_property
    def no_slip(self) -> list[sp.Basic] | None:
        """The conditions under which the walls' push is zero flux. None if no choice of parameters meets them."""
        region = allowed_region(self.model, {})
        if any(not value.free_symbols or region.strict_sign(value) for _, value in self.free.slips):
            return None
        return [sp.Eq(name, 0, evaluate=False) for name, _ in self.free.slips]

    @property
    def where_no_slip(self) -> Sentence:
        """Opens a step that needs zero flux."""
        return ("This step holds only without slip, where ", *series(self.no_slip), ". ") if self.no_slip else ()

    @cached_property
    def jacobian(self) -> sp.Expr:
        determinant = collected(sp.Matrix([axis.weights for axis in self.free.axes]).det(method="berkowitz"))
        meanings = self.meanings
        value = determinant.xreplace(meanings).xreplace(self.model.values)
        return (
            -determinant
            if value.is_negative or (not value.is_positive and determinant.could_extract_minus_sign())
            else determinant
        )

    @property
    def meanings(self) -> dict[sp.Expr, sp.Expr]:
        """The symbols of the coefficients, in terms of the parameters."""
        exact = coefficients(self.model)
        pairs = zip([*self.bulk.drift, *self.bulk.diffusion], [*exact.drift, *exact.diffusion], strict=True)
        return {name: value for name, value in pairs if isinstance(name, Label)}

    def neat(self, expression: sp.Expr) -> sp.Expr:
        """Collected, with one root in each term."""
        return one_root(collected(expression, Region(tuple(d for d in self.bulk.diffusion.diagonal() if d.is_Symbol))))

    def short(self, expression: sp.Expr) -> sp.Expr:
        """With the gap's diffusion coefficient by its name."""
        named = {axis.values[2][1]: axis.diffusion for axis in self.free.axes if axis.wall}
        return expression.xreplace({value: name for value, name in named.items() if value.is_Add})

    def linear(self, expression: sp.Expr, things: list[sp.Expr]) -> sp.Expr:
        """A linear expression with one neat weight in front of each of `things`, and what they share taken out."""
        things = [thing for thing in things if thing.is_Symbol]
        weights = [self.short(self.neat(expression.diff(thing))) for thing in things]
        rest = collected(expression.xreplace(dict.fromkeys(things, sp.S.Zero)))
        used = [weight for weight in (*weights, rest) if weight != 0]
        shared = set.intersection(*(set(sp.Mul.make_args(w)) for w in used)) if len(used) > 1 else set()
        common = sp.Mul(*(factor for factor in shared if factor != -1))
        pairs = sorted(zip(weights, things, strict=True), key=lambda pair: pair[0] == -1)
        total = combination([*((weight / common, thing) for weight, thing in pairs), (int(rest != 0), rest / common)])
        return total if common == 1 else Factors(common, total)


def separation_topic(whole: Separation) -> Topic:
    title = "Separating coordinates" if len(whole.model.state) > 1 else "The continuum problem"
    return Topic("coordinates", title, tuple(_steps(whole)))


def _steps(whole: Separation) -> Iterator[Step]:
    model, axes, labels = whole.model, whole.free.axes, Labels(whole.model)
    for i, a in enumerate(axes):
        for b in axes[:i]:
            require_zero(coupling(a.weights, whole.bulk.diffusion, b.weights), Region(), "no mixed derivative")
    gaps = [axis for axis in axes if axis.wall]
    free = [axis for axis in axes if not axis.wall]
    if gaps and free:
        c = [labels.make("c", tag) for tag in labels.tags]
        trial = sp.Eq(free[0].position, dot(c, labels.positions), evaluate=False)
        mixed = [combination(zip(whole.bulk.diffusion * sp.Matrix(gap.weights), c, strict=True)) for gap in gaps]
        yield Step(
            "Take the distance from the wall, {}, as a coordinate, and try {} for another. The mixed derivative of "
            "the two vanishes if",
            [series([gap.position for gap in gaps]), trial],
            *(equation(key("separation-condition", i or ""), m, 0) for i, m in enumerate(mixed)),
        )
    for gap in (gap for gap in gaps if gap.slip):
        noise = Named(Labels(model).fresh("B", "W", "Z"), TIME)
        yield Step(
            "Let {} be what {} would have been with the same noise and no wall. The wall's push so far is the "
            "difference of the two, and it has moved the variables along the wall by the slip times that. The other "
            "coordinates leave this out, so they stay free, and independent of both.",
            [gap.free.position, gap.position],
            definition(
                key("free-motion", gap.position), gap.free.position, Terms(gap.start, gap.velocity * TIME, noise)
            ),
        )
    scale = ""
    if len(gaps) == len(free) == 1 and any(weight.has(sp.Pow) for weight in free[0].weights):
        scale = " The scale is free; this gives the centre of mass for two equal particles."
    if len(axes) == 2 and isinstance(cross := whole.bulk.diffusion[0, 1], Label):
        plain = replace(whole, cross=False)
        yield Step("Where ", sp.Eq(cross, 0), ", the coordinates are", *_change(plain, "diagonal"), layout="aside")
    *change, jacobian = _change(whole, "")
    lead = "In these coordinates no mixed derivative is left." if len(axes) > 1 else "The coordinate is"
    yield Step(f"{lead}{scale}", *change)
    yield Step("A density changes by the factor", jacobian, layout="aside" if whole.jacobian == 1 else "displays")
    yield from _separated_equation(whole)
    yield from _origin_wall(whole)


def _change(separation: Separation, tag: str) -> tuple[Statement, ...]:
    labels, axes = Labels(separation.model), separation.free.axes
    positions, starts = list(labels.positions), list(labels.starts)
    statements = []
    for a in axes:
        plain = separation.linear(dot(a.weights, positions) - a.offset, positions)
        shares = [
            (separation.neat(-dot(a.weights, b.slip)), Terms(b.position, -b.free.position)) for b in axes if b.slip
        ]
        shown = combination([(1, plain), *shares]) if any(share for share, _ in shares) else plain
        statements.append(equation(key("coordinate", a.position, tag), a.position, shown))
    for index, name, things in ((2, "diffusion", []), (1, "drift", list(separation.bulk.drift)), (0, "start", starts)):
        for axis in axes:
            label, value = axis.values[index]
            shown = (
                separation.linear(value, things)
                if all(isinstance(t, Label) or t == 0 for t in things) and things
                else value
            )
            statements.append(
                equation(key(name, axis.position, tag), label, sp.factor_terms(shown) if index == 2 else shown)
            )
    statements.append(equation(key("jacobian", tag), labels.make("J"), separation.neat(separation.jacobian)))
    return tuple(statements)


def flux_at_wall(model: Model, axis: Axis) -> sp.Expr:
    p = probability(model)
    return At(combination([(axis.diffusion, Partial(p, axis.position)), (-axis.velocity, p)]), axis.position, 0)


def _separated_equation(whole: Separation) -> Iterator[Step]:
    model, axes, p = whole.model, whole.free.axes, probability(whole.model)
    terms = [
        term
        for a in axes
        for term in ((a.diffusion, Partial(p, a.position, a.position)), (-a.velocity, Partial(p, a.position)))
    ]
    deltas = [Named(Label("delta", r"\delta"), axis.position - axis.start) for axis in axes]
    statements = [
        equation("separated", Partial(p, TIME), combination(terms)),
        definition(
            "start",
            density_of(model, *Labels(model).positions, time=sp.S.Zero),
            Factors(*[Labels(model).make("J")] * (whole.jacobian != 1), *deltas),
        ),
    ]
    gaps = [axis for axis in axes if axis.reflected]
    statements += [equation(key("wall", a.position), flux_at_wall(model, a), 0) for a in gaps]
    sign = (" Note the sign: ", *series([a.drift for a in gaps]), " counts drift towards the wall.") if gaps else ()
    yield Step(
        f"The equation{', its start and its wall condition' if gaps else ' and its start'} ",
        "then separate." if len(axes) > 1 else "then read as follows.",
        *sign,
        *statements,
    )


def _origin_wall(whole: Separation) -> Iterator[Step]:
    wall, model, p = whole.free.origin_wall, whole.model, probability(whole.model)
    if wall is None:
        return
    if whole.no_slip is None:
        yield Step("The closed forms leave the wall ", wall.written, " out (case A).")
        return
    axes = whole.free.axes
    slopes = [whole.neat(coupling(wall.normal, whole.bulk.diffusion, axis.weights)) for axis in axes]
    flux = combination(
        [
            *((s, Partial(p, a.position)) for s, a in zip(slopes, axes, strict=True)),
            (-dot(wall.normal, whole.bulk.drift), p),
        ]
    )
    height = wall.height(whole.free.inverse) - wall.level
    x = next(axis.position for axis in axes if collected(height.diff(axis.position)) != 0)
    place = whole.linear(x - height / height.diff(x), [axis.position for axis in axes])
    if sum(slope != 0 for slope in slopes) > 1:
        verdict = "It mixes the derivatives of two coordinates, on a line where both change: no product meets it."
    else:
        verdict = "It holds one derivative only, so here the wall does separate."
    yield Step(
        *whole.where_no_slip,
        "With zero flux, the wall " if whole.no_slip else "The wall ",
        wall.written,
        f" becomes the following. {verdict}",
        equation("wall-origin", flux, 0, when=[sp.Eq(x, place, evaluate=False)]),
    )
    if whole.walled is None:
        yield Step("The closed forms leave that wall out (case A).")
        return
    axis = whole.walled.axes[0]
    moved = [
        definition(
            "coordinate-case-B",
            axis.position,
            whole.linear(dot(axis.weights, Labels(model).positions) - axis.offset, list(Labels(model).positions)),
        )
    ]
    same = (axis.weights, axis.offset) == (axes[0].weights, axes[0].offset)
    yield Step(
        "There are two ways on. Case A leaves that wall out. Case B replaces it with a wall at ",
        sp.Eq(axis.position, 0),
        ", which passes through the same corner and does separate"
        + ". Case B always has zero flux" * bool(whole.no_slip)
        + ":",
        *([] if same else moved),
        assumed(equation("wall-case-B", flux_at_wall(model, axis), 0)),
    )
