"""Decides when an overheard round is over. While a server calls a silent device, no frame comes."""

import logging
import threading
import time
from dataclasses import dataclass

from aircomp.aggregation.accumulator import RoundKey
from aircomp.aggregation.assembler import HeardRound
from aircomp.daemon.trigger_watch import TriggerWatch
from aircomp.mac.server.port import LONGEST_PAUSE_SECONDS
from aircomp.mac.trigger import Trigger
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.radio.interface import Block

_LOG = logging.getLogger("aircomp")

_OTHER_FRAMES = (
    "A server of this network asks for frames that this daemon cannot decode; to hear them, set "
    "frame.version {0.version}, frame.slots {0.slots}, frame.symbols {0.symbols}, "
    "frame.modulation {0.modulation} and frame.rate {0.rate}."
)
_ADAPTIVE = (
    "A server of this network runs adaptive rounds, which only it can add up; to hear them, set "
    "its mac.selection to fixed."
)
# Looking for triggers costs as much as looking for frames, so it is done only between bursts of
# frames.
_QUIET_SECONDS = 0.02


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
        self._watches = [TriggerWatch(profile) for _ in range(profile.radio.antennas)]
        self._calls: dict[RoundKey, _Calls] = {}  # stalest first
        self._lock = threading.Lock()
        self._has_warned = False
        self._samples_to_skip = 0

    def note_frame(self) -> None:
        self._samples_to_skip = round(_QUIET_SECONDS * self._rate)

    def hear(self, block: Block) -> None:
        if self._samples_to_skip > 0:
            self._samples_to_skip -= block.length
            return
        heard = [
            (round(frame.start), trigger)
            for watch, antenna in zip(self._watches, block.by_antenna(), strict=True)
            for trigger, frame in watch.hear(antenna)
        ]
        # Noting a trigger once for each antenna changes nothing, as long as it is in order.
        for tick, trigger in sorted(heard, key=lambda one: one[0]):
            self._note_trigger(trigger, tick)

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

    def _note_trigger(self, trigger: Trigger, tick: int) -> None:
        is_adaptive = trigger.shape.layout.is_regrouped(trigger.group)
        if (is_adaptive or trigger.shape != shape_of(self._profile)) and not self._has_warned:
            self._has_warned = True
            _LOG.warning("%s", _ADAPTIVE if is_adaptive else _OTHER_FRAMES.format(trigger.shape))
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
