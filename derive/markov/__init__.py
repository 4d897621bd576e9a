"""Markov chains over any scalars: one generator, and the long-time laws that are built on it."""

from .finite import (
    Cumulants,
    LongRun,
    coefficient_labels,
    cumulants_of,
    late_ball,
    late_formula,
    local_terms,
    passage_weights,
    pauses,
    require_aperiodic,
)
from .generator import Edge, Generator
from .linear_system import LinearSystem, Moments
from .links import transition_affinities
from .matrices import Matrices
from .residues import relax
from .scalars import Balls, Expressions, Floats, Formulas, Scalar, Scalars, exact_scalars
