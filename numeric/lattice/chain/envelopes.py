"""How large an observable can be on the paths that the integrator lost.

Let N count the jumps that move a variable in a direction in which nothing stops it. An envelope is a polynomial in N,
with non-negative coefficients, that bounds the size of an observable. Where the moments of N are bounded, Hölder's
inequality bounds the observable's integral over any set of paths of small probability.
"""

import math
from fractions import Fraction
from functools import cache, cached_property, partial, reduce

import numpy as np
import sympy as sp
from numpy.polynomial import polynomial

from hopdrift._derive.algebra import TIME, Indicator, Mod, floor, is_bounded
from hopdrift._derive.errors import HopdriftError, NoAnswerError
from hopdrift._derive.model import Field, Jump, change

from ..functions import SLACK, Floats, Integers, StateFunction, constant_value
from .chain import Chain
from .conserved import Height, highest
from .growth import Growth
from .reach import boxed_sizes, reach_of
from .window import Window, padded

UNBOUNDED = np.array([np.inf])

_LARGEST_GROWTH = 20.0  # an exponent: a bound that grows faster would cost far more window than it is worth
_LISTED_STATES, _LISTED_OF_A_FINITE_CHAIN = 50_000, 2_000_000
_LISTING_ROUNDS = 40
_LONGEST_FENCED_STEP = 20
_HIGHEST_DEGREE = 2_000


def envelope_sum(first: Floats, second: Floats) -> Floats:
    total = padded(first, max(len(first), len(second))).astype(float)
    total[: len(second)] += second
    return np.asarray(total[: max(total.nonzero()[0].tolist(), default=0) + 1])


def envelope_product(first: Floats, second: Floats) -> Floats:
    if not (first.any() and second.any()):
        return np.zeros(1)
    return np.convolve(first, second) if len(first) + len(second) < _HIGHEST_DEGREE else UNBOUNDED


class Envelopes:
    """Bounds on where a chain can be at times up to `horizon`."""

    @np.errstate(over="ignore", invalid="ignore")  # an envelope that overflows is just no bound
    def __init__(self, chain: Chain, horizon: Fraction, events: int = 0) -> None:
        """So many `events` may each make one of the jumps happen, at no rate."""
        self._chain = chain
        self._sizes: dict[sp.Symbol, Floats] = {}
        outward = np.zeros(len(chain.jumps), bool)
        boxed, tied, is_bounded = boxed_sizes(chain.model), [], True
        self._all_fences = all_fences = self._fences()
        self._growth_until = cache(partial(Growth, chain, all_fences))
        self._counts = {v for v, fences in zip(chain.variables, all_fences, strict=True) if fences.get(1, -1) >= 0}
        self._is_finite = all(len(fences) == 2 for fences in all_fences)
        for place, (variable, fences) in enumerate(zip(chain.variables, all_fences, strict=True)):
            moves = chain.fixed_moves[:, place]
            free = np.array([move != 0 and -np.sign(move) not in fences for move in moves], bool)
            outward |= free
            size = max(map(abs, [int(chain.start[0, place]), *fences.values()]))
            stride = int(np.abs(moves[free]).max(initial=0))
            for number, jump in enumerate(chain.jumps):
                if jump.moves[place].is_Integer:
                    continue
                if reach := reach_of(variable, jump.moves[place], boxed):
                    size, stride = max(size, reach.ceiling), max(stride, reach.stride)
                    outward[number] |= reach.stride > 0
                is_bounded &= reach is not None
                tied += [] if reach and reach.forgets else [variable]
            self._sizes[variable] = envelope_sum(np.array([size + events * stride, stride], float), np.zeros(1))
        # A `to` may copy any variable, so what it sets gets the envelope of the largest.
        largest = np.max([np.append(size, 0)[:2] for size in self._sizes.values()], axis=0)
        self._sizes |= dict.fromkeys(tied, envelope_sum(largest, np.zeros(1)) if is_bounded else UNBOUNDED)
        rates = [self._polynomial(jump.rate) for jump, counts in zip(chain.jumps, outward, strict=True) if counts]
        total = SLACK * reduce(envelope_sum, rates, np.zeros(1))
        self._base_rate, self._growth = float(total[0]), float(total[1:].sum())
        linear = len(total) <= 2 and np.isfinite(total).all() and self._growth * horizon <= _LARGEST_GROWTH
        self._moments_known = chain.discrete or bool(linear)

    def envelope(self, formula: StateFunction) -> Floats:
        """The coefficients of an envelope, lowest first. They are not finite where none was found."""
        if self._chain.tails:  # the members that were cut may lead anywhere
            return UNBOUNDED
        envelope = self._polynomial(formula.expression)
        if np.isfinite(envelope).all() and (self._moments_known or len(envelope) == 1):
            return envelope
        return UNBOUNDED if self._all_states is None else np.abs(formula(self._all_states)).max(keepdims=True)

    def has_finite_mean(self, field: Field, t: Fraction) -> bool:
        """Whether that is proved for the field's size, where no envelope may be known."""
        return self._growth_until(t).has_finite_mean(field)

    def lost_part(self, envelope: Floats, t: Fraction, lost: float) -> float:
        """A bound on the envelope's integral over paths of probability `lost`. It is not finite if none is known."""
        degree = len(envelope) - 1
        if self._chain.discrete or not degree:
            return SLACK * lost * float(polynomial.polyval(float(t), envelope))
        power = max(2, math.ceil(-math.log(lost)))  # makes lost**(-1/power) at most e
        count = self._count_norm(float(t), power * degree)
        return SLACK * math.pow(lost, 1 - 1 / power) * float(polynomial.polyval(count, envelope))

    def tail_loss(self, t: Fraction) -> float:
        """A bound on the chance that a member which was cut has fired by t. Until then the cut chain is the model."""
        rate = 0.0
        for tail in self._chain.tails:
            for scale, share in tail.rates:
                size = UNBOUNDED if scale.has(TIME) else self._polynomial(scale)
                if not (np.isfinite(size).all() and (self._moments_known or len(size) == 1)):
                    raise NoAnswerError(
                        f"no bound was found for the far members of {tail.family}, whose rate grows with the state. "
                        "Give the range an end, or use an earlier time"
                    )
                count = (
                    float(t) if self._chain.discrete else self._count_norm(float(t), len(size)) if size[1:].any() else 0
                )
                rate += share * float(polynomial.polyval(count, size))
        return SLACK * rate * float(t)

    def _count_norm(self, t: float, order: int) -> float:
        """A bound on (E N**order)**(1/order)."""
        if not self._growth:
            return self._base_rate * t + order  # N is dominated by a Poisson count
        # N is dominated by a Yule process with immigration, whose rising factorial moments grow as exponentials.
        return (self._base_rate / self._growth + order) * math.exp(self._growth * t)

    def _fences(self) -> list[dict[int, int]]:
        """For each variable, the fences on its sides. A conservation law may add one opposite to another."""
        model, places = self._chain.model, range(len(self._chain.variables))
        fences = [{side: fence for side in (1, -1) if (fence := self._fence(k, side)) is not None} for k in places]
        own = {
            Height(tuple(side * (k == place) for k in places), side * fence): (place, side)
            for place in places
            for side, fence in fences[place].items()
        }
        walls = [Height(tuple(wall.normal), wall.lowest(model.values)) for wall in model.walls]
        for height, most in highest(self._chain, [*own, *walls]).items():
            if height in own:
                place, side = own[height]
                fences[place].setdefault(-side, side * (height.lowest + most))
        return fences

    def _fence(self, place: int, side: int) -> int | None:
        """A value that a variable never falls below (side 1) or rises above (side -1)."""
        model = self._chain.model
        for wall in model.walls:
            if wall.normal[place] == side and sum(map(abs, wall.normal)) == 1:
                return side * wall.lowest(model.values)
        # Counts of molecules seldom have a written constraint: their rates or guards stop them at 0.
        falling = [jump for jump in self._chain.jumps if not (jump.moves[place].is_Integer and jump.moves[place] >= 0)]
        for family in (tail.family for tail in self._chain.tails):
            assert family.span is not None
            member = {family.span.index: family.span.low + sp.Dummy(nonnegative=True)}
            if not family.moves[place].xreplace(member).is_nonnegative:
                return None
        if side == 1 and model.start_state[place] >= 0 and all(self._stops_at_zero(jump, place) for jump in falling):
            return 0
        return None

    def _stops_at_zero(self, jump: Jump, place: int) -> bool:
        if not jump.moves[place].is_Integer:
            variable = self._chain.variables[place]
            return bool((variable + jump.moves[place]).xreplace({variable: sp.Dummy(nonnegative=True)}).is_nonnegative)
        fall = -int(jump.moves[place])
        points = ({self._chain.variables[place]: sp.Integer(value)} for value in range(fall))
        try:
            return fall <= _LONGEST_FENCED_STEP and all(
                any(guard.xreplace(point) is sp.false for guard in jump.guards) or jump.rate.xreplace(point) == 0
                for point in points
            )
        except (TypeError, ValueError):  # no real value there
            return False

    def _polynomial(self, node: sp.Expr) -> Floats:
        if node.is_Symbol:
            return self._sizes[node]
        if not node.free_symbols:
            return np.array([abs(constant_value(node))])
        if node.func in (sp.Add, sp.Min, sp.Max, sp.Abs):
            return reduce(envelope_sum, map(self._polynomial, node.args))
        if node.is_Mul:
            return reduce(envelope_product, map(self._polynomial, node.args))
        if node.func is Mod:
            return self._polynomial(node.args[1])
        if node.func is floor:
            return envelope_sum(self._polynomial(node.args[0]), np.ones(1))
        if node.func in (sp.erf, sp.erfc):
            return np.array([2.0])
        if is_bounded(node) or isinstance(node, Indicator):
            return np.ones(1)
        if node.func is sp.exp and self._never_negative(-node.args[0]):
            return np.ones(1)
        if node.func is sp.exp and len(exponent := self._polynomial(node.args[0])) == 1 and exponent[0] < 100:
            return np.asarray(SLACK * np.exp(exponent))
        if node.func is sp.log and self._never_negative(node.args[0] - 1):
            return self._polynomial(node.args[0])
        if node.is_Pow and node.exp.is_number and node.exp.is_positive:
            base = envelope_sum(self._polynomial(node.base), np.array([0.0 if node.exp.is_Integer else 1.0]))
            return reduce(envelope_product, [base] * int(sp.ceiling(node.exp)))
        if node.is_Pow and node.exp.is_number and node.base.is_Add and self._is_conserved(node.base):
            return self._polynomial(self._chain.at_start(node))
        if node.is_Pow and self._never_negative(-node.exp) and self._never_negative(node.base - 1):
            return np.ones(1)
        return UNBOUNDED

    def _is_conserved(self, expression: sp.Expr) -> bool:
        changes = (change(expression, self._chain.variables, jump.moves) for jump in self._chain.jumps)
        return not expression.has(TIME) and all(difference == 0 for difference in changes)

    @cached_property
    def _signs(self) -> dict[sp.Symbol, sp.Expr]:
        """Each fenced variable as its distance from its first fence."""
        fenced = zip(self._chain.variables, self._all_fences, strict=True)
        return {x: fence + side * sp.Dummy(nonnegative=True) for x, own in fenced for side, fence in [*own.items()][:1]}

    def _never_negative(self, expression: sp.Expr) -> bool:
        return self._plainly_never_negative(expression) or bool(expression.xreplace(self._signs).is_nonnegative)

    def _plainly_never_negative(self, node: sp.Expr) -> bool:
        """By its form alone, which is far quicker than asking SymPy."""
        if node.is_Add or node.is_Mul:
            return all(map(self._plainly_never_negative, node.args))
        if node.is_Pow:
            return bool(node.exp.is_Rational and node.exp.p > 0) and self._plainly_never_negative(node.base)
        return node in self._counts or bool(node.is_Rational and node.p >= 0)

    @cached_property
    def _all_states(self) -> Integers | None:
        """Every reachable state, if there are few. A chain that is known to be finite may have more."""
        chain = self._chain
        if not chain.absorbs and any(j.is_step and j.rate.is_number and not chain.requirements(j) for j in chain.jumps):
            return None  # nothing ever stops that jump
        most = _LISTED_OF_A_FINITE_CHAIN if self._is_finite else _LISTED_STATES
        try:
            window = Window(self._chain)
            for _ in range(_LISTING_ROUNDS * (most // _LISTED_STATES)):
                if not len(window.frontier):
                    return window.states
                if len(window) > most:
                    break
                window.widen()
        except HopdriftError:  # a far state is the integrator's to refuse, if it gets there
            pass
        return None
