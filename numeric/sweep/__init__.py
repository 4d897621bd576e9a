"""Grids of parameter values, and the processes that work through them."""
