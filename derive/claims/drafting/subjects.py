"""What an equation is about, guessed from its left side."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from ...algebra import TIME, symbol, to_text
from ...errors import HopdriftError
from ...language import name_tex
from ...latex import Atom, Atoms, Reading, atoms_from, formula_text, is_letter, parted, written
from ...model import Model, Setting, rate_walls
from ..file import ClaimScope, vocabulary_of
from ..language import Pending

Keys = dict[str, Any]
_LAW_LETTERS = ("P", "p", r"\pi")
_SIGNS = ("d", r"\partial")
_LATE = re.compile(r"(t ?\\(to|rightarrow) ?)?\\infty ?|ss|st|stat|eq|s")
_SITES = "kjmilu"


class _Law(NamedTuple):
    letter: str
    indices: list[Atoms]
    time: str  # as it is written, if it is


def _rate_of_change(left: Atoms) -> Atoms | None:
    """What is differentiated once along t."""
    first, *rest = left
    if first.text == r"\dot" and len(inner := first.arguments[0]) == 1 and first.above is None:
        return (replace(inner[0], below=first.below or inner[0].below), *rest)
    if first.text == r"\frac" and first.is_bare:
        above, below = first.arguments
        if above and above[0].is_bare and above[0].text in _SIGNS and [a.key[0] for a in below] == [above[0].text, "t"]:
            return (*above[1:], *rest) if below[1].is_bare else None
    if first.key == (r"\partial", "t", None):
        return tuple(rest)
    return (replace(first, above=None), *rest) if first.key[2] == r"\prime " else None


def arguments_of(left: Atoms) -> list[Atoms] | None:
    """In f(a, b) and f(a; t). A symbol by itself has none, and anything else is None."""
    if not left or not is_letter(left[0].text):
        return None
    if len(left) == 1:
        return []
    is_call = left[1].text == "(" and left[-1].key == (")", None, None) and all(a.text != ")" for a in left[2:-1])
    return parted(left[2:-1], ",;")[0] if is_call else None


def _law(left: Atoms) -> _Law | None:
    if (arguments := arguments_of(left)) is None or left[0].text not in _LAW_LETTERS or left[0].above is not None:
        return None
    is_timed = bool(arguments and arguments[-1]) and arguments[-1][0].key == ("t", None, None)
    time = written(arguments.pop()).replace(" ", "") if is_timed else ""
    if bool(arguments) == bool(left[0].below):
        return None
    return _Law(left[0].text, arguments or parted(left[0].below or (), ",")[0], time)


class Guesser:
    def __init__(self, model: Model, scope: ClaimScope) -> None:
        self.model, self.scope = model, scope

    def text(self, atoms: Atoms, *symbols: str) -> str | None:
        with suppress(HopdriftError):
            vocabulary = vocabulary_of(self.scope, self.model, sp.S.Zero)
            return formula_text(atoms, replace(vocabulary, names=[*vocabulary.names, *symbols]), 1)[0]
        return None

    def is_about_law(self, left: Atoms) -> bool:
        return self.text(left[:1]) in (None, "pi") and _law(left) is not None

    def guesses(self, left: Atoms, taken: set[str]) -> Iterator[Keys]:
        """The likeliest first. `taken` has the letters that stand in the equation."""
        changing = _rate_of_change(left) if left else None
        if self.is_about_law(own := changing or left) and (law := _law(own)):
            yield from self._of_law(law, changing is not None, taken)
        elif changing:
            if (text := self.text(changing)) and self.scope.read(text).has(Pending):
                yield {"quantity": f"diff({text}, t)"}
        elif len(left) == 1 and (named := self._named(left[0])):
            yield named
        elif left:
            is_late = left[-1].text in (r"\rangle", ")", "]") and bool(_LATE.fullmatch(left[-1].key[1] or ""))
            if text := self.text((*left[:-1], replace(left[-1], below=None)) if is_late else left):
                is_defined = text in self.scope.names and self.scope.names[text] != self.scope.shown[text]
                if is_defined or self.scope.read(text).has(Pending):
                    yield {"quantity": text} | ({"limit": {"t": "inf"}} if is_late else {})

    def _of_law(self, law: _Law, is_changing: bool, taken: set[str]) -> Iterator[Keys]:
        letters = (a for index in law.indices for a in index if a.is_bare and a.text.isalpha())
        symbols = list(dict.fromkeys(a.text for a in letters if self.text((a,)) is None))
        sites = [text for index in law.indices if (text := self.text(index, *symbols))]
        if len(sites) < len(law.indices):
            return
        more: Keys = {"symbols": symbols} if symbols else {}
        notation = {"notation": {"P": law.letter}}
        if law.time == "t+1" if self.model.clock == "discrete" else is_changing and law.time in ("", "t"):
            more |= notation if law.letter != "P" else {}
            yield {"master": f"P({', '.join(sites)})", **more}
            yield {"quantity": f"evolution({', '.join(sites)})", **more}
        elif law.time in ("", "t") and not is_changing and len(sites) == len(self.model.variables):
            spare = (letter for letter in _SITES if letter not in taken and letter not in self.scope.names)
            for place, name in enumerate(self.model.variables):
                if sites[place] == name:
                    sites[place] = next(spare, f"site_{name}")
                    symbols.append(sites[place])
            if all(site.isdigit() or site in symbols or site in self.model.parameters for site in sites):
                state = " and ".join(map("{} == {}".format, self.model.variables, sites))
                keys: Keys = {"symbols": symbols, "assume": self._inside_walls(sites)}
                yield {"quantity": f"prob({state})", **{k: v for k, v in keys.items() if v}, **notation}

    def _inside_walls(self, sites: list[str]) -> list[str]:
        """A law's formula is not meant for the sites that are never reached."""
        point = [sp.Integer(site) if site.isdigit() else symbol(site) for site in sites]
        heights = ((wall.height(point), wall) for wall in (*self.model.walls, *rate_walls(self.model, {})))
        signs = (f"{to_text(h)} {'>' if w.strict else '>='} {to_text(w.level)}" for h, w in heights if not h.is_number)
        return list(dict.fromkeys(signs))

    def _named(self, atom: Atom) -> Keys | None:
        """A jump's name, or the usual letter of a velocity, a diffusivity or a variance."""
        model = self.model
        if self.text((atom,)) in model.names:
            return None
        for jump in (jump for jump in model.jumps if jump.name and not jump.guards):
            with suppress(HopdriftError):
                alone = sum(other.step == jump.step for other in model.jumps) == 1
                if alone and [one.key for one in atoms_from(name_tex(jump.name))] == [atom.key]:
                    return {"quantity": f"rate({', '.join(map(str, jump.step))})"}
        letter, index, above = atom.key
        if (about := self._coordinate(index, letter == r"\sigma")) is None:
            return None
        if (letter, above) == (r"\sigma", "2"):
            return {"quantity": f"var({about})"}
        if above is not None or letter not in ("D", "V", "v", *[r"\mu"] * bool(index)):
            return None
        if index and model.constant_rates:
            return {"quantity": f"diffusion({about}, {about})" if letter == "D" else f"drift({about})"}
        return {"quantity": f"{'diffusivity' if letter == 'D' else 'velocity'}({about})", "limit": {"t": "inf"}}

    def _coordinate(self, index: str | None, may_be_bounded: bool) -> str | None:
        model = self.model
        if index in (None, "eff"):
            reach, axes = Setting(model).structure.reach, sp.eye(len(model.variables)).tolist()
            pairs = zip(model.variables, axes, strict=True)
            found = [name for name, axis in pairs if not reach.is_bounded(tuple(map(int, axis)))]
            found = found or list(model.variables) * may_be_bounded
        else:
            found = [name for name in model.variables if index in (name, name.partition("_")[2])]
            found = found or [n for n, meaning in self.scope.names.items() if n == index and meaning.has(*model.state)]
        return found[0] if len(found) == 1 else None


def at_long_times(keys: Keys, subject: sp.Expr, members: list[sp.Expr], reading: Reading) -> Keys:
    """An average that is said to equal a formula without t is meant to have settled."""
    timed = [call for call in subject.atoms(Pending) if call.kind in ("mean", "var", "std", "cov", "moment", "prob")]
    if (
        "limit" in keys
        or not timed
        or sp.Tuple(subject, *members).has(TIME)
        or "(t)" in reading.printed.replace(" ", "")
    ):
        return keys
    if timed == [subject] and subject.kind == "prob":
        return keys | {"quantity": f"lattice({keys['quantity']})"}
    return keys | {"limit": {"t": "inf"}}
