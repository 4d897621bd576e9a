"""A whole law beside the lattice's."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

import sympy as sp

from hopdrift._derive.algebra import TIME, enclose, tighten
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import EXACT, Model, Quantity, Setting
from hopdrift._derive.theories import closed_form
from hopdrift._numeric.solve import Law, distributions
from hopdrift._numeric.times import INFINITY, Time

from ..document import Figure
from .curves import plot_times
from .plots import Curve, Panel, plain, plot

_MOST_SITES, _BITS = 30, 30
_LEAST_SHOWN = 1e-3  # of the highest probability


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
    site = sp.Dummy(real=True)
    asked = Quantity("prob", (sp.Eq(model.symbol(name), site),), late=not time.finite)
    law = closed_form(Setting.at_values(model, theory=EXACT), asked).expanded()
    now = {TIME: sp.Rational(*time.value.as_integer_ratio())} if time.finite else {}
    formula = [float(tighten(partial(enclose, law, {**now, site: sp.Integer(n)}), _BITS)) for n in sites]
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
        for time in (INFINITY, times[len(times) // 2]):
            with suppress(NoAnswerError):
                panels.append(_panel(model, INFINITY, _widest(model, time)))
                remark = f" For the stationary law the lattice was followed to t = {time.text}." * time.finite
                break
    if "law-in-time" in topics:
        with suppress(NoAnswerError):
            (early,) = plot_times(model, times[0].value / 10, times[0].value / 10, 1)  # before it has settled
            panels.append(_panel(model, early, _widest(model, early)))
    caption = f"The derived law, as a line, beside the lattice's own probabilities.{remark}"
    return plot("law", (caption,), panels) if panels else None
