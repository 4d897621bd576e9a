"""The ways to solve a model. Each is a folder behind `interface.Solution`, and a line in `table.THEORIES`."""

from .choice import answering, approximation_of, checked_theory, has_theory, theory_for, theory_name
from .closed_forms import (
    closed_form,
    conditions_of,
    evaluation_of,
    formula_in_time,
    general_conditions,
    general_form,
    has_plain_formula,
    is_chain,
    late_value,
    settled,
    settled_for,
    shaping_of,
    size_of,
)
from .continua import averaged_out, marginal, reflected_axes, zero_flux_notes
from .interface import Approximation, Residual, Size, Solution, Times
from .linear_noise import NOISE_NOTE, LargeNetwork
from .staged import staged_mean
