"""A grid as a long table that fits the line: in smaller type, then wrapped, then split by columns."""

from itertools import zip_longest

from ..document import Cell, Grid
from .latex_prose import prose_portions, prose_tex, prose_width

_LINE_POINTS = 450.0  # the template's text width, less a margin for rounding
_GAP_POINTS = 12.0
# Points per em. The smallest font is drawn wider than its nominal size.
_SIZES = {r"\small": 10.0, r"\footnotesize": 9.3}
_NARROWEST = 8.0  # em, for a wrapped column: the widest single character must fit
_TALLEST_ROW = 16  # lines; a page cannot break inside a row, so a taller one becomes several
_FEWEST_ROWS = 4
_COMFORTABLE = 14.0  # em, below which a column of prose makes the type smaller


def _room(columns: int, size: str) -> float:
    return (_LINE_POINTS - _GAP_POINTS * (columns - 1)) / _SIZES[size]


def _shared(wanted: list[float], room: float) -> list[float]:
    """Narrow columns get what they want, and the others equal shares of the rest."""
    widths = list(wanted)
    for done, column in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        widths[column] = min(wanted[column], room / (len(wanted) - done))
        room -= widths[column]
    return widths


def _fitted(natural: list[float], body: list[float], alignment: str) -> tuple[str, list[float]]:
    """The font size, and each column's width in em. Prose wraps first, then headings, then everything."""
    for wanted in (natural, body):
        for size in _SIZES:
            least = [min(w, _COMFORTABLE) if kind == "w" else w for w, kind in zip(wanted, alignment, strict=True)]
            spare = _room(len(least), size) - sum(least)
            if spare >= 0:
                extra = _shared([full - width for full, width in zip(natural, least, strict=True)], spare)
                return size, [width + more for width, more in zip(least, extra, strict=True)]
    return size, _shared(natural, _room(len(natural), size))


def _column_groups(body: list[float]) -> list[list[int]]:
    """The columns of each part of a table that is too wide for one. Each part repeats the first column."""
    groups = [[0]]
    for column in range(1, len(body)):
        trial = [*groups[-1], column]
        if sum(min(body[c], _NARROWEST + 2) for c in trial) > _room(len(trial), r"\footnotesize"):
            groups.append([0])
        groups[-1].append(column)
    return groups


def _row(cells: tuple[Cell, ...], widths: dict[int, float]) -> str:
    portions = [prose_portions(cells[column], width + 1e-6, _TALLEST_ROW) for column, width in widths.items()]
    rows = map(" & ".join, zip_longest(*portions, fillvalue=""))
    # The \\ or the rule before this row would take these for its own options.
    return "\n".join("{}" * row.lstrip().startswith(("[", "*", "(")) + row + r" \\" for row in rows)


def _part(grid: Grid, columns: list[int], natural: list[float], body: list[float], caption: str) -> str:
    alignment = "".join(grid.alignment[column] for column in columns)
    size, fitted = _fitted([natural[c] for c in columns], [body[c] for c in columns], alignment)
    widths = dict(zip(columns, fitted, strict=True))
    kinds = []
    for (column, width), kind in zip(widths.items(), alignment, strict=True):
        ragged = r"\raggedleft" if kind == "r" else r"\raggedright"
        wrapped = rf">{{{ragged}\arraybackslash}}p{{{width * _SIZES[size]:.1f}pt}}"
        kinds.append(wrapped if width < natural[column] - 1e-6 else kind.replace("w", "l"))
    # No page starts or ends with a stub of the table.
    breaks = range(_FEWEST_ROWS, len(grid.rows) - _FEWEST_ROWS + 1)
    is_wrapped = any(widths[c] < natural[c] - 1e-6 for c in columns)
    kept = [not is_wrapped and n not in breaks and n < len(grid.rows) for n in range(1, len(grid.rows) + 1)]
    heading = [r"\toprule", *([_row(grid.header, widths), r"\midrule"] if grid.header else [])]
    return "\n".join(
        [
            rf"\begingroup{size}" + r"\renewcommand{\arraystretch}{2.3}\everymath{\displaystyle}" * grid.is_displayed,
            rf"\begin{{longtable}}{{@{{}}{''.join(kinds)}@{{}}}}",
            *([caption + r" \\", *heading, r"\endfirsthead"] if caption else []),
            *heading,
            r"\endhead",
            r"\bottomrule",
            r"\endfoot",
            *(_row(row, widths) + "*" * stays for row, stays in zip(grid.rows, kept, strict=True)),
            r"\end{longtable}",
            # It forgets a figure that floated to the top of the page, and a later one would run off the foot.
            r"\global\csname @colroom\endcsname\vsize",
            # A long table takes a number even when it shows none.
            r"\addtocounter{table}{-1}" * (not caption) + r"\endgroup",
        ]
    )


def grid_tex(grid: Grid) -> str:
    count = len(grid.alignment)
    if count == 0:
        return ""
    cells = [max((prose_width(row[column]) for row in grid.rows), default=1.0) for column in range(count)]
    natural = [max(width, prose_width(grid.header[c]) if grid.header else 0.0) for c, width in enumerate(cells)]
    body = [max(width, min(full, _NARROWEST)) for width, full in zip(cells, natural, strict=True)]
    caption = rf"\caption[]{{{prose_tex(grid.caption)}}}" if grid.caption else ""
    parts = enumerate(_column_groups(body))
    return "\n\n".join(_part(grid, columns, natural, body, "" if later else caption) for later, columns in parts)
