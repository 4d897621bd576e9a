"""Sweeps as people keep them: rows of text, the files that hold them, and their plots."""
