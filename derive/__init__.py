"""Exact work: the model, and everything that SymPy derives from it."""
