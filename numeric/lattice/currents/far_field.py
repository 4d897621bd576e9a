"""Whether the tilted paths do better far outside a window, where no comparison of windows would show it.

Far out the rates change slowly. Frozen at one state, they let the paths that stay there grow at the least value, over
all exponential weights of the steps, of the tilted row sum. This is evidence and no proof, as is the estimate itself.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from hopdrift._derive.errors import InputError, NoAnswerError

from ..functions import Floats, Integers
from ..stationary import distinct_values
from .network import JumpNetwork

_STRETCHES = np.split(2.0 ** (np.arange(1, 8 * 30 + 1) / 8), 6)  # each fails alone, if its states have no rates
_NEWTON_STEPS, _SLACK, _ROUNDING = 60, 1e-6, 1e-13


def _rays(network: JumpNetwork) -> Iterator[Integers]:
    """From the start through the outermost states of the edge, along the axes on which the window is growing."""
    model, projection, states = network.chain.model, network.space.projection, network.states
    edge, inner = states[~network.explored], states[: max(int(network.explored.sum()) // 2, 1)]
    grows = ((edge.max(0) > inner.max(0)) | (edge.min(0) < inner.min(0))) & projection.any(0)
    ends = {tuple(edge[pick(edge[:, axis])]) for axis in np.flatnonzero(grows) for pick in (np.argmax, np.argmin)}
    for end in map(np.array, sorted(ends)):
        for stretches in _STRETCHES:
            far = end + np.rint(np.outer(stretches - 1, (end - states[0]) * grows)).astype(np.int64)
            for wall in model.walls:
                far = far[far @ wall.normal >= wall.lowest(model.values)]
            if len(far):
                yield far


def _steps(network: JumpNetwork, states: Integers) -> Floats:
    """By state, jump and coordinate."""
    count = len(network.chain.jumps)
    ends = network.chain.ends(np.tile(np.arange(count), len(states)), states.repeat(count, 0))
    return np.asarray((ends.reshape(len(states), count, -1) - states[:, None]) @ network.space.projection.T, float)


def drifts_away(network: JumpNetwork) -> bool:
    """Whether, at some far state, the drift leads outwards along every coordinate that is far."""
    for far in () if network.is_complete else _rays(network):
        with suppress(InputError, NoAnswerError):
            drift = np.einsum("sj,sjd->sd", network.chain.rows(far)[0], _steps(network, far))
            outwards = (far[-1] - far[0]) @ network.space.projection.T
            if outwards.any() and (drift * outwards > 0)[:, outwards != 0].all(1).any():
                return True
    return False


def _least_sum(weights: Floats, steps: Floats) -> Floats:
    """For each row, the least of the sum of weight * exp(theta . step), by Newton's method with short steps."""
    theta, least = np.zeros(steps.shape[::2]), weights.sum(1)
    for _ in range(_NEWTON_STEPS):
        terms = weights * np.exp(np.einsum("sjd,sd->sj", steps, theta).clip(-300, 300))
        least = np.minimum(least, total := terms.sum(1))
        shares = terms / np.maximum(total, 1e-300)[:, None]
        curvature = np.einsum("sj,sjd,sje->sde", shares, steps, steps) + 1e-12 * np.eye(steps.shape[2])
        move = (np.linalg.pinv(curvature) @ np.einsum("sj,sjd->sd", shares, steps)[..., None])[..., 0]
        theta -= move / np.maximum(np.abs(np.einsum("sjd,sd->sj", steps, move) * (weights > 0)).max(1), 1)[:, None]
    return np.asarray(least)


def escapes(
    network: JumpNetwork, gains: Sequence[sp.Expr], staying: sp.Expr, income: sp.Expr, z: float, rate: float
) -> bool:
    """`rate` is the window's scgf at z. A gain that outgrows the window's counts too: its mean may be infinite."""
    chain = network.chain

    def on(expression: sp.Expr, states: Integers) -> Floats:
        values, kinds = distinct_values(expression, chain, states, np.arange(len(states)))
        return np.asarray(np.array(list(map(float, values)))[kinds])

    most = max(float(abs(gain)) for gain in network.on_moves([gain - staying for gain in gains]).values)
    for far in _rays(network):
        with suppress(InputError, NoAnswerError), np.errstate(all="ignore"):
            rates, diagonal = chain.rows(far)
            own = np.where(rates > 0, np.array([on(gain - staying, far) for gain in gains]).T, 0)
            if not np.abs(own).max() <= 2 * most:
                return True
            least = _least_sum(rates * np.exp(z * own), _steps(network, far))
            if chain.discrete:
                local = np.log(least + diagonal) + z * on(staying, far) - _ROUNDING
            else:
                local = least - diagonal * (1 + _ROUNDING) + z * on(income, far)
            if (local > rate + _SLACK * abs(rate)).any():
                return True
    return False
