"""Blocks as plain text for a terminal."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import zip_longest

from rich.cells import cell_len

from hopdrift._derive.telling import Statement

from ..document import Block, Bullets, Cell, Code, Figure, Grid, Paragraph, Section
from .linear import linear

_GAP = "  "
_NARROWEST_COLUMN = 20


def _harmless(text: str) -> str:
    """Control characters, which could move the cursor or reorder the line, become visible escapes."""
    return "".join(
        " " if c.isspace() else ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in text
    )


def _plain(content: Cell) -> str:
    if isinstance(content, str | Code):
        return _harmless(content if isinstance(content, str) else content.text)
    return "".join(_plain(part if isinstance(part, str | Code) else linear(part)) for part in content)


def _filled(words: Iterable[str], width: int, first: str = "", later: str = "") -> list[str]:
    """Words, each with the space before it, in lines. No word is cut."""
    lines, fresh = [first], True
    for word in words:
        if not fresh and cell_len(lines[-1] + word) > width:
            lines.append(later)
            fresh = True
        lines[-1] += word.lstrip() if fresh else word
        fresh = False
    return lines


def _words(text: str, width: int) -> list[str]:
    """A word wider than the line may still break at a product or a quotient."""
    words = re.findall(r" *[^ ]+", text)
    operator = r"(?<=[^*\d ])(?=[*/](?!\*))"
    return [part for word in words for part in (re.split(operator, word) if cell_len(word) > width else [word])]


def _wrapped(text: str, width: int, first: str = "", later: str = "") -> list[str]:
    return _filled(_words(text, width - len(later)), width, first, later)


def _terms(formula: str, width: int) -> list[str]:
    """The formula in parts of at most `width`, cut before its outermost signs where that is enough."""
    terms, depth = [""], 0
    for part in re.split(r"(?= [-+] )", formula):
        if depth == 0 and terms[-1]:
            terms.append("")
        terms[-1] += part
        depth += sum(map(part.count, "([")) - sum(map(part.count, ")]"))
    parts = [part for term in terms for part in (re.split(r"(?= [-+] )", term) if cell_len(term) > width else [term])]
    return [word for part in parts for word in (_words(part, width) if cell_len(part) > width else [part]) if word]


def _statement(statement: Statement, width: int) -> list[str]:
    first, *others = (_harmless(linear(side)) for side in statement.sides)
    sides = [first, *(f" {statement.relation} {side}" for side in others)]
    conditions = ", ".join(_harmless(linear(condition)) for condition in statement.conditions)
    ending = f"   {statement.joint} {conditions}" if conditions else ""
    ending += f"   ({statement.kind})" * (statement.kind != "derived")
    if cell_len(whole := "    " + "".join(sides) + ending) <= width:
        return [whole]
    lines: list[str] = []
    for side in ["".join(sides[:2]), *sides[2:]] if cell_len(first) < width / 3 else sides:
        lines += _filled(_terms(side, width - 8), width, " " * (6 if lines else 4), " " * 8)
    return lines + (_wrapped(ending, width, " " * 6, " " * 10) if ending else [])


def _table(grid: Grid, width: int) -> list[str]:
    rows = [[_plain(cell) for cell in row] for row in (grid.header, *grid.rows) if row]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    kinds = grid.alignment[: len(widths)]
    spare = width - len(_GAP) * (len(kinds) - 1) - sum(w for w, k in zip(widths, kinds, strict=True) if k != "w")
    share = max(_NARROWEST_COLUMN, spare // max(1, kinds.count("w")))
    folded = [[_wrapped(c, share) if k == "w" else [c] for c, k in zip(row, kinds, strict=True)] for row in rows]
    widths = [max(cell_len(line) for cell in column for line in cell) for column in zip(*folded, strict=True)]
    if grid.header:
        folded.insert(1, [["-" * column] for column in widths])

    def padded(text: str, column: int, kind: str) -> str:
        padding = " " * (column - cell_len(text))
        return padding + text if kind == "r" else text + padding

    lines = [_GAP.join(map(padded, line, widths, kinds)) for row in folded for line in zip_longest(*row, fillvalue="")]
    return [*_wrapped(_plain(grid.caption), width), "", *lines] if grid.caption else lines


def _block(block: Block, width: int, depth: int) -> list[str]:
    match block:
        case Paragraph():
            return _wrapped(_plain(block.content), width)
        case Bullets():
            return [line for item in block.items for line in _wrapped(_plain(item), width, "- ", "  ")]
        case Statement():
            return _statement(block, width)
        case Grid():
            return _table(block, width)
        case Figure():
            return []
        case Section():
            title = _wrapped(_plain(block.title), width)
            rule = ("-" if depth else "=") * max(map(cell_len, title))
            return [*title, rule, "", *_blocks(block.blocks, width, depth + 1)]


def _blocks(blocks: Iterable[Block], width: int, depth: int) -> list[str]:
    return [line for block in blocks if (lines := _block(block, width, depth)) for line in ("", *lines)][1:]


def terminal_text(blocks: Iterable[Block], width: int = 100) -> str:
    """The blocks without their figures, with no final newline. A number is never cut, even to fit `width`."""
    return "\n".join(line.rstrip() for line in _blocks(blocks, width, 0))
