"""The README and the pages under docs/ do what they say."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def unspaced(text):
    return "".join(text.split())


def run_session(cli, session):
    for entry in re.split(r"^\$ ", session.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "hopdrift", f"only hopdrift runs in a console block; put this in a sh block: {command}"
        target = arguments[-1] if arguments[-2:-1] == [">"] else None
        run = cli(*(arguments[:-2] if target else arguments))
        # A command may fail only where the page shows its refusal.
        refusal = any(line.startswith("hopdrift: ") for line in shown)
        assert bool(run.status) == refusal, f"{command}\n{run.err}"
        if target:
            Path(target).write_text(run.out, encoding="utf-8")
        for line in shown:
            assert unspaced(line) in unspaced(run.out + run.err), f"{command}\n{run.out}{run.err}"


@every_page
def test_examples_run_as_shown(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    names = {"__name__": "__main__"}
    for language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "toml" and (file := re.match(r"# file: (\S+)\n", body)):
            Path(file[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "console":
            run_session(cli, body)
    if page.name == "tutorial.md" and shutil.which("pdflatex"):
        assert Path("motor-report/report.pdf").read_bytes().startswith(b"%PDF")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@every_page
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
