"""The files of a manuscript: those that the user listed, and those inside its folder that they input."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, located
from ..language import decoded, input_limits, read_bytes
from .tokens import Lexeme, tokenize

# Comments and escapes match too, so that nothing inside them starts a verbatim text.
_VERBATIM = re.compile(
    r"\\begin\{(verbatim\*?|comment|lstlisting|minted)\}.*?(?:\\end\{\1\}|\Z)|\\verb\*?([^A-Za-z\s*])[^\n]*?(?:\2|$)"
    r"|(\\url\{[^{}\n]*\})|(%[^\n]*|\\[^A-Za-z])",
    re.DOTALL | re.MULTILINE,
)
_COMMENT = re.compile(rb"\\[ -~]|%[^\r\n]*")
_MARKDOWN = (".md", ".markdown", ".qmd", ".rmd")
# Code matches too, so that nothing inside it starts mathematics.
_IN_MARKDOWN = re.compile(
    r"^ *(```+|~~~+) *(?:\{?(math)\}?[^\n]*)?(.*?)(?:^ *\1|\Z)|`[^`\n]*`|<!--.*?(?:-->|\Z)"
    r"|\$\$(.*?)(?:\$\$|\Z)|\\\[(.*?)(?:\\\]|\Z)|(\\begin\{([A-Za-z]{1,20}\*?)\}.*?(?:\\end\{\7\}|\Z))"
    r"|\\.|\$(\\(?:newcommand|def|DeclareMathOperator)[^$]*)\$?|[^`~$\\<\n ]+|.",
    re.DOTALL | re.MULTILINE,
)
_NEEDS_NO_DISPLAY = re.compile(
    r"\s*\\(?:(?:re)?newcommand|def|DeclareMathOperator|begin\{(?:equation|eqnarray|align|alignat|gather|multline)\*?\})"
)


def _mathematics(markdown: str) -> str:
    """As LaTeX, on the same lines. A block that starts with a definition counts for all that follow."""

    def kept(found: re.Match[str]) -> str:
        if (body := (found[2] and found[3]) or found[4] or found[5]) and not _NEEDS_NO_DISPLAY.match(body):
            return rf"\[{body}\]"
        return body or found[6] or found[8] or "\n" * found[0].count("\n")

    return _IN_MARKDOWN.sub(kept, markdown)


def _text(file: Path) -> str:
    data = read_bytes(file, input_limits.FILE_BYTES)
    if file.suffix.lower() in _MARKDOWN:
        return _mathematics(decoded(data))
    try:
        return decoded(data)
    except InputError:  # a comment may be in any encoding
        return decoded(_COMMENT.sub(lambda found: re.sub(rb"[\x80-\xff]", b"?", found[0]), data))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


class Sources:
    """Each file is known by its real path, so that neither `..` nor a link leads out of a folder unseen."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.listed = {_real(path): path for path in paths}
        self._tokens: dict[Path, list[Lexeme]] = {}
        for file, path in self.listed.items():
            with located(str(path)):
                self.tokens(file)
        self._documents = [file for file in self.listed if any(t.text == r"\documentclass" for t in self.tokens(file))]

    def tokens(self, file: Path) -> list[Lexeme]:
        if file not in self._tokens:
            source = _VERBATIM.sub(lambda found: found[4] or " " + "\n" * found[0].count("\n"), _text(file))
            self._tokens[file] = tokenize(source)
        return self._tokens[file]

    def folder(self, file: Path) -> Path:
        """Where TeX runs when it reads a listed file: beside the main file, which is the one with a class."""
        main = file if file in self._documents or not self._documents else self._documents[0]
        return _real(self.listed[main].parent)

    def find(self, name: str, folder: Path, base: Path, suffix: str = ".tex") -> Path:
        r"""The file that TeX would take. `base` is the folder of an \import, which is searched first."""
        names = [name] if name.endswith(suffix) else [name + suffix, name]
        cause = "there is no such file"
        for file in (_real(place / own) for own in names for place in (base, folder)):
            if file in self.listed or (file.is_relative_to(folder) and os.path.isfile(file)):  # noqa: PTH113
                return file
            if not file.is_relative_to(folder):
                cause = "it lies outside the manuscript's folder"
        # TeX has a search path of its own, for which the list stands in.
        endings = tuple(f"/{own}" for own in names)
        alike = [file for file, path in self.listed.items() if f"/{path.as_posix()}".endswith(endings)]
        if len(alike) != 1:
            raise InputError(cause)
        return alike[0]
