"""The counting statistics and the extinction of particles that act alone: a network whose rates are linear."""

from .theory import Branching
