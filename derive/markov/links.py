"""Transitions and their reverses."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..errors import NoAnswerError
from ..model import Jump


class Pooled(NamedTuple):
    """The transitions that are pooled: those of one channel with the same ends and the same step."""

    source: int
    target: int
    step: tuple[Any, ...]
    channels: tuple[str, str]

    @property
    def opposite(self) -> "Pooled":
        return Pooled(self.target, self.source, tuple(-n for n in self.step), self.channels[::-1])


def transition_affinities(rates: Mapping[Jump, sp.Expr], state: Sequence[sp.Symbol]) -> dict[Jump, sp.Expr]:
    """What each jump adds to the entropy, less a change in a function of the state. That is infinite without a reverse.

    The rates must be constant, or obey mass action.
    """
    pooled: dict[Pooled, sp.Expr] = defaultdict(int)
    for jump, rate in rates.items():
        pooled[Pooled(0, 0, jump.step, jump.channels)] += rate
    read, found = [x for x in state if sp.Tuple(*rates.values()).has(x)], {}
    for link, rate in pooled.items():
        if link.opposite not in pooled:
            found[link] = sp.oo
            continue
        moves = {x: n for x, n in zip(state, link.step, strict=True) if x in read}
        counted = math.prod(sp.expand_func(sp.rf(x + 1, n)) for x, n in moves.items())
        ratio = sp.cancel(rate * counted / pooled[link.opposite].xreplace({x: x + n for x, n in moves.items()}))
        if ratio.has(*state):
            raise NoAnswerError("its rates do not obey mass action, so the entropy needs the whole law")
        found[link] = sp.log(ratio)
    return {jump: found[Pooled(0, 0, jump.step, jump.channels)] for jump in rates}
