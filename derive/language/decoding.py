"""Turns the bytes of a file into text, whichever way an editor saved it.

One or two letters of another code page cannot be told from Western accents, and are read as those.
"""

import codecs
import re
import unicodedata

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text has accents in ones and twos. A longer run is Cyrillic, Greek or East Asian text in its own code page.
_FOREIGN_RUN = re.compile(r"[^\x00-\x7f\xa0µ·×÷¹²³–—“”„‘’…°]{3}")
_JAPANESE = re.compile("[\u3041-\u30ff\u4e00-\u9fff]{2,}")
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")


def decoded(data: bytes) -> str:
    """The text, with plain line ends and composed accents."""
    text = re.sub(r"\r\n?", "\n", _characters(data))
    if nul := re.search("\0", text):
        raise _wrong_encoding(nul, "it holds a NUL byte, so it is damaged or is no text file", "Remove that byte")
    return unicodedata.normalize("NFC", text)


def _characters(data: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = _unmarked_utf16(data)
    try:
        return data.decode(encoding) if encoding else _unmarked(data)
    except UnicodeDecodeError:
        raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8") from None


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 each ASCII character has a zero byte, always on the same side. Stray zeros are few, or in runs."""
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(odd - even) < max(2, len(data) // 16):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _unmarked(data: bytes) -> str:
    as_utf8 = data.decode("utf-8", "surrogateescape")
    if not (stray := _UNDECODED.search(as_utf8)):
        return as_utf8
    if japanese := _shift_jis(data):
        raise _wrong_encoding(japanese, "it seems to be in Shift-JIS")
    # In any East Asian code page some pairs of bytes are UTF-8 by chance, but whole lines are not.
    if any(not line.isascii() and not _UNDECODED.search(line) for line in as_utf8.split("\n")):
        raise _wrong_encoding(stray, "it is not UTF-8, though other text in the file is")
    text = data.decode("cp1252", "surrogateescape")
    if run := _UNDECODED.search(text) or _FOREIGN_RUN.search(text):
        raise _wrong_encoding(run, "it seems to be in a code page other than Windows-1252")
    if _DECODED.search(as_utf8):
        raise _wrong_encoding(stray, "it is not UTF-8, though other text in the file is")
    return text


def _shift_jis(data: bytes) -> re.Match[str] | None:
    """The first Japanese word. Western accents and curly quotes can read as kanji, but with ASCII for second bytes."""
    try:
        text = data.decode("shift_jis")
    except UnicodeDecodeError:
        return None
    for word in _JAPANESE.finditer(text):
        pairs = [letter.encode("shift_jis") for letter in word[0]]
        if all(first < 0xA0 for first, _ in pairs) and any(first < 0x84 or second > 0x7F for first, second in pairs):
            return word
    return None


def _wrong_encoding(place: re.Match[str], cause: str, remedy: str = "Save the file as UTF-8") -> InputError:
    line = place.string.count("\n", 0, place.start()) + 1
    return InputError(f"line {line}: {cause}. {remedy}")
