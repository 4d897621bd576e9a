"""The model and its master equations."""

from collections.abc import Iterator

import sympy as sp

from ..algebra import TIME, Indicator, Region, require_zero, symbol
from ..language import Factors, Partial, Terms, Total
from ..model import Jump, Model, live_walls
from ..telling import (
    Labels,
    Sentence,
    Statement,
    Step,
    Topic,
    combination,
    definition,
    density_of,
    equation,
    key,
    series,
)
from .kramers_moyal import factored
from .master import Influx, MasterEquation, gap_model, master_equations, unbalanced


def model_topic(model: Model) -> Topic:
    labels = Labels(model)
    unit = "per unit time" if model.clock == "continuous" else "per tick; with the remaining probability nothing moves"
    kind = "rate" if model.clock == "continuous" else "probability"
    reason: Sentence = (
        "The state is the whole number" + "s" * (len(model.state) > 1) + " ",
        *series(model.state),
        ". ",
    )
    reason += (f"The clock is {model.clock}: each jump has a {kind} {unit}.",)
    if model.walls:
        constraints = list(dict.fromkeys(wall.written for wall in model.walls))
        reason += (" The state keeps to ", *series(constraints), ": a jump that would break this does not happen.")
    named = [jump for jump in model.entries if labels.rate(jump) != jump.rate]
    steps = [Step(*reason, *(definition(key("rate", j.number), labels.rate(j), j.rate) for j in named))]
    if model.definitions:
        meanings = (definition(key("define", name), symbol(name), value) for name, value in model.definitions.items())
        steps.append(Step("The model gives names to these expressions, which are written out from here on:", *meanings))
    if model.constant_rates and named:
        total = equation("rate-sum", Terms(*map(labels.rate, model.jumps)), factored(sum(j.rate for j in model.jumps)))
        steps.append(Step("Away from the walls they add up to", total))
    return Topic("model", "The model", tuple(steps))


def over_members(family: Jump, rate: sp.Expr, *more: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A sum over a family as it is shown: what stands before the sign, and the sum."""
    span = family.span
    assert span is not None
    outer, inner = rate.as_independent(span.index, as_Add=False)
    factors = [factor for factor in (inner, *more) if factor != 1] or [sp.S.One]
    return outer, sp.Sum(Factors(*factors) if len(factors) > 1 else factors[0], (span.index, span.low, span.high))


def master_statement(model: Model, case: MasterEquation, name: str) -> Statement:
    labels = Labels(model)

    def rate(flow: Influx) -> sp.Expr:
        return labels.rate(flow.jump) if flow.rate == flow.jump.rate else flow.rate

    def gain(flow: Influx) -> tuple[sp.Expr, sp.Expr]:
        outer, there = rate(flow), density_of(model, *flow.source)
        if flow.summed:
            outer, inner = outer.as_independent(*flow.summed, as_Add=False)
            there = sp.Sum(there if inner == 1 else Factors(inner, there), *((n, -sp.oo, sp.oo) for n in flow.summed))
        outer = sp.Mul(outer, *map(Indicator, flow.arrives))
        return over_members(flow.jump, outer, there) if flow.jump.span else (outer, there)

    def loss(flow: Influx) -> sp.Expr:
        return Factors(*over_members(flow.jump, flow.rate)) if flow.jump.span else rate(flow)

    here = density_of(model, *case.state)
    terms = [gain(flow) for flow in case.gains if flow.rate != 0]
    losses = [loss(flow) for flow in case.losses if flow.rate != 0]
    if losses:
        terms.append((-losses[0], here) if len(losses) == 1 else (sp.S.NegativeOne, Factors(Terms(*losses), here)))
    later = density_of(model, *case.state, time=TIME + 1)
    change = Partial(here, TIME) if model.clock == "continuous" else Terms(later, -here)
    return equation(name, change, combination(terms), when=case.conditions)


def master_topic(model: Model) -> Topic:
    return Topic("master", "Master equations", tuple(_master_steps(model)))


def _master_steps(model: Model) -> Iterator[Step]:
    cases = master_equations(model)
    bulk = [case for case in cases if case.is_bulk]
    edge = [case for case in cases if not case.is_bulk]
    balance = "A state gains probability from each jump that ends in it, and loses it to each jump that leaves it."
    if bulk:
        reason = balance + " In the bulk, every jump can do both:" * bool(edge)
        names = ["master-bulk"] if len(bulk) == 1 else [key("master-bulk", i + 1) for i in range(len(bulk))]
        yield Step(reason, *(master_statement(model, *pair) for pair in zip(bulk, names, strict=True)))
    if edge:
        reason = "Near a boundary some jumps cannot leave a state, or cannot have arrived. Each set of possible jumps"
        statements = (master_statement(model, case, key("master", i)) for i, case in enumerate(edge, 1))
        yield Step(f"{balance} " * (not bulk) + f"{reason} has its own equation:", *statements)
    if any(wall.level.free_symbols for wall in model.walls) or any(
        guard.has(*model.values) for jump in model.entries for guard in jump.guards
    ):
        yield Step("Some boundaries move with the parameters. The cases stand as they do at the model's values.")
    require_zero(sp.Integer(len(unbalanced(model, cases))), Region(), "conservation of probability")
    total = density_of(model, *model.state)
    total = sp.Sum(total, *((n, -sp.oo, sp.oo) for n in model.state))
    reason, which = "Probability is conserved.", "jump"
    if not all(jump.is_step for jump in model.entries):
        kind = "a family, or a jump that sets a variable," if model.families else "a jump that sets a variable"
        reason += f" The gain from {kind} is the sum of its losses that end in the state;"
        reason, which = f"{reason} states outside the constraints have no probability.", "other jump"
    yield Step(
        f"{reason} For each {which} and each pair of cases it was checked that a state has the loss "
        "term exactly when the jump's target has the equal gain term, and that no term reaches past a wall. "
        "Summed over all states, the terms cancel in pairs:",
        equation("conservation", Total(total, TIME), 0)
        if model.clock == "continuous"
        else equation("conservation", total, 1),
    )
    yield from _gap_steps(model)


def _gap_steps(model: Model) -> Iterator[Step]:
    walls = live_walls(model) if model.constant_rates else []
    gaps = [wall for wall in walls if sum(map(bool, wall.normal)) > 1]
    if len(gaps) != 1:
        return
    gap = gap_model(model, gaps[0])
    cases = master_equations(gap)
    require_zero(sp.Integer(len(unbalanced(gap, cases))), Region(), "conservation of the gap's probability")
    reason: Sentence = ("The gap ", sp.Eq(gap.state[0], gaps[0].height(model.state), evaluate=False))
    reason += (" has equations of its own, found by summing over the states with the same gap.",)
    if others := [wall.written for wall in walls if wall is not gaps[0]]:
        reason += (" They are exact only while no jump is blocked by ", *series(others), ".")
    reason += (" They conserve probability by the same proof.",)
    yield Step(*reason, *(master_statement(gap, case, key("gap", i)) for i, case in enumerate(cases, 1)))
