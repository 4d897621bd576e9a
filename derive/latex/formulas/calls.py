"""Names, however their letters run together, and the functions that are called by them."""

from dataclasses import replace

from ...errors import InputError
from ...language import folded
from ..atoms import Atom, written
from ..spellings import Match, is_letter
from ..vocabulary import KNOWN_FUNCTIONS
from .arithmetic import Arithmetic
from .cursor import ENDS, ROUND, TIMES
from .text import Binding, Text, call, power, product, quotient

_SEPARATE = r"Part the names with \cdot, or give one another notation"


class CallReader(Arithmetic):
    def _operand(self) -> Text | None:
        if match := self._match():
            return self._named(match)
        if self._next[1:] in KNOWN_FUNCTIONS and self._next[0] == "\\":
            return self._function(self._next[1:], self._take())
        return None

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

    def _named(self, match: Match) -> Text:
        start, name = self._place, match.name
        self._place = match.end - 1
        last = self._take()
        head = replace(last, below=None, above=last.above if match.raised else None)
        vocabulary = self._words.vocabulary
        if name == r"\e":
            is_power = last.upright or {"e_0", "e0"}.isdisjoint(vocabulary.names)
            return call("exp", Text("1") if head.above is None else self._exponent(last, is_power))
        if name == r"\P":
            return self._probability(head, ())
        if name == r"\pi":
            if any(folded(other) == "pi" for other in vocabulary.names):
                raise self._error(r"\pi cannot be the number, since pi is declared. Rename that")
            return self._raised(Text("pi"), head)
        if name[0] == "\\" or (name in vocabulary.functions and name not in vocabulary.names):
            return self._function(name.lstrip("\\"), head)
        if name in vocabulary.variables and self._words.times is not None:
            if head.above is None and self._accept_time():
                self._words.times.append(name)
                return self._raised(Text(name), self._atoms[self._place - 1])
        else:
            name = vocabulary.sites.get(name, name)
        is_e = last.key[:2] == ("e", None) and self._place == start + 1
        value = Text(name) if head.above is None else power(Text(name), self._exponent(last, is_e and last.upright))
        if is_e and (last.upright or not all(atom.text.isdigit() for atom in head.above or ())):
            readings = [value.text, call("exp", self._read(head.above) if head.above else Text("1")).text]
            raise self._ambiguous(start, readings, r"Write \exp(...), or (e)^{...} for a power of the name")
        if self._next in ROUND and head.above is None and not self._candidates(self._place):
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

    def _function(self, name: str, head: Atom) -> Text:
        start = self._place - 1
        is_own = name in self._words.vocabulary.functions
        closing = None
        if self._next == "{" and (group := self._atoms[self._place]).is_bare:
            inner = self._inner(group.arguments[0])
            if inner._next in ROUND and inner._is_one_bracket():  # as in \exp{(x)}
                self._atoms = (*self._atoms[: self._place], *group.arguments[0], *self._atoms[self._place + 1 :])
        if self._next in ROUND:
            _, inside, closing = self._bracketed()
            arguments = self._listed(inside, ";")
            if closing.text == "]" and self._next == "(" and all(atom.text.isdigit() for atom in inside):
                raise self._ambiguous(
                    start, ["a product", "a power, as in the physics package"], f"Write {name}^{{...}}"
                )
        elif is_own:
            raise self._error(f"the function {name} needs its arguments in brackets")
        else:
            arguments = [self._bare_argument(name, start)]
        value = quotient(Text("1"), call("tanh", *arguments)) if name == "coth" else call(name, *arguments)
        if head.below is not None:
            if name != "log":
                raise self._unknown(head)
            value = quotient(value, call(name, self._read(head.below)))
        if head.above is not None:
            if not all(atom.text.isdigit() for atom in head.above):
                raise self._ambiguous(start, ["a power", "an inverse or a derivative"], f"Write ({name}(x))^{{...}}")
            value = power(value, self._exponent(head))
        if closing and closing.above is not None and not (is_own or name in ("erf", "erfc", "min", "max", "Gamma")):
            exponent = self._exponent(closing)
            readings = [power(value, exponent).text, call(name, power(arguments[0], exponent)).text]
            raise self._ambiguous(start, readings, "Add brackets around what is raised")
        return self._raised(value, closing) if closing else value

    def _bare_argument(self, name: str, start: int) -> Text:
        r"""The x of \ln x. It must be one factor, with no other after it."""
        rest = self._inner(self._atoms[self._place :])
        argument = rest._factor(Binding.SIGNED)
        self._place = len(self._atoms) - (len(rest._atoms) - rest._place)
        if self._next in (*ENDS, *TIMES) or self._next.lstrip("\\") in KNOWN_FUNCTIONS:
            return argument
        join = quotient if rest._accept("/") else product
        after = rest._factor(Binding.PRODUCT)
        self._place = min(len(self._atoms), start + 1 + rest._place)
        readings = [call(name, join(argument, after)).text, join(call(name, argument), after).text]
        raise self._ambiguous(start, readings, "Put the argument in brackets")

    def _probability(self, head: Atom, along: tuple[str, ...]) -> Text:
        """P at a state, in a master equation; or the density and its derivatives, in a Fokker-Planck equation."""
        arguments: list[Text] = []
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
            return self._raised(call("P", *arguments), closing)
        if arguments:
            self._words.densities.add(", ".join(argument.text for argument in arguments))
        if len(self._words.densities) > 1 or any(a.text not in self._words.vocabulary.names for a in arguments):
            raise self._error("the density P is read at one point only, whose coordinates are names")
        return self._raised(call("dP", *map(Text, along)), closing)
