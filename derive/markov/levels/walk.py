"""The ladder with one phase and no special site: constant rates, and the gap above one wall.

A second wall, such as the one at a ratchet's origin, is allowed if the process leaves it behind for good.
"""

import sympy as sp

from ...algebra import Region, collected, to_text
from ...errors import NoAnswerError, OtherKindError
from ...model import (
    Jump,
    Model,
    Values,
    Wall,
    guards_as_walls,
    last_site,
    live_rates,
    live_walls,
    lone_wall_of,
    stride_of,
)

MOST_SPAN = 40


class NoStationaryGapError(NoAnswerError):
    """The gap grows or spreads for ever."""


class Walk:
    """The gap's height is `floor + stride * site`, for the sites 0, 1, 2, ..."""

    def __init__(self, model: Model, known: Values) -> None:
        self.model = model = guards_as_walls(model)
        if not model.constant_rates:
            raise OtherKindError("the rates are not constant")
        self.rates = {jump: collected(rate) for jump, rate in live_rates(model, known).items()}  # those that can happen
        blocking = [wall for wall in live_walls(model) if any(wall.height(jump.step) < 0 for jump in self.rates)]
        self.origin = lone_wall_of(blocking)  # a second wall, which the process must leave behind for good
        if len(blocking) != 1 + bool(self.origin):
            raise OtherKindError("the model's long-time behaviour is not set by one gap with constant rates")
        self.wall = next(wall for wall in blocking if wall is not self.origin)
        self.stride = stride_of(self.wall, self.rates)
        self.floor = last_site(model, self.wall, self.stride, known)
        self.rise, self.fall = max(0, *map(self.hop, self.rates)), -min(map(self.hop, self.rates))
        if not self.rise:
            raise OtherKindError("the gap never grows")
        if self.rise + self.fall > MOST_SPAN:
            raise OtherKindError(f"the gap's steps span more than {MOST_SPAN} sites")

    def check(self, region: Region) -> None:
        """Refuses a gap that has no stationary law."""
        name, drift = to_text(self.wall.height(self.model.state)), self.drift(self.wall)
        if (sign := 0 if drift == 0 else region.strict_sign(drift)) is None:
            raise NoAnswerError(f"whether {name} has a stationary law depends on the sign of {to_text(drift)}")
        if sign >= 0:
            # A second wall can hold back what the bulk drift would carry off.
            error = NoAnswerError if self.origin else NoStationaryGapError
            raise error(f"{name} has no stationary law: its drift, {to_text(drift)}, does not point towards its wall")
        if self.origin and (region.strict_sign(self.drift(self.origin)) != 1 or not self._corner_is_open()):
            raise NoAnswerError(f"the wall {to_text(self.origin.written)} may matter for ever")

    def hop(self, jump: Jump) -> int:
        return int(self.wall.height(jump.step)) // self.stride

    def drift(self, wall: Wall) -> sp.Expr:
        return collected(sp.Add(*(rate * wall.height(jump.step) for jump, rate in self.rates.items())))

    def characteristic(self, rates: dict[Jump, sp.Expr] | None = None) -> list[sp.Expr]:
        """z**site solves the bulk equation where this polynomial vanishes. The root z = 1 is divided out."""
        hops = [(self.hop(jump), rate) for jump, rate in (rates or self.rates).items()]
        lower = [-sp.Add(*(rate for hop, rate in hops if hop >= self.rise - i)) for i in range(self.rise)]
        return lower + [sp.Add(*(rate for hop, rate in hops if hop < -i)) for i in range(self.fall)]

    def _corner_is_open(self) -> bool:
        """Whether jumps lead from every state near the corner to one where neither wall blocks anything."""
        assert self.origin is not None
        steps = [(self.origin.height(jump.step), self.wall.height(jump.step)) for jump in self.rates]
        reach = max(abs(change) for step in steps for change in step)
        if reach > 12:
            return False
        box = {(a, b) for a in range(4 * reach) for b in range(4 * reach)}
        free = {state for state in box if min(state) >= reach}
        while more := {(a, b) for a, b in box - free if any((a + da, b + db) in free for da, db in steps)}:
            free |= more
        return all(state in free for state in box if max(state) < 2 * reach)
