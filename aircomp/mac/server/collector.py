"""Sends one trigger, and collects the burst that answers it into the round's ledger."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import tee
from typing import cast

from aircomp.aggregation.accumulator import round_key
from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.aggregation.triggered import TriggeredRound
from aircomp.mac.pacing import Pacer
from aircomp.mac.schedule import MEASURING_ONLY, BurstOutcome
from aircomp.mac.server.downlink import Downlink
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import refuse_if_ignored
from aircomp.mac.server.result import RoundStatistics, count_verified
from aircomp.mac.server.roster import Roster
from aircomp.mac.trigger import Trigger
from aircomp.payload.layout import Header
from aircomp.phy.transmitter import shape_of, with_shape
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.receiver.api import Receiver
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.detect import Detection
from aircomp.receiver.live import DecoderPool, TimedFrame
from aircomp.receiver.reports import FrameReport, report_on

_LOG = logging.getLogger("aircomp")

Ledger = TriggeredRound | RegroupedRound

# Frames come later than scheduled by the delay through both radios, which this far exceeds.
_SLACK_SAMPLES = 1000
_STRANGERS = (
    "Leaving out frames that this server did not ask for. If another testbed is on the channel, "
    "move one to another frequency: only under frame.version 2 can its frames always be told from "
    "this one's."
)


@dataclass
class _Burst:
    trigger: Trigger
    first_tick: int
    indices: list[int]
    ledger: Ledger | None
    """None for a roll call, whose frame is only measured."""
    outcome: BurstOutcome = field(default_factory=BurstOutcome)

    def index_at(self, tick: int) -> int | None:
        number, error = divmod(tick - self.first_tick + _SLACK_SAMPLES, self.trigger.spacing)
        is_expected = 0 <= number < len(self.indices) and error <= 2 * _SLACK_SAMPLES
        return self.indices[number] if is_expected else None

    def is_answered_by(self, header: Header, tick: int) -> bool:
        """Version 1 frames name no network, so there only this keeps another testbed's out."""
        return (
            round_key(header) == self.trigger.round_key
            and (header.group, header.index) == (self.trigger.group, self.index_at(tick))
            and all(self.trigger.devices[slot] is not None for slot in header.slots)
        )


class Collector:
    """Its owner closes `pool`."""

    def __init__(self, profile: Profile, downlink: Downlink, observers: Observers) -> None:
        self._profile, self._downlink, self._observers = profile, downlink, observers
        # A frame that fails is asked for again, so there is no use for best effort.
        self.receiver = Receiver(with_overrides(profile, {"receiver.best_effort": False}))
        self._burst: _Burst | None = None
        self.repeats = Repeats(self._bits_at, profile)
        self.pool = DecoderPool(self.receiver, self._on_outcome, self.repeats)
        self.pacer = Pacer(profile, self.receiver.threads, self.pool.warm_up())
        self.roster = Roster()
        self.begin_round()

    def begin_round(self) -> None:
        self.statistics, self._has_met_strangers = RoundStatistics(), False
        self.roster.begin_round()

    def ask(self, draft: Trigger, target_snr_db: float, ledger: Ledger | None) -> BurstOutcome:
        refuse_if_ignored(draft, self._profile)
        downlink, statistics, observers = self._downlink, self.statistics, self._observers
        trigger, tick = downlink.send(draft, target_snr_db)
        self._burst = burst = _Burst(trigger, tick + trigger.start_delay, trigger.indices, ledger)
        statistics.triggers += 1
        statistics.frames_asked += len(burst.indices)
        blocks = downlink.blocks(
            burst.first_tick - _SLACK_SAMPLES, tick + trigger.burst_end + 2 * _SLACK_SAMPLES
        )
        blocks, kept = tee(blocks) if observers.on_burst else (blocks, iter(()))

        def admit(detection: Detection) -> bool:
            is_expected = burst.index_at(detection.start) is not None
            if is_expected and detection.truncated:
                observers.on_lost(detection)
            return is_expected and not detection.truncated

        def on_dropped(detection: Detection) -> None:
            observers.on_lost(detection)
            burst.outcome.dropped.add(cast(int, burst.index_at(detection.start)))

        profile = _profile_for(self.receiver.profile, trigger.shape, ledger is None)
        self.pool.receive(blocks, on_dropped, admit, profile)
        while self.pool.pending:
            self.pool.check()
            downlink.read()
        if burst.outcome.dropped:
            statistics.frames_dropped += len(burst.outcome.dropped)
            self.pacer.note_drops(trigger.shape, trigger.spacing)
        if observers.on_burst:
            observers.on_burst(trigger, tick, list(kept))
        return burst.outcome

    def await_decoder(self) -> None:
        while not self.pool.wait_for_fewer(1, timeout=0.2):
            pass

    def _bits_at(self, tick: int) -> Hashable | None:
        """A device sends the same bits whenever it is asked for one frame of one group."""
        burst = self._burst
        if not (burst and burst.ledger) or (index := burst.index_at(tick)) is None:
            return None
        return burst.trigger.round_tag, burst.trigger.group, index

    def _on_outcome(self, outcome: TimedFrame) -> None:
        burst, checked = cast(_Burst, self._burst), outcome.frame
        report, part, ledger = (
            report_on(checked, outcome.sample_rate),
            checked.contribution,
            burst.ledger,
        )
        # One that verified and was still refused is of another network, or too long to be ours.
        if checked.stage == "verified" or (
            part and not burst.is_answered_by(part.header, outcome.detection.start)
        ):
            return self._note_stranger(outcome, report, burst.trigger)
        burst.outcome.note_devices(report)
        if ledger is None:
            return None
        self.pacer.note_frame(burst.trigger.shape, sum(outcome.seconds.values()))
        self.roster.note_frame(burst.trigger, report)
        if part and ledger.add(part):
            count_verified(self.statistics, report)
        elif part and (twins := ledger.twins_in(part.header)):
            self.roster.note_twins(burst.trigger, twins)
            burst.outcome.twins.update(twins)
            burst.outcome.spoiled.add(part.header.index)
            self.statistics.frames_failed += 1
        elif (index := burst.index_at(outcome.detection.start)) is not None:
            burst.outcome.failed.add(index)
            self.statistics.frames_failed += 1
        return self._observers.on_frame(outcome, report, burst.trigger)

    def _note_stranger(self, outcome: TimedFrame, report: FrameReport, trigger: Trigger) -> None:
        """It says nothing of this round's devices: not that they answered, nor how well."""
        if not self._has_met_strangers:
            self._has_met_strangers = True
            _LOG.warning(_STRANGERS)
        nobody = (None,) * len(trigger.devices)
        self._observers.on_frame(outcome, report, replace(trigger, devices=nobody))


@lru_cache(maxsize=32)
def _profile_for(own: Profile, shape: FrameShape, is_roll_call: bool) -> Profile | None:
    """None if it is the receiver's own."""
    if shape == shape_of(own) and not is_roll_call:
        return None
    return with_shape(own, shape, MEASURING_ONLY if is_roll_call else {})
