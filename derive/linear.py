"""The quantities of a model with linear rates, from its closed moment equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.formula import Formula
from hopdrift._derive.hierarchy import Hierarchy
from hopdrift._derive.region import Region
from hopdrift._derive.relaxation import relax
from hopdrift._derive.symbols import Label

NOTE = "The moment equations close, so these values are exact for the lattice."


class MomentProblem(NamedTuple):
    """A mean as `weights . m(t)`, where m starts at `start` and changes by `matrix * m`."""

    matrix: sp.Matrix
    weights: list[sp.Expr]
    start: list[sp.Expr]


@dataclass(frozen=True)
class LinearTheory:
    hierarchy: Hierarchy
    region: Region

    def in_means(
        self, kind: str, first: sp.Expr, second: sp.Expr | None
    ) -> tuple[sp.Expr, dict[sp.Symbol, MomentProblem]]:
        """The quantity as an expression in means, and the problem that gives each."""
        problems: dict[sp.Symbol, MomentProblem] = {}

        def mean(observable: sp.Expr) -> sp.Expr:
            if (observable := sp.expand(observable)) == 0:
                return sp.S.Zero
            label = Label(f"<{observable}>", rf"\langle {sp.latex(observable)} \rangle")
            problems[label] = self._problem(observable)
            return label

        return self._combine(kind, first, second, mean), problems

    def _combine(self, kind: str, a: sp.Expr, b: sp.Expr | None, mean: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        if kind in ("prob", "hit", "density"):
            raise NoAnswerError("with rates that depend on the state, only moments have one")
        self.hierarchy.terms(a)
        if kind in ("mean", "moment"):
            return mean(a if b is None else a**b)
        if kind == "velocity":
            return mean(self.hierarchy.change(a))
        if kind == "diffusivity":
            speed, tick = mean(self.hierarchy.change(a)), int(self.hierarchy.model.clock == "discrete")
            return mean(self.hierarchy.change(a * a)) / 2 - speed * (mean(a) + tick * speed / 2)
        b = a if b is None else b
        covariance = mean(a * b) - mean(a) * mean(b)
        return sp.sqrt(covariance) if kind == "std" else covariance

    def _problem(self, observable: sp.Expr) -> MomentProblem:
        model, terms = self.hierarchy.model, self.hierarchy.terms(observable)
        monomials, matrix = self.hierarchy.system(observable)
        start = {
            name: value.xreplace(self.hierarchy.known)
            for name, value in zip(model.state, model.start_symbols, strict=True)
        }
        return MomentProblem(
            matrix, [terms.get(m, sp.S.Zero) for m in monomials], [m.xreplace(start) for m in monomials]
        )

    def formula(self, kind: str, first: sp.Expr, second: sp.Expr | None = None) -> Formula:
        expression, problems = self.in_means(kind, first, second)
        discrete = self.hierarchy.model.clock == "discrete"
        return Formula.of(
            expression, [(label, relax(*problem, discrete, self.region)) for label, problem in problems.items()]
        )
