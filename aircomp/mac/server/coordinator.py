"""The server's side of the protocol: one round, group by group."""

import secrets
from dataclasses import replace

from aircomp.aggregation.accumulator import RoundKey
from aircomp.aggregation.regrouped import RegroupedRound
from aircomp.aggregation.triggered import TriggeredRound
from aircomp.errors import InputError, RadioError
from aircomp.mac.adaptive.conductor import Conductor, GroupChoice
from aircomp.mac.adaptive.policy import Policy, require_adaptable
from aircomp.mac.schedule import Group
from aircomp.mac.server.collector import Collector, Ledger
from aircomp.mac.server.downlink import ChannelUnusable, Downlink
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.port import LivePort
from aircomp.mac.server.request import RoundRequest, draft_trigger
from aircomp.mac.server.result import RoundResult
from aircomp.mac.server.scale import next_scale
from aircomp.payload.layout import ROUND_TAGS, UNIT_VALUES
from aircomp.payload.quantizer import wire_scale
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.radio.interface import Radio

CANCELLED = "it was cancelled"
_TRIGGER_SECONDS = 0.008  # to win the channel and send one, on top of its start delay


class Coordinator:
    """Its owner starts and stops the radio, and closes `pool`."""

    def __init__(self, profile: Profile, radio: Radio, observers: Observers) -> None:
        self._profile, self._radio, self._observers = profile, radio, observers
        settings, self._policy = profile.mac, None
        if settings.selection == "adaptive":
            require_adaptable(profile)
        self.downlink = Downlink(profile, radio, observers.on_read)
        self._collector = collector = Collector(profile, self.downlink, observers)
        self.receiver, self.pool = collector.receiver, collector.pool
        self.scale = wire_scale(settings.initial_scale)
        if settings.selection == "adaptive":
            decoding = None if settings.minimize == "air-time" else collector.pacer.decode_samples
            self._policy = Policy(
                profile, decoding, radio.ticks(settings.start_delay + _TRIGGER_SECONDS)
            )

    def run(self, request: RoundRequest, round_id: int) -> RoundResult:
        profile, radio, collector = self._profile, self._radio, self._collector
        scale = self.scale if request.scale is None else request.scale
        draft = draft_trigger(profile, request.length, scale, request.value_bits)
        draft = replace(draft, round_id=round_id, round_tag=secrets.randbelow(ROUND_TAGS - 1) + 1)
        key = RoundKey(round_id, *draft.round_key[1:])
        ledger: Ledger
        if self._policy:
            ledger = RegroupedRound(key, request.devices, UNIT_VALUES)
        else:
            ledger = TriggeredRound(key, shape_of(profile), request.devices)
        collector.begin_round()
        port = LivePort(profile, radio, self.downlink, collector, self._observers, draft, ledger)
        began, before = self.downlink.elapsed, replace(radio.counts)
        choices, problem = list[GroupChoice](), None
        try:
            if self._policy and isinstance(ledger, RegroupedRound):
                conductor = Conductor(port, self._policy, ledger)
                choices = conductor.choices
                conductor.run((), request.devices)
            else:
                self._serve_in_order(port, request.devices)
        except (ChannelUnusable, RadioError, InputError) as error:  # the last from reopening
            problem = str(error)
        finally:
            collector.await_decoder()
            collector.repeats.forget()
        if port.is_cancelled() and not ledger.contributed.all():
            problem = problem or CANCELLED
        if draft.shape.layout.has_identity:
            columns = zip(request.devices, ledger.contributed.T, strict=True)
            incomplete = [device for device, frames in columns if not frames.all()]
            found = collector.roster.end_round(round_id, incomplete, was_cut_short=bool(problem))
            problem = "; and ".join(filter(None, [problem, *found])) or None
        statistics = collector.statistics
        statistics.air_seconds = (self.downlink.elapsed - began) / profile.radio.sample_rate
        statistics.triggers_late = radio.counts.bursts_late - before.bursts_late
        statistics.overflows = radio.counts.overflows - before.overflows
        aggregate = ledger.close()
        self.scale = next_scale(aggregate, profile.mac.clip_target)
        return RoundResult(
            aggregate=aggregate,
            next_scale=self.scale,
            problem=problem,
            statistics=statistics,
            groups=tuple(choices),
        )

    def _serve_in_order(self, port: LivePort, devices: tuple[int, ...]) -> None:
        shape, target_snr_db = shape_of(self._profile), self._profile.mac.target_snr
        for number, first in enumerate(range(0, len(devices), shape.slots)):
            if port.is_cancelled():
                break
            group = Group(number, devices[first : first + shape.slots], shape, target_snr_db)
            port.serve(group)
            port.dismiss(group, group.members)
