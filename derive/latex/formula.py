"""Atoms as text of the expression language. That text is both what is decided and what the user is shown."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from enum import IntEnum
from typing import Literal, NamedTuple

from ..errors import InputError
from ..language import FUNCTIONS, folded, input_limits, name_tex
from .atoms import Atom, Atoms, written
from .spellings import Lexicon, Match, is_letter
from .tokens import BRACKETS, refusal

_FUNCTIONS = (*(name for name in FUNCTIONS if name != "sqrt"), "coth")
_ENCLOSED = {r"\langle": "mean", r"\lvert": "abs", "|": "abs", r"\lfloor": "floor"}
_ROUND = ("(", "[", r"\{")
_TIMES = (r"\cdot", "*")
_ENDS = ("", "+", "-", ",", ";", *BRACKETS.values())
_SEPARATE = r"Part the names with \cdot, or give one another notation"
_NOT_READ = {
    r"\sum": "sums are not read",
    r"\prod": "products over an index are not read",
    r"\lim": "limits are not read. Use the key `limit`",
    r"\pm": r"\pm stands for two formulas. Claim each by itself",
    r"\mp": r"\mp stands for two formulas. Claim each by itself",
    r"\infty": r"\infty can only be the whole formula, or the upper end of an integral",
    r"\input": r"\input is not followed",
    r"\partial": r"write a derivative as \frac{\partial f}{\partial x}",
    "<": r"< is not read. Write an average with \langle and \rangle, and put a condition in `assume`",
    ",": "a comma cannot stand here. Write a decimal with a point, and thousands without a mark",
} | dict.fromkeys((r"\dots", r"\ldots", r"\cdots"), "dots leave terms out. Use `amend` to drop them, with `series`")


@dataclass(frozen=True)
class Vocabulary:
    """What a formula may hold."""

    names: Collection[str]
    functions: Collection[str] = ()  # the user's own
    notation: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    probability: Literal["", "state", "density"] = ""  # what P(...) is


class _Binding(IntEnum):
    SUM = 0
    SIGNED = 1
    QUOTIENT = 2
    PRODUCT = 3
    POWER = 4
    WHOLE = 5


class _Text(NamedTuple):
    text: str
    binding: _Binding = _Binding.WHOLE

    def at(self, least: _Binding) -> str:
        return self.text if self.binding >= least else f"({self.text})"


def _product(left: _Text, right: _Text) -> _Text:
    return _Text(f"{left.at(_Binding.PRODUCT)}*{right.at(_Binding.PRODUCT)}", _Binding.PRODUCT)


def _quotient(above: _Text, below: _Text) -> _Text:
    return _Text(f"{above.at(_Binding.PRODUCT)}/{below.at(_Binding.POWER)}", _Binding.QUOTIENT)


def _power(base: _Text, exponent: _Text) -> _Text:
    return _Text(f"{base.at(_Binding.WHOLE)}^{exponent.at(_Binding.WHOLE)}", _Binding.POWER)


def _call(name: str, *arguments: _Text) -> _Text:
    return _Text(f"{name}({', '.join(argument.text for argument in arguments)})")


class _Words:
    """A vocabulary, ready for searching."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        own = [*vocabulary.names, *vocabulary.functions]
        self.declared = Lexicon(own, vocabulary.notation)
        self.built_in = Lexicon([*_FUNCTIONS, "e", "pi", *["P"] * bool(vocabulary.probability)], {})
        self.densities: set[str] = set()  # the arguments with which P was met
        self.steps = 0
        self.bound: list[str] = []  # the variables of integrals that nobody declared


def formula_text(atoms: Atoms, vocabulary: Vocabulary, line: int) -> tuple[str, tuple[str, ...]]:
    """The formula, and the names that its integrals introduce."""
    if [atom.key[0] for atom in atoms] in ([r"\infty"], ["+", r"\infty"], ["-", r"\infty"]) and atoms[-1].is_bare:
        return "-inf" if atoms[0].text == "-" else "+inf", ()  # the sign tells it from a declared inf
    words = _Words(vocabulary)
    return _Reader(atoms, words, line, 0).whole().text, tuple(dict.fromkeys(words.bound))


class _Reader:
    """Recursive descent over one list of atoms."""

    def __init__(self, atoms: Atoms, words: _Words, line: int, depth: int) -> None:
        input_limits.at_most(input_limits.LATEX_NESTING, depth, "the nesting of a formula")
        self._atoms, self._words, self._line, self._depth = atoms, words, line, depth
        self._place = 0

    @property
    def _next(self) -> str:
        return self._atoms[self._place].text if self._place < len(self._atoms) else ""

    def _take(self) -> Atom:
        if not self._next:
            raise self._error("a term is missing")
        self._place += 1
        self._line = self._atoms[self._place - 1].line
        return self._atoms[self._place - 1]

    def _accept(self, *texts: str) -> str:
        if self._next not in texts:
            return ""
        if not (atom := self._take()).is_bare:
            raise self._error(f"{atom} cannot have a subscript or a superscript")
        return atom.text

    def _error(self, cause: str) -> InputError:
        return refusal(self._line, cause)

    def _ambiguous(self, start: int, readings: Collection[str], remedy: str) -> InputError:
        typed = written(self._atoms[start : self._place])
        return self._error(f"{typed} is ambiguous: it may be {' or '.join(readings)}. {remedy}")

    def _inner(self, atoms: Atoms) -> "_Reader":
        return _Reader(atoms, self._words, self._line, self._depth + 1)

    def _read(self, atoms: Atoms) -> _Text:
        return self._inner(atoms).whole()

    def whole(self) -> _Text:
        value = self._sum()
        if self._next:
            raise self._unknown(self._take())
        return value

    def _sum(self) -> _Text:
        sign = self._accept("+", "-")
        value = self._term(sign == "-")
        if sign == "-":
            value = _Text(f"-{value.at(_Binding.QUOTIENT)}", _Binding.SIGNED)
        while sign := self._accept("+", "-"):
            if self._next in ("+", "-") and (sign, self._next) != ("+", "-"):
                raise self._error(f"{sign} {self._next} may be one sign that is repeated, or two. Write only one")
            sign = self._accept("-") or sign
            value = _Text(f"{value.text} {sign} {self._term(sign == '-').at(_Binding.QUOTIENT)}", _Binding.SUM)
        return value

    def _term(self, is_subtracted: bool) -> _Text:
        start = self._place
        value = self._factor(_Binding.QUOTIENT if is_subtracted else _Binding.SUM)
        while self._next not in _ENDS:
            if self._accept("/"):
                below = self._factor(_Binding.POWER)
                if self._next not in (*_ENDS, *_TIMES, "/"):
                    after = self._factor(_Binding.PRODUCT)
                    readings = _quotient(value, _product(below, after)), _product(_quotient(value, below), after)
                    raise self._ambiguous(start, [r.text for r in readings], r"Write it with \frac or with brackets")
                value = _quotient(value, below)
            else:
                if not self._accept(*_TIMES):
                    self._check_side_by_side(start)
                value = _product(value, self._factor(_Binding.PRODUCT))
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

    def _factor(self, least: _Binding) -> _Text:
        """One factor. Braces, which print as nothing, must hold what binds at least as tightly as `least`."""
        self._words.steps += 1
        input_limits.at_most(input_limits.LATEX_TOKENS, self._words.steps, "the work of reading a formula")
        start = self._place
        if self._next and (match := self._match()):
            value = self._named(match)
        elif self._next.isdigit() or self._next == ".":
            value = self._number()
        elif self._next in BRACKETS or self._next == "|":
            opening, inside, closing = self._bracketed()
            self._check_enclosure(start, inside)
            value = self._read(inside)
            value = self._raised(_call(_ENCLOSED[opening], value) if opening in _ENCLOSED else value, closing)
        elif self._next == r"\int":
            value = self._integral()
        elif self._next[1:] in _FUNCTIONS and self._next[0] == "\\":
            value = self._function(self._next[1:], self._take())
        else:
            atom = self._take()
            value = self._command(atom)
            if atom.text == "{":
                least = max(least, _Binding.SUM if self._next in _ENDS else _Binding.PRODUCT)
                least = max(least, _Binding.SUM if atom.is_bare and self._next != "!" else _Binding.POWER)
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
            value = self._raised(_call("factorial", value), mark)
        return value

    def _check_enclosure(self, start: int, inside: Atoms) -> None:
        """Refuse the brackets that need not mean what they usually do: |2|a| - b|, 1.52(3) and a double average."""
        opening, before = self._atoms[start].text, [atom.text for atom in self._atoms[:start]]
        if opening == "|" and "|" in before and before[-1] not in ("+", "-", "/", "|", *_TIMES):
            first = before.index("|")
            raise self._ambiguous(first, ["bars side by side", "bars inside bars"], r"Write \left| and \right|")
        is_decimal = "".join(before).rstrip("0123456789").endswith(".") and self._atoms[start - 1].is_bare
        if opening == "(" and is_decimal and all(atom.text.isdigit() and atom.is_bare for atom in inside):
            raise self._ambiguous(start, ["a factor", "an uncertainty"], r"Write \cdot, or use `within`")
        is_double = opening == r"\langle" and inside and inside[0].text == opening and inside[-1].is_bare
        if is_double and self._inner(inside)._is_one_bracket():
            raise self._ambiguous(start, ["an average", "a cumulant"], "Write it with single averages")

    def _is_one_bracket(self) -> bool:
        self._bracketed()
        return not self._next

    def _raised(self, base: _Text, atom: Atom) -> _Text:
        if atom.below is not None:
            raise self._error(f"the subscript in {atom} is not read. Put a value in `given`, or a limit in `limit`")
        return base if atom.above is None else _power(base, self._exponent(atom))

    def _exponent(self, atom: Atom) -> _Text:
        above = atom.above or ()
        texts = [part.text for part in above]
        is_order = len(texts) == 3 and texts[0] == "(" and above[2].is_bare
        if texts in ([], ["0"]) or is_order or texts[-1] in ("+", "-", "*", r"\prime", r"\star", r"\dagger"):
            raise self._unknown(atom) if is_letter(atom.text) else self._error(f"the superscript in {atom} is no power")
        return self._read(above)

    def _number(self) -> _Text:
        last = self._take()
        text = last.text
        while last.is_bare and (self._next.isdigit() or self._next == ".") and not self._atoms[self._place].spaced:
            last = self._take()
            text += last.text
        if not (text.isascii() and text.replace(".", "", 1).isdigit()) or text.endswith("."):
            raise self._error(rf"{text} is no number. Write a product with \cdot, and a power with ^")
        return self._raised(_Text(text), last)

    def _bracketed(self) -> tuple[str, Atoms, Atom]:
        """The opening bracket, what it holds, and the closing one."""
        first, start = self._atoms[self._place], self._place + 1
        self._accept(first.text)
        open_ones = [first]
        while open_ones and self._next:
            atom, last = self._take(), open_ones[-1]
            if atom.text == BRACKETS.get(last.text, "|"):
                open_ones.pop()
            elif atom.text in BRACKETS:
                open_ones.append(atom)
            elif atom.text in BRACKETS.values():
                break
        if open_ones:
            cause = f"the {open_ones[-1].text} is not closed, so its reach is unknown"
            raise refusal(open_ones[-1].line, f"{cause}. Correct the brackets, in the text or with `amend`")
        return first.text, self._atoms[start : self._place - 1], self._atoms[self._place - 1]

    def _command(self, atom: Atom) -> _Text:
        if atom.text == r"\frac":
            return self._derivative(atom) or _quotient(*map(self._read, atom.arguments))
        if atom.text not in ("{", r"\binom", r"\sqrt"):
            raise self._unknown(atom)
        first, *others = map(self._read, atom.arguments)
        if atom.text == r"\sqrt":
            return _power(first, _quotient(_Text("1"), others[0])) if others else _call("sqrt", first)
        return _call("binomial", first, *others) if others else first

    def _unknown(self, atom: Atom) -> InputError:
        if atom.text in _NOT_READ:
            return self._error(_NOT_READ[atom.text])
        if atom.text in BRACKETS.values():
            return self._error(f"the {atom.text} closes nothing. Correct the brackets, in the text or with `amend`")
        if not is_letter(atom.text):
            if atom.text[0] == "\\":
                return self._error(f"the command {atom.text} is not read. If it is your own, name its `manuscript`")
            return self._error(f"{atom.text} cannot stand here")
        vocabulary = self._words.vocabulary
        ways = {
            vocabulary.notation.get(name, [name_tex(name)])[0]: name
            for name in (*vocabulary.names, *vocabulary.functions)
        }
        near = "".join(f" The nearest is {way}, for {ways[way]}." for way in get_close_matches(str(atom), ways, 1, 0.5))
        remedy = f"Declare it in `define` or `symbols`, or say which name it is in [notation], as NAME = '{atom}'"
        return self._error(f"unknown symbol {atom}.{near} {remedy}")

    def _candidates(self, place: int) -> list[Match]:
        """A declared name wins over a built-in one that is written alike. The latter are marked with a backslash."""
        declared = self._words.declared.matches(self._atoms, place)
        ends = {match.end for match in declared}
        built_in = self._words.built_in.matches(self._atoms, place)
        return declared + [replace(match, name=f"\\{match.name}") for match in built_in if match.end not in ends]

    def _continued(self, first: Match, reach: int) -> list[Match] | None:
        """Names that follow `first` and account for the letters before `reach`, if there are any."""
        ways = {first.end: [first]}
        while ways:
            way = ways.pop(place := min(ways))
            if not self._is_letter_at(place) or (place >= reach and self._candidates(place)):
                return way
            ways |= {match.end: [*way, match] for match in self._candidates(place)}
        return None

    def _is_letter_at(self, place: int) -> bool:
        """Whether an atom stands there that only a name can account for."""
        if place == len(self._atoms):
            return False
        atom = self._atoms[place]
        return is_letter(atom.text) or (atom.text.isdigit() and not atom.spaced)

    def _match(self) -> Match | None:
        start = self._place
        found = self._candidates(start)
        if len(found) > 1:
            found = [match for match in found if not match.raised or self._is_power(match)] or found[:1]
        if len(found) < 2:
            return found[0] if found else None
        reach = max(match.end for match in found)
        splits = [way for match in found if (way := self._continued(match, reach))]
        if len(splits) > 1:
            self._place, self._line = max(way[-1].end for way in splits), self._atoms[start].line
            readings = ["*".join(map(self._shown, way)) for way in splits]
            raise self._ambiguous(start, readings, _SEPARATE)
        return splits[0][0] if splits else max(found, key=lambda match: match.end)

    def _shown(self, match: Match) -> str:
        return match.name.lstrip("\\") + f"^({written(self._atoms[match.end - 1].above or ())})" * match.raised

    def _is_power(self, match: Match) -> bool:
        try:
            self._exponent(self._atoms[match.end - 1])
        except InputError:
            return False
        return True

    def _named(self, match: Match) -> _Text:
        start, name = self._place, match.name
        self._place = match.end - 1
        last = self._take()
        head = replace(last, below=None, above=last.above if match.raised else None)
        vocabulary = self._words.vocabulary
        if name == r"\e":
            return _call("exp", _Text("1") if head.above is None else self._exponent(last))
        if name == r"\P":
            return self._probability(head, ())
        if name == r"\pi":
            if any(folded(other) == "pi" for other in vocabulary.names):
                raise self._error(r"\pi cannot be the number, since pi is declared. Rename that")
            return self._raised(_Text("pi"), head)
        if name[0] == "\\" or (name in vocabulary.functions and name not in vocabulary.names):
            return self._function(name.lstrip("\\"), head)
        value = _Text(name) if head.above is None else _power(_Text(name), self._exponent(last))
        is_e = last.key[:2] == ("e", None) and self._place == start + 1
        if is_e and (last.upright or not all(atom.text.isdigit() for atom in head.above or ())):
            readings = [value.text, _call("exp", self._read(head.above) if head.above else _Text("1")).text]
            raise self._ambiguous(start, readings, r"Write \exp(...), or (e)^{...} for a power of the name")
        if self._next in _ROUND and head.above is None and not self._candidates(self._place):
            self._check_not_a_call(name, start)
        return value

    def _check_not_a_call(self, name: str, start: int) -> None:
        """Nobody puts brackets around one symbol to multiply by it: n(t) and x(0) are values of functions."""
        place, line = self._place, self._line
        _, inside, closing = self._bracketed()
        is_single = len(inside) == 1 and inside[0].above is None and not inside[0].arguments[1:]
        is_single = is_single and inside[0].text != r"\sqrt" and not (inside[0].text == "e" and closing.above)
        vocabulary = self._words.vocabulary
        if is_single or name in vocabulary.functions or (name == "P" and vocabulary.probability):
            readings = ["a product", f"a value of a function {name}"]
            raise self._ambiguous(start, readings, r"Write a product with \cdot, and put a function in `define`")
        self._place, self._line = place, line

    def _listed(self, atoms: Atoms, separator: str = ",") -> list[_Text]:
        reader = self._inner(atoms)
        values = [reader._sum()]
        while reader._accept(",", separator):
            values.append(reader._sum())
        if reader._next:
            raise reader._unknown(reader._take())
        return values

    def _function(self, name: str, head: Atom) -> _Text:
        start = self._place - 1
        is_own = name in self._words.vocabulary.functions
        closing = None
        if self._next == "{" and (group := self._atoms[self._place]).is_bare:
            inner = self._inner(group.arguments[0])
            if inner._next in _ROUND and inner._is_one_bracket():  # as in \exp{(x)}
                self._atoms = (*self._atoms[: self._place], *group.arguments[0], *self._atoms[self._place + 1 :])
        if self._next in _ROUND:
            _, inside, closing = self._bracketed()
            arguments = self._listed(inside, ";")
        elif is_own:
            raise self._error(f"the function {name} needs its arguments in brackets")
        else:
            arguments = [self._bare_argument(name, start)]
        value = _quotient(_Text("1"), _call("tanh", *arguments)) if name == "coth" else _call(name, *arguments)
        if head.below is not None:
            if name != "log":
                raise self._unknown(head)
            value = _quotient(value, _call(name, self._read(head.below)))
        if head.above is not None:
            if not all(atom.text.isdigit() for atom in head.above):
                raise self._ambiguous(start, ["a power", "an inverse or a derivative"], f"Write ({name}(x))^{{...}}")
            value = _power(value, self._exponent(head))
        if closing and closing.above is not None and not (is_own or name in ("erf", "erfc", "min", "max")):
            exponent = self._exponent(closing)
            readings = [_power(value, exponent).text, _call(name, _power(arguments[0], exponent)).text]
            raise self._ambiguous(start, readings, "Add brackets around what is raised")
        return self._raised(value, closing) if closing else value

    def _bare_argument(self, name: str, start: int) -> _Text:
        r"""The x of \ln x. It must be one factor, with no other after it."""
        rest = self._inner(self._atoms[self._place :])
        argument = rest._factor(_Binding.SIGNED)
        self._place = len(self._atoms) - (len(rest._atoms) - rest._place)
        if self._next in (*_ENDS, *_TIMES) or self._next.lstrip("\\") in _FUNCTIONS:
            return argument
        join = _quotient if rest._accept("/") else _product
        after = rest._factor(_Binding.PRODUCT)
        self._place = min(len(self._atoms), start + 1 + rest._place)
        readings = [_call(name, join(argument, after)).text, join(_call(name, argument), after).text]
        raise self._ambiguous(start, readings, "Put the argument in brackets")

    def _probability(self, head: Atom, along: tuple[str, ...]) -> _Text:
        """P at a state, in a master equation; or the density and its derivatives, in a Fokker-Planck equation."""
        arguments: list[_Text] = []
        closing = head
        if self._next == "(" and head.is_bare:
            _, inside, closing = self._bracketed()
            arguments = self._listed(inside, ";")
            if arguments[-1].text == "t":
                arguments.pop()
            elif any(atom.text == ";" for atom in inside):
                raise self._error(f"P is read at the time t only, not at {arguments[-1].text}")
        if self._words.vocabulary.probability == "state":
            if along or not arguments:
                raise self._error("in a master equation P needs its state, as in P(n + 1; t), and has no derivative")
            return self._raised(_call("P", *arguments), closing)
        if arguments:
            self._words.densities.add(", ".join(argument.text for argument in arguments))
        if len(self._words.densities) > 1 or any(a.text not in self._words.vocabulary.names for a in arguments):
            raise self._error("the density P is read at one point only, whose coordinates are names")
        return self._raised(_call("dP", *map(_Text, along)), closing)

    def _derivative(self, fraction: Atom) -> _Text | None:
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
            name, _, order = reader._factor(_Binding.WHOLE).text.partition("^")
            if name not in self._words.vocabulary.names or order not in ("", *"123456789"):
                raise self._error(f"{fraction} is no derivative along a name")
            along += [name] * int(order or 1)
        if reader._next or (above[0].key[2] or "1") != str(len(along)):
            raise self._error(f"the orders above and below differ in {fraction}")
        operand = self._inner(above[1:])
        if not above[1:]:
            if self._next not in _ROUND:
                raise self._error(f"put brackets around what {fraction} acts on")
            _, inside, closing = self._bracketed()
            if not (closing.is_bare and self._next in _ENDS):
                raise self._error(f"it is unclear how far {fraction} acts. Put one pair of brackets around all of it")
            operand = self._inner(inside)
        elif (match := operand._match()) and match.name == r"\P" and not match.raised:
            value = operand._probability(operand._take(), tuple(along))
            if operand._next or value.binding != _Binding.WHOLE:
                raise self._error(f"put brackets around what is differentiated in {fraction}")
            return value
        return _call("diff", operand.whole(), *map(_Text, along))

    def _integral(self) -> _Text:
        sign = self._take()
        if not sign.below or sign.key[2] not in (r"\infty ", r"+\infty ") or sign.below[-1].text == r"\infty":
            raise self._error(r"only an integral from a finite end to \infty is read")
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
        found = [match.name for match in self._words.declared.matches((variable,), 0) if not match.raised]
        vocabulary = self._words.vocabulary
        name = found[0] if len(found) == 1 else variable.text.lstrip("\\")
        if len(found) != 1 and (found or not variable.is_bare or variable.arguments or name in vocabulary.names):
            raise self._unknown(variable)
        lower = sign.below
        if [atom.text for atom in lower[1:2]] == ["="] and lower[0].key == variable.key:
            lower = lower[2:]
        words = self._words if found else _Words(replace(vocabulary, names=[*vocabulary.names, name]))
        words.bound, words.densities = self._words.bound, self._words.densities
        words.bound += [name] * (not found)
        if place == start:  # the measure stands first, and the integral takes the rest of the term
            reader = _Reader(self._atoms[place + 2 :], words, self._line, self._depth + 1)
            inside = reader._term(False)
            self._place = len(self._atoms) - (len(reader._atoms) - reader._place)
        else:
            inside = _Reader(self._atoms[start:place], words, self._line, self._depth + 1).whole()
            self._place = place + 2
        return _call("integral", inside, _Text(name), self._read(lower))
