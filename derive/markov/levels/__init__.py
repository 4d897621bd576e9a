"""A gap whose rates repeat far out, as a quasi-birth-death process (Neuts; Latouche and Ramaswami)."""

from .ladder import Ladder, ladder_of
from .late_values import exact_law, level_ball, settling_region, without_passed_wall
from .law import LevelLaw
from .roots import AlgebraicNumbers
from .walk import NoStationaryGapError, Walk
