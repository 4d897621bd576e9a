"""Ticks by sparse products, for any chain."""

from .run import evolve_sparse
