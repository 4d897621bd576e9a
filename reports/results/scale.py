"""The factor by which a test of convergence scales a model."""

from collections.abc import Iterable

import sympy as sp

from hopdrift._derive.algebra import Label
from hopdrift._derive.telling import Sentence

# On the page it stands near the model's variables, of which one is often n.
SCALE = Label("n", r"\Lambda")
SPACING = Label("1/n", r"1/\Lambda")


def scale_headings(scales: Iterable[int]) -> list[Sentence]:
    return [(sp.Eq(SCALE, scale, evaluate=False),) for scale in scales]
