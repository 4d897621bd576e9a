"""The master equation, integrated from the model alone."""
