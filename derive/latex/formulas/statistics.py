"""Averages, chances and special functions, in the notations that papers use for them."""

import re
from dataclasses import replace

from ..atoms import Atom, Atoms
from .conditions import ConditionReader, parted
from .cursor import ROUND
from .text import Text, call

_STATISTICS = {
    spelling: kind
    for kind, spellings in {
        "mean": r"\mathbb{E} \mathbf{E} \mathsf{E} E",
        "var": r"Var var \mathbb{V} \mathbf{Var}",
        "cov": "Cov cov",
        "prob": r"\Pr Pr Prob \mathbb{P} \mathbf{P} \mathsf{P}",
    }.items()
    for spelling in spellings.split()
}


class StatisticsReader(ConditionReader):
    def _operand(self) -> Text | None:
        if value := super()._operand():
            return value
        atom, *after = self._atoms[self._place : self._place + 3]
        opens = bool(after) and after[0].text in ROUND
        # An italic E before round brackets may be any function.
        if opens and atom.is_bare and (kind := _STATISTICS.get(atom.key[0])):
            return self._statistic(kind) if atom.text != "E" or atom.upright or after[0].text == "[" else None
        if atom.below and atom.key[0] in self._words.law_letters:
            return self._at_site(self._take())
        if opens and atom.key[:2] == (r"\Gamma", None):
            return self._function("Gamma", self._take())
        if opens and atom.text == "I" and atom.below and atom.above is None:
            return self._special("besseli", 2, self._read(self._take().below or ()))
        is_series = atom.text == "{" and not atom.arguments[0] and atom.key[1:] in (("1", None), ("2", None))
        if is_series and after[1:] and after[0].key == ("F", "1", None) and after[1].text in ROUND:
            self._place += 2
            return self._special(f"hyp{atom.key[1]}f1", 3 + (atom.key[1] == "2"))
        return None

    def _special(self, name: str, count: int, *first: Text) -> Text:
        _, inside, closing = self._bracketed()
        if len(arguments := [*first, *self._listed(inside, ";")]) != count:
            raise self._error(f"{name} takes {count} arguments")
        return self._raised(call(name, *arguments), closing)

    def _statistic(self, kind: str) -> Text:
        start, _ = self._place, self._take()
        opening, inside, closing = self._bracketed()
        if kind == "mean" and closing.above is not None and (opening != "[" or parted(inside, "+-")[1]):
            raise self._ambiguous(start, ["the power of a mean", "the mean of a power"], "Add brackets")
        return self._raised(self._average(inside, kind), closing)

    def _average(self, inside: Atoms, kind: str = "mean") -> Text:
        with self._words.averaging() as times:
            if kind == "prob" or parted(inside, ["|"])[1] == ["|"]:
                own, *given = parted(inside, ("|", r"\mid"))[0]
            else:
                own, *given = parted(inside, (r"\mid",))[0]
            values = [self._condition(own)] if kind == "prob" else [one.text for one in self._listed(own)]
            text = " | ".join([", ".join(values), *map(self._condition, given)])
        return self._of_law(call(kind, Text(text)), bool(times))

    def _of_law(self, value: Text, is_timed: bool) -> Text:
        return call("lattice", value) if self._words.vocabulary.is_late and not is_timed else value

    def _at_site(self, head: Atom) -> Text:
        """P_{n-1}: a term of a master equation, or else the chance of that state."""
        sites, vocabulary = self._listed(head.below or ()), self._words.vocabulary
        closing, is_timed = replace(head, below=None), head.above is None and self._accept_time()
        if is_timed:
            closing = self._atoms[self._place - 1]
        if vocabulary.probability == "state":
            return self._raised(call("P", *sites), closing)
        if any(set(re.findall(r"\w+", site.text)) & {*vocabulary.variables} for site in sites):
            raise self._error(f"the index of {head} is the variable itself, and not one of its values")
        if len(sites) != len(vocabulary.variables):
            raise self._error(f"{head} needs one index for each of the model's variables")
        state = " and ".join(f"{name} == {site.text}" for name, site in zip(vocabulary.variables, sites, strict=True))
        return self._raised(self._of_law(call("prob", Text(state)), is_timed), closing)
