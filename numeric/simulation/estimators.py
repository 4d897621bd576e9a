"""Each kind of quantity as a statistic of the paths, with its standard error by the delta method.

`velocity` and `diffusivity` apply the generator at each path's state, with no finite difference. At t = 0, and for a
conserved quantity or a rate of change that is the same at every state, the error is rounding only.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, Indicator, Mod, derivative, floor, function_of, precision
from hopdrift._derive.errors import NoAnswerError, quoted
from hopdrift._derive.model import Field, Means, Quantity, Values, change

from ..expressions import ball_of, sensitive_bases
from ..lattice.chain import Chain, Envelopes
from ..lattice.functions import UNIT_ROUNDOFF, Flags, Floats, Integers
from ..lattice.integrator import Observable
from ..times import Time
from .paths import require_room

_RESOLUTION = 1e-9  # a spread below this share of the values is measured again about one of them
_SMALLEST_ERROR = 1e-300  # below this, underflow takes digits
_CLEAR_OF_ZERO = 4  # standard errors. Nearer to a pole, the delta method means nothing
_FEWEST_GIVEN = 10  # paths that meet a condition. Fewer say next to nothing about their own spread
_ROUNDINGS = 8 * UNIT_ROUNDOFF


class SampleMean(NamedTuple):
    value: float
    error: float
    unseen: bool = False  # all paths agreed, so the error is what one other path would have changed
    influence: Floats | None = None  # to first order, it errs as the mean of these does
    noise: float = 0.0  # the rest of its error, where it has an influence
    paths: float = math.inf  # those that meet its condition, if it has one


@dataclass(frozen=True)
class _Statistic:
    """A function of sample means. To first order it errs as the mean of `influence` does; `noise` is the rest."""

    value: float
    influence: Floats
    noise: float = 0.0

    @property
    def error(self) -> float:
        return math.hypot(_standard_error(self.influence), self.noise)

    def __add__(self, other: "_Statistic") -> "_Statistic":
        return _Statistic(self.value + other.value, self.influence + other.influence, self.noise + other.noise)

    def __sub__(self, other: "_Statistic") -> "_Statistic":
        return self + other / -1

    def __truediv__(self, number: float) -> "_Statistic":
        return _Statistic(self.value / number, self.influence / number, self.noise / abs(number))

    def __mul__(self, other: "_Statistic") -> "_Statistic":
        """Without the bias that the shared paths give to a product of means."""
        bias = float((self.influence * other.influence).mean()) / (len(self.influence) - 1)
        return _Statistic(self.value * other.value - bias, self.value * other.influence + other.value * self.influence)

    def root(self) -> "_Statistic":
        if self.error <= _SMALLEST_ERROR:
            return self
        return replace(self / (2 * math.sqrt(self.value)), value=math.sqrt(self.value))


def _covariance(first: _Statistic, second: _Statistic) -> _Statistic:
    """Of two fields, from their means, whose influences are the deviations."""
    a, b = first.influence, second.influence
    return _Statistic(float((a * b).sum()) / (len(a) - 1), a * b, _second_order(a, b))


def _cumulant(deviations: Floats, order: int) -> _Statistic:
    """By the jackknife. The bias that it removes is also all the noise that remains for an even two-point law."""
    count, size = len(deviations), np.float64(_size(deviations) or 1)
    distinct, places, weights = np.unique(deviations / size, return_inverse=True, return_counts=True)
    require_room(16 * order * len(distinct))
    moments: list[Floats] = []  # each without one path of every value in turn, and then with all paths
    found: list[Floats] = []
    for n in range(order):
        whole = (powers := distinct ** (n + 1)) @ weights
        moments.append(np.append((whole - powers) / (count - 1), whole / count))
        found.append(moments[n] - sum(math.comb(n, j) * found[j] * moments[n - 1 - j] for j in range(n)))
    influence = (count - 1) * (found[-1][-1] - found[-1][places]) * size**order
    bias = -float(influence.mean())
    # An error that rests on few paths is itself uncertain, and more often too small: widen it by that uncertainty.
    shares = (influence / (_size(influence) or 1)) ** 2 / count
    doubt = 2 * math.sqrt(shares @ shares) * _standard_error(influence)
    return _Statistic(float(found[-1][-1] * size**order) - bias, influence, math.hypot(bias, bias, doubt))


class Estimator(Observable):
    """A quantity, read and checked as `solve` does it, and measured on paths.

    `gains` has the columns that hold totals, each with what it gains in a unit of time.
    """

    _REMEDY = "Rescale it"

    def __init__(
        self, quantity: Quantity, chain: Chain, gains: Values | None = None, has_one_start: bool = True
    ) -> None:
        self.has_one_start = has_one_start
        plain, self._gains, self._order = quantity.plain, gains or {}, 2
        if plain.kind == "cumulant":
            self._order = int(plain.arguments[1])
            plain = replace(plain, kind="mean" if self._order == 1 else "var", arguments=plain.arguments[:1])
        # Paths lose no mass. Only the first flows of an infinite family need envelopes, which are slow to find.
        super().__init__(plain, chain, cast(Envelopes, Envelopes(chain, Fraction(0)) if chain.tails else None))
        self._given = sp.true
        if quantity.given is not sp.true:
            self._given = Estimator(Quantity("prob", (quantity.given,), self.text), chain, gains)._condition
        self._drift = self._between_jumps(self._arguments[0]) if self.is_rate and gains else sp.S.Zero

    def _settled(self, node: Any) -> Any:
        """No jump changes a total, yet it is not conserved."""
        return node if isinstance(node, sp.Expr) and node.has(*self._gains) else super()._settled(node)

    def _between_jumps(self, a: sp.Expr) -> sp.Expr:
        """What the totals add to `a` in a unit of time, or in an idle tick. A tick with a jump moves them too."""
        names, gains = self._chain.variables, self._gains
        if self._chain.discrete:
            moves = ([*map(gains.get, names, jump.moves)] for jump in self._chain.jumps)
            self._changes = [change(a, names, own) for own in moves]
            return change(a, [*gains], [*gains.values()])
        if self._edges(a) or any(node.has(*gains) for node in a.atoms(sp.Abs, sp.Min, sp.Max)):
            raise NoAnswerError(
                f"{quoted(self.text)} needs a slope in the total, and this function has a step or a corner. "
                "Simulate its mean or variance at two times"
            )
        fixed = {node: sp.Dummy(real=True) for node in a.atoms(Indicator, sp.Function) if not node.has(*gains)}
        drift = sp.Add(*(derivative(a.xreplace(fixed), name) * gain for name, gain in gains.items()))
        return drift.xreplace({name: node for node, name in fixed.items()})

    def _edges(self, *nodes: Any) -> list[Any]:
        """The comparisons and the functions of whole numbers that hold a total."""
        found = (node for node in sp.Tuple(*nodes).atoms(sp.Rel, sp.Function) if node.has(*self._gains))
        return [n for n in found if n.is_Relational or ((known := function_of(n)) and known.shape == "whole")]

    def require_no_ties(self, below: Integers, above: Integers) -> None:
        """Between these two roundings of a total, no more than a stray path may cross a step of the quantity."""
        for node in self._edges(*self._arguments, *self._changes, self._drift, self._given):
            step = floor(node.args[0] / node.args[1]) if node.func is Mod else node
            gauge = self._function(node.lhs - node.rhs if node.is_Relational else step)
            low, high = (np.sign(gauge(side)) if node.is_Relational else gauge(side) for side in (below, above))
            if (np.abs(high - low) > 0).sum() > 1:
                raise NoAnswerError(
                    f"{quoted(self.text)} has a step where the totals of some paths lie, to within their rounding, "
                    "so their side of it is not known. Move the threshold a little"
                )

    def exactly_at_start(self) -> SampleMean:
        figure = self.at_start()
        return SampleMean(figure.value, figure.error)

    def from_hits(self, times: Floats, states: Integers, t: float) -> SampleMean:
        """`hit` or `passage`, from when and where each path was stopped."""
        if self._condition is None:
            return self._passage_estimate(np.minimum(times, t))
        if self.is_constant or (self.has_one_start and (not t or not times.any())):
            return self.exactly_at_start()
        counted = times <= t
        counted[counted] = self._chain.decided(self._condition, states[counted])
        return _share(counted)

    def _passage_estimate(self, times: Floats) -> SampleMean:
        order, longest = int(self._arguments[1]), float(times.max())
        if not order or not longest:
            return SampleMean(float(not order), 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            powers = times**order
            value, deviations = float(powers.mean()), _centred(powers)
            error = _standard_error(deviations)
        if not _SMALLEST_ERROR < value + error < math.inf:
            raise NoAnswerError(f"{quoted(self.text)} is past the range of float64. Rescale the rates and the time")
        if not error:
            return SampleMean(value, value / len(times), True)
        return SampleMean(value, max(error, _ROUNDINGS * value), False, deviations)

    def estimate(self, states: Integers, time: Time) -> SampleMean:
        """From the state of each path at one time."""
        if self._given is sp.true or (meets := self._chain.decided(self._given, states)).all():
            return self._plain_estimate(states, self.has_one_start and not time.value)
        if (count := int(meets.sum())) < _FEWEST_GIVEN:
            raise NoAnswerError(
                f"the condition of {quoted(self.text)} holds on {count} of {len(states):,} paths at t = {time.text}, "
                f"and an estimate needs {_FEWEST_GIVEN}. Its probability may be zero, or too small for this many "
                "paths. Use more paths, or `solve`"
            )
        found, influence = self._plain_estimate(states[meets], False), None
        if found.influence is not None:  # over all paths, so that it keeps its correlation with other estimates
            influence = np.zeros(len(states))
            influence[meets] = _centred(found.influence) * len(states) / math.sqrt(count * (count - 1))
        return found._replace(influence=influence, paths=count)

    def _plain_estimate(self, states: Integers, is_start: bool) -> SampleMean:
        if self.is_constant or (is_start and not (self.is_rate and self._gains)):
            return self.exactly_at_start()
        if self._condition is not None:
            return _share(self._chain.decided(self._condition, states))
        with np.errstate(over="ignore", invalid="ignore"):
            found = self._rate_estimate(states, is_start) if self.is_rate else self._moment_estimate(states)
        if not math.isfinite(found.value + found.error):
            raise NoAnswerError(f"{quoted(self.text)} or its standard error is past the range of float64. Rescale it")
        return found._replace(error=max(found.error, _ROUNDINGS * abs(found.value)))

    def _statistic(self, states: Integers, flows: Sequence[Floats] = ()) -> _Statistic:
        if self._order > 2:
            if len(states) <= self._order:
                raise NoAnswerError(f"{quoted(self.text)} needs more paths than its order, and has {len(states)}")
            return _cumulant(self._deviations(self._arguments[0], states), self._order)

        @cache
        def mean(field: Field) -> _Statistic:
            if field.power:
                return _Statistic(float(flows[field.power - 1].mean()), _centred(flows[field.power - 1]))
            return _Statistic(float(self._values(field.factor, states).mean()), self._deviations(field.factor, states))

        means = Means(mean, _Statistic.root, self._chain.discrete, lambda a, b: _covariance(mean(a), mean(b)))
        found: _Statistic = means.of(self._quantity)
        return found

    def _moment_estimate(self, states: Integers) -> SampleMean:
        found = self._statistic(states)
        if not (error := found.error) <= _SMALLEST_ERROR:
            return SampleMean(found.value, error, False, found.influence, found.noise)
        deviations = [self._deviations(argument, states) for argument in self._arguments]
        sizes = [_size(x) or self._stride(e, states[:1]) for x, e in zip(deviations, self._arguments, strict=True)]
        error = sizes[0] * (1 if self.kind == "mean" else float(np.power(sizes[-1], self._order - 1))) / len(states)
        if error < _SMALLEST_ERROR or all(x.any() for x in deviations):
            raise NoAnswerError(f"{quoted(self.text)} is too small for float64. Rescale it")
        return SampleMean(found.value, math.sqrt(error) if self.kind == "std" else error, True)

    def _rate_estimate(self, states: Integers, is_start: bool) -> SampleMean:
        chain, count = self._chain, len(states)
        flow, squares, activity = np.zeros((3, count))
        steady = not self._gains  # whether the flow and the sum of squares are the same at every state
        for number, (jump, move) in enumerate(zip(chain.jumps, self._changes, strict=True)):
            if move == 0:
                continue
            steady &= not (jump.rate.free_symbols or move.free_symbols or chain.requirements(jump))
            rates = chain.rate(number, states)
            live = rates > 0
            step = self._values(move, states[live], number)
            flow[live] += rates[live] * step
            squares[live] += rates[live] * step**2
            activity[live] += rates[live] * np.abs(step)
        if self._drift != 0:
            idle = chain.rows(states)[1] if chain.discrete else np.ones(count)
            step = self._values(self._drift, states[live := idle > 0])
            flow[live] += idle[live] * step
            squares[live] += idle[live] * step**2 if chain.discrete else 0  # a smooth motion has no spread of its own
            activity[live] += idle[live] * np.abs(step)
        if steady:
            return self.exactly_at_start()
        found = self._statistic(states, (flow, squares))
        scale = float(activity.max() if self.kind == "velocity" else squares.max() / 2)
        if is_start:
            return SampleMean(found.value, _ROUNDINGS * scale)
        if (error := found.error) > _ROUNDINGS * scale:
            return SampleMean(found.value, error, False, found.influence, found.noise)
        return SampleMean(found.value, (scale or 1) / count, True)

    def _values(self, expression: sp.Expr, states: Integers, jump: int | None = None) -> Floats:
        """A fault is blamed on the target of `jump`."""
        if self._gains and (flag := next(sp.ordered(expression.atoms(Indicator)), None)) is not None:
            # Each case alone is plain arithmetic. Together they would be worked out path by path.
            values, holds = np.empty(len(states)), self._chain.decided(flag.args[0], states)
            for case in np.unique(holds):
                own = expression.xreplace({flag: sp.Integer(int(case))})
                values[holds == case] = self._values(own, states[holds == case], jump)
            return values
        values = self._function(expression)(states)
        if not np.isfinite(values).all():
            self._check(values, states if jump is None else self._chain.targets(jump, states))
        return values

    def _deviations(self, expression: sp.Expr, states: Integers) -> Floats:
        values = self._values(expression, states)
        if np.ptp(values) < _RESOLUTION * abs(values[0]):
            first = dict(zip(self._chain.variables, map(sp.Integer, states[0].tolist()), strict=True))
            values = self._values(expression - expression.xreplace(first), states)
        return _centred(values)

    def _stride(self, expression: sp.Expr, state: Integers) -> float:
        """The most that one jump from a state would change an expression; 1 if none would."""
        moves = (change(expression, self._chain.variables, jump.moves) for jump in self._chain.jumps)
        sizes = (abs(self._function(move)(state)[0]) for move in moves)
        return float(max(filter(math.isfinite, sizes), default=0)) or 1.0


def _share(holds: Flags) -> SampleMean:
    chance = float(holds.mean())
    if error := math.sqrt(chance * (1 - chance) / (len(holds) - 1)):
        return SampleMean(chance, error, False, _centred(holds.astype(float)))
    return SampleMean(chance, 1 / len(holds), True)


def combined(expression: sp.Expr, parts: Mapping[sp.Symbol, SampleMean]) -> SampleMean:
    """An expression in estimates from the same paths, whose influences carry their correlations."""
    for base, _ in sensitive_bases(expression):
        found = _delta_method(base, parts)
        if abs(found.value) <= _CLEAR_OF_ZERO * found.error and found.error:
            raise NoAnswerError(
                f"it divides by, or takes a root or logarithm of, {found.value:.3g} with a standard error of "
                f"{found.error:.2g}, which cannot be told from zero. Use more paths, unless that is 0"
            )
    return _delta_method(expression, parts)


def _delta_method(expression: sp.Expr, parts: Mapping[sp.Symbol, SampleMean]) -> SampleMean:
    with precision(512):
        centre = {name: arb(part.value) for name, part in parts.items()}

        def moved(name: sp.Symbol, step: Ball) -> Ball:
            return ball_of(expression, centre | {name: centre[name] + step})

        value, influences, noise = ball_of(expression, centre), [], 0.0
        for name, part in parts.items():
            if not part.error:
                continue
            error = arb(part.error)
            slope = float((moved(name, error / 2**64) - moved(name, -error / 2**64)) / error * 2**63)
            if part.influence is not None:
                influences.append(slope * part.influence)
            noise += abs(slope) * (part.error if part.influence is None else part.noise + _ROUNDINGS * abs(part.value))
            with suppress(NoAnswerError):  # the curvature is all that remains where the slope is 0
                noise += abs(float(moved(name, error) + moved(name, -error) - 2 * value)) / 2
    spread = math.hypot(_standard_error(np.sum(influences, axis=0)) if influences else 0, noise)
    if not math.isfinite(float(value) + spread) or (not value.contains(0) and abs(float(value)) < _SMALLEST_ERROR):
        raise NoAnswerError("it or its standard error is past the range of float64. Rescale it")
    spread = max(spread, _ROUNDINGS * abs(float(value)), float(value.rad()))
    return SampleMean(float(value), spread, any(part.unseen for part in parts.values()))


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
