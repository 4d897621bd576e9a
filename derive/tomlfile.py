"""Reads TOML as people really save and type it."""

import codecs
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from hopdrift._derive import limits
from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.syntax import comma_advice
from hopdrift._derive.tokens import MINUS_SIGNS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[“„][^“”\n]*[”“]|‘[^’\n]*’|#[^\n]*)''',
    re.DOTALL,
)
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_BARE_KEY = re.compile(r"(?<![\w-])([\w-]+)(?=[ \t]*=)")
# Numbers that TOML itself refuses: 1/20, .5 and 2.
_LOOSE_NUMBER = re.compile(r"(=[ \t]*)([+-]?(?:[\d.]+[ \t]*/[ \t]*[\d.]+|\.\d[\deE+-]*|\d+\.))(?=[ \t]*(?:[,}\n]|$))")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file. Decimals stay exact."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    limits.at_most(limits.FILE_BYTES, len(data), "the size of the file in bytes")
    source = re.sub(r"\r\n?", "\n", _decode(data))
    try:
        return tomllib.loads(_tidy(source), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), source)) from None
    except (ValueError, ArithmeticError):
        raise InputError("a number in it is too long. Put it in quotes") from None


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8")


def _tidy(source: str) -> str:
    """Valid TOML for the unambiguous things that people type outside strings. Lines keep their numbers."""
    pieces = _STRING_OR_COMMENT.split(source)
    depth = 0
    for index, piece in enumerate(pieces):
        if index % 2:
            if piece[0] in "“„‘":
                pieces[index] = '"' + piece[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
            continue
        for bracket in re.findall(r"[][{}]", piece):
            depth += 1 if bracket in "[{" else -1
            limits.at_most(limits.NESTING, depth, "the nesting of brackets")
        for dotted in re.findall(r"[\w.-]+", piece):
            limits.at_most(limits.NESTING, dotted.count("."), "the nesting of a dotted key")
        piece = _BARE_KEY.sub(lambda key: key[1] if key[1].isascii() else f'"{key[1]}"', piece.translate(_PLAIN))
        pieces[index] = _LOOSE_NUMBER.sub(r'\1"\2"', piece)
    return "".join(pieces)


def _explain(message: str, source: str) -> str:
    place = re.search(r"line (\d+)", message)
    lines = source.rstrip("\n").split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    cause = re.sub(r" \(at .*\)$", "", message)
    if comma := re.search(r"=\s*(-?\d+),(\d+)", line):
        cause = comma_advice(comma[1], comma[2])
    elif "verwrite" in cause or "twice" in cause or "uplicate" in cause:
        cause = "this key or table is given twice. Each jump or claim starts with double brackets, as in [[jumps]]"
    elif "\\" in line:
        cause += ". Text with a backslash goes in single quotes"
    elif bare := re.fullmatch(r"(\w+)\s*=\s*([^\"'\[{#]+)(?:#.*)?", line[:200]):
        cause += f'. Text and formulas go in quotes: {bare[1]} = "{bare[2].strip()}"'
    return f"line {number}, {quoted(line)}: {cause}"
