"""The continuum limit of constant rates: drift and diffusion between walls."""

from .axis import Axis
from .coordinates import complete
from .half_line import AHEAD, BEHIND, DIFFUSION, DRIFT, START
from .marginals import Part, SumOfParts, single_part
from .theory import Diffusion, reflected_axes
from .wedge import Wedge
