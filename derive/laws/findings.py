"""What stands in the way of a proof by substitution."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import sympy as sp

from ..algebra import DivergenceError, Polytope, failures, to_text
from ..errors import NoAnswerError
from ..model import described

_MOST_FAULTS = 4
Sides = Callable[[Polytope], tuple[sp.Expr, sp.Expr]]  # what should be, and what the formula gives


class Fault(NamedTuple):
    """A case in which two sides were not proved equal."""

    aspect: str
    cell: Polytope
    sides: Sides


class MismatchError(NoAnswerError):
    """The formula is not proved to meet an equation. If `is_conclusive`, a point at which it does not refutes it."""

    faults: Sequence[Fault] = ()
    is_conclusive = False


def require_equal(
    what: str, sides: Sides, cell: Polytope, state: Sequence[sp.Symbol], conclusive: Callable[[], bool]
) -> None:
    """The cases with fewest equalities come first: where the bulk fails, its edges say nothing more."""

    def difference(part: Polytope) -> sp.Expr:
        right, given = sides(part)
        return given - right

    parts = sorted((part for part, _ in islice(failures(difference, cell), _MOST_FAULTS)), key=lambda p: len(p.solved))
    if not parts:
        return
    places = [_place(part, cell) if state else "" for part in parts]
    error = MismatchError(f"it is not proved to meet {what}{' or'.join(dict.fromkeys(places))}")
    error.faults = [Fault(what + place, part, sides) for place, part in zip(places, parts, strict=True)]
    error.is_conclusive = conclusive()
    raise error


def _place(part: Polytope, cell: Polytope) -> str:
    conditions = sp.And.make_args(part.condition(cell))
    return "" if sp.true in conditions else f" where {' and '.join(map(described, sp.ordered(conditions)))}"


def require_all(solved: str, checks: Iterable[Callable[[], object]]) -> None:
    """Names everything that is open about uniqueness, and not only the first."""
    errors = []
    for check in checks:
        try:
            check()
        except NoAnswerError as error:
            errors.append(error)
    if errors:
        found = next((error for error in errors if isinstance(error, DivergenceError)), NoAnswerError())
        found.args = (f"it solves {solved}, but {'; and '.join(map(str, errors))}",)
        raise found


def unknown(what: str, expression: sp.Expr, claim: str) -> NoAnswerError:
    text = to_text(expression)
    return NoAnswerError(f"{what} is open: {text if len(text) < 80 else text[:77] + '...'} is not known to {claim}")
