"""The server's use of the channel: contend for it, send a trigger, and keep count of air time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from aircomp.mac import power
from aircomp.mac.device.trigger_filter import clock_us, key_of
from aircomp.mac.server.carrier_sense import CarrierSense
from aircomp.mac.trigger import Trigger, encode, trigger_samples
from aircomp.profile import Profile
from aircomp.radio.interface import DEEPEST_QUEUE, READ_SAMPLES, Block, Radio
from aircomp.wifi.frames import wifi_waveform

_MOST_LATE_TRIGGERS = 6  # in a row, each with twice the lead of the one before
_IDLE_STRIDE = 8  # one read in so many keeps the noise floor current
_STATUS_SECONDS = 0.002  # by then the radio has said whether a trigger was late


class ChannelUnusable(Exception):
    """No trigger could be sent. The text says why."""


class Downlink:
    def __init__(self, profile: Profile, radio: Radio, on_read: Callable[[], None]) -> None:
        self._profile, self._radio, self._on_read = profile, radio, on_read
        self._key, self._rng = key_of(profile), np.random.default_rng()
        self._sense = CarrierSense(profile.mac.busy_threshold, self._rng, profile.radio.antennas)
        self._counter = 0
        self._read_up_to: int | None = None
        self._unread: list[Block] = []
        self.elapsed = 0
        """Samples of air so far. Unlike the radio's ticks, this survives reopening it."""
        self.listened = 0
        """The same without the gaps, in which no device could be heard."""

    @property
    def noise_power(self) -> float | None:
        return self._sense.noise_power if self.listened else None

    def resume(self) -> None:
        """Call this after starting the radio."""
        self._read_up_to, self._unread = None, []

    def read(self) -> Block:
        if self._unread:
            return self._unread.pop(0)
        while True:
            block = self._radio.read()
            self._on_read()
            if block:
                self.elapsed += max(block.end - (self._read_up_to or block.start), 0)
                self._read_up_to, self.listened = block.end, self.listened + block.length
                return block

    def wait(self, samples: int) -> None:
        until = self.elapsed + samples
        while self.elapsed < until:
            block = self.read()
            if self.elapsed // READ_SAMPLES % _IDLE_STRIDE == 0:
                self._sense.is_clear_after(block.samples)

    def blocks(self, first: int, last: int) -> Iterator[Block]:
        """The samples from tick `first` until at least tick `last`."""
        # Counting air as well ends the wait if the radio's clock is set back.
        give_up = self.elapsed + 2 * max(last - (self._read_up_to or first), 0)
        while True:
            block = self.read()
            if block.end > first:
                yield block.since(first)
            if block.end >= last or self.elapsed > give_up:
                return

    def send(self, draft: Trigger, target_snr_db: float) -> tuple[Trigger, int]:
        """Fill in the counter, delay and powers, and send. Returns the trigger and its tick."""
        radio = self._radio
        for attempt in range(_MOST_LATE_TRIGGERS):
            self._contend()
            trigger = self._completed(draft, target_snr_db)
            psdu = encode(trigger, self._key, radio.settings.sample_rate)
            waveform = wifi_waveform(psdu, int(self._rng.integers(1, 128)))
            waveform *= np.float32(power.amplitude(power.FULL_LEVEL_DB))
            late_before = radio.counts.bursts_late
            start = radio.earliest_start() + radio.ticks(radio.settings.send_lead) * (
                2**attempt - 1
            )
            radio.send(start, waveform)
            heard = list(self.blocks(start, start + len(waveform) + radio.ticks(_STATUS_SECONDS)))
            if radio.counts.bursts_late == late_before:
                self._unread = heard if trigger.frames else []  # an early answer may be in them
                return trigger, start
        raise ChannelUnusable(
            "the radio reports every trigger as late; raise radio.send_lead, and try "
            "`aircomp doctor --timed-burst`"
        )

    def _contend(self) -> None:
        self._sense.begin()
        patience, backlog = self._radio.ticks(self._profile.mac.busy_timeout), 0
        recent = self._radio.ticks(4 * self._radio.settings.send_lead)
        while patience >= 0:
            block = self.read()
            is_clear = self._sense.is_clear_after(block.samples)
            # A backlog of samples says nothing about the channel now.
            if self._radio.now() - block.end > recent + block.length:
                backlog += block.length
            elif is_clear:
                return
            else:
                patience -= block.length
            if backlog > DEEPEST_QUEUE:
                raise ChannelUnusable(
                    "the samples reach this host too late to tell whether the channel is free; "
                    "run `aircomp doctor`, stop other work, or raise radio.send_lead"
                )
        raise ChannelUnusable(
            "the channel stayed busy; choose another frequency, lower radio.rx_gain, or "
            "raise mac.busy_threshold or mac.busy_timeout"
        )

    def _completed(self, draft: Trigger, target_snr_db: float) -> Trigger:
        radio, settings = self._radio, self._profile.mac
        self._counter = max(self._counter + 1, clock_us())
        own_samples = trigger_samples(
            len(draft.devices), len(draft.frames), bool(self._key), draft.frame_version
        )
        target = power.target_level_db(self._sense.noise_power, target_snr_db)
        return replace(
            draft,
            counter=self._counter,
            start_delay=own_samples + radio.ticks(settings.start_delay),
            transmit_power_db=power.FULL_LEVEL_DB + radio.tx_gain,
            target_power_db=target - radio.rx_gain,
        )
