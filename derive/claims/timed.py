"""Decides claims in worker processes, because only a process can be stopped inside a long computation."""

import faulthandler
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from time import monotonic

from hopdrift._derive.claims.claim import Claim, Listed, Verdict
from hopdrift._derive.errors import HopdriftError, InputError, quoted
from hopdrift._derive.pickling import pickled
from hopdrift._derive.processes import start_python

# A worker takes a second to start, which only a longer list repays.
_CLAIMS_PER_WORKER = 12


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def decide(self, claim: Claim) -> Verdict:
        if self._process is None:
            code = f"import {__name__} as worker; worker.serve()"
            self._process = start_python(code, {"SYMPY_CACHE_SIZE": "100000"})
        requests, replies, began, verdict = self._process.stdin, self._process.stdout, monotonic(), None
        assert requests is not None and replies is not None
        try:
            requests.write(pickled(claim))
            requests.flush()
            while (reply := pickle.load(replies)) is not None:
                if isinstance(reply, InputError):
                    raise InputError(f"claim {quoted(claim.id)}: {reply}")
                verdict = reply
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
        late = monotonic() - began >= claim.seconds
        reason = f"the time limit of {claim.seconds:g} s ran out. Raise `time_limit`" if late else "the worker stopped"
        return Verdict(claim, "undecided", reason) if verdict is None else replace(verdict, claim=claim)

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass


@contextmanager
def deciding(
    entries: Sequence[Claim | Listed], progress: Callable[[str], None] | None = None
) -> Iterator[Callable[[], list[Verdict | Listed]]]:
    """Start on the claims in the background. Gives a function that waits for the entries, with verdicts for claims."""
    claims = [entry for entry in entries if isinstance(entry, Claim)]
    waiting: SimpleQueue[int] = SimpleQueue()
    for index in range(len(claims)):
        waiting.put(index)
    verdicts: dict[int, Verdict] = {}
    workers = [_Worker() for _ in range(min(os.cpu_count() or 1, 1 + len(claims) // _CLAIMS_PER_WORKER))]

    def work(worker: _Worker) -> None:
        with suppress(Empty):
            while True:
                index = waiting.get_nowait()
                verdicts[index] = worker.decide(claims[index])
                if progress:
                    progress(f"{len(verdicts)} of {len(claims)} claims")

    def results() -> list[Verdict | Listed]:
        for job in jobs:
            job.result()
        decided = (verdicts[index] for index in range(len(claims)))
        return [next(decided) if isinstance(entry, Claim) else entry for entry in entries]

    with ThreadPoolExecutor(len(workers)) as pool:
        try:
            jobs = [pool.submit(work, worker) for worker in workers]
            yield results
        finally:
            with suppress(Empty):
                while True:
                    waiting.get_nowait()
            for worker in workers:
                worker.stop()


def serve() -> None:
    """Answer claims from standard input with verdicts, each more detailed than the last, and then None."""
    from hopdrift._derive.claims.decide import decide

    gc.freeze()
    gc.set_threshold(100_000)  # SymPy makes many objects and few cycles
    replies, sys.stdout = sys.stdout.buffer, sys.stderr

    def send(reply: object) -> None:
        replies.write(pickled(reply))
        replies.flush()

    with open(os.devnull, "w") as nowhere, suppress(EOFError):  # noqa: PTH123
        while True:
            claim, answered = pickle.load(sys.stdin.buffer), False
            # This watchdog is a C thread: it ends the process even inside a library call, or if the parent has died.
            faulthandler.dump_traceback_later(claim.seconds, exit=True, file=nowhere)
            try:
                for verdict in decide(claim):
                    send(verdict)
                    answered = True
            except InputError as error:
                send(error)
            except (HopdriftError, RecursionError, MemoryError, ArithmeticError) as error:
                if not answered:
                    send(Verdict(claim, "undecided", f"the computation failed: {error or type(error).__name__}"))
            faulthandler.cancel_dump_traceback_later()
            send(None)
