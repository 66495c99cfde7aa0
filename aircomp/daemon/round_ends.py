"""Decides when an overheard round is over. While a server calls a silent device, no frame comes."""

import logging
import math
import threading
import time
from dataclasses import dataclass

import numpy as np

from aircomp.aggregation.accumulator import RoundKey
from aircomp.aggregation.assembler import HeardRound
from aircomp.mac.device.listener import TriggerListener
from aircomp.mac.server.coordinator import LONGEST_PAUSE_SECONDS
from aircomp.mac.trigger import Trigger
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.schema import NO_FILE
from aircomp.radio.interface import Block
from aircomp.support.arrays import Complex
from aircomp.support.jit import brief_kernel

_LOG = logging.getLogger("aircomp")

_OTHER_FRAMES = (
    "A server of this network asks for frames that this daemon cannot decode; to hear them, set "
    "frame.version {0.version}, frame.slots {0.slots}, frame.symbols {0.symbols}, "
    "frame.modulation {0.modulation} and frame.rate {0.rate}."
)
# Looking for triggers costs as much as looking for frames, so it is done only between bursts of
# frames, and only where the power rises.
_QUIET_SECONDS = 0.02
_SAMPLES_A_PIECE = 512
_RISE = 2.0
_FLOOR_CREEP = 1.01  # each block


@dataclass
class _Calls:
    """What the triggers for one key have shown."""

    tag: int
    answered_by: float = 0.0
    """On the monotonic clock: when the latest trigger's burst ends."""
    opened_at: int | None = None
    """The tick at which a server began this round, until its first frame has come."""


class RoundEnds:
    """`hear` and `note_frame` belong to the radio's thread; the rest may be called from any."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._rate = profile, profile.radio.sample_rate
        # Nothing is obeyed here, so a listener needs no key.
        self._listener = TriggerListener(with_overrides(profile, {"mac.key_file": NO_FILE}))
        self._calls: dict[RoundKey, _Calls] = {}  # stalest first
        self._lock = threading.Lock()
        self._has_warned = False
        self._samples_to_skip = 0
        self._floor, self._was_loud = math.inf, False
        self._unheard: Block | None = None
        _power_range(np.zeros(_SAMPLES_A_PIECE, np.complex64))  # loads the kernel

    def note_frame(self) -> None:
        self._samples_to_skip = round(_QUIET_SECONDS * self._rate)

    def hear(self, block: Block) -> None:
        if self._samples_to_skip > 0:
            self._samples_to_skip -= len(block.samples)
            return
        # A trigger may begin in the block before a loud one, and end in the block after.
        was_loud, self._was_loud = self._was_loud, self._is_loud(block.samples)
        before, self._unheard = self._unheard, None
        if not (was_loud or self._was_loud):
            self._unheard = block
            return
        for piece in filter(None, (before, block)):
            for trigger, frame in self._listener.hear(piece):
                self._note_trigger(trigger, round(frame.start))

    def is_first_of_a_round(self, key: RoundKey, tick: int) -> bool:
        """Whether a server has begun a round with this key since the frame before this one."""
        with self._lock:
            calls = self._calls.get(key)
            if calls is None or calls.opened_at is None or tick < calls.opened_at:
                return False
            calls.opened_at = None
            return True

    def deadline(self, key: RoundKey, heard: HeardRound) -> float:
        """On the monotonic clock: when the round is over, unless more of it is heard."""
        mac, timeout = self._profile.mac, self._profile.daemon.round_timeout
        calls = self._calls.get(key.on_the_air)
        if heard.is_full or (calls and calls.opened_at is not None):
            return heard.added_at + timeout
        a_call = (
            LONGEST_PAUSE_SECONDS + mac.start_delay + shape_of(self._profile).samples / self._rate
        )
        if calls:
            return max(heard.added_at, calls.answered_by) + a_call + timeout
        # The server cannot be heard, so it may be calling in every group that is still to come.
        devices, slots = self._profile.rounds.devices, self._profile.frame.slots
        groups = 0 if isinstance(devices, str) else -(-devices // slots)
        to_come = max(groups - max(heard.groups, default=0), 1)
        return heard.added_at + to_come * (mac.device_timeout + a_call) + timeout

    def _is_loud(self, samples: Complex) -> bool:
        if len(samples) < _SAMPLES_A_PIECE:
            return True
        least, most = _power_range(samples)
        self._floor = min(self._floor * _FLOOR_CREEP or math.inf, least)
        return most > _RISE * self._floor

    def _note_trigger(self, trigger: Trigger, tick: int) -> None:
        if trigger.shape != shape_of(self._profile) and not self._has_warned:
            self._has_warned = True
            _LOG.warning("%s", _OTHER_FRAMES.format(trigger.shape))
        key = trigger.round_key
        with self._lock:
            calls = self._calls.get(key)
            if calls is None or calls.tag != trigger.round_tag:
                # Frames that carry the tag need no help, and may have come before this trigger.
                is_opening = not (
                    trigger.group or trigger.under_way or trigger.shape.layout.has_identity
                )
                calls = _Calls(trigger.round_tag, opened_at=tick if is_opening else None)
            calls.answered_by = time.monotonic() + trigger.burst_end / self._rate
            others = [item for item in self._calls.items() if item[0] != key]
            self._calls = dict([*others[-self._profile.rounds.max_open :], (key, calls)])


@brief_kernel
def _power_range(samples: Complex) -> tuple[float, float]:
    """The energy of the quietest and of the loudest piece, without its DC offset."""
    least, most = math.inf, 0.0
    for start in range(0, len(samples) - _SAMPLES_A_PIECE + 1, _SAMPLES_A_PIECE):
        real = imag = energy = 0.0
        for sample in samples[start : start + _SAMPLES_A_PIECE]:
            real += sample.real
            imag += sample.imag
            energy += sample.real * sample.real + sample.imag * sample.imag
        energy = max(energy - (real * real + imag * imag) / _SAMPLES_A_PIECE, 0.0)
        least, most = min(least, energy), max(most, energy)
    return least, most
