"""TeX's tokens, each with its line, and the removal of those that only size or space a formula."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import InputError
from ..language import GREEK

_TOKEN = re.compile(r"%[^\n]*\n?[ \t]*|\s+|\\[A-Za-z]+|\\?.", re.DOTALL)
_SAME = {letter: f"\\{name}" for letter, name in GREEK.items()} | {
    spelling: plain
    for plain, spellings in {
        "-": "− –",
        r"\cdot": r"\times \cdotp × · ⋅",
        r"\frac": r"\tfrac \dfrac \cfrac \nicefrac",
        r"\binom": r"\tbinom \dbinom",
        r"\mu": "µ",
        r"\infty": "∞",
        r"\partial": "∂",
        r"\approx": "≈",
        r"\equiv": r"≡ \coloneqq \triangleq",
        r"\langle": "⟨",
        r"\rangle": "⟩",
        r"\quad": r"\qquad",
        r"\{": r"\lbrace",
        r"\}": r"\rbrace",
        "[": r"\lbrack",
        "]": r"\rbrack",
        "|": r"\vert",
        "*": r"\ast",
        r"\le": r"\leq \leqslant ≤",
        r"\ge": r"\geq \geqslant ≥",
        r"\ne": r"\neq ≠",
        "<": r"\lt",
        ">": r"\gt",
        r"\mathbb": r"\mathbbm \mathds",
        r"\sum": "∑",
        r"\prod": "∏",
        "'": "’ ′",
    }.items()
    for spelling in spellings.split()
}
_LAYOUT = r"""\, \; \: \! \> \/ \( \) \[ \] \thinspace \enspace \displaystyle \textstyle \scriptstyle \limits \nolimits
    \allowbreak \nobreak \displaybreak \relax \protect \xspace \strut \mathstrut \IEEEyesnumber \IEEEyessubnumber
    \IEEEeqnarraynumspace \middle \negthinspace \medspace \thickspace"""
_SPACES = {"\\ ", "\\\n", "\\\t", "~", "$", "\u200b", "\ufeff"} | set(_LAYOUT.split())
_UNSEEN = (r"\hspace", r"\vspace", r"\phantom", r"\hphantom", r"\vphantom", r"\color", r"\textcolor")
_WRAPPERS = (r"\ensuremath", r"\lefteqn", r"\boxed", r"\shoveleft", r"\shoveright", r"\mathop")
_SIZE = re.compile(r"\\(?:(left|right)|[bB]igg?([lr]?))")
_SIDED = {("l", "|"): r"\lvert", ("r", "|"): r"\rvert", ("l", "<"): r"\langle", ("r", ">"): r"\rangle"}
ABOUT_EQUAL = (r"\approx", r"\simeq")
EQUALS = ("=", r"\equiv", *ABOUT_EQUAL)
COMPARISONS = {"=": "==", "<": "<", ">": ">", r"\le": "<=", r"\ge": ">=", r"\ne": "!="}
DOTS = (r"\dots", r"\ldots", r"\cdots", r"\dotsc", "…")
# Cases are kept as plain TeX writes them. Their column mark differs from that of the display around them.
CASES, COLUMN, ROW = r"\cases", " &", r"\cr"
BRACKETS = {"(": ")", "[": "]", r"\{": r"\}", r"\langle": r"\rangle", r"\lvert": r"\rvert", r"\lfloor": r"\rfloor"}


class Lexeme(NamedTuple):
    text: str
    line: int
    spaced: bool = False  # a space stands before it
    final: bool = False  # no macro replaces it
    fence: bool = False  # it had \left or \right, which makes a group
    doubt: str = ""  # why a formula that holds it cannot be read


def refusal(line: int, cause: str) -> InputError:
    return InputError(f"line {line}: {cause}")


def tokenize(source: str) -> list[Lexeme]:
    tokens, line, spaced = [], 1, False
    for text in _TOKEN.findall(source):
        if text.isspace():
            spaced = True
        elif text[0] != "%":
            tokens.append(Lexeme(text, line, spaced))
            spaced = False
        line += text.count("\n")
    return tokens


def spelt(tokens: Iterable[Lexeme]) -> str:
    """The tokens as LaTeX on one line."""
    text, after_word = "", False
    for token in tokens:
        text += " " * (token.spaced or (after_word and token.text.isalpha())) + token.text
        after_word = token.text[0] == "\\" and token.text[1:].isalpha()
    return text.strip()


class Stream:
    """Tokens that are taken one by one, and in front of which others can be put."""

    def __init__(self, tokens: Iterable[Lexeme]) -> None:
        self._rest = list(tokens)[::-1]
        self.line = self._rest[-1].line if self._rest else 1

    def __bool__(self) -> bool:
        return bool(self._rest)

    @property
    def next(self) -> str:
        return self._rest[-1].text if self._rest else ""

    def ahead(self, count: int) -> str:
        return "".join(token.text for token in self._rest[: -count - 1 : -1])

    def take(self) -> Lexeme:
        if not self._rest:
            raise refusal(self.line, "the text ends too soon: an argument or a closing brace is missing")
        self.line = self._rest[-1].line
        return self._rest.pop()

    def accept(self, text: str) -> bool:
        return self.next == text and bool(self.take())

    def put(self, tokens: list[Lexeme]) -> None:
        self._rest += reversed(tokens)

    def drop(self, after: int = 0) -> None:
        """Leave out all that stands after that line."""
        self._rest = [token for token in self._rest if token.line <= after]

    def until(self, closing: str) -> list[Lexeme]:
        """What stands before the next `closing` outside braces, which is taken too."""
        found: list[Lexeme] = []
        depth, line = 0, self.line
        while depth or not self.accept(closing):
            if not self or (self.next == "}" and not depth):
                raise refusal(line, f"a closing {closing} is missing")
            found.append(self.take())
            depth += (found[-1].text == "{") - (found[-1].text == "}")
        return found

    def argument(self) -> list[Lexeme]:
        """One token, or the content of a pair of braces."""
        return self.until("}") if self.accept("{") else [self.take()]

    def word(self) -> str:
        return "".join(token.text for token in self.argument())


def _is_sentence(tokens: list[Lexeme]) -> bool:
    return tokens[-1].text in ".,;" or any(_SAME.get(token.text, token.text) in EQUALS for token in tokens)


def without_layout(tokens: Iterable[Lexeme]) -> list[Lexeme]:
    """The tokens that carry meaning, each in one spelling. A wide space stays, since it may separate."""
    stream, spaced = Stream(tokens), False
    kept: list[Lexeme] = []
    while stream:
        token = stream.take()
        spaced |= token.spaced
        if token.text in _SPACES:
            spaced = True
        elif token.text in _UNSEEN:
            stream.accept("*")
            stream.argument()
        elif token.text in _WRAPPERS:
            inside = stream.argument()
            # A box shows as a group, unless it holds a whole equation or its closing punctuation.
            if token.text == r"\boxed" and inside and not _is_sentence(inside):
                inside = [token._replace(text="{"), *inside, token._replace(text="}")]
            stream.put(inside)
        elif size := _SIZE.fullmatch(token.text):
            if (text := stream.take().text) != ".":
                text = _SAME.get(text, text)
                text = _SIDED.get(((size[1] or size[2])[:1], text), text)
                kept.append(Lexeme(text, token.line, spaced, fence=bool(size[1])))
                spaced = False
        else:
            kept.append(token._replace(text=_SAME.get(token.text, token.text), spaced=spaced))
            spaced = False
    return kept
