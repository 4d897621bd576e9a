"""Conditions, and what is made of them: cases, indicators and Kronecker's delta."""

from collections.abc import Collection
from itertools import accumulate, pairwise

from ..atoms import Atom, Atoms, written
from ..tokens import BRACKETS, CASES, COLUMN, COMPARISONS, DOTS, ROW
from .calls import CallReader
from .cursor import ROUND
from .text import Binding, Text, call, product

_FILLERS = ("if", "for", "all", "when", "where", "with", "as", "at", r"\forall")
_OTHERWISE = ("otherwise", "else", "elsewhere")
_ONES = (r"\mathbb{1}", r"\mathbf{1}", r"\mathbb{I}")


def parted(atoms: Atoms, marks: Collection[str]) -> tuple[list[Atoms], list[str]]:
    """The stretches between the marks that stand outside all brackets, and those marks."""
    depths = accumulate((atom.text in BRACKETS) - (atom.text in BRACKETS.values()) for atom in atoms)
    cuts = [place for place, depth in enumerate(depths) if not depth and atoms[place].text in marks]
    if not all(atoms[place].is_bare for place in cuts):
        return [atoms], []
    return [atoms[a + 1 : b] for a, b in pairwise([-1, *cuts, len(atoms)])], [atoms[place].text for place in cuts]


def _without_prose(atoms: Atoms) -> Atoms:
    """Without the words that lead in a condition, and without closing punctuation."""
    kept: list[Atom] = []
    for atom in atoms:
        is_text = atom.text == "{" and atom.is_bare and any(inner.upright for inner in atom.arguments[0])
        kept += _without_prose(atom.arguments[0]) if is_text else [atom] * (atom.text not in _FILLERS)
    return _unpunctuated(tuple(kept))


def _unpunctuated(atoms: Atoms) -> Atoms:
    while atoms and atoms[-1].text in (",", ";", "."):
        atoms = atoms[:-1]
    return atoms


class ConditionReader(CallReader):
    def _operand(self) -> Text | None:
        if value := super()._operand():
            return value
        atom = self._atoms[self._place]
        if atom.text == CASES:
            return self._raised(self._cases(atom.arguments[0]), self._take())
        if atom.key[0] in _ONES and atom.above is None:
            self._take()
            if atom.below is None and self._next not in ROUND:
                raise self._error(f"{atom} needs its condition in a subscript or in brackets")
            _, inside, closing = ("", atom.below, None) if atom.below is not None else self._bracketed()
            value = call("indicator", Text(self._condition(inside)))
            return self._raised(value, closing) if closing else value
        if atom.text == r"\delta" and atom.below and atom.above is None:
            pair = parted(atom.below, ",")[0]
            pair = pair if len(pair) > 1 else [(one,) for one in atom.below]
            if len(pair) == 2 and all(one and one[0].text not in "+-" for one in pair):
                self._take()
                return call("indicator", Text(" == ".join(self._read(one).text for one in pair)))
        return None

    def relations(self) -> list[str]:
        """All of these hold. One may be a limit, written NAME -> VALUE."""
        atoms = _without_prose(self._atoms)
        while atoms and atoms[0].text in ROUND and self._inner(atoms)._is_one_bracket() and atoms[-1].is_bare:
            atoms = _without_prose(atoms[1:-1])
        clauses = parted(atoms, (",", "and"))[0]
        if any(atom.text in DOTS for atom in atoms):
            return self._counted(clauses)
        found = []
        for clause in filter(None, clauses):
            sides, marks = parted(clause, (*COMPARISONS, r"\to"))
            if not marks:
                raise self._error(f"{written(clause)} is no comparison")
            texts = ["inf" if written(side) == r"\infty" else self._read(side).text for side in sides]
            pairs = zip(pairwise(texts), marks, strict=True)
            found += [f"{a} {COMPARISONS.get(mark, '->')} {b}" for (a, b), mark in pairs if (mark, b) != ("<", "inf")]
        if not found:
            raise self._error("a condition is missing")
        return found

    def _counted(self, clauses: list[Atoms]) -> list[str]:
        r"""n = 1, 2, \dots, with or without an end. The steps must be of one."""
        sides, marks = parted(clauses[0], "=")
        texts = ["..." if one and one[0].text in DOTS and not one[1:] else self._read(one).text for one in clauses[1:]]
        if marks == ["="] and texts.count("...") == 1 and "..." in texts[-2:]:
            name, first = (self._read(side).text for side in sides)
            shown = texts[: texts.index("...")]
            if not shown or (first.isdigit() and shown == [str(int(first) + 1 + k) for k in range(len(shown))]):
                return [f"{name} >= {first}", *[f"{name} <= {texts[-1]}"] * (texts[-1] != "...")]
        raise self._error("the dots leave it open which values are meant")

    def _condition(self, atoms: Atoms) -> str:
        found = self._inner(atoms).relations()
        if any(" -> " in relation for relation in found):
            raise self._error("a limit cannot stand here")
        return " and ".join(found)

    def _cases(self, atoms: Atoms) -> Text:
        """The first case that holds counts. Where none does, the formula has no value."""
        rows, terms, earlier = [row for row in parted(atoms, (ROW,))[0] if row], list[str](), list[str]()
        is_complete = False
        for row in rows:
            value, *rest = parted(row, (COLUMN,))[0]
            if len(rest) != 1 or is_complete:
                raise self._error("each case needs a value, an & and a condition, and only the last may be `otherwise`")
            is_complete = [atom.text for atom in _without_prose(rest[0])] in ([word] for word in _OTHERWISE)
            own = [] if is_complete else [self._condition(rest[0])]
            where = " and ".join([*(f"not ({one})" for one in earlier), *own])
            term = self._read(_unpunctuated(value))
            terms.append((product(call("indicator", Text(where)), term) if where else term).at(Binding.QUOTIENT))
            earlier += own
        if not terms:
            raise self._error("there is no case")
        # The logarithm is 0 where a case holds, and has no value elsewhere. A quotient might cancel.
        return Text(" + ".join([*terms, *[f"log(indicator({' or '.join(earlier)}))"] * (not is_complete)]), Binding.SUM)
