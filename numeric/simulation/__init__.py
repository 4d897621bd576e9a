"""Exact sample paths, and estimates from them. It reads the model alone, never a derived formula."""

from .paths import Sample, draw_paths, require_room
from .simulate import Simulation
