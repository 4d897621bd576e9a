"""The exact moments of a model whose rates are linear, or linear in each phase of a finite state."""

from .currents import LinearCorrelations, LinearFluxes
from .theory import LateMoments, MomentEquations, MomentsInPhases
from .timed import TimedMoments
