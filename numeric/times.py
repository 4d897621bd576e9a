"""The times at which results are wanted."""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import NamedTuple

from hopdrift._derive.errors import InputError, located, quoted
from hopdrift._derive.language import Number, fraction, input_limits, integer
from hopdrift._derive.model import Quantity

# The points of a logarithmic grid are rounded, so that the time printed is exactly the time used.
_GRID_DIGITS = 12
_GRID_END_DIGITS = 400


class Time(NamedTuple):
    value: Fraction | float  # the only float is math.inf
    text: str

    @property
    def finite(self) -> bool:
        return not isinstance(self.value, float)


INFINITY = Time(math.inf, "inf")


def read_times(given: Number | Iterable[Number], clock: str = "continuous") -> list[Time]:
    """Times from a number, a list, or text such as `1,10`, `log:1:1e4:50`, `lin:0:50:51` and `inf`, in order.

    On the discrete clock the points of a logarithmic grid are rounded to whole ticks.
    """
    times: list[Time] = []
    with located("time"):
        for item in listed_numbers(given, "times"):
            times += _grid(item, clock) if isinstance(item, str) and ":" in item else [_single(item)]
            if len(times) > input_limits.TIMES:
                input_limits.at_most(input_limits.TIMES, len(times), "the number of times")
        if not times:
            raise InputError("none was given")
    return times


def times_for(quantities: Sequence[Quantity], given: Number | Iterable[Number] | None, clock: str) -> list[Time]:
    """As `read_times`. Quantities that do not depend on time need none, and then stand at t = inf."""
    if given is not None:
        return read_times(given, clock)
    for quantity in (quantity for quantity in quantities if not quantity.is_timeless):
        raise InputError(f"{quoted(quantity.text)} depends on time. Give one, as in --t 10, or --t inf for its limit")
    return [INFINITY]


def listed_numbers(given: Number | Iterable[Number], what: str) -> Iterator[Number]:
    """The items of a list, an array, or text with commas. A grid stays text."""
    if getattr(given, "ndim", None) == 0:
        given = given.item()  # type: ignore[union-attr]
    for item in given if isinstance(given, Iterable) and not isinstance(given, str | Time) else [given]:
        for part in map(str.strip, item.split(",")) if isinstance(item, str) else [item]:
            if isinstance(part, str) and "," in item and len(part) > 1 and part[0] == "0" and part.isdigit():
                raise InputError(f"commas separate {what}, so {quoted(item)} is ambiguous. Write 1000 or 1.05")
            yield part


def require_whole_ticks(times: Iterable[Time]) -> None:
    for time in (time for time in times if time.finite and time.value % 1):
        raise InputError(f"the discrete clock counts whole ticks, and t = {time.text} is not a whole number")


def _single(item: Number) -> Time:
    if isinstance(item, Time):
        return item
    if type(item) is int and 0 <= item < 10**18:
        return Time(Fraction(item), str(item))
    if isinstance(item, float) and 0 <= item < math.inf:
        text = repr(abs(float(item))).removesuffix(".0")
        return Time(Fraction(*Decimal(text).as_integer_ratio()), text)
    if item.lower() in ("inf", "infinity", "∞") if isinstance(item, str) else item == math.inf:
        return INFINITY
    value = fraction(item)
    if value < 0:
        raise InputError(f"{quoted(item)} is negative. Time starts at 0")
    return Time(value, item if isinstance(item, str) else fraction_text(value))


def fraction_text(value: Fraction) -> str:
    """A fraction as a decimal where that is exact, otherwise as p/q."""
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    context = Context(prec=value.numerator.bit_length() + value.denominator.bit_length() + 1)
    decimal = context.divide(top, bottom).normalize(context)
    if pow(10, value.denominator.bit_length(), value.denominator):
        return f"{top:f}/{bottom:f}"
    return f"{decimal:f}" if -7 < decimal.adjusted() < 16 else f"{decimal:e}"


def _grid(text: str, clock: str) -> list[Time]:
    spacing, *parts = map(str.strip, text.split(":"))
    if spacing not in ("lin", "log") or len(parts) != 3:
        raise InputError(f"{quoted(text)} is not a grid. Write lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT")
    first, last = (_single(part).value for part in parts[:2])
    count = integer(parts[2], least=1)
    input_limits.at_most(input_limits.TIMES, count, "the number of times")
    if isinstance(first, float) or isinstance(last, float):
        raise InputError("a grid has finite ends")
    size = max(part.bit_length() for end in (first, last) for part in end.as_integer_ratio())
    input_limits.at_most(_GRID_END_DIGITS, size * math.log10(2), "the number of digits in the end of a grid")
    if count == 1 and first != last:
        raise InputError("a grid from one time to another has at least 2 points")
    if spacing == "lin":
        values = [first + (last - first) * Fraction(i, max(count - 1, 1)) for i in range(count)]
    else:
        values = logarithmic_grid(first, last, count)
        if clock == "discrete":
            values = [Fraction(round(value)) for value in values]
    return [Time(value, fraction_text(value)) for value in values]


def logarithmic_grid(first: Fraction, last: Fraction, count: int, digits: int = _GRID_DIGITS) -> list[Fraction]:
    """`count` points in geometric progression. The ends are exact, and the rest have `digits` digits."""
    if min(first, last) <= 0:
        raise InputError("a logarithmic grid needs ends above 0")
    wide, narrow = Context(prec=digits + 15), Context(prec=digits)
    low, high = (wide.ln(wide.divide(end.numerator, end.denominator)) for end in (first, last))
    stride = wide.divide(wide.subtract(high, low), max(count - 1, 1))
    inner = [Fraction(narrow.exp(wide.fma(stride, i, low))) for i in range(1, count - 1)]
    return [first, *inner, last][:count]
