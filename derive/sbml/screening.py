"""Opens an SBML file. libsbml sees only a screened copy, which can name no other file and holds no decimal to round."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ..errors import InputError, located, quoted
from ..language import exact, input_limits, read_bytes

_COMPRESSED = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(2(/version\d)?|3/version\d/core)")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_DRAWING = ("layout", "render", "groups")  # packages that change no mathematics
_NUMERIC = ("value", "size", "initialAmount", "initialConcentration", "stoichiometry", "multiplier")
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?", re.ASCII)
# libsbml holds doubles. It gets each number's place in a list instead, from here up, clear of its own defaults.
_FIRST_PLACE = 10**9
# Level 3 requires these, and many tools leave them out. They mean what they do by default in level 2.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"constant": "true", "stoichiometry": "1"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}


class XmlFile(NamedTuple):
    root: Any  # owns the memory of every libsbml object
    numerals: list[str | None]
    elements: set[str]
    assumed: set[str]  # the attributes that were filled in

    def number(self, held: float) -> str | None:
        """The exact text of a number that libsbml holds. None if it is unset or not finite."""
        if held != held:
            return None
        return self.numerals[int(held) - _FIRST_PLACE] if held >= _FIRST_PLACE else str(int(held))


def is_sbml(path: Path) -> bool:
    return bool(re.search(r"\.(xml|sbml)(\.(gz|bz2|xz|zip))?\Z", path.name, re.IGNORECASE))


def open_document(path: Path) -> XmlFile:
    data = read_bytes(path, input_limits.SBML_BYTES)
    if data.startswith(_COMPRESSED):
        raise InputError("the file is compressed. Unpack it first")
    copy = _Copy(data)
    try:
        import libsbml
    except ImportError:
        raise InputError("reading SBML needs python-libsbml. Install it with: pip install 'hopdrift[sbml]'") from None
    root = libsbml.readSBMLFromString("".join(copy.pieces))
    for fault in map(root.getError, range(root.getNumErrors())):
        if fault.isError() or fault.isFatal():
            detail = " ".join(fault.getMessage().strip().split("\n")[-1].split())
            raise InputError(
                f"line {fault.getLine()}: not valid SBML: {fault.getShortMessage()}: {quoted(detail, 300)}"
            )
    if root.getModel() is None:
        raise InputError("the file holds no <model>")
    return XmlFile(root, copy.numerals, copy.elements, copy.assumed)


class _Copy:
    """The core elements of a file, each on its own line number, without notes, annotations and drawings."""

    def __init__(self, data: bytes) -> None:
        self.pieces = ['<?xml version="1.0" encoding="UTF-8"?>']
        self.numerals: list[str | None] = []
        self.elements: set[str] = set()
        self.assumed: set[str] = set()
        self._open: list[str] = []
        self._children = [0]
        self._skipped = 0  # how deep inside an element that is left out
        self._line = 1
        self._in_math = 0  # libsbml nests a sum in pairs, so a long one is deep too
        self._kind, self._digits = "", [""]  # of the open <cn>
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        try:
            parser.Parse(data, True)
        except InputError as error:
            raise InputError(f"line {self._line}: {error}") from None
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"it cannot be read as XML: {error}. Export it again, in UTF-8") from None

    def _doctype(self, *_: object) -> None:
        self._line = self._parser.CurrentLineNumber
        raise InputError("a DOCTYPE can name other files and entities, and SBML needs none. Remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        input_limits.at_most(input_limits.SBML_NESTING, len(self._open) + self._skipped + 1, "the nesting of elements")
        self.pieces.append("\n" * (self._parser.CurrentLineNumber - self._line))
        self._line = self._parser.CurrentLineNumber
        if not self._open and not (tag == "sbml" and _CORE.fullmatch(space)):
            raise InputError(f"this is not SBML of level 2 or 3: it starts with {quoted(tag)} of {quoted(space)}")
        if "functionDefinition" in self._open and space.startswith("http://sbml.org/annotations/"):
            raise InputError(f"a function whose annotation makes it a {quoted(tag)} is not supported. Write it out")
        if self._skipped or tag in ("notes", "annotation", "annotation-xml") or _package(space) in _DRAWING:
            self._skipped += 1
            return
        if space != _MATHML and not _CORE.fullmatch(space):
            raise _unsupported(space)
        if "cn" in self._open:
            if tag != "sep":
                raise InputError(f"a number holds the element {quoted(tag)}")
            self._digits.append("")
        else:
            kept = self._attributes(self._completed(tag, space, attributes) if "level3" in space else attributes)
            if tag == "cn":
                if kept.get("base", "10") != "10":
                    raise InputError("a number has a base other than 10. Write it as a decimal")
                self._kind, self._digits, kept = kept.get("type", "real"), [""], {"type": "integer"}
            if not self._open or tag == "math":
                kept["xmlns"] = space
            self.pieces.append(f"<{tag}{''.join(f' {key}={quoteattr(value)}' for key, value in kept.items())}>")
        self._children[-1] += 1
        input_limits.at_most(input_limits.SBML_CHILDREN, self._children[-1], "the number of items in one element")
        self._in_math = self._in_math + 1 if "math" in self._open else 0
        input_limits.at_most(input_limits.SBML_MATH, self._in_math, "the number of elements in one <math>")
        self._children.append(0)
        self._open.append(tag)
        self.elements.add(tag)

    def _completed(self, tag: str, space: str, given: dict[str, str]) -> dict[str, str]:
        defaults = dict(_DEFAULTS.get(tag, {}))
        if "version1" not in space and defaults.pop("fast", "") and given.get("fast") == "false":
            given = {key: value for key, value in given.items() if key != "fast"}  # version 2 dropped it
        if "id" in given:  # a rule may give it its value
            defaults.pop("stoichiometry", "")
        self.assumed |= {f'{key}="{value}" on a {tag}' for key, value in defaults.items() if key not in given}
        return defaults | given

    def _attributes(self, given: dict[str, str]) -> dict[str, str]:
        kept = {}
        for name, value in given.items():
            space, _, key = name.rpartition(" ")
            if not space:
                with located(key):
                    kept[key] = self._place(_decimal(value)) if key in _NUMERIC else value
            elif _package(space) not in _DRAWING and (
                value.strip() not in ("false", "0") if key == "required" else _package(space)
            ):
                raise _unsupported(space)
        return kept

    def _end(self, _: str) -> None:
        if self._skipped:
            self._skipped -= 1
            return
        tag = self._open.pop()
        self._children.pop()
        if tag == "cn":
            self.pieces.append(self._place(_mathml_number(self._kind, self._digits)))
        if tag != "sep":
            self.pieces.append(f"</{tag}>")

    def _text(self, text: str) -> None:
        if self._skipped:
            return
        if "cn" in self._open:
            self._digits[-1] += text
        else:
            self.pieces.append(escape(text.replace("\n", " ")))

    def _place(self, numeral: str | None) -> str:
        self.numerals.append(numeral)
        return str(_FIRST_PLACE + len(self.numerals) - 1)


def _package(space: str) -> str:
    return found[1] if (found := _PACKAGE.fullmatch(space)) else ""


def _unsupported(space: str) -> InputError:
    return InputError(
        f"the SBML package {quoted(_package(space) or space)} is not supported. Export the model as flat, core SBML"
    )


def _mathml_number(kind: str, parts: list[str]) -> str | None:
    parts = [part.strip() for part in parts]
    if kind in ("real", "integer") and len(parts) == 1:
        return _decimal(parts[0])
    if kind == "e-notation" and len(parts) == 2:
        return _decimal("e".join(parts))
    if kind == "rational" and len(parts) == 2 and all(re.fullmatch(r"[+-]?[0-9]+", part) for part in parts):
        return str(exact("/".join(parts)))
    raise InputError(f"{quoted(' '.join(parts))} is not a number of the type {quoted(kind)}")


def _decimal(text: str) -> str | None:
    """A numeral without the letter e, which a model may declare."""
    text = text.strip()
    if text.lower().lstrip("+-") in ("inf", "nan"):
        return None
    if not _NUMERAL.fullmatch(text):
        raise InputError(f"expected a number, found {quoted(text)}")
    input_limits.at_most(input_limits.ROOT_DIGITS, len(text), "the length of a number")
    value = Decimal(text)
    if abs(value.adjusted()) <= 12:
        return f"{value:f}"
    return f"{value:e}".replace("e", "*10^").replace("+", "")
