"""The law of a stencil at a list of times, by the compiled kernel.

The argument is that of the sparse path: non-negative weights, summed over the paths that are kept. Here no mass
crosses the window's edge. It is lost only where the kernel drops it, and the kernel adds up what it drops.
"""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...watch import require_memory
from ..chain import Budget, SecondCore
from ..functions import FLUSHED
from ..snapshot import Outcome, Snapshot, snapshot_of
from ..ticks import Ticks, counted_ticks, path_roundings, poisson_ticks, weight_table
from .box import Box
from .cores import run_blocks
from .shape import Stencil

_LONGEST_STRETCH = 2**17  # in ticks: its Poisson tail adds about 2%
# Times this many ticks from the start of a stretch share it. For later ones a new stretch is cheaper than a sum each.
_SHARED_STRETCH, _MOST_STOPS, _MOST_SUMMED_CELLS = 256, 32, 4_000_000
_LEAST_SHARE = 1e-4  # of the loss, for one stretch
_TAIL_SHARE = 0.1  # of that, for the Poisson tail, which is cheaper to shrink than the window is to widen
# In the budget's units, which are the sparse path's multiply-adds.
_TERM_COST, _TICK_COST = 1 / 32, 50


def evolve_stencil(stencil: Stencil, times: list[Fraction], loss: float, budget: Budget) -> Iterator[Snapshot]:
    """A snapshot at each of the times, which are distinct and sorted."""
    pending, rate = list(times), Fraction(stencil.clock_rate)
    axes, discrete = len(stencil.basis), stencil.chain.discrete
    now, corner = Fraction(0), np.zeros(axes, np.int64)
    past = Outcome(np.ones((1,) * axes), 0.0, 0)
    while pending:
        most_stops = min(_MOST_STOPS, 1 + _MOST_SUMMED_CELLS // past.mass.size)
        shared = min(bisect_right(pending, now + _SHARED_STRETCH / rate), most_stops)
        stops = pending[:shared] or [min(pending[0], now + _LONGEST_STRETCH / rate)]
        allowance = loss * max(float((stops[-1] - now) / (pending[-1] or 1)), _LEAST_SHARE)
        means = [(t - now) * rate for t in stops]
        laws = [
            poisson_ticks(float(mean), _TAIL_SHARE * allowance) if mean and not discrete else counted_ticks(int(mean))
            for mean in means
        ]
        later_ticks = float((pending[-1] - stops[-1]) * rate)
        box, dropped = _advance(
            Box(stencil, corner, [past.mass], len(laws)), laws, (1 - _TAIL_SHARE) * allowance, budget, later_ticks
        )
        now, corner, lost, roundings = stops[-1], box.corner, past.lost + dropped, past.roundings
        for t, law, total in zip(stops, laws, box.sums, strict=True):
            added = path_roundings(law, len(stencil.steps) + 1, discrete)
            past = Outcome(total.reshape(box.shape), lost + law.tail, roundings + added)
            snapshot = _snapshot(box, t, past)
            if t == pending[0]:
                pending.pop(0)
                yield snapshot
        if not snapshot.rates.any():
            yield from (_snapshot(box, t, past) for t in pending)
            return
        del box, snapshot


def _advance(box: Box, laws: list[Ticks], leak: float, budget: Budget, later_ticks: float) -> tuple[Box, float]:
    """Fill the box's sums. Returns the box that then holds them, and the probability lost, at most about `leak`."""
    weights = weight_table(laws)
    last, jumps = len(weights) - 1, len(box.stencil.steps)
    for stop in np.flatnonzero(weights[0]):
        box.sums[stop] = weights[0, stop] * box.mass[0]
    survival = np.cumsum(weights[::-1], axis=0).max(axis=1)[::-1].copy()  # of each tick or a later one, for any stop
    leak /= max(last, 1)
    done, lost = 0, 0.0
    cost = _TERM_COST * (jumps + 1)
    with SecondCore() as second_core:
        while done < last:
            reached, updates, dropped, cells = run_blocks(box, weights, done, leak, survival, second_core)
            lost += dropped + FLUSHED * updates
            budget.updates += updates
            budget.spend(reached - done, cost * updates + _TICK_COST * (reached - done))
            done = reached
            if cells < 0:
                box = box.moved(done)
                box.foresee_memory(budget.steps, last - done + later_ticks)
            else:
                budget.foresee(last - done + later_ticks, cost * cells + _TICK_COST, cells)
    return box, lost


def _snapshot(box: Box, t: Fraction, outcome: Outcome) -> Snapshot:
    stencil = box.stencil
    held = np.flatnonzero(outcome.mass > 0)
    # The states, their rates, and the dozen arrays that measuring a quantity takes.
    per_state = 8 * (sum(stencil.chain.fixed_moves.shape) + len(box.shape) + 12)
    require_memory(box.mass.nbytes + box.sums.nbytes + per_state * len(held), "the distribution on the lattice")
    cells = np.array(np.unravel_index(held, box.shape)) + box.corner[:, None]
    rates = stencil.possible(stencil.heights(cells)) * stencil.rates[:, None]
    return snapshot_of(t, stencil.states(cells), rates.T, outcome._replace(mass=outcome.mass.ravel()[held]))
