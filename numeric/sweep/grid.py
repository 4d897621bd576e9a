"""The names that a sweep varies, and their values."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from hopdrift._derive.algebra import to_text
from hopdrift._derive.errors import InputError, located, quoted
from hopdrift._derive.language import Names, Number, exact, fields, fraction, integer
from hopdrift._derive.model import Model

from ..times import fraction_text, listed_numbers, read_times


class Varied(NamedTuple):
    name: str  # as the user knows it: a parameter, a variable n, or its start n_0
    target: str  # the parameter or the variable
    is_start: bool
    values: tuple[str, ...]  # exact, so the value printed is the value used


def resolve(model: Model, given: str) -> tuple[str, str]:
    """The declared spelling of a name, and the parameter or variable that it stands for."""
    starts = zip(model.start_names, model.variables, strict=True)
    targets = Names([*((name, name) for name in (*model.variables, *model.parameters)), *starts])
    name = targets.spelling(given, "name")
    return name, targets[name]


def read_varied(model: Model, vary: Mapping[str, Number | Iterable[Number]]) -> tuple[Varied, ...]:
    found: dict[str, Varied] = {}
    with located("vary"):
        for given, values in fields.table(vary).items():
            name, target = resolve(model, given)
            if target in found:
                raise InputError(f"{target} is varied twice")
            is_start = target in model.variables
            with located(name):
                found[target] = Varied(name, target, is_start, _values(values, is_start))
    return tuple(found.values())


def _values(given: Number | Iterable[Number], whole: bool) -> tuple[str, ...]:
    values: list[Number] = []
    for item in listed_numbers(given, "values"):
        values += _grid(item, whole) if isinstance(item, str) and ":" in item else [item]
    texts: dict[str, None] = {}
    for value in values:
        text = str(integer(value)) if whole else _text(value)
        if text in texts:
            raise InputError(f"the value {text} is given twice")
        texts[text] = None
    if not texts:
        raise InputError("no value was given")
    return tuple(texts)


def _text(value: Number) -> str:
    number = exact(value)
    return fraction_text(fraction(number)) if number.is_Rational else to_text(number)


def _grid(text: str, whole: bool) -> list[Fraction]:
    """A grid of times, shifted or mirrored so that its ends may be negative."""
    spacing, *parts = map(str.strip, text.split(":"))
    if spacing not in ("lin", "log") or len(parts) != 3:
        raise InputError(f"{quoted(text)} is not a grid. Write lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT")
    ends = [fraction(part) for part in parts[:2]]
    if spacing == "log" and ends[0] * ends[1] <= 0:
        raise InputError("the ends of a logarithmic grid have one sign, and neither is 0")
    shift, sign = (min(ends), 1) if spacing == "lin" else (Fraction(0), 1 if ends[0] > 0 else -1)
    first, last = (sign * (end - shift) for end in ends)
    try:
        points = read_times(f"{spacing}:{first}:{last}:{parts[2]}", "discrete" if whole else "continuous")
    except InputError:
        raise InputError(f"the count in {quoted(text)} must be a whole number, 2 or more") from None
    # Rounding to whole start values can make neighbours equal.
    return list(dict.fromkeys(shift + sign * Fraction(point.value) for point in points))
