"""The chain for a radio that does not wait: frames are found at once, and decoded from a queue."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby
from queue import SimpleQueue
from typing import Any

from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.radio.interface import Block
from aircomp.receiver.chain import Receiver
from aircomp.receiver.dc import remove_dc
from aircomp.receiver.detect import Detection, detect
from aircomp.receiver.parallel import in_parallel
from aircomp.receiver.verify import CheckedFrame
from aircomp.receiver.warm_up import warm_up_samples

# When the cores are short, a frame should be dropped here and not samples in the radio.
_NICENESS = 5


@dataclass(frozen=True)
class Outcome:
    detection: Detection
    frame: CheckedFrame
    found_at: float
    """On the monotonic clock."""
    seconds: dict[str, float]
    """What each stage took."""


def find_frames(blocks: Iterable[Block], shape: FrameShape) -> Iterator[Detection]:
    """Detections that start at the radio's ticks. One that a gap cuts short is `truncated`."""
    run, expected = 0, None

    def run_of(block: Block) -> int:
        nonlocal run, expected
        run, expected = run + (block.start != expected), block.end
        return run

    for _, unbroken in groupby(blocks, run_of):
        first = next(unbroken)
        samples = (block.samples for block in chain([first], unbroken))
        for detection in detect(remove_dc(samples), shape):
            yield replace(detection, start=first.start + detection.start)


class DecoderPool:
    """Decodes on its own threads, and calls `deliver` from one of them, in order."""

    def __init__(self, receiver: Receiver, deliver: Callable[[Outcome], None]) -> None:
        self._receiver, self._deliver = receiver, deliver
        self.pending = 0
        self._changed = threading.Condition()
        self._queue: SimpleQueue[tuple[Detection, float] | None] = SimpleQueue()
        self._error: BaseException | None = None
        # Started by the first frame, so that an owner whose set-up fails has nothing to close.
        self._thread = threading.Thread(target=self._run, name="aircomp-decoder", daemon=True)

    def warm_up(self) -> float:
        """Compile or load every kernel. Returns the seconds that one clean frame then takes."""
        profile = self._receiver.profile
        frames = find_frames([Block(0, warm_up_samples(profile))], shape_of(profile))
        *_, last = self._decode((frame, 0.0) for frame in frames)
        return sum(last.seconds.values())

    def offer(self, detection: Detection) -> bool:
        """Queue a frame if there is room. This never waits."""
        with self._changed:
            self.check()
            if self.pending >= self._receiver.profile.receiver.queue_frames:
                return False
            self.pending += 1
            if self._thread.ident is None:
                self._thread.start()
        self._queue.put((detection, time.monotonic()))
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

    def _queued(self) -> Iterator[tuple[Detection, float]]:
        while item := self._queue.get():
            yield item

    def _decode(self, found: Iterable[tuple[Detection, float]]) -> Iterator[Outcome]:
        for detection, found_at in found:
            record: Any = detection
            seconds = {}
            for name, stage in self._receiver._frame_stages.items():
                began = time.perf_counter()
                (record,) = stage([record])
                seconds[name] = time.perf_counter() - began
            yield Outcome(detection, record, found_at, seconds)
