"""The moments of the separated coordinates, and those of the model's variables."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import sympy as sp

from ....algebra import TIME, Formula, Label, Region, asymptote, collected, limit
from ....continuum import Axis, Continuum, half_line
from ....language import Average, Factors, Named, Partial, Total
from ....telling import (
    Labels,
    Layout,
    Sentence,
    Statement,
    Step,
    Topic,
    combination,
    definition,
    equation,
    key,
    paper_style,
    series,
)
from .densities import axes_to_solve
from .separation import Separation


def moments_topic(whole: Separation) -> Topic:
    steps: list[Step] = []
    for axis, tag in axes_to_solve(whole):
        steps += _reflected(axis, tag) if axis.reflected else _free(axis, tag)
        steps += _driven(axis, tag) if axis.slip else ()
    return Topic("moments", "Moments", tuple(steps))


def moment_statements(
    axis: Axis, tag: str, orders: tuple[int, ...], when: tuple[sp.Basic, ...] = ()
) -> list[Statement]:
    return [
        equation(key("moment", tag, k), axis.moment_label(k), paper_style(axis.moment(k)), when=when) for k in orders
    ]


def _free(axis: Axis, tag: str) -> Iterator[Step]:
    variance = equation(key("variance", tag), axis.variance_label, axis.variance())
    yield Step(
        "Without a wall, the moments of {} are a Gaussian's:",
        [axis.position],
        *moment_statements(axis, tag, (1, 2)),
        variance,
    )


def scaled_definitions(axis: Axis, tag: str) -> list[Statement]:
    names = [(name, meaning) for name, meaning in axis.scaled if axis.moment(1).has(name)]
    return [definition(key("scaled", tag, i), name, paper_style(value)) for i, (name, value) in enumerate(names, 1)]


def _reflected(axis: Axis, tag: str) -> Iterator[Step]:
    case_b = axis.wall is None
    method: Sentence = ("In case B, ", axis.position, " is reflected too, and its moments have the same form. With")
    if not case_b:
        method = (
            "Multiply the density of ",
            axis.position,
            " by a power and integrate by parts. Polynomials times "
            "exponentials times a Gaussian or erfc form a family that this never leaves, so a moment of any order "
            "follows in finitely many steps. With",
        )
    yield Step(*method, *scaled_definitions(axis, tag))
    either = "the first moments are, for a drift of either sign," if axis.drifting else "the first moments are"
    rate = paper_style(axis.own(half_line.mean_rate(*axis.branch)))
    velocity = equation(key("velocity", tag), Total(axis.moment_label(1), TIME), rate)
    yield Step(either, *moment_statements(axis, tag, (1, 2) if case_b else (1, 2, 3)), velocity)
    if axis.drifting and not case_b:
        still = moment_statements(replace(axis, drifting=False), f"{tag}-no-drift", (1, 2), (sp.Eq(axis.drift, 0),))
        yield Step("These divide by the drift, so zero drift is integrated on its own:", *still)
    forms = []
    for name, branch, condition, region in _branches(axis):
        for what, label in (
            ("mean", axis.moment_label(1)),
            ("square", axis.moment_label(2)),
            ("variance", axis.variance_label),
        ):
            if what != "square" or name == "settled":
                late = asymptote(Formula.of(label, branch.definitions(2)[3:]).expanded(), region)
                forms.append(Statement(key("late", what, tag, name), (label, _by_powers(late)), (condition,), "~"))
    yield Step("At long times, dropping only what goes to zero,", *forms)


def _driven(axis: Axis, tag: str) -> Iterator[Step]:
    """The free motion that drives a reflected coordinate, and their covariance."""
    free, label = axis.free, axis.response_label(1, 1)
    slope = [Factors(-2, axis.diffusion, Partial(axis.moment_label(1), axis.drift))] * axis.drifting
    branches = [(tag, axis, ())] + [
        (f"{tag}-no-drift", replace(axis, drifting=False), [sp.Eq(axis.drift, 0)])
    ] * axis.drifting
    yield Step(
        "The free motion is Gaussian. Weighting each path by an exponential of its noise only changes the drift "
        "(Cameron and Martin). So its covariance {} with {} is a derivative of the mean by the drift, and higher "
        "derivatives give every mixed moment:",
        [label, axis.position],
        *moment_statements(free, f"{tag}-free", (1,)),
        equation(key("variance", tag, "free"), free.variance_label, free.variance()),
        *(
            equation(
                key("covariance", name, "free"), label, *slope * (not when), paper_style(own.response(1, 1)), when=when
            )
            for name, own, when in branches
        ),
    )


def _by_powers(expression: sp.Expr) -> sp.Expr:
    terms = sorted(sp.Add.make_args(sp.expand(expression)), key=lambda term: -term.as_coeff_exponent(TIME)[1])
    return combination((1, paper_style(term)) for term in terms)


def _branches(axis: Axis) -> Iterator[tuple[str, Axis, sp.Basic, Region]]:
    """The axis for each sign of its drift."""
    region = Region((axis.diffusion, axis.start))
    if axis.drifting:
        for name, sign in (("settled", -1), ("escaping", 1)):
            positive = sign * axis.velocity
            yield name, axis, axis.drift > 0 if positive == axis.drift else axis.drift < 0, region.narrowed(positive)
    if axis.wall is not None or not axis.drifting:
        yield "no-drift", replace(axis, drifting=False), sp.Eq(axis.drift, 0), region


def variables_topic(whole: Separation) -> Topic:
    steps = tuple(_variable_steps(whole))
    late = [step for step in steps if step.layout == "table"][: len(whole.model.state) <= 2]
    gaps = [axis for axis in whole.free.axes if axis.reflected]
    if len(whole.model.state) == 1 and gaps:  # whether it settles says all that the table does
        late = []
    # The table speaks of the gap's coefficients, so they go with it.
    named = [equation(key("coefficient", label), label, value) for a in gaps for label, value in a.values[1:3] if late]
    lead = [Step("The distance from the wall has a drift towards it, and a diffusion, of", *named)] if named else []
    return Topic("variables", "Moments of the model's variables", steps, (*lead, *late))


def _variable_steps(whole: Separation) -> Iterator[Step]:
    labels, cases = Labels(whole.model), [(whole.free, "")]
    if whole.walled and whole.walled.inverse != whole.free.inverse:
        cases.append((whole.walled, "case-B"))
    for continuum, case in cases:
        positions = [axis.position for axis in continuum.motions]
        inverse = [
            equation(key("inverse", tag, case), x, whole.linear(continuum.in_axes(n), positions))
            for tag, x, n in zip(labels.tags, labels.positions, whole.model.state, strict=True)
        ]
        layout: Layout = "aside" if len(positions) == 1 and inverse[0].sides[1] == positions[0] else "displays"
        yield Step("In case B the inverse is" if case else "Invert the change of coordinates:", *inverse, layout=layout)
        reason: Sentence = (
            "The coordinates are independent, so means and variances add, exactly." if len(positions) > 1 else "So",
        )
        if continuum.slips:
            reason = ("Each coordinate is independent of the rest, but a gap is correlated with its free motion.",)
        if whole.walled and len(cases) == 1:
            reason += (
                " Cases A and B differ only in which moments of ",
                positions[0],
                " go in" + ", and in the slip, which case B takes as zero" * bool(continuum.slips) + ".",
            )
        yield Step(*reason, *_variable_moments(whole, continuum, case), layout=layout)
    if len(whole.free.axes) == 2 and isinstance(cross := whole.bulk.diffusion[0, 1], Label):
        plain = replace(whole, cross=False)
        statements = [s for s in _variable_moments(plain, plain.free, "diagonal") if s.key.startswith(("mean", "var"))]
        yield Step("Where ", sp.Eq(cross, 0), " the means and variances become", *statements, layout="aside")
    if sum(axis.reflected for axis in whole.free.axes) <= 1:
        yield _long_time(whole, whole.free, "A")
        if whole.walled:
            yield _long_time(whole, whole.walled, "B")


def _variance(labels: Labels, tag: str) -> Label:
    return Label(f"var({labels.make('x', tag)})", labels.make("sigma", tag, power="2").tex)


def _variable_moments(whole: Separation, continuum: Continuum, case: str) -> Iterator[Statement]:
    labels, axes = Labels(whole.model), continuum.motions
    means, variances = [a.moment_label(1) for a in axes], [a.variance_label for a in axes]
    variances += [axis.response_label(1, 1) for axis in axes if axis.slip]
    variables = list(zip(labels.tags, labels.positions, whole.model.state, strict=True))
    for tag, x, n in variables:
        yield equation(key("mean", tag, case), Average(x), whole.linear(continuum.mean(n).expression, means))
    seconds = [(key("variance", tag, case), _variance(labels, tag), n, n) for tag, _, n in variables]
    for (tag, x, n), (other_tag, y, m) in combinations(variables, 2):
        covariance = Named(Label("cov", r"\operatorname{cov}"), Label(f"{x}, {y}", f"{x.tex}, {y.tex}"))
        seconds.append((key("covariance", tag, other_tag, case), covariance, n, m))
    for name, left, n, m in seconds:
        yield equation(name, left, whole.linear(continuum.covariance(n, m).expression, variances))
    for tag, x, n in variables:
        weights = [whole.short(whole.neat(continuum.mean(n).expression.diff(mean))) for mean in means]
        rates = combination(zip(weights, (Total(mean, TIME) for mean in means), strict=True))
        yield equation(key("velocity", tag, case), Total(Average(x), TIME), rates)


def _long_time(whole: Separation, continuum: Continuum, case: str) -> Step:
    """Velocities and diffusivities as t -> oo, for each sign of the gap's drift."""
    labels, model = Labels(whole.model), whole.model
    reflected = [axis for axis in continuum.axes if axis.reflected]
    branches = list(_branches(reflected[-1])) if reflected else [("free", continuum.axes[-1], sp.true, Region())]
    statements = []
    for name, branch, condition, region in branches[:1] if case == "B" else branches:
        conditions = [condition] if reflected else []
        axes = [branch if axis.position == branch.position else axis for axis in continuum.axes]
        if case == "B" and axes[0].drifting:
            conditions.append(axes[0].drift < 0)
            region = region.narrowed(-axes[0].drift)
        region = region.narrowed(*(value for axis in reflected for value in (axis.diffusion, axis.start)))
        values = {label: value for axis in axes for label, value in axis.values}
        for tag, x, n in zip(labels.tags, labels.positions, model.state, strict=True):
            own = replace(continuum, axes=tuple(axes))
            for what, left, formula in (
                ("velocity", Total(Average(x), TIME), own.mean(n)),
                ("diffusivity", Factors(sp.S.Half, Total(_variance(labels, tag), TIME)), own.covariance(n, n)),
            ):
                slopes = {
                    label: _late_rate(axis, label, region)
                    for axis in axes
                    for label, _ in axis.definitions(2)[len(axis.values) :]
                    if formula.expression.has(label)
                }
                share = sp.S.Half if what == "diffusivity" else sp.S.One
                terms = [
                    collected((share * formula.expression.diff(m) * slope).xreplace(values))
                    for m, slope in slopes.items()
                ]
                value = min(
                    (whole.short(form) for form in (collected(sp.Add(*terms)), sp.Add(*terms))), key=sp.count_ops
                )
                statements.append(Statement(key("late", what, tag, name, case), (left, value), tuple(conditions), "->"))
    if case == "B":
        rest = all(statement.sides[1] == 0 for statement in statements)
        lead: Sentence = (
            "Case B has the same limits while ",
            continuum.axes[0].position,
            " drifts away from its wall. Where it does not, and the gap settles too,",
        )
        return Step(*lead, " everything comes to rest:" if rest else " the limits are", *statements, layout="table")
    return Step(
        "As {} grows, the velocities and diffusivities of {} tend to these limits",
        [TIME, series(labels.positions)],
        " under zero flux" * bool(reflected and whole.walls.is_zero_flux(model)),
        ", in case A, which leaves the origin wall out" * bool(whole.walled) + ":",
        *statements,
        layout="table",
    )


def _late_rate(axis: Axis, label: sp.Expr, region: Region) -> sp.Expr:
    return limit(Formula.of(label, axis.definitions(2)[3:]).rate().expanded(), region)
