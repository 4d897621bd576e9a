"""Sums, products, powers, numbers and brackets, by recursive descent."""

from abc import ABC, abstractmethod

from ..atoms import Atom, Atoms
from ..spellings import is_letter
from ..tokens import BRACKETS
from .cursor import ENDS, TIMES, Cursor
from .text import Binding, Text, call, power, product, quotient

_ENCLOSED = {r"\lvert": "abs", "|": "abs", r"\lfloor": "floor"}
_ANGLES = ("30", "45", "60", "90", "180", "360")


class Arithmetic(Cursor, ABC):
    @abstractmethod
    def _operand(self) -> Text | None:
        """The name, call or integral that starts here, if one does."""

    @abstractmethod
    def _derivative(self, fraction: Atom) -> Text | None:
        """None for a fraction that is a quotient."""

    @abstractmethod
    def _average(self, inside: Atoms) -> Text: ...

    def _read(self, atoms: Atoms) -> Text:
        return self._inner(atoms).whole()

    def whole(self) -> Text:
        value = self._sum()
        if self._next:
            raise self._unknown(self._take())
        return value

    def _sum(self) -> Text:
        sign = self._accept("+", "-")
        value = self._term(sign == "-")
        if sign == "-":
            value = Text(f"-{value.at(Binding.QUOTIENT)}", Binding.SIGNED)
        while sign := self._accept("+", "-"):
            if self._next in ("+", "-") and (sign, self._next) != ("+", "-"):
                raise self._error(f"{sign} {self._next} may be one sign that is repeated, or two. Write only one")
            sign = self._accept("-") or sign
            value = Text(f"{value.text} {sign} {self._term(sign == '-').at(Binding.QUOTIENT)}", Binding.SUM)
        return value

    def _term(self, is_subtracted: bool) -> Text:
        start = self._place
        value = self._factor(Binding.QUOTIENT if is_subtracted else Binding.SUM)
        factors = [value]
        while self._next not in ENDS:
            if self._accept("/"):
                factors.append(below := self._factor(Binding.POWER))
                if self._next not in (*ENDS, *TIMES, "/"):
                    after = self._factor(Binding.PRODUCT)
                    readings = quotient(value, product(below, after)), product(quotient(value, below), after)
                    raise self._ambiguous(start, [r.text for r in readings], r"Write it with \frac or with brackets")
                value = quotient(value, below)
            else:
                if not self._accept(*TIMES):
                    self._check_side_by_side(start)
                factors.append(self._factor(Binding.PRODUCT))
                value = product(value, factors[-1])
        self._factors = factors
        return value

    def _check_side_by_side(self, start: int) -> None:
        """Refuse the neighbours that need not be factors: 2 3, x^23, u0, 1e-3 and 2\\frac{1}{2}."""
        before, atom = self._atoms[self._place - 1 : self._place + 1]
        after_number = before.text.isdigit() and before.is_bare
        following = self._atoms[self._place + 1 : self._place + 2]
        if atom.text.isdigit() or atom.text == ".":
            is_closed = before.text in BRACKETS.values() and before.is_bare
            if is_closed or (atom.spaced and (before.arguments or (atom.above and not before.text.isdigit()))):
                return
            other = "part of one number, name or script"
        elif after_number and atom.text == r"\frac" and all(a.text.isdigit() for part in atom.arguments for a in part):
            other = "a mixed number"
        elif after_number and atom.text in ("e", "E") and atom.is_bare and following and not following[0].spaced:
            if following[0].text not in tuple("+-0123456789"):
                return
            other = "a power of ten"
        else:
            return
        self._take()
        remedy = r"Write a product with \cdot, a long script in braces, and a power of ten as 10^{-3}"
        raise self._ambiguous(start, ["a product", other], remedy)

    def _factor(self, least: Binding) -> Text:
        """One factor. Braces, which print as nothing, must hold what binds at least as tightly as `least`."""
        self._words.step()
        start = self._place
        if self._next and (operand := self._operand()):
            value = operand
        elif self._next.isdigit() or self._next == ".":
            value = self._number()
        elif self._next in BRACKETS or self._next == "|":
            opening, inside, closing = self._bracketed()
            self._check_enclosure(start, inside)
            value = self._average(inside) if opening == r"\langle" else self._read(inside)
            if opening == "(" and len(inside) > 1 and closing.key[1:] == (None, "0"):
                value = power(value, Text("0"))
            else:
                value = self._raised(call(_ENCLOSED[opening], value) if opening in _ENCLOSED else value, closing)
        else:
            atom = self._take()
            value = self._command(atom)
            if atom.text == "{":
                least = max(least, Binding.SUM if self._next in ENDS else Binding.PRODUCT)
                least = max(least, Binding.SUM if atom.is_bare and self._next != "!" else Binding.POWER)
                inner = atom.arguments[0]
                is_one = inner and inner[0].text in BRACKETS and self._inner(inner)._is_one_bracket()
                if value.binding < least and not is_one:
                    readings = [f"({value.text}) as a whole", "what is printed, where braces do not show"]
                    raise self._ambiguous(start, readings, "Write brackets, or drop the braces")
            value = self._raised(value, atom)
        if self._next == "!":
            mark = self._take()
            if self._next == "!":
                raise self._error("a double factorial is not read")
            value = self._raised(call("factorial", value), mark)
        return value

    def _check_enclosure(self, start: int, inside: Atoms) -> None:
        """Refuse the brackets that need not mean what they usually do: |2|a| - b|, 1.52(3) and a double average."""
        opening, before = self._atoms[start].text, [atom.text for atom in self._atoms[:start]]
        if opening == "|" and "|" in before and before[-1] not in ("+", "-", "/", "|", *TIMES):
            first = before.index("|")
            raise self._ambiguous(first, ["bars side by side", "bars inside bars"], r"Write \left| and \right|")
        is_decimal = "".join(before).rstrip("0123456789").endswith(".") and self._atoms[start - 1].is_bare
        if opening == "(" and is_decimal and all(atom.text.isdigit() and atom.is_bare for atom in inside):
            raise self._ambiguous(start, ["a factor", "an uncertainty"], r"Write \cdot, or use `within`")
        is_double = opening == r"\langle" and inside and inside[0].text == opening and inside[-1].is_bare
        if is_double and self._inner(inside)._is_one_bracket():
            raise self._ambiguous(start, ["an average", "a cumulant"], "Write it with single averages")

    def _raised(self, base: Text, atom: Atom, is_power: bool = False) -> Text:
        if atom.below is not None:
            raise self._error(f"the subscript in {atom} is not read. Put a value in `given`, or a limit in `limit`")
        return base if atom.above is None else power(base, self._exponent(atom, is_power))

    def _exponent(self, atom: Atom, is_power: bool = False) -> Text:
        """The superscript as a power. Unless it `is_power` for certain, ^0 may be a label and ^{(2)} an order."""
        above = atom.above or ()
        texts = [part.text for part in above]
        is_order = len(texts) == 3 and texts[0] == "(" and above[2].is_bare
        is_label = not is_power and (texts == ["0"] or is_order)
        if not texts or is_label or texts[-1] in ("+", "-", "*", r"\prime", r"\star", r"\dagger"):
            if (lacking := self._words.vocabulary.lacking) is not None and is_letter(atom.text):
                lacking.append(str(atom))
                return Text("1")
            raise self._unknown(atom) if is_letter(atom.text) else self._error(f"the superscript in {atom} is no power")
        return self._read(above)

    def _number(self) -> Text:
        last = self._take()
        text = last.text
        while last.is_bare and (self._next.isdigit() or self._next == ".") and not self._atoms[self._place].spaced:
            last = self._take()
            text += last.text
        if not (text.isascii() and text.replace(".", "", 1).isdigit()) or text.endswith("."):
            raise self._error(rf"{text} is no number. Write a product with \cdot, and a power with ^")
        if last.key[2] == "0" and text in _ANGLES:
            raise self._error(f"{text}^0 may be a power or an angle in degrees. Write 1, or the angle in radians")
        return self._raised(Text(text), last, is_power=last.key[2] == "0" or text == "10")  # 3^{(2)} may be 3*4

    def _command(self, atom: Atom) -> Text:
        if atom.text == r"\frac":
            return self._derivative(atom) or quotient(*map(self._read, atom.arguments))
        if atom.text not in ("{", r"\binom", r"\sqrt"):
            raise self._unknown(atom)
        first, *others = map(self._read, atom.arguments)
        if atom.text == r"\sqrt":
            return power(first, quotient(Text("1"), others[0])) if others else call("sqrt", first)
        return call("binomial", first, *others) if others else first

    def _listed(self, atoms: Atoms, separator: str = ",") -> list[Text]:
        for before, atom, after in zip(atoms, atoms[1:], atoms[2:], strict=False):
            if atom.text == "," and atom.fence and before.text.isdigit() and after.text.isdigit():  # as in 0{,}5
                raise self._unknown(atom)
        reader = self._inner(atoms)
        values = [reader._sum()]
        while reader._accept(",", separator):
            values.append(reader._sum())
        if reader._next:
            raise reader._unknown(reader._take())
        return values
