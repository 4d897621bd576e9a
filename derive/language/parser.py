"""The expression language, parsed by recursive descent. No text reaches `eval` or `sympify`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from itertools import pairwise
from typing import Any

import sympy as sp

from ..algebra import FUNCTIONS as TABLE
from ..algebra import (
    MOST_WRITTEN_OUT,
    Gamma,
    Indicator,
    Mod,
    ProductOver,
    SumOver,
    absolute,
    besseli,
    binomial,
    erfc,
    factorial,
    floor,
    hyp1f1,
    hyp2f1,
    top_root,
)
from ..errors import InputError, quoted, unknown
from . import input_limits
from .bounded_arithmetic import checked_call, checked_power, checked_product, checked_sum, digits
from .conditions import Joined, as_sympy, disjoint_cases, negated
from .names import folded, with_names
from .tokens import Token, plain, tokenize

_OWN_FORMS = {"erfc": erfc, "Abs": absolute, "Mod": Mod, "floor": floor, "factorial": factorial, "binomial": binomial}
_OWN_FORMS |= {form.__name__: form for form in (Gamma, besseli, hyp1f1, hyp2f1, top_root)}
# Each word with its function's name. sqrt and tan are written through others.
_WORDS = {"sqrt": "exp", "tan": "sin"} | {word: name for name, row in TABLE.items() for word in row.words}
# The elementary ones. LaTeX is read with these, and an SBML name gives way to them.
FUNCTIONS = tuple(word for word, name in _WORDS.items() if TABLE[name].shape not in ("special", "repeated"))
# What may be one number with a decimal comma or grouped thousands: 0,5 and 1,000.5 and 1.000,5, but not 0.5,1.
_ONE_NUMBER = re.compile(r"([\d_]+|[1-9]\d{0,2}\.\d{3}),\d+([eE].*)?|\d{1,3},\d{3}\..*")
RELATIONS = {"<": sp.Lt, "<=": sp.Le, "==": sp.Eq, "!=": sp.Ne, ">=": sp.Ge, ">": sp.Gt}

# A call that a caller adds to the language. It is handed the parser just past the opening bracket.
Call = Callable[["Parser"], sp.Expr]


class Parser:
    """Reads one text. `names` gives each declared name its meaning, and wins over every built-in name."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr], calls: Mapping[str, Call] | None = None) -> None:
        self.text = plain(text)
        self.names = names
        self.calls = calls or {}
        self._tokens = tokenize(self.text)
        self._position = 0
        self._depth = 0
        self._power_digits = 0.0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def take(self) -> Token:
        token = self.next
        self._position += token.kind != "end"
        return token

    def accept(self, *texts: str) -> str:
        """Take the next token if it is one of `texts`. Returns it, or the empty string."""
        return self.take().text if self.next.text in texts else ""

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self._unexpected(repr(text))

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self._unexpected("the end")

    def spelt_expression(self) -> tuple[sp.Expr, str]:
        """An expression, with its text."""
        first = self.next.start
        return self.expression(), self.text[first : self.next.start].strip()

    def bracketed_text(self) -> str:
        """All that stands before the bracket that closes the present one."""
        first, depth = self.next.start, 0
        while self.next.kind != "end" and (depth or self.next.text != ")"):
            depth += {"(": 1, ")": -1}.get(self.take().text, 0)
        return self.text[first : self.next.start].strip()

    def at_condition(self) -> bool:
        """Whether a comparison stands before the bracket that closes the present one, outside any call."""
        in_call: list[bool] = []
        for before, token in pairwise(self._tokens[self._position - 1 :]):
            if token.text == "(":
                in_call.append(before.kind == "name" and before.text not in ("and", "or", "not"))
            elif token.text == ")" and not in_call:
                break
            elif token.text == ")":
                in_call.pop()
            elif token.text in RELATIONS and not any(in_call):
                return True
        return False

    def error(self, cause: str) -> InputError:
        return InputError(f"in {quoted(self.text)}: {cause}")

    def condition(self) -> Any:
        """Comparisons joined by `and`, `or`, `not` and brackets. The result holds no Not."""
        return as_sympy(self.alternatives())

    def alternatives(self) -> Joined:
        """A condition as it is written. `not` binds tightest, and `or` loosest."""
        options = [Joined(True, [self._clause()])]
        while word := self.accept("and", "or"):
            if word == "or":
                options.append(Joined(True, []))
            options[-1].parts.append(self._clause())
        return Joined(False, options)

    def _clause(self) -> Joined:
        if "not" not in self.names and self.accept("not"):
            with self._nested():
                return Joined(True, [negated(self._clause())])
        if self._at_bracketed_condition():
            self.take()
            with self._nested():
                inner = self.alternatives()
            self.expect(")")
            return inner
        found, left = [], self.expression()
        if self.next.text not in RELATIONS:
            raise self._unexpected("a comparison (< <= == != >= >)")
        while relation := self.accept(*RELATIONS):
            right = self.expression()
            found.append(RELATIONS[relation](left, right, evaluate=False))
            left = right
        return Joined(True, found)

    def _at_bracketed_condition(self) -> bool:
        """Whether a bracket opens here that holds a comparison, outside any call such as prob(...)."""
        in_call: list[bool] = []
        for place in range(self._position, len(self._tokens)):
            text = self._tokens[place].text
            if text == "(":
                in_call.append(bool(in_call) and self._tokens[place - 1].text in self.calls)
            elif text == ")" and in_call:
                in_call.pop()
            if not in_call or (text in RELATIONS and not any(in_call)):
                break
        return bool(in_call)

    def expression(self) -> sp.Expr:
        terms = [self._product()]
        while sign := self.accept("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return checked_sum(terms)

    def _product(self) -> sp.Expr:
        factors = [self._signed()]
        while operator := self.accept("*", "/"):
            factors.append(self._signed() if operator == "*" else self._power(self._signed(), sp.S.NegativeOne))
        return checked_product(factors)

    def _signed(self) -> sp.Expr:
        with self._nested():
            if sign := self.accept("+", "-"):
                return self._signed() if sign == "+" else -self._signed()
            base = self._atom()
            return self._power(base, self._signed()) if self.accept("**", "^") else base

    def _atom(self) -> sp.Expr:
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.next.kind == "number":
            return self._number(self.take().text)
        if self.next.kind != "name":
            raise self._unexpected("a number, a name or '('")
        name = self.take().text
        if name in self.names and not (name in self.calls and self.next.text == "("):
            return self.names[name]
        if self.accept("("):
            return self._call(name)
        if folded(name) == "pi":
            return sp.pi
        if name in (*_WORDS, "indicator") or name in self.calls:
            raise self.error(f"{name} needs brackets: write {name}(...)")
        if not self.names:
            raise self.error(f"expected a number, found the name {quoted(name)}. A value cannot hold names")
        raise self.error(str(unknown("name", name, self.names)))

    def _number(self, text: str) -> sp.Expr:
        # Where E is declared, 2E-1 may be 0.2 or a product that lacks its sign.
        parts = re.fullmatch(r"([^eE]+)([eE]\d*)(.*)", text)
        if parts and parts[2] in self.names:
            power = f"{parts[1]}*10^{parts[2][1:]}{parts[3]}"
            product = f"{parts[1]}*{parts[2]}{parts[3]}"
            raise self.error(f"{text} is ambiguous, since {parts[2]} is declared. Write {power} or {product}")
        return decimal_value(text)

    def _call(self, name: str) -> sp.Expr:
        if name in self.calls:
            value = self.calls[name](self)
            self.expect(")")
            return value
        if name == "indicator":
            condition = self.condition()
            self.expect(")")
            return Indicator(condition)
        if name not in _WORDS:
            raise self.error(str(unknown("function", name, [*self.calls, *_WORDS, "indicator"])))
        if (function := TABLE[_WORDS[name]]).shape == "repeated":
            return self._repeated(name)
        arguments = [self.expression()]
        several = not function.arguments
        doubts = []
        while several and self.next.text == ",":
            doubts += [self._position] * self.at_decimal_comma()
            self.take()
            arguments.append(self.expression())
        self._check_commas(doubts, len(arguments))
        # With a fixed number of arguments, the comma of binomial(5,2) cannot be a decimal one.
        while len(arguments) < function.arguments:
            if not self.accept(","):
                raise self.error(f"{name} needs {('two', 'three', 'four')[function.arguments - 2]} arguments")
            arguments.append(self.expression())
        self.expect(")")
        if several and len(arguments) < 2:
            raise self.error(f"{name} needs two or more arguments")
        input_limits.at_most(input_limits.ARGUMENTS, len(arguments), f"the number of arguments of {name}")
        if name == "sqrt":
            return self._power(arguments[0], sp.S.Half)
        if name == "tan":  # as a quotient, so that its poles are divisions by zero
            sine, cosine = (checked_call(wave, arguments) for wave in (sp.sin, sp.cos))
            return sine * self._power(cosine, sp.S.NegativeOne)
        value = checked_call(_OWN_FORMS.get(_WORDS[name]) or getattr(sp, _WORDS[name]), arguments)
        if value is sp.nan and function.needs:
            raise self.error(f"{name} needs {function.needs}")
        return self._real(value)

    def _repeated(self, name: str) -> sp.Expr:
        """A sum or a product. Its index is named after its term, so that name is looked up first."""
        depth, ahead = 0, self._tokens[self._position :]
        while ahead[1:] and (depth or ahead[0].text not in (",", ")")):
            depth, ahead = depth + (ahead[0].text == "(") - (ahead[0].text == ")"), ahead[1:]
        if len(ahead) < 3 or (ahead[0].text, ahead[1].kind, ahead[2].text) != (",", "name", ","):
            raise self.error(f"write {name}(TERM, INDEX, FIRST, LAST), as in {name}(1/j, j, 1, n)")
        index, outside = sp.Dummy(ahead[1].text, real=True), self.names
        self.names = with_names(outside, {index.name: index})
        term, self.names = self.expression(), outside
        for text in (",", index.name, ","):
            self.expect(text)
        first = self.expression()
        self.expect(",")
        last = sp.oo if "inf" not in self.names and self.accept("inf") else self.expression()
        self.expect(")")
        if any(end.is_number and not end.is_Integer for end in (first, last) if end != sp.oo):
            raise self.error(f"the ends of a {name} are whole numbers")
        if (count := last - first + 1).is_Integer:  # a short one is written out, also inside another
            parts = min(count, MOST_WRITTEN_OUT) * sum(1 for _ in sp.preorder_traversal(term))
            input_limits.at_most(input_limits.EXPRESSION_PARTS, parts, f"the number of parts of a {name}")
        return self._real((SumOver if name == "sum" else ProductOver).over(term, index, first, last))

    def _check_commas(self, places: list[int], arguments: int) -> None:
        """The last comma of min(n, 0,5) may be a decimal one. That of max(n-1,0) cannot, or one argument were left."""
        for place in places:
            whole, part = self._tokens[place - 1].text, self._tokens[place + 1].text
            if arguments > 2 or re.match(r"0\d", part):
                raise self.error(f"{comma_advice(whole, part)}. Between arguments, put a space after it")

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_zero and exponent.is_negative:
            raise self.error("division by zero")
        power = checked_power(base, exponent)
        self._power_digits += digits(power) if power.is_Rational else 0
        input_limits.at_most(
            input_limits.EXPRESSION_DIGITS, self._power_digits, "the number of digits in all the powers together"
        )
        return self._real(power)

    def _real(self, value: sp.Expr) -> sp.Expr:
        if value.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo) or (value.is_number and value.is_real is False):
            raise self.error("a root, power or logarithm here has no real, finite value")
        return value

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        input_limits.at_most(input_limits.NESTING, self._depth, "the nesting of an expression")
        yield
        self._depth -= 1

    def at_decimal_comma(self) -> bool:
        if self.next.text != "," or self._position == 0:
            return False
        before, comma, after = self._tokens[self._position - 1 : self._position + 2]
        is_between = before.kind == after.kind == "number" and after.start == comma.start + 1
        return is_between and bool(_ONE_NUMBER.fullmatch(f"{before.text},{after.text}"))

    def _unexpected(self, wanted: str) -> InputError:
        token = self.next
        if self.at_decimal_comma():
            whole, part = self._tokens[self._position - 1].text, self._tokens[self._position + 1].text
            return self.error(comma_advice(whole, part))
        if token.text == "|":
            return self.error("'|' has no meaning here. Write 'or', or abs(...). In mean(A | B) it means 'given'")
        before = self._tokens[self._position - 1]
        after_value = self._position > 0 and (before.kind in ("number", "name") or before.text == ")")
        if after_value and before.kind == token.kind == "number":
            return self.error("two numbers stand side by side. Write a number as 12345.6, and a product with *")
        if after_value and (token.kind in ("number", "name") or token.text == "(") and token.text not in ("and", "or"):
            return self.error(f"an operator is missing. For a product, write {before.text}*{token.text}")
        return self.error(f"expected {wanted}, found {repr(token.text) if token.text else 'the end'}")


def comma_advice(whole: str, part: str) -> str:
    """What to write in place of a number with a comma in it."""
    grouped = f", or {whole}{part} if it groups thousands" if len(part) == 3 and whole != "0" else ""
    return f"the comma in {whole},{part} is ambiguous. Write {whole}.{part} if it is a decimal comma{grouped}"


def decimal_value(text: str) -> sp.Rational:
    """The exact value of a decimal numeral."""
    mantissa, _, exponent = text.lower().partition("e")
    size = math.inf if len(exponent) > 12 else len(mantissa) + abs(int(exponent or 0))
    input_limits.at_most(input_limits.NUMBER_DIGITS, size, f"the number of digits in {quoted(text)}")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def parse_expression(text: str, names: Mapping[str, sp.Expr], calls: Mapping[str, Call] | None = None) -> sp.Expr:
    """Read an expression.

    >>> parse_expression("0.1 + 2^-1", {})
    3/5
    """
    parser = Parser(text, names, calls)
    value = parser.expression()
    parser.finish()
    return value


def parse_comparisons(text: str, names: Mapping[str, sp.Expr], calls: Mapping[str, Call] | None = None) -> list[Any]:
    """Read comparisons that must all hold, chained as `0 <= n <= 3` or joined by `and`."""
    parser = Parser(text, names, calls)
    found, *others = disjoint_cases(parser.alternatives())
    if others:
        raise parser.error("'or' cannot stand here, nor a 'not' that amounts to one: all comparisons must hold")
    parser.finish()
    return found


def parse_condition(text: str, names: Mapping[str, sp.Expr]) -> Joined:
    """Read a condition, keeping the order of its parts."""
    parser = Parser(text, names)
    found = parser.alternatives()
    parser.finish()
    return found
