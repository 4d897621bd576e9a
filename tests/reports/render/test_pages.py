"""What TeX makes of figures and tables that share a page."""

from hopdrift._reports.document import Document, Figure, Grid, Paragraph, Section
from hopdrift._reports.figures.plots import WIDTH, save
from hopdrift._reports.output.pdf import typeset
from hopdrift._reports.render.latex import latex_files


def test_a_table_under_a_floated_figure_leaves_the_page_its_height(needs_tex):
    files, line = save(lambda canvas: None, (WIDTH, 4), ["pdf"]), Paragraph("A line.")
    first, second = (Figure(key, ("A figure.",), files) for key in ("first", "second"))
    table = Grid(("a", "b"), (("1", "2"),) * 3, "rr")
    blocks = (*[line] * 18, first, *[line] * 14, table, *[line] * 3, second, *[line] * 3)
    assert typeset(latex_files(Document("Title", "", (), (Section("One", blocks),)))).overfull == []
