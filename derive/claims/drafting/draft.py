"""One entry for each equation of a manuscript, under the definitions that it makes itself."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import wrap

import sympy as sp

from ...algebra import TIME
from ...errors import HopdriftError, InputError
from ...language import toml_table
from ...latex import (
    Atom,
    Atoms,
    Display,
    Equation,
    Lexeme,
    Manuscript,
    atoms_of,
    equations_in,
    formula_text,
    read_chain,
)
from ...model import Model, built_in_models
from ..claim import Claim
from ..file import ClaimScope, EntryReader, vocabulary_of
from .subjects import Guesser, Keys, arguments_of, at_long_times

_RAISED = {"+": "p", "-": "m", "*": "star"}
_HEADER = """\
# Drafted by hopdrift. Each subject is a guess: check it, and then delete `guessed`. To go on: hopdrift verify THIS_FILE
"""
_HINTS = """\
# assume = ["a < b"]    # what the paper assumes in its text
# start = "model"       # if its formulas are for the model's own start
# clock = "discrete"    # if it counts time in ticks
"""


@dataclass(frozen=True)
class ClaimsDraft:
    """The text of a claims file, and how much of the manuscript it could use."""

    text: str
    displays: int
    used: int  # the displays that gave a claim or a definition
    claims: int
    lacking: tuple[str, ...]  # the symbols that neither the model nor the paper defines


def _name_of(atom: Atom) -> str:
    letter, below, above = (re.sub(r"[-+*]", lambda sign: _RAISED[sign[0]], part or "") for part in atom.key)
    return "_".join(filter(None, (re.sub(r"[\W_]", "", part) for part in (letter, below + above))))


def _plain(left: list[Lexeme]) -> Atoms:
    with suppress(HopdriftError):
        return atoms_of(left)
    return ()


class _Definitions:
    """A symbol that the model lacks, alone on a left side, is defined by the first equation for it that can be read."""

    def __init__(self, model: Model, equations: list[Equation]) -> None:
        self.model, self.scope = model, ClaimScope.of(model)
        self.define: dict[str, str] = {}
        self.notation: dict[str, str] = {}
        self.made: dict[int, str] = {}  # by the equation's number
        self._positions(equations)
        waiting = dict(enumerate(equations))
        while done := [number for number, equation in waiting.items() if self._take(number, equation)]:
            waiting = {number: equation for number, equation in waiting.items() if number not in done}

    def _positions(self, equations: list[Equation]) -> None:
        """x_F is taken for the one variable with the index F, and x_F^0 for its start."""
        lacking = {symbol for equation in equations for symbol in lacking_in(equation, self.scope, self.model)}
        indices = [name.partition("_")[2] for name in self.model.variables]
        for name, start, index in zip(self.model.variables, self.model.start_symbols, indices, strict=True):
            if indices.count(index) == 1 and (printed := f"x_{{{index}}}") in lacking:
                self.define[f"x_{index}"] = name
                if f"{printed}^{{0}}" in lacking:
                    self.define[f"x_{index}_0"], self.notation[f"x_{index}_0"] = start.name, f"{printed}^{{0}}"
        self.guessed = dict(self.define)
        self.scope = self.scope.extended({"define": self.define}).with_notation({"notation": self.notation})

    def _take(self, number: int, equation: Equation) -> bool:
        left, guesser = _plain(equation.sides[0].left), Guesser(self.model, self.scope)
        arguments = arguments_of(left)
        if arguments is None or guesser.is_about_law(left) or guesser.text(left[:1]) or guesser.text(left):
            return False
        if not all(len(one) == 1 and one[0].is_bare and one[0].text.isalpha() for one in arguments):
            return False
        name, formals = _name_of(left[0]), [one[0].text for one in arguments]
        head = f"{name}({', '.join(formals)})" if formals else name
        with suppress(HopdriftError):
            vocabulary = vocabulary_of(self.scope, self.model, sp.S.Zero)
            if name in vocabulary.functions or equation.is_approximate:
                return False
            reading = read_chain(equation.sides, replace(vocabulary, names=[*{*vocabulary.names, *formals}]), 1)
            if (first := (*reading.links, reading)[0]).bound or any(" == " in c or " -> " in c for c in first.assumed):
                return False
            if first.condition and not first.assumed:
                return False
            scope = self.scope.extended({"define": {head: first.formula}})
            is_default = Guesser(self.model, scope).text(left, *formals) == head
            notation = {} if is_default else {name: str(left[0])}
            self.scope = scope.with_notation({"notation": notation})
            self.define[head], self.made[number] = first.formula, name
            self.notation |= notation
            return True
        return False


def lacking_in(equation: Equation, scope: ClaimScope, model: Model) -> list[str]:
    lacking: list[str] = []
    vocabulary = replace(vocabulary_of(scope, model, sp.S.Zero), lacking=lacking)
    for tokens in (equation.sides[0].left, *(side.tokens for side in equation.sides)):
        with suppress(HopdriftError):
            formula_text(atoms_of(tokens), vocabulary, 1)
    return [symbol for symbol in dict.fromkeys(lacking) if not re.match(r"(\\dot\{)?(P|\\pi)(?![A-Za-z])", symbol)]


def _claim(reader: EntryReader, guesser: Guesser, equation: Equation) -> Keys:
    """The first guess with which the equation can be read."""
    place = {"equation": equation.name} | ({} if equation.part is None else {"part": equation.part})
    taken = {token.text for side in equation.sides for token in (*side.left, *side.tokens, *side.aside)}
    errors: list[HopdriftError] = []
    if equation.is_approximate:
        raise InputError("it is an approximation. Claim it with `series`, `limit` or `within`")
    for keys in guesser.guesses(atoms_of(equation.sides[0].left), taken):
        try:
            claim = reader.read("", keys | place)
            assert isinstance(claim, Claim)
            assert claim.reading is not None
            if all(one.claimed == claim.subject for one in claim.members):
                raise InputError("it only repeats a definition")
            for own in (one.reading for one in claim.members):
                if own and own.condition and not own.assumed:
                    raise InputError(f"{own.condition} may be a condition of it, and is not read")
            if claim.kind == "quantity" and not (claim.limit or TIME in dict(claim.given)):
                keys = at_long_times(keys, claim.subject, [one.claimed for one in claim.members], claim.reading)
            if "limit" in keys and any(one.claimed.has(TIME) for one in claim.members):
                raise InputError("it is an expansion for long times. Claim that the difference has the limit 0")
            reader.read("", keys | place)
        except HopdriftError as error:
            errors.append(error)
        else:
            return keys | {"guessed": True} | place
    raise errors[0] if errors else InputError("its left side does not say which quantity it is")


def _cause(error: HopdriftError) -> str:
    text = re.sub(r"^(equation|master): ('.*?' in \S+: )?", "", str(error))
    return f"{text[:1].upper()}{text[1:]}".removesuffix(".") + "."


def _equations(displays: list[Display]) -> Iterator[tuple[Display, Equation | HopdriftError]]:
    for display in displays:
        try:
            yield from ((display, equation) for equation in equations_in(display))
        except HopdriftError as error:
            yield display, error


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def draft_claims(paper: Path, model: Model, model_name: str, folder: Path) -> ClaimsDraft:
    """For a file in `folder`. Every entry has been read back."""
    is_built_in = model_name in built_in_models()
    file: Keys = {"model": model_name if is_built_in else _relative(Path(model_name).expanduser(), folder)}
    file["manuscript"] = _relative(paper, folder)
    manuscript = Manuscript([paper])
    if not (displays := list({(d.file, d.lines, tuple(d.tokens)): d for d in manuscript.displays}.values())):
        raise InputError(f"{paper} has no displayed equation")
    found = list(_equations(displays))
    equations = [one for _, one in found if isinstance(one, Equation)]
    own, numbers = _Definitions(model, equations), {id(one): number for number, one in enumerate(equations)}
    tables = {"define": own.define, "notation": own.notation}
    reader = EntryReader(file | tables, folder, model)
    guesser, entries, used, lacking = Guesser(model, reader.scope), dict[str, Keys](), set[int](), list[str]()
    for display, equation in found:
        name = equation.name if isinstance(equation, Equation) else f"{display.file}:{display.lines[0]}"
        name = next(one for k in range(1, len(entries) + 2) if (one := name + f"-{k}" * (k > 1)) not in entries)
        if not isinstance(equation, Equation):
            entries[name] = {"quoted": _cause(equation)}
            continue
        try:
            entries[name] = _claim(reader, guesser, equation)
        except HopdriftError as error:
            if defined := own.made.get(numbers[id(equation)]):
                entries[name] = {
                    "definition": f"It defines {defined}."
                    + " Its other members are not checked." * (len(equation.sides) > 1)
                }
            else:
                lacking += (symbols := lacking_in(equation, reader.scope, model))
                entries[name] = {"quoted": f"The model lacks {', '.join(symbols)}." if symbols else _cause(error)}
                continue
        used.add(id(display))
    unknown = tuple(dict.fromkeys(lacking))
    remarks = [f"The model lacks these symbols. Give each in [define] or [notation]: {', '.join(unknown)}"] * bool(
        unknown
    )
    remarks += [f"A guess: {name} is {variable}." for name, variable in own.guessed.items()]
    comments = "".join(f"# {line}\n" for text in remarks for line in wrap(re.sub(r"[\0-\x1f\x7f]", " ", text), 116))
    parts = [_HEADER + comments + toml_table("", file) + _HINTS]
    parts += [toml_table(f"[{key}]", table) for key, table in tables.items() if table]
    parts += [toml_table("[[claims]]", {"id": name} | keys) for name, keys in entries.items()]
    claims = sum("guessed" in keys for keys in entries.values())
    return ClaimsDraft("\n".join(parts), len(displays), len(used), claims, unknown)
