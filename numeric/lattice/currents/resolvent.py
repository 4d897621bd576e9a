"""Solutions of (shift - M) x = b, for a complex shift: float64 factors, refined and bounded by residuals in balls.

Take the size of each entry, with a minus sign off the diagonal. If that matrix maps a positive y to at least the size
of the residual, then y bounds the error.
"""

from typing import Any

import numpy as np
from flint import acb, arb

from hopdrift._derive.errors import NoAnswerError

from ..stationary import NoBoundError, factored
from .network import Balls, JumpNetwork, Subnetwork, summed

_REFINEMENTS = 4


def resolved(network: JumpNetwork, part: Subnetwork, shift: Any, *rights: Balls) -> list[Balls]:
    """For the network's matrix on a part of it. With the part reversed, the solutions are rows."""
    if not part.size:
        return list(rights)
    rates, moving = network.rates[part.moves], part.sources != part.targets
    pivots = network.outflow[part.members] - summed(part.size, part.sources[~moving], rates[~moving]) + acb(shift)
    part, rates, sizes = Subnetwork(part.members, *(own[moving] for own in part[1:])), rates[moving], np.abs(pivots)
    entries, scales = -rates.astype(float), sizes.astype(float)

    def solution(right: Balls) -> Balls:
        x, residual = 0 * pivots, right
        for _ in range(_REFINEMENTS):
            x = np.array([own.mid() for own in x + factors.solve(residual.astype(complex)).astype(object)])
            residual = right - pivots * x + part.applied(rates, x)
        needed = np.array([own.abs_upper() for own in residual])
        floor = needed.astype(float) + 1e-280 * scales
        # The second solve gives each row a right side that its rounding cannot hide.
        bound = comparison.solve(floor + 1e-12 * scales * comparison.solve(floor)).astype(object)
        image = sizes * bound - part.applied(rates, bound)
        if not (all(bound > 0) and all(image > 0) and all(own.is_finite() for own in needed)):
            raise NoBoundError
        radii = bound * max(own.upper() for own in needed / image)
        return x + np.array([acb(error := arb(0, radius.upper()), error) for radius in radii])

    try:
        factors, comparison = (factored(part.matrix(entries, own)) for own in (pivots.astype(complex), scales))
        return list(map(solution, rights))
    except NoBoundError:
        raise NoAnswerError("the chain mixes too slowly for a sparse solve to bound the error") from None
