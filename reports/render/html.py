"""A document as one web page that needs no network. Its one script copies equations."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count

from hopdrift._derive.telling import Statement

from ..document import Block, Bullets, Cell, Code, Document, Figure, Grid, Paragraph, Section
from .breaking import inline_parts
from .display import Aligned, annotated_lines
from .latex import statement_tex
from .math_latex import tex
from .mathml import mathml, text_html
from .template import filled, template_bytes

# Widths in em. Browsers do not break formulas, so a long one is laid out twice and the style sheet picks one.
_WIDE, _NARROW, _INLINE = 40.0, 22.0, 14.0
_CELL_CLASSES = {"l": "left", "r": "right", "w": "wrapped"}


def _formula(source: str) -> str:
    first, *rest = inline_parts(source, _INLINE)
    return "<wbr>".join([mathml(first), *(mathml("{} " + part) for part in rest)])


def _prose(content: Cell) -> str:
    if isinstance(content, str):
        return text_html(content)
    if isinstance(content, Code):
        return f"<code>{text_html(content.text)}</code>"
    return "".join(_prose(part) if isinstance(part, str | Code) else _formula(tex(part)) for part in content)


def _lines(lines: list[Aligned], kind: str) -> str:
    cells = []
    for line in lines:
        head = mathml(line.head, display=True) if line.head else ""
        cells.append(f"<span>{head}</span><span>{mathml('{} ' * bool(head) + line.body, display=True)}</span>")
    return f'<div class="{kind}">{"".join(cells)}</div>'


class _Writer:
    """Numbers equations, tables, figures and sections as LaTeX does."""

    def __init__(self) -> None:
        self._numbers: dict[object, Iterator[int]] = defaultdict(lambda: count(1))
        self.contents: list[str] = []

    def blocks(self, blocks: Iterable[Block], within: tuple[int, ...] = ()) -> str:
        return "\n".join(self._block(block, within) for block in blocks)

    def _block(self, block: Block, within: tuple[int, ...]) -> str:
        match block:
            case Paragraph():
                return f"<p>{_prose(block.content)}</p>"
            case Bullets():
                return "<ul>" + "".join(f"<li>{_prose(item)}</li>" for item in block.items) + "</ul>"
            case Statement():
                return self._equation(block)
            case Grid():
                return self._table(block)
            case Figure():
                return self._figure(block)
            case Section():
                return self._section(block, (*within, next(self._numbers[within])))

    def _equation(self, statement: Statement) -> str:
        wide, narrow = (annotated_lines(statement, width) for width in (_WIDE, _NARROW))
        layouts = (
            _lines(wide, "lines") if wide == narrow else _lines(wide, "lines wide") + _lines(narrow, "lines narrow")
        )
        number = f'<span class="number">({next(self._numbers["equation"])})</span>'
        marks = f'id="eq-{text_html(statement.key)}" data-latex="{text_html(statement_tex(statement))}"'
        return f'<div class="equation" {marks}><div>{layouts}</div>{number}</div>'

    def _table(self, grid: Grid) -> str:
        def row(cells: tuple[Cell, ...], tag: str) -> str:
            kinds = zip(cells, grid.alignment, strict=False)
            return (
                "<tr>" + "".join(f'<{tag} class="{_CELL_CLASSES[k]}">{_prose(c)}</{tag}>' for c, k in kinds) + "</tr>"
            )

        caption = (
            f"<figcaption>Table {next(self._numbers['table'])}: {_prose(grid.caption)}</figcaption>"
            if grid.caption
            else ""
        )
        heading = f"<thead>{row(grid.header, 'th')}</thead>" if grid.header else ""
        rows = "\n".join(row(cells, "td") for cells in grid.rows)
        return f'<figure>{caption}<div class="scroll"><table>{heading}<tbody>{rows}</tbody></table></div></figure>'

    def _figure(self, figure: Figure) -> str:
        # As an image, a drawing can neither run a script nor share its ids with another.
        source = f"data:image/svg+xml;base64,{b64encode(figure.files['svg']).decode()}"
        name = f"Figure {next(self._numbers['figure'])}"
        caption = f"<figcaption>{name}: {_prose(figure.caption)}</figcaption>"
        return f'<figure id="fig-{text_html(figure.key)}"><img alt="{name}" src="{source}">{caption}</figure>'

    def _section(self, section: Section, place: tuple[int, ...]) -> str:
        number = ".".join(map(str, place))
        title = f'<span class="number">{number}</span> {text_html(section.title)}'
        if len(place) <= 2:
            self.contents.append(f'<li class="level{len(place)}"><a href="#section-{number}">{title}</a></li>')
        tag = f"h{min(len(place) + 1, 6)}"
        body = self.blocks(section.blocks, place)
        return f'<section id="section-{number}">\n<{tag}>{title}</{tag}>\n{body}\n</section>'


def html_fragment(blocks: Iterable[Block]) -> str:
    """The blocks for a notebook, with styles that touch nothing outside them."""
    style = template_bytes("blocks.css").decode()
    return f'<div class="hopdrift"><style>{style}</style>\n{_Writer().blocks(blocks)}\n</div>'


def html_page(document: Document) -> str:
    """The whole report, with its figures and a font for its mathematics inside."""
    writer = _Writer()
    return filled(
        "report.html",
        title=text_html(document.title),
        subtitle=text_html(document.subtitle),
        summary=writer.blocks(document.summary),
        body=writer.blocks(document.sections),
        contents="\n".join(writer.contents),
        style=template_bytes("blocks.css").decode(),
        font=b64encode(template_bytes("math.woff")).decode(),
    )
