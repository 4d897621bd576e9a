"""How names are written in LaTeX: the check of `[notation]`, and the search for names among atoms."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from ..errors import InputError, located, quoted
from ..language import GREEK, Names, fields, folded, input_limits, name_tex, start_notation, with_subscript
from .atoms import MARKS, Atoms, Key, atoms_from
from .tokens import BRACKETS, tokenize

Notation = Names[tuple[str, ...]]  # the ways to write each name. It is typeset in the first

_VARIANTS = r"\varepsilon \varphi \vartheta \varrho \varsigma \varpi \ell \hbar"
LETTERS = frozenset([f"\\{name}" for name in GREEK.values() if name_tex(name) == f"\\{name}"] + _VARIANTS.split())
_SIGNS = r"\prime \star \dagger \infty \pm \mp \perp \parallel \uparrow \downarrow \to \leftarrow \rightarrow \circ"
_WORDS = r"\mathrm \mathit \text \rm \langle \rangle \min \max \ast"
_HARMLESS = {*LETTERS, *MARKS, *_SIGNS.split(), *_WORDS.split()} - {r"\mathbb"}  # the report lacks its font
_CHARACTERS = "{}_^+-*,'()[]"


def is_letter(text: str) -> bool:
    return text[:1].isalpha() or text in LETTERS or text in MARKS


def _checked(given: object) -> str:
    """The notation, written anew from its atoms: no character of it reaches TeX unless it is on the lists."""
    latex = fields.text(given).strip().strip("$")
    input_limits.at_most(input_limits.NOTATION_CHARACTERS, len(latex), "the length of a notation")
    for text in ["%"] * ("%" in latex) + [f"\\{GREEK[t.text]}" if t.text in GREEK else t.text for t in tokenize(latex)]:
        if not (text in _HARMLESS or text in tuple(_CHARACTERS) or (text.isascii() and text.isalnum())):
            raise InputError(
                f"{quoted(text)} cannot stand in a notation. Use letters, digits, Greek letters, _ and ^, "
                r"accents such as \bar, and fonts such as \mathrm"
            )
    atoms = atoms_from(latex)
    inner = atoms[1:-1] if len(atoms) > 2 and BRACKETS.get(atoms[0].text) == atoms[-1].text else atoms
    if not inner or not all(is_letter(atom.text) for atom in inner):
        raise InputError(f"{quoted(latex)} would not read as one name. Put signs and digits in _{{...}} or ^{{...}}")
    return " ".join(map(str, atoms))


def checked_notation(given: object, names: Iterable[str], earlier: Notation | None = None) -> Notation:
    """A `[notation]` table for `names`, on top of an earlier one."""
    declared = Names((name, name) for name in dict.fromkeys(names))
    own = []
    for name, ways in fields.table(given).items():
        spelling = declared.spelling(name, "name")
        with located(spelling):
            listed = fields.listed(ways) if isinstance(ways, list | tuple) else [ways]
            if not 0 < len(listed) <= input_limits.ARGUMENTS:
                raise InputError(f"give from 1 to {input_limits.ARGUMENTS} ways to write it")
            own.append((spelling, tuple(map(_checked, listed))))
    added = Names(own)
    notation = Names([*(item for item in (earlier.items() if earlier else ()) if item[0] not in added), *own])
    owners: dict[tuple[Key, ...], str] = {}
    for way in _spellings(declared, notation) if own else ():
        other = owners.setdefault(way.keys, way.name)
        if other != way.name and (other in added or way.name in added):
            raise InputError(f"{other} and {way.name} would be written alike. Give one of them another notation")
    return notation


@dataclass(frozen=True)
class Spelling:
    name: str
    keys: tuple[Key, ...]
    is_word: bool = False  # italic letters that make a name only where no space parts them


def _spellings(names: Iterable[str], notation: Mapping[str, tuple[str, ...]]) -> Iterator[Spelling]:
    declared = set(names := list(names))
    starts = start_notation(declared, notation)
    for name in names:
        ways = [(latex, False) for latex in notation.get(name, ())]
        if not ways:
            head, _, rest = folded(name).partition("_")
            below = f"_{{{rest.replace('_', ',')}}}" * bool(rest)
            ways = [(name_tex(own), False) for own in (name, with_subscript(name, declared))]
            ways += [(starts[name], False)] if name in starts else []
            ways.append((rf"\mathrm{{{head}}}{below}", False))
            ways.append((f"\\{head}{below}", False) if f"\\{head}" in LETTERS else (head + below, True))
        found: dict[tuple[Key, ...], bool] = {}
        for latex, is_word in ways:
            with suppress(InputError):  # a name in another script needs a notation
                found.setdefault(tuple(atom.key for atom in atoms_from(latex)), is_word)
        yield from (Spelling(name, keys, is_word) for keys, is_word in found.items() if keys)


@dataclass(frozen=True)
class Match:
    """A name that ends before `end`. If `raised`, the superscript of its last atom is no part of it."""

    name: str
    end: int
    raised: bool


class Lexicon:
    def __init__(self, names: Collection[str], notation: Mapping[str, tuple[str, ...]]) -> None:
        self._by_start: dict[str, list[Spelling]] = {}
        for spelling in _spellings(names, notation):
            self._by_start.setdefault(spelling.keys[0][0], []).append(spelling)

    def matches(self, atoms: Atoms, start: int) -> list[Match]:
        """Every name that can be read from `start` on."""
        found = []
        for spelling in self._by_start.get(atoms[start].key[0], ()):
            run = atoms[start : start + len(spelling.keys)]
            keys = tuple(atom.key for atom in run)
            if spelling.is_word and any(atom.spaced for atom in run[1:]):
                continue
            # The square in k_B T^2 is not that of a name k_B T.
            takes_power = len(run) == 1 or spelling.is_word or run[0].text in BRACKETS
            if keys == spelling.keys or (takes_power and (*keys[:-1], (*keys[-1][:2], None)) == spelling.keys):
                found.append(Match(spelling.name, start + len(run), keys != spelling.keys))
        return list(dict.fromkeys(found))
