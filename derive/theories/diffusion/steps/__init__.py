"""The diffusion theory, told step by step."""
