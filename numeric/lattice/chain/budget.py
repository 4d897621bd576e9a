"""Limits on the size of a run, so that one that is too large is refused early."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from hopdrift._derive.errors import LimitError, NoAnswerError

from ...times import Time, require_whole_ticks
from ...watch import Progress, require_memory

WINDOW_ENTRIES = 20_000_000  # states times (jumps + variables): about 1.3 GB at its peak
LATEST_TIME = 10**30

# Work is counted in multiply-adds, of which a core does about 1e9 a second.
WORK = 2e11
STEP_OVERHEAD = 1e4
# A run gets this far before its forecast counts, because fast states may empty and the process may be absorbed.
_GRACE = 1e9
_COMPILING = 2e8  # about what it takes to import Numba and load a cached kernel
_BYTES_PER_ENTRY, _BYTES_PER_STATE = 65, 150


def check_window(states: int, entries_per_state: int) -> None:
    if states * entries_per_state > WINDOW_ENTRIES:
        raise LimitError(
            f"the probability spreads over more than {WINDOW_ENTRIES // entries_per_state:,} states, "
            "the limit for a model of this size. Use an earlier time or fewer variables"
        )
    require_memory(states * (_BYTES_PER_ENTRY * entries_per_state + _BYTES_PER_STATE), "the window of the lattice")


@dataclass
class Budget:
    """The work that one run may do, and has done."""

    limit: float = WORK
    spent: float = 0.0
    steps: int = 0
    updates: int = 0  # of one cell for one tick, by the stencil kernel
    _progress: Progress = field(default_factory=lambda: Progress("lattice"), repr=False)

    def spend(self, steps: int, work: float) -> None:
        self.steps += steps
        self.spent += work

    def repays_compiling(self, work_left: float) -> bool:
        """Whether the run is long enough for compiled loops. The request alone decides, so that results repeat."""
        return self.spent + work_left > _COMPILING

    def foresee(self, steps: float, work_per_step: float, states: int) -> None:
        """Report progress. Refuse if the steps that are left cannot fit, even on a window that grows no further."""
        if self.spent > _GRACE and self.spent + steps * work_per_step > self.limit:
            raise LimitError(
                f"the run is too long: about {steps:.2g} more steps on {states:,} states or more, past the limit of "
                f"{self.limit:.0e} operations. Use an earlier time or smaller rates"
            )
        if self.steps:
            # If work grows as a power of the steps, that power is the latest step's work over the mean step's.
            power = min(max(work_per_step * self.steps / self.spent, 1.0), 3.0)
            self._progress((self.steps / (self.steps + steps)) ** power)


def finite_times(times: Sequence[Time], discrete: bool) -> list[Fraction]:
    """The values of times that the integrator can reach, in the order given."""
    require_whole_ticks(times if discrete else ())
    for time in times:
        if not time.finite:
            raise NoAnswerError("the lattice integrator does not give the limit t = inf. Use a late, finite time")
        if time.value > LATEST_TIME:
            raise LimitError(f"a time is past the limit of {LATEST_TIME:.0e}. Use an earlier one")
    return [Fraction(time.value) for time in times]
