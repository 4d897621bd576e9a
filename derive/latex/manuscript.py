"""The displayed equations of .tex files, each with the macros that hold where it stands in TeX's order of reading."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import HopdriftError, InputError, located, quoted, unknown
from ..language import input_limits
from .macros import DEFINERS, Expander, Macro, Macros, expanded, reached, read_definition
from .scopes import UNSURE, Scopes
from .sources import Sources
from .tokens import Lexeme, Stream, spelt

DISPLAYS = re.compile(r"(equation|eqnarray|align|alignat|flalign|gather|multline|dmath|displaymath|IEEEeqnarray)\*?")
_DELIMITED = {r"\[": r"\]", "$$": "$$"}
_IMPORTS = (r"\import", r"\inputfrom", r"\includefrom", r"\subimport", r"\subinputfrom", r"\subincludefrom")
_INPUTS = frozenset((r"\input", r"\include", r"\subfile", r"\subfileinclude", r"\InputIfFileExists", *_IMPORTS))
_STRUCTURE = frozenset((r"\begin", r"\end", r"\label", r"\[", r"\]"))
_NO_CONDITIONS = (r"\iff", r"\ifthenelse")
_MOST_SHOWN = 5  # of the files that were not read
_PREFIXES = (r"\global", r"\long", r"\outer", r"\protected", r"\expandafter")
_OPENING = {"{": "", r"\bgroup": "", r"\begingroup": "group", r"\[": "", r"\(": ""}
_CLOSING = {"}": "", r"\egroup": "", r"\endgroup": "group", r"\]": "", r"\)": ""}


@dataclass(frozen=True)
class Display:
    """One displayed environment, as it is typed."""

    file: str
    environment: str
    tokens: list[Lexeme]
    macros: Macros
    unread: tuple[str, ...]  # a sentence on each file that is input before it, and was not read
    is_listed: bool = True
    lines: range = range(0)
    labels: tuple[str, ...] = ()


class Manuscript:
    """The listed files in their order, except that one which another inputs is read in that place."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        sources = Sources(paths)
        scan = _Scan(sources)
        for file in sources.listed:
            if file not in scan.seen:
                scan.read(file)
        if any(map(scan.is_input, scan.inputs)):
            scan = _in_order(sources, scan)
        self.macros, self.unread, self.labels = scan.scopes.macros, scan.unread, scan.labels
        self.displays = scan.displays

    def line_in(self, name: str) -> int | None:
        """The line, if this is FILE:LINE and no label."""
        return (
            int(found[1]) if name not in self.labels and (found := re.fullmatch(r".+\.\w+:(\d{1,9})", name)) else None
        )

    def _at(self, name: str, line: int) -> Display:
        file, files = name.rpartition(":")[0], dict.fromkeys(display.file for display in self.displays)
        if file not in files and len(alike := [own for own in files if Path(own).name == Path(file).name]) == 1:
            (file,) = alike
        if file not in files:
            raise InputError(f"{unknown('file with a display', file, files)} {unread_note(self.unread)}".strip())
        own = [display for display in self.displays if display.file == file]
        if not (found := [display for display in own if line in display.lines]):
            nearest = min((display.lines[0] for display in own), key=lambda start: abs(start - line))
            raise InputError(f"no display stands on line {line} of {file}. The nearest starts on line {nearest}")
        found = [display for display in found if any(token.line == line for token in display.tokens)] or found
        if not all(_is_repeat(found[0], other) for other in found[1:]):
            raise InputError(f"{len(found)} displays share line {line} of {file}. Name another line, or use a label")
        return found[0]

    def display(self, label: str) -> Display:
        if (line := self.line_in(label)) is not None:
            return self._at(label, line)
        if label not in self.labels:
            raise InputError(f"{unknown('equation label', label, self.labels)} {unread_note(self.unread)}".strip())
        first, *others = [display for display in self.labels[label] if display.is_listed] or self.labels[label]
        if not all(_is_repeat(first, other) for other in others):
            lines = ", ".join(str(display.tokens[0].line) for display in (first, *others)[:9])
            files = " and ".join(dict.fromkeys(display.file for display in (first, *others)[:9]))
            raise InputError(
                f"the label {quoted(label)} stands in the equations on lines {lines}, in {files}. Rename all but one"
            )
        return first


def _is_repeat(first: Display, other: Display) -> bool:
    """Whether a file that is input twice gives the same equation twice."""
    is_same_text = (first.file, first.tokens) == (other.file, other.tokens)
    return is_same_text and expanded(first.tokens, first.macros) == expanded(other.tokens, other.macros)


def _in_order(sources: Sources, first: "_Scan") -> "_Scan":
    """Read again, now that a file is known to be input by one that is listed after it."""
    scan, waiting = _Scan(sources), []
    for file in (file for file in sources.listed if file not in scan.seen):
        if first.is_input(file):
            waiting.append(file)
            continue
        for earlier in waiting:  # a file that does not input them still has the macros of those before it
            if earlier not in scan.seen and earlier not in first.inputs.get(file, ()):
                scan.read(earlier, with_labels=False)
        scan.read(file)
    for file in (file for file in waiting if not scan.is_input(file)):
        scan.read(file)
    return scan


@dataclass
class _File:
    """One that is being read."""

    path: Path
    name: str  # as it is shown
    stream: Stream
    base: Path
    before: Macros
    is_excluded: bool = False  # by \includeonly
    is_document: bool = False  # a whole one inside another
    may_have_ended: bool = False  # at an \endinput in a condition


class _Scan:
    def __init__(self, sources: Sources) -> None:
        self.scopes, self._sources = Scopes(), sources
        self.unread: list[str] = []
        self.labels: dict[str, list[Display]] = {}
        self.displays: list[Display] = []
        self.seen: set[Path] = set()
        self.inputs: dict[Path, set[Path]] = {}  # by the file at which reading started
        self._files: list[_File] = []
        self._followed = self._length = 0
        self._reach: dict[str, set[str]] = {}

    def is_input(self, file: Path) -> bool:
        return any(file in own for own in self.inputs.values())

    def read(self, root: Path, with_labels: bool = True) -> None:
        self._folder, self._with_labels = self._sources.folder(root), with_labels
        self._expander = Expander(input_limits.FILE_BYTES)
        self._inherited = self.scopes.snapshot()
        self._only: list[str] | None = None
        self._has_begun = self._is_global = self._is_inline = False
        self._inside, self._last = "", ""
        self.inputs.setdefault(root, set())
        self._enter(root, self._folder)
        while self._files:
            file = self._files[-1]
            try:
                while file.stream and file is self._files[-1]:
                    self._step(file, file.stream.take())
            except HopdriftError as error:
                if file.path in self._sources.listed:
                    with located(str(self._sources.listed[file.path])):
                        raise
                self.unread.append(f"{file.name} is not read to its end: {error}")
                file.stream.drop()
            if file is self._files[-1]:
                self._leave(file)

    def _enter(self, path: Path, base: Path) -> _File:
        listed = self._sources.listed.get(path)
        name = listed.name if listed else path.relative_to(self._folder).as_posix()
        file = _File(path, name, Stream(self._sources.tokens(path)), base, self.scopes.snapshot())
        self._files.append(file)
        self.seen.add(path)
        self.scopes.enter_file()
        return file

    def _leave(self, file: _File) -> None:
        self._files.pop()
        if self._inside and file is self._home:  # closed in a way that we do not know, it must not swallow others
            self._inside = ""
        if file.is_document:
            self.scopes.end()
        for name, macro in file.before.items() if file.is_excluded else ():
            self.scopes.put(name, macro)
        self.scopes.leave_file(self.scopes.macros.keys() - file.before if file.path in self._sources.listed else ())
        self._reach.clear()

    def _step(self, file: _File, token: Lexeme) -> None:
        stream, text = file.stream, token.text
        macro = None if token.final else self.scopes.macros.get(text)
        if macro and self._acts_at_once(token, macro):
            self._expander.replace(token, macro, stream)
            return
        if text in DEFINERS:
            self._define(file, token)
        elif text in (r"\begin", r"\end") and stream.next == "{":
            self._environment(file, token)
        elif text == r"\iffalse":
            if _skip_false_branch(stream):
                self.scopes.branch(1)
        elif text in _INPUTS and (not macro or macro.doubt):
            self._input(file, token)
        elif text == r"\endinput":
            file.may_have_ended = True
            if not self.scopes.is_conditional:
                stream.drop(after=token.line)
        elif self._delimits(file, token):
            pass
        elif self._inside:
            self._add(file, token)
        else:
            self._outside(file, token)
        self._is_global = text == r"\global" or (self._is_global and text in _PREFIXES)
        self._last = text

    def _delimits(self, file: _File, token: Lexeme) -> bool:
        r"""Open or close a display at \[, \] or $$. Two dollars may also stand between two formulas in the text."""
        text, stream = token.text, file.stream
        if text == "$" and not self._is_inline and stream.next == "$" and self._inside in ("", "$$"):
            if (second := stream.take()).spaced:
                stream.put([second])
            else:
                text = "$$"
        if text == _DELIMITED.get(self._inside):
            self._keep(file, token)
            self.scopes.end("")
        elif text in _DELIMITED and not self._inside:
            self._open(file, token, text)
            self.scopes.begin("")
        else:
            self._is_inline ^= text == "$"
            return False
        return True

    def _open(self, file: _File, token: Lexeme, environment: str) -> None:
        self._inside, self._is_inline = environment, False
        self._first = self._line = token.line
        self._home: _File = file
        self._body: list[Lexeme] = []

    def _outside(self, file: _File, token: Lexeme) -> None:
        stream, text = file.stream, token.text
        if text in _OPENING:
            self.scopes.begin(_OPENING[text])
        elif text in _CLOSING:
            self.scopes.end(_CLOSING[text])
        elif _is_condition(text) or text in (r"\else", r"\or", r"\fi"):
            self.scopes.branch(_is_condition(text) - (text == r"\fi"))
        elif text == r"\newif":
            stream.take()
        elif text == r"\includeonly" and stream.next == "{":
            self._only = [name.strip().removesuffix(".tex") for name in spelt(stream.argument()).split(",")]
        elif text == r"\usepackage":
            self._package(file, token)
        elif text == r"\documentclass" and self._has_begun and self._files[1:] and not self.scopes.is_conditional:
            # As the packages subfiles and standalone have it, only the body of an inner document counts.
            while stream and stream.ahead(11) != r"\begin{document}":
                stream.take()
            file.is_document = True
            self.scopes.begin()

    def _acts_at_once(self, call: Lexeme, macro: Macro) -> bool:
        """Whether it may open, close or label an equation, define a command or input a file. The others wait."""
        if call.text not in self._reach:
            self._reach[call.text] = reached(macro, self.scopes.macros)
        reach, macros = self._reach[call.text], self.scopes.macros
        if not (inputs := reach & _INPUTS) and reach.isdisjoint(DEFINERS):
            return not macro.doubt and not macro.commands.isdisjoint(_STRUCTURE)
        if not macro.doubt and call.text not in reach:
            return True
        self.scopes.doubt([name for own in (call.text, *reach) if own in macros for name in macros[own].targets])
        if inputs:
            self._pass_over(f"the {min(inputs)} in {call.text}", call, "only TeX could tell what that does")
        return False

    def _define(self, file: _File, definer: Lexeme) -> None:
        macros = self.scopes.macros
        name, macro = read_definition(definer, file.stream, macros, file.name)
        old = macros.get(name)
        is_local = self._inside or (self._last == "$" and not definer.spaced)
        # Files that are only listed side by side may each have a \newcommand for one name.
        is_taken = old and old.is_defined and not (old.doubt or old.is_like(macro) or old is self._inherited.get(name))
        if macro is old:
            return
        if is_local or (file.may_have_ended and old and not old.is_like(macro)):
            macro = replace(macro, doubt=UNSURE)
        elif definer.text == r"\newcommand" and is_taken and not self.scopes.is_conditional:
            macro = replace(macro, doubt=r"by a second \newcommand, which is an error")
        self.scopes.define(name, macro, self._is_global or definer.text == r"\gdef")
        self._reach.clear()

    def _environment(self, file: _File, token: Lexeme) -> None:
        name = file.stream.argument()
        environment, begins = spelt(name), token.text == r"\begin"
        if self._inside in _DELIMITED and begins and DISPLAYS.fullmatch(environment):
            self._inside = ""  # it was closed in a way that we do not know
        if self._inside and environment == self._inside and not begins:
            self._keep(file, token)
        elif self._inside:
            self._add(file, token, token._replace(text="{"), *name, token._replace(text="}"))
        elif begins and DISPLAYS.fullmatch(environment):
            self._open(file, token, environment)
            if environment.startswith("IEEE") and file.stream.accept("["):
                file.stream.until("]")
            if environment.startswith(("alignat", "IEEE")):
                file.stream.argument()
        elif environment != "document":
            (self.scopes.begin if begins else self.scopes.end)(environment)
        elif begins:
            self._has_begun = True
        else:
            for ended in [file] if file.is_document or self.scopes.is_conditional else self._files:
                ended.stream.drop()

    def _add(self, file: _File, *tokens: Lexeme) -> None:
        """What a display has from another file gets the last line of its own, as does what a macro makes."""
        self._line = tokens[-1].line if file is self._home else self._line
        self._body += tokens if file is self._home else [token._replace(line=self._line) for token in tokens]

    def _keep(self, file: _File, end: Lexeme) -> None:
        stream, labels = Stream(self._body), []
        while stream:
            if stream.take().text == r"\label":
                labels.append(spelt(stream.argument()))
        display = Display(
            self._home.name,
            self._inside,
            self._body,
            self.scopes.snapshot(),
            tuple(self.unread),
            self._home.path in self._sources.listed,
            range(self._first, max(self._first, end.line if file is self._home else self._line) + 1),
            tuple(labels),
        )
        self._inside, self._is_inline = "", False
        if self._with_labels:
            self.displays.append(display)
            for label in labels:
                self.labels.setdefault(label, []).append(display)

    def _input(self, file: _File, token: Lexeme) -> None:
        stream = file.stream
        is_import = token.text in _IMPORTS
        if is_import:
            stream.accept("*")
        parts = [_file_name(stream) for _ in range(1 + is_import)]
        call = token.text + "".join(f"{{{spelt(part)[:80]}}}" for part in parts)
        if self._inside:
            self._add(file, token)
        try:
            *lead, name = map(self._written_out, parts)
            base = file.base
            if lead:
                base = (base if token.text.startswith(r"\sub") else self._folder) / lead[0]
            path = self._sources.find(name, self._folder, base)
            inner = self._follow(path, path.parent if token.text.startswith(r"\subfile") else base)
        except HopdriftError as error:
            self._pass_over(call, token, str(error))
            return
        only = self._only if token.text == r"\include" else None
        inner.is_excluded = only is not None and name.removesuffix(".tex") not in only
        if self._inside:
            self._body.pop()

    def _package(self, file: _File, token: Lexeme) -> None:
        """A package is read only if it is listed. Most of what one holds only TeX can read."""
        if file.stream.accept("["):
            file.stream.until("]")
        first, *others = file.stream.word().split(",") if file.stream.next == "{" else [""]
        if others:
            file.stream.put([token, *(token._replace(text=letter) for letter in f"{{{','.join(others)}}}")])
        with suppress(HopdriftError):
            path, call = self._sources.find(f"{first}.sty", self._folder, file.base, ".sty"), rf"\usepackage{{{first}}}"
            if path not in self._sources.listed:
                self._pass_over(call, token, "it is a package")
            elif path not in self.inputs[self._files[0].path]:
                self._follow(path, file.base)

    def _written_out(self, name: list[Lexeme]) -> str:
        with suppress(HopdriftError):
            plain = expanded(name, self.scopes.macros)
            text = spelt(name) if plain == name else "".join(token.text for token in plain)
            if text and not re.search(r"[\\#]", text):
                return re.sub(r'["{}]', "", text)
        raise InputError("only TeX could tell which file that is")

    def _follow(self, path: Path, base: Path) -> _File:
        if any(file.path == path for file in self._files):
            raise InputError("that file is being read already")
        input_limits.at_most(input_limits.LATEX_NESTING, len(self._files), "the nesting of files")
        if path not in self._sources.listed or path in self.seen:
            self._followed += 1
            input_limits.at_most(input_limits.LATEX_FILES, self._followed, "the number of files that are input")
            input_limits.at_most(input_limits.FILE_BYTES, self._length, "the length of all that is input")
            self._length += len(self._sources.tokens(path))
        self.inputs[self._files[0].path].add(path)
        return self._enter(path, base)

    def _pass_over(self, call: str, token: Lexeme, cause: str) -> None:
        if len(self.unread) <= _MOST_SHOWN:
            self.unread.append(f"{call} is not followed, on line {token.line} of {self._files[-1].name}: {cause}")


def _file_name(stream: Stream) -> list[Lexeme]:
    r"""In braces, or else up to a space, as in \input chapter."""
    if stream.next == "{":
        return stream.argument()
    name: list[Lexeme] = []
    while stream and stream.next != "}":
        token = stream.take()
        is_quoted = sum(part.text == '"' for part in name) == 1
        if name and not is_quoted and (token.spaced or token.text[0] == "\\"):
            stream.put([token])
            break
        name.append(token)
    return name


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
    causes = [f"{cause.removesuffix('.')}." for cause in unread[:_MOST_SHOWN]]
    more = " There are more." * (len(unread) > _MOST_SHOWN)
    return (
        f"{' '.join(causes)}{more} What is not read may redefine a macro: to have a file read, list it in `manuscript`."
    )
