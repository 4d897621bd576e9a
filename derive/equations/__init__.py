"""The equations that every model has: its master equations, and their Kramers-Moyal expansion."""

from .kramers_moyal import Coefficients, bulk_rates, coefficients, expansion, factored, labelled, multiplicity
from .master import gap_model, master_equations, unbalanced
from .push import (
    ZERO_FLUX_WARNING,
    Push,
    named_slip,
    slip_between,
    slip_of,
    wall_label,
    zero_flux_direction,
    zero_flux_warning,
)
