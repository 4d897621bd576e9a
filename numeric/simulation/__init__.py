"""Exact sample paths, and estimates from them. It reads the model alone, never a derived formula."""
