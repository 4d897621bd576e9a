"""The paper's graphs, redrawn. A caption says only what is drawn: the findings say what it shows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...document import Figure
from ...figures.plots import Curve, Panel, plot
from ..wording import typeset
from .criteria import SUBDIFFUSIVE, subdiffusive_window
from .gap_law import FITTED_GAPS, WIDEST_GAP, GapLaw, exponential_fit
from .runs import Curves, History, Runs
from .trace import Trace

_SIGMA = r"$\sigma_M$"
_EXPONENT = r"$\mathrm{d}\,\ln \sigma^2 / \,\mathrm{d}\,\ln t$"
_LINES_OUTLAST = 30  # times the lattice's horizon, where a graph is not about the late crossovers
_MARKER_STRIDE = 3  # so that markers do not overlap


def gap_figure(run: Curves, laws: Sequence[GapLaw]) -> Figure:
    gaps = list(range(WIDEST_GAP + 1))
    marked = range(0, WIDEST_GAP, _MARKER_STRIDE)
    curves = []
    for style, law in enumerate(laws):
        label = f"$t = {law.t}$"
        curves.append(Curve(label, gaps, law.continuum.tolist(), "line", style))
        curves.append(Curve(label, gaps[1:], law.lattice[1:].tolist(), "points", style, marked=marked))
    fit = exponential_fit(laws[-1])
    fitted = fit.amplitude * np.exp(-fit.decay * np.array(gaps))
    label = rf"${fit.amplitude:.3f}\,\mathrm{{e}}^{{-{fit.decay:.4f}\,r}}$"
    curves.append(Curve(label, gaps, fitted.tolist(), "line", 3, "fit"))
    means = (_line("continuum", _early(run, run.case_a.gap())), _points("lattice", run.lattice.gap()))
    panels = [
        Panel("$r$", "$P(r; t)$", tuple(curves), "y", (1e-5, 0.3), "upper right"),
        Panel("$t$", r"$\langle r \rangle$", means, "xy", (1, 15), "lower right", _decorate_mean_gap),
    ]
    caption = (
        f"The paper's Fig. 4, at w_F = 0.05 and p_F = 1. (a) The distribution of the gap r. The dotted line is the "
        f"least-squares fit to ln P on the lattice at t = {laws[-1].t}, for r from {FITTED_GAPS[0]} to "
        f"{FITTED_GAPS[-1]}. (b) The mean gap, beside the slope of sqrt(t). The gap's law is the same in cases A and B."
    )
    return plot("paper-gap", typeset(caption), panels)


def membrane_figure(runs: Runs) -> Figure:
    run = runs.standard
    velocities = _particles(run, lambda history, particle: _early(run, history.velocity(particle)))
    ratios = tuple(
        _points(f"$w_F = {w_F}$", other.lattice.velocity().over(other.case_b.velocity()), style, "lattice / continuum")
        for style, (w_F, other) in enumerate(runs.by_mobility.items())
    )
    panels = [
        _sigma_panel(run),
        Panel("$t$", "velocity", velocities, "xy", (0.02, 0.45), "upper right", _ticks(0.02, 0.05, 0.1, 0.2, 0.4)),
        _distance_panel(run),
        Panel("$t$", "velocity of M, lattice / case B", ratios, "x", None, "upper right", _level(1)),
    ]
    caption = (
        "The paper's Fig. 5, at w_F = 0.05 and p_F = 1. (a) The spread sigma_M of the membrane's position. (b) The "
        "velocities of M and F, with case B as lines. Two panels are added: (c) the relative distance of each case "
        "in (a) from the lattice, and (d) the ratio of M's velocities, for three values of w_F."
    )
    return plot("paper-membrane", typeset(caption), panels)


def mobility_figure(runs: Runs) -> Figure:
    faster = dict(list(runs.by_mobility.items())[1:])
    panels = [panel(run) for panel in (_sigma_panel, _distance_panel) for run in faster.values()]
    caption = (
        "The paper's Fig. 6: sigma_M at p_F = 1, for (a) w_F = {} and (b) w_F = {}. The added panels (c) and (d) give "
        "the relative distance of each case from the lattice in the panel above."
    ).format(*faster)
    return plot("paper-mobility", typeset(caption), panels)


def crossover_figure(runs: Runs) -> Figure:
    def scaled(history: History) -> Trace:
        sigma = history.sigma()
        return Trace(sigma.t, sigma.y / np.sqrt(sigma.t))

    spreads = _particles(runs.standard, History.sigma)
    panels = [
        Panel("$t$", r"$\sigma_M$, $\sigma_F$", spreads, "xy", None, "upper left"),
        Panel("$t$", r"$\sigma_M / \sqrt{t}$", _biases(runs.by_bias, scaled), "x", (0.05, 0.82), "lower left"),
    ]
    caption = (
        "The paper's Fig. 7, at w_F = 0.05, with case B as lines. (a) sigma_M beside sigma_F, at p_F = 1. "
        "(b) sigma_M/sqrt(t), which is level where M diffuses, for six values of p_F."
    )
    return plot("paper-crossover", typeset(caption), panels)


def cases_figure(run: Curves) -> Figure:
    difference = _percent(_early(run, run.case_b.sigma().excess_over(run.case_a.sigma())))
    panels = [
        _sigma_panel(run),
        Panel("$t$", rf"{_SIGMA}, case B / case A $-$ 1 (%)", (_line("B / A", difference),), "x", decorate=_level(0)),
    ]
    caption = (
        "The paper's Fig. 8, at w_F = 0.05 and p_F = 0.9. (a) sigma_M in cases A and B. The added panel (b) gives "
        "their relative difference."
    )
    return plot("paper-cases", typeset(caption), panels)


def exponent_figure(runs: Runs) -> Figure:
    run = runs.standard
    opens, closes = subdiffusive_window(run.case_b)

    def shade(axes: Any) -> None:
        _level(1)(axes)
        if opens and closes:
            axes.axvspan(opens, closes, color="0.9", linewidth=0, zorder=0)

    panels = [
        Panel("$t$", _EXPONENT, _particles(run, History.exponent), "x", (0.2, 1.2), "lower left", shade),
        Panel("$t$", _EXPONENT, _biases(runs.by_bias, History.exponent), "x", (0.2, 1.2), "lower left", _level(1)),
    ]
    caption = (
        "Not in the paper: the local exponent d ln var / d ln t, which is 1 for diffusion, at w_F = 0.05 and with "
        "case B as lines. It comes from the diffusivity and the variance, with no finite difference. "
        f"(a) M and F at p_F = 1. Shading marks the subdiffusive window: the times around its dip at which M's "
        f"line is below {SUBDIFFUSIVE}. (b) M for six values of p_F."
    )
    return plot("paper-exponent", typeset(caption), panels)


def _line(label: str, trace: Trace, style: int = 0, source: str = "") -> Curve:
    return Curve(label, trace.t.tolist(), trace.y.tolist(), "line", style, source)


def _points(label: str, trace: Trace, style: int = 0, source: str = "") -> Curve:
    marked = [*range(0, len(trace.t) - 2, _MARKER_STRIDE), len(trace.t) - 1]  # the last time is always among them
    return Curve(label, trace.t.tolist(), trace.y.tolist(), "points", style, source, marked)


def _early(run: Curves, trace: Trace) -> Trace:
    return trace.between(last=_LINES_OUTLAST * run.lattice.sigma().t[-1])


def _percent(trace: Trace) -> Trace:
    return Trace(trace.t, 100 * trace.y)


def _pair(label: str, run: Curves, read: Callable[[History], Trace], style: int) -> tuple[Curve, Curve]:
    return _line(label, read(run.case_b), style), _points(label, read(run.lattice), style)


def _particles(run: Curves, read: Callable[[History, str], Trace]) -> tuple[Curve, ...]:
    return (
        *_pair("M", run, lambda history: read(history, "M"), 0),
        *_pair("F", run, lambda history: read(history, "F"), 1),
    )


def _biases(runs: Mapping[str, Curves], read: Callable[[History], Trace]) -> tuple[Curve, ...]:
    # Styles count down, so that p_F = 1 is black here as in the other panels.
    styled = zip(runs.items(), reversed(range(len(runs))), strict=True)
    return tuple(curve for (p_F, run), style in styled for curve in _pair(f"$p_F = {p_F}$", run, read, style))


def _sigma_panel(run: Curves) -> Panel:
    curves = (
        _line("case B", _early(run, run.case_b.sigma())),
        _line("case A", _early(run, run.case_a.sigma()), 2),
        _points("lattice", run.lattice.sigma()),
    )
    return Panel("$t$", _SIGMA, curves, "xy", None, "upper left")


def _distance_panel(run: Curves) -> Panel:
    curves = []
    for label, case, style in (("case B", run.case_b, 0), ("case A", run.case_a, 2)):
        excess = _percent(case.sigma().excess_over(run.lattice.sigma()))
        curves.append(_line(label, excess, style, "continuum / lattice"))
    return Panel("$t$", rf"{_SIGMA}, continuum / lattice $-$ 1 (%)", tuple(curves), "x", (-4, 24), "best", _level(0))


def _level(height: float) -> Callable[[Any], None]:
    return lambda axes: axes.axhline(height, color="0.6", linewidth=0.5, zorder=1)


def _ticks(*heights: float) -> Callable[[Any], None]:
    """Labels for a logarithmic axis that spans about a decade."""

    def label(axes: Any) -> None:
        axes.set_yticks(heights, list(map(str, heights)))
        axes.tick_params(axis="y", which="minor", labelleft=False)

    return label


def _decorate_mean_gap(axes: Any) -> None:
    times = np.array([2.0, 40.0])
    axes.plot(times, 1.6 * np.sqrt(times), color="0.6", linewidth=0.7)
    axes.text(7, 5.2, r"$\sqrt{t}$", color="0.35", ha="right")
    _ticks(1, 2, 5, 10)(axes)
