"""The solver for t = inf: finding the states, eliminating them, and bounding what lies outside."""

from .graph import distinct_values, values_on
from .lyapunov import OnCells, lyapunov_on
from .region import Cell, ClosedSet, Point, Shape
from .residual import NoBoundError, factored, is_flat
from .residues import with_residues
from .rewards import signed_integral
from .settle import LOOSEST, MOST_STATES, first_window, late_law, late_laws, late_means, settling_coordinates
from .spreading import estimated_diffusivity
from .states import Classes, components, projection_for
from .window_law import LateLaw, WindowLaw, WindowRates, ball_rates
