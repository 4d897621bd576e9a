"""The law of the levels, told step by step: by matrices, or for a plain walk by the roots of one polynomial."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy as sp

from ...algebra import Label, Region
from ...errors import NoAnswerError
from ...language import Average, Factors, Named, Terms
from ...markov.levels import AlgebraicNumbers, Ladder, LevelLaw, Walk, exact_law, ladder_of, level_ball, settling_region
from ...model import Jump, Model, Quantity, Setting, allowed_region
from ...telling import (
    Labels,
    Sentence,
    Statement,
    Step,
    Topic,
    approximately,
    as_positive,
    combination,
    decimal,
    equalities,
    equation,
    factored_out,
    identity,
    key,
    probability,
    series,
    solved_for_exponent,
    vanishing,
)

_MOST_OPERATIONS = 150
_MOST_WALK_OPERATIONS = 120
_MOST_HEADLINE_OPERATIONS = 60
_MOST_CHARACTERS = 400
_MOST_DEGREE = 20


def level_topic(model: Model, ladder: Ladder) -> Topic:
    if ladder.walk:
        return _walk_topic(model, ladder.walk)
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
                    stalls = _stall_steps(quantity.arguments[0], value, region)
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
    model, gap = ladder.model, ladder.sites.gap
    with suppress(NoAnswerError):
        level = min((site.level for site in ladder.recurrent), key=lambda n: (abs(n), -n))
        level = level if len(ladder.tails) == 2 else ladder.recurrent[0 if ladder.tails[0].side > 0 else -1].level
        there = sp.Eq(gap, level, evaluate=False)
        yield key("lattice-site", level), Named(probability(model), there), Quantity("prob", (there,))
    yield "lattice-mean", Average(gap), Quantity("mean", (gap,))
    if len(ladder.tails) == 2:
        yield "lattice-square", Average(gap**2), Quantity("mean", (gap**2,))
    moving = [name for name in model.state if not (ladder.sites.is_settled(name) or ladder.sites.resetting)]
    yield from _late_rates(model, moving)


def _late_rates(model: Model, moving: list[sp.Symbol]) -> Iterator[tuple[str, sp.Expr, Quantity]]:
    labels = Labels(model)
    for name in moving:
        tag = labels.tags[model.state.index(name)]
        yield key("lattice-velocity", tag), labels.make("v", tag), Quantity("velocity", (name,))
        yield key("lattice-diffusivity", tag), labels.make("D", tag, power=r"\infty"), Quantity("diffusivity", (name,))


def _values(ladder: Ladder) -> Step:
    try:
        own = ladder_of(ladder.model, Setting.at_values(ladder.model).fixed)
        statements = [approximately(name, label, level_ball(own, one, 128)) for name, label, one in _quantities(ladder)]
    except NoAnswerError as error:
        return Step(f"At the model's values there are no late values: {error}.")
    return Step("At the model's values, to ten digits,", *statements)


def _walk_topic(model: Model, gap: Walk) -> Topic:
    general, headline = list[Step](), list[Step]()
    with suppress(NoAnswerError):
        if model.parameters:
            region = allowed_region(model, {}).narrowed(-gap.drift(gap.wall))
            law = exact_law(ladder_of(model, ()), region)
            headline = [] if gap.origin else _headline(gap, law, region)
            statements = list(_walk_values(law, "general"))
            if all(sp.count_ops(one.sides[1]) < _MOST_WALK_OPERATIONS for one in statements):
                general = [Step("Solving these gives, for all parameters that allow a stationary law,", *statements)]
    steps = (*_walk_method(gap), *general, _walk_at_values(model, gap), *headline[1:])
    return Topic("gap-law", "The exact lattice at long times", steps, tuple(headline))


def _headline(gap: Walk, law: LevelLaw, region: Region) -> list[Step]:
    """A single variable's law, or the velocities and the stall, if they are short."""
    model, labels, stationary = gap.model, Labels(gap.model), sp.Lt(gap.drift(gap.wall), 0, evaluate=False)
    speeds = {name: law.value(Quantity("velocity", (name,))) for name in model.state}
    tags = dict(zip(model.state, labels.tags, strict=True))
    short = {name: v for name, v in speeds.items() if v != 0 and sp.count_ops(v) < _MOST_HEADLINE_OPERATIONS}
    if len(model.state) == 1:  # the gap is all there is, so its law is the answer
        found = [one for one in _walk_values(law, "general") if sp.count_ops(one.sides[1]) < _MOST_HEADLINE_OPERATIONS]
        ratio = (", whose tail has the ratio ", labels.fresh(*"zy"), " from site to site") * (gap.rise == 1)
        lead = Step("Where ", stationary, ", the lattice has a stationary law", *ratio, ". Exactly,", *found)
        return [lead] if len(found) > gap.rise + 1 else []
    if not short:
        return []
    shown = (equation(key("lattice-velocity", tags[x], "general"), labels.make("v", tags[x]), short[x]) for x in short)
    lead = Step("Where ", stationary, ", the gap settles, and on the lattice", *shown)
    return [lead, *_stall_steps(*next(iter(short.items())), region)]


def _stall_steps(name: sp.Symbol, velocity: sp.Expr, region: Region) -> list[Step]:
    """Where a velocity vanishes, solved for a load if there is one."""
    if velocity == 0 or not all(power.exp.is_Integer for power in velocity.atoms(sp.Pow)):
        return []
    ways = vanishing(velocity, region)
    stalls = [equation(key("lattice-stall", name, k or ""), *way) for k, way in enumerate(ways)]
    loads = [equation(key("lattice-stall-value", name), *load) for way in ways if (load := solved_for_exponent(*way))]
    several = " one of these holds" * (len(stalls) > 1)
    steps = [Step("While the gap settles, ", name, f" stalls exactly where{several}", *stalls)] if stalls else []
    return steps + ([Step("that is, at", *loads)] if loads and not several else [])


def _gap_symbol(gap: Walk) -> sp.Expr:
    labels = Labels(gap.model)
    height = gap.wall.height(gap.model.state)
    return height if height.is_Symbol else labels.fresh("n", "g", "m")


def _walk_method(gap: Walk) -> Iterator[Step]:
    model, labels, n = gap.model, Labels(gap.model), _gap_symbol(gap)
    z, f = (labels.fresh(*letters) for letters in ("zy", "fh"))
    rates = {jump: labels.rate(jump) for jump in gap.rates}
    powers = reversed(list(enumerate(gap.characteristic(rates))))
    terms = [(sp.S.NegativeOne, combination([(-c, z**k)])) if k < gap.rise else (c, z**k) for k, c in powers]
    term = Label("sum_i A_i*z_i**k", rf"\sum_{{i}} A_{{i}} {z.tex}_{{i}}^{{k}}")
    site = sp.Eq(Label("k", "k"), (n - gap.floor) / gap.stride, evaluate=False)
    named: Sentence = () if n.has(*model.state) else (sp.Eq(n, gap.wall.height(model.state), evaluate=False), " and ")
    yield Step(
        "With {}{}, a geometric term {} solves the stationary bulk equation if {} or if",
        [named, site, z ** Label("k", "k"), sp.Eq(z, 1)],
        equation("gap-characteristic", combination(terms), 0),
    )
    stationary = sp.Lt(gap.drift(gap.wall), 0, evaluate=False)
    yield Step(
        "A stationary law exists exactly when the gap drifts towards its wall: {}. Then as many roots lie inside the "
        "unit circle as the longest step away from the wall has sites. Past a few boundary sites the law is a sum "
        "over those roots. The balance of flow across each cut near the wall, and the total mass, fix the rest.",
        [stationary],
        identity("gap-law", _site(gap, n), term),
    )
    movers = [i for i in range(len(model.state)) if model.state[i] != gap.wall.height(model.state)]
    if not movers:
        return
    yield Step(
        "A variable's velocity is its bulk drift, less the jumps that the wall blocks:",
        *(_velocity(gap, rates, i) for i in movers),
    )
    q, a, hop = Label("q_j", "q_{j}"), Label("a_j", "a_{j}"), Label("h_j", "h_{j}")
    v, over = labels.make("v"), Label("sum_j", r"\sum_{j}")
    change = Terms(a, Named(f, n + hop), -Named(f, n))
    spread = Factors(sp.S.Half, Label("sum_n", rf"\sum_{{{labels.tex(n)}}}"), _site(gap, n), over, q, change**2)
    yield Step(
        "Let jump {} have the rate {}, and change the variable by {} and the gap by {}. Sums run over the jumps that "
        "are possible. The solution {} of the Poisson equation is linear plus geometric terms from the other roots, "
        "and it turns the variable into a martingale. They give the diffusivity:",
        [Label("j", "j"), q, a, hop, f],
        identity("gap-poisson", Factors(over, q, change), v),
        identity(
            "gap-diffusivity", labels.make("D"), Terms(spread, -(v**2) / 2) if model.clock == "discrete" else spread
        ),
    )


def _site(gap: Walk, height: sp.Expr) -> sp.Expr:
    return Named(probability(gap.model), height)


def _velocity(gap: Walk, rates: dict[Jump, sp.Expr], index: int) -> Statement:
    labels = Labels(gap.model)
    terms = [(sp.S.One, labels.drift(index))]
    for site in range(gap.fall):
        lost = sp.Add(*(rate * jump.step[index] for jump, rate in rates.items() if site + gap.hop(jump) < 0))
        terms.append((-lost, _site(gap, sp.Integer(gap.floor + gap.stride * site))))
    return equation(
        key("lattice-velocity", labels.tags[index], "blocked"), labels.make("v", labels.tags[index]), combination(terms)
    )


def _walk_at_values(model: Model, gap: Walk) -> Step:
    at = ("At ", *equalities(model.values)) if model.values else ("Here",)
    try:
        if math.comb(gap.rise + gap.fall - 1, gap.rise) > _MOST_DEGREE:
            raise NoAnswerError("they are too long to print. `hopdrift solve --t inf --digits N` gives their digits")
        statements = list(_walk_values(exact_law(ladder_of(model, Setting.at_values(model).fixed), Region()), ""))
    except NoAnswerError as error:
        return Step(*at, f" there are no exact values: {error}.")
    left: Sentence = (" The process leaves the wall ", gap.origin.written, " behind.") if gap.origin else ()
    return Step(*at, " the values are exact algebraic numbers. Every digit shown is proved.", *left, *statements)


def _walk_values(law: LevelLaw, tag: str) -> Iterator[Statement]:
    gap, scalars = law.ladder.walk, law.scalars
    assert gap is not None
    labels, n, height = Labels(gap.model), _gap_symbol(gap), gap.wall.height(gap.model.state)
    sites = [gap.floor + gap.stride * site for site in range(max(gap.fall, gap.rise))]
    found: list[tuple[str, sp.Expr, Any]]
    found = [(key("lattice-site", site), _site(gap, sp.Integer(site)), law.mean(sp.Eq(height, site))) for site in sites]
    if gap.rise == 1:
        ratio = law.mean(sp.Eq(height, sites[-1] + gap.stride)) / found[-1][2]
        found.append(("lattice-ratio", labels.fresh(*"zy"), ratio))
    found.append(("lattice-mean", Average(n), law.mean(height)))
    rates = _late_rates(gap.model, [x for x in gap.model.state if x != height])
    found += [(name, left, law.scalar(quantity)) for name, left, quantity in rates]
    for stem, left, element in found:
        value, name = scalars.result(element), key(stem, tag)
        if value.free_symbols or value.is_Rational:
            yield equation(name, left, value)
        elif not isinstance(scalars, AlgebraicNumbers) or scalars.modulus.degree() <= 2:
            yield Statement(name, (left, value, decimal(value)))
        else:
            polynomial = combination(
                reversed([(sp.Integer(c), left**k) for k, c in enumerate(element.minimal_polynomial())])
            )
            short = len(str(polynomial)) < _MOST_CHARACTERS
            yield Statement(name, (left, decimal(value)), (sp.Eq(polynomial, 0, evaluate=False),) if short else ())
