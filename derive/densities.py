"""What a density must satisfy. Each property is an expression that is zero exactly when it holds."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from hopdrift._derive import halfline
from hopdrift._derive.asymptotics import limit
from hopdrift._derive.errors import HopdriftError
from hopdrift._derive.formula import substitute
from hopdrift._derive.integrals import split, summed, tail_integral
from hopdrift._derive.normal import is_zero
from hopdrift._derive.region import Region


@dataclass(frozen=True)
class Problem:
    """Drift and diffusion in `x`, from `start`, on the half-line x > 0 if `reflected`."""

    x: sp.Symbol
    start: sp.Expr
    velocity: sp.Expr
    diffusion: sp.Expr
    reflected: bool
    region: Region

    def equation(self, density: sp.Expr) -> sp.Expr:
        return halfline.residual(density, self.x, self.velocity, self.diffusion)

    def wall(self, density: sp.Expr) -> sp.Expr:
        return substitute(halfline.flux(density, self.x, self.velocity, self.diffusion), {self.x: sp.S.Zero})

    def mass_above(self, density: sp.Expr, place: sp.Expr) -> sp.Expr:
        lower = place if place.is_number else sp.Dummy("lower")
        mass = summed(tail_integral(split(density, self.x, self.region), self.x, lower, self.region))
        return substitute(mass, {lower: place})

    def normalisation(self, density: sp.Expr) -> sp.Expr:
        return self.mass_above(density, sp.S.Zero if self.reflected else -sp.oo) - 1

    def initial(self, density: sp.Expr) -> sp.Expr:
        """As t -> 0, all mass lies above any point before the start, and none above any point past it."""
        mass = self.mass_above(density, self.x)
        region = self.region.narrowed(self.x) if self.reflected else self.region
        sides = {1: region.narrowed(self.start - self.x), 0: region.narrowed(self.x - self.start)}
        misses = (limit(mass, side, sp.S.Zero) - share for share, side in sides.items() if not side.is_plainly_empty)
        return sp.Add(*(miss**2 for miss in misses))


def require_zero(expression: sp.Expr, region: Region, what: str) -> None:
    """A derivation stops rather than state something that it has not proved."""
    if not is_zero(expression, region):
        raise HopdriftError(f"a step of the derivation failed its own proof: {what}. Please report this model")


def _generic(reflected: bool, drifting: bool, *facts: sp.Expr) -> Problem:
    region = halfline.REGION.narrowed(halfline.START, *facts)
    velocity = halfline.DRIFT if drifting else sp.S.Zero
    return Problem(halfline.X, halfline.START, velocity, halfline.DIFFUSION, reflected, region)


@cache
def proved_density(reflected: bool, drifting: bool = True) -> sp.Expr:
    """The half-line's density, once substitution has proved its equation, wall, mass and start."""
    problem, density = _generic(reflected, drifting), halfline.density(reflected, drifting)
    for check in (problem.equation, problem.normalisation, problem.initial, *([problem.wall] if reflected else [])):
        require_zero(check(density), problem.region, f"the density's {check.__name__}")
    return density


@cache
def stationary_density() -> sp.Expr:
    """The long-time limit of the reflected density for a drift towards the wall, proved in the same way."""
    problem = _generic(True, True, -halfline.DRIFT)
    density = limit(halfline.density(True), problem.region)
    for check in (problem.equation, problem.normalisation, problem.wall):
        require_zero(check(density), problem.region, f"the stationary density's {check.__name__}")
    return density
