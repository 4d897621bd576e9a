"""Reads TOML as people really save and type it."""

import json
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from itertools import accumulate
from pathlib import Path
from typing import Any

from ..errors import InputError, quoted
from . import input_limits
from .decoding import decoded
from .parser import comma_advice
from .tokens import MINUS_SIGNS

# An unclosed string matches as far as it goes, so that the search never starts again inside it.
_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
    r"""|[“„”][^“„”\n]*+[”“]|‘[^‘’\n]*+’|#[^\n]*)""",
    re.DOTALL,
)
_CODE_FENCE = re.compile(r"\A(\s*+)```\w*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)
# TOML would read the start of \beta, \frac, \rho, \tau or \nu as a control character.
_LATEX_COMMAND = re.compile(r"\\\\|(\\(?:[bfr][a-z]+|(?:tau|theta|times|text[a-z]*|tilde|to|nu|nabla|neq)(?![a-z])))")
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_BARE_KEY = re.compile(r"(?<![\w-])([\w-]+)(?=[ \t]*=)")
# Numbers that TOML itself refuses: 1/20, .5 and 2.
_LOOSE_NUMBER = re.compile(r"(=[ \t]*)([+-]?(?:[\d.]+[ \t]*/[ \t]*[\d.]+|\.\d[\deE+-]*|\d+\.))(?=[ \t]*(?:[,}\n]|$))")


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}. Check the path") from None
    input_limits.at_most(most, len(data), "the size of the file in bytes")
    return data


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file. Decimals stay exact."""
    source = decoded(read_bytes(path, input_limits.FILE_BYTES))
    if not source.strip():
        raise InputError("the file is empty")
    try:
        return tomllib.loads(_tidy(source), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), source)) from None
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        raise InputError("a number in it is too long. Put it in quotes") from None


def _tidy(source: str) -> str:
    """Valid TOML for the unambiguous things that people type outside strings. Lines keep their numbers."""
    pieces = _STRING_OR_COMMENT.split(_CODE_FENCE.sub(r"\1\2", source))
    _check_nesting("".join(pieces[::2]))
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            piece = piece if piece.isascii() else piece.translate(_PLAIN)
            if "=" in piece:
                piece = _BARE_KEY.sub(lambda key: key[1] if key[1].isascii() else f'"{key[1]}"', piece)
                piece = _LOOSE_NUMBER.sub(r'\1"\2"', piece)
            pieces[index] = piece
        elif piece[0] in "“„”‘":
            pieces[index] = '"' + piece[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
        elif piece[0] == '"' and (command := next(filter(None, _LATEX_COMMAND.findall(piece)), None)):
            line = "".join(pieces[:index]).count("\n") + 1
            raise InputError(
                f"line {line}: between double quotes, {command[:20]} starts with a control character. "
                "Text with a backslash goes in single quotes"
            )
    return "".join(pieces)


def _check_nesting(outside_strings: str) -> None:
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", outside_strings))
    input_limits.at_most(input_limits.NESTING, max(accumulate(steps), default=0), "the nesting of brackets")
    dots = max(part.count(".") for part in re.split(r"[=,\n]", outside_strings))
    input_limits.at_most(input_limits.NESTING, dots, "the nesting of a dotted key")


def _explain(message: str, source: str) -> str:
    place = re.search(r"line (\d+)", message)
    lines = source.rstrip("\n").split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    cause = re.sub(r" \(at .*\)$", "", message)
    if comma := re.search(r"=\s*(-?\d+),(\d+)", line[:200].translate(_PLAIN)):
        cause = comma_advice(comma[1], comma[2])
    elif "verwrite" in cause or "twice" in cause or "uplicate" in cause:
        cause = "this key or table is given twice. Each jump or claim starts with double brackets, as in [[jumps]]"
    elif "\\" in line:
        cause += ". Text with a backslash goes in single quotes"
    elif bare := re.fullmatch(r"(\w+)\s*=\s*([^\"'\[{#]+)(?:#.*)?", line[:200]):
        formula = re.sub(r"^([\d.]+)(?![eE][+-]?\d) ?(?=[^\W\d_])", r"\1*", bare[2].strip())
        cause += f'. Text and formulas go in quotes: {bare[1]} = "{formula}"'
    return f"line {number}, {quoted(line)}: {cause}"


def toml_table(header: str, table: Mapping[str, object], bare_numbers: bool = False) -> str:
    lines = (f"{_key(key)} = {_value(value, bare_numbers)}\n" for key, value in table.items())
    return f"{header}\n" * bool(header) + "".join(lines)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object, bare_numbers: bool = False) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(part)}" for key, part in value.items()) + " }"
    if bare_numbers and re.fullmatch(r"-?\d+(\.\d+)?", str(value)):
        return str(value)
    if isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")  # TOML reads JSON's strings and lists


def write_new(file: Path, text: str) -> None:
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists already. Choose another name, or remove it first") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Choose another place") from None
