"""Joins a driver's reads into blocks, and places them on its clock so that losses are gaps."""

import time
from collections.abc import Callable

import numpy as np

from aircomp.radio.host_clock import LossWatch, Moment, this_moment
from aircomp.radio.interface import Block, RadioCounts
from aircomp.radio.soapy import api
from aircomp.support.arrays import samples_shape


class ReceiveStream:
    """Ticks and counts here are at the hardware's rate."""

    def __init__(
        self,
        driver: api.Driver,
        handle: int,
        channels: int,
        has_clock: bool,
        counts: RadioCounts,
        on_silent_loss: Callable[[int], None],
    ) -> None:
        self._driver, self._handle, self._has_clock = driver, handle, has_clock
        self._channels = channels
        self._counts, self._on_silent_loss = counts, on_silent_loss
        self._rate: float = driver.call("getSampleRate", api.RX, 0)
        self.has_timestamps = has_clock
        # The latest read's tick and nanoseconds. Converting from there keeps floats small, and
        # follows samples that fall between the ticks of a clock started at zero.
        self._anchor = 0, 0
        self.next_tick: int | None = None
        self._watch = LossWatch(self._rate)
        self._is_broken = self._is_in_packet = False
        self._held: Block | None = None
        self.has_failed = False
        """Since its last samples, the driver has said that it will give no more unasked."""

    def resume(self) -> int | None:
        """Call this after activating a stopped stream. Gives the tick of that moment, if known."""
        self._note_break()
        self._held, self.has_failed = None, False
        if not self.has_timestamps:
            return None
        self.next_tick = self.now()
        return self.next_tick

    def now(self) -> int:
        return self._tick_at(self._driver.call("getHardwareTime", ""))

    def nanoseconds_at(self, tick: int) -> int:
        return self._anchor[1] + round((tick - self._anchor[0]) * 1e9 / self._rate)

    def read(self, wanted: int) -> Block | None:
        """Up to the first gap or timeout."""
        buffer, start, filled = np.empty(samples_shape(self._channels, wanted), np.complex64), 0, 0
        if held := self._held:
            self._held, start, filled = None, held.start, held.length
            buffer[..., :filled] = held.samples
        while filled < wanted:
            began = None if self.has_timestamps else this_moment()
            count, flags, nanoseconds = self._driver.read(
                self._handle, buffer[..., filled:], api.TIMEOUT_US
            )
            if count <= 0:
                self._note_failure(count)
                break
            self.has_failed = False
            tick = self._place(count, flags, nanoseconds, began)
            if not filled:
                start = tick
            elif tick != start + filled:
                self._held = Block(tick, buffer[..., filled : filled + count])
                break
            filled += count
        return Block(start, buffer[..., :filled]) if filled else None

    def _place(self, count: int, flags: int, nanoseconds: int, began: Moment | None) -> int:
        """The tick of a read's first sample."""
        # SoapyRemote repeats a packet's timestamp for the rest of that packet.
        if not self._is_in_packet:
            self.has_timestamps = self._has_clock and bool(flags & api.HAS_TIME)
        if self.has_timestamps and not self._is_in_packet:
            tick = self._tick_at(nanoseconds)
            self._anchor = tick, nanoseconds
        else:  # with no clock, a gap of one sample stands for a loss of unknown length
            tick = (self.next_tick or 0) + self._is_broken
            if began and (lost := self._watch.lost_before(count, began, this_moment())):
                self._on_silent_loss(lost)
                tick += lost
        self.next_tick, self._is_broken = tick + count, False
        self._is_in_packet = bool(flags & api.MORE_FRAGMENTS)
        if flags & api.END_ABRUPT:
            self._note_break()
        return tick

    def _tick_at(self, nanoseconds: int) -> int:
        return self._anchor[0] + round((nanoseconds - self._anchor[1]) * self._rate / 1e9)

    def _note_failure(self, code: int) -> None:
        self.has_failed |= code == api.STREAM_ERROR
        if code in (api.OVERFLOW, api.CORRUPTION):
            self._note_break()
        else:
            self._counts.timeouts += 1
        if code not in (api.OVERFLOW, api.TIMEOUT):
            time.sleep(0.001)  # a broken stream answers at once, for ever

    def _note_break(self) -> None:
        self._is_broken, self._is_in_packet, self._watch = True, False, LossWatch(self._rate)
