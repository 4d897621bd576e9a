"""A model's finite part at long times: its law, passage times, and the drift and diffusion that it drives."""

from .cumulants import Cumulants, coefficient_labels, cumulants_of
from .late_values import late_ball, late_formula, local_terms, passage_weights, pauses, require_aperiodic
from .long_run import LongRun
