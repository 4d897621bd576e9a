"""Running text in LaTeX, with enough places to break that it fits a column of a given width."""

import re
import unicodedata

from hopdrift._derive.namestex import character_tex, text_tex
from hopdrift._reports.document import Cell, Code
from hopdrift._reports.render.boxes import tex_width, text_width
from hopdrift._reports.render.breaking import inline_parts
from hopdrift._reports.render.mathtex import tex

BREAK = r"\allowbreak{}"
_TYPEWRITER_WIDTH = 0.53
_LONGEST_RUN = 14.0  # em; longer words and formulas may break even where they would fit a line


def _code_width(text: str) -> float:
    return sum(_TYPEWRITER_WIDTH if character.isascii() else text_width(character) for character in text)


def _breakable(text: str, room: float, is_code: bool = False) -> str:
    measure = _code_width if is_code else text_width

    def word_tex(word: str) -> str:
        if measure(word) <= room:
            return text_tex(word)
        # Break after an operator or separator if that is enough, and otherwise anywhere.
        runs = [run for run in re.split(r"(?<=[*/+,_=(])", word) if run]
        return BREAK.join(
            text_tex(run) if measure(run) <= room else BREAK.join(map(character_tex, run)) for run in runs
        )

    return " ".join(map(word_tex, re.split(r"\s+", unicodedata.normalize("NFC", text))))


def _inline_tex(formula: str, room: float) -> str:
    return "$" + r" \allowbreak ".join(inline_parts(formula, room)) + "$"


def prose_tex(content: Cell, room: float = _LONGEST_RUN) -> str:
    """Text, code or a sentence, with no unbreakable run wider than `room` em."""
    if isinstance(content, str):
        return _breakable(content, room)
    if isinstance(content, Code):
        return rf"\texttt{{{_breakable(content.text, room, is_code=True)}}}"
    return "".join(
        prose_tex(part, room) if isinstance(part, str | Code) else _inline_tex(tex(part), room) for part in content
    )


def prose_width(content: Cell) -> float:
    """The width in em on a single line."""
    if isinstance(content, str):
        return text_width(content)
    if isinstance(content, Code):
        return _code_width(content.text)
    return sum(prose_width(part) if isinstance(part, str | Code) else tex_width(tex(part)) for part in content)
