"""The continuum limit of constant rates: drift and diffusion between walls."""

from .axis import Axis
from .continuum import Continuum, Motion, separate
from .coordinates import complete, wall_position
from .densities import Problem, proved_density, stationary_density
from .half_line import AHEAD, BEHIND, DIFFUSION, DRIFT, REGION, START, X, flux
from .marginals import Part, SumOfParts, intervals, single_part
from .scaling import tilted
from .theory import Diffusion
from .wedge import Wedge
