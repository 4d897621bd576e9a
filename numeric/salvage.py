"""Computes a table in parts where it is refused as a whole, so that one refusal costs no other value."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Generic, TypeVar

from hopdrift._derive.errors import OUT_OF_MEMORY, HopdriftError, LimitError, NoAnswerError
from hopdrift._derive.model import Quantity

from .table import Refused, Results, Row, merged
from .times import Time

# Once the refusals of one quantity pass both figures, its times are no longer told apart.
_MOST_REFUSALS, _MOST_SECONDS = 4, 10.0

Asked = TypeVar("Asked")
Tabulator = Callable[[Sequence[Quantity], Sequence[Time]], Results]
# A row with the digits asked of it, or the reason why there is none.
Outcome = tuple[Row, int | None] | str


class Salvage(Generic[Asked]):
    """`outcomes` has an entry for each time and quantity, in a table's order. `parts` are the tables behind them."""

    def __init__(
        self,
        compute: Callable[[Sequence[Asked], Sequence[Time]], Results],
        quantities: Sequence[Asked],
        times: Sequence[Time],
        caught: type[Exception] = NoAnswerError,
    ) -> None:
        self._compute, self._quantities, self._times, self._caught = compute, quantities, times, caught
        self._found: dict[tuple[Time, int], Outcome] = {}
        self._beyond: dict[int, str] = {}  # by quantity: why the finite times that remain are out of reach
        self._wasted: dict[int, list[float]] = defaultdict(list)
        self.parts: list[Results] = []
        places, rising = range(len(quantities)), sorted(set(times))
        if finite := [time for time in rising if time.finite]:
            self._fill(places, finite)
        self._beyond.clear()
        if late := rising[len(finite) :]:
            self._fill(places, late)
        self.outcomes = [self._found[time, place] for time in times for place in places]

    def _fill(self, places: Sequence[int], times: Sequence[Time]) -> None:
        """Earlier times are always tried before later ones."""
        self._found |= {(time, p): self._beyond[p] for p in places if p in self._beyond for time in times}
        if not (places := [place for place in places if place not in self._beyond]):
            return
        began = monotonic()
        try:
            table = self._compute([self._quantities[place] for place in places], times)
        except (self._caught, MemoryError) as error:
            reason, too_late = reason_for(error), isinstance(error, LimitError | MemoryError)
        else:
            self.parts.append(table)
            cells = ((time, place) for time in times for place in places)
            self._found |= {cell: (row, table.digits) for cell, row in zip(cells, table, strict=True)}
            return
        if len(places) > 1 and not (too_late and len(times) > 1):
            for place in places:
                self._fill([place], times)
        elif len(times) == 1:
            self._found[times[0], places[0]] = reason
            self._wasted[places[0]].append(monotonic() - began)
            if too_late:
                self._beyond[places[0]] = f"already at t = {times[0].text}, {reason}"
        elif too_late or self._has_patience(places[0], monotonic() - began):
            self._fill(places, times[: len(times) // 2])
            self._fill(places, times[len(times) // 2 :])
        else:
            reason = (
                f"the times from {times[0].text} to {times[-1].text} were refused together, not one by one: {reason}"
            )
            self._found |= {(time, places[0]): reason for time in times}

    def _has_patience(self, place: int, seconds: float) -> bool:
        (wasted := self._wasted[place]).append(seconds)
        return len(wasted) <= _MOST_REFUSALS or sum(wasted) <= _MOST_SECONDS


def reason_for(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return str(error) if isinstance(error, HopdriftError) else f"the computation failed: {error!r}"


def tabulate(compute: Tabulator, quantities: Sequence[Quantity], times: Sequence[Time], partial: bool) -> Results:
    """What `compute` gives. With `partial` it is refused only if no row has a value, and `refused` lists the rest."""
    if not partial:
        return compute(quantities, times)
    salvage, rows, refused = Salvage(compute, quantities, times), [], []
    cells = ((time, quantity) for time in times for quantity in quantities)
    for (time, quantity), outcome in zip(cells, salvage.outcomes, strict=True):
        if isinstance(outcome, str):
            refused.append(Refused(time.value, quantity.text, outcome, time.text))
        else:
            rows.append(outcome[0])
    if not (parts := salvage.parts):
        raise NoAnswerError(". ".join(dict.fromkeys(refusal.reason for refusal in refused[: len(quantities)])))
    return replace(merged(parts, rows), refused=tuple(refused))
