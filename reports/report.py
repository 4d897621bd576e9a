"""The report: its content, and the files that it becomes."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from hopdrift._derive.algebra import TIME
from hopdrift._derive.claims import Claim, Listed, claim_workers, start_deciding
from hopdrift._derive.errors import InputError, NoAnswerError, one_of
from hopdrift._derive.language import fields
from hopdrift._derive.model import EXACT, Model, Walls, live_walls, origin_wall_of, parse_quantities
from hopdrift._derive.telling import Statement
from hopdrift._derive.theories import averaged_out
from hopdrift._derive.theories.derivation import derive_topics
from hopdrift._derive.workers import pool
from hopdrift._numeric.evaluators import evaluate_closed_forms
from hopdrift._numeric.solve import solve_quantities
from hopdrift._numeric.table import Results
from hopdrift._numeric.times import INFINITY, Time
from hopdrift._numeric.validation import compare_long_run, standard_quantities, standard_times, validate_model
from hopdrift._numeric.witness import lattice_bounds
from hopdrift._version import __version__

from .currents import currents_chapter
from .document import Block, Bullets, Cell, Chapter, Code, Document, Figure, Grid, Paragraph, Section, walk
from .figures.laws import law_figure
from .figures.standard import convergence_figure, moments_figure
from .output.folder import check_folder, publish
from .output.pdf import TexError, build_pdf
from .paper.chapters import PAPER_CHAPTERS, is_the_papers, paper_chapters
from .render.html import html_page
from .render.latex import latex_files
from .results.claims import claims_chapter
from .results.derivation import derivation_json, statements, step_blocks, topic_sections
from .results.digits import for_people
from .results.long_run import long_run_chapter
from .results.tables import model_json, table_blocks, table_json, typeset_setting
from .results.typeset import Typesetter
from .results.validation import validation_json, validation_sections

RESULTS_FORMAT = "1"
_MOST_AT_A_GLANCE = 4
_FEW_DIGITS = 6
_NO_TEX = (
    "No PDF was made, because pdflatex is not on PATH. Read report.html, or install TeX and run this again "
    "(Debian and Ubuntu: apt install texlive-latex-recommended texlive-fonts-recommended lmodern; "
    "elsewhere: TeX Live, MacTeX or MiKTeX)."
)


@dataclass(frozen=True)
class Report:
    """What a run wrote. `passed` is false if a validation or a claim did not come out as expected."""

    folder: Path
    files: tuple[str, ...]
    passed: bool
    notes: tuple[str, ...]


@dataclass
class Draft:
    """A report while its chapters are added."""

    model: Model
    times: Sequence[Time]
    digits: int
    walls: Walls
    only: Sequence[str] = ()  # the chapters that were chosen; by default, all
    sections: list[Section] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    headline: list[Block] = field(default_factory=list)
    values: Results | None = None
    told: frozenset[str] = frozenset()  # the notes that hold for all the values, in every case
    figure: Figure | None = None
    untrusted: frozenset[str] = frozenset()  # the times at which no closed form is near the lattice
    statements: list[Statement] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)
    passed: bool = True
    claims: Sequence[Claim | Listed] = ()  # the user's
    paper: Callable[[], Mapping[str, Chapter]] = dict  # the ratchet's own chapters, made meanwhile

    def wants(self, chapter: str) -> bool:
        return not self.only or chapter in self.only

    def add(self, key: str, section: Section, found: Any, *findings: str, passed: bool = True) -> None:
        """A chapter, with its part of results.json and its sentences for the summary."""
        self.sections.append(section)
        self.results[key] = found
        self.findings += findings
        self.passed &= passed


def _derivation(draft: Draft) -> None:
    topics = derive_topics(draft.model, 2, replace(draft.walls, origin="none"))
    sections, keys = topic_sections(draft.model, topics), [topic.key for topic in topics]
    times = [time for time in draft.times if time.finite and time.value] or standard_times(draft.model)
    if figure := law_figure(draft.model, times, keys):
        title = [topic.title for topic in topics if topic.key in ("whole-law", "law-in-time")][-1]
        sections = [replace(one, blocks=(*one.blocks, figure)) if one.title == title else one for one in sections]
    draft.sections += sections
    for block in (block for topic in topics for step in topic.results for block in step_blocks(step)):
        draft.headline.append(replace(block, key=f"result-{block.key}") if isinstance(block, Statement) else block)
    draft.statements += statements(topics)
    draft.results["derivation"] = derivation_json(draft.model, topics, 2)


def _values_at_a_glance(table: Results, untrusted: frozenset[str]) -> list[Grid]:
    """The first quantities at the last times, to a few digits. At t = inf, the lattice's own values come first."""
    quantities = list(dict.fromkeys(row.quantity for row in table))[:_MOST_AT_A_GLANCE]
    shown = [row for row in table if row.quantity in quantities and row.t_text not in untrusted]
    if any(row.t_text == INFINITY.text and row.theory != EXACT and abs(row.value) < math.inf for row in shown):
        with suppress(NoAnswerError):
            parsed = parse_quantities(quantities, table.model)
            shown += evaluate_closed_forms(table.model, parsed, [INFINITY], _FEW_DIGITS + 3, Walls(), theory=EXACT)
    by_time = {row.t_text: row.theory for row in shown if abs(row.value) < math.inf}
    cells = {(row.t_text, row.quantity): for_people(row, _FEW_DIGITS)[0] for row in shown}
    rows = ((t, *(cells[t, quantity] for quantity in quantities), by_time[t]) for t in list(by_time)[-3:])
    header: tuple[Cell, ...] = ((TIME,), *map(Code, quantities), "theory")
    return [Grid(header, tuple(rows), "r" * (len(quantities) + 1) + "l")] if by_time else []


def _closed_forms(draft: Draft) -> tuple[dict[str, Results], list[Paragraph]]:
    """The values of each case that has them, and why the others have none."""
    model, times = draft.model, [*(time for time in draft.times if time.finite), INFINITY]
    internal = averaged_out(model)
    texts = [*standard_quantities(model, internal), *(f"velocity({x})" for x in model.variables if x not in internal)]
    has_cases = len(model.variables) == 2 and origin_wall_of(live_walls(model)) is not None
    cases = {"case A": "none", "case B": "separable"} if has_cases else {"value": "none"}
    tables, refusals = {}, []
    for name, origin in cases.items():
        try:
            walls = replace(draft.walls, origin=origin)
            table = partial(
                evaluate_closed_forms,
                model,
                parse_quantities(texts, model),
                digits=draft.digits,
                walls=walls,
                screened=True,
            )
            tables[name] = table(times[:-1] or standard_times(model))
            with suppress(NoAnswerError):  # a limit may be unknown where the finite times are not
                tables[name] = table(times)
        except NoAnswerError as error:
            refusals.append(Paragraph(f"{name.capitalize() + ': ' if has_cases else ''}{error}."))
    return tables, refusals


def _values(draft: Draft) -> None:
    model, (tables, refusals) = draft.model, _closed_forms(draft)
    blocks: list[Block] = [*refusals]
    if tables:
        first = next(iter(tables.values()))
        rows = tuple(
            (row.t_text, Code(row.quantity), *(for_people(one, draft.digits)[0] for one in (row, *same)), row.theory)
            for row, *same in zip(*tables.values(), strict=False)
        )
        draft.values = first
        notes = dict.fromkeys(note for table in tables.values() for note in table.notes)
        draft.told = frozenset(note for note in notes if all(note in table.notes for table in tables.values()))
        is_proved = all(row.error_kind == "bound" for table in tables.values() for row in table)
        how = "Every digit is proved by ball arithmetic" if is_proved else "The digits rest on estimates of the error"
        reason = (f"{how}. The setting: ", *typeset_setting(model), ".")
        caption = ("Values of the closed forms.",)
        grid = Grid(("t", "quantity", *tables, "theory"), rows, "rl" + "r" * len(tables) + "l", caption)
        is_mixed = len({row.theory for row in first}) > 1
        blocks += [Paragraph(*reason), grid.showing(theory=is_mixed), *map(Paragraph, notes)]
    draft.add("values", Section("Values", tuple(blocks)), [table_json(table) for table in tables.values()])


def _validation(draft: Draft) -> None:
    model, times = draft.model, [time for time in draft.times if time.finite] or standard_times(draft.model)
    draft.figure = moments_figure(model, times, draft.walls)
    if not (draft.values if draft.wants("values") else _closed_forms(draft)[0]):
        table = solve_quantities(model, parse_quantities(standard_quantities(model), model), times)
        finding = "No closed form covers finite times, so those values come from the lattice alone."
        draft.add("lattice", Section("The lattice", tuple(table_blocks(table))), table_json(table), finding)
        return
    validation = validate_model(model, times, draft.walls)
    news = tuple(note for note in validation.notes if note not in draft.told)
    parts = validation_sections(replace(validation, notes=news), convergence_figure(validation))
    found = validation_json(validation)
    draft.add("validation", Section("Validation", tuple(parts)), found, *found["summary"], passed=validation.passed)
    near = {row.t.text for row in validation.comparisons if row.is_close}
    draft.untrusted = frozenset(row.t.text for row in validation.comparisons) - near


def _side_by_side(draft: Draft) -> None:
    try:
        found = compare_long_run(draft.model)
    except NoAnswerError:  # most models do not keep to one line
        return
    section, results = long_run_chapter(found)
    draft.add("long_run", section, results, *results["summary"], passed=found.passed)


def _currents(draft: Draft) -> None:
    with suppress(NoAnswerError):  # most models are no motors
        draft.add("currents", *currents_chapter(draft.model))


def _claims(draft: Draft) -> None:
    if draft.claims:
        with pool(claim_workers(draft.claims)) as submit:
            section, found = claims_chapter(start_deciding(draft.claims, submit, lattice_bounds, goes_on=True)())
        draft.add("claims", section, found, found["summary"], passed=found["passed"])


def _paper(draft: Draft) -> None:
    for name, (section, found) in draft.paper().items():
        draft.add(name, section, found, found["summary"], passed=name != "audit" or found["passed"])


# Each stage, with the names by which `only` chooses it.
_STAGES: tuple[tuple[str, tuple[str, ...], Callable[[Draft], None]], ...] = (
    ("Derivation", ("derivation",), _derivation),
    ("Currents", ("currents",), _currents),
    ("Values", ("values",), _values),
    ("Validation", ("validation",), _validation),
    ("Exact and continuum", ("validation",), _side_by_side),
    ("Claims", ("claims",), _claims),
    ("The paper", PAPER_CHAPTERS, _paper),
)


def chosen_chapters(model: Model, only: str | Iterable[str]) -> tuple[str, ...]:
    known = list(dict.fromkeys(name for _, names, _ in _STAGES for name in names))
    names = tuple(
        one_of("chapter", name.strip(), known) for text in fields.listed(only) for name in fields.text(text).split(",")
    )
    if (absent := set(names) & set(PAPER_CHAPTERS)) and not is_the_papers(model):
        raise InputError(f"only the ratchet's report has the chapter {min(absent)}")
    return names


def compose(draft: Draft, progress: Callable[[str], None]) -> Document:
    """Add every chapter. One that has no answer says why, and the rest still stand."""
    model = draft.model
    for title, _, stage in (entry for entry in _STAGES if any(map(draft.wants, entry[1]))):
        if (stage is not _paper or is_the_papers(model)) and (stage is not _claims or draft.claims):
            progress(title)
        try:
            stage(draft)
        except NoAnswerError as error:
            draft.sections.append(Section(title, (Paragraph(f"This part could not be made: {error}."),)))
            draft.findings.append(f"{title} could not be made: {error}.")
    summary = (
        Paragraph("The numbers here are for this setting: ", *typeset_setting(model), "."),
        *draft.headline,
        *(_values_at_a_glance(draft.values, draft.untrusted) if draft.values else ()),
        Bullets(tuple((finding,) for finding in draft.findings)),
        *filter(None, [draft.figure]),
    )
    page = Typesetter(model)
    sections = cast(tuple[Section, ...], page.blocks(tuple(draft.sections)))
    shown = {block.key for block in walk(sections) if isinstance(block, Statement)}
    unshown = tuple(statement for statement in draft.statements if statement.key not in shown)
    return Document(
        model.title or model.name, f"Derived by hopdrift {__version__}", page.blocks(summary), sections, unshown
    )


def write_report(draft: Draft, out: Path, progress: Callable[[str], None]) -> Report:
    check_folder(out, ["report.tex", "report.html", "results.json"])
    chapters = list(filter(draft.wants, PAPER_CHAPTERS)) if is_the_papers(draft.model) else []
    with paper_chapters(chapters) as draft.paper:
        document = compose(draft, progress)
    progress("Typesetting")
    results = {"format": RESULTS_FORMAT, "version": __version__, **model_json(draft.model), "passed": draft.passed}
    files = latex_files(document)
    notes = []
    with ThreadPoolExecutor(1) as beside:  # TeX is another process, so the page is written meanwhile
        page = beside.submit(copy_context().run, html_page, document)
        try:
            pdf = build_pdf(files)
            files |= {} if pdf is None else {"report.pdf": pdf}
            notes += [_NO_TEX] * (pdf is None)
        except TexError as error:
            notes.append(f"No PDF was made: {error}")
    files["report.html"] = page.result().encode()
    files["results.json"] = json.dumps(results | draft.results, indent=1, ensure_ascii=False).encode() + b"\n"
    publish(out, files)
    return Report(out, tuple(sorted(files)), draft.passed, tuple(notes))
