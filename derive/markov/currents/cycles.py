"""Entropy production, and the cycles that drive it (Schnakenberg's network theory)."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, arb_mat

from ...algebra import Ball, Powers, Region, collected, enclose, is_zero, rational
from ...errors import NoAnswerError
from ...model import Phases
from ..finite import LongRun
from ..generator import Generator
from ..links import Pooled
from ..scalars import Expressions

_MOST_IN_FORMULA, _MOST_IN_BALLS = 4, 400  # states, at a finite time


class Cycle(NamedTuple):
    links: list[Pooled]  # the last is its chord, which no other cycle holds
    ratio: sp.Expr  # of the products of the rates both ways. Its logarithm is the affinity

    @property
    def step(self) -> tuple[int, ...]:
        return tuple(map(sum, zip(*(link.step for link in self.links), strict=True)))


def _links(phases: Phases, inside: Collection[int]) -> dict[Pooled, sp.Expr]:
    rates: dict[Pooled, sp.Expr] = defaultdict(int)
    for move in phases.transitions:
        if move.source in inside and move.jump and any(move.step):
            rates[Pooled(move.source, move.target, move.step, move.jump.channels)] += move.rate
    return dict(rates)


def has_one_way_link(phases: Phases) -> bool:
    links = _links(phases, range(len(phases.states)))
    return any(link.opposite not in links for link in links)


def cycles_of(phases: Phases, states: Sequence[int]) -> list[Cycle] | None:
    """A basis for one closed class, from a spanning tree. None if a transition has no reverse.

    Each is turned the way in which the model's own values drive it.
    """
    rates, leaving = _links(phases, set(states)), defaultdict(list)
    if any(link.opposite not in rates for link in rates):
        return None
    for link in rates:
        leaving[link.source].append(link)
    paths, queue, used, cycles = {states[0]: list[Pooled]()}, [states[0]], set[Pooled](), []
    for link in (link for state in queue for link in leaving[state] if link not in used):
        used |= {link, link.opposite}
        if link.target not in paths:
            paths[link.target] = [*paths[link.source], link]
            queue.append(link.target)
            continue
        out, back = paths[link.source], paths[link.target]
        shared = sum(a == b for a, b in zip(out, back, strict=False))
        own = [*(one.opposite for one in back[shared:][::-1]), *out[shared:], link]
        ratio = sp.powsimp(sp.Mul(*(rates[one] / rates[one.opposite] for one in own)))
        is_backward = Region().sign(ratio.xreplace(phases.model.values) - 1) == -1
        cycles.append(
            Cycle([one.opposite for one in (*own[-2::-1], link)], 1 / ratio) if is_backward else Cycle(own, ratio)
        )
    return cycles


def late_entropy(run: LongRun) -> Any:
    """The sum over the cycles of current times affinity, in each class in which the process may end."""
    scalars, chain, terms = run.scalars, run.generator, []
    for own, weights in zip(chain.classes, chain.weights, strict=True):
        if (cycles := cycles_of(run.phases, own)) is None:
            return sp.oo
        share = run.mean([scalars.of(int(state in own)) for state in range(chain.size)]) / scalars.total(weights)
        law, rates = dict(zip(own, weights, strict=True)), _links(run.phases, set(own))
        for (*_, chord), ratio in (cycle for cycle in cycles if not is_zero(cycle.ratio - 1)):
            ahead, back = (law[link.source] * scalars.of(rates[link]) for link in (chord, chord.opposite))
            terms.append((scalars.result(share * (ahead - back)), sp.log(ratio)))
    if scalars.is_exact or not terms:
        return sp.Add(*(current * affinity for current, affinity in terms))
    return sum(current * enclose(affinity) for current, affinity in terms)


def _fluxes(phases: Phases, law: Sequence[Any], of: Any) -> list[tuple[Any, Any]]:
    """For each pair of opposite links. One that is missing has none."""
    rates, found = _links(phases, range(len(law))), dict[Pooled, tuple[Any, Any]]()
    for link in (link for link in rates if link.opposite not in found):
        found[link] = law[link.source] * of(rates[link]), law[link.target] * of(rates.get(link.opposite, sp.S.Zero))
    return list(found.values())


def entropy_in_time(phases: Phases, region: Region) -> sp.Expr:
    """On the continuous clock, where every state has a chance at once."""
    chain = Generator.of(phases, Expressions())
    if any(back == 0 for _, back in _fluxes(phases, [sp.S.One] * chain.size, sp.S)):
        return sp.oo
    if chain.size > _MOST_IN_FORMULA:
        raise NoAnswerError(f"its {chain.size:,} states are too many for a formula in t")
    units = (
        [dict[Powers, sp.Expr]({(): sp.Integer(i == state)}) for i in range(chain.size)] for state in range(chain.size)
    )
    law = [chain.propagate(unit, ()).formula(False, region) for unit in units]
    return sp.Add(*(collected(a - b, region) * sp.log(a / b) for a, b in _fluxes(phases, law, sp.S)))


def entropy_of_law(phases: Phases, t: Fraction) -> Ball | sp.Expr:
    """At the current precision. A chance of 0 stays exact, since no entry of a tick's matrix is negative."""
    if (size := len(phases.states)) > _MOST_IN_BALLS:
        raise NoAnswerError(f"its {size:,} states are too many")
    discrete, entries = phases.model.clock == "discrete", Generator.of(phases, Expressions()).tilt(lambda _: 1)
    matrix = arb_mat(size, size)
    for i, j in {*entries, *((i, i) for i in range(size))}:
        matrix[i, j] = enclose(collected(sp.S(int(discrete and i == j)) + entries.get((i, j), 0)))
    flow = matrix ** int(t) if discrete or not t else (matrix * rational(*t.as_integer_ratio())).exp()
    fluxes = [pair for pair in _fluxes(phases, flow.tolist()[0], enclose) if not all(map(arb.is_zero, pair))]
    if any(back.is_zero() or ahead.is_zero() for ahead, back in fluxes):
        return sp.oo
    return sum(((ahead - back) * (ahead / back).log() for ahead, back in fluxes), arb(0))
