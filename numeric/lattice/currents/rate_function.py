"""The supremum of the concave function z v - scgf(z): a chord, produced beyond its ends, bounds it from above.

On the edge of the range of v it is a limit in z, where only the moves and states that gain the most are left.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, Indicator, enclose
from hopdrift._derive.errors import NoAnswerError

from ..functions import Flags
from .network import Coded, JumpNetwork
from .perron import Perron, Weighting
from .tilting import ESCAPES, Current, TiltedNetwork, as_rate, growth
from .windows import Reckoning

_MOST_POINTS, _FARTHEST, _TIGHT, _NEGLIGIBLE = 250, 2.0**60, 2.0**-56, 1e-30
_INFINITE = Reckoning(arb("inf"), True)


def rate_function(current: Current, v: sp.Expr, aim: float) -> Reckoning:
    discrete = current.windows.chain.discrete

    def surpluses(side: int) -> tuple[list[sp.Expr], sp.Expr]:
        """What each move, the last being to stay, and each unit of time gain beyond v."""
        by_move = [side * (gain - v * int(discrete)) for gain in (*current.gains, current.staying)]
        return by_move, side * (current.income - v * int(not discrete))

    def compute(network: JumpNetwork) -> Reckoning:
        for by_move, by_time in map(surpluses, (1, -1)):
            known = all(_ceiling(surplus) <= 0 for surplus in (*by_move, by_time))
            if (known or network.is_complete) and (edge := _on_edge(network, by_move, by_time)):
                return edge
        return _inside(current.on(network), enclose(v), aim)

    for by_move, by_time in map(surpluses, (1, -1)):
        if max(map(_ceiling, by_move)) < 0 if discrete else max(map(_ceiling, by_move)) <= 0 > _ceiling(by_time):
            return _INFINITE
    return current.windows.limit(compute, ESCAPES)


def _ceiling(expression: sp.Expr) -> Any:
    """A number that it passes at no state at all."""
    constant, rest = sp.expand(expression).as_independent(*expression.free_symbols, as_Add=True)
    terms = [term.as_independent(*term.free_symbols, as_Add=False) for term in sp.Add.make_args(rest) if term != 0]
    if not all(isinstance(factor, Indicator) for _, factor in terms):
        return sp.oo
    return constant + sum(max(weight, 0) for weight, _ in terms)


def _whole(network: JumpNetwork, coded: Coded, places: Any, expression_at: Callable[[int], sp.Expr]) -> Any:
    """The exact values, times their common denominator. None unless they are fractions of a modest size."""
    _, firsts, kinds = np.unique(coded.kinds, return_index=True, return_inverse=True)
    states = (map(sp.Integer, state) for state in network.states[places[firsts]].tolist())
    points = (dict(zip(network.chain.variables, state, strict=True)) for state in states)
    values = [expression_at(first).xreplace(point) for first, point in zip(firsts.tolist(), points, strict=True)]
    if not all(value.is_Rational for value in values):
        return None
    unit = math.lcm(*(value.q for value in values))
    wholes = [int(value * unit) for value in values]
    return np.array(wholes, np.int64 if max(map(abs, wholes), default=0) * network.size < 2**60 else object)[kinds]


def _on_edge(network: JumpNetwork, by_move: Sequence[sp.Expr], by_time: sp.Expr) -> Reckoning | None:
    """None if a path may gain more than v for ever."""
    coded = network.on_moves(by_move[:-1], by_move[-1])
    gains = _whole(network, coded, network.sources, lambda move: by_move[network.jumps[move]])
    income = _whole(network, network.on_states(by_time), np.arange(network.size), lambda _: by_time)
    if gains is None or income is None or (income > 0).any() or (kept := _tight_moves(network, gains)) is None:
        return None
    live = network.explored & (income == 0)
    found = growth(Perron(network, live, kept), Weighting.plain(network)) if live.any() else None
    if found and found.ball.is_finite():
        return found._replace(ball=-found.ball)
    return _INFINITE._replace(proved=network.is_complete)


def _tight_moves(network: JumpNetwork, gains: Any) -> Flags | None:
    """Those that a cycle of no net gain may use, by Bellman and Ford's potentials. None if a cycle gains."""
    sources, targets, labels = network.sources, network.targets, network.labels(np.full(len(gains), True))
    inner, heights, rounds = labels[sources] == labels[targets], np.zeros(network.size, gains.dtype), 1
    while (inner & ((rises := heights[sources] + gains - heights[targets]) > 0)).any():
        cycles = network.labels(rises >= 0)
        if ((rises > 0) & (cycles[sources] == cycles[targets])).any() or rounds > 2 * network.size:
            return None
        for _ in range(rounds):
            np.maximum.at(heights, targets[inner], (heights[sources] + gains)[inner])
        rounds *= 2
    return np.asarray(np.where(inner, rises, gains) == 0)


def _inside(tilted: TiltedNetwork, v: Ball, aim: float) -> Reckoning:
    network = tilted.network

    @cache
    def height(z: float) -> Ball:
        return z * v - as_rate(tilted.perron.leading(tilted.weighting(arb(z)), aim)[0], network)

    def produced(far: float, near: float, z: float) -> Ball:
        """The most that the function can be between `near` and z, from the chord that ends at `near`."""
        end = height(near) + (height(near) - height(far)) * (arb(z) - near) / (arb(near) - far)
        return max(end.upper(), height(near).upper())

    unit = max((float(abs(gain)) for gain in (*tilted.gains.values, *tilted.income.values)), default=0) or 1
    points = [0.0, 0.25 / unit]
    for end in (-1, 0):
        while not height(points[end]) < height(points[1 if end == 0 else -2]):
            if abs(points[end]) * unit > _FARTHEST:
                raise NoAnswerError("no supremum was found: the value may be on the edge of its range, or beyond it")
            points = sorted([*points, 2 * points[end] or -points[1]])
    while True:
        ceilings = [
            min(produced(points[j], *ends) for j, ends in ((i - 1, (a, b)), (i + 2, (b, a))) if 0 <= j < len(points))
            for i, (a, b) in enumerate(pairwise(points))
        ]
        best, i = max(points, key=lambda z: height(z).lower()), ceilings.index(max(ceilings))
        enough = _TIGHT * abs(height(best)) + 16 * max(height(z).rad() for z in points[i : i + 2]) + _NEGLIGIBLE
        middle = (points[i] + points[i + 1]) / 2
        if ceilings[i] - height(best) < enough or middle in points or len(points) >= _MOST_POINTS:
            break
        points.insert(i + 1, middle)
    # A window has too low an scgf at every z, and so the right supremum if it is right at the best one.
    leak = 0.0 if network.is_complete else tilted.at(arb(best), aim).leak
    return Reckoning(height(best).lower().union(ceilings[i]), network.is_complete, leak)
