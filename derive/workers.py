"""Worker processes, for claims and sweeps. Only a process can be stopped inside a long library call."""

import ctypes
import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

import sympy as sp

from .errors import NoAnswerError
from .machine import allowed_cores, usable_cores

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
_PR_SET_PDEATHSIG = 1


class Crash(NamedTuple):
    """Stands for the result of a call whose process died."""

    reason: str


Results = Generator[tuple[int, Any], None, None]


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        # SymPy would evaluate these again as it loads them.
        if isinstance(item, sp.Abs | sp.erfc | sp.Rel):
            return partial(item.func, evaluate=False), item.args
        return NotImplemented


def pickled(item: object) -> bytes:
    """SymPy objects for another process, exactly as they are."""
    output = io.BytesIO()
    _Pickler(output).dump(item)
    return output.getvalue()


def _search_path() -> str:
    """Where a worker finds the modules that we run. The user's own folder counts only if they came from there."""
    package, library = (str(Path(sys.modules[name].__path__[0]).absolute().parent) for name in ("hopdrift", "sympy"))
    places = [(str(Path(entry).absolute()), bool(index and entry)) for index, entry in enumerate(sys.path)]
    kept = [place for place, is_shared in places if is_shared or place in (package, library)]
    return os.pathsep.join(kept if package in kept else [package, *kept])


def _cannot_start(cause: str) -> NoAnswerError:
    return NoAnswerError(
        f"a worker process could not start ({cause}). Check that {sys.executable} can import hopdrift, "
        "and the limits on memory and processes"
    )


class Worker:
    """Calls a pickled function in another process, which starts when it is needed and again after a crash."""

    def __init__(self, cores: Sequence[int] = (), environment: Mapping[str, str] | None = None) -> None:
        self._cores, self._environment, self._closed, self._task = cores, environment or {}, False, b""
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def call(self, task: bytes, argument: object) -> Any:
        """The function's result. If it is a generator, the last thing that it gave, even if it then crashed."""
        process, ready, results = self._running(), task == self._task, list[Any]()
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(pickled((None if ready else task, argument)))
            process.stdin.flush()
            ready, self._task = ready or pickle.load(process.stdout), task
            while reply := pickle.load(process.stdout):
                results += reply
            return results[-1]
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            _end(process)
        if results:
            return results[-1]
        status = process.returncode
        cause = f"{signal.strsignal(-status)} (signal {-status})" if status < 0 else f"exit status {status}"
        if not ready:  # no fault of this call, so it must not be recorded as one
            raise _cannot_start(cause)
        return Crash(f"the worker crashed{':' if status < 0 else ' with'} {cause}")

    def close(self) -> None:
        with self._starting:
            self._closed = True
            if self._process is not None:
                self._process.kill()
                _end(self._process)

    def _running(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._closed:
                raise NoAnswerError("the work was stopped")
            if self._process is not None and self._process.poll() is None:
                return self._process
            # The replies get a descriptor of their own before any import can print into them.
            code = f"import os; out = os.dup(1); os.dup2(2, 1); import {__name__} as w; w.serve(out, {os.getpid()})"
            self._task = b""
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", code],  # a fresh interpreter: the caller's script needs no main guard
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD, **self._environment, "PYTHONPATH": _search_path()},
                    start_new_session=True,  # Ctrl-C is for the parent, and must not look like a crash of the work
                )
            except OSError as error:
                raise _cannot_start(str(error.strerror)) from None
            if self._cores and hasattr(os, "sched_setaffinity"):  # the integrator counts its cores to choose threads
                with suppress(OSError):
                    os.sched_setaffinity(self._process.pid, self._cores)
            return self._process


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()


Submit = Callable[[Callable[[Worker], Any]], Future[Any]]


@contextmanager
def pool(workers: Sequence[Worker]) -> Iterator[Submit]:
    """Gives a function that hands a job to the next idle worker. Leaving the block stops all work."""
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Callable[[Worker], Any]) -> Any:
        worker = idle.get()
        try:
            return job(worker)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(len(workers)) as threads:
        try:
            yield lambda job: threads.submit(run, job)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.close()


def run_locally(task: bytes, indices: Sequence[int], jobs: int | None) -> Results:
    """Each index with its result, in the order of completion."""
    cores, waiting, running = allowed_cores(), iter(indices), set[Future[Any]]()
    count = min(jobs or len(usable_cores()), len(indices))

    def work(index: int, worker: Worker) -> tuple[int, Any]:
        return index, worker.call(task, index)

    with pool([Worker(cores[place::count] if count <= len(cores) else ()) for place in range(count)]) as submit:
        while running := running | {submit(partial(work, index)) for index in islice(waiting, count - len(running))}:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


def _die_with(parent: int) -> None:
    if sys.platform == "linux":  # this works even inside a library call that never lets another thread run
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def serve(descriptor: int, parent: int) -> None:
    """Say when a new task has loaded. Answer each request with lists of one result, and an empty list."""
    _die_with(parent)
    gc.set_threshold(100_000)  # SymPy makes many objects and few cycles
    with suppress(EOFError, BrokenPipeError), os.fdopen(descriptor, "wb") as replies:

        def send(reply: object) -> None:
            replies.write(pickled(reply))
            replies.flush()

        while True:
            task, argument = pickle.load(sys.stdin.buffer)
            if task is not None:
                function = pickle.loads(task)
                gc.freeze()
                send(True)
            result = function(argument)
            for value in result if isinstance(result, Generator) else [result]:
                send([value])
            send([])
