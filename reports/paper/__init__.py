"""Narasimhan and Baumgaertner's paper, checked and redrawn. Only this package knows the ratchet."""

from pathlib import Path

CLAIMS = Path(__file__).with_name("claims.toml")
