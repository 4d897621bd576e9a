"""A formula as TeX sees it: a list of atoms, each with its subscript and superscript."""

from dataclasses import dataclass, replace
from functools import lru_cache

from ..language import input_limits
from .tokens import BRACKETS, CASES, Lexeme, Stream, refusal, tokenize, without_layout

_FONTS = r"\mathrm \text \textrm \textnormal \textit \mbox \hbox \operatorname \mathit"
UPRIGHT = frozenset(_FONTS.split())
_SWITCHES = (r"\rm", r"\it")
# These make another symbol of their argument.
_MARKS = r"""\mathbf \mathcal \mathsf \mathtt \boldsymbol \bar \hat \tilde \vec \dot \ddot \check \breve \overline
    \widehat \widetilde \mathbb"""
MARKS = frozenset(_MARKS.split())
_INFIX = {r"\over": r"\frac", r"\choose": r"\binom"}

Key = tuple[str, str | None, str | None]


@dataclass(frozen=True)
class Atom:
    """`text` is a character, a command, an upright word, or `{` for a group."""

    text: str
    line: int
    spaced: bool = False
    arguments: tuple["Atoms", ...] = ()
    below: "Atoms | None" = None
    above: "Atoms | None" = None
    upright: bool = False
    fence: bool = False  # a bracket with \left or \right, or a comma in braces

    @property
    def key(self) -> Key:
        """What is the same for all ways to type it."""
        nucleus = self.text + "".join(f"{{{_flat(argument)}}}" for argument in self.arguments)
        below, above = (None if script is None else _flat(script) for script in (self.below, self.above))
        return nucleus, below, above

    @property
    def is_bare(self) -> bool:
        return self.below is None and self.above is None

    def __str__(self) -> str:
        text = rf"\mathrm{{{self.text}}}" if self.upright else self.text
        text = text * (text != "{") + "".join(f"{{{written(argument)}}}" for argument in self.arguments)
        scripts = (("_", self.below), ("^", self.above))
        return text + "".join(f"{mark}{{{written(script)}}}" for mark, script in scripts if script is not None)


Atoms = tuple[Atom, ...]


def written(atoms: Atoms) -> str:
    """The atoms as LaTeX."""
    text = ""
    for before, atom in zip((None, *atoms), atoms, strict=False):
        after_command = before is not None and before.text[0] == "\\" and text[-1].isalpha() and atom.text.isalpha()
        text += " " * (after_command or (atom.spaced and bool(text))) + str(atom)
    return text


def _flat(atoms: Atoms) -> str:
    parts = []
    for atom in atoms:
        nucleus, below, above = atom.key
        parts.append(nucleus[2:-1] if atom.text == "{" else nucleus + " " * (nucleus[0] == "\\"))
        parts += [f"{mark}{{{script}}}" for mark, script in (("_", below), ("^", above)) if script is not None]
    return "".join(parts)


def atoms_of(tokens: list[Lexeme], depth: int = 0, upright: bool = False) -> Atoms:
    input_limits.at_most(input_limits.LATEX_NESTING, depth, "the nesting of a formula")
    stream = Stream(tokens)
    atoms: list[Atom] = []
    while stream:
        if stream.next in _SWITCHES:
            upright = bool(stream.take())
        elif stream.next in ("_", "^", "'"):
            mark = stream.take()
            if not atoms:
                raise refusal(mark.line, f"{mark.text} has nothing before it")
            atoms[-1] = _with_script(atoms[-1], mark, stream, depth, upright)
        else:
            atoms.append(_atom(stream, depth, upright))
    return _with_fractions(
        [_ungrouped(atom) for atom in atoms if atom.text != "{" or atom.arguments[0] or not atom.is_bare]
    )


@lru_cache(maxsize=4096)  # each reading looks at the spelling of every name
def atoms_from(latex: str) -> Atoms:
    return atoms_of(without_layout(tokenize(latex)))


def _argument(stream: Stream, depth: int, upright: bool = False) -> Atoms:
    if stream.next in UPRIGHT or stream.next in MARKS or stream.next in (r"\frac", r"\sqrt"):
        input_limits.at_most(input_limits.LATEX_NESTING, depth, "the nesting of a formula")
        return (_ungrouped(_atom(stream, depth + 1, upright)),)
    return atoms_of(stream.argument(), depth + 1, upright)


def _atom(stream: Stream, depth: int, upright: bool) -> Atom:
    token = stream.take()
    atom = Atom(token.text, token.line, token.spaced, fence=token.fence)
    if token.doubt:
        raise refusal(token.line, token.doubt)
    if token.text == "}":
        raise refusal(token.line, "a } closes nothing")
    if token.text == "{":
        return replace(atom, arguments=(atoms_of(stream.until("}"), depth + 1, upright),))
    if token.text in UPRIGHT:
        stream.accept("*")
        return replace(atom, text="{", spaced=True, arguments=(_argument(stream, depth, True),))
    if token.text in MARKS or token.text == CASES:
        return replace(atom, arguments=(_argument(stream, depth),))
    if token.text in (r"\frac", r"\binom"):
        return replace(atom, arguments=(_argument(stream, depth), _argument(stream, depth)))
    if token.text == r"\sqrt":
        index = [atoms_of(stream.until("]"), depth + 1)] if stream.accept("[") else []
        return replace(atom, arguments=(_argument(stream, depth), *index))
    if not (upright and token.text.isalpha()):
        return atom
    word = token.text
    while stream.next.isalnum() or stream.next == r"\_":
        if (letter := stream.take()).spaced:
            stream.put([letter])
            break
        word += letter.text[-1]
    return replace(atom, text=word, upright=True)


def _with_script(atom: Atom, mark: Lexeme, stream: Stream, depth: int, upright: bool) -> Atom:
    if mark.text == "'":
        script: Atoms = (Atom(r"\prime", mark.line),)
        while stream.accept("'"):
            script += script[:1]
    else:
        script = _argument(stream, depth, upright)
    if (atom.below if mark.text == "_" else atom.above) is not None:
        raise refusal(mark.line, f"{atom} has a second {mark.text}. Put brackets around what it belongs to")
    return replace(atom, below=script) if mark.text == "_" else replace(atom, above=script)


def _ungrouped(atom: Atom) -> Atom:
    """{x_0}^2 as x_0^2."""
    if atom.text != "{" or len(atom.arguments[0]) != 1:
        return atom
    (inner,) = atom.arguments[0]
    if (inner.below is not None and atom.below is not None) or (inner.above is not None and not atom.is_bare):
        return atom
    below, above = (
        own if own is not None else its for own, its in ((atom.below, inner.below), (atom.above, inner.above))
    )
    return replace(inner, spaced=atom.spaced, below=below, above=above, fence=inner.fence or inner.text == ",")


def _with_fractions(atoms: list[Atom]) -> Atoms:
    r"""\over as \frac. It reaches to the ends of its group, which \left and \right make too."""
    while (place := next((place for place, atom in enumerate(atoms) if atom.text in _INFIX), None)) is not None:
        start, end = _enclosing(atoms, place, -1), _enclosing(atoms, place, 1)
        above, below = tuple(atoms[start + 1 : place]), tuple(atoms[place + 1 : end])
        ends = [atoms[index] for index in (start, end) if 0 <= index < len(atoms)]
        if not all(atom.fence for atom in ends) or any(atom.text in _INFIX for atom in below):
            raise refusal(atoms[place].line, r"it is unclear how far this \over reaches. Write {a \over b}")
        atoms[start + 1 : end] = [Atom(_INFIX[atoms[place].text], atoms[place].line, True, (above, below))]
    return tuple(atoms)


def _enclosing(atoms: list[Atom], place: int, direction: int) -> int:
    """Where the nearest bracket around `place` stands on one side, or the place past that end."""
    depth = 0
    while depth >= 0 and 0 <= (place := place + direction) < len(atoms):
        depth += direction * ((atoms[place].text in BRACKETS) - (atoms[place].text in BRACKETS.values()))
    return place
