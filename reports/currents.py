"""A motor's chapter: its cycles, the entropy that they cost, and the fluctuations of its velocity."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Label, enclose, precision, to_text
from hopdrift._derive.errors import NoAnswerError, OtherKindError
from hopdrift._derive.markov import Expressions, LongRun
from hopdrift._derive.markov.currents import Cycle, Tilted, cycles_of
from hopdrift._derive.model import EXACT, Model, Phases, Setting, Walls, finite_part, parse_quantities, parse_quantity
from hopdrift._derive.telling import Labels, equation
from hopdrift._derive.theories import general_form
from hopdrift._numeric.evaluators import evaluate_closed_forms
from hopdrift._numeric.times import INFINITY

from .document import Block, Cell, Chapter, Figure, Grid, Paragraph, Section
from .figures.plots import Curve, Panel, plain, plot
from .results.digits import for_people
from .results.tables import table_json

_ENTROPY = "entropy_production()"
_MOST_CYCLES, _MOST_STATES_NAMED, _MOST_OPERATIONS, _MOST_PLOTTED_STATES, _DIGITS = 8, 8, 40, 100, 6


def _route(phases: Phases, cycle: Cycle) -> str:
    def state(phase: int) -> str:
        values = ", ".join(str(phases.at(name, phase)) for name in phases.names)
        return f"({values})" if len(phases.names) > 1 else values

    if len(cycle.links) > _MOST_STATES_NAMED:
        return f"{len(cycle.links)} steps from {state(cycle.links[0].source)}"
    first = cycle.links.index(min(cycle.links))
    links = cycle.links[first:] + cycle.links[:first]
    names = ", ".join(link.channels[0] for link in links if link.channels[0])
    path = " → ".join(state(phase) for phase in (links[0].source, *(link.target for link in links)))
    return f"{path}, by {names}" if names else path


def _cycle_table(model: Model, phases: Phases, cycles: list[Cycle]) -> tuple[Grid, list[dict[str, str]]]:
    rows, found = list[tuple[Cell, ...]](), []
    for cycle in cycles[:_MOST_CYCLES]:
        moves = [(x, n) for x, n in zip(phases.model.state, cycle.step, strict=True) if n]
        with precision(128):
            value = (
                "0"
                if (ball := enclose(sp.log(cycle.ratio), model.values)).contains(0)
                else ball.str(_DIGITS, radius=False)
            )
        formula = (sp.log(cycle.ratio),) if sp.count_ops(cycle.ratio) < _MOST_OPERATIONS else ""
        rows.append((_route(phases, cycle), ", ".join(f"{x} by {n}" for x, n in moves) or "nothing", formula, value))
        found.append({"route": _route(phases, cycle), "affinity": to_text(sp.log(cycle.ratio)), "value": value})
    names = ", ".join(map(to_text, phases.names))
    some = f"The first {_MOST_CYCLES} of {len(cycles):,} cycles" if cycles[_MOST_CYCLES:] else "The cycles"
    caption = (
        f"{some} that make up all others. An affinity is the logarithm of the ratio of the rates both ways round.",
    )
    return Grid((f"cycle in {names}", "moves", "affinity", "value"), tuple(rows), "lllr", caption, True), found


def _rate_figure(model: Model, x: sp.Symbol, v: float, d: float, entropy: float) -> Figure:
    """Each field z gives one point of the rate function: the slope of the scgf, and its tangent's intercept."""
    own = Setting.at_values(model)
    tilted, curve = Tilted.of(finite_part(own.model, own.fixed), x), []
    scale = math.copysign(1, v) / max(abs(edge.step[0]) for edge in tilted.chain.edges)
    with precision(96):
        for z in (arb(float(scale * field)) for field in np.linspace(-3, 2, 41)):
            here, further = (tilted.scgf_ball(field) for field in (z, z + 2.0**-32))
            curve.append((float(slope := (further - here) * 2**32), float(z * slope - here)))
    speeds, rates = zip(*sorted(curve), strict=True)
    curves = [Curve("exact", speeds, rates, "line", 0, EXACT)]
    curves.append(Curve("Gaussian", speeds, [(u - v) ** 2 / (4 * d) for u in speeds], "line", 1, "Gaussian"))
    if v and entropy < math.inf and model.clock == "continuous":
        bound = [entropy * (u / v - 1) ** 2 / 4 for u in speeds]
        curves.append(Curve("bound from the entropy", speeds, bound, "line", 2, "bound"))
    panel = Panel(f"velocity of {plain(x.name)}", "rate function", tuple(curves), y_range=(0, max(rates)), italic=True)
    caption = "The chance of keeping up a velocity for a time ", sp.Symbol("t"), " falls as the exponential of minus "
    return plot("rate-function", (*caption, sp.Symbol("t"), " times the rate function."), [panel])


def _entropy_formula(model: Model, label: Label) -> Iterator[Block]:
    with suppress(NoAnswerError):
        value = general_form(Setting(model), parse_quantity(f"lattice({_ENTROPY})", model))[1].expanded()
        if value.free_symbols and sp.count_ops(value) < 2 * _MOST_OPERATIONS:
            yield Paragraph("Each cycle's current, times its affinity, adds to the entropy production")
            yield equation("entropy-production", label, value)


def currents_chapter(model: Model) -> Chapter:
    """For a finite part that drives a position for ever, or whose jumps name their reverses."""
    own = Setting.at_values(model)
    phases, general = finite_part(own.model, own.fixed), finite_part(Setting(model).model, ())
    phases = general if len(general.transitions) == len(phases.transitions) else phases  # unless a rate is 0
    recurrent = LongRun(phases, Expressions()).recurrent
    steps = [phases.advance(move) for move in phases.transitions if move.source in recurrent]
    moving = [x for i, x in enumerate(phases.positions) if any(step[i] for step in steps)][:1]
    if not (moving or (steps and any(jump.reverse for jump in model.entries))):
        raise OtherKindError("it is no motor")
    labels = Labels(model)
    sigma, v, d = (labels.fresh(*letters) for letters in (("sigma", "Sigma", "S"), "VUv", "DKC"))
    blocks, cycles, listed = list[Block](), cycles_of(phases, recurrent), list[dict[str, str]]()
    if cycles is None:
        blocks.append(Paragraph("Some jump has no reverse, so the entropy production is infinite."))
    elif cycles:
        grid, listed = _cycle_table(model, phases, cycles)
        blocks += [grid, *(_entropy_formula(model, sigma) if len(cycles) <= 2 else ())]
    asked: dict[str, tuple[str, sp.Expr]] = {_ENTROPY: ("entropy production", sigma)}
    for x in moving:
        asked |= {f"velocity({x})": (f"velocity of {x}", v), f"diffusivity({x})": (f"diffusivity of {x}", d)}

    def table() -> Any:
        return evaluate_closed_forms(
            model, parse_quantities(list(asked), model), [INFINITY], _DIGITS + 3, Walls(), theory=EXACT
        )

    values = table()
    entropy, *motion = (float(row.value) for row in values)
    if motion and motion[0] and entropy < math.inf:
        asked[f"{_ENTROPY}*diffusivity({moving[0]})/velocity({moving[0]})^2"] = "uncertainty product", sigma * d / v**2
        values = table()
    pairs = zip(asked.values(), values, strict=True)
    rows = tuple((words, (label,), for_people(row, _DIGITS)[0]) for (words, label), row in pairs)
    blocks.append(Grid(("quantity", "symbol", "value"), rows, "llr", ("The exact values at long times.",), True))
    if len(asked) > 3:
        bound = "is at least 1" if model.clock == "continuous" else "is at least 1 only on the continuous clock"
        blocks.append(Paragraph("By the thermodynamic uncertainty relation, that product ", f"{bound}."))
    if motion and motion[1] and len(phases.states) <= _MOST_PLOTTED_STATES:
        blocks.append(_rate_figure(model, moving[0], motion[0], motion[1], entropy))
    return Section("Currents and entropy", tuple(blocks)), {"cycles": listed, "values": table_json(values)}
