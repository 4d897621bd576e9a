"""The moment equations of a model with polynomial rates. They are exact on the lattice."""

from functools import cached_property

import sympy as sp

from ...algebra import substitute, to_text
from ...errors import NoAnswerError
from ...markov import LinearSystem
from ...model import Conditions, Field, Structure, Values, change, linear_form, summed

MOST_MOMENTS = 300


class Hierarchy:
    """d<f>/dt = <L f>, where L f sums rate times the change of f. On the discrete clock, per tick."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.model, self.known = structure, structure.model, structure.known
        self.variables = self.model.state  # those of its polynomials
        self.start = dict(zip(self.variables, sp.Tuple(*self.model.start_symbols).xreplace(self.known), strict=True))
        self.shaping = frozenset[sp.Symbol]()

    @property
    def written(self) -> Values:
        """How a reader is shown its own symbols."""
        return {}

    @cached_property
    def conditions(self) -> Conditions:
        """Under which the equations hold and close. Refuses unless the model's own values, or the region, meet them."""
        self.require_polynomials()
        for jump in self.model.entries:
            if linear_form(summed(self.model, jump, sp.S.One, self.known), self.model.state) is None:
                raise NoAnswerError(f"the rate of {jump} is not linear, so each moment's equation needs a higher one")
        return self.structure.linear

    def require_polynomials(self) -> None:
        for jump in (jump for jump in self.model.entries if not jump.rate.is_polynomial(*self.model.state)):
            raise NoAnswerError(
                f"the rate or a guard of {jump} is not polynomial, so the moment equations do not close"
            )

    def flow(self, observable: sp.Expr, power: int = 1) -> sp.Expr:
        """The sum of rate * change**power of a polynomial. For the first power that is L."""
        moves = ((jump, [move.xreplace(self.known) for move in jump.moves]) for jump in self.model.entries)
        idle, ticks = self.between_jumps(observable, power), self._gains if self.model.clock == "discrete" else None
        moves = ((jump, list(map(sp.Add, own, ticks)) if ticks else own) for jump, own in moves)
        changes = ((jump, sp.expand(change(observable, self.model.state, own)) ** power) for jump, own in moves)
        terms = (summed(self.model, jump, move - idle if ticks else move, self.known) for jump, move in changes)
        return sp.expand(sp.Add(*terms, idle))

    @cached_property
    def _gains(self) -> list[sp.Expr]:
        """What each variable gathers in a unit of time. Empty without totals."""
        own = self.model.integrands
        return [substitute(own.get(name, sp.S.Zero), self.known) for name in self.model.state if own]

    def between_jumps(self, observable: sp.Expr, power: int = 1) -> sp.Expr:
        """The part of `flow` that the totals make: a steady drift, or a tick without a jump."""
        if not self._gains or self.model.clock == "discrete":
            return sp.expand(change(observable, self.model.state, self._gains)) ** power if self._gains else sp.S.Zero
        slopes = (gain * observable.diff(x) for x, gain in zip(self.model.state, self._gains, strict=True) if gain != 0)
        return sp.Add(*slopes) * int(power == 1)

    def observable(self, field: Field) -> sp.Expr:
        """The polynomial that has the field's mean."""
        if field.is_condition:
            why = "on the lattice" if self.model.constant_rates else "with rates that depend on the state"
            raise NoAnswerError(f"{why}, only moments have one")
        self.terms(field.factor), self.terms(field.moved)  # each must be a polynomial
        return sp.expand(field.factor * (self.flow(field.moved, field.power) if field.power else 1))

    def rate_of(self, monomial: sp.Expr) -> sp.Expr:
        return self.flow(monomial)

    def terms(self, polynomial: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Each monomial in the variables, with its coefficient."""
        if not polynomial.is_polynomial(*self.variables):
            raise NoAnswerError(f"{to_text(polynomial)} is not a polynomial in the variables")
        found = sp.Poly(polynomial, *self.variables).as_dict()
        return {sp.Mul(*map(sp.Pow, self.variables, powers)): value for powers, value in found.items()}

    def system(self, observable: sp.Expr) -> tuple[list[sp.Expr], sp.Matrix]:
        """The monomials m on which the observable's mean depends, and the matrix of d<m>/dt = matrix <m>."""
        _ = self.conditions
        monomials, rows = list(self.terms(observable)), []
        for monomial in monomials:
            rows.append(self.terms(self.rate_of(monomial)))
            monomials += [other for other in rows[-1] if other not in monomials]
            if len(monomials) > MOST_MOMENTS:
                raise NoAnswerError(f"it couples more than {MOST_MOMENTS} moments")
        return monomials, sp.Matrix(len(rows), len(rows), lambda i, j: rows[i].get(monomials[j], 0))

    def linear_system(self, observable: sp.Expr) -> LinearSystem:
        terms, (monomials, matrix) = self.terms(observable), self.system(observable)
        weights = [terms.get(monomial, sp.S.Zero) for monomial in monomials]
        return LinearSystem(matrix, weights, [monomial.xreplace(self.start) for monomial in monomials])
