"""Each kind of quantity as a statistic of the paths, with its standard error by the delta method."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hopdrift._derive.errors import InputError, NoAnswerError, quoted
from hopdrift._derive.quantity import Quantity
from hopdrift._numeric.lattice.arrays import UNIT_ROUNDOFF, Flags, Floats, Integers
from hopdrift._numeric.lattice.chain import Chain
from hopdrift._numeric.lattice.formulas import Formula
from hopdrift._numeric.lattice.observables import Observable
from hopdrift._numeric.lattice.reach import Reach

_RESOLUTION = 1e-9  # a spread below this share of the values is measured again about one of them
_SMALLEST_ERROR = 1e-300  # below this, underflow takes digits
_ROUNDINGS = 8 * UNIT_ROUNDOFF


class Estimate(NamedTuple):
    value: float
    error: float
    unseen: bool = False  # all paths agreed, so the error is what one other path would have changed


class Estimator(Observable):
    """A quantity, read and checked as `solve` does it, and measured on paths."""

    def __init__(self, quantity: Quantity, chain: Chain) -> None:
        super().__init__(quantity, chain, Reach(chain, Fraction(0)))  # paths lose no mass, so no reach is needed
        self._known: dict[sp.Expr, Formula] = {}

    def exactly_at_start(self) -> Estimate:
        figure = self.at_start()
        return Estimate(figure.value, figure.error)

    def estimate(self, states: Integers, hit: Flags | None) -> Estimate:
        """From the state of each path at one time, and for `hit` whether each has hit by then."""
        if self.is_constant:
            return self.exactly_at_start()
        if self._condition is not None:
            chance = float((self._chain.decided(self._condition, states) if hit is None else hit).mean())
            error = math.sqrt(chance * (1 - chance) / (len(states) - 1))
            return Estimate(chance, error or 1 / len(states), not error)
        with np.errstate(over="ignore", invalid="ignore"):
            found = self._rate_estimate(states) if self._changes else self._moment_estimate(states)
        if not math.isfinite(found.value + found.error):
            raise NoAnswerError(f"{quoted(self.text)} or its standard error is past the range of float64. Rescale it")
        return found._replace(error=max(found.error, _ROUNDINGS * abs(found.value)))

    def _moment_estimate(self, states: Integers) -> Estimate:
        count = len(states)
        deviations = [self._deviations(argument, states) for argument in self._arguments]
        a, b = deviations[0], deviations[-1]
        if self.kind == "mean":
            value, error = float(self._values(self._arguments[0], states).mean()), _standard_error(a)
        else:
            value = float((a * b).sum()) / (count - 1)
            error = math.hypot(_standard_error(a * b), _second_order(a, b))
        if error > _SMALLEST_ERROR:
            if self.kind == "std":
                return Estimate(math.sqrt(value), error / (2 * math.sqrt(value)))
            return Estimate(value, error)
        sizes = [_size(x) or self._stride(e, states[:1]) for x, e in zip(deviations, self._arguments, strict=True)]
        error = sizes[0] * (1 if self.kind == "mean" else sizes[-1]) / count
        if error < _SMALLEST_ERROR or all(x.any() for x in deviations):
            raise NoAnswerError(f"{quoted(self.text)} is too small for float64. Rescale it")
        return Estimate(value, math.sqrt(error) if self.kind == "std" else error, True)

    def _rate_estimate(self, states: Integers) -> Estimate:
        """With L the generator: d mean/dt = E[LA], and d var/dt = 2 cov(A, LA) + E[sum of rate * change**2]."""
        chain, count = self._chain, len(states)
        a = self._deviations(self._arguments[0], states)
        flow, squares, activity = np.zeros((3, count))
        steady = True  # whether LA and the sum of squares are the same at every state
        for number, (jump, change) in enumerate(zip(chain.jumps, self._changes, strict=True)):
            if change == 0:
                continue
            steady &= not (jump.rate.free_symbols or change.free_symbols or chain.requirements(jump))
            rates = chain.rate(number, states)
            live = rates > 0
            step = self._values(change, states[live], jump.step)
            flow[live] += rates[live] * step
            squares[live] += rates[live] * step**2
            activity[live] += rates[live] * np.abs(step)
        if steady:
            return self.exactly_at_start()
        velocity, lean = float(flow.mean()), _centred(flow)
        if self.kind == "velocity":
            value, error, scale = velocity, _standard_error(lean), float(activity.max())
        else:
            value, scale = float((a * lean).sum() / (count - 1) + squares.mean() / 2), float(squares.max()) / 2
            influence = a * lean + squares / 2
            if chain.discrete:  # over a whole tick the mean moves too; its square is estimated without bias
                value -= (velocity * velocity - _standard_error(lean) ** 2) / 2
                influence -= velocity * lean
            error = math.hypot(_standard_error(influence), _second_order(a, lean))
        if error > _ROUNDINGS * scale:
            return Estimate(value, error)
        return Estimate(value, (scale or 1) / count, True)

    def _evaluator(self, expression: sp.Expr) -> Formula:
        if expression not in self._known:
            self._known[expression] = Formula(expression, self._chain.variables)
        return self._known[expression]

    def _values(self, expression: sp.Expr, states: Integers, step: Any = 0) -> Floats:
        """A fault is blamed on the state one `step` on."""
        values = self._evaluator(expression)(states)
        if not np.isfinite(values).all():
            self._check(values, states + step)
        return values

    def _check(self, values: Any, states: Any) -> None:
        for state in states[np.isnan(values)][:1]:
            raise InputError(f"{quoted(self.text)} has no real, finite value {self._chain.at(state)}")
        for state in states[np.isinf(values)][:1]:
            raise NoAnswerError(f"{quoted(self.text)} is past the range of float64 {self._chain.at(state)}. Rescale it")

    def _deviations(self, expression: sp.Expr, states: Integers) -> Floats:
        values = self._values(expression, states)
        if np.ptp(values) < _RESOLUTION * abs(values[0]):
            first = dict(zip(self._chain.variables, map(sp.Integer, states[0].tolist()), strict=True))
            values = self._values(expression - expression.xreplace(first), states)
        return _centred(values)

    def _stride(self, expression: sp.Expr, state: Integers) -> float:
        """The most that one jump from a state would change an expression; 1 if none would."""
        changes = [self._evaluator(self._change(expression, jump.step))(state)[0] for jump in self._chain.jumps]
        return float(max((abs(change) for change in changes if math.isfinite(change)), default=0)) or 1.0


def _centred(values: Floats) -> Floats:
    """Exactly 0 where all values are equal."""
    shifted = values - values[0]
    return np.asarray(shifted - shifted.mean())


def _size(deviations: Floats) -> float:
    """The root mean square, safe from overflow and underflow."""
    largest = float(np.abs(deviations).max())
    return largest and largest * math.sqrt(((deviations / largest) ** 2).mean())


def _standard_error(terms: Floats) -> float:
    return _size(_centred(terms)) / math.sqrt(len(terms) - 1)


def _second_order(a: Floats, b: Floats) -> float:
    """The noise that the two means add to a covariance. It is all that remains for an even two-point law."""
    return math.hypot(_size(a) * _size(b), float((a * b).mean())) / (len(a) - 1)
