"""Moments of min(T, t) for a small chain at any time, however late, from one power of a matrix of balls.

The generator of the states under way gets k more states in a row, which sum the survival k times over. The k-th
moment is a combination of those sums, in which the precision pays for what cancels.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb, arb_mat

from hopdrift._derive.algebra import Ball, precision, rational

from ..chain import Chain, Space, ball_function

_MOST_STATES = 400
_CUBES_PER_TICK = 10  # the power for n states costs about as much as n^3 ticks, over this
_ATTEMPTS = 4


def by_squaring(chain: Chain, t: Fraction, order: int, bits: int, ticks: float) -> Ball | None:
    """None if the states are too many, or so many that this number of `ticks` would be quicker."""
    space = Space(chain)
    if not space.spread(_MOST_STATES) or len(space.states) ** 3 > _CUBES_PER_TICK * ticks:
        return None
    extra = 64 + (order + 1) * math.ceil(ticks).bit_length()
    for attempt in range(_ATTEMPTS):
        with precision(bits + (extra << attempt)):
            if (ball := _moment(space, t, order)).rel_accuracy_bits() >= bits:
                return ball
    return None


def _moment(space: Space, t: Fraction, order: int) -> Ball:
    chain, time = space.chain, rational(*t.as_integer_ratio())
    live = np.flatnonzero(~chain.may_absorb(np.array(space.states, np.int64))).tolist()
    index, size = {place: i for i, place in enumerate(live)}, len(live)
    rates = [ball_function(jump.rate, chain.variables) for jump in chain.jumps]
    matrix = arb_mat(size + order, size + order)
    for place, i in index.items():
        matrix[i, size] = 1
        for jump, target, _ in space.moves[place]:
            rate = rates[jump](space.states[place])
            matrix[i, i] -= rate
            if target in index:
                matrix[i, index[target]] += rate
    for i in range(size, size + order - 1):
        matrix[i, i + 1] = 1
    if chain.discrete:
        for i in range(size + order):
            matrix[i, i] += 1
        power, factors = _power(matrix, int(t)), list(_differences(int(t), order))
    else:
        power = (matrix * time).exp()
        factors = [(-1) ** j * math.perm(order, j + 1) * time ** (order - 1 - j) for j in range(order)]
    return sum((power[0, size + j] * factor for j, factor in enumerate(factors)), arb(0))


def _power(matrix: arb_mat, count: int) -> arb_mat:
    """FLINT's own takes no count past a machine word."""
    power = matrix
    for digit in f"{count:b}"[1:]:
        power = power * power * matrix if digit == "1" else power * power
    return power


def _differences(t: int, order: int) -> Iterator[int]:
    """Newton's coefficients of the weight of a tick, as a polynomial in the number of ticks that follow it."""
    values = [(t - later) ** order - (t - later - 1) ** order for later in range(order)]
    while values:
        yield values[0]
        values = [after - before for before, after in pairwise(values)]
