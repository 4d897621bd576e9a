"""Worker processes on this machine."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from queue import SimpleQueue
from typing import Any, NamedTuple

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.processes import start_python

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
_PR_SET_PDEATHSIG = 1


class Crash(NamedTuple):
    """Stands for the result of a point whose process died."""

    reason: str


Results = Generator[tuple[int, Any], None, None]


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


class Worker:
    """Calls a pickled function in another process, which starts when it is needed and again after a crash."""

    def __init__(self, cores: Sequence[int] = ()) -> None:
        self._cores, self._closed, self._task = cores, False, b""
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def call(self, task: bytes, index: int) -> Any:
        process, ready = self._running(), bool(self._task)
        assert process.stdin is not None and process.stdout is not None
        try:
            ready = ready or pickle.load(process.stdout)
            process.stdin.write(pickle.dumps((None if task == self._task else task, index)))
            process.stdin.flush()
            self._task = task
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            _end(process)
        if process.returncode < 0:
            return Crash(f"the worker crashed: {signal.strsignal(-process.returncode)} (signal {-process.returncode})")
        if not ready:  # no fault of this point, so it must not be recorded as one
            raise NoAnswerError(f"a worker process could not start. Check that {sys.executable} can import hopdrift")
        return Crash(f"the worker crashed with exit status {process.returncode}")

    def close(self) -> None:
        with self._starting:
            self._closed = True
            if self._process is not None:
                self._process.kill()
                _end(self._process)

    def _running(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._closed:
                raise NoAnswerError("the sweep was stopped")
            if self._process is not None and self._process.poll() is None:
                return self._process
            # The replies get a descriptor of their own before any import can print into them.
            code = f"import os; out = os.dup(1); os.dup2(2, 1); import {__name__} as w; w.serve(out, {os.getpid()})"
            self._task, self._process = b"", start_python(code, _ONE_THREAD)
            if self._cores and hasattr(os, "sched_setaffinity"):  # the integrator counts its cores to choose threads
                with suppress(OSError):
                    os.sched_setaffinity(self._process.pid, self._cores)
            return self._process


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()


def run_locally(task: bytes, indices: Sequence[int], jobs: int | None) -> Results:
    """Each index with its result, in the order of completion."""
    cores = usable_cores()
    count = min(jobs or len(cores), len(indices))
    workers = [Worker(cores[place::count] if count <= len(cores) else ()) for place in range(count)]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def work(index: int) -> tuple[int, Any]:
        worker = idle.get()
        try:
            return index, worker.call(task, index)
        finally:
            idle.put(worker)

    waiting = iter(indices)
    running: set[Future[tuple[int, Any]]] = set()
    with ThreadPoolExecutor(count) as pool:
        try:
            while running := running | {pool.submit(work, index) for index in islice(waiting, count - len(running))}:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            for worker in workers:
                worker.close()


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
    """Say that the process is ready, and then answer requests from standard input."""
    _die_with(parent)
    with suppress(EOFError, BrokenPipeError), os.fdopen(descriptor, "wb") as replies:
        reply: Any = True
        while True:
            replies.write(pickle.dumps(reply))
            replies.flush()
            task, index = pickle.load(sys.stdin.buffer)
            if task is not None:
                function = pickle.loads(task)
            reply = function(index)
