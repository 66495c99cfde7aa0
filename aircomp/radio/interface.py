"""What the rest of aircomp asks of a live radio. Times are ticks of the radio's sample clock."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from aircomp.profile import Profile
from aircomp.support.arrays import Complex

# Each read has to win the GIL back, and reads of one packet cannot do that often enough.
READ_SAMPLES = 16384
# More samples than any driver holds unread: an N210's socket buffer takes 12.5 million.
DEEPEST_QUEUE = 2**25


class Block(Struct, frozen=True):
    """Consecutive samples. Any were lost if `start` is not the previous block's `end`."""

    start: int
    samples: Complex
    """(sample,) from one antenna, and (antenna, sample) from several."""

    @property
    def length(self) -> int:
        return int(self.samples.shape[-1])

    @property
    def end(self) -> int:
        return self.start + self.length

    def since(self, tick: int) -> "Block":
        """Without the samples before `tick`."""
        skipped = max(tick - self.start, 0)
        return Block(self.start + skipped, self.samples[..., skipped:])

    def by_antenna(self) -> list["Block"]:
        return [Block(self.start, row) for row in np.atleast_2d(self.samples)]


@dataclass
class RadioCounts:
    samples: int = 0
    overflows: int = 0
    samples_lost: int = 0
    samples_lost_silently: int = 0
    """Estimated from the host's clock, for a driver without timestamps."""
    timeouts: int = 0
    stream_restarts: int = 0
    reopens: int = 0
    bursts_written: int = 0
    bursts_acknowledged: int = 0
    bursts_late: int = 0
    bursts_underflowed: int = 0


@dataclass(frozen=True)
class Beginning:
    """What to discard after starting a stream."""

    tick: int | None
    """Samples from before it were left unread at the last stop. None if there can be none."""
    unsettled: int = 0
    """This many of those that follow are unusable."""


class Radio(ABC):
    """Use one from a single thread. After a RadioError, `start` opens it anew with a new clock."""

    def __init__(self, profile: Profile) -> None:
        self.settings = profile.radio
        self.counts = RadioCounts()
        self.rx_gain = self.tx_gain = 0.0
        """In dB, as the hardware set them."""
        self.is_receiving = self.is_stalled = False
        self.padding = self.ticks(self.settings.burst_padding)
        self._begun_at: int | None = None
        self._expected: int | None = None
        self._stale = self._unsettled = 0

    @property
    def has_timestamps(self) -> bool:
        return True

    @property
    def problem(self) -> str | None:
        """What is wrong with the stream at present."""
        return "it delivers no samples, so its stream was restarted" if self.is_stalled else None

    def ticks(self, seconds: float) -> int:
        return round(seconds * self.settings.sample_rate)

    @contextmanager
    def receiving(self) -> Iterator[None]:
        self.start()
        self.is_receiving = True
        try:
            yield
        finally:
            self.is_receiving = False
            self.stop()

    def start(self) -> None:
        """Begin receiving. Nothing from before this moment will be read."""
        self._expected = None
        self._begin(self._start())

    def read(self) -> Block | None:
        """The next samples, or None after a short wait. It also collects the fate of bursts."""
        if (block := self._read()) is None or (block := self._usable_part(block)) is None:
            return None
        if self._expected is not None and block.start != self._expected:
            self.counts.samples_lost += max(block.start - self._expected, 0)
            self.counts.overflows += not self.is_stalled
        self._expected, self.is_stalled = block.end, False
        self.counts.samples += block.length
        return block

    def send(self, start: int, waveform: Complex) -> None:
        """Queue `waveform` for tick `start`. Whether it was in time shows in `counts` later."""
        burst = np.zeros(len(waveform) + 2 * self.padding, np.complex64)
        burst[self.padding :][: len(waveform)] = waveform
        rails = burst.view(np.float32)
        np.clip(rails, -1, 1, out=rails)
        self._write(start - self.padding, burst)
        self.counts.bursts_written += 1

    def earliest_start(self) -> int:
        """The first tick for which `send` would still be in time."""
        return self.now() + self.ticks(self.settings.send_lead) + self.padding

    @abstractmethod
    def stop(self) -> None:
        """Stop receiving. This never raises."""

    @abstractmethod
    def now(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _start(self) -> Beginning: ...

    @abstractmethod
    def _read(self) -> Block | None: ...

    @abstractmethod
    def _write(self, start: int, burst: Complex) -> None: ...

    def _begin(self, beginning: Beginning) -> None:
        self._begun_at, self._stale = beginning.tick, 0
        self._unsettled = max(self._unsettled, beginning.unsettled)

    def _usable_part(self, block: Block) -> Block | None:
        count, skipped = block.length, 0
        if self._begun_at is not None:
            skipped = min(max(self._begun_at - block.start, 0), count)
            self._stale += skipped
            # The limit is for a driver whose clock and timestamps disagree.
            if skipped < count or self._stale > DEEPEST_QUEUE:
                self._begun_at = None
        settling = min(self._unsettled, count - skipped)
        self._unsettled -= settling
        skipped += settling
        return block.since(block.start + skipped) if skipped < count else None
