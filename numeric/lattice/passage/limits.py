"""`hit` and `passage` at t = inf, on a window that widens until what lies outside is proved small."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from flint import arb, ctx

from hopdrift._derive.algebra import Ball
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model

from ..chain import Space
from ..stationary import LOOSEST, MOST_STATES, Shape, first_window, late_means, projection_for, with_residues
from .backward import Backward, Values
from .outside import Outside

_STALLED_WINDOWS = 2
_FLOAT_BITS = 44  # what a stationary law in float64 can be relied on for
_REMEDY = "Ask for a finite time, or bound the variables with constraints"


class Endless(NamedTuple):
    """A passage time whose mean is infinite."""

    chance: Ball  # of ever arriving
    may_miss: bool  # whether that is proved to be below 1


class Limits:
    """For the process that stops where `absorbing` holds, which it does not at the start."""

    def __init__(self, model: Model, absorbing: Any, counted: Any, bits: int, wants_digits: bool) -> None:
        self._given = model, [Field(counted)], absorbing
        self._chain, fields = with_residues(*self._given)
        self._counted = fields[0].factor
        self._bits, self._wants_digits = bits, wants_digits
        self._projection = projection_for(self._chain, fields, self._chain.absorbing)[0]
        self._outside = cache(lambda shape: Outside(self._chain, self._projection, shape))
        self._whole: tuple[Backward, Outside] | None = None  # of a finite chain, kept with its factors

    def _windows(self) -> Iterator[tuple[Backward, Outside]]:
        if self._whole:
            yield self._whole
            return
        space, size = Space(self._chain, self._projection), first_window(self._chain, self._projection)
        while True:
            complete = space.spread(size)
            shape = Shape((), (), ()) if complete else Shape.of(space.states, self._projection)
            window = Backward(space, self._wants_digits), self._outside(shape)
            self._whole = window if complete else None
            yield window
            if complete or size >= MOST_STATES:
                return
            size *= 2

    def _is_tight(self, value: Ball, more: Ball) -> bool:
        return bool(more <= value.mid() * arb(2) ** -self._bits + value.rad())

    def chance(self) -> Ball:
        """Of stopping where `counted` holds."""
        best, before, stalls = None, arb(0), 0
        enough = self._bits if self._wants_digits else min(self._bits, _FLOAT_BITS)
        for window, outside in self._windows():
            counted = window.where(self._counted, window.stopped)
            surely_stops = not window.trapped and (
                not window.frontier or any(map(window.can_stop_from, outside.recurrent_cores()))
            )
            all_count = self._counted == self._chain.absorbing or (not window.frontier and counted == window.stopped)
            if surely_stops and all_count:
                return arb(1)
            value = window.mean_at_end(dict.fromkeys(counted, arb(1)))
            more = window.mean_at_end(dict.fromkeys(window.frontier, arb(1)))
            escapes = False
            if not self._is_tight(value, more):
                bounds = outside.chances(window.far_points, self._counted)
                escapes = all(bound < 1 for bound in bounds)
                more = window.mean_at_end(dict(zip(window.frontier, bounds, strict=True)))
            is_nil = value.is_zero() and more < arb(2) ** (-2 * self._bits)
            if self._is_tight(value, more) or (is_nil and escapes):
                return value.union(value + more)
            if is_nil or more < LOOSEST * value:
                best = value.union(value + more)
            stalls, before = stalls + bool(value > 0 and abs(more - before) < 1e-3 * more), more
            if stalls == _STALLED_WINDOWS:  # wider windows would only show the same mass that never stops
                stalls += 1
                with suppress(NoAnswerError):
                    if (settled := self._from_stationary_law()).rel_accuracy_bits() >= enough:
                        return settled
        return self._from_stationary_law() if best is None else best

    def _from_stationary_law(self) -> Ball:
        """That also knows infinite classes in which the process settles without stopping."""
        try:
            return late_means(*self._given, self._bits, ctx.prec, self._wants_digits)[0][0]
        except NoAnswerError:
            raise NoAnswerError(
                f"a limit was not found: the process reaches more than {MOST_STATES:,} states, and the chance that it "
                f"arrives from the rest could not be bounded. {_REMEDY}"
            ) from None

    def moment(self, order: int) -> Ball | Endless:
        """Of the time to stop."""
        best = None
        for window, outside in self._windows():
            if window.trapped:
                return self._endless(True)
            if not window.frontier:
                return window.moment(order)
            if any(bound < 1 for bound in outside.chances(window.far_points, self._counted)):
                return self._endless(True)
            if outside.lingers(window.far_points):
                return self._endless(False)
            if ends := _far_moments(window, outside, order):
                value, more = window.moment(order), window.moment(order, ends)
                if self._is_tight(value, more):
                    return value.union(value + more)
                best = value.union(value + more) if more < LOOSEST * value else best
        if best is None:
            with suppress(NoAnswerError):
                if (chance := self._from_stationary_law()) < 1:
                    return Endless(chance, True)
            raise NoAnswerError(
                f"a limit was not found: the process reaches more than {MOST_STATES:,} states, and the time that it "
                f"spends in the rest could be neither bounded nor proved infinite. {_REMEDY}"
            )
        return best

    def _endless(self, may_miss: bool) -> Endless:
        try:
            return Endless(self.chance(), may_miss)
        except NoAnswerError:
            return Endless(arb(0).union(arb(1)), may_miss)


def _far_moments(window: Backward, outside: Outside, order: int) -> list[Values] | None:
    """Upper bounds at the frontier on the moments of the time to stop, from the first up to `order`.

    On both clocks the k-th is at most k times the mean integral of a bound on the one before. If that bound is
    `size` (1 + distance)^degree, a Lyapunov function gives one of the same form.
    """
    size, degree, ends = arb(1), 0, list[Values]()
    for k in range(1, order + 1):
        if (proof := outside.lyapunov(degree)) is None or (detour := window.detour(proof)) is None:
            return None
        drift = proof.drift
        size *= k * (arb(drift.scale * (1 + sum(drift.weights.values())) ** drift.power) + detour)
        degree = drift.power * max(len(axes) for _, axes in drift.weights)
        bounds = (size * (1 + outside.distance(point)) ** degree for point in window.far_points)
        ends.append(dict(zip(window.frontier, bounds, strict=True)))
    return ends
