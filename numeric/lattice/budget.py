"""Limits on the size of a run, so that one that is too large is refused early."""

from dataclasses import dataclass

from hopdrift._derive.errors import NoAnswerError

WINDOW_ENTRIES = 20_000_000  # states times (jumps + variables): about 1.3 GB at its peak
LATEST_TIME = 10**30

# Work is counted in multiply-adds, of which a core does about 1e9 a second.
WORK = 2e11
STEP_OVERHEAD = 1e4
# A run gets this far before its forecast counts, because fast states may empty and the process may be absorbed.
_GRACE = 1e9


def check_window(states: int, entries_per_state: int) -> None:
    if states * entries_per_state > WINDOW_ENTRIES:
        raise NoAnswerError(
            f"the probability spreads over more than {WINDOW_ENTRIES // entries_per_state:,} states, "
            "the limit for a model of this size. Use an earlier time or fewer variables"
        )


@dataclass
class Budget:
    """The work that one run may do, and has done."""

    limit: float = WORK
    spent: float = 0.0

    def foresee(self, steps: float, work_per_step: float, states: int) -> None:
        """Refuse if the steps that are left cannot fit, even on a window that grows no further."""
        if self.spent > _GRACE and self.spent + steps * work_per_step > self.limit:
            raise NoAnswerError(
                f"the run is too long: about {steps:.2g} more steps on {states:,} states or more, past the limit of "
                f"{self.limit:.0e} operations. Use an earlier time or smaller rates"
            )
