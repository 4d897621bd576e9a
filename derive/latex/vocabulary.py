"""The names and functions that a formula may hold."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Literal

from ..language import FUNCTIONS, input_limits
from .atoms import atoms_from
from .spellings import Lexicon

KNOWN_FUNCTIONS = (*(name for name in FUNCTIONS if name != "sqrt"), "coth")
_STEPS_FOR_A_NAME = 400  # the search for names is built anew


@dataclass(frozen=True)
class Vocabulary:
    """What a formula may hold."""

    names: Collection[str]
    functions: Collection[str] = ()  # the user's own
    notation: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    probability: Literal["", "state", "density"] = ""  # what P(...) is
    variables: Sequence[str] = ()  # the model's: inside an average, n(t) is n
    sites: Mapping[str, str] = field(default_factory=dict)  # outside one, the n of a law P_n stands for its site
    is_late: bool = False  # averages are those of the long-time law
    lacking: list[str] | None = None  # if given, unknown symbols are gathered in it and not refused


class Words:
    """A vocabulary, ready for searching."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        own = [*vocabulary.names, *vocabulary.functions]
        self.declared = Lexicon(own, vocabulary.notation)
        ways = () if "P" in own else vocabulary.notation.get("P", ())
        has_law = bool(vocabulary.probability)
        self.built_in = Lexicon([*KNOWN_FUNCTIONS, "e", "pi", *["P"] * has_law], {"P": ways} if ways else {})
        letters = ways or ["P"] * (vocabulary.probability == "state")
        self.law_letters = {atoms[0].key[0] for atoms in map(atoms_from, letters) if len(atoms) == 1}
        self.densities: set[str] = set()  # the arguments with which P was met
        self.steps = 0
        self.bound: list[str] = []  # the variables of integrals that nobody declared
        self.times: list[str] | None = None  # inside an average: the variables that were written with (t)
        self.multiplied: list[str] = []  # the indices of the products that are open

    def step(self, steps: int = 1) -> None:
        self.steps += steps
        input_limits.at_most(input_limits.LATEX_TOKENS, self.steps, "the work of reading a formula")

    @contextmanager
    def binding(self, name: str, is_index: bool) -> Iterator[str]:
        """Inside, it is an index or a variable of integration. Gives the name for it in the formula.

        That is a new one wherever it would capture a site, or the variable that an average or a P_n is about.
        """
        outer = vocabulary, _ = self.vocabulary, self.declared
        own, taken = name, {*vocabulary.names, *vocabulary.sites.values()}
        if name in vocabulary.sites.values() or name in vocabulary.sites or (is_index and name in vocabulary.variables):
            own = next(new for number in count(1) if (new := f"{name}_{number}") not in taken)
        self.vocabulary = replace(
            vocabulary,
            names=list(dict.fromkeys([*vocabulary.names, name])),
            sites={**vocabulary.sites, **({name: own} if own != name else {})},
            variables=[x for x in vocabulary.variables if x != name or self.times is None],
        )
        if name not in vocabulary.names:
            self.step(_STEPS_FOR_A_NAME)
            self.declared = Lexicon([*self.vocabulary.names, *vocabulary.functions], vocabulary.notation)
        try:
            yield own
        finally:
            self.vocabulary, self.declared = outer

    @contextmanager
    def averaging(self) -> Iterator[list[str]]:
        outer, self.times = self.times, []
        try:
            yield self.times
        finally:
            self.times = outer
