"""Each kind of quantity as averages over a snapshot."""

import math
from fractions import Fraction
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import to_text
from hopdrift._derive.errors import HopdriftError, InputError, NoAnswerError, quoted
from hopdrift._derive.model import BULK_KINDS, TAIL_SHARE, Field, Means, Quantity, change, fields_of

from ..chain import Chain, Envelopes, envelope_product
from ..functions import EXACT_IN_FLOAT, SMALLEST_FLOAT, UNIT_ROUNDOFF, Flags, StateFunction, constant_value
from ..snapshot import Snapshot
from .averages import Computed, Profile, covariance, mean

_TYPICAL_LOSS = 1e-15
_LEAST_LEVERAGE = 1e3


class Observable:
    """A quantity at the model's parameter values, ready to be measured at any time."""

    _REMEDY = "Rescale it, or use --digits"

    def __init__(self, quantity: Quantity, chain: Chain, envelopes: Envelopes) -> None:
        self.kind, self.is_rate = quantity.kind, quantity.is_rate
        self.text = quantity.text or f"{self.kind}({', '.join(map(to_text, quantity.arguments))})"
        if self.kind == "density":
            raise InputError(f"{quoted(self.text)} belongs to the continuum. Use `eval`, or ask for prob(A == value)")
        if self.kind in BULK_KINDS:
            lattice = "velocity" if self.kind == "drift" else "diffusivity"
            raise InputError(
                f"{quoted(self.text)} is a coefficient of the continuum equation: get it with `eval`. "
                f"On the lattice, ask for {lattice}({to_text(quantity.arguments[0])})"
            )
        self._chain, self._envelopes = chain, envelopes
        self._function = cache(partial(StateFunction, variables=chain.variables))
        self._envelope = cache(lambda expression: envelopes.envelope(self._function(expression)))
        try:
            self._arguments = [self._settled(argument.xreplace(chain.model.values)) for argument in quantity.arguments]
        except (TypeError, ValueError):  # SymPy refuses to compare what is not real
            raise InputError(f"{quoted(self.text)} has no real value at these parameters and this start") from None
        if any(argument.has(sp.zoo, sp.nan) for argument in self._arguments):
            raise InputError(f"{quoted(self.text)} has no finite value at these parameters and this start")
        if self.kind == "moment":
            self.kind, self._arguments = "mean", [self._arguments[0] ** self._arguments[1]]
        self._quantity = Quantity(self.kind, tuple(self._arguments))
        self._condition = self._quantity.counted if self.kind in ("prob", "hit") else None
        self._changes: list[sp.Expr] = []  # by jump, for a rate of change
        if self.is_rate:
            self._changes = [change(self._arguments[0], chain.variables, jump.moves) for jump in chain.jumps]
        watched = self._arguments if self.kind == "cov" else self._arguments[:1]  # not an order, nor B of hit(A, B)
        self.is_constant = any(not argument.free_symbols for argument in watched)  # it keeps its first value for ever
        self.absorbing = self._quantity.absorbing

    def is_finite(self, t: Fraction) -> bool:
        """Whether it is proved that the functions which it averages have finite means."""
        fields = () if self.is_constant or self.kind == "passage" else fields_of(self._quantity)
        return all(self._envelopes.has_finite_mean(field, t) for field in fields)

    def leverage(self, t: Fraction) -> float:
        """A guess at the error that a unit of lost mass causes; infinite for a quantity that is often tiny."""
        if self._condition is not None or self._changes:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            own = [self._envelope(argument) for argument in self._arguments]
            envelope = own[0] if self.kind == "mean" else 4 * envelope_product(own[0], own[-1])
            leverage = self._envelopes.lost_part(envelope, t, _TYPICAL_LOSS) / _TYPICAL_LOSS
        return max(leverage, _LEAST_LEVERAGE) if math.isfinite(leverage) else math.inf

    def rough_size(self, snapshot: Snapshot) -> float:
        """A guess at the size of the quantity, from a time at which it need not have a value."""
        try:
            return self.measure(snapshot).size
        except HopdriftError:
            return 0.0

    def at_start(self) -> Computed:
        """The value at t = 0, from exact arithmetic."""
        chain = self._chain
        if self._condition is not None:
            return Computed(float(chain.decided(self._condition, chain.start)[0]))
        for argument in self._arguments:
            self._check(self._function(argument)(chain.start), chain.start)
        if chain.tails and self._changes and not self.is_constant:
            return self.measure(self._first_snapshot())
        rates = {jump.number: rate for jump, rate in chain.model.rates_at(chain.model.start_state) if rate != 0}
        moves = []
        for number, (jump, move) in enumerate(zip(chain.jumps, self._changes, strict=False)):
            if jump.number in rates:
                self._check(self._function(move)(chain.start), chain.targets(number, chain.start))
                moves.append((rates[jump.number], chain.at_start(move)))

        def first(field: Field) -> sp.Expr:
            flow = sp.Add(*(rate * move**field.power for rate, move in moves))
            return flow if field.power else chain.at_start(field.factor)

        exact = Means(first, sp.sqrt, chain.discrete, covariance=lambda a, b: sp.S.Zero).of(self._quantity)
        value = constant_value(exact)
        self._check(np.array([value]), chain.start)
        representable = value == 0 or sp.Rational(value) == exact
        return Computed(value, 0.0 if representable else UNIT_ROUNDOFF * abs(value) + SMALLEST_FLOAT)

    def _first_snapshot(self) -> Snapshot:
        """The start. A flow lacks the members that were cut, so their share of the rate counts as lost."""
        chain = self._chain
        return Snapshot(Fraction(0), chain.start, chain.rows(chain.start)[0], np.ones(1), TAIL_SHARE, 0.0)

    def measure(self, snapshot: Snapshot) -> Computed:
        with np.errstate(over="ignore", invalid="ignore"):
            figure = self._measure(snapshot)
        if not math.isfinite(figure.value + figure.error):
            raise NoAnswerError(f"{quoted(self.text)} is past the range of float64. Rescale it, or use --digits")
        return figure

    def _measure(self, snapshot: Snapshot) -> Computed:
        envelopes = self._envelopes
        if self._condition is not None:
            holds = self._chain.decided(self._condition, snapshot.states).astype(float)
            chance = mean(Profile(holds, np.zeros(1), np.ones(1)), snapshot, envelopes)
            return Computed(min(chance.value, 1.0), chance.rounding, chance.truncation, chance.scale)
        if self._chain.tails and self._changes and not self._arguments[0].is_polynomial():
            raise NoAnswerError(f"{quoted(self.text)} sums over an infinite family, so it must be of a polynomial")
        # For each power, the terms of the sum over the jumps of rate * change**power.
        terms: dict[int, list[Profile]] = {1: [], 2: []}
        columns = zip(self._chain.jumps, self._changes, snapshot.rates.T, strict=False)
        for number, (jump, move, rates) in enumerate(columns):
            if move != 0:
                errors = UNIT_ROUNDOFF * rates + SMALLEST_FLOAT * (rates > 0)
                step = self._profile(move, snapshot, rates > 0, number)
                terms[1].append(Profile(rates, errors, self._envelope(jump.rate)) * step)
                terms[2].append(terms[1][-1] * step)

        @cache
        def whole(field: Field) -> Profile:
            return reduce(Profile.__add__, terms[field.power]) if field.power else self._profile(field.factor, snapshot)

        def average(field: Field) -> Computed:
            # Flows cancel, and a tolerance is then relative to their own sizes.
            parts = terms[1] if field.power == 1 else [whole(field)]
            return reduce(Computed.__add__, (mean(part, snapshot, envelopes) for part in parts))

        def centred(a: Field, b: Field) -> Computed:
            return covariance(whole(a), whole(b), snapshot, envelopes)

        quantity = self._quantity
        if self.kind == "cumulant" and self._arguments[1] > 2:  # a shift leaves it alone, and keeps its terms small
            centre = average(Field(self._arguments[0])).value
            shift = round(centre) if math.isfinite(centre) else 0
            quantity = Quantity(self.kind, (self._arguments[0] - shift, self._arguments[1]))
        figure: Computed = Means(average, Computed.root, self._chain.discrete, centred).of(quantity)
        return figure

    def _profile(
        self, expression: sp.Expr, snapshot: Snapshot, where: Flags | None = None, jump: int | None = None
    ) -> Profile:
        """The expression on a snapshot, and 0 outside `where`. A fault is blamed on the target of `jump`."""
        formula, envelope = self._function(expression), self._envelope(expression)
        if expression.is_Integer and abs(expression) < EXACT_IN_FLOAT:  # a step of a linear quantity
            values = np.full(len(snapshot.states), float(expression))
            return Profile(values if where is None else values * where, np.zeros(1), envelope)
        places = slice(None) if where is None else where
        values, errors = np.zeros((2, len(snapshot.states)))
        values[places], errors[places] = formula.with_error(snapshot.states[places])
        if not np.isfinite(values).all():
            states = snapshot.states[places]
            self._check(values[places], states if jump is None else self._chain.targets(jump, states))
        return Profile(values, errors, envelope)

    def _check(self, values: Any, states: Any) -> None:
        for state in states[np.isnan(values)][:1]:
            raise InputError(f"{quoted(self.text)} has no real, finite value {self._chain.at(state)}")
        for state in states[np.isinf(values)][:1]:
            raise NoAnswerError(
                f"{quoted(self.text)} is past the range of float64 {self._chain.at(state)}. {self._REMEDY}"
            )

    def _settled(self, node: Any) -> Any:
        """An expression or condition with its first value in place of each part that no jump changes."""
        if isinstance(node, sp.Rel):
            return node.func(self._settled(node.lhs - node.rhs), 0)
        if not isinstance(node, sp.Expr):
            return node.func(*map(self._settled, node.args)) if node.args else node
        jumps = (*self._chain.jumps, *(tail.family for tail in self._chain.tails))
        conserved = all(change(node, self._chain.variables, jump.moves) == 0 for jump in jumps)
        return self._chain.at_start(node) if conserved else node
