"""How far the closed forms are from the lattice, at one setting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hopdrift._derive.model import Model, Quantity
from hopdrift._derive.theories import Walls

from ..evaluators import evaluate_closed_forms
from ..solve import solve_quantities
from ..times import Time

CLOSE = 0.05  # the distance up to which a closed form is said to describe the lattice


@dataclass(frozen=True)
class Comparison:
    t: Time
    quantity: str
    continuum: float
    lattice: float
    lattice_error: float
    spread: float = 0.0  # for a mean, the lattice's standard deviation

    @property
    def relative(self) -> float | None:
        """(continuum - lattice)/|lattice|, where the lattice's value can be told from zero."""
        return (self.continuum - self.lattice) / abs(self.lattice) if abs(self.lattice) > self.lattice_error else None

    @property
    def passed(self) -> bool:
        """Whether the two agree, as they must where the closed form is exact."""
        return abs(self.continuum - self.lattice) <= self.lattice_error + 1e-15 * abs(self.lattice)

    @property
    def near_zero(self) -> bool:
        """Whether it is a mean so small that a share of it says nothing."""
        return abs(self.lattice) < self.spread / 2

    @property
    def distance(self) -> float:
        """The difference as a share of the lattice's value, or of its spread for a mean near zero."""
        if not (math.isfinite(self.continuum) and math.isfinite(self.lattice)):
            return 0.0 if self.continuum == self.lattice else math.inf
        if self.passed:
            return 0.0
        size = self.spread if self.near_zero else abs(self.lattice)
        return abs(self.continuum - self.lattice) / size if size > self.lattice_error else math.inf

    @property
    def is_close(self) -> bool:
        return self.distance <= CLOSE


def compare(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], walls: Walls
) -> tuple[list[Comparison], str, tuple[str, ...]]:
    """Both values of each quantity, the mass that the lattice lost, and the continuum's assumptions."""
    continuum = evaluate_closed_forms(model, quantities, times, 17, walls)
    lattice = solve_quantities(model, quantities, times)
    rows = [
        Comparison(Time(exact.t, exact.t_text), exact.quantity, float(closed.value), exact.value, exact.error)
        for closed, exact in zip(continuum, lattice, strict=True)
    ]
    spreads = {
        (row.t, "mean" + row.quantity.removeprefix("var")): math.sqrt(row.lattice)
        for row in rows
        if row.quantity.startswith("var(") and row.lattice_error < row.lattice < math.inf
    }
    rows = [replace(row, spread=spreads.get((row.t, row.quantity), 0.0)) for row in rows]
    return rows, lattice.details.get("lost mass", "0"), continuum.notes
