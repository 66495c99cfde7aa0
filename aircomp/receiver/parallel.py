"""Runs a stage on worker threads."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from queue import Empty, SimpleQueue
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_AHEAD_PER_THREAD = 8
_WAKE_SECONDS = 0.2


def in_parallel(
    stage: Callable[[Iterable[In]], Iterable[Out]], items: Iterable[In], threads: int
) -> Iterator[Out]:
    """What `stage(items)` gives, in order, for a stage that treats each item on its own.

    The workers take turns drawing items, so a result never waits for the next item to arrive.
    They stay a bounded number of items ahead of the consumer.
    """
    if threads == 1:
        yield from stage(items)
        return
    source, numbers, drawing = iter(items), itertools.count(), threading.Lock()
    # An outcome is a result, an error, or None at the end of the items.
    outcomes: SimpleQueue[tuple[int, list[Out] | BaseException | None]] = SimpleQueue()
    permits: SimpleQueue[None] = SimpleQueue()
    abandoned = threading.Event()

    def work() -> None:
        try:
            while True:
                permits.get()
                with drawing:
                    number = next(numbers)
                    drawn = [] if abandoned.is_set() else list(itertools.islice(source, 1))
                outcomes.put((number, list(stage(drawn)) if drawn else None))
                if not drawn:
                    return
        except BaseException as error:
            outcomes.put((number, error))

    def permit(count: int) -> None:
        for _ in range(count):
            permits.put(None)

    permit(_AHEAD_PER_THREAD * threads)
    for _ in range(threads):
        # Daemons, because one may be blocked on a silent pipe when the program ends.
        threading.Thread(target=work, name="aircomp-worker", daemon=True).start()
    early: dict[int, list[Out] | BaseException | None] = {}
    try:
        for wanted in itertools.count():
            while wanted not in early:
                # A signal that lands on a worker is only handled once this thread wakes.
                with contextlib.suppress(Empty):
                    early.update([outcomes.get(timeout=_WAKE_SECONDS)])
            if (outcome := early.pop(wanted)) is None:
                return
            if isinstance(outcome, BaseException):
                raise outcome
            yield from outcome
            permit(1)
    finally:
        abandoned.set()
        permit(threads)
