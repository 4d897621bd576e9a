"""The theories, in order of preference. Of those that match a question, the first answers it."""

from ..model import DIFFUSION, EXACT, LINEAR_NOISE, Need
from .branching import Branching
from .diffusion import Diffusion, EffectiveDiffusion
from .finite_part import Correlations, Currents, Driven, FiniteChain, Fluxes, LateChain, LateDriven, LateFluxes
from .interface import Theory, Times
from .interval import GuardedInterval, Interval
from .levels import GapCurrents, Levels
from .linear_noise import LinearNoise, NoiseCorrelations
from .moment_equations import (
    LateMoments,
    LinearCorrelations,
    LinearFluxes,
    MomentEquations,
    MomentsInPhases,
    TimedMoments,
)
from .one_step import OneStep, Rewards
from .potential import Potential
from .whole_law import LawInTime, ResetPassage, StationaryLaw

_LAWS = Need.MEANS | Need.DENSITY
_MEANS = Need.MEANS | Need.CUMULANTS
_WHOLE = _MEANS | Need.GIVEN

EFFECTIVE = Theory(EffectiveDiffusion, DIFFUSION, _LAWS, Times.FINITE)
LAST_RESORTS = (
    Theory(FiniteChain, EXACT, _WHOLE | Need.STOPPING, Times.FINITE, takes_totals=True),
    Theory(LateChain, EXACT, _WHOLE | Need.STOPPING, Times.LATE, takes_totals=True),
)
THEORIES = (
    # Constant rates have their continuum.
    Theory(Diffusion, DIFFUSION, _LAWS | Need.BULK, Times.ALL),
    Theory(Interval, DIFFUSION, _LAWS | Need.STOPPING, Times.ALL),
    # Equations that close are exact.
    Theory(Rewards, EXACT, Need.MOMENTS, Times.LATE),
    Theory(LateDriven, EXACT, _WHOLE, Times.LATE, takes_totals=True),
    Theory(MomentEquations, EXACT, _WHOLE, Times.ALL, takes_totals=True),
    Theory(TimedMoments, EXACT, Need.MOMENTS | Need.CUMULANTS, Times.ALL, takes_time=True),
    Theory(MomentsInPhases, EXACT, _WHOLE, Times.ALL, takes_totals=True),
    Theory(Driven, EXACT, _WHOLE, Times.FINITE, takes_totals=True),
    # Otherwise an approximation stands in at finite times.
    Theory(GuardedInterval, DIFFUSION, _LAWS | Need.STOPPING, Times.FINITE),
    EFFECTIVE,
    Theory(Potential, DIFFUSION, _LAWS | Need.STOPPING, Times.FINITE),
    Theory(LinearNoise, LINEAR_NOISE, _LAWS, Times.FINITE),
    # Long-time laws that leave sizes as symbols come before those that follow each state.
    Theory(Levels, EXACT, _MEANS | Need.FLUXES, Times.LATE),
    Theory(LateMoments, EXACT, Need.MOMENTS | Need.CUMULANTS, Times.LATE, takes_totals=True),
    Theory(OneStep, EXACT, _MEANS | Need.STOPPING, Times.LATE),
    Theory(Fluxes, EXACT, Need.FLUXES, Times.FINITE),
    Theory(LateFluxes, EXACT, Need.FLUXES, Times.LATE),
    Theory(LinearFluxes, EXACT, Need.FLUXES, Times.LATE),
    *LAST_RESORTS,
    # Properties of the whole stationary or tilted process.
    Theory(Currents, EXACT, Need.TILTING | Need.SURVIVAL, Times.NONE, takes_totals=True),
    Theory(Correlations, EXACT, Need.RELAXATION, Times.NONE),
    Theory(GapCurrents, EXACT, Need.TILTING, Times.NONE),
    Theory(Branching, EXACT, Need.TILTING | Need.SURVIVAL, Times.NONE, takes_totals=True),
    Theory(LinearCorrelations, EXACT, Need.RELAXATION, Times.NONE),
    Theory(NoiseCorrelations, LINEAR_NOISE, Need.RELAXATION, Times.NONE),
    # Whole laws are guessed last.
    Theory(LawInTime, EXACT, _WHOLE, Times.FINITE, is_guess=True),
    Theory(StationaryLaw, EXACT, _WHOLE, Times.LATE, is_guess=True),
    Theory(ResetPassage, EXACT, Need.STOPPING, Times.LATE, is_guess=True),
)
