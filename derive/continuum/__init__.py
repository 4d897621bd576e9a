"""Drift and diffusion between walls: the mathematics that the theories of the continuum share."""

from .axis import Axis
from .coordinates import complete, coupling, wall_position
from .densities import Problem, proved_density, stationary_density
from .half_line import AHEAD, BEHIND, DIFFUSION, DRIFT, REGION, START, X, flux
from .landscape import SIDES, Landscape, landscape_of
from .marginals import Part, chance, in_order, independent_parts, intervals, order, single_part
from .scaling import left_out, scaled_model, tilted
from .separated import Continuum, Motion, separate
