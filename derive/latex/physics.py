"""The commands of the physics package, written out as the plain LaTeX that they print."""

from collections.abc import Iterable

from ..language import input_limits
from .tokens import Lexeme, Stream, refusal, tokenize

_ANGLES, _BARS, _BRACES = (r"\langle", r"\rangle"), (r"\lvert", r"\rvert"), (r"\{", r"\}")
_ENCLOSING = {r"\pqty": ("(", ")"), r"\bqty": ("[", "]"), r"\Bqty": _BRACES, r"\qty": _BRACES, r"\quantity": _BRACES}
_ENCLOSING |= dict.fromkeys((r"\ev", r"\expval", r"\expectationvalue"), _ANGLES)
_ENCLOSING |= dict.fromkeys((r"\abs", r"\absolutevalue", r"\vqty"), _BARS)
_DERIVATIVES = dict.fromkeys((r"\dv", r"\derivative"), r"\mathrm{d}")
_DERIVATIVES |= dict.fromkeys((r"\pdv", r"\pderivative", r"\partialderivative"), r"\partial")


def without_physics(tokens: Iterable[Lexeme]) -> list[Lexeme]:
    """A manuscript's own macros of these names have been replaced already."""
    stream, done, work = Stream(tokens), list[Lexeme](), 0
    while stream:
        token = stream.take()
        if token.text in (*_ENCLOSING, *_DERIVATIVES, r"\dd"):
            stream.accept("*")
            made = _derivative(token, stream) if token.text in _DERIVATIVES else _plain(token, stream)
            work += len(made)
            input_limits.at_most(10 * input_limits.LATEX_TOKENS, work, "the nesting of a formula, times its length")
            stream.put(made)
        else:
            done.append(token)
    return done


def _typed(call: Lexeme, latex: str) -> list[Lexeme]:
    return [token._replace(line=call.line) for token in tokenize(latex)]


def _plain(call: Lexeme, stream: Stream) -> list[Lexeme]:
    if call.text == r"\dd":
        return [*_typed(call, r" \mathrm{d}"), *(stream.argument() if stream.next == "{" else ())]
    if call.text in (r"\qty", r"\quantity") and stream.next != "{":
        return []  # it only sizes the brackets that follow
    (opening, closing), inside = _ENCLOSING[call.text], stream.argument()
    if stream.next == "{" and call.text not in (r"\abs", r"\pqty", r"\bqty"):
        raise refusal(call.line, f"the braces after {call.text}{{...}} may be a factor, or its second argument")
    return [call._replace(text=opening, fence=True), *inside, call._replace(text=closing, fence=True, spaced=False)]


def _derivative(call: Lexeme, stream: Stream) -> list[Lexeme]:
    sign = _typed(call, f" {_DERIVATIVES[call.text]} ")
    order = [*_typed(call, "^{"), *stream.until("]"), *_typed(call, "}")] if stream.accept("[") else []
    parts = [stream.argument()]
    while stream.next == "{" and len(parts) < (3 if _DERIVATIVES[call.text] == r"\partial" and not order else 2):
        parts.append(stream.argument())
    operand, first, *second = parts if parts[1:] else ([], *parts)
    above = [*sign, *(_typed(call, "^2") if second else order), *operand]
    below = [*sign, *first, *order, *(token for name in second for token in (*sign, *name))]
    return [*_typed(call, r" \frac{"), *above, *_typed(call, "}{"), *below, *_typed(call, "}")]
