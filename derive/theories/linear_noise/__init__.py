"""Van Kampen's expansion: Gaussian noise about the solution of the rate equations."""

from .flow import Flow
from .theory import FlowProblem, LinearNoise
