"""The chain for a radio that does not wait: frames are found at once, and decoded from a queue."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from queue import SimpleQueue
from typing import NamedTuple

from aircomp.decoders import BACKENDS
from aircomp.decoders.interface import Decoder
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Block
from aircomp.receiver.api import Receiver
from aircomp.receiver.chain import FrameWork, Stages, chain, in_turn, stages_for
from aircomp.receiver.decode import decoder_for
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.detect import Detection
from aircomp.receiver.parallel import in_parallel
from aircomp.receiver.verify import CheckedFrame
from aircomp.receiver.warm_up import warm_up_samples
from aircomp.receiver.wrappers import Stopwatch

# When the cores are short, a frame should be dropped here and not samples in the radio.
_NICENESS = 5
_KEPT_SHAPES = 16


class _Queued(NamedTuple):
    work: FrameWork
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
        self._stopwatch, self._repeats = Stopwatch(), repeats
        self._stages = self._timed_stages(receiver.profile, receiver.decoder)
        self._stages_for = lru_cache(_KEPT_SHAPES)(self._new_stages)
        self.pending = 0
        self._changed = threading.Condition()
        self._queue: SimpleQueue[_Queued | None] = SimpleQueue()
        self._error: BaseException | None = None
        # Started by the first frame, so that an owner whose set-up fails has nothing to close.
        self._thread = threading.Thread(target=self._run, name="aircomp-decoder", daemon=True)

    def _timed_stages(self, profile: Profile, decoder: Decoder) -> Stages:
        return self._stopwatch.around(stages_for(profile, decoder, self._repeats))

    def _new_stages(self, profile: Profile) -> Stages:
        # Choosing a back end again would time a GPU in mid-round.
        if (backend := self._receiver.decoder.backend) in BACKENDS:
            profile = with_overrides(profile, {"receiver.backend": backend})
        return self._timed_stages(profile, decoder_for(profile))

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
        profile: Profile | None = None,
    ) -> None:
        """Find the frames on this thread, and queue those that `admit` lets in.

        This never waits for the decoder: `on_lost` gets each frame for which there is no room.
        `profile` is for frames that are not the receiver's own kind.
        """

        def enqueue(work: FrameWork, detections: Iterator[Detection]) -> None:
            for detection in filter(admit, detections):
                if not self._offer(work, detection):
                    on_lost(detection)

        chain(blocks, self._stages_for(profile) if profile else self._stages, enqueue)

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
        rate, current = self._receiver.profile.radio.sample_rate, list[_Queued]()

        def detections(items: Iterable[_Queued]) -> Iterator[Detection]:
            for item in items:
                current[:] = [item]
                yield item.detection

        for work, items in groupby(queued, lambda item: item.work):
            for frame in work(detections(items)):
                (_, detection, found_at), seconds = current[0], dict(self._stopwatch.seconds)
                yield TimedFrame(detection, frame, found_at, seconds, rate)
