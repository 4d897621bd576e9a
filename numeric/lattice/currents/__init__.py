"""Currents, time correlations, survival and entropy production: each is one operation on a network of states."""

from .entropy import entropy_at, late_entropy
from .rate_function import rate_function
from .relaxation import correlation, spectrum
from .survival import decay_rate, quasi_stationary
from .tilting import Current, cumulant_rate, scgf
from .windows import Reckoning
