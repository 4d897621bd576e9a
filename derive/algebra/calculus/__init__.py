"""Limits, series, integrals and sums."""

from .antiderivative import antiderivative, gathered
from .asymptotics import UnknownSignError, asymptote, limit
from .integrals import Basis, Combination, by_parts, split, summed, tail_integral, taylor_coefficients
from .series import taylor
from .weight_sums import COUNT, Weight, weights_of
