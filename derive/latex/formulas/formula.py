"""A whole formula as text of the expression language. That text is both what is decided and what the user is shown."""

import re
from dataclasses import replace

from ..atoms import Atom, Atoms, written
from ..spellings import is_letter
from ..tokens import BRACKETS, COMPARISONS
from ..vocabulary import Vocabulary, Words
from .conditions import parted
from .cursor import ENDS, ROUND
from .statistics import StatisticsReader
from .text import Binding, Text, call


def formula_text(atoms: Atoms, vocabulary: Vocabulary, line: int) -> tuple[str, tuple[str, ...]]:
    """The formula, and the names that its integrals introduce."""
    if [atom.key[0] for atom in atoms] in ([r"\infty"], ["+", r"\infty"], ["-", r"\infty"]) and atoms[-1].is_bare:
        return "-inf" if atoms[0].text == "-" else "+inf", ()  # the sign tells it from a declared inf
    words = Words(vocabulary)
    return _Calculus(atoms, words, line, 0).whole().text, tuple(dict.fromkeys(words.bound))


def relation_texts(atoms: Atoms, vocabulary: Vocabulary, line: int) -> tuple[str, ...]:
    """A condition that follows a formula."""
    return tuple(_Calculus(atoms, Words(vocabulary), line, 0).relations())


class _Calculus(StatisticsReader):
    """Adds derivatives, integrals, sums and products."""

    def _operand(self) -> Text | None:
        if value := super()._operand():
            return value
        if self._next in (r"\int", r"\sum", r"\prod"):
            return self._integral() if self._next == r"\int" else self._repeated()
        if (lacking := self._words.vocabulary.lacking) is not None and is_letter(self._next):
            return self._stand_in(lacking)
        return None

    def _stand_in(self, lacking: list[str]) -> Text:
        atom = self._take()
        is_label = atom.above is not None and re.fullmatch(r"0?[-+*]?|\\prime ?", atom.key[2] or "")
        lacking.append(str(replace(atom, above=atom.above if is_label else None)))
        if self._next == "(" and parted((bracket := self._inner(self._atoms[self._place :]))._bracketed()[1], ",;")[1]:
            self._place += bracket._place
        elif atom.above and not is_label:
            self._read(atom.above)
        return Text("1")

    def _bound_name(self, variable: Atom) -> tuple[str, bool]:
        """The name of an index or of a measure, and whether it is declared."""
        found = [match.name for match in self._words.declared.matches((variable,), 0) if not match.raised]
        name = found[0] if len(found) == 1 else variable.text.lstrip("\\")
        is_plain = variable.is_bare and not variable.arguments and is_letter(variable.text)
        if len(found) != 1 and (found or not is_plain or name in self._words.vocabulary.names):
            raise self._unknown(variable)
        return name, bool(found)

    def _end(self, atoms: Atoms) -> Text:
        return Text("inf") if written(atoms).lstrip("+ ") == r"\infty" else self._read(atoms)

    def _range(self, sign: Atom) -> tuple[Atom, Text, Text]:
        r"""From k = a with an upper end, k \ge a, or a \le k \le b."""
        sides, marks = parted(sign.below or (), COMPARISONS)
        if marks == ["="] and sign.above and len(sides[0]) == 1:
            return sides[0][0], self._read(sides[1]), self._end(sign.above)
        if marks == [r"\ge"] and sign.above is None and len(sides[0]) == 1:
            return sides[0][0], self._read(sides[1]), Text("inf")
        if marks == [r"\le"] * 2 and sign.above is None and len(sides[1]) == 1:
            return sides[1][0], self._read(sides[0]), self._end(sides[2])
        raise self._error(rf"{sign} does not say over what it runs. Write {sign.text}_{{k=a}}^{{b}}")

    def _repeated(self) -> Text:
        """It takes the rest of its term. A last factor that lacks the index is refused, where that matters."""
        start, sign = self._place, self._take()
        index, first, last = self._range(sign)
        (name, is_declared), is_product = self._bound_name(index), sign.text == r"\prod"
        remedy, open_ones = "Put brackets around it, or around what it takes", self._words.multiplied
        if name in open_ones or name == "t":
            raise self._error(f"the index {index} is in use already. {remedy}, or rename it")
        reader = self._inner(self._atoms[self._place :])
        open_ones += [name] * is_product
        with self._words.binding(name, True) as name:
            term = reader._term(False)
        del open_ones[len(open_ones) - is_product :]
        self._place = len(self._atoms) - (len(reader._atoms) - reader._place)
        *others, trailing = reader._factors
        is_below = start > 0 and self._atoms[start - 1].text == "/"
        if others and (is_product or is_below) and not re.search(rf"\b{name}\b", trailing.text):
            raise self._ambiguous(start, [f"with {trailing.text} inside {sign.text}", "with it outside"], remedy)
        rest = self._atoms[self._place :]
        if is_declared and any(a.key[:2] == index.key[:2] for a in rest) and all(a.text != sign.text for a in rest):
            raise self._ambiguous(start, [f"all that {sign.text} takes", "its first term"], remedy)
        return call("product" if is_product else "sum", term, Text(name), first, last)

    def _derivative(self, fraction: Atom) -> Text | None:
        above, below = fraction.arguments
        if not (above and len(below) > 1 and above[0].key[:2] == below[0].key[:2]):
            return None
        sign = above[0].text
        if above[0].key[:2] not in ((r"\partial", None), ("d", None)):
            return None
        if sign == "d" and not above[0].upright and self._words.declared.matches((replace(above[0], above=None),), 0):
            if any(atom.text in ("+", "-") for atom in below) or (above[1:2] and above[1].text in ("+", "-")):
                return None
            raise self._error(
                rf"{fraction} is ambiguous: it may be a derivative or a quotient, since d is declared. "
                r"Write \mathrm{d} or \partial, or cancel d"
            )
        along: list[str] = []
        reader = self._inner(below)
        while reader._accept(sign):
            name, _, order = reader._factor(Binding.WHOLE).text.partition("^")
            if name not in self._words.vocabulary.names or order not in ("", *"123456789"):
                raise self._error(f"{fraction} is no derivative along a name")
            along += [name] * int(order or 1)
        if reader._next or (above[0].key[2] or "1") != str(len(along)):
            raise self._error(f"the orders above and below differ in {fraction}")
        operand = self._inner(above[1:])
        if not above[1:]:
            if self._next not in ROUND:
                raise self._error(f"put brackets around what {fraction} acts on")
            _, inside, closing = self._bracketed()
            if not (closing.is_bare and self._next in ENDS):
                raise self._error(f"it is unclear how far {fraction} acts. Put one pair of brackets around all of it")
            operand = self._inner(inside)
        elif (match := operand._match()) and match.name == r"\P" and not match.raised:
            value = operand._probability(operand._take(), tuple(along))
            if operand._next or value.binding != Binding.WHOLE:
                raise self._error(f"put brackets around what is differentiated in {fraction}")
            return value
        return call("diff", operand.whole(), *map(Text, along))

    def _integral(self) -> Text:
        sign = self._take()
        if not sign.below or not sign.above or sign.below[-1].text == r"\infty":
            raise self._error(r"an integral needs both its ends, and only the upper one may be \infty")
        start, depth = self._place, 0
        measures = []
        for place in range(start, len(self._atoms) - 1):
            atom = self._atoms[place]
            depth += (atom.text in BRACKETS) - (atom.text in BRACKETS.values())
            if atom.text == r"\int" and not depth:
                break
            if not depth and atom.key == ("d", None, None) and is_letter(self._atoms[place + 1].text):
                measures.append(place)
        measures = [place for place in measures if self._atoms[place].upright] or measures
        if len(measures) != 1:
            raise self._error(r"an integral needs exactly one measure. Write it as \mathrm{d}y")
        (place,) = measures
        variable = self._atoms[place + 1]
        name, is_declared = self._bound_name(variable)
        lower = sign.below
        if [atom.text for atom in lower[1:2]] == ["="] and lower[0].key == variable.key:
            lower = lower[2:]
        with self._words.binding(name, False) as own:
            self._words.bound += [own] * (not is_declared or own != name)
            if place == start:  # the measure stands first, and the integral takes the rest of the term
                reader = self._inner(self._atoms[place + 2 :])
                inside = reader._term(False)
                self._place = len(self._atoms) - (len(reader._atoms) - reader._place)
            else:
                inside, self._place = self._read(self._atoms[start:place]), place + 2
        upper = self._end(sign.above)
        return call("integral", inside, Text(own), self._read(lower), *[upper] * (upper.text != "inf"))
