"""Writes numbers so that every digit is backed by the error."""

import math
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import mpmath
from flint import arb, fmpz

from hopdrift._derive.algebra import Ball, precision
from hopdrift._numeric.table import Row


def _ball(value: Any) -> Ball:
    if isinstance(value, float):
        return arb(value)
    negative, mantissa, exponent, _ = value._mpf_
    return arb((-int(mantissa) if negative else int(mantissa), int(exponent)))


def _bits(value: Any, digits: int) -> int:
    """Enough to round `value` as if exactly."""
    _, _, exponent, size = (0, 0, 1100, 1100) if isinstance(value, float) else value._mpf_
    return int(max(size, 4 * digits)) + 2 * int(exponent).bit_length() + 128


def _scaled(size: Ball, digits: int) -> tuple[Ball, int]:
    """(m, e) with size = m * 10**e and m of `digits` whole digits, or just short of that."""
    exponent = int((size.log() / arb.const_log10()).upper().floor().unique_fmpz()) + 1 - digits
    power = arb(10) ** abs(exponent)
    return (size / power if exponent > 0 else size * power), exponent


def _layout(figures: str, exponent: int) -> str:
    """The number figures * 10**exponent. Trailing zeros stand only where they are significant."""
    point = len(figures) + exponent
    if exponent > 0 or point < -4:
        return f"{figures[0]}{'.' * (len(figures) > 1)}{figures[1:]}e{fmpz(point - 1)}"
    padded = figures.rjust(1 - exponent, "0")
    return f"{padded[:exponent]}.{padded[exponent:]}" if exponent else figures


def _rounded(value: Any, digits: int) -> tuple[str, Ball]:
    """The nearest decimal with `digits` significant digits, and its distance from the value."""
    size = abs(_ball(value))
    scaled, exponent = _scaled(size, digits)
    whole = (scaled.mid() + 0.5).floor().unique_fmpz()
    figures = str(whole)
    distance = abs(scaled - whole) * arb(10) ** exponent
    return "-" * bool(value < 0) + _layout(
        figures[:digits], exponent + len(figures) - min(digits, len(figures))
    ), distance


def _upwards(bound: Ball) -> str:
    """Two digits that are still a bound."""
    if bound.is_zero():
        return "0"
    scaled, exponent = _scaled(bound.upper(), 2)
    figures = str(scaled.upper().ceil().unique_fmpz())
    return f"{figures[0]}.{figures[1]}e{fmpz(exponent + len(figures) - 1)}"


def significant(value: Any, digits: int) -> str:
    """A float or an mpf, rounded to `digits` significant digits."""
    return with_error(value, 0.0, digits)[0]


def with_error(value: Any, error: Any, digits: int) -> tuple[str, str]:
    """The rounded value, and a bound on its error that includes the rounding."""
    if value in (math.inf, -math.inf):
        return ("inf" if value > 0 else "-inf"), "0"
    with precision(_bits(value, digits) + _bits(error, 2)):
        text, distance = _rounded(value, digits) if value else ("0", arb(0))
        return text, _upwards(distance + _ball(error))


def in_full(row: Row, digits: int | None) -> tuple[str, str]:
    """For programs: all the digits asked for, or the whole float64."""
    if digits is not None:
        return with_error(row.value, row.error, digits)
    if math.isinf(row.value):
        return repr(float(row.value)), "0"
    wide = Context(prec=800)
    text = repr(float(row.value))
    error = wide.add(Decimal(float(row.error)), abs(wide.subtract(Decimal(text), Decimal(float(row.value)))))
    return text, f"{Context(prec=2, rounding=ROUND_CEILING).plus(error):.1e}" if error else "0"


def backed(value: float, error: float, most: int = 15) -> tuple[str, str]:
    """Only the digits on which the whole error interval agrees, and the error of what is written."""
    if error == 0 and float(short := f"{value:.{most}g}") == value and Decimal(short) == Decimal(value):
        return short, "0"
    low, high = math.nextafter(value - error, -math.inf), math.nextafter(value + error, math.inf)
    for count in range(most, 0, -1):
        if f"{low:.{count - 1}e}" == f"{high:.{count - 1}e}":
            return with_error(value, error, count)
    return with_error(0.0, max(-low, high), 1) if low <= 0 <= high else with_error(value, error, 1)


def for_people(row: Row, digits: int | None) -> tuple[str, str]:
    """The digits asked for, as far as the error backs them. A method in float64 may back fewer."""
    if mpmath.isinf(row.value):
        return in_full(row, digits)
    if digits is None:
        return backed(row.value, row.error)
    value, error = float(row.value), float(row.error)
    if row.error * mpmath.mpf(10) ** (digits - 1) <= abs(row.value) or not (error and math.isfinite(value + error)):
        return in_full(row, digits)
    return backed(value, error + math.ulp(value), min(digits, 15))
