"""What stands in the way of a proof by substitution."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import sympy as sp

from ..algebra import DivergenceError, Polytope, failures, to_text
from ..errors import NoAnswerError
from ..model import described

_MOST_FAULTS = 4
Sides = Callable[[Polytope], tuple[sp.Expr, sp.Expr]]  # what should be, and what the formula gives


class Discrepancy(NamedTuple):
    """A case in which two sides were not proved equal."""

    aspect: str
    cell: Polytope
    sides: Sides
    constant: sp.Expr  # which both sides were divided by


class MismatchError(NoAnswerError):
    """The formula is not proved to meet an equation. For a guess that is enough, so the rest waits to be asked."""

    def __init__(
        self, what: str = "", cases: Iterable[Discrepancy] = (), conclusive: Callable[[], bool] = bool
    ) -> None:
        super().__init__(f"it is not proved to meet {what}")
        self._cases = cases
        self.is_conclusive = conclusive  # whether a point at which the equation fails refutes the formula

    @cached_property
    def faults(self) -> list[Discrepancy]:
        """The cases with fewest equalities come first: where the bulk fails, its edges say nothing more."""
        found = list[Discrepancy]()
        with suppress(NoAnswerError):
            found.extend(islice(self._cases, _MOST_FAULTS))
        return sorted(found, key=lambda fault: len(fault.cell.solved))


def require_equal(
    what: str,
    sides: Sides,
    cell: Polytope,
    state: Sequence[sp.Symbol],
    conclusive: Callable[[], bool],
    constant: sp.Expr = sp.S.One,
) -> None:
    def difference(part: Polytope) -> sp.Expr:
        right, given = sides(part)
        return given - right

    cases = (
        Discrepancy(what + _place(part, cell) * bool(state), part, sides, constant)
        for part, _ in failures(difference, cell)
    )
    if first := next(cases, None):
        raise MismatchError(first.aspect, chain([first], cases), conclusive)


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
