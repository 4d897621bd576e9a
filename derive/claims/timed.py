"""Decides claims in the background, each within its time limit."""

import faulthandler
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic

from ..errors import HopdriftError, InputError, quoted
from ..machine import usable_cores
from ..model import EXACT
from ..workers import Submit, Worker, pickled
from .claim import DEFAULT_SECONDS, UNREAD, Claim, Listed, Verdict
from .decide import decide
from .proof import BadGivenError
from .witness import Witness

# A worker takes a second to start, which only a longer list repays.
_CLAIMS_PER_WORKER = 12


def claim_workers(entries: Sequence[Claim | Listed], busy_cores: int = 0) -> list[Worker]:
    total = sum(isinstance(entry, Claim) for entry in entries)
    count = min(max(len(usable_cores()) - busy_cores, 1), 1 + total // _CLAIMS_PER_WORKER)
    return [Worker(environment={"SYMPY_CACHE_SIZE": "100000"}) for _ in range(count)]


def start_deciding(
    entries: Sequence[Claim | Listed],
    submit: Submit,
    witness: Witness,
    progress: Callable[[str], None] | None = None,
    goes_on: bool = False,
) -> Callable[[], list[Verdict | Listed]]:
    """Gives a function that waits for the entries, with verdicts in place of claims.

    If it `goes_on`, a claim whose `given` breaks the model is unread.
    """
    total, done = sum(isinstance(entry, Claim) for entry in entries), itertools.count(1)
    task = pickled(partial(_verdicts, witness))

    def verdict(claim: Claim, worker: Worker) -> Verdict:
        began, found = monotonic(), claim.unread or worker.call(task, claim)
        if progress:
            progress(f"{next(done)} of {total} claims")
        if isinstance(found, InputError) and not goes_on:
            raise InputError(f"claim {quoted(claim.id)}: {found}")
        if isinstance(found, HopdriftError):
            return Verdict(replace(claim, unread=found), UNREAD, str(found))
        if isinstance(found, Verdict):
            return replace(found, claim=claim)
        late = f"the time limit of {claim.seconds:g} s ran out. Raise `time_limit`"
        return Verdict(claim, "undecided", late if monotonic() - began >= claim.seconds else "the worker stopped")

    jobs = [submit(partial(verdict, entry)) if isinstance(entry, Claim) else entry for entry in entries]
    return lambda: [job if isinstance(job, Listed) else job.result() for job in jobs]


def _verdicts(witness: Witness, claim: Claim) -> Iterator[Verdict | InputError]:
    """In a worker: verdicts, each more detailed than the last."""
    verdict = None
    with Path(os.devnull).open("w") as nowhere:
        # This watchdog is a C thread: it ends the process even inside a library call.
        faulthandler.dump_traceback_later(claim.seconds, exit=True, file=nowhere)
        is_checking = False
        try:
            for verdict in decide(claim, witness=witness):
                if not is_checking and (verdict.verdict, verdict.theory) == ("proved", EXACT):
                    is_checking = True  # a slow proof must not leave the lattice without time to check it
                    faulthandler.dump_traceback_later(max(claim.seconds, DEFAULT_SECONDS), exit=True, file=nowhere)
                yield verdict
        except BadGivenError as error:
            yield error
        except HopdriftError as error:
            yield verdict or Verdict(claim, "undecided", str(error))
        except Exception as error:  # whatever a library raises, the other claims keep their verdicts
            yield verdict or Verdict(
                claim, "undecided", f"the computation failed: {str(error) or type(error).__name__}"
            )
        faulthandler.cancel_dump_traceback_later()
