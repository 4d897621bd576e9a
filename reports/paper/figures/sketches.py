"""The paper's sketches: the model, and the domains that the derived walls enclose."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import HalfspaceIntersection

from hopdrift._derive.model import Model, Setting, Walls
from hopdrift._derive.theories import reflected_axes

from ...document import Figure
from ...figures.plots import Curve, Panel, plot
from ..wording import typeset
from .runs import CASE_A, CASE_B

_LOW, _HIGH = -3.5, 8.5  # of both axes
_CONTACT = "$x_F = x_M$"


class _HalfPlane(NamedTuple):
    """weights . (x_F, x_M) > offset."""

    label: str
    weights: Sequence[Any]
    offset: Any


def model_figure(model: Model) -> Figure:
    walls = [_HalfPlane("$x_F = 0$" if 0 in wall.normal else _CONTACT, wall.normal, wall.level) for wall in model.walls]
    caption = (
        "The paper's Fig. 1. (a) The filament tip F and the membrane M, with the rate of each hop. The two may hop "
        "together, and a jump that would break 0 < n_F < n_M does not happen. (b) The allowed states (points), and "
        "the wedge (shaded) that they fill in the continuum."
    )
    return plot("paper-model", typeset(caption), [Panel("", "", (), decorate=_draw_hops), _domain(model, walls)])


def domains_figure(model: Model) -> Figure:
    case_a, case_b = (_derived_walls(model, walls) for walls in (CASE_A, CASE_B))
    of_filament, of_membrane = case_b[0].weights
    caption = (
        "The paper's Figs. 2 and 3: the domains (shaded) in which the continuum equation separates, with the "
        "lattice's states as points. (a) Case A has no wall at the origin. (b) Case B has a wall at x = 0, which at "
        f"w_F = {model.parameters['w_F']} is the line x_F/x_M = {str(-of_membrane / of_filament).replace('-', '−')}."
    )
    return plot("paper-domains", typeset(caption), [_domain(model, case_a), _domain(model, case_b)])


def _derived_walls(model: Model, walls: Walls) -> list[_HalfPlane]:
    """The walls of the reflected coordinates, with that of x before that of the gap."""
    return [
        _HalfPlane("$x = 0$" if axis.wall is None else _CONTACT, axis.weights, axis.offset)
        for axis in reflected_axes(Setting.at_values(model, walls))
    ]


def _domain(model: Model, walls: Sequence[_HalfPlane]) -> Panel:
    # A row (a, b, c) is the half-plane a x_F + b x_M + c < 0.
    rows = np.array([[-wall.weights[0], -wall.weights[1], wall.offset] for wall in walls], dtype=float)
    frame = np.array([[-1, 0, _LOW], [0, -1, _LOW], [1, 0, -_HIGH], [0, 1, -_HIGH]])
    inside = np.array(model.start_state, dtype=float)
    corners = HalfspaceIntersection(np.vstack([rows, frame]), inside).intersections.round(12) + 0.0
    corners = corners[np.argsort(np.arctan2(*(corners - inside).T))]
    curves = []
    for wall, row in zip(walls, rows, strict=True):
        x, y = corners[np.isclose(corners @ row[:2], -row[2])].T.tolist()
        curves.append(Curve(wall.label, x, y, "line", int(wall.label != _CONTACT), "wall"))
    sites = product(range(int(_LOW), int(_HIGH) + 1), repeat=2)
    states = [site for site in sites if all(wall.height(site) >= wall.lowest(model.values) for wall in model.walls)]
    curves.append(Curve("lattice", [n_F for n_F, _ in states], [n_M for _, n_M in states], "points"))

    def shade(axes: Any) -> None:
        axes.fill(*corners.T, color="0.87", linewidth=0, zorder=0)
        for draw_axis in (axes.axhline, axes.axvline):
            draw_axis(0, color="0.6", linewidth=0.4, zorder=1)
        ticks = range(-2, int(_HIGH) + 1, 2)
        axes.set(xlim=(_LOW, _HIGH), xticks=ticks, yticks=ticks)

    return Panel("$x_F$", "$x_M$", tuple(curves), "", (_LOW, _HIGH), "lower right", shade)


def _draw_hops(axes: Any) -> None:
    axes.set(xlim=(-0.7, 8.6), ylim=(-2.2, 2.8))
    axes.set_axis_off()
    axes.fill_between([-0.5, 0], -0.9, 1.5, facecolor="none", edgecolor="0.4", hatch="/////", linewidth=0)
    axes.plot([0, 0], [-0.9, 1.5], color="black", linewidth=1.1)
    axes.plot([0, 8.5], [0, 0], color="black", linewidth=0.6)
    axes.plot(range(1, 9), [0] * 8, "|", color="black", markersize=5, markeredgewidth=0.6)
    axes.text(0, -1.05, "0", ha="center", va="top")
    particles = (("F", 3, "0.3", "white", "$w_F q_F$", "$w_F p_F$"), ("M", 7, "white", "black", "$q_M$", "$p_M$"))
    for name, site, fill, ink, leftwards, rightwards in particles:
        axes.plot(site, 0, "o", markersize=16, markerfacecolor=fill, markeredgecolor="black")
        axes.text(site, -0.02, name, color=ink, ha="center", va="center")
        axes.text(site, -0.45, f"$n_{name}$", ha="center", va="top")
        for step, rate in ((-1, leftwards), (1, rightwards)):
            arrow = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={-0.7 * step}", "color": "black", "lw": 0.7}
            axes.annotate("", (site + step, 0.1), (site + 0.1 * step, 0.3), arrowprops=arrow)
            axes.text(site + 0.8 * step, 0.7, rate, ha="center")
    axes.annotate("", (3, -1.1), (7, -1.1), arrowprops={"arrowstyle": "<|-|>", "color": "black", "lw": 0.7})
    axes.text(5, -1.25, "$r = n_M - n_F$", ha="center", va="top")
    axes.text(4.5, 1.8, "$q_F = 1 - p_F$,   $q_M = 1 - p_M$", ha="center")
