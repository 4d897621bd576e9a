"""The moment equations of a model whose rates hold t, and their solutions between the switches."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ...algebra import TIME, assignments
from ...model import Setting, allowed_region, guard_symbols
from ...telling import Statement, Topic
from ..interface import ANY_MEAN, Solution
from .hierarchy import Hierarchy
from .schedule import Schedule
from .steps import equations_step, moment_solution, solved_steps, wanted_moments


def timed_topic(theory: Solution, hierarchy: Hierarchy, schedule: Schedule) -> Topic:
    model = theory.model
    steps = [equations_step(hierarchy, schedule.written)]
    fixed = {name: value for name, value in model.values.items() if name in guard_symbols(model)}
    general = theory.at(Setting(model, fixed=tuple(fixed.items()), region=allowed_region(model, fixed)))

    def solutions() -> Iterator[Statement]:
        general.admit(ANY_MEAN)
        stretches = [_within(general, start, end) for start, end, _ in Schedule(model, general.known).stretches]
        for moment in wanted_moments(model):
            yield from [replace(moment_solution(own, *moment), conditions=when) for own, when in stretches]

    given = f" and {assignments({name.name: value for name, value in fixed.items()})}" if fixed else ""
    lead = (
        "The rates are linear in the state, so the equations close, and variation of constants solves them "
        f"wherever no rate is negative. With an index 0 for start values{given},"
    )
    return Topic("moment-equations", "Moment equations", (*steps, *solved_steps(lead, solutions())))


def _within(theory: Solution, start: sp.Expr, end: sp.Expr) -> tuple[Solution, tuple[sp.Basic, ...]]:
    """The theory of one stretch alone, with the conditions on t that mark it out."""
    when = tuple(c for c, edge in ((sp.Ge(TIME, start), start), (sp.Le(TIME, end), end)) if edge not in (0, sp.oo))
    region = theory.region.narrowed(*(condition.gts - condition.lts for condition in when))
    return theory.at(replace(theory.setting, region=region)), when
