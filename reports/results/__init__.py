"""Each kind of result as document blocks, JSON and CSV."""
