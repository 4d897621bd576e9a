"""The rules by which a statement of the paper counts as reproduced."""

from dataclasses import dataclass
from typing import Any, Literal

from .runs import History
from .trace import Dip

Verdict = Literal["reproduced", "partly", "not reproduced"]

AGREEMENT = 0.05  # the relative distance within which two curves agree
EXPONENT_TOLERANCE = 0.1  # relative
SUBDIFFUSIVE = 0.8  # the exponent of the variance below which motion counts as subdiffusive
CROSSOVER_DEPTH = 0.1  # the fall of that exponent that counts as a crossover
# Before this the particles have spread over only a site or two, and the start shapes the curves.
TRANSIENT = 10
COMPARED_FROM = 100  # by then M has spread over several sites, as a continuum needs

RULES = (
    f"The paper judges by eye, so the tolerances are ours. Two curves agree if they are within {AGREEMENT:.0%} of "
    f"each other, and clearly differ beyond {2 * AGREEMENT:.0%}. An exponent is met within {EXPONENT_TOLERANCE:.0%}, "
    f"and missed beyond {2 * EXPONENT_TOLERANCE:.0%}. Between the two bounds the verdict is “partly”, as it is where "
    "only some parts of a test hold. A printed number is reproduced if ours rounds to it. The exponent of M or F is "
    f"d ln var / d ln t. A crossover is a fall of that exponent by more than {CROSSOVER_DEPTH} after t = {TRANSIENT}, "
    "and its time is that of the lowest point. Extremes and crossings between computed times come from a cubic "
    "spline in ln t."
)


@dataclass(frozen=True)
class Finding:
    """A statement of the paper, put to a test. `measured` has a {name} for each of `numbers`."""

    key: str
    figure: str
    statement: str
    test: str
    measured: str
    numbers: dict[str, str]
    verdict: Verdict

    @property
    def measurement(self) -> str:
        return self.measured.format(**self.numbers)

    def json(self) -> dict[str, Any]:
        return {**vars(self), "measured": self.measurement}


def all_of(*parts: bool) -> Verdict:
    return "reproduced" if all(parts) else "partly" if any(parts) else "not reproduced"


def within(distance: float, tolerance: float) -> Verdict:
    return all_of(distance <= tolerance, distance <= 2 * tolerance)


def clearly_beyond(distance: float, tolerance: float) -> Verdict:
    return all_of(distance > tolerance, distance > 2 * tolerance)


def rounds_to(value: float, printed: str) -> bool:
    return f"{value:.{len(printed.partition('.')[2])}f}" == printed


def percent(share: float) -> str:
    """Two significant digits, without the sign %."""
    return f"{100 * share:#.2g}".rstrip(".")


def rough_time(t: float) -> str:
    """Two significant digits."""
    return f"{float(f'{t:.2g}'):.10g}"


def window_time(t: float) -> str:
    """Three significant digits: how the report writes each time of a dip or of a subdiffusive window."""
    return f"{float(f'{t:.3g}'):.10g}"


def crossover(history: History) -> Dip:
    """The deepest fall of M's exponent. It counts as a crossover if it is deeper than CROSSOVER_DEPTH."""
    return history.exponent().between(TRANSIENT).dip()


def subdiffusive_window(history: History) -> tuple[float | None, float | None]:
    """When M's exponent passes SUBDIFFUSIVE on each side of its dip. None where the history has no such time."""
    dip = crossover(history)
    times = history.exponent().between(TRANSIENT).crossings(SUBDIFFUSIVE) if dip.value < SUBDIFFUSIVE else []
    return max((t for t in times if t < dip.t), default=None), min((t for t in times if t > dip.t), default=None)
