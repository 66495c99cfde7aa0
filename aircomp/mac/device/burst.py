"""A device's answer to one trigger: when each frame starts, and its samples."""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from aircomp.mac import power
from aircomp.mac.trigger import Trigger
from aircomp.payload.hashing import mark_of
from aircomp.payload.layout import ROUND_NUMBERS, Header
from aircomp.payload.quantizer import Vector, quantize
from aircomp.phy.transmitter import frame_waveform
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.radio.interface import Radio
from aircomp.support.arrays import Complex, Ints
from aircomp.wifi.receiver import WifiFrame


@dataclass(frozen=True)
class OutgoingVector:
    """A device's vector. Every frame rounds the same way however often it is asked for."""

    vector: Vector
    device_id: int
    seed: int
    mark: int = field(init=False)

    def __post_init__(self) -> None:
        # Now, since after a trigger there is no time to read the whole vector.
        object.__setattr__(self, "mark", mark_of(self.vector))

    def levels(
        self, round_id: int, index: int, capacity: int, scale: float, value_bits: int
    ) -> tuple[Ints, int]:
        rng = np.random.default_rng([self.seed, self.device_id, round_id, index])
        values = self.vector[index * capacity : (index + 1) * capacity]
        return quantize(values, scale, value_bits, rng)

    def regrouped_levels(
        self, round_id: int, index: int, capacity: int, scale: float, value_bits: int
    ) -> tuple[Ints, int]:
        """The same for a round whose frames change size: a value's rounding follows its place."""
        stream = np.random.PCG64([self.seed, self.device_id, round_id]).advance(index * capacity)
        values = self.vector[index * capacity : (index + 1) * capacity]
        return quantize(values, scale, value_bits, np.random.Generator(stream))


def _profile_for(own: Profile, shape: FrameShape, code: str) -> Profile:
    """Unchecked, since the trigger was checked, and checking takes part of its start delay."""
    names = "slots", "symbols", "version", "modulation", "rate"
    frame = replace(own.frame, code=code, **{name: getattr(shape, name) for name in names})
    return replace(own, frame=frame)


class Burst:
    def __init__(
        self,
        trigger: Trigger,
        heard: WifiFrame,
        update: OutgoingVector,
        radio: Radio,
        profile: Profile,
    ) -> None:
        """`heard.start` is in the radio's ticks."""
        settings, shape = profile.radio, trigger.shape
        self._trigger, self._update = trigger, update
        self._slot = trigger.devices.index(update.device_id)
        self._profile = _profile_for(profile, shape, trigger.code)
        # One oscillator drives carrier and sample clock, so the carrier offset tells the drift.
        self.cfo_hz = heard.cfo * settings.sample_rate
        ticks_per_sample = 1 - self.cfo_hz / settings.center_frequency
        self.heard_at = round(heard.start)
        first = heard.start + settings.timing_offset
        self.schedule = [
            (first + (trigger.start_delay + n * trigger.spacing) * ticks_per_sample, index)
            for n, index in enumerate(trigger.indices)
        ]
        """Each frame's exact start in ticks, and its index."""

        needed = power.needed_tx_gain(profile, trigger, heard.power, radio.rx_gain)
        level = power.FULL_LEVEL_DB + needed - radio.tx_gain
        self.shortfall_db = max(level - power.FULL_LEVEL_DB, 0.0)
        carrier = np.exp(2j * np.pi * heard.cfo * np.arange(shape.samples)).astype(np.complex64)
        self._carrier = carrier * np.float32(power.amplitude(level - self.shortfall_db))

    def waveform(self, index: int, delay: float) -> Complex:
        trigger = self._trigger
        layout, update = trigger.shape.layout, self._update
        capacity = layout.values_per_frame(trigger.value_bits, trigger.group)
        levels_of = update.regrouped_levels if layout.is_regrouped(trigger.group) else update.levels
        levels, clipped = levels_of(
            trigger.round_id, index, capacity, trigger.scale, trigger.value_bits
        )
        header = Header(
            *(trigger.value_bits, (self._slot,), trigger.round_id % ROUND_NUMBERS, trigger.group),
            *(index, trigger.length, trigger.scale, clipped),
            *(trigger.network, trigger.round_tag, (self._update.mark,)),
        )
        waveform = frame_waveform(header, levels, self._profile, delay, trigger.repeat)
        waveform *= self._carrier
        return waveform
