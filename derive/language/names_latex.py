"""Users' names and text as LaTeX that needs only amsmath, and in which nothing can act as a command."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from .names import GREEK, folded

# Omicron and thirteen capitals look like Latin letters, and TeX has no commands for them.
_LOOKALIKES = dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
_GREEK_COMMANDS = {name: f"\\{name}" for letter, name in GREEK.items() if letter not in _LOOKALIKES}

_SIGNS = r"""
    ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ∼\sim ≃\simeq ∝\propto ≪\ll ≫\gg ±\pm ∓\mp ×\times ÷\div ·\cdot −- ∞\infty
    →\to ←\leftarrow ↔\leftrightarrow ⇒\Rightarrow ⇌\rightleftharpoons ↑\uparrow ↓\downarrow ∂\partial ∇\nabla
    √\surd ∑\sum ∏\prod ∫\int ∈\in ∅\emptyset ⟨\langle ⟩\rangle •\bullet ℓ\ell ς\varsigma ϕ\varphi ϑ\vartheta
    °{}^\circ ′{}^\prime ½\frac12 ¼\frac14 ¾\frac34
"""
_MATHEMATICS = (
    {sign[0]: sign[1:] for sign in _SIGNS.split()}
    | {letter: _GREEK_COMMANDS[name] for letter, name in GREEK.items() if name in _GREEK_COMMANDS}
    | {letter: rf"\mathrm{{{latin}}}" for letter, latin in _LOOKALIKES.items()}
    | {raised: f"{{}}^{plain}" for raised, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0123456789+-n", strict=True)}
    | {lowered: f"{{}}_{plain}" for lowered, plain in zip("₀₁₂₃₄₅₆₇₈₉ᵢⱼₜ", "0123456789ijt", strict=True)}
)
_ESCAPES = (
    {character: f"\\{character}" for character in "_%&#${}"}
    | {
        "\\": r"\textbackslash{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
    | {character: rf"\ensuremath{{{command}}}" for character, command in _MATHEMATICS.items()}
)
_UNESCAPES = {escape: character for character, escape in _ESCAPES.items()}
_ESCAPED = re.compile("|".join([r"\{\[U\+([0-9A-F]{4,6})\]\}", *map(re.escape, _UNESCAPES), r"\{\}"]))
# What LaTeX reads from UTF-8 in its default font encoding, which has no ogonek, eth or thorn.
_NATIVE = frozenset(map(chr, [*range(0x20, 0x7F), *range(0xC0, 0x17F)])).union("–—‘’“”…§¶†£©¡¿") - frozenset(
    "ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų"
)
_LIGATURES = re.compile(r"(?<=[-',–])(?=[-',])|(?<=[!?‘’])(?=[‘’])")
_INDEXED = re.compile(r"(\\?[A-Za-z]+(?:\{[^{}]*\})?)(?:_\{([^_^]+)\}|_(\\[A-Za-z]+|\w))?")
_SIMPLE_NAME = re.compile(r"([^\W\d_][^\W_]*)((?:_(?:[^\W_]+|[+-]))*)(?:\^([A-Za-z0-9+-]{1,8}))?")
_LONGEST_SUBSCRIPT = 24  # a longer one could not be broken across lines
_DECLARED: ContextVar[Mapping[str, str]] = ContextVar("declared")


def character_tex(character: str) -> str:
    """One character in text mode. One that TeX's standard fonts lack shows as its code point."""
    if character.isspace():
        return " "
    character = character.replace("µ", "μ")
    return _ESCAPES.get(character) or (character if character in _NATIVE else f"{{[U+{ord(character):04X}]}}")


def text_tex(text: str) -> str:
    """Plain text for LaTeX's text mode."""
    return _LIGATURES.sub("{}", "".join(map(character_tex, unicodedata.normalize("NFC", text))))


def text_from_tex(escaped: str) -> str:
    """Undo `text_tex`, for readers that have all of Unicode."""
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)) if found[1] else _UNESCAPES.get(found[0], ""), escaped)


def _word_tex(word: str) -> str:
    if folded(word) in _GREEK_COMMANDS:
        return _GREEK_COMMANDS[folded(word)]
    if word in _LOOKALIKES:
        word = GREEK[word]
    if not word.isascii():
        return rf"\text{{{text_tex(word)}}}"
    # Upright, so that the name ab is not read as a times b.
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def name_tex(name: str) -> str:
    """A declared name or a jump's name for math mode: `k_on_1` is k_{on,1}, and `50% off` stays text."""
    simple = _SIMPLE_NAME.fullmatch(unicodedata.normalize("NFKC", name))
    if simple is None or len(text_tex(simple[2])) > _LONGEST_SUBSCRIPT:
        # Without its quotation marks a jump called 2 would read as a factor.
        return rf"\text{{{text_tex(name if any(map(str.isalpha, name)) else f'“{name}”')}}}"
    base, subscripts, superscript = simple.groups()
    lowered = ",".join(map(_word_tex, subscripts.split("_")[1:]))
    return _word_tex(base) + (f"_{{{lowered}}}" if lowered else "") + (f"^{{{superscript}}}" if superscript else "")


def with_subscript(name: str, declared: set[str]) -> str:
    """u0 as u_0, unless that is another name, or may be the start of a variable u."""
    if not (found := re.fullmatch(r"([^\W\d_]+)([0-9]+)", name)):
        return name
    head, number = found.groups()
    return name if f"{head}_{number}" in declared or (number == "0" and head in declared) else f"{head}_{number}"


def start_notation(names: Iterable[str], notation: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """NAME_0 as the notation of NAME with an index 0, where no other name is written so."""
    declared = set(names)
    taken = [name_tex(with_subscript(name, declared)) for name in declared - set(notation)]
    taken = [unbraced(latex) for latex in (*taken, *(way for ways in notation.values() for way in ways))]
    starts = {
        f"{name}_0": f"{found[1]}_{{{(below + ',') if (below := found[2] or found[3]) else ''}0}}"
        for name, ways in notation.items()
        if f"{name}_0" not in notation and (found := _INDEXED.fullmatch(ways[0]))
    }
    return {name: latex for name, latex in starts.items() if unbraced(latex) not in taken}


def unbraced(latex: str) -> str:
    """For telling whether two symbols look alike."""
    return re.sub(r"[{}\s]", "", latex)


@contextmanager
def typeset_with(names: Iterable[str], notation: Mapping[str, Sequence[str]]) -> Iterator[None]:
    """Inside, formulas are typeset for a model with these names and this checked notation."""
    declared = set(names)
    plain = {name: name_tex(with_subscript(name, declared)) for name in declared}
    token = _DECLARED.set(
        start_notation(declared, notation) | plain | {name: ways[0] for name, ways in notation.items()}
    )
    try:
        yield
    finally:
        _DECLARED.reset(token)


def symbol_tex(name: str) -> str:
    """`name_tex`, unless the notation in force says otherwise."""
    return _DECLARED.get({}).get(name) or name_tex(name)


def is_e_declared() -> bool:
    """Whether the letter e stands for one of the model's names."""
    return any(latex in ("e", r"\mathrm{e}") for latex in _DECLARED.get({}).values())
