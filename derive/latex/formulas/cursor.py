"""A place in a list of atoms, the brackets that open there, and the refusals that name it."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Self

from ...errors import InputError
from ...language import input_limits, name_tex
from ..atoms import Atom, Atoms, written
from ..spellings import is_letter
from ..tokens import BRACKETS, DOTS, refusal
from ..vocabulary import Words
from .text import Text

ROUND = ("(", "[", r"\{")
TIMES = (r"\cdot", "*")
ENDS = ("", "+", "-", ",", ";", *BRACKETS.values())
_NOT_READ = {
    r"\lim": "limits are not read. Use the key `limit`",
    r"\pm": r"\pm stands for two formulas. Claim each by itself",
    r"\mp": r"\mp stands for two formulas. Claim each by itself",
    r"\infty": r"\infty can only be the whole formula, or the upper end of a sum or an integral",
    r"\input": r"\input is not followed",
    r"\partial": r"write a derivative as \frac{\partial f}{\partial x}",
    "<": r"< is not read. Write an average with \langle and \rangle, and put a condition in `assume`",
    ",": "a comma cannot stand here. Write a decimal with a point, and thousands without a mark",
} | dict.fromkeys(DOTS, "dots leave terms out. Use `amend` to drop them, with `series`")


class Cursor:
    def __init__(self, atoms: Atoms, words: Words, line: int, depth: int) -> None:
        input_limits.at_most(input_limits.LATEX_NESTING, depth, "the nesting of a formula")
        self._atoms, self._words, self._line, self._depth = atoms, words, line, depth
        self._place = 0
        self._factors: list[Text] = []  # of the term that was read last

    @property
    def _next(self) -> str:
        return self._atoms[self._place].text if self._place < len(self._atoms) else ""

    def _take(self) -> Atom:
        if not self._next:
            raise self._error("a term is missing")
        self._place += 1
        self._line = self._atoms[self._place - 1].line
        return self._atoms[self._place - 1]

    def _accept(self, *texts: str) -> str:
        if self._next not in texts:
            return ""
        if not (atom := self._take()).is_bare:
            raise self._error(f"{atom} cannot have a subscript or a superscript")
        return atom.text

    def _accept_time(self) -> bool:
        """Take the (t) of n(t). A script may follow it."""
        ahead = self._atoms[self._place : self._place + 3]
        is_time = [atom.text for atom in ahead] == ["(", "t", ")"] and ahead[0].is_bare and ahead[1].is_bare
        self._place += 3 * is_time
        return is_time

    def _inner(self, atoms: Atoms) -> Self:
        return type(self)(atoms, self._words, self._line, self._depth + 1)

    def _bracketed(self) -> tuple[str, Atoms, Atom]:
        """The opening bracket, what it holds, and the closing one."""
        first, start = self._atoms[self._place], self._place + 1
        self._accept(first.text)
        open_ones = [first]
        while open_ones and self._next:
            atom, last = self._take(), open_ones[-1]
            if atom.text == BRACKETS.get(last.text, "|"):
                open_ones.pop()
            elif atom.text in BRACKETS:
                open_ones.append(atom)
            elif atom.text in BRACKETS.values():
                break
        if open_ones:
            cause = f"the {open_ones[-1].text} is not closed, so its reach is unknown"
            raise refusal(open_ones[-1].line, f"{cause}. Correct the brackets, in the text or with `amend`")
        return first.text, self._atoms[start : self._place - 1], self._atoms[self._place - 1]

    def _is_one_bracket(self) -> bool:
        self._bracketed()
        return not self._next

    def _error(self, cause: str) -> InputError:
        return refusal(self._line, cause)

    def _ambiguous(self, start: int, readings: Collection[str], remedy: str) -> InputError:
        typed = written(self._atoms[start : self._place])
        return self._error(f"{typed} is ambiguous: it may be {' or '.join(readings)}. {remedy}")

    def _unknown(self, atom: Atom) -> InputError:
        if atom.text in _NOT_READ:
            return self._error(_NOT_READ[atom.text])
        if atom.text in BRACKETS.values():
            return self._error(f"the {atom.text} closes nothing. Correct the brackets, in the text or with `amend`")
        if not is_letter(atom.text):
            if atom.text[0] == "\\":
                return self._error(f"the command {atom.text} is not read. If it is your own, name its `manuscript`")
            return self._error(f"{atom.text} cannot stand here")
        vocabulary = self._words.vocabulary
        ways = {
            vocabulary.notation.get(name, [name_tex(name)])[0]: name
            for name in (*vocabulary.names, *vocabulary.functions)
        }
        near = "".join(f" The nearest is {way}, for {ways[way]}." for way in get_close_matches(str(atom), ways, 1, 0.5))
        remedy = f"Declare it in `define` or `symbols`, or say which name it is in [notation], as NAME = '{atom}'"
        return self._error(f"unknown symbol {atom}.{near} {remedy}")
