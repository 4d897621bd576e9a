"""The continuum limit of constant rates: drift and diffusion between walls."""

from .axis import Axis
from .continuum import Continuum, Motion, separate
from .coordinates import complete
from .densities import stationary_density
from .half_line import AHEAD, BEHIND, DIFFUSION, DRIFT, START
from .marginals import Part, SumOfParts, single_part
from .theory import Diffusion
from .wedge import Wedge
