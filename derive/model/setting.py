"""What a theory is asked about: a model, the symbols that are fixed, and the range of the rest."""

from dataclasses import dataclass, replace

import sympy as sp

from ..algebra import Definition, Region
from ..errors import one_of
from .boundary import live_walls, origin_wall_of
from .guards import guards_as_walls
from .model import Model
from .process import REFLECTIONS, Values
from .structure import Structure, at_known_values, marginal_process, structure_of
from .tallies import tallies_in, with_tallies

ORIGIN_WALLS = ("none", "separable")
WALL_SHIFTS = ("written", "half")


@dataclass(frozen=True)
class Walls:
    """How the lattice's constraints become the continuum's walls."""

    origin: str = "none"
    shift: str = "written"
    reflection: str | None = None  # by default, the model's

    def __post_init__(self) -> None:
        one_of("origin wall", self.origin, ORIGIN_WALLS)
        one_of("wall shift", self.shift, WALL_SHIFTS)
        if self.reflection is not None:
            one_of("reflection", self.reflection, REFLECTIONS)

    @property
    def place(self) -> str:
        """Where a wall that reflects stands, for a reader."""
        return "where its constraint is written" if self.shift == "written" else "midway between sites"

    def is_zero_flux(self, model: Model) -> bool:
        """Case B is a construction of zero flux, so asking for it asks for that too."""
        case_b = self.origin == "separable" and origin_wall_of(live_walls(guards_as_walls(model))) is not None
        return (self.reflection or ("zero-flux" if case_b else model.reflection)) == "zero-flux"


@dataclass(frozen=True)
class Setting:
    """A model, with the symbols in `fixed` at their values and the rest left as symbols."""

    model: Model
    walls: Walls = Walls()
    fixed: tuple[Definition, ...] = ()
    region: Region = Region()  # noqa: RUF009  # what is known of the rest
    driftless: frozenset[str] = frozenset()  # coordinates whose drift is to be taken as zero
    theory: str | None = None  # the name of the one asked for; by default, the first that applies
    long_times: bool = False  # whether only limits as t grows will be taken, so that what decays may stay unknown

    def __post_init__(self) -> None:
        self.model.require_small()
        object.__setattr__(self, "model", at_known_values(self.model, self.fixed))

    @staticmethod
    def at_values(model: Model, walls: Walls = Walls(), theory: str | None = None) -> "Setting":
        """With every parameter and the start at the model's own values."""
        return Setting(model, walls, tuple(model.own_values.items()), theory=theory)

    @property
    def known(self) -> Values:
        return dict(self.fixed)

    @property
    def structure(self) -> Structure:
        return structure_of(self.model, self.fixed, self.region)

    def tallying(self, asked: sp.Basic) -> "Setting":
        """With the counts and totals of an expression as variables."""
        model = with_tallies(self.model, tallies_in(asked))
        zeros = ((start, sp.S.Zero) for start in model.start_symbols[len(self.model.state) :])
        return self if model == self.model else replace(self, model=model, fixed=(*self.fixed, *zeros))

    def reduced_to(self, asked: sp.Basic) -> "Setting":
        """Without the variables that an expression does not depend on."""
        whole = self.tallying(asked)
        model = marginal_process(whole.model, frozenset(asked.free_symbols & {*whole.model.state}))
        return whole if model == whole.model else replace(whole, model=model)
