"""Workers on a Dask cluster. No wait is endless, since any host may go away without a word."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker

from aircomp.errors import InputError
from aircomp.trials.measure import BatchOrder, measure
from aircomp.trials.records import Batch

CONNECT_SECONDS, ANSWER_SECONDS, NO_WORKER_SECONDS = 10, 30, 60

_CLOSE_SECONDS, _CHECK_SECONDS, _POLL_SECONDS = 2, 1, 0.005
_RESUME = "run the same trial again to resume"


class Cluster:
    def __init__(self, client: Any, address: str, jobs_a_thread: int) -> None:
        self._client, self._address, self._jobs_a_thread = client, address, jobs_a_thread
        self._running: list[Any] = []
        self._threads, self._last_had_workers = 0, time.monotonic()
        self._check()
        while not self._threads:
            time.sleep(_CHECK_SECONDS / 10)
            self._check()

    def room(self) -> int:
        return self._jobs_a_thread * self._threads - len(self._running)

    def submit(self, job: BatchOrder) -> None:
        with self._talking():
            self._running.append(self._client.submit(measure, job, pure=False))

    def finished(self) -> Iterator[Batch]:
        time.sleep(_POLL_SECONDS)
        for future in [future for future in self._running if future.done()]:
            self._running.remove(future)
            yield self._result(future)
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._check()

    def _result(self, future: Any) -> Batch:
        with self._talking():
            if future.status != "error":
                batch: Batch = future.result(ANSWER_SECONDS)
                return batch
            error, traceback = future.exception(ANSWER_SECONDS), future.traceback(ANSWER_SECONDS)
        if isinstance(error, KilledWorker | ImportError):
            raise InputError(
                f"the cluster failed ({error}); check that every worker has aircomp and "
                f"enough memory, then {_RESUME}"
            )
        raise error.with_traceback(traceback)

    def _check(self) -> None:
        with self._talking():
            self._threads = sum(self._client.nthreads(callback_timeout=ANSWER_SECONDS).values())
        self._checked = time.monotonic()
        if self._threads:
            self._last_had_workers = self._checked
        elif self._checked - self._last_had_workers > NO_WORKER_SECONDS:
            raise InputError(
                f"{self._address} has no workers; start `dask worker {self._address}`, "
                f"then {_RESUME}"
            )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        lost = InputError(
            f"lost the Dask scheduler at {self._address}; the finished batches are kept, so start "
            f"it again or do without it, and {_RESUME}"
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise lost from None
            raise


@contextmanager
def open_cluster(address: str, jobs_a_thread: int) -> Iterator[Cluster]:
    with _without_dasks_tracebacks():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler at {address!r} ({error}); start `dask scheduler`, and give the "
                "address it prints, as in tcp://host:8786"
            ) from None
        try:
            yield Cluster(client, address, jobs_a_thread)
        finally:
            with suppress(OSError):
                client.close(_CLOSE_SECONDS)


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Its client logs one for each heartbeat that fails, and our error says the same in a line."""

    def has_none(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    for logger in loggers:
        logger.addFilter(has_none)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(has_none)
