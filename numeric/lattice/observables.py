"""Each kind of quantity as averages over a snapshot."""

import math
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from hopdrift._derive.errors import HopdriftError, InputError, NoAnswerError, quoted
from hopdrift._derive.quantity import BULK_KINDS, Quantity
from hopdrift._derive.text import to_text
from hopdrift._numeric.lattice.arrays import SMALLEST_FLOAT, UNIT_ROUNDOFF, Flags
from hopdrift._numeric.lattice.averages import Field, Figure, covariance, mean
from hopdrift._numeric.lattice.chain import Chain
from hopdrift._numeric.lattice.evolve import Snapshot
from hopdrift._numeric.lattice.formulas import Condition, Formula
from hopdrift._numeric.lattice.reach import Reach, envelope_product
from hopdrift._numeric.lattice.scalars import constant_value

_TYPICAL_LOSS = 1e-15
_LEAST_LEVERAGE = 1e3


class Observable:
    """A quantity at the model's parameter values, ready to be measured at any time."""

    def __init__(self, quantity: Quantity, chain: Chain, reach: Reach) -> None:
        self.kind = quantity.kind
        self.text = quantity.text or f"{self.kind}({', '.join(map(to_text, quantity.arguments))})"
        if self.kind == "density":
            raise InputError(f"{quoted(self.text)} belongs to the continuum. Use `eval`, or ask for prob(A == value)")
        if self.kind in BULK_KINDS:
            lattice = "velocity" if self.kind == "drift" else "diffusivity"
            raise InputError(
                f"{quoted(self.text)} is a coefficient of the continuum equation: get it with `eval`. "
                f"On the lattice, ask for {lattice}({to_text(quantity.arguments[0])})"
            )
        self._chain, self._reach = chain, reach
        self._formulas: dict[sp.Expr, tuple[Formula, Any]] = {}
        try:
            self._arguments = [self._settled(argument.xreplace(chain.model.values)) for argument in quantity.arguments]
        except (TypeError, ValueError):  # SymPy refuses to compare what is not real
            raise InputError(f"{quoted(self.text)} has no real value at these parameters and this start") from None
        if any(argument.has(sp.zoo, sp.nan) for argument in self._arguments):
            raise InputError(f"{quoted(self.text)} has no finite value at these parameters and this start")
        if self.kind == "moment":
            self.kind, self._arguments = "mean", [self._arguments[0] ** self._arguments[1]]
        self._condition = Condition(self._arguments[0], chain.variables) if self.kind in ("prob", "hit") else None
        self._changes: list[sp.Expr] = []
        if self.kind in ("velocity", "diffusivity"):
            self._changes = [self._change(self._arguments[0], jump.step) for jump in chain.jumps]
        self._constant = [not argument.free_symbols for argument in self._arguments]

    @property
    def absorbing(self) -> Any:
        """The condition at which the process must be stopped for this quantity."""
        return self._arguments[0] if self.kind == "hit" else sp.false

    @property
    def is_constant(self) -> bool:
        """Whether the quantity keeps its first value for ever."""
        return any(self._constant)

    def leverage(self, t: Fraction) -> float:
        """A guess at the error that a unit of lost mass causes; infinite for a quantity that is often tiny."""
        if self._condition is not None or self._changes:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            envelopes = [self._formula(argument)[1] for argument in self._arguments]
            envelope = envelopes[0] if self.kind == "mean" else 4 * envelope_product(envelopes[0], envelopes[-1])
            leverage = self._reach.lost_part(envelope, t, _TYPICAL_LOSS) / _TYPICAL_LOSS
        return max(leverage, _LEAST_LEVERAGE) if math.isfinite(leverage) else math.inf

    def rough_size(self, snapshot: Snapshot) -> float:
        """A guess at the size of the quantity, from a time at which it need not have a value."""
        try:
            return self.measure(snapshot).size
        except HopdriftError:
            return 0.0

    def at_start(self) -> Figure:
        """The value at t = 0, from exact arithmetic."""
        chain = self._chain
        if self._condition is not None:
            return Figure(float(chain.decided(self._condition, chain.start)[0]))
        for argument in self._arguments:
            self._check(Formula(argument, chain.variables)(chain.start), chain.start)
        exact = self._at_start(self._arguments[0]) if self.kind == "mean" else sp.S.Zero
        if self._changes:
            rates = {jump.number: rate for jump, rate in chain.model.rates_at(chain.model.start_state) if rate != 0}
            moves = []
            for jump, change in zip(chain.jumps, self._changes, strict=True):
                if jump.number in rates:
                    self._check(Formula(change, chain.variables)(chain.start), chain.start + jump.step)
                    moves.append((rates[jump.number], self._at_start(change)))
            exact = sp.Add(*(rate * change for rate, change in moves))
            if self.kind == "diffusivity":
                exact = (sp.Add(*(rate * change**2 for rate, change in moves)) - int(chain.discrete) * exact**2) / 2
        value = constant_value(exact)
        self._check(np.array([value]), chain.start)
        representable = value == 0 or sp.Rational(value) == exact
        return Figure(value, 0.0 if representable else UNIT_ROUNDOFF * abs(value) + SMALLEST_FLOAT)

    def measure(self, snapshot: Snapshot) -> Figure:
        with np.errstate(over="ignore", invalid="ignore"):
            figure = self._measure(snapshot)
        if not math.isfinite(figure.value + figure.error):
            raise NoAnswerError(f"{quoted(self.text)} is past the range of float64. Rescale it, or use --digits")
        return figure

    def _measure(self, snapshot: Snapshot) -> Figure:
        reach = self._reach
        if self._condition is not None:
            holds = self._chain.decided(self._condition, snapshot.states).astype(float)
            chance = mean(Field(holds, np.zeros(1), np.ones(1)), snapshot, reach)
            return Figure(min(chance.value, 1.0), chance.rounding, chance.truncation, chance.scale)
        fields = [self._field(argument, snapshot) for argument in self._arguments]
        if self.kind == "mean":
            return mean(fields[0], snapshot, reach)
        if self.kind in ("var", "std", "cov"):
            spread = covariance(fields[0], fields[-1], snapshot, reach)
            return spread.root() if self.kind == "std" else spread
        return self._rate_of_change(fields[0], snapshot)

    def _rate_of_change(self, field: Field, snapshot: Snapshot) -> Figure:
        """With L the generator: d mean/dt = E[LA], and d var/dt = 2 cov(A, LA) + E[sum of rate * change**2]."""
        reach = self._reach
        flows, squares = [], []
        for jump, change, rates in zip(self._chain.jumps, self._changes, snapshot.rates.T, strict=True):
            if change != 0:
                errors = UNIT_ROUNDOFF * rates + SMALLEST_FLOAT * (rates > 0)
                step = self._field(change, snapshot, rates > 0, jump.step)
                flows.append(Field(rates, errors, self._formula(jump.rate)[1]) * step)
                squares.append(flows[-1] * step)
        velocity = reduce(Figure.plus, (mean(flow, snapshot, reach) for flow in flows))
        if self.kind == "velocity":
            return velocity
        spreading = covariance(field, reduce(Field.__add__, flows), snapshot, reach)
        spreading = spreading.plus(mean(reduce(Field.__add__, squares), snapshot, reach), 0.5)
        # Over a whole tick the mean moves too.
        return spreading.plus(velocity.times(velocity), -0.5) if self._chain.discrete else spreading

    def _field(self, expression: sp.Expr, snapshot: Snapshot, where: Flags | None = None, step: Any = 0) -> Field:
        """The expression on a snapshot, and 0 outside `where`. A fault is blamed on the state one `step` on."""
        formula, envelope = self._formula(expression)
        places = slice(None) if where is None else where
        values, errors = np.zeros((2, len(snapshot.states)))
        values[places], errors[places] = formula.with_error(snapshot.states[places])
        if not np.isfinite(values).all():
            self._check(values, snapshot.states + step)
        return Field(values, errors, envelope)

    def _formula(self, expression: sp.Expr) -> tuple[Formula, Any]:
        if expression not in self._formulas:
            formula = Formula(expression, self._chain.variables)
            self._formulas[expression] = formula, self._reach.envelope(formula)
        return self._formulas[expression]

    def _check(self, values: Any, states: Any) -> None:
        for state in states[np.isnan(values)][:1]:
            raise InputError(f"{quoted(self.text)} has no real, finite value {self._chain.at(state)}")
        for state in states[np.isinf(values)][:1]:
            raise NoAnswerError(
                f"{quoted(self.text)} is past the range of float64 {self._chain.at(state)}. Rescale it, or use --digits"
            )

    def _change(self, expression: sp.Expr, step: tuple[int, ...]) -> sp.Expr:
        moved = {variable: variable + move for variable, move in zip(self._chain.variables, step, strict=True)}
        return expression.xreplace(moved) - expression

    def _at_start(self, expression: sp.Expr) -> sp.Expr:
        start = map(sp.Integer, self._chain.model.start_state)
        return expression.xreplace(dict(zip(self._chain.variables, start, strict=True)))

    def _settled(self, node: Any) -> Any:
        """An expression or condition with its first value in place of each part that no jump changes."""
        if isinstance(node, sp.Rel):
            return node.func(self._settled(node.lhs - node.rhs), 0)
        if not isinstance(node, sp.Expr):
            return node.func(*map(self._settled, node.args)) if node.args else node
        conserved = all(self._change(node, jump.step) == 0 for jump in self._chain.jumps)
        return self._at_start(node) if conserved else node
