"""Splits an expression into tokens, reading typographic signs as their plain forms."""

import re
import unicodedata
from typing import Literal, NamedTuple

from ..errors import InputError, quoted
from . import input_limits
from .names import is_name_character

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
_OPERATOR = re.compile(r"\*\*|<=|>=|==|!=|[-+*/^(),<>|]")
# British journals print 0.5 as 0·5. A power of ten after the dot, as in 2·10^3, makes it a product.
_RAISED_POINT = re.compile(r"(?<![\w.^])([0-9]+)[·⋅∙•](?!10(?:\^|\*\*|[⁻⁰¹²³⁴-⁹]))([0-9]+)")
_HINTS = {
    "=": " Write ==, <= or >= to compare.",
    "&": " Write 'and'.",
    "√": " Write sqrt(...).",
    "%": " Write 5% as 0.05. There is no remainder operator.",
    **dict.fromkeys("[]{}", " Use round brackets."),
    **dict.fromkeys("½⅓⅔¼¾", " Write a fraction as 1/2."),
}


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str
    start: int


def plain(text: str) -> str:
    """The text with typographic signs and superscripts spelt in ASCII."""
    input_limits.at_most(input_limits.EXPRESSION_CHARACTERS, len(text), "the length of an expression")
    text = unicodedata.normalize("NFC", text)
    if dot := _RAISED_POINT.search(text):
        raise InputError(f"the dot in {quoted(dot[0])} is ambiguous. Write {dot[1]}.{dot[2]} or {dot[1]}*{dot[2]}")
    text = text.translate(_PLAIN)
    return _SUPERSCRIPT.sub(lambda power: f"^({unicodedata.normalize('NFKC', power[0]).translate(_PLAIN)})", text)


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, which has been through `plain`."""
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
