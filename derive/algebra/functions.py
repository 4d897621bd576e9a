"""The one table of functions. The parser, every evaluator and the printers read it.

SymPy's class of the same name gives the derivative. A gentle function needs its row and nothing else. Any other also
needs a rule for its rounding error in the two modules that exports carry with them, `running_error` and `estimate`.
"""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, TypeAlias

from flint import arb, ctx

from ..errors import NoAnswerError
from .implicit import supremum_ball, top_root_ball
from .site_weights import site_weight_ball

Ball: TypeAlias = Any  # FLINT's arb, which ships no types
MOST_TERMS = 200_000


class Function(NamedTuple):
    words: tuple[str, ...]  # as users type it
    ball: Callable[..., Ball]
    ufunc: str = ""  # its name in NumPy or scipy.special
    tex: str = ""  # by default, its name as an operator
    arguments: int = 1  # 0: two or more
    shape: str = "smooth"  # or "kinked"; "whole" for one that jumps or needs whole numbers; "special"; "repeated"
    is_gentle: bool = False  # smooth, with a slope of at most about 1
    is_bounded: bool = False  # by 1 in size
    needs: str = ""  # for it to have a value


def _erfc(z: Ball) -> Ball:
    """erfc with a small relative error also far out, where Arb's own keeps no correct bit of an inexact argument."""
    if not z > 1000:
        return z.erfc()
    centre = z.mid()
    half = arb(0.5)
    square = centre * centre
    # The asymptotic series behind U reaches full precision only past this point.
    value = (-square).exp() * square.hypgeom_u(half, half) / arb.pi().sqrt() if square > ctx.prec else centre.erfc()
    # For z > 0, |d log erfc / dz| < 2z + 2.
    return value * arb(0, (z.rad() * (2 * z.upper() + 2)).upper()).exp()


def _floor(top: Ball, bottom: Ball = 1) -> Ball:
    """Of a quotient, so that a whole one stays exact."""
    return (top / bottom).floor()


def _remainder(value: Ball, period: Ball) -> Ball:
    return value - abs(period) * _floor(value, abs(period))


def _factorial(count: Ball) -> Ball:
    return (count + 1).gamma() if count.contains_integer() else arb("nan")


def _binomial(top: Ball, count: Ball) -> Ball:
    if (whole := count.unique_fmpz()) is None:
        return arb("nan")
    return top.bin(int(whole)) if whole >= 0 else arb(0)


def _hypergeometric(function: Callable[..., Ball], *arguments: Ball) -> Ball:
    *parameters, x = arguments
    return arb("nan") if not parameters[-1] > 0 and parameters[-1].contains_integer() else function(x, *parameters)


def _at_least(a: Ball, b: Ball) -> Ball:
    return arb(1) if a >= b else arb(0) if a < b else arb(0.5, 0.5)


def _indices(first: Ball, last: Ball | None) -> range:
    low, high = (end.unique_fmpz() for end in (first, first + MOST_TERMS if last is None else last))
    if low is None or high is None:
        raise NoAnswerError("an end of a sum or a product is no whole number")
    if high - low > MOST_TERMS:
        raise NoAnswerError(f"a sum or a product has more than {MOST_TERMS:,} terms")
    return range(int(low), int(high) + 1)


def _sum(term: Callable[[Ball], Ball], first: Ball, last: Ball | Callable[[Ball], Ball]) -> Ball:
    """In place of a last index, a series has a bound on its tail."""
    total, size, tail = arb(0), arb(0), last if callable(last) else None
    for count, index in enumerate(_indices(first, None if tail else last)):
        floor = arb(2) ** (-4 * ctx.prec) if size.is_zero() else size  # the terms may all be 0
        if tail and count % 8 == 0 and (rest := tail(arb(index))).is_finite() and rest * 2**ctx.prec <= floor:
            return total + arb(0, rest.upper())
        value = term(arb(index))
        if not value.is_finite():
            return value
        total, size = total + value, size + value.abs_upper()
    if tail:
        raise NoAnswerError(f"a sum diverges, or its tail has no small bound after {MOST_TERMS:,} terms")
    return total


@lru_cache(maxsize=8)
def _products_so_far(term: Callable[[Ball], Ball], first: int, bits: int) -> list[Ball]:
    """Inside a sum, each product goes on from the one before."""
    return [arb(1)]


def _product(term: Callable[[Ball], Ball], first: Ball, last: Ball | Callable[[Ball], Ball]) -> Ball:
    """In place of a last index, a product without end has a bound on how far its further factors are from 1."""
    tail, indices = last if callable(last) else None, _indices(first, None if callable(last) else last)
    known = _products_so_far(term, indices.start, ctx.prec)
    for index in indices[len(known) - 1 :]:
        if tail and (rest := tail(arb(index))).is_finite() and rest * 2**ctx.prec <= 1:
            return known[-1] * arb(1, rest.expm1().upper())
        known.append(known[-1] * term(arb(index)))
    if tail:
        raise NoAnswerError(f"a product diverges, or its tail has no small bound after {MOST_TERMS:,} factors")
    return known[len(indices)]


_SERIES: dict[str, Any] = {"shape": "special", "needs": "a lower parameter that is not 0 or a negative whole number"}
# By the name of the SymPy class.
FUNCTIONS = {
    "exp": Function(("exp",), arb.exp, "np.exp"),
    "log": Function(("log", "ln"), arb.log, "np.log", r"\ln"),
    "sin": Function(("sin",), arb.sin, "np.sin", is_gentle=True, is_bounded=True),
    "cos": Function(("cos",), arb.cos, "np.cos", is_gentle=True, is_bounded=True),
    "sinh": Function(("sinh",), arb.sinh, "np.sinh"),
    "cosh": Function(("cosh",), arb.cosh, "np.cosh"),
    "tanh": Function(("tanh",), arb.tanh, "np.tanh", is_gentle=True, is_bounded=True),
    "erf": Function(("erf",), arb.erf, "special.erf", is_gentle=True),
    "erfc": Function(("erfc",), _erfc, "special.erfc"),
    "Abs": Function(("abs",), abs, "np.abs", shape="kinked"),
    "Min": Function(("min",), lambda *balls: reduce(arb.min, balls), "np.minimum", r"\min", 0, "kinked"),
    "Max": Function(("max",), lambda *balls: reduce(arb.max, balls), "np.maximum", r"\max", 0, "kinked"),
    "Mod": Function(("mod",), _remainder, "", r"\operatorname{mod}", 2, "whole", needs="a period that is not 0"),
    "floor": Function(("floor",), _floor, shape="whole"),
    "factorial": Function(("factorial",), _factorial, shape="whole", needs="a whole number that is not negative"),
    "binomial": Function(("binomial",), _binomial, "", "", 2, "whole", needs="a whole number as its second argument"),
    "Gamma": Function(
        ("Gamma",), arb.gamma, "special.gamma", r"\Gamma", 1, "special", needs="an argument off its poles"
    ),
    "besseli": Function(("besseli",), lambda k, x: x.bessel_i(k), "special.iv", "", 2, "special", needs="a value at 0"),
    "hyp1f1": Function(("hyp1f1",), partial(_hypergeometric, arb.hypgeom_1f1), "", r"{{}_1F_1}", 3, **_SERIES),
    "hyp2f1": Function(("hyp2f1",), partial(_hypergeometric, arb.hypgeom_2f1), "", r"{{}_2F_1}", 4, **_SERIES),
    "SumOver": Function(("sum",), _sum, shape="repeated"),
    "ProductOver": Function(("product",), _product, shape="repeated"),
    "top_root": Function(("top_root",), top_root_ball, arguments=0, shape="special", needs="coefficients with values"),
    "supremum": Function((), supremum_ball, shape="special"),
    "at_least": Function((), _at_least, arguments=2, shape="whole"),
    "site_weight": Function((), site_weight_ball, arguments=0, shape="whole"),
}
GENTLE = tuple(name for name, function in FUNCTIONS.items() if function.is_gentle)


def function_of(node: Any) -> Function | None:
    """The row of a SymPy node."""
    return FUNCTIONS.get(type(node).__name__)


def is_smooth(node: Any) -> bool:
    return (function := function_of(node)) is not None and function.shape == "smooth"


def is_bounded(node: Any) -> bool:
    return (function := function_of(node)) is not None and function.is_bounded
