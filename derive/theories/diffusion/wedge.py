"""The continuum's stationary density between as many walls as there are variables, each where it really stands."""

from dataclasses import dataclass

import sympy as sp

from ...algebra import Region, collected, require_zero, split, summed, tail_integral
from ...equations import Coefficients
from ...errors import NoAnswerError
from ...model import Model, dot, live_walls
from .coordinates import wall_position


@dataclass(frozen=True)
class Wedge:
    """The heights above the walls are independent, and height i is exponential with the rate `decays[i]`."""

    normals: sp.ImmutableMatrix  # one row for each wall
    levels: sp.ImmutableMatrix
    decays: tuple[sp.Expr, ...]  # the law exists exactly when all are positive

    @staticmethod
    def of(model: Model, bulk: Coefficients, shift: str) -> "Wedge":
        walls = live_walls(model)
        normals = sp.ImmutableMatrix([wall.normal for wall in walls])
        if not model.constant_rates or not walls or not normals.is_square or normals.det() == 0:
            raise NoAnswerError("the model's walls form no wedge")
        if (determinant := collected(bulk.diffusion.det(method="berkowitz"))) == 0:
            raise NoAnswerError("some direction does not diffuse")
        # With no flux anywhere, D grad(log P) = mu.
        slopes = bulk.diffusion.adjugate(method="berkowitz") * bulk.drift / determinant
        levels = sp.ImmutableMatrix([wall_position(model, wall, shift, {}) for wall in walls])
        wedge = Wedge(normals, levels, tuple(map(collected, -normals.T.inv() * slopes)))
        wedge._prove(model.state, bulk)
        return wedge

    def heights(self, positions: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
        return list(self.normals * sp.Matrix(positions) - self.levels)

    def density(self, positions: tuple[sp.Symbol, ...], decays: tuple[sp.Expr, ...]) -> sp.Expr:
        return abs(self.normals.det()) * sp.Mul(*decays) * sp.exp(-dot(decays, self.heights(positions)))

    def means(self) -> list[sp.Expr]:
        return list(self.normals.inv() * (sp.Matrix([1 / decay for decay in self.decays]) + self.levels))

    def _prove(self, positions: tuple[sp.Symbol, ...], bulk: Coefficients) -> None:
        """No flux anywhere gives both the equation and every wall's condition. The mass is found by integration."""
        density = self.density(positions, self.decays)
        for flux in bulk.drift * density - bulk.diffusion * sp.Matrix([density.diff(x) for x in positions]):
            require_zero(flux, Region(), "the wedge's flux")
        decays, heights = ([sp.Dummy(real=True) for _ in positions] for _ in range(2))
        places = self.normals.inv() * (sp.Matrix(heights) + self.levels)
        mass = self.density(positions, tuple(decays)).xreplace(dict(zip(positions, places, strict=True)))
        mass, region = mass * abs(places.jacobian(heights).det()), Region(tuple(decays))
        for height in heights:
            mass = summed(tail_integral(split(mass, height, region), height, sp.S.Zero, region))
        require_zero(mass - 1, region, "the wedge's mass")
