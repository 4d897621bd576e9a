"""The names and functions that a formula may hold."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..language import FUNCTIONS
from .spellings import Lexicon

KNOWN_FUNCTIONS = (*(name for name in FUNCTIONS if name != "sqrt"), "coth")


@dataclass(frozen=True)
class Vocabulary:
    """What a formula may hold."""

    names: Collection[str]
    functions: Collection[str] = ()  # the user's own
    notation: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    probability: Literal["", "state", "density"] = ""  # what P(...) is


class Words:
    """A vocabulary, ready for searching."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        own = [*vocabulary.names, *vocabulary.functions]
        self.declared = Lexicon(own, vocabulary.notation)
        self.built_in = Lexicon([*KNOWN_FUNCTIONS, "e", "pi", *["P"] * bool(vocabulary.probability)], {})
        self.densities: set[str] = set()  # the arguments with which P was met
        self.steps = 0
        self.bound: list[str] = []  # the variables of integrals that nobody declared
