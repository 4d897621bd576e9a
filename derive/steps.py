"""A derivation as data: topics, their steps, and the equations of each step."""

from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp


@dataclass(frozen=True)
class Statement:
    """A displayed equation: `sides[0] = sides[1] = ...`, valid under `conditions`."""

    key: str  # unique in a derivation; letters, digits and hyphens, so that it can name a file
    sides: tuple[Any, ...]
    conditions: tuple[Any, ...] = ()  # SymPy relations
    relation: Literal["=", "~", "->"] = "="  # equal, asymptotically equal, tends to


# A sentence: plain text and inline SymPy mathematics, joined as they stand.
Sentence = tuple[str | sp.Basic, ...]


@dataclass(frozen=True)
class Step:
    """A reason, and what follows from it."""

    reason: Sentence
    statements: tuple[Statement, ...] = ()


@dataclass(frozen=True)
class Topic:
    key: str
    title: str
    steps: tuple[Step, ...]
