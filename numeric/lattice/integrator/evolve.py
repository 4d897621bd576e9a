"""The law of a chain at a list of times, in one pass.

Both clocks apply a non-negative matrix once a tick. The continuous clock ticks a Poisson number of times
(uniformisation), at a rate that is chosen anew for each stretch of time. Nothing is ever subtracted, so the result
is the sum over the paths that were kept, each weight with a small relative error, and all other paths are lost mass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np

from ..chain import STEP_OVERHEAD, Budget, Chain, Envelopes
from ..snapshot import Snapshot
from ..sparse import evolve_sparse
from ..stencil import Stencil, as_stencil

LEAST_LOSS = 1e-270

_WIDTH_IN_DEVIATIONS = 16  # of a window, roughly
_LONG_RUN = 3e9
_STATE_COST = 5e3  # the work of adding a state to the sparse window


def evolve(
    chain: Chain,
    times: Sequence[Fraction],
    loss: float,
    budget: Budget,
    path: Literal["quickest", "stencil", "sparse"] = "quickest",
) -> Iterator[Snapshot]:
    """A snapshot at each distinct time, earliest first. The run aims to lose no more mass than `loss`.

    A chain that is no stencil takes the sparse path, whatever `path` says.
    """
    pending = sorted(set(times))
    stencil = as_stencil(chain) if pending and path != "sparse" else None
    if stencil and (path == "stencil" or budget.repays_compiling(_sparse_work(stencil, pending[-1]))):
        from ..stencil.run import evolve_stencil

        snapshots = evolve_stencil(stencil, pending, loss, budget)
    else:
        snapshots = evolve_sparse(chain, list(pending), loss, budget)
    if not (chain.tails and times):
        return snapshots
    envelopes = Envelopes(chain, max(times))
    dropped = {t: envelopes.tail_loss(t) for t in times}
    return (replace(snapshot, lost=snapshot.lost + dropped[snapshot.t]) for snapshot in snapshots)


def is_long_stencil_run(chain: Chain, horizon: Fraction) -> bool:
    """Whether the run's cost lies in the width of its window, so that a loss fitted to the tolerance pays."""
    stencil = as_stencil(chain)
    return stencil is not None and len(stencil.basis) > 1 and _sparse_work(stencil, horizon) > _LONG_RUN


def _sparse_work(stencil: Stencil, horizon: Fraction) -> float:
    """Roughly what the sparse path would spend, if no wall held the mass in."""
    t = float(horizon)
    states = float(np.prod(1 + _WIDTH_IN_DEVIATIONS * np.sqrt(t * stencil.rates @ stencil.steps**2)))
    return t * stencil.clock_rate * (states * (len(stencil.steps) + 1) + STEP_OVERHEAD) + _STATE_COST * states
