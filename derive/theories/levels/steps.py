"""The law of the levels, told step by step."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy as sp

from ...algebra import Label, Region
from ...errors import NoAnswerError
from ...language import Average, Factors, Named, Terms
from ...markov.levels import Ladder, exact_law, ladder_of, level_ball, settling_region
from ...model import Quantity, Setting, allowed_region
from ...telling import (
    Labels,
    Sentence,
    Statement,
    Step,
    Topic,
    approximately,
    as_positive,
    equalities,
    equation,
    factored_out,
    identity,
    key,
    probability,
    series,
)
from .walk_steps import stall_steps

_MOST_OPERATIONS = 150
_MOST_HEADLINE_OPERATIONS = 60


def level_topic(ladder: Ladder) -> Topic:
    allowed = allowed_region(ladder.model, ladder.sites.values)
    region, condition = settling_region(ladder, allowed), _condition(ladder, allowed)
    held = equalities({name: ladder.model.own_values[name] for name in sp.ordered(ladder.shaping)})
    given: Sentence = ("With ", *held, ", and wherever") if held else ("Wherever",)
    lead = (*given, " the law exists,")
    formulas, stalls = list[Statement](), list[Step]()
    for name, label, quantity in _quantities(ladder):
        with suppress(NoAnswerError):
            if sp.count_ops(value := exact_law(ladder, region).value(quantity)) < _MOST_OPERATIONS:
                formulas.append(equation(key(name, "general"), label, factored_out(value)))
                if quantity.kind == "velocity" and not stalls:
                    stalls = stall_steps(quantity.arguments[0], value, region)
    steps = [*_method(ladder), condition, *([Step(*lead, *formulas)] if formulas else []), *stalls, _values(ladder)]
    short = [one for one in formulas if sp.count_ops(one.sides[1]) < _MOST_HEADLINE_OPERATIONS]
    results = [condition, *([Step(*lead, *short)] if short else []), *stalls, *([] if short else steps[-1:])]
    return Topic("level-law", "The exact lattice at long times", tuple(steps), tuple(results))


def _method(ladder: Ladder) -> Iterator[Step]:
    sites, labels = ladder.sites, Labels(ladder.model)
    inner: Sentence = (" and on the internal state ", *series(sites.names)) if sites.names else ()
    ends = [(sp.Ge if tail.side > 0 else sp.Le)(sites.gap, tail.first, evaluate=False) for tail in ladder.tails]
    down, same, up = (Label(f"Q_{name}", f"Q_{{{tex}}}") for name, tex in (("in", "-"), ("same", "0"), ("out", "+")))
    g, r = (labels.fresh(*letters) for letters in ("GHK", "RST"))
    yield Step(
        "What can happen depends only on the gap {}{}. Where {}, the sites fall into equal blocks. The matrices {} "
        "hold the rates one block inwards, within a block, and one block outwards. The law {} of the site at which "
        "the next block inwards is first entered is the least non-negative solution of",
        [sites.gap, inner, series(ends), series([down, same, up]), g],
        identity("level-descent", Terms(down, Factors(same, g), Factors(up, g**2)), 0),
    )
    this, following = Label("pi_k", r"\pi_{k}"), Label("pi_(k+1)", r"\pi_{k+1}")
    yield Step(
        "With each trip outwards counted as one step, the other sites form a finite chain. Its stationary law, and the "
        "total mass, fix the first block. From there on the law is matrix-geometric:",
        identity("level-law", following, Factors(this, r)),
        identity("level-ratio", Factors(r, Terms(same, Factors(up, g))), -up),
    )
    yield Step(
        "A velocity is the stationary mean of rate times step. A diffusivity also needs the Poisson equation, whose "
        "solution in one block follows from that in the block before through {}.",
        [g],
    )


def _condition(ladder: Ladder, region: Region) -> Step:
    """Each outward drift must be negative."""
    gap, needs = ladder.sites.gap, list[Any]()
    for _, drift in ladder.drifts(region):
        if drift == 0 or (sign := region.strict_sign(drift)) == 1:
            return Step("Far out, ", gap, " does not drift inwards, so it has no stationary law.")
        needs += [as_positive(-drift, region).reversed] if sign is None else []
    if not needs:
        return Step("At all positive rates ", gap, " comes back from far out, so it has a stationary law.")
    return Step(
        "The gap {} has a stationary law exactly where its drift far out, averaged over a block, points inwards: {}.",
        [gap, series(list(dict.fromkeys(needs)))],
    )


def _quantities(ladder: Ladder) -> Iterator[tuple[str, sp.Expr, Quantity]]:
    model, gap, labels = ladder.model, ladder.sites.gap, Labels(ladder.model)
    with suppress(NoAnswerError):
        level = min((site.level for site in ladder.recurrent), key=lambda n: (abs(n), -n))
        level = level if len(ladder.tails) == 2 else ladder.recurrent[0 if ladder.tails[0].side > 0 else -1].level
        there = sp.Eq(gap, level, evaluate=False)
        yield key("lattice-site", level), Named(probability(model), there), Quantity("prob", (there,))
    yield "lattice-mean", Average(gap), Quantity("mean", (gap,))
    if len(ladder.tails) == 2:
        yield "lattice-square", Average(gap**2), Quantity("mean", (gap**2,))
    for name, tag in zip(model.state, labels.tags, strict=True):
        if not (ladder.sites.is_settled(name) or ladder.sites.resetting):
            yield key("lattice-velocity", tag), labels.make("v", tag), Quantity("velocity", (name,))
            label = labels.make("D", tag, power=r"\infty")
            yield key("lattice-diffusivity", tag), label, Quantity("diffusivity", (name,))


def _values(ladder: Ladder) -> Step:
    try:
        own = ladder_of(ladder.model, Setting.at_values(ladder.model).fixed)
        statements = [approximately(name, label, level_ball(own, one, 128)) for name, label, one in _quantities(ladder)]
    except NoAnswerError as error:
        return Step(f"At the model's values there are no late values: {error}.")
    return Step("At the model's values, to ten digits,", *statements)
