"""Where batches run: in this process, on the local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol

from aircomp.errors import InputError
from aircomp.support.extras import needs_extra
from aircomp.trials.measure import BatchOrder, measure
from aircomp.trials.records import Batch

_JOBS_A_WORKER = 2  # one running and one waiting
_PARENT_CHECK_SECONDS = 0.2


class Workers(Protocol):
    def room(self) -> int:
        """How many more jobs to submit now."""

    def submit(self, job: BatchOrder) -> None: ...

    def finished(self) -> Iterator[Batch]:
        """What is done after a wait, which may be nothing."""


def open_workers(count: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    if scheduler is not None:
        with needs_extra("trials"):
            from aircomp.trials.cluster import open_cluster
        return open_cluster(scheduler, _JOBS_A_WORKER)
    return _processes(count) if count > 1 else nullcontext(_Local(_run_here, 1))


class _Local:
    def __init__(self, start: Callable[[BatchOrder], Future[Batch]], capacity: int) -> None:
        self._start, self._capacity = start, capacity
        self._running: set[Future[Batch]] = set()

    def room(self) -> int:
        return self._capacity - len(self._running)

    def submit(self, job: BatchOrder) -> None:
        self._running.add(self._start(job))

    def finished(self) -> Iterator[Batch]:
        done, self._running = wait(self._running, return_when=FIRST_COMPLETED)
        return (future.result() for future in done)


def _run_here(job: BatchOrder) -> Future[Batch]:
    future: Future[Batch] = Future()
    future.set_result(measure(job))
    return future


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    # Unlike the standard library's, these workers do not run the user's script again, and they
    # take classes that were defined in it or in a notebook.
    with needs_extra("trials"):
        from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_follow_parent, initargs=(os.getpid(),))
    try:
        yield _Local(lambda job: pool.submit(measure, job), _JOBS_A_WORKER * count)
    except BrokenExecutor:
        raise InputError(
            "a worker was killed, perhaps for lack of memory; resume with fewer --workers"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
