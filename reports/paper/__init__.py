"""Narasimhan and Baumgaertner's paper, checked and redrawn. Only this package knows the ratchet."""
