"""Runs pdflatex on a report's files, away from the user's folder."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from hopdrift._derive.errors import NoAnswerError

_MOST_PASSES = 3  # after the draft
_OPTIONS = ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error")
# Long log lines keep a message in one piece. "p" keeps TeX's reading and writing inside its folder.
_SETTINGS = {"max_print_line": "1000", "openin_any": "p", "openout_any": "p", "LC_ALL": "C"}


class TexError(NoAnswerError):
    """TeX is installed, but made no PDF. The report's other files are still good."""


@dataclass(frozen=True)
class Typeset:
    pdf: bytes
    log: str

    @property
    def overfull(self) -> list[str]:
        """TeX's complaints about material that runs into a margin."""
        return re.findall(r"^Overfull .*", self.log, re.MULTILINE)


def _run(program: str, folder: Path, timeout: float, draft: bool = False) -> str:
    """One pass, and its log. A draft only finds the cross-references."""
    try:
        run = subprocess.run(
            [program, *_OPTIONS, *["-draftmode"] * draft, "report.tex"],
            cwd=folder,
            env=os.environ | _SETTINGS,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=timeout,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TexError(f"pdflatex did not finish in {timeout:g} s. Run it on report.tex yourself") from None
    output = (run.stdout + run.stderr).decode(errors="replace")
    if run.returncode != 0:
        errors = re.findall(r"^! ?(.+)", output, re.MULTILINE) or output.strip().splitlines()[-1:]
        cause = errors[0].strip() if errors else f"exit status {run.returncode}"
        packages = "texlive-latex-recommended, texlive-fonts-recommended and lmodern"
        remedy = f" Install what is missing (on Debian: {packages})." if "not found" in cause else ""
        raise TexError(f"pdflatex failed: {cause}{remedy}")
    return (folder / "report.log").read_text(encoding="utf-8", errors="replace")


def _cross_references(folder: Path) -> list[bytes]:
    return [path.read_bytes() for ending in ("aux", "toc", "out") for path in folder.glob(f"report.{ending}")]


def typeset(files: Mapping[str, bytes], timeout: float = 120.0) -> Typeset | None:
    """The PDF of `files["report.tex"]` with its log, or None without pdflatex. `timeout` is for each pass."""
    program = shutil.which("pdflatex")
    if program is None:
        return None
    program = str(Path(program).absolute())
    try:
        with TemporaryDirectory(prefix="hopdrift-") as temporary:
            folder = Path(temporary)
            for name, content in files.items():
                if not (folder / name).resolve().is_relative_to(folder.resolve()):
                    raise ValueError(f"{name!r} is not a path inside the report")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            _run(program, folder, timeout, draft=True)
            for _ in range(_MOST_PASSES):
                before = _cross_references(folder)
                log = _run(program, folder, timeout)
                if _cross_references(folder) == before:
                    break
            return Typeset((folder / "report.pdf").read_bytes(), log)
    except OSError as error:
        raise TexError(f"pdflatex made no PDF: {error.strerror}") from None


def build_pdf(files: Mapping[str, bytes]) -> bytes | None:
    """The PDF, or None where pdflatex is not on PATH. Raises `TexError` with TeX's first error."""
    result = typeset(files)
    return None if result is None else result.pdf
