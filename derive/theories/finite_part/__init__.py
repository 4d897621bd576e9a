"""A finite chain, and the positions that it drives: motors, tracks with a period, and counters."""

from .currents import Correlations, Currents, Fluxes, LateFluxes
from .theory import Driven, FiniteChain, LateChain, LateDriven
