"""The stationary density in a true wedge."""

import sympy as sp

from ....algebra import Label
from ....equations import coefficients
from ....errors import NoAnswerError
from ....language import Factors, Named
from ....model import Model
from ....telling import Labels, Step, Topic, combination, equation, key, probability, series
from ..wedge import Wedge
from .separation import Separation


def wedge_topic(model: Model, shift: str) -> Topic | None:
    """None unless several walls form a wedge."""
    try:
        wedge, exact = (Wedge.of(model, bulk, shift) for bulk in (Separation(model, shift).bulk, coefficients(model)))
    except NoAnswerError:
        return None
    labels = Labels(model)
    if len(wedge.decays) < 2:
        return None
    names = tuple(labels.make("kappa", str(i + 1)) for i in range(len(wedge.decays)))
    exponent = combination((-name, height) for name, height in zip(names, wedge.heights(labels.positions), strict=True))
    density = Factors(abs(wedge.normals.det()) * sp.Mul(*names), Named(Label("exp", r"\exp"), exponent))
    values = [decay.xreplace(model.values) for decay in exact.decays]
    holds = "holds" if all(value.is_positive for value in values) else "does not hold"
    steps = (
        Step(
            "With every wall where it really stands, the time-dependent problem does not separate, but the "
            "stationary one is solved by a density with no flux anywhere. That meets the equation and each wall's "
            "condition at once. Substitution proves it, and integration proves that its mass is 1.",
            equation("wedge-density", Named(probability(model), *labels.positions, sp.oo), density),
            *(
                equation(key("wedge-decay", i + 1), *pair)
                for i, pair in enumerate(zip(names, wedge.decays, strict=True))
            ),
        ),
        Step(
            "The heights above the walls are then independent and exponential, so the law exists exactly when ",
            *series([name > 0 for name in names]),
            f". At the model's values that {holds}. Where blocked jumps push "
            "along a wall, the lattice's own law and condition can differ.",
        ),
    )
    return Topic("wedge", "The true wedge", steps)
