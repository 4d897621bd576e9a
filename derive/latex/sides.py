"""The right sides in a display, which may hold several equations, each broken over rows."""

import re
from dataclasses import dataclass, field
from itertools import accumulate, groupby

from ..language import input_limits
from .atoms import MARKS
from .manuscript import DISPLAYS
from .spellings import LETTERS
from .tokens import BRACKETS, CASES, COLUMN, COMPARISONS, DOTS, EQUALS, ROW, Lexeme, Stream, spelt
from .vocabulary import KNOWN_FUNCTIONS

_RELATIONS = {*EQUALS, *COMPARISONS, r"\ll", r"\gg", r"\to", r"\rightarrow", r"\in"}
_OPERATORS = ("+", "-", r"\cdot", "/", "*")
_GAPS = (r"\quad", "&")
_PUNCTUATION = (",", ";", ".")
_OPENING = {"{", r"\begin", *BRACKETS}
_CLOSING = {"}", r"\end", *BRACKETS.values()}
_INNER = re.compile(r"split|aligned|alignedat|gathered|multlined")
_CASES = re.compile(r"d?cases\*?")
_ROW_SKIP = re.compile(r"\[-?[\d.]+(pt|ex|em|mm|cm|in|\\[a-z]+)\]")
_PROSE = re.compile(r"\(?\\(text|textrm|mbox|mathrm) ?\{ ?\(?(for|if|as|when|where|with|and|at)\b|\\forall")
_IN_FORMULAS = r"""+ - * / ^ _ . ! | ' { } \cdot \frac \sqrt \binom \sum \prod \int \lim \partial \infty \cases \Pr
    \mathrm \operatorname \pm""".split()  # noqa: SIM905
_AND = re.compile(r"\\(text|textrm|mbox|mathrm) ?\{ ?and ?\}")
_COUNTING = re.compile(r"\(? ?\\?\w+ ?= ?\w+( ?, ?\w+)* ?, ?\\[lc]?dots")


@dataclass
class Side:
    left: list[Lexeme]  # of the whole chain of equalities
    relation: str
    tokens: list[Lexeme] = field(default_factory=list)
    rows: set[int] = field(default_factory=set)
    aside: list[Lexeme] = field(default_factory=list)  # a condition that follows it
    shares_aside: bool = False  # that stands after another equation or a later row, and may not be meant for this


@dataclass
class DisplayRow:
    tokens: list[Lexeme] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    numbered: bool = True
    shares_number: bool = False  # with the next row


def rows_of(tokens: list[Lexeme], environment: str) -> list[DisplayRow]:
    stream, rows, inner = Stream(tokens), [DisplayRow()], 0
    while stream:
        token = stream.take()
        if token.text == r"\label":
            rows[-1].labels.append(spelt(stream.argument()))
        elif token.text == r"\tag":
            stream.accept("*")
            stream.argument()
        elif token.text in (r"\nonumber", r"\notag", r"\IEEEnonumber"):
            rows[-1].numbered = False
        elif token.text == "\\\\":
            _skip_row_options(stream)
            rows[-1].shares_number = inner > 0 or environment.startswith("multline")
            rows.append(DisplayRow())
        elif token.text in (r"\begin", r"\end"):
            name = stream.word()
            begins, own = token.text == r"\begin", rows[-1].tokens
            if _INNER.fullmatch(name):
                inner += 1 if begins else -1
                if begins and re.match(r"\[[tbc]\]", stream.ahead(3)):
                    stream.until("]")
                if begins and name == "alignedat":
                    stream.argument()
            elif begins and _CASES.fullmatch(name):
                own += _cases(token, stream)
            elif begins and name == "array" and own and own[-1].text == r"\{":
                stream.argument()
                own[-1:] = _cases(token, stream)
            elif not DISPLAYS.fullmatch(name):
                doubt = f"the environment {name} is not read. Claim each case or entry by itself, with `latex`"
                rows[-1].tokens.append(token._replace(doubt=doubt))
        elif token.text == "{" and stream.ahead(2) not in ("}^", "}_") and _is_spacer(rows[-1], stream):
            stream.take()
        elif (token.text, stream.next) != (":", "="):
            rows[-1].tokens.append(token)
    return rows


def _skip_row_options(stream: Stream) -> None:
    stream.accept("*")
    if _ROW_SKIP.match(stream.ahead(12)):
        stream.until("]")


def _cases(begin: Lexeme, stream: Stream) -> list[Lexeme]:
    """The environment's content, as the argument of one command. A row's first gap leads to its condition."""
    rows, depth = [list[Lexeme]()], 0
    while (token := stream.take()).text != r"\end":
        depth += (token.text == "{") - (token.text == "}")
        if token.text == "\\\\" and not depth:
            _skip_row_options(stream)
            rows.append([])
        else:
            doubt = "an environment inside cases is not read" * (token.text == r"\begin")
            rows[-1].append(token._replace(doubt=doubt or token.doubt))
    stream.word()
    found = [begin._replace(text=CASES), begin._replace(text="{", spaced=False)]
    for row in filter(None, map(_trimmed, rows)):
        cut = next((place for gap in _GAPS[::-1] for place in _outermost(row, 0, (gap,))), len(row))
        condition = [token for token in row[cut:] if token.text not in _GAPS]
        marks = [row[0]._replace(text=text, spaced=text == ROW, doubt="") for text in (COLUMN, ROW)]
        found += [*_trimmed(row[:cut]), *marks[: bool(condition)], *condition, marks[1]]
    return [*found, token._replace(text="}")]


def _is_remark(tokens: list[Lexeme]) -> bool:
    text = spelt(tokens[:24])
    return bool(_PROSE.match(text) or _COUNTING.match(text))


def _is_spacer(row: DisplayRow, stream: Stream) -> bool:
    """Whether a brace opens the {} that only keeps the space around a sign."""
    return stream.next == "}" and (not row.tokens or row.tokens[-1].text in (*_OPERATORS, *_GAPS, *EQUALS))


def _depth_change(token: Lexeme) -> int:
    return (token.text in _OPENING) - (token.text in _CLOSING)


def _clauses(tokens: list[Lexeme], depth: int) -> list[list[Lexeme]]:
    """A row, cut where punctuation or a gap is followed by another equation or a condition."""
    clauses: list[list[Lexeme]] = []
    cuts = _outermost(tokens, depth, (",", ";", *_GAPS))
    input_limits.at_most(input_limits.CONDITIONS, len(cuts), "the number of commas and gaps in a row")
    end = len(tokens)
    for place in reversed(cuts):
        before, after = _trimmed(tokens[:place]), _trimmed(tokens[place + 1 : end])
        if not (before and after) or {before[-1].text, after[0].text} & _RELATIONS or before[-1].text in _OPERATORS:
            continue
        is_marked = any(token.text in (",", ";") for token in tokens[len(before) : place + 1])
        is_decimal = before[-1].text.isdigit() and after[0].text.isdigit()
        if is_decimal or (after[0].text in _OPERATORS and not is_marked):
            continue
        is_apart = is_marked or (tokens[place].text == r"\quad" and bool(_outermost(before, 0, EQUALS)))
        if _PROSE.match(spelt(after[:12])) or _is_statement(after, is_apart):
            clauses.insert(0, tokens[place + 1 : end])
            end = place
    return [tokens[:end], *clauses]


def _is_statement(tokens: list[Lexeme], is_apart: bool) -> bool:
    """Whether they state a relation. After a mere &, `b = c` might go on from the factor before it."""
    depths = list(accumulate(map(_depth_change, tokens)))
    outermost = int(tokens[0].text == "(" and 0 not in depths[:-1])
    places = (place for place, token in enumerate(tokens) if token.text in _RELATIONS and depths[place] == outermost)
    if (place := next(places, None)) is None:
        return False
    return is_apart or bool(outermost) or tokens[place - 1].text == "&" or tokens[place].text not in EQUALS


def _trimmed(tokens: list[Lexeme]) -> list[Lexeme]:
    start, end = 0, len(tokens)
    while start < end and tokens[start].text in _GAPS:
        start += 1
    while start < end and tokens[end - 1].text in (*_GAPS, *_PUNCTUATION):
        end -= 1
    return tokens[start:end]


def _outermost(tokens: list[Lexeme], depth: int, texts: tuple[str, ...]) -> list[int]:
    """Where these texts stand outside all brackets, of which `depth` are open at first."""
    _, *depths = accumulate(map(_depth_change, tokens), lambda open_, change: max(0, open_ + change), initial=depth)
    return [place for place, token in enumerate(tokens) if not depths[place] and token.text in texts]


def right_sides(rows: list[DisplayRow]) -> list[Side]:
    """Each right side. A text without an equality is one side, with no relation."""
    sides = [Side([], "")]
    depth = 0
    is_aligned = any(token.text == "&" for row in rows for token in row.tokens)
    for number, row in enumerate(rows):
        for place, clause in enumerate(_clauses(row.tokens, depth)):
            if not (content := _trimmed(clause)):
                continue
            side, first, so_far = sides[-1], content[0], _trimmed(sides[-1].tokens)
            states = _outermost(content, depth, EQUALS)
            if (place or _PROSE.match(spelt(content))) and (not states or _is_remark(content)):
                remark = [token for token in content if token.text not in _GAPS]
                for other in () if _AND.fullmatch(spelt(remark)) and not side.aside else sides:
                    is_own = other.left is side.left and (other is side or number in other.rows)
                    if is_own or number in other.rows or (other.left is side.left and not other.aside):
                        other.aside += [first._replace(text=",")] * bool(other.aside) + remark
                        other.shares_aside |= not is_own
                continue
            if so_far and first.text not in EQUALS:
                is_open = so_far[-1].text in _OPERATORS or first.text in ("+", r"\cdot", "/")
                is_leftmost = is_aligned and clause[0].text != "&"
                if states and not is_open and (first.text != "-" or is_leftmost or place):
                    sides.append(Side([], ""))
                elif side.relation and not is_open and first.text == "-" and (states or is_leftmost):
                    doubt = "this row may go on from the last one or start another equation. Use `latex` or `amend`"
                    side.tokens.append(first._replace(doubt=doubt))
                else:
                    side.tokens.append(Lexeme("\\\\", first.line))
            for token in clause:
                depth = max(0, depth + _depth_change(token))
                if not depth and token.text in EQUALS:
                    last = sides[-1]
                    sides.append(Side(last.left if last.relation else _joined(last.tokens), token.text))
                    continue
                if not depth and token.text == r"\over" and (sides[-1].relation or len(rows) > 1):
                    token = token._replace(doubt=r"it is unclear how far this \over reaches. Write {a \over b}")
                if token.text != "&":
                    sides[-1].tokens.append(token)
                    sides[-1].rows.add(number)
    for side in sides:
        side.tokens = _joined(side.tokens)
    return [side for side in sides if side.relation] or sides[:1]


def _joined(tokens: list[Lexeme]) -> list[Lexeme]:
    """One line, without closing punctuation. A break or a gap needs an operator or a bracket beside it."""
    joined: list[Lexeme] = []
    gap: Lexeme | None = None
    for token in _trimmed(tokens):
        if token.text in ("\\\\", r"\quad") and not token.doubt:
            gap = gap if gap and gap.text == "\\\\" else token
            continue
        if gap and joined:
            before = joined[-1].text
            if before == token.text and before in ("+", r"\cdot"):  # repeated after the break
                joined.pop()
            elif not (before in (*_OPERATORS, *_OPENING) or token.text in (*_OPERATORS, *_CLOSING)):
                what = "a wide space" if gap.text == r"\quad" else "a new row"
                doubt = rf"what follows {what} may be a factor or a remark. Write \times before a factor"
                joined.append(gap._replace(doubt=doubt))
        joined.append(token._replace(spaced=True) if gap else token)
        gap = None
    return joined


def may_end_chain(side: Side) -> bool:
    r"""Whether more than a formula may stand in it, such as \le or \implies, so that the next = is about another."""
    plain = (*_IN_FORMULAS, *LETTERS, *MARKS, *BRACKETS, *BRACKETS.values(), *DOTS)
    texts = {token.text for token in side.tokens} - {*plain}
    foreign = (text for text in texts if not (text.isalnum() or text.lstrip("\\") in KNOWN_FUNCTIONS))
    return bool(_outermost(side.tokens, 0, tuple(foreign)))


def chains_of(sides: list[Side]) -> list[list[Side]]:
    """The sides of each equation: a = b = c has two."""
    return [list(chain) for _, chain in groupby(sides, lambda side: id(side.left))]


def on_line(sides: list[Side], line: int) -> list[Side]:
    """Those of the equations that reach that line of the file, or else all."""
    own = (c for c in chains_of(sides) if any(t.line == line for side in c for t in (*side.left, *side.tokens)))
    return [side for chain in own for side in chain] or sides


def labelled(sides: list[Side], rows: list[DisplayRow], label: str) -> list[Side]:
    """The sides that may be meant by a label: those on its own numbered row, or else all."""
    own = next((number for number, row in enumerate(rows) if label in row.labels), None)
    if own is None or any(row.shares_number for row in rows):
        return sides
    numbered = next((number for number in range(own, len(rows)) if rows[number].numbered), None)
    if numbered is not None and _trimmed(rows[numbered].tokens) and not any(numbered in side.rows for side in sides):
        return []
    return [side for side in sides if {own, numbered} <= side.rows] or sides
