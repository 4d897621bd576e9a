"""Breaks one LaTeX formula into lines of a given width."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from hopdrift._derive.language import text_from_tex, text_tex

from .boxes import FRAME_WIDTH, RELATIONS, SIGNS, TexBox, read_boxes, text_width

# What a break costs, in lines.
_AT_SIGN, _PER_BRACKET, _BETWEEN_FACTORS, _INSIDE_WORD, _LAST_RESORT = 0.1, 3.0, 4.5, 12.0, 40.0
_TIMES_WIDTH = 1.3
_BIG_BRACKET_WIDTH = 0.65
_SPACES = frozenset([r"\,", r"\;", r"\:", r"\quad", r"\qquad"])
_OPENING = frozenset(["(", "[", r"\langle", r"\{"])
_CLOSING = frozenset([")", "]", r"\rangle", r"\}"])
_PREFIXES = (
    r"\operatorname",
    r"\exp",
    r"\ln",
    r"\min",
    r"\max",
    r"\int",
    r"\sum",
    r"\Gamma",
    "{{}_",
    r"\prod",
    r"\lim",
    r"\partial",
    r"\frac{\p",
)
_DIFFERENTIAL = re.compile(r"\{(\\partial(?:\^\{\d+\})?|d(?=[^ _^}]))")


@dataclass(frozen=True)
class Chunk:
    """What is never broken, and the price of a break before it."""

    tex: str
    width: float
    cost: float = 0.0
    is_factor: bool = False  # a line that starts here starts with a multiplication sign


def _token(tex: str, width: float) -> TexBox:
    return TexBox("token", tex, width)


def _fenced(inner: list[TexBox], opening: str = "(", closing: str = ")") -> list[TexBox]:
    """Brackets of a fixed size, which unlike \\left and \\right may stand on different lines."""
    size = "bigg" if any(r"frac" in box.tex or r"\int" in box.tex for box in inner) else "big"
    return [
        _token(rf"\{size}l{opening}", _BIG_BRACKET_WIDTH + 0.15),
        *inner,
        _token(rf"\{size}r{closing}", _BIG_BRACKET_WIDTH + 0.15),
    ]


def _opened_word(box: TexBox, room: float) -> list[TexBox]:
    command, content = box.marks
    chunks = [""]
    for character in text_from_tex(content):
        if chunks[-1] and text_width(chunks[-1] + character) > min(room, 4.0):
            chunks.append("")
        chunks[-1] += character
    return [TexBox("word", f"{command}{{{text_tex(chunk)}}}", text_width(chunk)) for chunk in chunks]


def _opened_array(box: TexBox, room: float) -> list[TexBox]:
    """Row after row, with commas between entries and semicolons between rows."""
    inner = _opened(box.parts[0], room)
    for separator, cell in zip(box.marks[1:], box.parts[1:], strict=True):
        inner += [_token("," if separator == "&" else ";", 0.46), _token(r"\;", 0.28), *_opened(cell, room)]
    return _fenced(inner, r"\{", r"\}") if box.marks[0] == "cases" else _fenced(inner)


def _opened_scripts(box: TexBox, room: float) -> list[TexBox]:
    base, *scripts = box.parts
    attached = "".join(mark + script.tex for mark, script in zip(box.marks, scripts, strict=True))
    scripts_width = box.width - base.width
    if scripts_width + 1.0 < room and base.kind != "token":
        *before, last = _opened(base, min(room - scripts_width, base.width - 0.01)) or [_token("{}", 0.0)]
        return [*before, replace(last, tex=last.tex + attached, width=last.width + scripts_width)]
    spelt_out = dict(zip(box.marks, scripts, strict=True))
    if base.kind == "token" and "_" in spelt_out and spelt_out["_"].width < room / 2:
        subscript = spelt_out.pop("_")
        base = _token(f"{base.tex}_{subscript.tex}", base.width + subscript.width)
    boxes = _opened(base, room)
    for mark, script in spelt_out.items():
        sign = _token(r"\text{\textasciicircum{}}" if mark == "^" else r"\text{\_}", 0.8)
        boxes += [sign, *_fenced(_opened(script, room))]
    return boxes


def _opened(box: TexBox, room: float) -> list[TexBox]:
    """The box as a sequence of boxes no wider than `room`, in a notation that allows breaks between them."""
    if box.kind == "group":
        return [inner for part in box.parts for inner in _opened(part, room)]
    if box.width <= room or box.kind == "token":
        return [box]
    if box.kind == "word":
        return _opened_word(box, room)
    if box.kind == "array":
        return _opened_array(box, room)
    if box.kind == "scripted":
        return _opened_scripts(box, room)
    if box.kind == "fraction":
        return _opened_fraction(box.parts[0], box.parts[1], room)
    if box.kind == "frame":
        return [_framed(part) for part in _opened(box.parts[0], room - FRAME_WIDTH)]
    inner = _opened(box.parts[0], room)
    if box.kind == "fence":
        return _fenced(inner, *box.marks)
    *before, last = _fenced(inner)
    return [*before, _token(last.tex + "^{1/2}", last.width + 1.3)]


def _framed(box: TexBox) -> TexBox:
    """A frame cannot run over lines, so each operand gets its own."""
    if _nesting(box) or box.tex in SIGNS | RELATIONS | _SPACES:
        return box
    return TexBox("frame", rf"\boxed{{{box.tex}}}", box.width + FRAME_WIDTH)


def _opened_fraction(above: TexBox, below: TexBox, room: float) -> list[TexBox]:
    inner = _opened(above, room)
    if (sign := _DIFFERENTIAL.match(above.tex)) and _DIFFERENTIAL.match(below.tex):
        if below.width + 0.3 > room:
            return [*inner, _token("/", 0.5), *_opened(below, room)]
        operator = TexBox("fraction", rf"\frac{{{sign[1]}}}{below.tex}", below.width + 0.3)
        return [operator, *_opened(read_boxes(above.tex[sign.end() : -1]), room)]
    if below.width + 0.3 <= room / 2:
        return [TexBox("fraction", rf"\frac{{1}}{below.tex}", max(below.width, 0.5) + 0.3), *_fenced(inner)]
    *before, last = _fenced(_opened(below, room))
    return [*([] if above.tex == "{1}" else _fenced(inner)), *before, _token(last.tex + "^{-1}", last.width + 1.15)]


def _nesting(box: TexBox) -> int:
    tex = box.parts[0].tex if box.kind == "scripted" else box.tex
    if tex in _OPENING or tex.startswith((r"\bigl", r"\biggl")):
        return 1
    return -1 if tex in _CLOSING or tex.startswith((r"\bigr", r"\biggr")) else 0


def _is_digit(box: TexBox) -> bool:
    return box.tex[:1].isdigit() or box.tex == "."


def _break_between(before: TexBox, after: TexBox) -> tuple[float, bool]:
    """The cost of a break, and whether it parts two factors."""
    operators = SIGNS | RELATIONS | {r"\cdot", "/"}
    if _nesting(before) > 0 or _nesting(after) < 0 or before.tex in operators or after.tex in {",", ";", *_SPACES}:
        return _LAST_RESORT, False
    if after.tex in operators or after.tex in (r"\text{and}", r"\text{or}") or before.tex in (",", ";", r"\;"):
        return _AT_SIGN, False
    if before.kind == after.kind == "word" or (_is_digit(before) and _is_digit(after)):
        return _INSIDE_WORD, False
    is_argument = after.tex.startswith(("(", "[", r"\left")) and _nesting(before) == 0 and before.kind != "fence"
    if is_argument or before.tex.startswith(_PREFIXES) or before.tex == "d":
        return _LAST_RESORT, False
    return _BETWEEN_FACTORS, True


def pieces(source: str, room: float) -> Iterator[Chunk]:
    """The formula in pieces no wider than `room` em."""
    depth, before = 0, None
    for box in _opened(read_boxes(source), room):
        cost, is_factor = (0.0, False) if before is None else _break_between(before, box)
        tight = before is None or _nesting(before) > 0 or _nesting(box) < 0 or box.tex in (",", ";")
        tight = tight or (before is not None and _is_digit(before) and _is_digit(box))
        # A letter must not run into the command before it.
        spaced = not tight or (before is not None and before.tex[-1:].isalpha() and box.tex[:1].isalpha())
        yield Chunk(" " * spaced + box.tex, box.width, cost + _PER_BRACKET * depth, is_factor)
        depth, before = max(0, depth + _nesting(box)), box


def broken(source: str, room: float) -> list[str]:
    """Few lines of at most `room` em each, broken as far outside all brackets as can be."""
    if read_boxes(source).width <= room:
        return [source]
    parts = list(pieces(source, room - 2 * _TIMES_WIDTH))
    # best[i] is the least cost of setting parts[i:], with the end of its first line.
    best = dict.fromkeys([len(parts)], (0.0, len(parts)))
    for start in reversed(range(len(parts))):
        width, choices = _TIMES_WIDTH * parts[start].is_factor, list[tuple[float, int]]()
        for end in range(start + 1, len(parts) + 1):
            width += parts[end - 1].width
            if width > room and choices:
                break
            ending = parts[end].cost + 0.3 * (1 - width / room) ** 2 if end < len(parts) else 0.0
            choices.append((1 + ending + best[end][0], end))
        best[start] = min(choices)
    lines, start = [], 0
    while start < len(parts):
        end = best[start][1]
        lines.append((r"\times" * parts[start].is_factor + "".join(part.tex for part in parts[start:end])).strip())
        start = end
    return lines


def inline_parts(source: str, room: float) -> list[str]:
    """The formula in parts of at most `room` em, between which running text may break."""
    if read_boxes(source).width <= room:
        return [source]
    parts, width = [""], 0.0
    for piece in pieces(source, room):
        if parts[-1] and (width + piece.width > room or piece.cost <= _AT_SIGN):
            parts.append("")
            width = 0.0
        parts[-1] += piece.tex
        width += piece.width
    return [part.strip() for part in parts]
