"""Van Kampen's expansion: Gaussian noise about the solution of the rate equations."""

from .theory import LinearNoise, NoiseCorrelations
