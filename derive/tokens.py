"""Splits an expression into tokens, reading typographic signs as their plain forms."""

import re
import unicodedata
from typing import Literal, NamedTuple

from hopdrift._derive import limits
from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.symbols import is_name_character

MINUS_SIGNS = "−–‐‑‒—"
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("·⋅∙×∗•", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"\*\*|<=|>=|==|!=|[-+*/^(),<>]")
_HINTS = {
    "=": " Write == to compare.",
    "&": " Write 'and'.",
    "|": " Write 'or', or abs(...).",
    "√": " Write sqrt(...).",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str
    start: int


def plain(text: str) -> str:
    """The text with typographic signs and superscripts spelt in ASCII."""
    text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return _SUPERSCRIPT.sub(lambda power: f"^({unicodedata.normalize('NFKC', power[0]).translate(_PLAIN)})", text)


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, which has been through `plain`."""
    limits.at_most(limits.EXPRESSION_CHARACTERS, len(text), "the length of an expression")
    tokens = []
    position = 0
    while position < len(text):
        character = text[position]
        if character.isspace():
            position += 1
            continue
        if match := _NUMBER.match(text, position):
            token = Token("number", match[0], position)
        elif match := _OPERATOR.match(text, position):
            token = Token("operator", match[0], position)
        elif character.isalpha():
            end = position
            while end < len(text) and is_name_character(text[end]):
                end += 1
            token = Token("name", text[position:end], position)
        else:
            raise InputError(f"{character!r} has no meaning in {quoted(text)}.{_HINTS.get(character, '')}")
        tokens.append(token)
        position += len(token.text)
    return [*tokens, Token("end", "", len(text))]
