"""A manuscript's own commands: their definitions, and their replacement within limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..errors import located
from ..language import input_limits
from .tokens import Stream, Token, refusal, tokenize

_COMMANDS = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand")
_NOT_READ = (
    r"\edef",
    r"\xdef",
    r"\NewDocumentCommand",
    r"\RenewDocumentCommand",
    r"\DeclareDocumentCommand",
    r"\DeclarePairedDelimiter",
)
DEFINERS = frozenset((*_COMMANDS, *_NOT_READ, r"\def", r"\gdef", r"\let", r"\DeclareMathOperator"))


@dataclass(frozen=True)
class Macro:
    body: tuple[Token, ...] = ()
    count: int = 0
    default: tuple[Token, ...] | None = None  # of the first argument, where that is optional
    doubt: str = ""  # why only TeX could tell what it means


Macros = Mapping[str, Macro]


def read_definition(definer: Token, stream: Stream, macros: Macros, is_local: bool) -> tuple[str, Macro]:
    """The command that `definer` defines, and its meaning from here on."""
    stream.accept("*")
    name = stream.word()
    if definer.text in _COMMANDS:
        digits = "".join(token.text for token in stream.until("]")) if stream.accept("[") else "0"
        default = tuple(stream.until("]")) if stream.accept("[") else None
        body = tuple(stream.argument())
        macro = Macro(body, int(digits), default) if digits in tuple("0123456789") else Macro(doubt="in a faulty way")
        if definer.text == r"\providecommand" and name in macros:
            return name, macros[name]
    elif definer.text == r"\DeclareMathOperator":
        macro = Macro((*tokenize(r"\operatorname{"), *stream.argument(), Token("}", definer.line)))
    elif definer.text == r"\let":
        stream.accept("=")
        other = stream.take()
        macro = macros.get(other.text, Macro((other._replace(final=True),)))
    elif definer.text in _NOT_READ:
        macro = Macro(doubt=f"with {definer.text}")
    else:
        pattern = "".join(token.text for token in stream.until("{"))
        body = tuple(stream.until("}"))
        is_plain = len(pattern) % 2 == 0 and "#1#2#3#4#5#6#7#8#9".startswith(pattern)
        macro = Macro(body, len(pattern) // 2) if is_plain else Macro(doubt="with delimited arguments")
    if is_local:
        macro = replace(macro, doubt="inside a group or a condition")
    return name, replace(macro, doubt=f"on line {definer.line} {macro.doubt}") if macro.doubt else macro


class Expander:
    """Replaces macros, and counts the tokens that this makes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._made = 0

    def replace(self, call: Token, macro: Macro, stream: Stream) -> None:
        """Take the arguments of `call` from the stream, and put its meaning there."""
        arguments = []
        if macro.default is not None:
            arguments.append(stream.until("]") if stream.accept("[") else list(macro.default))
        arguments += [stream.argument() for _ in range(macro.count - len(arguments))]
        places = {str(number): argument for number, argument in enumerate(arguments, 1)}
        body = Stream(macro.body)
        made: list[Token] = []
        self._count(call, len(macro.body) + 1)
        while body:
            token = body.take()
            if token.text == "#" and body.next in places:
                argument = places[body.take().text]
                self._count(call, len(argument))
                made += argument
            else:
                made.append(token._replace(line=call.line))
        stream.put([first._replace(spaced=True) for first in made[:1]] + made[1:])

    def _count(self, call: Token, more: int) -> None:
        self._made += more
        if self._made > self._limit:
            with located(f"line {call.line}: {call.text} may be defined by itself"):
                input_limits.at_most(self._limit, self._made, "the number of tokens that macros make")


def expanded(tokens: list[Token], macros: Macros) -> list[Token]:
    stream, expander = Stream(tokens), Expander(input_limits.LATEX_TOKENS)
    done = []
    while stream:
        token = stream.take()
        if token.final or (macro := macros.get(token.text)) is None:
            done.append(token)
        elif macro.doubt:
            cause = f"{token.text} is defined {macro.doubt}, so only TeX could tell what it means here"
            raise refusal(token.line, rf"{cause}. Define it with \newcommand in the preamble, or write it out")
        else:
            expander.replace(token, macro, stream)
    return done
