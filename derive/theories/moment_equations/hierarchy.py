"""The moment equations of a model with polynomial rates. They are exact on the lattice."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from ...algebra import is_zero, to_text
from ...equations import master_equations
from ...errors import NoAnswerError
from ...model import Jump, Layout, Model, Values, change, linear_form, summed
from .invariants import check_never_negative, natural_walls, without_families

MOST_MOMENTS = 300


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """d<f>/dt = <L f>, where L f sums rate times the change of f. On the discrete clock, per tick."""

    model: Model
    known: Values

    def __post_init__(self) -> None:
        model = self._outline
        for jump in model.jumps:
            if not jump.is_step:
                self._check_to(jump)
            if not jump.rate.is_polynomial(*model.state) or Layout.of(model).curved[jump]:
                raise NoAnswerError(
                    f"the rate or a guard of {jump} is not polynomial, so the moment equations do not close"
                )
        bounded = model.altered(walls=(*model.walls, *natural_walls(model)))
        for case in master_equations(bounded) if model.walls or any(jump.guards for jump in model.jumps) else ():
            there = dict(zip(model.state, case.state, strict=True))
            for jump in set(model.jumps) - {flow.jump for flow in case.losses}:
                if not self._vanishes(jump, there, case.conditions):
                    raise NoAnswerError(
                        f"a boundary blocks {jump} where its rate is not zero, so the moment equations do not close"
                    )

    @cached_property
    def _outline(self) -> Model:
        return without_families(self.model)

    def _check_to(self, jump: Jump) -> None:
        state, values = self.model.state, self.model.values
        forms = [linear_form(move, state) for move in jump.moves]
        if not all(form and all(n.xreplace(values).is_Integer for n in (*form[0], form[1])) for form in forms):
            raise NoAnswerError(
                f"the `to` of {jump} is not linear with whole coefficients, so the moment equations do not close"
            )
        if Layout.of(self._outline).curved[jump]:
            raise NoAnswerError(f"a guard or a constraint may block {jump}, so the moment equations do not close")

    def _vanishes(self, jump: Jump, there: Values, conditions: tuple[sp.Basic, ...]) -> bool:
        rate = jump.rate.xreplace(there).xreplace(self.known)
        for name in self.model.state:  # a case of a few sites is tried site by site
            ends = [condition.rhs for condition in conditions if condition.lhs == name and condition.rhs.is_Integer]
            if len(ends) == 2 and max(ends) - min(ends) < 20 and rate.has(name):
                return all(is_zero(rate.xreplace({name: sp.Integer(n)})) for n in range(min(ends), max(ends) + 1))
        return is_zero(rate)

    def flow(self, observable: sp.Expr, power: int = 1) -> sp.Expr:
        """The sum of rate * change**power of a polynomial. For the first power that is L."""
        moves = ((jump, [move.xreplace(self.known) for move in jump.moves]) for jump in self.model.entries)
        changes = ((jump, sp.expand(change(observable, self.model.state, own)) ** power) for jump, own in moves)
        return sp.expand(sp.Add(*(summed(self.model, jump, move, self.known) for jump, move in changes)))

    def terms(self, polynomial: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Each monomial in the variables, with its coefficient."""
        if not polynomial.is_polynomial(*self.model.state):
            raise NoAnswerError(f"{to_text(polynomial)} is not a polynomial in the variables")
        found = sp.Poly(polynomial, *self.model.state).as_dict()
        return {sp.Mul(*map(sp.Pow, self.model.state, powers)): value for powers, value in found.items()}

    def system(self, observable: sp.Expr) -> tuple[list[sp.Expr], sp.Matrix]:
        """The monomials m on which the observable's mean depends, and the matrix of d<m>/dt = matrix <m>."""
        self.check_rates()
        monomials, rows = list(self.terms(observable)), []
        for monomial in monomials:
            rows.append(self.terms(self.flow(monomial)))
            monomials += [other for other in rows[-1] if other not in monomials]
            if len(monomials) > MOST_MOMENTS:
                raise NoAnswerError(f"it couples more than {MOST_MOMENTS} moments")
        return monomials, sp.Matrix(len(rows), len(rows), lambda i, j: rows[i].get(monomials[j], 0))

    @lru_cache(maxsize=64)  # noqa: B019
    def check_rates(self) -> None:
        """The equations close for linear rates, and hold if no reachable state makes one negative."""
        for jump in self.model.entries:
            if linear_form(summed(self.model, jump, sp.S.One, self.known), self.model.state) is None:
                raise NoAnswerError(f"the rate of {jump} is not linear, so each moment's equation needs a higher one")
        check_never_negative(self._outline)
