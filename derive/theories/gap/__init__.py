"""The exact lattice at t = inf, where the gap above one wall decides it."""

from .gap import NoStationaryGapError
from .late_values import exact_law, late_ball, settling_region, without_passed_wall
from .number_kinds import Balls, Radicals
from .theory import GapProblem, GapTheory
