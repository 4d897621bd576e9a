"""Van Kampen's expansion: Gaussian noise about the solution of the rate equations."""

from .adjoint import LargeNetwork
from .theory import NOISE_NOTE, LinearNoise, NoiseCorrelations
