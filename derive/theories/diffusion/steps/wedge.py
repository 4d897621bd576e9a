"""The stationary law in a true wedge, told step by step."""

from collections.abc import Iterator, Sequence

import sympy as sp

from ....algebra import Label, collected
from ....equations import Coefficients, Push, coefficients, slip_of, wall_label
from ....errors import NoAnswerError
from ....language import Factors, Named
from ....model import Model, Wall, live_walls
from ....telling import Labels, Statement, Step, Topic, combination, equation, key, probability, series
from ..wedge import Wedge
from .separation import Separation

_MOST_OPERATIONS = 30


def wedge_topic(whole: Separation) -> Topic | None:
    """None unless several walls form a wedge."""
    model, shift = whole.model, whole.walls.shift
    try:
        oblique = [] if whole.walls.is_zero_flux(model) else [w for w in live_walls(model) if any(slip_of(model, w))]
        symbols = {wall: _direction(model, wall) for wall in oblique}
        wedge = Wedge.of(model, coefficients(model) if oblique else whole.bulk, shift, symbols)
    except NoAnswerError:
        return None
    if len(wedge.decays) < 2:
        return None
    steps = _oblique_steps(whole, wedge) if oblique else _zero_flux_steps(whole, wedge)
    return Topic("wedge", "The true wedge", tuple(steps))


def _direction(model: Model, wall: Wall) -> Sequence[sp.Expr]:
    """The push, in symbols unless it is short."""
    push = Push.of(model, wall)
    assert push is not None
    short = push.is_one_sided and sp.count_ops(push.direction) < _MOST_OPERATIONS
    return push.direction if short else [wall_label(model, "rho", wall, i) for i in range(len(wall.normal))]


def _at_values(whole: Separation) -> str:
    """Whether the condition for a stationary law holds at the model's values."""
    model, fixed = whole.model, tuple(whole.model.values.items())
    bulk = Coefficients(*(part.xreplace(model.values) for part in vars(coefficients(model)).values()))
    try:
        pushes = {} if whole.walls.is_zero_flux(model) else {w: Push.of(model, w, fixed) for w in live_walls(model)}
        directions = {wall: push.direction for wall, push in pushes.items() if push}
        # Nothing draws the process back to a wall that blocks no jump.
        stable = all(pushes.values()) and Wedge.of(model, bulk, whole.walls.shift, directions).is_stable()
    except NoAnswerError:
        stable = None
    if stable is None:
        return "At the model's values no theorem used here decides whether there is a stationary law."
    return f"At the model's values that {'holds' if stable else 'does not hold'}."


def _density(model: Model, wedge: Wedge, when: Sequence[sp.Basic] = ()) -> tuple[list[Label], list[Statement]]:
    labels = Labels(model)
    names = [labels.make("kappa", str(i + 1)) for i in range(len(wedge.decays))]
    exponent = combination((-name, height) for name, height in zip(names, wedge.heights(labels.positions), strict=True))
    density = Factors(abs(wedge.normals.det()) * sp.Mul(*names), Named(Label("exp", r"\exp"), exponent))
    decays = [equation(key("wedge-decay", i), *pair) for i, pair in enumerate(zip(names, wedge.decays, strict=True), 1)]
    law = Named(probability(model), *labels.positions, sp.oo)
    return names, [equation("wedge-density", law, density, when=when), *decays]


def _zero_flux_steps(whole: Separation, wedge: Wedge) -> Iterator[Step]:
    names, statements = _density(whole.model, wedge)
    yield Step(
        "With every wall where it really stands, the time-dependent problem does not separate, but the stationary one "
        "is solved by a density with no flux anywhere. That meets the equation and each wall's condition at once. "
        "Substitution proves it, and integration proves that its mass is 1.",
        *statements,
    )
    assumed = " Zero flux is assumed: where blocked jumps push along a wall, the lattice's law and condition differ."
    yield Step(
        "The heights above the walls are then independent and exponential, so the law exists exactly when ",
        *series([name > 0 for name in names]),
        f". {_at_values(whole)}" + assumed * whole.walls.is_zero_flux(whole.model),
    )


def _oblique_steps(whole: Separation, wedge: Wedge) -> Iterator[Step]:
    labels, size = Labels(whole.model), len(wedge.rates)
    rates = [labels.make("nu", str(i + 1)) for i in range(size)]
    determinant = collected(wedge.pushes.det(method="berkowitz"))
    conditions = [rate > 0 for rate in rates] + [sp.Gt(determinant, 0, evaluate=False)] * (
        size == 2 and determinant != 1
    )
    yield Step(
        "Now let every wall stand where it really does. To hold the process for ever, their pushes must cancel its "
        "drift, which fixes how much each wall pushes in unit time:",
        *(equation(key("wedge-push", i), *pair) for i, pair in enumerate(zip(rates, wedge.rates, strict=True), 1)),
    )
    enough = (
        "A wall cannot pull. There is a stationary law exactly when "
        if size == 2
        else "A wall cannot pull. Where the pushes are those of a queueing network, or are skew-symmetric, there is a "
        "stationary law exactly when "
    )
    source = "Hobson and Rogers" if size == 2 else "Harrison and Williams"
    yield Step(enough, *series(conditions), f" ({source}). {_at_values(whole)}")
    skew = [sp.Eq(sp.numer(sp.together(value)), 0, evaluate=False) for value in wedge.skew if value != 0]
    if any(condition.lhs.is_number for condition in skew):
        yield Step(
            "The pushes lack Harrison and Williams's skew symmetry, so the density is no exponential, and is unknown."
        )
        return
    lead = (
        (
            "The density is exponential exactly under Harrison and Williams's skew symmetry, which here is ",
            *series(skew),
            ". Otherwise it is not known.",
        )
        if skew
        else ("The pushes have Harrison and Williams's skew symmetry, so the density is exponential.",)
    )
    proof = " Substitution proves the equation and each wall's condition, and integration the mass."
    yield Step(*lead, proof, *_density(whole.model, wedge, skew)[1])
