"""What a chain does beyond its law at one time: counting statistics, survival, correlations and entropy."""

from .cycles import Cycle, cycles_of, entropy_in_time, entropy_of_law, has_one_way_link, late_entropy
from .gap import TiltedGap
from .legendre import FIELD, legendre_transform
from .perron import Metzler
from .relaxation import lag_conditions, phase_correlation, relaxation_ball, relaxation_formula
from .survival import Survivors, decay_rate
from .tilted import Tilted
