"""A whole law beside the lattice's."""

from collections.abc import Collection, Sequence
from contextlib import suppress

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import EXACT, Model, Walls, parse_quantities
from hopdrift._numeric.evaluators import evaluate_closed_forms
from hopdrift._numeric.solve import Law, distributions
from hopdrift._numeric.times import INFINITY, Time, read_times

from ..document import Figure
from .plots import Curve, Panel, plain, plot

_MOST_SITES = 30
_LEAST_SHOWN = 1e-3  # of the highest probability
_LATER = 10  # times the last time, where the lattice's solver has no limit


def _widest(model: Model, time: Time) -> Law:
    """The marginal law of the variable that takes the most values."""
    laws = []
    for name in model.variables:
        with suppress(NoAnswerError):
            laws += distributions(model, [time], [name])
    if not laws:
        raise NoAnswerError("the lattice has no such law")
    return max(laws, key=lambda law: (law.probabilities > _LEAST_SHOWN * law.probabilities.max()).sum())


def _panel(model: Model, time: Time, lattice: Law) -> Panel:
    name, chances = lattice.names[0], lattice.probabilities
    shown = (chances > _LEAST_SHOWN * chances.max()).nonzero()[0]
    shown = shown[:: -(-len(shown) // _MOST_SITES)]
    sites = lattice.states[shown, 0].tolist()
    asked = parse_quantities([f"prob({name} == {site})" for site in sites], model)
    formula = [float(row.value) for row in evaluate_closed_forms(model, asked, [time], 8, Walls(), theory=EXACT)]
    curves = (
        Curve("formula", sites, formula, "line", 0, "exact"),
        Curve("lattice", sites, chances[shown].tolist(), "points", 1),
    )
    return Panel(
        plain(name),
        f"probability at $t = {time.text}$" if time.finite else "stationary probability",
        curves,
        "",
        italic=True,
    )


def law_figure(model: Model, times: Sequence[Time], topics: Collection[str]) -> Figure | None:
    """For the laws that the derivation has among its topics. None if there is none that the lattice can follow."""
    panels, remark = [], ""
    if "whole-law" in topics:
        for time in (INFINITY, *read_times(_LATER * max(time.value for time in times), model.clock)):
            with suppress(NoAnswerError):
                panels.append(_panel(model, INFINITY, _widest(model, time)))
                remark = f" For the stationary law the lattice was followed to t = {time.text}." * time.finite
                break
    if "law-in-time" in topics:
        with suppress(NoAnswerError):
            middle = times[len(times) // 2]
            panels.append(_panel(model, middle, _widest(model, middle)))
    caption = f"The derived law, as a line, beside the lattice's own probabilities.{remark}"
    return plot("law", (caption,), panels) if panels else None
