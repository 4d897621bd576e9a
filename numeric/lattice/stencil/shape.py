"""A chain with constant rates as a stencil, in integer coordinates where as many walls as possible are axes."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy as sp
from sympy.matrices.normalforms import hermite_normal_form

from ..chain import Chain
from ..functions import Flags, Floats, Integers

# Past these, a box is mostly empty, or the kernel is long, and the sparse path does better.
_MOST_AXES, _MOST_JUMPS, _LONGEST_STEP = 4, 64, 16
_LARGEST_ENTRY = 1000  # of a step or a wall's normal: keeps all coordinates far from overflow
_WALLS_TRIED_AS_AXES = 6
_FAR = 2**53  # no run gets this far from its start
# A stencil keeps one clock rate. The sparse path slows its clock once jumps this much faster than the rest have ended.
_MOST_PASSING_RATE = 200
_RATE_RANGE = (1e-100, 1e100)


@dataclass(frozen=True, eq=False)
class Stencil:
    """The cell c is the state `start + c @ basis`. It is allowed where `clearances + normals @ c` is not negative.

    The cells are the lattice that the steps generate, so none is wasted on a parity or a conserved quantity.
    The mass spreads fastest along the last axis.
    """

    chain: Chain
    basis: Integers
    steps: Integers  # of each jump, in cells
    rates: Floats
    normals: Integers
    clearances: Integers

    @property
    def clock_rate(self) -> float:
        return 1.0 if self.chain.discrete else self.chain.top_rate

    @property
    def reach(self) -> Integers:
        """The longest step along each axis."""
        return np.asarray(np.abs(self.steps).max(axis=0))

    @property
    def free_variances(self) -> Floats:
        """The bulk variance of a tick along each axis that the mass is not driven against a wall on, else 0."""
        drift, variance = self.rates @ self.steps, self.rates @ self.steps**2
        free_up = (self.normals >= 0).all(axis=0) & (drift >= 0)
        free_down = (self.normals <= 0).all(axis=0) & (drift <= 0)
        if self.chain.discrete:
            variance = np.maximum(variance - drift**2, 0)
        return np.where(free_up | free_down, variance / self.clock_rate, 0.0)

    def states(self, cells: Integers) -> Integers:
        """The states, in rows, of cells that are given in columns."""
        return np.asarray((_product(self.basis.T, cells) + self.chain.start.T).T)

    def heights(self, cells: Integers) -> Integers:
        """How far cells, given in columns, are from each wall."""
        return _product(self.normals, cells) + self.clearances[:, None]

    def possible(self, heights: Integers) -> Flags:
        """For each jump, where it can happen, among allowed cells at these heights."""
        flags = np.ones((len(self.steps), heights.shape[1]), bool)
        changes = self.steps @ self.normals.T
        for jump, wall in np.argwhere(changes < 0):
            flags[jump] &= heights[wall] >= -changes[jump, wall]
        return flags

    def stay(self, heights: Integers) -> Floats:
        """The chance to stay put for a tick at these heights, and NaN behind a wall."""
        allowed = (heights >= 0).all(axis=0)
        diagonal = np.full(heights.shape[1], np.nan)
        diagonal[allowed] = self.chain.diagonal(self.possible(heights[:, allowed]).T)
        return diagonal if self.chain.discrete else (self.clock_rate - diagonal) / self.clock_rate


def as_stencil(chain: Chain) -> Stencil | None:
    """The stencil of a chain whose jumps are stopped by walls alone, if it has a compact one."""
    model, moves = chain.model, chain.fixed_moves
    if not 0 < len(chain.jumps) <= _MOST_JUMPS or chain.absorbs or not chain.has_steps:
        return None
    if any(jump.guards or jump.rate.free_symbols for jump in chain.jumps):
        return None
    if max(abs(entry) for row in (*moves, *(w.normal for w in model.walls)) for entry in row) > _LARGEST_ENTRY:
        return None
    rates = chain.constant_rates
    if not ((rates > _RATE_RANGE[0]) & (rates < _RATE_RANGE[1])).all():
        return None
    if chain.discrete and not chain.diagonal(np.ones((1, len(rates)), bool))[0] >= 0:
        return None
    basis = np.array(hermite_normal_form(sp.Matrix(moves.T.tolist())).T.tolist(), object)
    if len(basis) > _MOST_AXES or np.abs(basis).max() > _LARGEST_ENTRY:
        return None
    normals = np.array([wall.normal for wall in model.walls], np.int64).reshape(-1, len(chain.variables))
    changes = moves @ normals.T
    passing = ((changes < 0) & (changes <= 0).all(axis=0)).any(axis=1)  # a wall stops them for good, sooner or later
    if rates[passing].sum() > _MOST_PASSING_RATE * rates[~passing].sum() > 0:
        return None
    basis = _along_walls(basis.astype(np.int64), normals)
    steps = np.rint(moves @ np.linalg.pinv(basis)).astype(np.int64)
    if np.abs(steps).max() > _LONGEST_STEP or not np.array_equal(steps @ basis, moves):
        return None
    order = np.argsort(rates @ steps**2, kind="stable")
    clearances = [min(wall.height(model.start_state) - wall.lowest(model.values), _FAR) for wall in model.walls]
    basis, steps = basis[order], steps[:, order]
    return Stencil(chain, basis, steps, rates, normals @ basis.T, np.array(clearances, np.int64))


def _along_walls(basis: Integers, normals: Integers) -> Integers:
    """A basis of the same lattice, whose coordinates are heights above walls where that can be had."""
    across = [normal // math.gcd(*normal) for normal in normals @ basis.T if normal.any()]
    axes = np.eye(len(basis), dtype=np.int64)
    for choice in map(np.array, combinations([*across[:_WALLS_TRIED_AS_AXES], *axes], len(basis))):
        if round(abs(np.linalg.det(choice))) == 1:
            inverse = np.rint(np.linalg.inv(choice)).astype(np.int64)
            if np.abs(inverse).max() <= _LONGEST_STEP and np.array_equal(choice @ inverse, axes):
                return np.asarray(inverse.T @ basis)
    return basis


def _product(matrix: Integers, columns: Integers) -> Integers:
    """`matrix @ columns`, which NumPy is slow at for integers."""
    product = np.zeros((len(matrix), columns.shape[1]), np.int64)
    for row, axis in np.argwhere(matrix):
        product[row] += matrix[row, axis] * columns[axis]
    return product
