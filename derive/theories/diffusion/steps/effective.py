"""The continuum with effective coefficients, at its wall."""

import sympy as sp

from ....continuum import Continuum, stationary_density
from ....language import Named
from ....markov import coefficient_labels
from ....model import Model, allowed_region, phases_of
from ....telling import Step, Topic, as_positive, definition, equation, identity, key, paper_style, probability
from .moments import moment_statements, scaled_definitions
from .separation import flux_at_wall


def wall_topic(whole: Model, continuum: Continuum) -> Topic:
    (axis,) = (axis for axis in continuum.axes if axis.wall is not None)
    assert axis.wall is not None
    model, r, p = continuum.model, axis.position, probability(whole)
    height = definition(key("coordinate", r), r, axis.wall.height(model.state) - axis.offset)
    (drifts, diffusions), pairs = coefficient_labels(phases_of(whole)), list(enumerate(axis.wall.normal))
    spreading = sp.Add(*(a * b * diffusions[i, j] for i, a in pairs for j, b in pairs))
    own = [
        equation(key("drift", r), axis.drift, -sp.Add(*(weight * drifts[i] for i, weight in pairs))),
        equation(key("diffusion", r), axis.diffusion, spreading),
    ]
    steps = [
        Step(
            "The distance from the wall {} drifts towards it, and diffuses, with the effective coefficients:",
            [axis.wall.written],
            height,
            *own,
        ),
        Step("No probability is lost at the wall:", identity(key("wall", r), flux_at_wall(whole, axis), 0)),
    ]
    if axis.reflected:
        names, moments = scaled_definitions(axis, r.name), moment_statements(axis, r.name, (1, 2))
        steps += [Step("That is reflected Brownian motion. With", *names), Step("its first moments are", *moments)]
    if not (axis.reflected and axis.drifting):
        return Topic("effective-wall", "The continuum at the wall", tuple(steps))
    inwards = as_positive(axis.values[1][1], allowed_region(whole, {}))
    bounded = inwards.reversed if inwards.free_symbols else axis.drift > 0
    law = equation(
        key("stationary", r), Named(p, r, sp.oo), paper_style(axis.own(stationary_density())), when=[bounded]
    )
    headline = Step("The distance stays bounded, on the lattice too, exactly where ", bounded, ".")
    settles = Step(*headline.reason, " The continuum then settles to", law)
    return Topic("effective-wall", "The continuum at the wall", (*steps, settles), (headline,))
