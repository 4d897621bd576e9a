"""Rates and guards that hold t: their enclosures over time, and the master equation integrated on those."""

from .course import DEGREE
from .evolve import evolve_timed
from .schedule import Interventions
from .solve import solve_timed
from .timetable import Timetable, at_tick
