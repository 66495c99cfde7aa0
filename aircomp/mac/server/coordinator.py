"""The server's side of the protocol: one round, group by group and burst by burst."""

import logging
import secrets
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from itertools import tee
from typing import cast

from aircomp.aggregation.accumulator import RoundKey, round_key
from aircomp.aggregation.triggered import TriggeredRound
from aircomp.errors import InputError, RadioError
from aircomp.mac.radios import retry_delay
from aircomp.mac.server.downlink import ChannelUnusable, Downlink
from aircomp.mac.server.pacing import Pacer
from aircomp.mac.server.request import RoundRequest, draft_trigger, refuse_if_ignored
from aircomp.mac.server.result import RoundResult, RoundStatistics, count_verified
from aircomp.mac.server.roster import Roster
from aircomp.mac.server.scale import next_scale
from aircomp.mac.server.schedule import BurstOutcome, GroupSchedule, Request
from aircomp.mac.trigger import Trigger
from aircomp.payload.framing import MAX_FRAMES
from aircomp.payload.layout import ROUND_TAGS, Header
from aircomp.payload.quantizer import wire_scale
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Block, Radio
from aircomp.receiver.api import Receiver
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.detect import Detection
from aircomp.receiver.live import DecoderPool, TimedFrame
from aircomp.receiver.reports import FrameReport, report_on

_LOG = logging.getLogger("aircomp")

CANCELLED = "it was cancelled"
# Frames come later than scheduled by the delay through both radios, which this far exceeds.
_SLACK_SAMPLES = 1000
_DISMISSALS = 2  # nobody acknowledges one
LONGEST_PAUSE_SECONDS = 0.2  # between calls to a silent device
_MOST_REOPENINGS = 3  # in one round
_STRANGERS = (
    "Leaving out frames that this server did not ask for. If another testbed is on the channel, "
    "move one to another frequency: only under frame.version 2 can its frames always be told from "
    "this one's."
)


def _nothing(*_: object) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Observers:
    on_frame: Callable[[TimedFrame, FrameReport, Trigger], None] = _nothing
    """Called on the decoder's thread. The others are called on the radio's."""
    on_lost: Callable[[Detection], None] = _nothing
    """A frame was cut by a gap, or dropped because the queue was full."""
    on_burst: Callable[[Trigger, int, list[Block]], None] | None = None
    """Gets each burst's trigger, the tick of that trigger, and the raw samples that answer it."""
    on_read: Callable[[], None] = _nothing
    on_progress: Callable[[float], None] = _nothing
    """Gets the share of the round that is in."""
    is_cancelled: Callable[[], bool] = lambda: False
    """Asked between bursts. A cancelled round gives what has arrived."""


@dataclass
class _Burst:
    trigger: Trigger
    first_tick: int
    indices: list[int]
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


class Coordinator:
    """Its owner starts and stops the radio, and closes `pool`."""

    def __init__(self, profile: Profile, radio: Radio, observers: Observers) -> None:
        self._profile, self._radio, self._observers = profile, radio, observers
        self.downlink = Downlink(profile, radio, observers.on_read)
        # A frame that fails is asked for again, so there is no use for best effort.
        self.receiver = Receiver(with_overrides(profile, {"receiver.best_effort": False}))
        self._burst: _Burst | None = None
        self._repeats = Repeats(self._bits_at, profile)
        self.pool = DecoderPool(self.receiver, self._on_outcome, self._repeats)
        self._pacer = Pacer(profile, self.receiver.threads, self.pool.warm_up())
        self.scale = wire_scale(profile.mac.initial_scale)
        self._reopenings, self._has_met_strangers = 0, False
        self._roster = Roster()
        self._round: TriggeredRound
        self._statistics: RoundStatistics

    def run(self, request: RoundRequest, round_id: int) -> RoundResult:
        is_cancelled = self._observers.is_cancelled
        profile, radio = self._profile, self._radio
        scale = self.scale if request.scale is None else request.scale
        self._statistics = statistics = RoundStatistics()
        draft = draft_trigger(profile, request.length, scale, request.value_bits)
        draft = replace(draft, round_id=round_id, round_tag=secrets.randbelow(ROUND_TAGS - 1) + 1)
        key = RoundKey(round_id, *draft.round_key[1:])
        self._round = TriggeredRound(key, shape_of(profile), request.devices)
        self._roster.begin_round()
        began, before, problem = self.downlink.elapsed, replace(radio.counts), None
        self._reopenings, self._has_met_strangers = 0, False
        try:
            for group, first in enumerate(range(0, len(request.devices), profile.frame.slots)):
                if is_cancelled():
                    break
                members = request.devices[first : first + profile.frame.slots]
                self._serve_group(replace(draft, group=group), members)
        except (ChannelUnusable, RadioError, InputError) as error:  # the last from reopening
            problem = str(error)
        finally:
            self._await_decoder()
            self._repeats.forget()
        if is_cancelled() and not self._round.contributed.all():
            problem = problem or CANCELLED
        if draft.shape.layout.has_identity:
            columns = zip(request.devices, self._round.contributed.T, strict=True)
            incomplete = [device for device, frames in columns if not frames.all()]
            found = self._roster.end_round(round_id, incomplete, was_cut_short=bool(problem))
            problem = "; and ".join(filter(None, [problem, *found])) or None
        statistics.air_seconds = (self.downlink.elapsed - began) / profile.radio.sample_rate
        statistics.triggers_late = radio.counts.bursts_late - before.bursts_late
        statistics.overflows = radio.counts.overflows - before.overflows
        aggregate = self._round.close()
        self.scale = next_scale(aggregate, profile.mac.clip_target)
        return RoundResult(
            aggregate=aggregate,
            next_scale=self.scale,
            problem=problem,
            statistics=statistics,
        )

    def _serve_group(self, draft: Trigger, members: tuple[int, ...]) -> None:
        is_cancelled = self._observers.is_cancelled
        settings, slots, downlink = self._profile.mac, self._profile.frame.slots, self.downlink
        received = self._round.contributed[:, draft.group * slots :][:, : len(members)]
        patience = self._radio.ticks(settings.device_timeout)
        limits, kept = (settings.max_attempts, patience), self._repeats.frames
        schedule = GroupSchedule(received, *limits, downlink.listened, draft.shape.covers, kept > 0)

        def naming(chosen: Iterable[int]) -> Trigger:
            devices = tuple(members[slot] if slot in chosen else None for slot in range(slots))
            under_way = sum(1 << slot for slot in range(len(members)) if received[:, slot].any())
            return replace(draft, devices=devices, under_way=under_way)

        pause = 0
        while not is_cancelled():
            spacing = self._pacer.spacing
            # A burst that fails whole should fit the memory for repeats.
            most_frames = min(self._pacer.frames_in_burst(spacing), kept or MAX_FRAMES)
            if (request := schedule.next_request(most_frames)) is None:
                break
            try:
                downlink.wait(pause)
                outcome = self._ask(replace(naming(request.slots), spacing=spacing), request)
            except RadioError as error:
                self._reopen(error)
                continue
            schedule.record(request, outcome, downlink.listened)
            self._observers.on_progress(float(self._round.contributed.mean()))
            longest = self._radio.ticks(LONGEST_PAUSE_SECONDS)
            is_unanswered = request.is_roll_call and not outcome.heard
            pause = min(2 * pause + longest // 32, longest) if is_unanswered else 0
        self._repeats.forget()
        cancelled = is_cancelled() and not self._round.contributed.all()
        dismissal = replace(naming(range(len(members))), cancelled=cancelled)
        for _ in range(_DISMISSALS):
            try:
                downlink.send(dismissal)
            except ChannelUnusable:
                break  # the devices then leave by themselves
            except RadioError as error:
                self._reopen(error)

    def _ask(self, draft: Trigger, request: Request) -> BurstOutcome:
        draft = replace(draft, frames=request.frames, repeat=request.repeat)
        refuse_if_ignored(draft, self._profile)
        trigger, tick = self.downlink.send(draft)
        self._burst = burst = _Burst(trigger, tick + trigger.start_delay, trigger.indices)
        self._statistics.triggers += 1
        self._statistics.frames_asked += len(burst.indices)
        blocks = self.downlink.blocks(
            burst.first_tick - _SLACK_SAMPLES, tick + trigger.burst_end + 2 * _SLACK_SAMPLES
        )
        blocks, kept = tee(blocks) if self._observers.on_burst else (blocks, iter(()))

        def admit(detection: Detection) -> bool:
            is_expected = burst.index_at(detection.start) is not None
            if is_expected and detection.truncated:
                self._observers.on_lost(detection)
            return is_expected and not detection.truncated

        def on_dropped(detection: Detection) -> None:
            self._observers.on_lost(detection)
            burst.outcome.dropped.add(cast(int, burst.index_at(detection.start)))

        self.pool.receive(blocks, on_dropped, admit)
        while self.pool.pending:
            self.pool.check()
            self.downlink.read()
        if burst.outcome.dropped:
            self._statistics.frames_dropped += len(burst.outcome.dropped)
            self._pacer.note_drops(trigger.spacing)
        if self._observers.on_burst:
            self._observers.on_burst(trigger, tick, list(kept))
        return burst.outcome

    def _bits_at(self, tick: int) -> Hashable | None:
        """A device sends the same bits whenever it is asked for one frame of one round."""
        if self._burst is None or (index := self._burst.index_at(tick)) is None:
            return None
        return self._burst.trigger.round_tag, self._burst.trigger.group, index

    def _on_outcome(self, outcome: TimedFrame) -> None:
        burst, checked = cast(_Burst, self._burst), outcome.frame
        report = report_on(checked, self._profile.radio.sample_rate)
        self._pacer.note_frame(sum(outcome.seconds.values()))
        part = checked.contribution
        # One that verified and was still refused is of another network, or too long to be ours.
        if checked.stage == "verified" or (
            part and not burst.is_answered_by(part.header, outcome.detection.start)
        ):
            return self._note_stranger(outcome, report, burst.trigger)
        burst.outcome.heard.update(device.slot for device in report.devices)
        self._roster.note_frame(burst.trigger, report)
        if part and self._round.add(part):
            count_verified(self._statistics, report)
        elif part and (twins := self._round.twins_in(part.header)):
            self._roster.note_twins(burst.trigger, twins)
            burst.outcome.twins.update(twins)
            burst.outcome.spoiled.add(part.header.index)
            self._statistics.frames_failed += 1
        elif (index := burst.index_at(outcome.detection.start)) is not None:
            burst.outcome.failed.add(index)
            self._statistics.frames_failed += 1
        self._observers.on_frame(outcome, report, burst.trigger)

    def _note_stranger(self, outcome: TimedFrame, report: FrameReport, trigger: Trigger) -> None:
        """It says nothing of this round's devices: not that they answered, nor how well."""
        if not self._has_met_strangers:
            self._has_met_strangers = True
            _LOG.warning(_STRANGERS)
        nobody = (None,) * self._profile.frame.slots
        self._observers.on_frame(outcome, report, replace(trigger, devices=nobody))

    def _await_decoder(self) -> None:
        while not self.pool.wait_for_fewer(1, timeout=0.2):
            pass

    def _reopen(self, error: RadioError) -> None:
        self._await_decoder()
        while self._reopenings < _MOST_REOPENINGS:
            self._reopenings += 1
            _LOG.warning("%s. Opening it again in %g s.", error, retry_delay(self._reopenings))
            time.sleep(retry_delay(self._reopenings))
            try:
                self._radio.start()
            except RadioError as again:
                error = again
            else:
                return self.downlink.resume()
        raise error
