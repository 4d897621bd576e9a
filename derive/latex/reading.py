"""From a claim's LaTeX, or the label of an equation, to how it was read."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from ..errors import InputError, located, quoted
from ..language import fields, input_limits
from .atoms import atoms_of
from .formulas import formula_text, relation_texts
from .macros import Macros, expanded
from .manuscript import Display, Manuscript, unread_note
from .physics import without_physics
from .sides import Side, chains_of, labelled, may_end_chain, on_line, right_sides, rows_of
from .tokens import ABOUT_EQUAL, Lexeme, spelt, tokenize, without_layout
from .vocabulary import Vocabulary

_MOST_MEMBERS, _MOST_EQUATIONS = 30, 100


@dataclass(frozen=True)
class Reading:
    """How LaTeX was read."""

    formula: str  # in the expression language
    latex: str  # what was read, with its macros replaced
    left: str = ""  # the left side and the relation, which are shown but not read
    place: str = ""
    condition: str = ""  # what stands after the formula
    notes: tuple[str, ...] = ()
    bound: tuple[str, ...] = ()  # the names that its integrals introduce
    assumed: tuple[str, ...] = ()  # the condition, if it could be read
    links: tuple["Reading", ...] = ()  # in a = b = c, the members before this one
    left_out: tuple[str, ...] = ()  # the members that could not be read, each with the cause
    printed: str = ""  # the whole equation


def read_latex(
    source: str, vocabulary: Vocabulary, manuscript: Manuscript | None = None, part: object = None
) -> Reading:
    r"""A formula, or the right side of an equation. It may use the macros of a manuscript.

    >>> read_latex(r"\tfrac12 k_1 e^{-k_1 t}.", Vocabulary(["k_1", "t"])).formula
    '(1/2)*k_1*exp(-k_1*t)'
    """
    input_limits.at_most(input_limits.LATEX_TOKENS, len(source), "the length of a formula")
    if "%" in source.replace(r"\%", ""):
        raise InputError("% would hide the rest of its line. Leave comments out, and write 5% as 0.05")
    manuscript = manuscript or Manuscript()
    display = Display("", "", tokenize(source), manuscript.macros, tuple(manuscript.unread))
    return _read(display, "", vocabulary, part, {})


def read_equation(
    label: str,
    vocabulary: Vocabulary,
    manuscript: Manuscript,
    part: object = None,
    amend: Mapping[str, object] | None = None,
) -> Reading:
    """The equation with a label, or at FILE:LINE. `part` chooses among several, and `amend` replaces misprints."""
    display = manuscript.display(label)
    with located(f"{quoted(label)} in {display.file}"):
        return _read(display, label, vocabulary, part, amend or {}, manuscript.line_in(label))


def _meaningful(tokens: list[Lexeme], macros: Macros) -> list[Lexeme]:
    input_limits.at_most(input_limits.LATEX_TOKENS, len(tokens), "the length of a formula")
    return without_layout(without_physics(expanded(tokens, macros)))


@dataclass(frozen=True)
class Equation:
    """One of a display, with the `equation` and the `part` by which a claim names it."""

    name: str
    part: str | int | None
    sides: list[Side]

    @property
    def is_approximate(self) -> bool:
        return self.sides[0].relation in ABOUT_EQUAL


def equations_in(display: Display) -> list[Equation]:
    rows = rows_of(_meaningful(display.tokens, display.macros), display.environment)
    sides = right_sides(rows)
    if not sides[0].relation:
        raise InputError("it has no = outside brackets, and so no right side")

    def named(chain: list[Side]) -> Equation:
        line = next((token.line for token in (*chain[0].left, *chain[0].tokens)), display.lines[0])
        ways = [(label, labelled(sides, rows, label)) for label in display.labels]
        ways.append((f"{display.file}:{line}", on_line(sides, line)))
        number = next(number for number, side in enumerate(sides, 1) if side is chain[-1])
        for part, (name, meant) in product((None, spelt(chain[0].left)), ways):
            with suppress(InputError):
                if list(map(id, _chosen(sides, meant, part, display.macros))) == list(map(id, chain)):
                    return Equation(name, part, chain)
        return Equation(ways[-1][0], number, chain[-1:])

    input_limits.at_most(_MOST_EQUATIONS, len(sides), "the number of equalities in a display")
    return list(map(named, chains_of(sides)))


def _read(
    display: Display,
    label: str,
    vocabulary: Vocabulary,
    part: object,
    amend: Mapping[str, object],
    line: int | None = None,
) -> Reading:
    tokens, notes = display.tokens, []
    for printed, meant in amend.items():
        with located("amend"):
            tokens = _amended(tokens, printed, fields.text(meant))
        notes.append(f"Amended: {printed} was read as {meant or 'nothing'}.")
    rows = rows_of(_meaningful(tokens, display.macros), display.environment)
    sides = right_sides(rows)
    chain = _chosen(sides, labelled(sides, rows, label) if line is None else on_line(sides, line), part, display.macros)
    if label and not chain[0].relation:
        raise InputError("it has no = outside brackets, and so no right side")
    unread = unread_note(display.unread)
    try:
        found = read_chain(chain, vocabulary, (tokens or [Lexeme("", 1)])[0].line)
    except InputError as error:
        raise InputError(f"{error}. {unread}" if unread else str(error)) from None
    first_line = (chain[0].tokens or tokens or [Lexeme("", 1)])[0].line
    place = f"{label}, {display.file} line {first_line}" if label and line is None else label
    return replace(found, place=place, notes=(*notes, *filter(None, [unread])))


def read_chain(chain: list[Side], vocabulary: Vocabulary, line: int) -> Reading:
    """The last member that can be read, with the others."""
    input_limits.at_most(_MOST_MEMBERS, len(chain), "the number of members in a chain of equalities")
    found, errors, left_out, end = [], [], [], ""
    for side in chain:
        if side is not chain[0] and side.relation in ABOUT_EQUAL:
            end = end or "it is an approximation. Choose it with `part`, and add `series` or `within`"
        try:
            if end:
                raise InputError(end)
            found.append(_read_side(side, vocabulary, line))
        except InputError as error:
            errors.append(error)
            left_out.append(f"{spelt(side.tokens)}: {error}")
            end = end or "the chain of equalities may end before it. Choose it with `part`" * may_end_chain(side)
    if not found:
        raise errors[0]
    printed = " ".join([spelt(chain[0].left), *(f"{side.relation} {spelt(side.tokens)}" for side in chain)]).strip()
    return replace(found[-1], links=tuple(found[:-1]), left_out=tuple(left_out), printed=printed)


def _read_side(side: Side, vocabulary: Vocabulary, line: int) -> Reading:
    line, assumed = side.tokens[0].line if side.tokens else line, tuple[str, ...]()
    formula, bound = formula_text(atoms_of(side.tokens), vocabulary, line)
    with suppress(InputError):
        assumed = relation_texts(atoms_of(side.aside), vocabulary, line) if side.aside and not side.shares_aside else ()
    left = f"{spelt(side.left)} {side.relation}".strip()
    return Reading(formula, spelt(side.tokens), left, "", spelt(side.aside), (), bound, assumed)


def _amended(tokens: list[Lexeme], printed: str, meant: str) -> list[Lexeme]:
    texts, wanted = [token.text for token in tokens], [token.text for token in tokenize(printed)]
    places = [place for place in range(len(texts)) if texts[place : place + len(wanted)] == wanted]
    if len(places) != 1:
        raise InputError(f"{printed} stands {len(places)} times in the equation. Give a text that stands there once")
    (place,) = places
    new = [token._replace(line=tokens[place].line) for token in tokenize(" " * tokens[place].spaced + meant)]
    return [*tokens[:place], *new, *tokens[place + len(wanted) :]]


def _chosen(sides: list[Side], meant: list[Side], part: object, macros: Macros) -> list[Side]:
    """What `part` names: a side by its number, or a chain by its left side. Without it, the one that can be meant."""
    if isinstance(part, str):
        wanted = _bare(_meaningful(tokenize(part), macros))
        numbered = [side for number, side in enumerate(sides, 1) if str(number) == part.strip()]
        meant = [side for side in sides if _bare(side.left) == wanted] or numbered
    elif part is not None:
        meant = [side for number, side in enumerate(sides, 1) if type(part) is int and number == part]
    if len(chains_of(meant)) == 1:
        return meant
    listing = "; ".join(
        f"{number} for {spelt(side.left)[:60]} {side.relation} {spelt(side.tokens[:12])}"
        + " ..." * (len(side.tokens) > 12)
        for number, side in enumerate(sides[:12], 1)
    )
    cause = (
        f"there are {len(sides)} right sides" if part is None else f"part = {quoted(part)} names no single right side"
    )
    cause = "the labelled row has no right side" if part is None and not meant else cause
    raise InputError(f"{cause}. Set `part` to a left side, or to a number: {listing}")


def _bare(tokens: list[Lexeme]) -> list[str]:
    return [token.text for token in tokens if token.text not in ("{", "}")]
