"""The labelled equations of .tex files, each with the macros that hold where it stands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, located, quoted, unknown
from ..language import decoded, input_limits, read_bytes
from .macros import DEFINERS, Expander, Macro, Macros, read_definition
from .tokens import Stream, Token, spelt, tokenize

DISPLAYS = re.compile(r"(equation|eqnarray|align|alignat|flalign|gather|multline|dmath|displaymath)\*?")
# Comments and escapes match too, so that nothing inside them starts a verbatim text.
_VERBATIM = re.compile(
    r"\\begin\{(verbatim\*?|comment|lstlisting|minted)\}.*?(?:\\end\{\1\}|\Z)|\\verb\*?([^A-Za-z\s*])[^\n]*?(?:\2|$)"
    r"|(\\url\{[^{}\n]*\})|(%[^\n]*|\\[^A-Za-z])",
    re.DOTALL | re.MULTILINE,
)
_INPUTS = (r"\input", r"\include", r"\subfile")
_STRUCTURE = frozenset((r"\begin", r"\end", r"\label"))
_NO_CONDITIONS = (r"\iff", r"\ifthenelse")


@dataclass(frozen=True)
class Display:
    """One displayed environment, as it is typed."""

    file: str
    environment: str
    tokens: list[Token]
    macros: Macros
    unread: tuple[str, ...]  # the files that are input before it


class Manuscript:
    """The files are read in order, as one text. No other file is opened."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self.macros: dict[str, Macro] = {}
        self.unread: list[str] = []
        self.labels: dict[str, list[Display]] = {}
        self._stems = {path.stem for path in paths}
        self._is_shared = False  # whether a display holds `macros`
        for path in paths:
            with located(str(path)):
                source = decoded(read_bytes(path, input_limits.FILE_BYTES))
                source = _VERBATIM.sub(lambda found: found[4] or " " + "\n" * found[0].count("\n"), source)
                self._scan(path.name, Stream(tokenize(source)))

    def display(self, label: str) -> Display:
        if label not in self.labels:
            raise InputError(f"{unknown('equation label', label, self.labels)} {unread_note(self.unread)}".strip())
        first, *others = self.labels[label]
        if others:
            lines = ", ".join(str(display.tokens[0].line) for display in (first, *others))
            raise InputError(f"the label {quoted(label)} stands in the equations on lines {lines}. Rename all but one")
        return first

    def _scan(self, file: str, stream: Stream) -> None:
        expander = Expander(input_limits.FILE_BYTES)
        inside, depth, conditions = "", 0, 0
        body: list[Token] = []
        while stream:
            token = stream.take()
            macro = None if token.final else self.macros.get(token.text)
            if macro and not macro.doubt and self._is_structure(macro):
                expander.replace(token, macro, stream)
            elif token.text in DEFINERS:
                self._define(token, stream, bool(depth or conditions or inside))
            elif token.text in (r"\begin", r"\end") and stream.next == "{":
                name = stream.argument()
                environment, begins = spelt(name), token.text == r"\begin"
                if inside and environment == inside and not begins:
                    self._keep(Display(file, inside, body, self.macros, tuple(self.unread)))
                    inside = ""
                elif inside:
                    body += [token, token._replace(text="{"), *name, token._replace(text="}")]
                elif begins and DISPLAYS.fullmatch(environment):
                    inside, body = environment, []
                    if environment.startswith("alignat"):
                        stream.argument()
                elif environment != "document":
                    depth = max(0, depth + (1 if begins else -1))
                elif not begins:
                    return
            elif token.text == r"\iffalse":
                conditions += _skip_false_branch(stream)
            elif inside:
                body.append(token)
            elif token.text in _INPUTS:
                name_of_file = stream.word() if stream.next == "{" else "..."
                if Path(name_of_file).stem not in self._stems:
                    self.unread.append(f"{token.text}{{{name_of_file}}}")
            elif token.text == r"\newif":
                stream.take()
            else:
                opens, closes = token.text in ("{", r"\begingroup"), token.text in ("}", r"\endgroup")
                depth = max(0, depth + opens - closes)
                conditions = max(0, conditions + _is_condition(token.text) - (token.text == r"\fi"))

    @staticmethod
    def _is_structure(macro: Macro) -> bool:
        """Whether it may open, close or label an equation, or define a command. The others wait until they are read."""
        return any(token.text in _STRUCTURE or token.text in DEFINERS for token in macro.body[:200])

    def _define(self, definer: Token, stream: Stream, is_local: bool) -> None:
        name, macro = read_definition(definer, stream, self.macros, is_local)
        if self._is_shared:
            self.macros, self._is_shared = dict(self.macros), False
        self.macros[name] = macro
        input_limits.at_most(input_limits.LATEX_MACROS, len(self.macros), "the number of macros")

    def _keep(self, display: Display) -> None:
        self._is_shared = True
        stream = Stream(display.tokens)
        while stream:
            if stream.take().text == r"\label":
                self.labels.setdefault(spelt(stream.argument()), []).append(display)


def _is_condition(command: str) -> bool:
    return command.startswith(r"\if") and command not in _NO_CONDITIONS


def _skip_false_branch(stream: Stream) -> bool:
    r"""Pass over what \iffalse hides. Returns whether an \else ended it."""
    depth = 1
    while stream and depth:
        text = stream.take().text
        if text == r"\else" and depth == 1:
            return True
        depth += _is_condition(text) - (text == r"\fi")
    return False


def unread_note(unread: Sequence[str]) -> str:
    if not unread:
        return ""
    return f"{', '.join(unread[:5])} is not followed: to have a file read, list it in `manuscript`."
