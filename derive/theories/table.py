"""The theories, in order of preference. Of those that match a question, the first answers it."""

from ..model import DIFFUSION, EXACT, LINEAR_NOISE, Need
from .diffusion import Diffusion, EffectiveDiffusion
from .finite_part import Driven, FiniteChain, LateChain, LateDriven
from .interface import Theory, Times
from .interval import GuardedInterval, Interval
from .levels import Levels
from .linear_noise import LinearNoise
from .moment_equations import LateMoments, MomentEquations, TimedMoments
from .one_step import OneStep, Rewards
from .potential import Potential
from .whole_law import LawInTime, ResetPassage, StationaryLaw

_LAWS = Need.MEANS | Need.DENSITY
_CHAINS = Need.MEANS | Need.STOPPING

EFFECTIVE = Theory(EffectiveDiffusion, DIFFUSION, _LAWS, Times.FINITE)
LAST_RESORTS = (
    Theory(FiniteChain, EXACT, _CHAINS, Times.FINITE),
    Theory(LateChain, EXACT, _CHAINS, Times.LATE),
)
THEORIES = (
    # Constant rates have their continuum.
    Theory(Diffusion, DIFFUSION, _LAWS | Need.BULK, Times.ALL),
    Theory(Interval, DIFFUSION, _LAWS | Need.STOPPING, Times.ALL),
    # Equations that close are exact.
    Theory(Rewards, EXACT, Need.MOMENTS, Times.LATE),
    Theory(LateDriven, EXACT, Need.MEANS, Times.LATE),
    Theory(MomentEquations, EXACT, Need.MEANS, Times.ALL),
    Theory(TimedMoments, EXACT, Need.MOMENTS, Times.ALL, takes_time=True),
    Theory(Driven, EXACT, Need.MEANS, Times.FINITE),
    # Otherwise an approximation stands in at finite times.
    Theory(GuardedInterval, DIFFUSION, _LAWS | Need.STOPPING, Times.FINITE),
    EFFECTIVE,
    Theory(Potential, DIFFUSION, _LAWS | Need.STOPPING, Times.FINITE),
    Theory(LinearNoise, LINEAR_NOISE, _LAWS, Times.FINITE),
    # Long-time laws that leave sizes as symbols come before those that follow each state.
    Theory(Levels, EXACT, Need.MEANS, Times.LATE),
    Theory(LateMoments, EXACT, Need.MOMENTS, Times.LATE),
    Theory(OneStep, EXACT, _CHAINS, Times.LATE),
    *LAST_RESORTS,
    # Whole laws are guessed last.
    Theory(LawInTime, EXACT, Need.MEANS, Times.FINITE, is_guess=True),
    Theory(StationaryLaw, EXACT, Need.MEANS, Times.LATE, is_guess=True),
    Theory(ResetPassage, EXACT, Need.STOPPING, Times.LATE, is_guess=True),
)
