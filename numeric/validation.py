"""Closed forms against the lattice: their distance at the user's parameters, and their approach under scaling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import sympy as sp

from hopdrift._derive.model import Model, Quantity, guards_as_walls, live_walls, parse_quantities
from hopdrift._derive.theories import Setting, Walls, theory_for

from .evaluators import evaluate_closed_forms
from .solve import solve_quantities
from .times import Time, read_times

SCALES = (2, 4, 8, 16, 32, 64, 128, 256)
# The limit is extrapolated from this many scales. Finer ones are added only while a verdict is open.
_POINTS = 4
# An error that extrapolates to less than this, relative to the quantity's size, counts as going to zero.
LIMIT_TOLERANCE = 1e-3
LEAST_ORDER = 0.75
_EXACT = 1e-9


@dataclass(frozen=True)
class Comparison:
    t: Time
    quantity: str
    continuum: float
    lattice: float
    lattice_error: float

    @property
    def relative(self) -> float | None:
        """(continuum - lattice)/|lattice|, where the lattice's value can be told from zero."""
        return (self.continuum - self.lattice) / abs(self.lattice) if abs(self.lattice) > self.lattice_error else None

    @property
    def passed(self) -> bool:
        """Whether the two agree, as they must where the closed form is exact."""
        return abs(self.continuum - self.lattice) <= self.lattice_error + 1e-15 * abs(self.lattice)


@dataclass(frozen=True)
class Convergence:
    """The relative error of one quantity at each scale."""

    quantity: str
    errors: tuple[float, ...]

    @property
    def scales(self) -> tuple[int, ...]:
        return SCALES[: len(self.errors)]

    @property
    def order(self) -> float | None:
        """The slope of the last two errors against 1/n. None where the closed form is exact on the lattice."""
        before, last = map(abs, self.errors[-2:])
        return math.log2(before / last) if min(before, last) > _EXACT else None

    @property
    def limit(self) -> float:
        """The error at n = infinity."""
        return self._extrapolated(_POINTS)

    @property
    def settled(self) -> bool:
        """Whether it has passed, or plainly tends to something other than zero."""
        doubt = abs(self.limit - self._extrapolated(_POINTS - 1))
        return self.passed or abs(self.limit) > max(10 * doubt, 3 * LIMIT_TOLERANCE)

    def _extrapolated(self, points: int) -> float:
        """The value at 0 of the polynomial in 1/n through the finest scales."""
        scales = self.scales[-points:]
        weights = [math.prod(n / (n - other) for other in scales if other != n) for n in scales]
        return math.fsum(weight * error for weight, error in zip(weights, self.errors[-points:], strict=True))

    @property
    def passed(self) -> bool:
        # An error that changes sign has no meaningful slope while it is that small.
        shrinks = self.order is None or self.order >= LEAST_ORDER or abs(self.errors[-1]) < 3 * LIMIT_TOLERANCE
        return shrinks and abs(self.limit) < LIMIT_TOLERANCE


@dataclass(frozen=True)
class Validation:
    model: Model
    comparisons: tuple[Comparison, ...]
    convergence: tuple[Convergence, ...]
    lost_mass: str
    notes: tuple[str, ...]

    @property
    def scales(self) -> tuple[int, ...]:
        return self.convergence[0].scales if self.convergence else ()

    @property
    def passed(self) -> bool:
        """Closed forms that are exact for the lattice have no scaling to pass: they must agree with it."""
        return all(check.passed for check in self.convergence or self.comparisons)


def gap_texts(model: Model) -> list[str]:
    """The heights above the walls that lie between variables, as a user would type them."""
    texts = []
    for wall in live_walls(guards_as_walls(model)):
        terms = sorted(
            ((w, name) for w, name in zip(wall.normal, model.variables, strict=True) if w), key=lambda t: t[0] < 0
        )
        if len(terms) > 1:
            parts = [f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w)}*'}{name}" for w, name in terms]
            texts.append(" ".join(parts).removeprefix("+ "))
    return texts


def standard_quantities(model: Model) -> list[str]:
    return [f"{kind}({name})" for name in (*model.variables, *gap_texts(model)) for kind in ("mean", "var")]


def standard_times(model: Model) -> list[Time]:
    """Three times, a factor of ten apart, by the last of which some thousand jumps have happened."""
    total = float(sum(rate for _, rate in model.rates_at(model.start_state)))
    total = max(total, float(sum(j.rate for j in model.at_values().jumps))) if model.constant_rates else total
    jumps = {1: 1000, 2: 1000, 3: 100}.get(sp.Matrix([jump.step for jump in model.jumps]).rank(), 10)
    last = Fraction(10) ** round(math.log10(jumps / (total or 1.0)))
    times = [last / 100, last / 10, last]
    return read_times(sorted({Fraction(math.ceil(t)) for t in times}) if model.clock == "discrete" else times)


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
    return rows, lattice.details["lost mass"], continuum.notes


def check_convergence(model: Model, shift: str) -> list[Convergence]:
    theory = theory_for(Setting.at_values(model))
    names = [*gap_texts(model), *model.variables]
    texts = [f"{kind}({name})" for name in names for kind in ("mean", "var")]
    texts += [f"cov({a}, {b})" for a, b in combinations(model.variables, 2)]
    texts += [f"moment({name}, {k})" for name in gap_texts(model) or names[:1] for k in (2, 3)]
    errors: dict[str, list[float]] = {text: [] for text in texts}
    quantities = parse_quantities(texts, model)
    for n in SCALES:
        if (finer := theory.scaled(n)) is None:
            return []
        scaled, t = finer
        rows = {row.quantity: row for row in compare(scaled, quantities, read_times(t), Walls("none", shift))[0]}
        spread = {name: math.sqrt(rows[f"var({name})"].lattice) for name in names}
        for quantity in quantities:
            row, inside = rows[quantity.text], quantity.text.partition("(")[2][:-1].split(", ")
            # A mean or a covariance may be near zero, so an error is relative to the spread where that is larger.
            natural = (
                math.prod(spread[name] for name in inside)
                if quantity.kind != "moment"
                else spread[inside[0]] ** int(inside[1])
            )
            size = max(abs(row.lattice), natural if quantity.kind != "var" else 0.0)
            errors[quantity.text].append((row.continuum - row.lattice) / (size or 1.0))
        found = [Convergence(text, tuple(series)) for text, series in errors.items()]
        if n >= SCALES[_POINTS - 1] and all(series.settled for series in found):
            break
    return found


def validate_model(model: Model, times: Sequence[Time] | None, walls: Walls) -> Validation:
    quantities = parse_quantities(standard_quantities(model), model)
    rows, lost, notes = compare(model, quantities, times or standard_times(model), walls)
    return Validation(model, tuple(rows), tuple(check_convergence(model, walls.shift)), lost, notes)
