"""Closed forms in NumPy float64, generated from the derived expressions."""
