"""The closed form of a quantity. The evaluators, the report and the claims all take it from here."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from hopdrift._derive.coefficients import coefficients
from hopdrift._derive.continuum import Continuum, Walls, separate
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.formula import Formula, substitute
from hopdrift._derive.guards import guards_as_walls
from hopdrift._derive.hierarchy import Hierarchy
from hopdrift._derive.linear import NOTE, LinearTheory
from hopdrift._derive.marginals import probability, single_part
from hopdrift._derive.model import Model, Values
from hopdrift._derive.quantity import BULK_KINDS, Quantity
from hopdrift._derive.region import Region


@dataclass(frozen=True)
class Theory:
    """A model's closed forms, with the symbols in `fixed` at their values and the rest left as symbols."""

    model: Model
    walls: Walls
    fixed: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    region: Region = field(default_factory=Region)  # what is known of the rest
    driftless: frozenset[str] = frozenset()  # coordinates whose drift is to be taken as zero

    @staticmethod
    def at_values(model: Model, walls: Walls) -> "Theory":
        """With every parameter and the start at the model's own values."""
        start = zip(model.start_symbols, map(sp.Integer, model.start_state), strict=True)
        return Theory(model, walls, (*model.values.items(), *start))

    @property
    def known(self) -> Values:
        return dict(self.fixed)

    @cached_property
    def solution(self) -> Continuum:
        continuum = separate(guards_as_walls(self.model), self.walls, self.known)
        axes = (replace(a, drifting=False) if a.position.name in self.driftless else a for a in continuum.axes)
        return replace(continuum, axes=tuple(axes), region=self.region)

    @cached_property
    def linear(self) -> LinearTheory | None:
        """The moment equations, where the rates depend on the state."""
        if guards_as_walls(self.model).constant_rates:
            return None
        return LinearTheory(Hierarchy(self.model, self.known), self.region)

    @property
    def notes(self) -> tuple[str, ...]:
        return (NOTE,) if self.linear else self.solution.notes

    def dividing_drifts(self, quantity: Quantity) -> dict[str, sp.Expr]:
        """The drifts by which the quantity's formula may divide, by the name of their coordinate."""
        used = dict(self.formula(quantity).definitions)
        axes = self.solution.axes if used and not self.linear else ()
        return {axis.position.name: used[axis.drift] for axis in axes if axis.reflected and axis.drift in used}

    def formula(self, quantity: Quantity) -> Formula:
        """The quantity as a function of t and of the symbols that are not fixed."""
        try:
            return self._formula(quantity.kind, *(substitute(argument, self.known) for argument in quantity.arguments))
        except NoAnswerError as error:
            name = quantity.text or quantity.kind
            raise type(error)(f"{name} has no closed form: {error}. `hopdrift solve` integrates the lattice") from None

    def _formula(self, kind: str, first: sp.Expr, second: sp.Expr | None = None) -> Formula:
        if kind in BULK_KINDS:
            return Formula(coefficients(self.model).along(first, second, self.model.state).xreplace(self.known))
        if self.linear:
            return self.linear.formula(kind, first, second)
        if kind == "hit":
            raise NoAnswerError("first passage is computed on the lattice only")
        if kind == "prob":
            return probability(self.solution, first)
        if kind == "density":
            if second is None or second.has(*self.model.state):
                raise InputError("the second argument of density is a value, and cannot hold a variable")
            return single_part(self.solution, first).density(second)
        if kind in ("mean", "moment", "velocity"):
            mean = self.solution.mean(first if second is None else first**second)
            return mean.rate() if kind == "velocity" else mean
        variance = self.solution.covariance(first, first if second is None else second)
        if kind == "std":
            return Formula(sp.sqrt(variance.expression), variance.definitions)
        return Formula(variance.expression / 2, variance.definitions).rate() if kind == "diffusivity" else variance
