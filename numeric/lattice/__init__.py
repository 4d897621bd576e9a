"""The master equation, solved from the model alone. It is the witness, so it reads no theory."""
