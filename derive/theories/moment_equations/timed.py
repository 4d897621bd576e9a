"""The moments of a linear model whose rates hold t, by variation of constants between the switches."""

from functools import cached_property

import sympy as sp

from ...algebra import TIME, Definition, Formula, Label, Region, antiderivative, gathered, substitute
from ...errors import NoAnswerError, OtherKindError
from ...markov import relax
from ...model import Conditions, Field, Means, Quantity, Structure
from ...telling import Labels, Topic
from ..interface import ANY_MEAN, Solution, restricted
from .hierarchy import Hierarchy
from .schedule import Epoch, Schedule


class TimedMoments(Solution):
    notes = ("The moment equations close, so these values are exact for the lattice.",)

    @cached_property
    def schedule(self) -> Schedule:
        if not self.model.is_timed:
            raise OtherKindError("no rate or guard holds t")
        return Schedule(self.model, self.known)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(Structure(self.schedule.steady, self.known, self.region.narrowed(*self.schedule.drives)))

    def admit(self, quantity: Quantity) -> None:
        hierarchy = self.hierarchy
        if self.model.clock == "discrete":
            raise NoAnswerError("on the discrete clock, moment equations that hold t are not summed over the ticks")
        _ = hierarchy.conditions

    def conditions(self, quantity: Quantity) -> Conditions:
        """That a drive is never negative is checked at numbers, and presumed of symbols."""
        own = self.hierarchy.conditions
        return Conditions.of(own.needed, (c for c in own.presumed if not c.has(*self.schedule.drives)))

    def formula(self, quantity: Quantity) -> Formula:
        definitions: dict[sp.Symbol, sp.Expr] = {}

        def mean(field: Field) -> sp.Expr:
            if (observable := self.hierarchy.observable(field)) == 0:
                return sp.S.Zero
            moments, own = self._moments(observable)
            definitions.update(own)
            terms = self.hierarchy.terms(observable).items()
            return sp.Add(*(self._now(weight) * moments[monomial] for monomial, weight in terms))

        return Formula.of(Means(mean, sp.sqrt, discrete=False).of(quantity), definitions.items())

    def _now(self, weight: sp.Expr) -> sp.Expr:
        """With the drives as they are at t."""
        stretches = self.schedule.stretches
        values = {weight.xreplace(stretch.drives) for stretch in stretches}
        if len(values) > 1:
            raise NoAnswerError("it jumps where a guard switches")
        return values.pop()

    def _moments(self, observable: sp.Expr) -> tuple[dict[sp.Expr, sp.Expr], list[Definition]]:
        """Each stretch starts from what the last one left, and runs for as much of its time as lies before t."""
        monomials, matrix = self.hierarchy.system(observable)
        values, definitions = [monomial.xreplace(self.hierarchy.start) for monomial in monomials], list[Definition]()
        for number, stretch in enumerate(self.schedule.stretches):
            if (until := _clamped(stretch, self.region)) == stretch.start:
                break
            solution = _solved(matrix.xreplace(stretch.drives), values, stretch.start, self.region)
            values = [
                Label(f"<{m}>_{number}", rf"\langle {Labels(self.model).tex(m)} \rangle_{{{number}}}")
                for m in monomials
            ]
            definitions += zip(values, (substitute(value, {TIME: until}) for value in solution), strict=True)
            values = [sp.S.One if monomial == 1 else label for monomial, label in zip(monomials, values, strict=True)]
        return dict(zip(monomials, values, strict=True)), definitions

    def topics(self) -> list[Topic]:
        from .timed_steps import timed_topic

        self.hierarchy.require_polynomials()
        try:
            conditions = self.conditions(ANY_MEAN)
        except NoAnswerError:
            conditions = self.hierarchy.structure.unblocked
        return [restricted(timed_topic(self, self.hierarchy, self.schedule), conditions, self.model.start_symbols)]


def _clamped(stretch: Epoch, region: Region) -> sp.Expr:
    """The time within the stretch that is nearest to t."""
    start, end = stretch.start, stretch.end
    if end != sp.oo and region.sign(TIME - end) == 1:
        return end
    if start != 0 and region.sign(start - TIME) == 1:
        return start
    time = TIME if start == 0 or region.sign(TIME - start) == 1 else sp.Max(TIME, start)
    return time if end == sp.oo or region.sign(end - TIME) == 1 else sp.Min(time, end)


def _solved(matrix: sp.Matrix, values: list[sp.Expr], start: sp.Expr, region: Region) -> list[sp.Expr]:
    """m(t), where dm/dt = matrix m and m(start) = values. Each group of coupled moments is driven by earlier ones."""
    solution = sp.zeros(matrix.rows, 1)

    def since_start(integrand: sp.Expr) -> sp.Expr:
        whole = antiderivative(integrand, region)
        return whole - substitute(whole, {TIME: start})

    for block in matrix.strongly_connected_components():
        own, inflow = matrix.extract(block, block), matrix[block, :] * solution
        if len(block) == 1:
            forward, backward = (sp.Matrix([sp.exp(side * since_start(own[0]))]) for side in (1, -1))
        elif own.has(TIME):
            raise NoAnswerError("moments that feed each other do so at rates that change in time")
        else:
            unit = sp.eye(len(block)).tolist()
            flow = sp.Matrix([[relax(own, row, column, False, region) for column in unit] for row in unit])
            forward, backward = (flow.xreplace({TIME: side * (TIME - start)}) for side in (1, -1))
        total = sp.Matrix([values[i] for i in block]) + (backward * inflow).applyfunc(since_start)
        for i, value in zip(block, forward * total, strict=True):
            solution[i] = gathered(value)
    return list(solution)
