"""The report: its content, and the files that it becomes."""

import json
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from hopdrift._derive.claims import Listed, Verdict, deciding, read_claims_file
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Model, live_walls, origin_wall_of, parse_quantities
from hopdrift._derive.theories import Walls, averaged_out
from hopdrift._derive.theories.derivation import derive_topics
from hopdrift._numeric.evaluators import evaluate_closed_forms
from hopdrift._numeric.solve import solve_quantities
from hopdrift._numeric.times import INFINITY, Time
from hopdrift._numeric.validation import compare_long_run, standard_quantities, standard_times, validate_model
from hopdrift._version import __version__

from .document import Block, Bullets, Code, Document, Grid, Paragraph, Section
from .figures.standard import convergence_figure, moments_figure
from .output.folder import check_folder, publish
from .output.pdf import TexError, build_pdf
from .paper import CLAIMS
from .paper.chapters import is_the_papers, paper_chapters
from .render.html import html_page
from .render.latex import latex_files
from .results.derivation import derivation_json, topic_sections
from .results.digits import for_people
from .results.long_run import long_run_findings, long_run_json, long_run_section
from .results.tables import model_json, table_blocks, table_json, typeset_setting
from .results.validation import summary_blocks, validation_json, validation_sections

RESULTS_FORMAT = "1"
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
    sections: list[Section] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    headline: list[Block] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)
    passed: bool = True
    verdicts: Callable[[], Sequence[Verdict | Listed]] | None = None  # on the paper's claims, for the ratchet


def _derivation(draft: Draft) -> None:
    topics = derive_topics(draft.model, 2, replace(draft.walls, origin="none"))
    draft.sections += topic_sections(draft.model, topics)
    for step in (step for topic in topics for step in topic.results):
        draft.headline += [Paragraph(*step.reason), *(replace(s, key=f"result-{s.key}") for s in step.statements)]
    draft.results["derivation"] = derivation_json(draft.model, topics, 2)
    count = len(draft.results["derivation"]["equations"])
    draft.findings.append(f"{count} equations were derived from the jumps. Each is also a file in equations/.")


def _values(draft: Draft) -> None:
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
                evaluate_closed_forms, model, parse_quantities(texts, model), digits=draft.digits, walls=walls
            )
            tables[name] = table(times[:-1] or standard_times(model))
            with suppress(NoAnswerError):  # a limit may be unknown where the finite times are not
                tables[name] = table(times)
        except NoAnswerError as error:
            refusals.append(Paragraph(f"{name.capitalize() + ': ' if has_cases else ''}{error}."))
    blocks: list[Block] = [*refusals]
    if tables:
        rows = [
            (same[0].t_text, Code(same[0].quantity), *(for_people(row, draft.digits)[0] for row in same))
            for same in zip(*tables.values(), strict=False)
        ]
        notes = dict.fromkeys(note for table in tables.values() for note in table.notes)
        is_proved = all(row.error_kind == "bound" for table in tables.values() for row in table)
        how = "Every digit is proved by ball arithmetic" if is_proved else "The digits rest on estimates of the error"
        reason = (f"{how}. The setting: ", *typeset_setting(model), ".")
        caption = ("Values of the closed forms. A limit that diverges stands as inf.",)
        blocks += [
            Paragraph(*reason),
            Grid(("t", "quantity", *tables), tuple(rows), "rl" + "r" * len(tables), caption),
            *map(Paragraph, notes),
        ]
    draft.sections.append(Section("Values", tuple(blocks)))
    draft.results["values"] = [table_json(table) for table in tables.values()]


def _validation(draft: Draft) -> None:
    model, times = draft.model, [time for time in draft.times if time.finite] or standard_times(draft.model)
    if not draft.results["values"]:
        table = solve_quantities(model, parse_quantities(standard_quantities(model), model), times)
        draft.sections.append(
            Section("The lattice", (*table_blocks(table), *filter(None, [moments_figure(model, times, draft.walls)])))
        )
        draft.results["lattice"] = table_json(table)
        draft.findings.append("No closed form covers finite times, so those values come from the lattice alone.")
        return
    validation = validate_model(model, times, draft.walls)
    parts = validation_sections(validation, moments_figure(model, times, draft.walls), convergence_figure(validation))
    draft.sections.append(Section("Validation", (*summary_blocks(validation), *parts)))
    draft.results["validation"] = validation_json(validation)
    draft.passed &= validation.passed
    draft.findings += draft.results["validation"]["summary"]


def _side_by_side(draft: Draft) -> None:
    try:
        found = compare_long_run(draft.model)
    except NoAnswerError:  # most models do not keep to one line
        return
    draft.sections.append(long_run_section(found))
    draft.results["long_run"] = long_run_json(found)
    draft.passed &= found.passed
    draft.findings += long_run_findings(found)


def _paper(draft: Draft) -> None:
    if draft.verdicts is None:
        return
    for name, (section, found) in paper_chapters(draft.verdicts).items():
        draft.sections.append(section)
        draft.results[name] = found
        draft.findings.append(found["summary"])
    draft.passed &= draft.results["audit"]["passed"]


CHAPTERS: tuple[tuple[str, Callable[[Draft], None]], ...] = (
    ("Derivation", _derivation),
    ("Values", _values),
    ("Validation", _validation),
    ("Exact and continuum", _side_by_side),
    ("The paper", _paper),
)


def compose(draft: Draft, progress: Callable[[str], None]) -> Document:
    """Add every chapter. One that has no answer says why, and the rest still stand."""
    for title, chapter in CHAPTERS:
        if chapter is not _paper or draft.verdicts:
            progress(title)
        try:
            chapter(draft)
        except NoAnswerError as error:
            draft.sections.append(Section(title, (Paragraph(f"This part could not be made: {error}."),)))
            draft.findings.append(f"{title} could not be made: {error}.")
    summary = (
        Paragraph(f"The continuum theory of the jump process {draft.model.name}: ", *typeset_setting(draft.model), "."),
        *draft.headline,
        Bullets(tuple((finding,) for finding in draft.findings)),
    )
    return Document(
        draft.model.title or draft.model.name, f"Derived by hopdrift {__version__}", summary, tuple(draft.sections)
    )


def write_report(draft: Draft, out: Path, progress: Callable[[str], None]) -> Report:
    check_folder(out, ["report.tex", "report.html", "results.json"])
    with deciding(read_claims_file(CLAIMS)) if is_the_papers(draft.model) else nullcontext() as draft.verdicts:
        document = compose(draft, progress)
    progress("Typesetting")
    results = {"format": RESULTS_FORMAT, "version": __version__, **model_json(draft.model), "passed": draft.passed}
    files = latex_files(document)
    notes = []
    try:
        pdf = build_pdf(files)
        files |= {} if pdf is None else {"report.pdf": pdf}
        notes += [_NO_TEX] * (pdf is None)
    except TexError as error:
        notes.append(f"No PDF was made: {error}")
    files["report.html"] = html_page(document).encode()
    files["results.json"] = json.dumps(results | draft.results, indent=1, ensure_ascii=False).encode() + b"\n"
    publish(out, files)
    return Report(out, tuple(sorted(files)), draft.passed, tuple(notes))
