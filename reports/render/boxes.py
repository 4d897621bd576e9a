"""Reads LaTeX mathematics into nested boxes, and estimates their widths in em, erring on the wide side."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from hopdrift._derive.language import character_tex, text_from_tex

RELATIONS = frozenset(["=", "<", ">", r"\leq", r"\geq", r"\neq", r"\sim", r"\simeq", r"\to", r"\approx"])
SIGNS = frozenset(["+", "-", r"\pm", r"\mp"])
FRAME_WIDTH = 0.7

_TOKEN = re.compile(r"\\\\(?:\[\w+\])?|\\[A-Za-z]+|\\.|\S")
_WORDS = frozenset([r"\text", r"\mathrm", r"\mathit", r"\mathbf", r"\mathsf", r"\operatorname"])
_DECORATIONS = frozenset([r"\mathcal", r"\boldsymbol", r"\hat", r"\bar", r"\tilde", r"\vec", r"\dot", r"\overline"])
_SCRIPT_SCALE = 0.82  # small fonts are relatively wider
_MOST_ROWS, _MOST_COLUMNS = 20, 10  # what a page holds, and what amsmath allows


def _table(widths: dict[float, str]) -> dict[str, float]:
    return {token: width for width, tokens in widths.items() for token in tokens.split()}


_TEXT_WIDTHS = _table(
    {0.31: "i j l f . , : ; ! ' | [ ]", 0.4: "r s t I ( ) -", 0.5: "a c e g o z 0 1 2 3 4 5 6 7 8 9 / *"}
    | {0.56: "b d h k n p q u v x y J S", 0.84: "m w % &", 1.03: "M W @"}
)
_MATH_WIDTHS = (
    _table(
        {
            0.0: r"\limits \displaystyle \scriptstyle \phantom \!",
            0.17: r"\,",
            0.28: r"\; \: [ ] | . ! '",
            0.39: r"( ) i l t \langle \rangle",
        }
        | {0.46: ", ;", 0.5: "0 1 2 3 4 5 6 7 8 9 / c e o r s g q j z", 0.6: r"a b d f h k n p u v x y I \partial"}
        | {0.65: r"\alpha \beta \gamma \delta \lambda \mu \nu \pi \rho \sigma \tau \xi", 0.75: r"w \cdot S L J"}
        | {0.8: "A B C E F G P R T Z", 1.1: "M W", 1.23: r"+ - \pm \mp \times", 1.35: r"\int \ln", 2.0: r"\qquad"}
        | {1.8: r"\sum \prod \lim \exp", 2.2: r"\min \max", 1.0: r"\quad \infty"}
    )
    | dict.fromkeys(RELATIONS, 1.34)
    | {r"\to": 1.56}
)

Kind = Literal["token", "word", "group", "fence", "fraction", "root", "scripted", "array", "frame"]


@dataclass(frozen=True)
class TexBox:
    """`parts` are what the box holds, and `marks` what tells them apart: brackets, script signs or separators."""

    kind: Kind
    tex: str
    width: float
    parts: tuple["TexBox", ...] = ()
    marks: tuple[str, ...] = ()


def text_width(text: str) -> float:
    """The width of plain text in the roman font."""
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character.isspace():
        return 0.4
    if "[U+" in character_tex(character):
        return 5.8
    return _TEXT_WIDTHS.get(character, 0.79 if character.isascii() else 1.05)


class _BoxReader:
    def __init__(self, source: str) -> None:
        self._source = source
        self._tokens = list(_TOKEN.finditer(source))
        self._place = 0

    def _peek(self) -> str:
        return self._tokens[self._place][0] if self._place < len(self._tokens) else ""

    def _take(self) -> str:
        token = self._peek()
        self._place += bool(token)
        return token

    def _since(self, first: int) -> str:
        return self._source[self._tokens[first].start() : self._tokens[self._place - 1].end()]

    def row(self, *ends: str) -> TexBox:
        first, boxes = self._place, []
        while self._peek() not in ("", *ends):
            boxes.append(self._scripted())
        return TexBox("group", self._since(first) if boxes else "", sum(box.width for box in boxes), tuple(boxes))

    def _scripted(self) -> TexBox:
        first, parts, marks = self._place, [self._atom()], []
        while self._peek() in ("^", "_", r"\limits"):
            if (mark := self._take()) != r"\limits":
                marks.append(mark)
                parts.append(self._atom())
        if not marks:
            return parts[0]
        width = parts[0].width + _SCRIPT_SCALE * max(map(_script_width, parts[1:])) + 0.05
        return TexBox("scripted", self._since(first), width, tuple(parts), tuple(marks))

    def _atom(self) -> TexBox:
        first, token = self._place, self._take()
        if token == "{":
            inner = self.row("}")
            self._take()
            return TexBox("group", self._since(first), inner.width, inner.parts)
        if token == r"\left":
            opening, inner, _, closing = self._take(), self.row(r"\right"), self._take(), self._take()
            return TexBox("fence", self._since(first), inner.width + 1.8, (inner,), (opening, closing))
        if token == r"\binom":
            width = max(self._atom().width, self._atom().width) + 1.5
            return TexBox("word", self._since(first), width)
        if token in (r"\frac", r"\dfrac", r"\tfrac"):
            parts = (self._atom(), self._atom())
            return TexBox("fraction", self._since(first), max(part.width for part in parts) + 0.3, parts)
        if token == r"\sqrt" and self._peek() == "{":
            inner = self._atom()
            return TexBox("root", self._since(first), inner.width + 1.06, (inner,))
        if token == r"\boxed":
            inner = self._atom()
            return TexBox("frame", self._since(first), inner.width + FRAME_WIDTH, (inner,))
        if token in _WORDS:
            content = self._verbatim()
            width = text_width(text_from_tex(content)) * (1.2 if token == r"\mathbf" else 1.0)
            return TexBox("word", self._since(first), width + 0.34 * (token == r"\operatorname"), (), (token, content))
        if token in _DECORATIONS:
            width = self._atom().width + 0.1
            return TexBox("token", self._since(first), width)
        if token == r"\begin":
            return self._array(first)
        return TexBox("token", token, _MATH_WIDTHS.get(token, 0.92 if len(token) == 1 else 1.0))

    def _verbatim(self) -> str:
        first, depth = self._place, 0
        while token := self._take():
            depth += (token == "{") - (token == "}")
            if depth == 0:
                break
        return self._since(first).removeprefix("{").removesuffix("}")

    def _array(self, first: int) -> TexBox:
        marks, cells, column, rows = [self._verbatim()], [], 0, 1
        columns: dict[int, float] = {}
        while True:
            cells.append(self.row("&", r"\\", r"\\[2ex]", r"\end"))
            columns[column] = max(columns.get(column, 0.0), cells[-1].width + 1.0)
            separator = self._take()
            if separator in (r"\end", ""):
                break
            marks.append(separator)
            column, rows = (column + 1, rows) if separator == "&" else (0, rows + 1)
        self._verbatim()
        fits = rows <= _MOST_ROWS and len(columns) <= _MOST_COLUMNS
        width = sum(columns.values()) + 1.2 if fits else float("inf")
        return TexBox("array", self._since(first), width, tuple(cells), tuple(marks))


def _script_width(script: TexBox) -> float:
    """TeX puts no space around signs in a script."""
    return script.width - 0.44 * sum(part.tex in SIGNS | RELATIONS for part in script.parts)


@lru_cache(maxsize=1024)
def read_boxes(source: str) -> TexBox:
    return _BoxReader(source).row()


def tex_width(source: str) -> float:
    return read_boxes(source).width
