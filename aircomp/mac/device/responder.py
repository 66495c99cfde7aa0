"""The device's side of the protocol: wait to be named, answer each trigger, and leave when told."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aircomp.errors import RadioError
from aircomp.mac.device.burst import Burst, OutgoingVector
from aircomp.mac.device.listener import TriggerListener
from aircomp.mac.radios import make_radio, retry_delay
from aircomp.mac.trigger import Trigger
from aircomp.phy.transmitter import transmit
from aircomp.profile import Profile
from aircomp.radio.interface import Radio, RadioCounts
from aircomp.wifi.receiver import WifiFrame

_LOG = logging.getLogger("aircomp")

# Frames are built this far ahead, which an N210's transmit buffer just holds at 10 MS/s.
_LOOK_AHEAD_SECONDS = 0.025
# A device that missed the end of its round gives up after this much air without a trigger.
_LINGER_SECONDS = 5.0
_REMEMBERED_ROUNDS = 64

UpdateSource = Callable[[Trigger], OutgoingVector | None]
"""Asked when a new round names the device. None leaves that trigger unanswered."""


@dataclass(kw_only=True)
class Delivery:
    """What a device did in one round. Only the server knows what arrived."""

    round_id: int
    scale: float
    dismissed: bool = False
    """Whether the server said that the round is over. If not, it fell silent or moved on."""
    cancelled: bool = False
    triggers: int = 0
    frames_sent: int = 0
    frames_skipped: int = 0
    """Frames that could not be ready in time, and were never given to the radio."""
    frames_late: int = 0
    frames_underflowed: int = 0
    frames_acknowledged: int = 0
    trigger_snr_db: float = 0.0
    cfo_hz: float = 0.0
    """How far the server's carrier lies above this device's."""
    power_shortfall_db: float = 0.0
    """How much more transmit gain it would take to reach the server's target."""


@dataclass
class _Round:
    tag: int
    update: OutgoingVector
    delivery: Delivery
    counts_before: RadioCounts
    linger: int = 0
    """Samples left to wait for the next trigger."""


class Responder:
    def __init__(self, profile: Profile, device_id: int) -> None:
        self._profile, self._device_id = profile, device_id
        self.radio: Radio = make_radio(profile, transmits=True, device_id=device_id)
        self.listener = TriggerListener(profile)
        next(transmit(np.zeros(1), profile, slot=0, scale=1.0))  # loads the kernels
        self._answered: deque[int] = deque(maxlen=_REMEMBERED_ROUNDS)
        self._round: _Round | None = None

    def serve(self, source: UpdateSource, should_stop: Callable[[bool], bool]) -> Delivery | None:
        """Take part in one round; None if stopped before it began.

        `should_stop` is polled all along, and told whether the round has begun.
        """
        self._round, failures = None, 0

        def stopped() -> bool:
            return should_stop(self._round is not None)

        while not stopped():
            samples_before = self.radio.counts.samples
            try:
                with self.radio.receiving():
                    self._listen(source, stopped)
                break
            except RadioError as error:
                failures = 1 if self.radio.counts.samples > samples_before else failures + 1
                _LOG.warning("%s. Opening it again in %g s.", error, retry_delay(failures))
                wake = time.monotonic() + retry_delay(failures)
                while time.monotonic() < wake and not stopped():
                    time.sleep(0.05)
        return self.delivery()

    def _listen(self, source: UpdateSource, stopped: Callable[[], bool]) -> None:
        while not stopped():
            if (block := self.radio.read()) is None:
                continue
            for trigger, frame in self.listener.hear(block):
                if not self._react(trigger, frame, source, stopped):
                    return
            if self._round:
                self._round.linger -= len(block.samples)
                if self._round.linger < 0:
                    return

    def _react(
        self, trigger: Trigger, frame: WifiFrame, source: UpdateSource, stopped: Callable[[], bool]
    ) -> bool:
        """Returns whether to go on listening."""
        is_named = self._device_id in trigger.devices
        if self._round is None:
            if not (is_named and trigger.frames and self._is_new(trigger)):
                return True
            if not (update := source(trigger)):
                return True
            self._answered.append(trigger.round_tag)
            delivery = Delivery(round_id=trigger.round_id, scale=trigger.scale)
            self._round = _Round(trigger.round_tag, update, delivery, replace(self.radio.counts))
        current = self._round
        if trigger.round_tag != current.tag or trigger.length != len(current.update.vector):
            return False
        current.linger = trigger.burst_end + self.radio.ticks(_LINGER_SECONDS)
        if is_named and not trigger.frames:
            current.delivery.dismissed, current.delivery.cancelled = True, trigger.cancelled
            return False
        if is_named:
            burst = Burst(trigger, frame, current.update, self.radio, self._profile)
            delivery = current.delivery
            delivery.triggers += 1
            delivery.trigger_snr_db, delivery.cfo_hz = frame.snr_db, burst.cfo_hz
            delivery.power_shortfall_db = burst.shortfall_db
            self._send(burst, delivery, stopped)
        return True

    def _is_new(self, trigger: Trigger) -> bool:
        """One round never gets two vectors, or its aggregate would mix them."""
        if trigger.round_tag in self._answered:
            return False
        if trigger.under_way >> trigger.devices.index(self._device_id) & 1:
            self._answered.append(trigger.round_tag)
            _LOG.warning("Leaving round %d, which was begun before a restart.", trigger.round_id)
            return False
        return True

    def _send(self, burst: Burst, delivery: Delivery, stopped: Callable[[], bool]) -> None:
        """Each frame is a whole timed burst to the radio, so a late one harms no other."""
        radio, read_up_to = self.radio, burst.heard_at
        look_ahead = radio.ticks(_LOOK_AHEAD_SECONDS + radio.settings.send_lead)
        for number, (exact_start, index) in enumerate(burst.schedule):
            start = round(exact_start)
            # Reading on keeps the radio from overflowing. Nothing in it concerns this device.
            while start - read_up_to > look_ahead:
                if stopped():
                    return
                read_up_to = block.end if (block := radio.read()) else read_up_to
            is_in_time = start >= radio.earliest_start()
            waveform = burst.waveform(index, exact_start - start) if is_in_time else None
            if waveform is not None and start >= radio.earliest_start():
                radio.send(start, waveform)
                delivery.frames_sent += 1
            elif number or is_in_time:  # a new kind of frame takes longer to build, once
                delivery.frames_skipped += 1
            else:
                delivery.frames_skipped += len(burst.schedule)
                _LOG.warning("Skipping a burst that is due too soon; raise mac.start_delay.")
                return

    def delivery(self) -> Delivery | None:
        """Of the latest `serve`, even if that ended in an error."""
        if self._round is None:
            return None
        delivery, before, after = self._round.delivery, self._round.counts_before, self.radio.counts
        delivery.frames_late = after.bursts_late - before.bursts_late
        delivery.frames_underflowed = after.bursts_underflowed - before.bursts_underflowed
        delivery.frames_acknowledged = after.bursts_acknowledged - before.bursts_acknowledged
        return delivery
