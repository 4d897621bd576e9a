"""What the process does once it has left a window, proved from the drift of a function on every cell of states.

A Lyapunov function for each order bounds what trips out of the window add to a moment. A falling exponential that does
not drift up bounds the chance of coming back, so the target may be missed. A distance that does not drift up shows that
the target is reached with chance 1. A coordinate that does not drift down, and moves at a bounded rate, shows that the
mean time is infinite. Along a half-line each may be corrected for an internal state.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from hopdrift._derive.algebra import Ball

from ..chain import Bracket, Chain, NoBracketError, always_positive, at_corner, never_negative
from ..functions import Integers
from ..stationary import Cell, ClosedSet, OnCells, Point, Shape, lyapunov_on

_DECAYS = (fmpq(1, 16), *(1 - fmpq(1, 2**n) for n in range(1, 13)))
_MOST_NEAR_POINTS, _MOST_PHASES = 20_000, 200
_Move = tuple[Point, int, Bracket]  # the phase that it leads to, what it adds to a height, and its rate
_Cells = list[tuple[Point, list[_Move]]]  # the phase and the moves of each


class _LiveRegion(ClosedSet):
    """The cells in which the process may still be under way, with the moves that it would make if it never stopped."""

    def __init__(self, chain: Chain, projection: Integers, shape: Shape, margin: int) -> None:
        self._absorbing, self.stopped_cells = chain.absorbing, set[Cell]()
        super().__init__(Chain(chain.model, facts=chain.facts), projection, shape, margin)
        self.every_cell = [*self.cells, *self.stopped_cells]

    def holds(self, condition: Any, cell: Cell) -> bool | None:
        return self._brackets(cell).holds(condition)

    def may_occur(self, cell: Cell) -> bool:
        if not super().may_occur(cell):
            return False
        if stopped := self.holds(self._absorbing, cell):
            self.stopped_cells.add(cell)
        return not stopped


class _EndingRegion(_LiveRegion):
    """A step that stops the process counts as one to the origin, since a Lyapunov function may be 0 after it."""

    def moves(self, cell: Cell) -> Iterator[tuple[int, Cell, Bracket]]:
        corner = tuple(self.shape.origin[axis] if axis in self.axes else x for axis, x in enumerate(cell.corner))
        home = Cell(corner, (0,) * len(corner))
        for number, image, rate in super().moves(cell):
            is_step = self.chain.jumps[number].is_step
            yield number, home if is_step and self.holds(self._absorbing, image) else image, rate


@dataclass(frozen=True)
class _HalfSpace:
    """The states whose height, `normal . point`, is at least `level`, with the moves of the cells that cover them."""

    normal: Point
    level: int
    moves: _Cells

    def depth(self, point: Point) -> int:
        return int(np.dot(self.normal, point)) - self.level


def _phases(cells: _Cells) -> list[Point]:
    return sorted({phase for own, moves in cells for phase in (own, *(to for to, _, _ in moves))})


def _never_rises(cells: _Cells, change: Callable[[Point, Point, int], Any]) -> bool:
    """Whether a function has no upward drift, given its change from a phase to a phase, with a rise in height."""
    return all(_never_positive([(rate, change(phase, to, rise)) for to, rise, rate in moves]) for phase, moves in cells)


def _never_positive(terms: Sequence[tuple[Bracket, Any]]) -> bool:
    """Of the sum of rate * change."""
    try:
        highs = [rate.times(Bracket(*[rate.low * 0 + change] * 2)).high for rate, change in terms]
    except NoBracketError:
        return False
    return not highs or never_negative(-sum(highs))


class Outside:
    """Proofs for one guess at the shape of the states. Each may fail, and then claims nothing."""

    def __init__(self, chain: Chain, projection: Integers, shape: Shape) -> None:
        self._chain, self._projection, self._shape = chain, projection, shape
        self._regions = cache(lambda kind: list(kind.proved(chain, projection, shape)))
        self.lyapunov = cache(self._lyapunov)

    def distance(self, point: Point) -> int:
        return sum(abs(x - origin) for x, origin, ways in zip(point, *self._shape[1:], strict=True) if ways)

    def _lyapunov(self, degree: int) -> OnCells | None:
        """V with Q V <= b - (1 + distance)^degree until the process stops."""
        for region in self._regions(_EndingRegion):
            with suppress(NoBracketError):
                if proof := lyapunov_on(region, degree, fmpq(1), []):
                    return proof
        return None

    def recurrent_cores(self) -> Iterator[list[Point]]:
        """Finite sets to which the process surely comes back, unless it stops.

        Outside one the distance has no upward drift, so it stays bounded, and some jump can always lower it.
        """
        for region, length in itertools.product(self._regions(_EndingRegion), (1, 16, 256)):
            boxes = [(cell, [length if sign else 1 for sign in cell.signs]) for cell in region.cells]
            far = [cell.beyond([axis], length) for cell in region.cells for axis in cell.rays]
            with suppress(NoBracketError):
                if sum(math.prod(box) for _, box in boxes) <= _MOST_NEAR_POINTS and (
                    all(_leads_inwards(region, cell) for cell in far) or _phases_lead_inwards(region, far)
                ):
                    points = (cell.point(t) for cell, box in boxes for t in itertools.product(*map(range, box)))
                    yield [point for point in points if region.may_occur(Cell(point, (0,) * len(point)))]

    def chances(self, points: Sequence[Point], counted: Any) -> list[Ball]:
        """From each of these far points, an upper bound on the chance of ever meeting `counted`.

        Where c(phase) z^height has no upward drift, it bounds the chance of leaving a half-space.
        """
        bounds = [arb(1)] * len(points)
        for half in self._half_spaces(points, counted):
            for z in _DECAYS:
                if (ratio := _supermartingale(half, z)) is not None:
                    own = (ratio * arb(z) ** (half.depth(point) + 1) for point in points)
                    bounds = [min(bound, new.upper()) for bound, new in zip(bounds, own, strict=True)]
                    break
        return bounds

    def lingers(self, points: Sequence[Point]) -> bool:
        """Whether the mean time to stop is infinite from one of these far points.

        If the height, corrected in each phase, has no downward drift and moves at a bounded rate, a finite mean time to
        leave a half-space would leave the mean height inside it.
        """
        for half in self._half_spaces(points, self._chain.absorbing):
            has_phases = len(_phases(half.moves)) > 1
            rates = (rate for _, moves in half.moves for to, rise, rate in moves if rise or has_phases)
            if all(rate.high is not None and rate.high.is_constant() for rate in rates):
                spread = _levelling(half.moves, -1)
                if spread is not None and max(map(half.depth, points)) >= spread:
                    return True
        return False

    def _half_spaces(self, points: Sequence[Point], avoided: Any) -> Iterator[_HalfSpace]:
        """Those that begin halfway to the furthest of the points, and in which `avoided` never holds."""
        ways, chain = self._shape.ways, self._chain
        normals = [tuple(way * (i == axis) for i in range(len(ways))) for axis, own in enumerate(ways) for way in own]
        normals += itertools.product(*(own or (0,) for own in ways))
        for normal in dict.fromkeys(normals):
            weights = (np.array(normal) @ self._projection).tolist()
            rises = [jump.along(weights) for jump in chain.jumps]
            near, far = int(np.dot(normal, self._shape.origin)), int((np.array(points) @ normal).max())
            if far <= near or not all(rise.is_Integer for rise in rises):
                continue
            level = (near + far + 1) // 2
            for region in self._regions(_LiveRegion):
                with suppress(NoBracketError):
                    if all(region.holds(avoided, c) is False for c in _cover(region.every_cell, normal, level)):
                        moves = [
                            (
                                region.phase(cell.corner),
                                [(region.phase(to.corner), int(rises[n]), rate) for n, to, rate in region.moves(cell)],
                            )
                            for cell in _cover(region.cells, normal, level)
                        ]
                        yield _HalfSpace(normal, level, moves)
                        break


def _cover(cells: Sequence[Cell], normal: Point, level: int) -> Iterator[Cell]:
    """Cells that hold every point of these at which the height is at least `level`."""
    for cell in cells:
        rising = [axis for axis in cell.rays if cell.signs[axis] * normal[axis] > 0]
        if (short := level - int(np.dot(normal, cell.corner))) <= 0:
            yield cell
        else:
            yield from (cell.beyond([axis], -(-short // len(rising))) for axis in rising)


def _leads_inwards(region: ClosedSet, cell: Cell) -> bool:
    here = sum(region.distances(cell))
    terms = [(rate, sum(region.distances(image)) - here) for _, image, rate in region.moves(cell)]
    return _never_positive(terms) and any(always_positive(r.low) and always_positive(-change) for r, change in terms)


def _phases_lead_inwards(region: ClosedSet, far: Sequence[Cell]) -> bool:
    """The same on one half-line, where only some phases may lead inwards and the distance is corrected in each."""
    if sum(map(len, region.shape.ways)) != 1:
        return False
    cells: _Cells = []
    for cell in far:
        moves = list(region.moves(cell))
        if any(image.signs != cell.signs for _, image, _ in moves):
            return False
        rises = [(region.phase(to.corner), region.reach(to) - region.reach(cell), rate) for _, to, rate in moves]
        cells.append((region.phase(cell.corner), rises))
    sure = [(phase, to, rise) for phase, moves in cells for to, rise, rate in moves if always_positive(rate.low)]
    falling: set[Point] = set()
    while more := {phase for phase, to, rise in sure if rise < 0 or (rise == 0 and to in falling)} - falling:
        falling |= more
    return all(phase in falling for phase, _ in cells) and _levelling(cells, 1) is not None


def _levelling(cells: _Cells, sign: int) -> Any:
    """The range of a c for which sign * height + c(phase) is proved to have no upward drift, or None.

    The proposal makes the drift the same in all phases, exactly, as it must where that drift is 0.
    """
    if _never_rises(cells, lambda phase, to, rise: sign * rise):
        return 0
    if not 1 < (size := len(phases := _phases(cells))) <= _MOST_PHASES:
        return None
    matrix, drifts = fmpq_mat(size, size), fmpq_mat(size, 1)
    for phase, moves in dict(cells).items():
        row = phases.index(phase)
        for to, rise, rate in moves:
            matrix[row, phases.index(to)] += at_corner(rate.low)
            matrix[row, row] -= at_corner(rate.low)
            drifts[row, 0] -= at_corner(rate.low) * sign * rise
    for row in range(size):
        matrix[row, 0] = 1  # c is 0 in the first phase, and the common drift takes its place
    if matrix.rank() < size:
        return None
    c = dict(zip(phases, [fmpq(0), *matrix.solve(drifts).entries()[1:]], strict=True))
    proved = _never_rises(cells, lambda phase, to, rise: sign * rise + c[to] - c[phase])
    return max(c.values()) - min(c.values()) if proved else None


def _supermartingale(half: _HalfSpace, z: Any) -> Ball | None:
    """The largest c over the least, where c(phase) z^height is proved to have no upward drift."""
    phases = _phases(half.moves)
    if _never_rises(half.moves, lambda phase, to, rise: z**rise - 1):
        return arb(1)
    if not 1 < len(phases) <= _MOST_PHASES or (c := _phase_weights(half, phases, z)) is None:
        return None
    proved = _never_rises(half.moves, lambda phase, to, rise: c[to] * z**rise - c[phase])
    return arb(max(c.values()) / min(c.values())) if proved else None


def _phase_weights(half: _HalfSpace, phases: list[Point], z: Any) -> dict[Point, Any] | None:
    """A proposal, from a linear program that makes each term of each drift negative."""
    from scipy.optimize import linprog

    rows = []
    for phase, moves in half.moves:
        terms: dict[Any, Any] = {}
        for to, rise, rate in moves:
            for key, size in rate.low.to_dict().items():
                row = terms.setdefault(key, np.zeros(len(phases)))
                row[phases.index(to)] += float(size) * math.exp(min(rise * math.log(float(z)), 200))
                row[phases.index(phase)] -= float(size)
        rows += [row / np.abs(row).max() for row in terms.values() if row.any()]
    if not rows or not (found := linprog(np.ones(len(phases)), rows, [-1] * len(rows), bounds=(1, None))).success:
        return None
    return {phase: fmpq(*c.as_integer_ratio()) for phase, c in zip(phases, found.x.tolist(), strict=True)}
