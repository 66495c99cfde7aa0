"""One round's way to its devices: calls, bursts and dismissals, on a radio that may fail."""

import logging
import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import cast

from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.errors import RadioError
from aircomp.mac.adaptive.conductor import OnBurst
from aircomp.mac.radios import retry_delay
from aircomp.mac.schedule import Group, GroupSchedule
from aircomp.mac.server.collector import Collector, Ledger
from aircomp.mac.server.downlink import ChannelUnusable, Downlink
from aircomp.mac.server.observers import Observers
from aircomp.mac.trigger import Trigger
from aircomp.payload.framing import MAX_FRAMES
from aircomp.profile import Profile
from aircomp.radio.interface import Radio
from aircomp.support.arrays import Flags

_LOG = logging.getLogger("aircomp")

LONGEST_PAUSE_SECONDS = 0.2  # between calls to a silent device
_DISMISSALS = 2  # nobody acknowledges one
_MOST_REOPENINGS = 3  # in one round
_REGROUPED_PATIENCE_SECONDS = 0.1  # with a member that falls silent, which is then called later


class LivePort:
    def __init__(
        self,
        profile: Profile,
        radio: Radio,
        downlink: Downlink,
        collector: Collector,
        observers: Observers,
        draft: Trigger,
        ledger: Ledger,
    ) -> None:
        """`draft` is what the round's triggers have in common."""
        self._settings, self._radio, self._downlink = profile.mac, radio, downlink
        self._collector, self._observers = collector, observers
        self._draft, self._ledger = draft, ledger
        self._reopenings, self._pause, self._calling_since = 0, 0, downlink.listened
        self.is_cancelled = observers.is_cancelled

    def call(self, group: Group) -> dict[int, float]:
        draft = replace(self._naming(group, range(len(group.members))), frames=(range(1),))
        try:
            outcome = self._collector.ask(draft, group.target_snr_db, None)
        except RadioError as error:
            self._reopen(error)
            return {}
        self._pause *= not outcome.heard
        return outcome.snrs_db()

    def serve(self, group: Group, on_burst: OnBurst | None = None) -> GroupSchedule:
        collector, downlink, received = self._collector, self._downlink, self._received_of(group)
        kept, is_regrouped = collector.repeats.frames, isinstance(self._ledger, RegroupedRound)
        waiting = self._settings.device_timeout
        patience = min(waiting, _REGROUPED_PATIENCE_SECONDS) if is_regrouped else waiting
        limits = self._settings.max_attempts, self._radio.ticks(patience)
        now = None if is_regrouped else downlink.listened
        schedule = GroupSchedule(received, *limits, now, group.shape.covers, kept > 0)
        self._pause = 0
        while not self.is_cancelled():
            spacing = collector.pacer.spacing(group.shape)
            # A burst that fails whole should fit the memory for repeats.
            most = min(collector.pacer.frames_in_burst(group.shape, spacing), kept or MAX_FRAMES)
            if (request := schedule.next_request(most)) is None:
                break
            draft = replace(
                self._naming(group, request.slots),
                frames=request.frames,
                repeat=request.repeat,
                spacing=spacing,
            )
            try:
                downlink.wait(self._pause)
                outcome = collector.ask(draft, group.target_snr_db, self._ledger)
            except RadioError as error:
                self._reopen(error)
                continue
            schedule.record(request, outcome, downlink.listened)
            if on_burst:
                on_burst(schedule, request, outcome)
            self._observers.on_progress(float(self._ledger.contributed.mean()))
            self._pause = self._longer_pause() if request.is_roll_call and not outcome.heard else 0
        collector.repeats.forget()
        if any(map(schedule.is_left_out, range(len(group.members)))):
            self._calling_since = downlink.listened
        return schedule

    def dismiss(self, group: Group, devices: Sequence[Hashable]) -> None:
        slots = [group.members.index(device) for device in devices]
        cancelled = self.is_cancelled() and not self._ledger.contributed.all()
        dismissal = replace(self._naming(group, slots), cancelled=cancelled)
        for _ in range(_DISMISSALS if slots else 0):
            try:
                self._downlink.send(dismissal, group.target_snr_db)
            except ChannelUnusable:
                break  # the devices then leave by themselves
            except RadioError as error:
                self._reopen(error)

    def wait_for_the_absent(self) -> bool:
        patience = self._radio.ticks(self._settings.device_timeout)
        if self._downlink.listened - self._calling_since >= patience:
            return False
        self._pause = self._longer_pause()
        try:
            self._downlink.wait(self._pause)
        except RadioError as error:
            self._reopen(error)
        return True

    def _longer_pause(self) -> int:
        longest = self._radio.ticks(LONGEST_PAUSE_SECONDS)
        return min(2 * self._pause + longest // 32, longest)

    def _received_of(self, group: Group) -> Flags:
        if isinstance(self._ledger, RegroupedRound):
            return self._ledger.received
        first = group.number * group.shape.slots
        return self._ledger.contributed[:, first : first + len(group.members)]

    def _under_way(self, group: Group) -> int:
        if isinstance(self._ledger, RegroupedRound):
            held = list(map(self._ledger.holds_values_of, group.members))
        else:
            held = [bool(frames.any()) for frames in self._received_of(group).T]
        return sum(is_held << slot for slot, is_held in enumerate(held))

    def _naming(self, group: Group, slots: Iterable[int]) -> Trigger:
        shape, chosen = group.shape, set(slots)
        devices = (cast(int, group.members[s]) if s in chosen else None for s in range(shape.slots))
        return replace(
            self._draft,
            group=group.number,
            devices=tuple(devices),
            under_way=self._under_way(group),
            modulation=shape.modulation,
            rate=shape.rate,
            symbols=shape.symbols,
            spacing=self._collector.pacer.spacing(shape),
        )

    def _reopen(self, error: RadioError) -> None:
        self._collector.await_decoder()
        while self._reopenings < _MOST_REOPENINGS:
            self._reopenings += 1
            _LOG.warning("%s. Opening it again in %g s.", error, retry_delay(self._reopenings))
            time.sleep(retry_delay(self._reopenings))
            try:
                self._radio.start()
            except RadioError as again:
                error = again
            else:
                return self._downlink.resume()
        raise error
