"""Runs a stage on worker threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_QUEUED_PER_THREAD = 4


def in_parallel(
    stage: Callable[[Iterable[In]], Iterable[Out]], items: Iterable[In], threads: int
) -> Iterator[Out]:
    """What `stage(items)` gives, in order, for a stage that treats each item on its own.

    A further thread draws the items, so a result never waits for the next item to arrive. It
    stays a bounded number of items ahead of the consumer.
    """
    if threads == 1:
        yield from stage(items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="aircomp-decode")
    results: SimpleQueue[Future[list[Out]] | BaseException | None] = SimpleQueue()
    room = threading.Semaphore(_QUEUED_PER_THREAD * threads)

    def run(item: In) -> list[Out]:
        return list(stage([item]))

    def feed() -> None:
        try:
            for item in items:
                room.acquire()
                results.put(pool.submit(run, item))  # raises once the consumer has left
            results.put(None)
        except BaseException as error:
            results.put(error)

    # A daemon, because it may be blocked on a silent pipe when the program ends.
    threading.Thread(target=feed, name="aircomp-feed", daemon=True).start()
    try:
        while (result := results.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            yield from result.result()
            room.release()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        room.release()
