"""Runs the points of a sweep on an existing Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import islice
from typing import Any

from hopdrift._derive.errors import InputError, NoAnswerError, quoted
from hopdrift._derive.workers import Crash, Results, Worker
from hopdrift._version import __version__

CONNECT_SECONDS = 10
_QUEUED = 2_000  # keeps a large cluster busy without flooding its scheduler

# The threads of a Dask worker would share the working precision of Arb and mpmath, so each point gets a process.
_idle: list[Worker] = []


def _call(task: bytes, version: str, index: int) -> Any:
    if version != __version__:
        raise NoAnswerError(f"it has hopdrift {__version__}, and this is {version}")
    try:
        worker = _idle.pop()
    except IndexError:
        worker = Worker()
    try:
        return worker.call(task, index)
    finally:
        _idle.append(worker)


def _release() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().close()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask. Run `pip install 'hopdrift[dask]'`, or leave it out") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"the Dask scheduler at {quoted(address)} does not answer ({error}). Check the address, as in "
            "tcp://HOST:8786, or leave out --scheduler to use this machine"
        ) from None
    try:
        yield client
    finally:
        # Closing a client whose scheduler is gone logs a traceback, which would bury our own message.
        silenced = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            client.close()
        finally:
            logging.disable(silenced)


def run_on_cluster(client: Any, task: bytes, indices: Sequence[int], progress: Callable[[str], None]) -> Results:
    """Each index with its result, in the order of completion. A fault of the cluster stops the run."""
    distributed, waiting = import_module("distributed"), iter(indices)
    running, index_of = distributed.as_completed(loop=client.loop), {}

    def submit(count: int) -> None:
        for index in islice(waiting, count):
            future = client.submit(_call, task, __version__, index, pure=False)
            index_of[future.key] = index
            running.add(future)

    try:
        if not client.nthreads():
            progress("waiting for the cluster to have a worker")
        submit(_QUEUED)
        for future in running:
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Crash("the worker crashed on each of Dask's attempts")
            yield index_of.pop(future.key), result
            submit(1)
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise NoAnswerError(
            f"the cluster failed: {cause}. Check that it is running, with this release of "
            "hopdrift. The finished points are kept: run the sweep again to resume"
        ) from None
    client.run(_release, on_error="ignore")
