"""The chain for a radio that does not wait: frames are found at once, and decoded from a queue."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from queue import SimpleQueue
from typing import NamedTuple

from aircomp.radio.interface import Block
from aircomp.receiver.api import Receiver
from aircomp.receiver.chain import FrameWork, chain, in_turn, stages_for
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.detect import Detection
from aircomp.receiver.parallel import in_parallel
from aircomp.receiver.verify import CheckedFrame
from aircomp.receiver.warm_up import warm_up_samples
from aircomp.receiver.wrappers import Stopwatch

# When the cores are short, a frame should be dropped here and not samples in the radio.
_NICENESS = 5


class _Queued(NamedTuple):
    work: FrameWork
    """The same for every frame."""
    detection: Detection
    found_at: float


@dataclass(frozen=True)
class TimedFrame:
    detection: Detection
    frame: CheckedFrame
    found_at: float
    """On the monotonic clock."""
    seconds: dict[str, float]
    """What each stage took."""
    sample_rate: float


class DecoderPool:
    """Decodes on its own threads, and calls `deliver` from one of them, in order."""

    def __init__(
        self,
        receiver: Receiver,
        deliver: Callable[[TimedFrame], None],
        repeats: Repeats | None = None,
    ) -> None:
        self._receiver, self._deliver = receiver, deliver
        self._stopwatch = Stopwatch()
        self._stages = self._stopwatch.around(
            stages_for(receiver.profile, receiver.decoder, repeats)
        )
        self.pending = 0
        self._changed = threading.Condition()
        self._queue: SimpleQueue[_Queued | None] = SimpleQueue()
        self._error: BaseException | None = None
        # Started by the first frame, so that an owner whose set-up fails has nothing to close.
        self._thread = threading.Thread(target=self._run, name="aircomp-decoder", daemon=True)

    def warm_up(self) -> float:
        """Load every kernel and table. Returns the seconds that one clean frame then takes."""
        blocks = [Block(0, warm_up_samples(self._receiver.profile))]
        for _ in chain(blocks, self._stages, in_turn):
            pass
        return sum(self._stopwatch.seconds.values())

    def receive(
        self,
        blocks: Iterable[Block],
        on_lost: Callable[[Detection], None],
        admit: Callable[[Detection], bool] = lambda _: True,
    ) -> None:
        """Find the frames on this thread, and queue those that `admit` lets in.

        This never waits for the decoder: `on_lost` gets each frame for which there is no room.
        """

        def enqueue(work: FrameWork, detections: Iterator[Detection]) -> None:
            for detection in filter(admit, detections):
                if not self._offer(work, detection):
                    on_lost(detection)

        chain(blocks, self._stages, enqueue)

    def _offer(self, work: FrameWork, detection: Detection) -> bool:
        with self._changed:
            self.check()
            if self.pending >= self._receiver.profile.receiver.queue_frames:
                return False
            self.pending += 1
            if self._thread.ident is None:
                self._thread.start()
        self._queue.put(_Queued(work, detection, time.monotonic()))
        return True

    def wait_for_fewer(self, frames: int, timeout: float) -> bool:
        with self._changed:
            reached = self._changed.wait_for(lambda: self.pending < frames, timeout)
        self.check()
        return reached

    def check(self) -> None:
        """Raise what went wrong on the pool's threads, if anything."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Finish the queued frames."""
        self._queue.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        if sys.platform == "linux":  # where this applies to one thread and those that it starts
            os.nice(_NICENESS)
        try:
            for outcome in in_parallel(self._decode, self._queued(), self._receiver.threads):
                self._deliver(outcome)
                with self._changed:
                    self.pending -= 1
                    self._changed.notify_all()
        except BaseException as error:
            self._error = error

    def _queued(self) -> Iterator[_Queued]:
        while item := self._queue.get():
            yield item

    def _decode(self, queued: Iterable[_Queued]) -> Iterator[TimedFrame]:
        items = iter(queued)
        if (current := next(items, None)) is None:
            return

        def detections() -> Iterator[Detection]:
            nonlocal current
            while current:
                yield current.detection
                current = next(items, None)

        rate = self._receiver.profile.radio.sample_rate
        for frame in current.work(detections()):
            seconds = dict(self._stopwatch.seconds)
            yield TimedFrame(current.detection, frame, current.found_at, seconds, rate)
