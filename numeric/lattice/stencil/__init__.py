"""Ticks by a compiled kernel on a dense box, for constant rates."""

from .shape import Stencil, as_stencil
