"""The equations that every model has: its master equations, and their Kramers-Moyal expansion."""

from .expansion_steps import expansion_topic, labelled
from .kramers_moyal import Coefficients, coefficients, expansion, factored
from .master import gap_model, master_equations, unbalanced
from .master_steps import master_topic, model_topic
