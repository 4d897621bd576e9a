"""Quantities of polynomials, as balls, from the arrays of a reduced run."""

import math
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.quantity import Quantity
from hopdrift._numeric.lattice.arrays import SLACK, Floats
from hopdrift._numeric.lattice.formulas import Formula
from hopdrift._numeric.lattice.reach import Reach
from hopdrift._numeric.lattice.reduced_evolve import Snapshot
from hopdrift._numeric.lattice.reduced_gap import Gap
from hopdrift._numeric.lattice.reduced_system import Balls, Power, System, above, ball
from hopdrift._numeric.lattice.reduced_tails import ConfinedTails

_HIGHEST_DEGREE = 8
_KINDS = ("mean", "moment", "var", "std", "cov", "velocity", "diffusivity")
_SITE = sp.Dummy("site", integer=True)


class UnsuitedError(Exception):
    """The arrays cannot give this quantity with a bound."""


class Average(NamedTuple):
    """The mean of a polynomial, times the rate of a jump if one is given."""

    jump: int | None
    terms: list[tuple[int, Power, Any]]  # the power of the site, that of y, and the coefficient
    envelope: Floats


class Sums:
    """Averages over one snapshot."""

    def __init__(self, system: System, snapshot: Snapshot, reach: Reach) -> None:
        self._system, self._snapshot, self._reach = system, snapshot, reach
        self._tails = ConfinedTails(system)
        self._mass = snapshot.arrays[0].astype(float)
        self._known: dict[tuple[int | None, int, Power], Any] = {}

    def mean(self, average: Average) -> Any:
        if not average.terms:
            return arb(0)
        snapshot = self._snapshot
        confined = SLACK * self._tails.lost_part(average.jump, average.terms, float(snapshot.t), snapshot.lost)
        total = _within(min(confined, self._reach.lost_part(average.envelope, snapshot.t, snapshot.lost)))
        for exponent, power, coefficient in average.terms:
            key = average.jump, exponent, power
            if key not in self._known:
                self._known[key] = self._sum(*key)
            total += coefficient * self._known[key]
        return total

    def _sum(self, jump: int | None, exponent: int, power: Power) -> Any:
        snapshot, window, degree = self._snapshot, self._snapshot.window, sum(power)
        factor: Balls = (np.arange(len(window.kinds)) + window.first).astype(object) ** exponent
        if jump is not None:
            factor = factor * window.rates[window.kinds, jump]
        squares = factor.astype(float) ** 2
        # Cauchy's inequality parts the factor from the distance travelled.
        norm = math.sqrt(squares @ self._mass + snapshot.defect * squares.max())
        error = snapshot.rounding * norm * snapshot.distance**degree
        error += snapshot.defect * math.sqrt(squares.max()) * snapshot.span**degree
        return factor @ snapshot.arrays[self._system.index[power]] + _within(SLACK * error)


class PolynomialQuantity:
    """A quantity as averages of polynomials in the site and in y, each taken from its value at the start."""

    def __init__(self, quantity: Quantity, gap: Gap, reach: Reach) -> None:
        model = gap.model
        self._kind, self._gap, self._reach = quantity.kind, gap, reach
        arguments = [argument.xreplace(model.values) for argument in quantity.arguments]
        if self._kind not in _KINDS or any(argument.is_polynomial(*model.state) is not True for argument in arguments):
            raise UnsuitedError
        if self._kind == "moment":
            self._kind, arguments = "mean", [arguments[0] ** arguments[1]]
        degrees = [sp.Poly(argument, *model.state).total_degree() for argument in arguments]
        self.degree: int = degrees[0] + (0 if self._kind in ("mean", "velocity") else degrees[-1])
        if self.degree > _HIGHEST_DEGREE:
            raise UnsuitedError
        start = dict(zip(model.state, map(sp.Integer, model.start_state), strict=True))
        self._origin = ball(arguments[0].xreplace(start))
        first, last = (argument - argument.xreplace(start) for argument in (arguments[0], arguments[-1]))
        self._first = [self._average(first)]
        self._second: list[Average] = []
        self._product: list[Average] = []
        if self._kind in ("var", "std", "cov"):
            self._second, self._product = [self._average(last)], [self._average(first * last)]
        if self._kind in ("velocity", "diffusivity"):
            self._second = self._flows(first)
        if self._kind == "diffusivity":
            self._product = self._flows(first**2)

    @property
    def powers(self) -> set[Power]:
        return {power for average in self._first + self._second + self._product for _, power, _ in average.terms}

    def measure(self, sums: Sums) -> Any:
        parts = self._first, self._second, self._product
        first, second, product = (sum(map(sums.mean, averages), arb(0)) for averages in parts)
        if self._kind == "mean":
            return self._origin + first
        if self._kind == "velocity":
            return second
        if self._kind == "diffusivity":
            # Over a whole tick the mean moves too.
            return product / 2 - first * second - int(self._gap.model.clock == "discrete") * second * second / 2
        spread = product - first * second
        if self._kind != "std":
            return spread
        return spread.sqrt() if spread > 0 else _within(above(arb(above(spread)).sqrt()))

    def _flows(self, polynomial: sp.Expr) -> list[Average]:
        """The generator applied to a polynomial, jump by jump."""
        flows = []
        for number, jump in enumerate(self._gap.jumps):
            moved = {x: x + move for x, move in zip(self._gap.model.state, jump.step, strict=True)}
            flows.append(self._average(sp.expand(polynomial.xreplace(moved) - polynomial), number))
        return flows

    def _average(self, polynomial: sp.Expr, jump: int | None = None) -> Average:
        gap, model = self._gap, self._gap.model
        others = [model.state[place] for place in gap.others]
        displaced = {
            x: model.start_state[place] + x * int(any(each.step[place] for each in gap.jumps))
            for x, place in zip(others, gap.others, strict=True)
        }
        site = _SITE * int(any(gap.height(each.step) for each in gap.jumps))
        reduced = sp.Poly(gap.rewritten(polynomial, gap.start + gap.stride * site).xreplace(displaced), _SITE, *others)
        terms = [(powers[0], powers[1:], ball(value)) for powers, value in reduced.terms() if value != 0]
        weighted = polynomial if jump is None else polynomial * gap.jumps[jump].rate
        envelope = self._reach.envelope(Formula(weighted, model.state))
        if terms and not np.isfinite(envelope).all():
            raise UnsuitedError
        return Average(jump, terms, envelope)


def _within(radius: float) -> Any:
    if not math.isfinite(radius):
        raise OverflowError
    return arb(0, radius)
